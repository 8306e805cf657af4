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
use crate::model::{Engine, NodeId};
use crate::report::tap::Tap;
use crate::report::trace::TraceFiles;
use crate::report::{self, PAGE, run_files, text};
use crate::scenario::grid::Grid;
use crate::scheme::Registry;
use crate::storage::{Folder, OnEarlier};

/// Generous sizes of the page with its plots, of a peer's row, and of a row of the trace.
const PAGE_BYTES: f64 = 2e5;
const PEER_BYTES: f64 = 400.0;
const TRACE_BYTES: f64 = 40.0;

pub(in crate::cli) fn run(arguments: &RunArguments, registry: &Registry, terminal: &Terminal) -> Result<Ending> {
    let scenario = arguments.input.load()?;
    let simulation = Simulation::with_registry(&scenario, registry)?;
    simulation.check()?;
    warn_of(simulation.warnings());
    if Grid::read(&scenario, registry.vocabulary())?.is_some() {
        tracing::info!("`run` simulates the scenario once; `sweep` runs its [sweep]");
    }
    let has_packets = simulation.setup.engine == Engine::Packet;
    match arguments.pcap {
        Some(_) if !has_packets => return Err(Error::input("`--pcap` needs `--engine packet`")),
        Some(node) if node > simulation.swarm().peer_count() => {
            return Err(Error::input(format!(
                "`--pcap {node}`: the nodes are numbered 0 to {}",
                simulation.swarm().peer_count()
            )));
        }
        _ => {}
    }
    if arguments.details == Some(true) {
        simulation.check_explicable("`--details`")?;
    }
    let with_details = arguments.details.unwrap_or_else(|| simulation.is_worth_detailing());
    let portable = simulation.portable()?;
    let mut folder = open_folder(&arguments.output, scenario.name())?;
    guard_inputs(&folder, &scenario, &portable)?;
    let traced = if arguments.trace { Cost::of(&simulation, false).deliveries } else { 0.0 };
    folder.probe((PAGE_BYTES + PEER_BYTES * simulation.swarm().peer_count() as f64 + TRACE_BYTES * traced) as u64)?;
    run_files::stage_scenario(&portable, &mut folder)?;

    let mut trace =
        arguments.trace.then(|| TraceFiles::new(&mut folder, simulation.setup.applied_scale())).transpose()?;
    let is_tapped = has_packets && (arguments.trace || arguments.pcap.is_some());
    let tap = || Tap::new(&mut folder, &simulation.setup, arguments.trace, arguments.pcap.map(NodeId::new));
    let mut tap = is_tapped.then(tap).transpose()?;
    let progress = terminal.progress(1000, 0, "");
    let observers = Observers {
        trace: trace.as_mut().map(|trace| trace as &mut dyn Trace),
        tap: tap.as_mut().map(|tap| tap as _),
        inquiry: None,
        progress: Some(&|part| {
            progress.set_part(part);
            Ok(())
        }),
    };
    let outcome = simulation.custom().verify(arguments.verify).run_for_page(observers, with_details)?;
    drop(progress);
    warn_of(&outcome.warnings);

    // The summary is printed even if the files cannot be written, so that the run is not lost.
    let written = trace
        .map_or(Ok(()), TraceFiles::finish)
        .and_then(|()| tap.map_or(Ok(()), Tap::finish))
        .and_then(|()| run_files::stage(&outcome, &mut folder))
        .and_then(|()| folder.commit());
    if let Some(failure) = outcome.audit_failure(&format!("its files are kept in {}", folder.path().display())) {
        return written.and(Err(failure));
    }
    let summary = &outcome.summary;
    terminal.answer(summary, || {
        format!("{}\n\n{}", text::headline(summary), text::columns(&text::summary_rows(summary)))
    })?;
    written?;
    if has_packets && arguments.trace {
        // The plots of windows and queues are drawn from the files.
        let results = folder.path().to_owned();
        report::stage_report(&results, &mut folder).and_then(|()| folder.commit())?;
    }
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
