//! `reproduce`.

use std::path::PathBuf;

use serde_json::json;

use super::{open_folder, row, start_threads, warn_of};
use crate::cli::arguments::ReproduceArguments;
use crate::cli::terminal::Terminal;
use crate::error::{Error, Result};
use crate::experiment::figure::{Definition, Figure, Options, Runs, Verdict};
use crate::report::figure_files::{self, CLAIM_COLUMNS, claim_row, remarks, tally};
use crate::report::text::columns;
use crate::scenario::builtin;
use crate::scheme::Registry;

/// A generous size of one figure's files.
const FIGURE_BYTES: u64 = 100_000;

pub(in crate::cli) fn reproduce(
    arguments: &ReproduceArguments,
    registry: &Registry,
    terminal: &Terminal,
) -> Result<()> {
    let mut paths: Vec<PathBuf> = arguments.figures.clone();
    if paths.is_empty() {
        paths.extend(builtin::FIGURES.iter().map(|figure| figure.0.into()));
    }
    let definitions: Vec<Definition> = paths.iter().map(|path| Definition::load(path)).collect::<Result<_>>()?;
    if arguments.list {
        let has_changes = arguments.engine.is_some() || arguments.dense || !arguments.changes.assignments().is_empty();
        let has_files = arguments.map.is_some() || arguments.output.out.is_some();
        warn_of((has_changes || has_files).then_some("`--list` only lists, so the other options have no effect"));
        let listed: Vec<_> =
            definitions.iter().map(|figure| json!({ "id": figure.id, "title": figure.title })).collect();
        return terminal.answer(&json!({ "figures": listed }), || {
            columns(&definitions.iter().map(|figure| row([&figure.id, &figure.title])).collect::<Vec<_>>())
        });
    }
    if let Some((_, figure)) = definitions
        .iter()
        .enumerate()
        .find(|(at, figure)| figure.id == "claims" || definitions[..*at].iter().any(|other| other.id == figure.id))
    {
        return Err(Error::input(format!(
            "two results would be named `{}`; give each figure once, under a name of its own",
            figure.id
        )));
    }

    start_threads(&arguments.jobs)?;
    let (ready, lacking): (Vec<Definition>, Vec<Definition>) =
        definitions.into_iter().partition(|figure| figure.needs_map.is_none() || arguments.map.is_some());
    let reason = |figure: &Definition| format!("needs --map FILE: {}", figure.needs_map.as_deref().unwrap_or_default());
    let options = Options {
        dense: arguments.dense,
        map: arguments.map.as_ref().map(|path| path.display().to_string()),
        ..Options::new(arguments.engine, arguments.changes.assignments(), registry)?
    };
    let mut runs = Runs::plan(&ready, options)?;
    warn_of(&runs.warnings);
    let mut folder = open_folder(&arguments.output, "reproduce")?;
    let names: Vec<String> =
        ready.iter().flat_map(|figure| ["csv", "svg"].map(|kind| format!("{}.{kind}", figure.id))).collect();
    folder.refuse_to_replace(names.iter().map(String::as_str))?;
    folder.probe(FIGURE_BYTES * ready.len() as u64)?;

    let progress = terminal.progress(runs.count() as u64, 0, "runs");
    runs.complete(&|| progress.advance())?;
    drop(progress);
    let figures: Vec<Figure> = ready.iter().map(|figure| figure.evaluate(&runs)).collect();
    figure_files::stage(&figures, &mut folder)?;
    folder.commit()?;
    for figure in &figures {
        warn_of(figure.caveats.iter().chain(&figure.warning).map(|warning| format!("{}: {warning}", figure.id)));
    }

    let verdicts: Vec<&Verdict> = figures.iter().flat_map(|figure| &figure.verdicts).collect();
    let skipped: Vec<_> = lacking.iter().map(|figure| json!({ "id": figure.id, "reason": reason(figure) })).collect();
    let ids: Vec<&String> = figures.iter().map(|figure| &figure.id).collect();
    terminal.answer(
        &json!({ "out": folder.path().display().to_string(), "figures": ids, "claims": verdicts, "skipped": skipped }),
        || {
            let rows = std::iter::once(CLAIM_COLUMNS.map(String::from).to_vec())
                .chain(verdicts.iter().map(|verdict| claim_row(verdict)));
            let rows: Vec<Vec<String>> = rows.map(|row| row[..CLAIM_COLUMNS.len() - 1].to_vec()).collect();
            let table = if verdicts.is_empty() {
                String::new()
            } else {
                format!("{}\n{} The notes are in claims.md.\n", columns(&rows), tally(&verdicts))
            };
            table
                + &remarks(&figures).iter().map(|remark| format!("{remark}\n")).collect::<String>()
                + &lacking
                    .iter()
                    .map(|figure| format!("{} was skipped. It {}\n", figure.id, reason(figure)))
                    .collect::<String>()
        },
    )?;
    terminal.point_to(folder.path())
}
