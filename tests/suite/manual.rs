//! The commands and scenarios of the manual and of `--help`, and the built-in files.

use std::collections::BTreeSet;
use std::path::Path;

use crate::common::*;

/// The fenced blocks of `page` whose info string is `kind`.
pub fn blocks(page: &str, kind: &str) -> Vec<String> {
    read(page)
        .split("```")
        .skip(1)
        .step_by(2)
        .filter_map(|block| block.strip_prefix(kind)?.strip_prefix('\n'))
        .map(String::from)
        .collect()
}

fn pages() -> Vec<String> {
    let names = std::fs::read_dir(repository().join("docs"))
        .unwrap()
        .map(|entry| entry.unwrap().file_name().into_string().unwrap());
    names.filter(|name| name.ends_with(".md")).map(|name| format!("docs/{name}")).chain(["README.md".into()]).collect()
}

/// `sh` blocks run here, in order. `bash` blocks need other tools, and the tests in `outside` run those.
#[test]
fn the_manuals_commands_run_and_its_scenarios_are_valid() {
    let mut count = 0;
    for page in pages() {
        let desk = Desk::new();
        for scenario in blocks(&page, "toml").iter().filter(|block| block.contains("[source]")) {
            desk.write("swarm.toml", scenario);
            desk.expect(0, "check swarm.toml");
        }
        for script in blocks(&page, "sh") {
            let reply = desk.script(&script);
            assert_eq!(reply.status, 0, "{page}: {script}{}", reply.err);
            count += 1;
        }
    }
    assert!(count > 15);
}

fn read(page: impl AsRef<Path>) -> String {
    std::fs::read_to_string(repository().join(page)).unwrap()
}

/// The anchor that GitHub gives a heading.
fn anchor(heading: &str) -> String {
    let words = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
    words.chars().filter(|&letter| letter.is_alphanumeric() || "-_".contains(letter)).collect()
}

#[test]
fn the_manuals_links_lead_somewhere_and_its_index_has_every_page() {
    for page in pages() {
        for link in read(&page).split("](").skip(1).filter_map(|rest| rest.split(')').next()) {
            let (file, heading) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone().into() } else { Path::new(&page).with_file_name(file) };
            assert!(link.contains("://") || repository().join(&target).exists(), "{page} links to {link}");
            if !link.contains("://") && !heading.is_empty() {
                let has_it = read(target).lines().any(|line| line.starts_with('#') && anchor(line) == heading);
                assert!(has_it, "{page} links to {link}");
            }
        }
        let name = page.trim_start_matches("docs/");
        assert!(name == "README.md" || read("docs/README.md").contains(&format!("]({name})")), "{page}");
    }
}

/// The cells of the rows of those tables of `page` whose first line begins with `header`.
fn table_rows(page: &str, header: &str) -> Vec<Vec<String>> {
    let text = read(page);
    let rows = text.split("\n\n").filter(|block| block.starts_with(header)).flat_map(|table| table.lines().skip(2));
    rows.map(|row| row.split('|').skip(1).map(|cell| cell.trim().to_owned()).collect()).collect()
}

/// What a cell has between backticks.
fn quoted(cell: &str) -> Vec<String> {
    cell.split('`').skip(1).step_by(2).map(String::from).collect()
}

#[test]
fn the_manuals_tables_list_exactly_the_controllers_codes_and_commands() {
    let desk = Desk::new();
    let in_table = |page: &str, header: &str| -> BTreeSet<String> {
        table_rows(page, header).iter().flat_map(|row| quoted(&row[0])).collect()
    };
    let listed = |kind: &str| -> BTreeSet<String> {
        desk.json("list")[kind].as_array().unwrap().iter().map(|entry| entry["name"].as_str().unwrap().into()).collect()
    };
    assert_eq!(in_table("docs/controllers.md", "| controller | what it does"), listed("controllers"));
    assert_eq!(in_table("docs/codes.md", "| code | a peer decodes"), listed("codes"));
    let help = desk.expect(0, "--help").out;
    let lines = help.split("\n\n").find(|block| block.starts_with("Commands:")).unwrap().lines().skip(1);
    let commands = lines.filter_map(|line| line.split(' ').nth(2)).filter(|name| !["", "help"].contains(name));
    assert_eq!(in_table("docs/commands.md", "| command |"), commands.map(String::from).collect());
}

