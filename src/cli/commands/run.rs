//! `run` and `report`.

use std::path::Path;

use serde_json::json;

use super::{Ending, guard_inputs, is_same_folder, on_earlier, open_folder, warn_of};
use crate::cli::arguments::RunArguments;
use crate::cli::terminal::Terminal;
use crate::engine::{Observers, Trace};
use crate::error::{Error, Result};
use crate::experiment::Cost;
use crate::experiment::Simulation;
use crate::report::trace::TraceFiles;
use crate::report::{self, PAGE, run_files, text};
use crate::scenario::grid::Grid;
use crate::scheme::Registry;
use crate::storage::{Folder, OnEarlier};

/// Generous sizes of the page with its plots, of a peer's row, and of a row of the trace.
const PAGE_BYTES: f64 = 2e5;
const PEER_BYTES: f64 = 120.0;
const TRACE_BYTES: f64 = 40.0;

pub(in crate::cli) fn run(arguments: &RunArguments, registry: &Registry, terminal: &Terminal) -> Result<Ending> {
    let scenario = arguments.input.load()?;
    let simulation = Simulation::with_registry(&scenario, registry)?;
    simulation.check()?;
    warn_of(simulation.warnings());
    if Grid::read(&scenario, registry.vocabulary())?.is_some() {
        tracing::info!("`run` simulates the scenario once; `sweep` runs its [sweep]");
    }
    let portable = simulation.portable()?;
    let mut folder = open_folder(&arguments.output, scenario.name())?;
    guard_inputs(&folder, &scenario, &portable)?;
    let traced = if arguments.trace { Cost::of(&simulation, false).deliveries } else { 0.0 };
    folder.probe((PAGE_BYTES + PEER_BYTES * simulation.swarm().peer_count() as f64 + TRACE_BYTES * traced) as u64)?;
    run_files::stage_scenario(&portable, &mut folder)?;

    let mut trace = arguments.trace.then(|| TraceFiles::new(&mut folder)).transpose()?;
    let progress = terminal.progress(1000, 0, "");
    let observers = Observers {
        trace: trace.as_mut().map(|trace| trace as &mut dyn Trace),
        progress: Some(&|part| progress.set_part(part)),
    };
    let outcome = simulation.custom().verify(arguments.verify).run_observed(observers)?;
    drop(progress);

    // The summary is printed even if the files cannot be written, so that the run is not lost.
    let written = trace
        .map_or(Ok(()), TraceFiles::finish)
        .and_then(|()| run_files::stage(&outcome, &mut folder))
        .and_then(|()| folder.commit());
    let summary = &outcome.summary;
    terminal.answer(summary, || {
        format!("{}\n\n{}", text::headline(summary), text::columns(&text::summary_rows(summary)))
    })?;
    written?;
    terminal.point_to(folder.path())?;
    Ok(outcome.diagnosis.map_or(Ending::Done, Ending::Stuck))
}

pub(in crate::cli) fn report(results: &Path, out: Option<&Path>, force: bool, terminal: &Terminal) -> Result<()> {
    if !results.is_dir() {
        return Err(Error::input(format!("there is no folder {}", results.display())));
    }
    let mut folder = match out.filter(|out| !is_same_folder(out, results)) {
        Some(out) => Folder::open(out, on_earlier(force))?,
        None => Folder::open(results, OnEarlier::Keep)?,
    };
    report::stage_report(results, &mut folder)?;
    folder.commit()?;
    let page = folder.path().join(PAGE);
    terminal.answer(&json!({ "report": page.display().to_string() }), || format!("Report: {}\n", page.display()))
}
