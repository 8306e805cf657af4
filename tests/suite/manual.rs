//! The commands and scenarios of the manual and of `--help`, and the built-in files.

use crate::common::*;

/// The fenced blocks of `page` whose info string is `kind`.
pub fn blocks(page: &str, kind: &str) -> Vec<String> {
    let text = std::fs::read_to_string(repository().join(page)).unwrap();
    text.split("```")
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

#[test]
fn the_manuals_links_lead_somewhere() {
    for page in pages() {
        let (path, text) = (repository().join(&page), std::fs::read_to_string(repository().join(&page)).unwrap());
        for target in text
            .split("](")
            .skip(1)
            .filter_map(|rest| rest.split([')', '#']).next())
            .filter(|target| !target.contains("://"))
        {
            assert!(path.parent().unwrap().join(target).exists(), "{page} links to {target}");
        }
    }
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
    let manual: String = pages().iter().map(|page| std::fs::read_to_string(repository().join(page)).unwrap()).collect();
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
