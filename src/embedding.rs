//! What the Python package needs beyond the public items. Not part of the promised API.

use std::ffi::OsString;
use std::path::Path;

use crate::experiment::sweep::{Journal, record_of};
use crate::report::stored_run::StoredRun;
use crate::scenario::grid::Grid;
use crate::{Error, Explanation, Monitor, Outcome, Record, Registry, Result, Scenario, Simulation, Study, Sweep};

/// Runs the command, and returns its exit status.
pub fn command(words: Vec<OsString>) -> u8 {
    crate::cli::run_command(&Registry::default(), words)
}

/// Runs `simulation` and saves it in `folder`, even if it fails its audit, which is then the error.
pub fn run_into(simulation: &Simulation, verify: bool, folder: &Path) -> Result<Outcome> {
    let outcome = simulation.custom().verify(verify).run_whatever_the_audit(simulation.is_worth_detailing())?;
    simulation.save(&outcome, folder)?;
    outcome.audit_failure(&format!("its files are kept in {}", folder.display())).map_or(Ok(outcome), Err)
}

/// Explains the run that is stored in `folder`, or the one of this number if that holds a sweep, with these `changes`.
pub fn explain_stored(
    folder: &Path,
    run: Option<usize>,
    changes: &[(String, String)],
    peer: Option<&str>,
    registry: &Registry,
    monitor: &Monitor,
) -> Result<Explanation> {
    let stored = StoredRun::open(folder, run, changes, registry)?;
    let simulation = Simulation::with_registry(&stored.scenario, registry)?.monitored(monitor);
    Ok(stored.compared_with(simulation.explain(peer)?))
}

/// What the runs of `study` warned of.
pub fn run_warnings(study: &Study) -> Vec<String> {
    study.journal.warnings_of_runs()
}

/// What `check --json` prints.
pub fn check(simulation: &Simulation) -> Result<serde_json::Value> {
    simulation.description()
}

/// The warnings that hold whichever scheme runs.
pub fn input_warnings(simulation: &Simulation) -> Vec<String> {
    simulation.input_warnings.clone()
}

/// How many runs `sweep` has, its complete scenario, and the data files by the names that this gives them.
pub fn standalone(sweep: &Sweep) -> (usize, String, Vec<(String, Vec<u8>)>) {
    let files = sweep.portable.inputs.iter().map(|(name, input)| (name.clone(), input.bytes.to_vec()));
    (sweep.header.runs().len(), sweep.portable.text.clone(), files.collect())
}

/// Does these runs of a sweep, without checking its other points again.
pub fn records(scenario: &Scenario, registry: &Registry, monitor: &Monitor, runs: &[usize]) -> Result<Vec<Record>> {
    let grid = Grid::read(scenario, registry.vocabulary())?
        .ok_or_else(|| Error::input("the scenario has no [sweep] table"))?;
    runs.iter().map(|&run| record_of(run, scenario, &grid, registry, monitor)).collect()
}

/// The study made of all the records of `sweep`.
pub fn study(sweep: &Sweep, records: Vec<Record>) -> Study {
    let mut journal = Journal::new(sweep.header.clone());
    journal.records.extend(records.into_iter().map(|record| (record.run, record)));
    Study::new(journal)
}
