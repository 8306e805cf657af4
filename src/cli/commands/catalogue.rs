//! `list`, `init`, `schema` and `completions`.

use clap::CommandFactory;
use serde_json::json;

use super::row;
use crate::cli::arguments::Arguments;
use crate::cli::terminal::Terminal;
use crate::error::Result;
use crate::model::{CodeKind, ControllerKind, Named};
use crate::report::run_files::json_text;
use crate::report::text::columns;
use crate::scenario::builtin::{self, FIGURES, SCENARIOS, Source};
use crate::scenario::schema::json_schema;

fn described<T: Named + std::fmt::Display>() -> Vec<(String, String)> {
    T::CHOICES.iter().map(|choice| (choice.to_string(), format!("{choice:#}"))).collect()
}

pub(in crate::cli) fn list(terminal: &Terminal) -> Result<()> {
    let scenarios = SCENARIOS
        .iter()
        .map(|&(name, text)| (name.into(), builtin::summary(text).trim_end_matches('.').into()))
        .collect();
    let sections =
        [("controllers", described::<ControllerKind>()), ("codes", described::<CodeKind>()), ("scenarios", scenarios)];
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

pub(in crate::cli) fn schema(terminal: &Terminal) -> Result<()> {
    terminal.print(&json_text(&json_schema()))
}

pub(in crate::cli) fn completions(shell: clap_complete::Shell, terminal: &Terminal) -> Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), "fountainsim", &mut script);
    terminal.print(&String::from_utf8_lossy(&script))
}