#[test]
fn the_manuals_tables_of_keys_have_the_schemas_keys_and_defaults() {
    let schema = Desk::new().json("schema");
    let tables = schema["properties"].as_object().unwrap();
    // A table of the manual names a key with its table, or alone.
    let declared = |key: &str| -> Vec<&serde_json::Value> {
        let (table, key) = key.split_once('.').map_or((None, key), |(table, key)| (Some(table), key));
        let within = tables.iter().filter(|(name, _)| table.is_none_or(|table| table == *name));
        let inner = within.flat_map(|(_, table)| [&table["properties"][key], &table["items"]["properties"][key]]);
        inner.chain(tables.get(key).filter(|_| table.is_none())).filter(|found| !found.is_null()).collect()
    };
    let mut compared = 0;
    for row in pages().iter().flat_map(|page| table_rows(page, "| key | default |")) {
        let (keys, defaults): (_, Vec<&str>) = (quoted(&row[0]), row[1].split(", ").collect());
        for (at, key) in keys.iter().enumerate() {
            let found = declared(key.trim_matches(['[', ']']));
            assert!(!found.is_empty(), "the manual has a key `{key}`");
            let stated = defaults[at.min(defaults.len() - 1)].replace(['`', '"', ','], "");
            let actual: Vec<String> = found.iter().map(|key| key["default"].to_string().replace('"', "")).collect();
            // Other defaults are put in words, or depend on the scenario.
            let is_literal = stated.parse::<f64>().is_ok() || stated.parse::<bool>().is_ok();
            if is_literal && !actual.iter().all(|default| default == "null") {
                assert!(actual.contains(&stated), "`{key}` is {actual:?} by default, and {stated} in the manual");
                compared += 1;
            }
        }
    }
    assert!(compared > 15, "{compared}");
}

#[test]
fn the_manual_names_every_key_and_shows_the_example_as_it_is() {
    fn keys(schema: &serde_json::Value) -> Vec<String> {
        let own = schema["properties"].as_object().into_iter().flat_map(|properties| properties.keys().cloned());
        let inner = schema
            .as_object()
            .into_iter()
            .flat_map(|object| object.values())
            .chain(schema.as_array().into_iter().flatten());
        own.chain(inner.flat_map(keys)).collect()
    }
    let manual: String = pages().iter().map(read).collect();
    for key in keys(&Desk::new().json("schema")) {
        assert!(
            [format!("`{key}`"), format!("[{key}]"), format!(".{key}`")].iter().any(|form| manual.contains(form)),
            "{key} is not in the manual"
        );
    }
    let example = include_str!("../../examples/mutualcast.rs");
    assert!(blocks("docs/writing-a-controller.md", "rust").iter().all(|block| example.contains(block.as_str())));
}

#[test]
fn every_command_has_examples_that_run() {
    let desk = Desk::new();
    desk.expect(0, "sweep case-2 --set 'sweep.vary.source.uplink=[1, 10, 100]' --shard 1/2 --out shard-1");
    for command in [
        "run",
        "bounds",
        "check",
        "compare",
        "overhead",
        "sweep",
        "merge",
        "report",
        "reproduce",
        "list",
        "init",
        "schema",
        "completions",
        "",
    ] {
        let help = desk.expect(0, &format!("{command} --help")).out;
        let examples: Vec<&str> = help.lines().filter(|line| line.starts_with("  fountainsim ")).collect();
        assert!(!examples.is_empty(), "{command}");
        examples.into_iter().for_each(|example| assert_eq!(desk.script(example).status, 0, "{example}"));
    }
}

#[test]
fn every_built_in_scenario_is_listed_and_valid() {
    let desk = Desk::new();
    let listed = desk.json("list")["scenarios"].as_array().unwrap().clone();
    assert_eq!(listed.len() + 1, std::fs::read_dir(repository().join("sim-configs")).unwrap().count());
    for name in listed.iter().map(|entry| entry["name"].as_str().unwrap()) {
        assert_eq!(
            desk.script(&format!("fountainsim init {name} > s.toml; fountainsim check s.toml")).status,
            0,
            "{name}"
        );
    }
    assert_eq!(
        desk.json("reproduce --list")["figures"].as_array().unwrap().len(),
        std::fs::read_dir(repository().join("sim-configs/paper")).unwrap().count()
    );
}
