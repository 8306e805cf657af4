//! `compare` and `overhead`.

use serde::Serialize;

use super::{Ending, on_earlier, row, start_threads, warn_of};
use crate::cli::arguments::{Input, TableOutput};
use crate::cli::terminal::Terminal;
use crate::error::Result;
use crate::experiment::{Comparison, Simulation};
use crate::model::{Summary, Units};
use crate::report::text::{bound_rows, columns, distance, or_dash, percent, share, survival_median};
use crate::scheme::Registry;
use crate::storage::{Folder, csv_writer, json_cell};

fn open_folder(output: &TableOutput, name: &str) -> Result<Option<Folder>> {
    let Some(path) = &output.out else { return Ok(None) };
    let folder = Folder::open(path, on_earlier(output.force))?;
    folder.refuse_to_replace([name].into_iter())?;
    folder.probe(1 << 14)?;
    Ok(Some(folder))
}

/// Saves `rows`, with a column for each of their fields.
fn save(folder: Option<Folder>, name: &str, rows: &[impl Serialize]) -> Result<()> {
    let Some(mut folder) = folder else { return Ok(()) };
    folder.stage(name, |out| {
        let mut table = csv_writer(out);
        let rows: Vec<serde_json::Map<String, serde_json::Value>> =
            serde_json::from_value(serde_json::to_value(rows)?)?;
        let mut names: Vec<&String> = Vec::new();
        for name in rows.iter().flat_map(|row| row.keys()) {
            if !names.contains(&name) {
                names.push(name);
            }
        }
        table.write_record(&names)?;
        for row in &rows {
            table.write_record(names.iter().map(|&name| row.get(name).map_or(String::new(), json_cell)))?;
        }
        table.flush()
    })?;
    folder.commit()?;
    tracing::info!("the table is {}", folder.path().join(name).display());
    Ok(())
}

pub(in crate::cli) fn compare(
    input: &Input,
    chosen: &[String],
    output: &TableOutput,
    registry: &Registry,
    terminal: &Terminal,
) -> Result<()> {
    start_threads(&output.jobs)?;
    let simulation = Simulation::with_registry(&input.load()?, registry)?;
    warn_of(simulation.model_warnings());
    let folder = open_folder(output, "compare.csv")?;
    let kinds = chosen.iter().map(String::as_str).collect::<Vec<_>>();
    let progress = terminal.progress(
        if kinds.is_empty() { registry.schemes().len() } else { kinds.len() } as u64,
        0,
        "controllers",
    );
    let comparison = simulation.compare_observed(&kinds, &|| progress.advance())?;
    drop(progress);
    terminal.answer(&comparison, || comparison_text(&comparison, simulation.swarm().units))?;
    save(folder, "compare.csv", &comparison.controllers)
}

/// A column's title and cells.
type Column<'a> = (&'a str, &'a dyn Fn(&Summary) -> String);

fn comparison_text(comparison: &Comparison, units: Units) -> String {
    let summaries = || comparison.controllers.iter().map(|entry| &entry.summary);
    let time = |time| or_dash(time, |time| units.time(time));
    let ratio = |result: Option<f64>, bound: Option<f64>| or_dash(result.zip(bound), |(a, b)| format!("{:.3}", a / b));
    let has_unfinished = summaries().any(|summary| !summary.all_finished());
    let has_best = summaries().any(|summary| summary.bounds.best_bound.is_some());
    let has_last = summaries().any(|summary| summary.bounds.last_finish_bound.is_some());
    let has_deadline = summaries().any(|summary| summary.deadline.is_some());
    let above_best = |run: &Summary| {
        or_dash(run.bounds.best_bound, |bound| distance(run.weighted_sum_time, bound).unwrap_or("0%".into()))
    };
    let all: [(bool, Column<'_>); 12] = [
        (true, ("controller", &|run| run.controller.clone())),
        (true, ("code", &|run| run.code.clone())),
        (!has_unfinished, ("finished", &|run| format!("{0}/{0}", run.measured))),
        (has_unfinished, ("finished share", &|run| or_dash(run.finished_share, share))),
        (has_unfinished, ("survival median", &survival_median)),
        (has_deadline, ("by deadline", &|run| or_dash(run.share_by_deadline, share))),
        (has_deadline, ("of weight", &|run| or_dash(run.weight_by_deadline, share))),
        (true, ("mean", &|run| time(run.mean_time))),
        (true, ("weighted sum", &|run| time(run.mean_time.and(Some(run.weighted_sum_time))))),
        (has_best, ("above best", &above_best)),
        (true, ("last finish", &|run| time(run.last_finish))),
        (has_last, ("/bound", &|run| ratio(run.last_finish, run.bounds.last_finish_bound))),
    ];
    let shown = || all.iter().filter(|column| column.0).map(|column| column.1);
    let mut rows: Vec<Vec<String>> = vec![shown().map(|column| column.0.into()).collect()];
    rows.extend(summaries().map(|run| shown().map(|column| column.1(run)).collect()));
    let notes = [
        (has_best, "Above best: the weighted sum is at most this far above the best possible.\n"),
        (has_unfinished, "The mean, the weighted sum and the last finish cover finished peers only.\n"),
    ];
    let notes: String = notes.iter().filter(|note| note.0).map(|note| note.1).collect();
    let mut bounds = comparison.bounds;
    bounds.best_bound = bounds.best_bound.or(summaries().find_map(|summary| summary.bounds.best_bound));
    let reasons: Vec<Vec<String>> =
        comparison.skipped.iter().map(|skipped| row([&format!("  {}", skipped.controller), &skipped.reason])).collect();
    let skipped = if reasons.is_empty() { String::new() } else { format!("\nNot run:\n{}", columns(&reasons)) };
    format!("{}{notes}\n{}{skipped}", columns(&rows), columns(&bound_rows(&bounds, units, None)))
}

pub(in crate::cli) fn overhead(
    input: &Input,
    output: &TableOutput,
    registry: &Registry,
    terminal: &Terminal,
) -> Result<Ending> {
    start_threads(&output.jobs)?;
    let simulation = Simulation::with_registry(&input.load()?, registry)?;
    warn_of(simulation.warnings());
    let folder = open_folder(output, "overhead.csv")?;
    let breakdown = simulation.overhead()?;
    let time = |time| or_dash(time, |time| simulation.swarm().units.time(time));
    terminal.answer(&breakdown, || {
        let mut rows = vec![row([&"step", &"weighted sum", &"adds", &"of the first", &"finished"])];
        for (at, step) in breakdown.steps.iter().enumerate() {
            let name = match at {
                0 => breakdown.bound.replace('_', " "),
                1 => format!("fluid {}", simulation.setup.controller),
                _ if step.step == "code" => format!("+ the code {}", simulation.setup.code),
                _ => format!("+ {}", step.step),
            };
            rows.push(row([
                &name,
                &time(step.time),
                &time(step.added),
                &or_dash(step.percent, |added| percent(added / 100.0)),
                &or_dash(step.finished, |count| count.to_string()),
            ]));
        }
        let has_gaps =
            breakdown.steps.windows(2).any(|pair| pair[0].time.and(pair[1].time).is_some() && pair[1].added.is_none());
        columns(&rows)
            + if has_gaps { "\nSums over different peers cannot be subtracted; their steps have a dash.\n" } else { "" }
    })?;
    save(folder, "overhead.csv", &breakdown.steps)?;
    Ok(breakdown.diagnosis.map_or(Ending::Done, Ending::Stuck))
}
