//! `compare` and `overhead`.

use serde::Serialize;

use super::{Ending, on_earlier, row, start_threads, warn_of};
use crate::cli::arguments::{Input, TableOutput};
use crate::cli::terminal::Terminal;
use crate::error::Result;
use crate::experiment::{Comparison, Simulation};
use crate::model::Units;
use crate::report::text::{bound_rows, columns, or_dash, percent};
use crate::report::{PAGE, comparison};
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
    let mut folder = open_folder(output, "compare.csv")?;
    let kinds = chosen.iter().map(String::as_str).collect::<Vec<_>>();
    let progress = terminal.progress(simulation.to_compare(&kinds)?.len() as u64, 0, "controllers");
    let comparison = simulation.compare_observed(&kinds, &|| progress.advance())?;
    drop(progress);
    warn_of(&comparison.warnings);
    terminal.answer(&comparison, || comparison_text(&comparison, simulation.swarm().units))?;
    folder.as_mut().map(|folder| comparison::stage(&comparison, simulation.swarm().units, folder)).transpose()?;
    save(folder, "compare.csv", &comparison.controllers)?;
    output.out.iter().for_each(|folder| tracing::info!("the report is {}", folder.join(PAGE).display()));
    Ok(())
}

fn comparison_text(comparison: &Comparison, units: Units) -> String {
    let ((rows, notes), bounds) = (comparison::table(comparison, units), comparison::common_bounds(comparison));
    let notes: String = notes.iter().map(|note| format!("{note}\n")).collect();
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
    warn_of(&breakdown.warnings);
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
        let sets_core_apart = breakdown.steps.iter().any(|step| step.step == "topology");
        let has_gain = breakdown.steps.iter().skip(2).any(|step| step.added.is_some_and(|added| added < 0.0));
        let notes = [
            (
                has_gain,
                "\nA step below zero is no gain from its cause: chunks went in another order, which did better.\n",
            ),
            (has_gaps, "\nSums over different peers cannot be subtracted; their steps have a dash.\n"),
            (sets_core_apart, "\nThe controller ignores the topology, so the core is unlimited until `+ topology`.\n"),
        ];
        columns(&rows) + &notes.iter().filter(|note| note.0).map(|note| note.1).collect::<String>()
    })?;
    save(folder, "overhead.csv", &breakdown.steps)?;
    Ok(breakdown.diagnosis.map_or(Ending::Done, Ending::Stuck))
}
