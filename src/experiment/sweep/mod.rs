//! Sweeps: a grid times its replications, on all cores, resumable and in shards.

mod journal;
mod merge;
mod statistics;

use std::collections::BTreeSet;
use std::sync::{Mutex, PoisonError};

pub(crate) use journal::{Appender, AxisLabels, Header, JOURNAL, Journal, Record, Shard};
pub(crate) use merge::merge;
use rayon::prelude::*;
use sha2::{Digest, Sha256};
pub(crate) use statistics::{Estimate, estimate};

use super::Simulation;
use super::cost::Cost;
use crate::error::{Error, Result};
use crate::model::FORMAT;
use crate::scenario::grid::{Axis, Grid};
use crate::scenario::{Portable, Scenario};
use crate::{limits, random};

/// A sweep whose every point has been checked.
pub(crate) struct Sweep {
    scenario: Scenario,
    grid: Grid,
    pub header: Header,
    pub portable: Portable,
    pub warnings: BTreeSet<String>,
}

/// The seed of a replication, the same at every grid point so that comparisons are paired.
fn replication_seed(seed: u64, replication: usize) -> u64 {
    // 48 bits survive a spreadsheet's 15 digits.
    if replication == 0 { seed } else { random::mix(random::mix(seed) ^ replication as u64) >> 16 }
}

impl Sweep {
    pub(crate) fn new(scenario: &Scenario, shard: Shard) -> Result<Self> {
        let missing =
            || Error::input("the scenario has no [sweep] table; add one, or try `--set sweep.replications=10`");
        let grid = scenario.grid()?.ok_or_else(missing)?;
        let portable = scenario.completed_sweep(&grid)?;
        let mut hash = Sha256::new();
        for bytes in
            std::iter::once(portable.text.as_bytes()).chain(portable.inputs.iter().map(|input| &*input.1.bytes))
        {
            hash.update((bytes.len() as u64).to_le_bytes());
            hash.update(bytes);
        }
        let header = Header {
            format: FORMAT,
            fingerprint: hash.finalize().iter().map(|byte| format!("{byte:02x}")).collect(),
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
        let mut sweep = Self { scenario: scenario.clone(), grid, header, portable, warnings: BTreeSet::new() };
        sweep.check_every_point()?;
        Ok(sweep)
    }

    fn check_every_point(&mut self) -> Result<()> {
        let check = |point: usize| {
            let simulation = Simulation::new(&self.point(point)?)?;
            simulation.check()?;
            Ok((simulation.model_warnings(), simulation.idle_keys(), Cost::of(&simulation.setup, false).memory))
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
        limits::require_memory(
            largest * jobs.min(runs) as f64 + 1e3 * runs as f64,
            "sweep",
            "lower `--jobs` or `replications`",
        )
        .map_err(|error| self.scenario.locate(error))
    }

    fn point(&self, point: usize) -> Result<Scenario> {
        let mut scenario = self.scenario.clone();
        self.grid.coordinates(point).try_for_each(|(key, value)| scenario.set_item(key, value.clone()))?;
        Ok(scenario)
    }

    /// A run that fails is a record too: one draw of peers must not end the sweep.
    fn run(&self, run: usize) -> Result<Record> {
        let scenario = self.point(run / self.grid.replications)?;
        let seed = replication_seed(scenario.seed()?, run % self.grid.replications);
        let result = Simulation::new(&scenario.with("seed", seed)?).and_then(|simulation| simulation.run());
        let error = result.as_ref().err().map(|error| error.message().to_owned());
        Ok(Record { run, seed, summary: result.ok().map(|outcome| outcome.summary), error })
    }

    /// Does the runs that `journal` lacks, appending each as it ends and calling `done` for it.
    pub(crate) fn complete(
        &self,
        journal: &mut Journal,
        appender: &mut Appender,
        done: &(dyn Fn() + Sync),
    ) -> Result<()> {
        let pending: Vec<usize> = self.header.runs().filter(|run| !journal.records.contains_key(run)).collect();
        let books = Mutex::new((journal, appender));
        pending.into_iter().par_bridge().try_for_each(|run| {
            let record = self.run(run)?;
            let (journal, appender) = &mut *books.lock().unwrap_or_else(PoisonError::into_inner);
            appender.append(&record)?;
            journal.records.insert(run, record);
            done();
            Ok(())
        })
    }
}
