//! Checking and running the points of a grid.

use std::collections::BTreeSet;
use std::sync::{Mutex, PoisonError};

use rayon::prelude::*;

use super::journal::{AxisLabels, Header, Journal, Record, Shard};
use super::points::AVERAGED;
use super::study::Study;
use crate::error::{Error, ErrorKind, Result};
use crate::experiment::{Cost, Monitor, Simulation};
use crate::model::FORMAT;
use crate::scenario::grid::{Axis, Grid};
use crate::scenario::{Portable, Scenario};
use crate::scheme::Registry;
use crate::util::memory;
use crate::util::random;
use crate::util::spelling::suggest;

/// A scenario's `[sweep]`, with every point of its grid checked.
#[derive(Clone, Debug)]
pub struct Sweep {
    scenario: Scenario,
    registry: Registry,
    monitor: Monitor,
    grid: Grid,
    pub(crate) header: Header,
    pub(crate) portable: Portable,
    warnings: BTreeSet<String>,
}

/// The seed of a replication, the same at every grid point so that comparisons are paired.
fn replication_seed(seed: u64, replication: usize) -> u64 {
    // 48 bits survive a spreadsheet's 15 digits.
    if replication == 0 { seed } else { random::mix(random::mix(seed) ^ replication as u64) >> 16 }
}

impl Sweep {
    /// Reads the grid, and refuses it if a run at any point would be refused.
    pub fn new(scenario: &Scenario) -> Result<Self> {
        Self::with_registry(scenario, &Registry::default())
    }

    /// The same for a scenario that may name schemes and codes of your own.
    pub fn with_registry(scenario: &Scenario, registry: &Registry) -> Result<Self> {
        Self::of_shard(scenario, registry, Shard::WHOLE)
    }

    /// What the user should know before trusting its runs.
    pub fn warnings(&self) -> Vec<String> {
        self.warnings.iter().cloned().collect()
    }

    /// Lets `monitor` watch and cancel it.
    pub fn monitored(self, monitor: &Monitor) -> Self {
        Self { monitor: monitor.clone(), ..self }
    }

    /// Does every run, on rayon's threads.
    pub fn run(&self) -> Result<Study> {
        let mut journal = Journal::new(self.header.clone());
        self.complete(&mut journal, &mut |_| Ok(()))?;
        Ok(Study::new(journal))
    }

    /// The hash by which the sweep of `scenario` knows its folders; `None` if it has no sweep that can be read.
    pub(crate) fn fingerprint_of(scenario: &Scenario, registry: &Registry) -> Option<String> {
        let vocabulary = registry.vocabulary();
        let grid = Grid::read(scenario, vocabulary).ok()??;
        Portable::of_sweep(scenario, &grid, vocabulary).ok()?.fingerprint(vocabulary).ok()
    }

    pub(crate) fn of_shard(scenario: &Scenario, registry: &Registry, shard: Shard) -> Result<Self> {
        let missing =
            || Error::input("the scenario has no [sweep] table; add one, or try `--set sweep.replications=10`");
        let grid = Grid::read(scenario, registry.vocabulary())?.ok_or_else(missing)?;
        let portable = Portable::of_sweep(scenario, &grid, registry.vocabulary())?;
        if let Some(field) = grid.plot.as_deref().filter(|field| !AVERAGED.contains(field)) {
            let message = format!("`{field}` cannot be plotted; {}", suggest(field, &AVERAGED));
            return Err(scenario.locate(Error::key("sweep.plot", message)));
        }
        let header = Header {
            format: FORMAT,
            fingerprint: portable.fingerprint(registry.vocabulary())?,
            shard,
            replications: grid.replications,
            axes: grid
                .axes
                .iter()
                .map(|axis| AxisLabels {
                    key: axis.key.clone(),
                    values: axis.values.iter().map(|value| value.label()).collect(),
                })
                .collect(),
            plot: grid.plot.clone(),
            inputs: portable.inputs.iter().map(|input| input.0.clone()).collect(),
        };
        let mut sweep = Self {
            scenario: scenario.clone(),
            registry: registry.clone(),
            monitor: Monitor::default(),
            grid,
            header,
            portable,
            warnings: BTreeSet::new(),
        };
        sweep.check_every_point()?;
        Ok(sweep)
    }

