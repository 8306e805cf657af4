//! `list`, `init`, `schema` and `completions`.

use serde_json::json;

use super::row;
use crate::cli::arguments;
use crate::cli::terminal::Terminal;
use crate::entry::Entry;
use crate::error::Result;
use crate::report::run_files::json_text;
use crate::report::text::columns;
use crate::scenario::builtin::{self, FIGURES, SCENARIOS, Source};
use crate::scenario::schema::json_schema;
use crate::scheme::Registry;

fn described<T: ?Sized>(entries: &[Entry<T>]) -> Vec<(String, String)> {
    entries.iter().map(|entry| (entry.name.into(), entry.description.into())).collect()
}

pub(in crate::cli) fn list(registry: &Registry, terminal: &Terminal) -> Result<()> {
    let scenarios = SCENARIOS
        .iter()
        .map(|&(name, text)| (name.into(), builtin::summary(text).trim_end_matches('.').into()))
        .collect();
    let sections = [
        ("controllers", described(registry.schemes())),
        ("codes", described(registry.codes())),
        ("scenarios", scenarios),
    ];
    let mut answer = json!({});
    let mut text = Vec::new();
    for (title, entries) in &sections {
        answer[title] = entries.iter().map(|(name, about)| json!({ "name": name, "description": about })).collect();
        text.push(format!(
            "{title}:\n{}",
            columns(&entries.iter().map(|(name, about)| row([&format!("  {name}"), about])).collect::<Vec<_>>())
        ));
    }
    terminal.answer(&answer, || text.join("\n"))
}

pub(in crate::cli) fn init(name: Option<&str>, terminal: &Terminal) -> Result<()> {
    let source = Source::built_in(name.unwrap_or(SCENARIOS[0].0), &[SCENARIOS, FIGURES].concat(), "scenario")?;
    terminal.answer(&json!({ "name": source.name, "text": source.text }), || source.text.clone())
}

pub(in crate::cli) fn schema(registry: &Registry, terminal: &Terminal) -> Result<()> {
    terminal.print(&json_text(&json_schema(registry.vocabulary())))
}

pub(in crate::cli) fn completions(shell: clap_complete::Shell, registry: &Registry, terminal: &Terminal) -> Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut arguments::command(registry), "fountainsim", &mut script);
    terminal.print(&String::from_utf8_lossy(&script))
}