    fn check_every_point(&mut self) -> Result<()> {
        let check = |point: usize| {
            let simulation = Simulation::with_registry(&self.grid.scenario_at(point, &self.scenario)?, &self.registry)?;
            simulation.check()?;
            Ok((simulation.model_warnings(), simulation.idle_keys(), Cost::of(&simulation, false).memory))
        };
        let checks: Vec<Result<_>> = (0..self.grid.points()).into_par_iter().map(check).collect();
        let (mut largest, mut always_idle) = (0.0, Vec::new());
        for (point, check) in checks.into_iter().enumerate() {
            let at = || {
                self.grid
                    .coordinates(point)
                    .map(|(key, value)| format!("{key} = {}", value.label()))
                    .collect::<Vec<_>>()
                    .join(", ")
            };
            let (warnings, mut idle, memory) = check.map_err(|error| {
                if self.grid.axes.is_empty() { error } else { error.with_note(&format!("at the grid point {}", at())) }
            })?;
            self.warnings.extend(warnings);
            idle.retain(|warning| point == 0 || always_idle.contains(warning));
            (largest, always_idle) = (memory.max(largest), idle);
        }
        let overridden = self.grid.axes.iter().filter(|axis| self.scenario.is_overridden(&axis.key));
        let ignored = overridden.map(|Axis { key, .. }| {
            format!("`{key}` is varied by the sweep, so setting it has no effect; set `sweep.vary.{key}` to a list")
        });
        self.warnings.extend(always_idle.into_iter().chain(ignored));
        let (runs, jobs) = (self.header.runs().len(), rayon::current_num_threads());
        memory::require(
            largest * jobs.min(runs) as f64 + 1e3 * runs as f64,
            "sweep",
            "lower `--jobs` or `replications`",
        )
        .map_err(|error| self.scenario.locate(error))
    }

    /// Does the runs that `journal` lacks, and calls `done` with each as it ends.
    pub(crate) fn complete(
        &self,
        journal: &mut Journal,
        done: &mut (dyn FnMut(&Record) -> Result<()> + Send),
    ) -> Result<()> {
        let pending: Vec<usize> = self.header.runs().filter(|run| !journal.records.contains_key(run)).collect();
        let books = Mutex::new((journal, done));
        pending.into_iter().par_bridge().try_for_each(|run| {
            let record = record_of(run, &self.scenario, &self.grid, &self.registry, &self.monitor)?;
            self.monitor.advance(self.header.runs().len());
            let (journal, done) = &mut *books.lock().unwrap_or_else(PoisonError::into_inner);
            done(&record)?;
            journal.records.insert(run, record);
            Ok(())
        })
    }
}

/// A run that fails is a record too: one draw of peers must not end the sweep.
pub(crate) fn record_of(
    run: usize,
    scenario: &Scenario,
    grid: &Grid,
    registry: &Registry,
    monitor: &Monitor,
) -> Result<Record> {
    let scenario = scenario_of_run(run, scenario, grid)?;
    let seed = scenario.seed()?;
    let simulation = Simulation::with_registry(&scenario, registry);
    let run_one = |simulation: Simulation| {
        Ok((simulation.topology_warning(), simulation.monitored(&monitor.for_a_part()).run()?))
    };
    match simulation.and_then(run_one) {
        Ok((of_topology, mut outcome)) => {
            let mut warnings = outcome.take_warnings_without_fallback();
            warnings.extend(of_topology);
            Ok(Record { run, seed, summary: Some(outcome.summary), error: None, warnings })
        }
        Err(error) if error.kind() == ErrorKind::Cancelled => Err(error),
        Err(error) => {
            Ok(Record { run, seed, summary: None, error: Some(error.message().into()), warnings: Vec::new() })
        }
    }
}

/// The scenario of the run with this number, with its point's values and its replication's seed.
pub(crate) fn scenario_of_run(run: usize, scenario: &Scenario, grid: &Grid) -> Result<Scenario> {
    let scenario = grid.scenario_at(run / grid.replications, scenario)?;
    let seed = replication_seed(scenario.seed()?, run % grid.replications);
    scenario.with("seed", seed)
}
