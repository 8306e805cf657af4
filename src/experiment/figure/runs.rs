//! The runs behind a set of figures. One that several figures share is done once.

use std::collections::BTreeMap;

use rayon::prelude::*;

use super::definition::{Definition, Plot};
use crate::error::Result;
use crate::experiment::Simulation;
use crate::model::{Engine, Iteration, Seconds, Summary};
use crate::scenario::Scenario;
use crate::scenario::document::Item;
use crate::scheme::Registry;

/// How the user has asked to change the figures.
#[derive(Clone, Debug, Default)]
pub(crate) struct Options {
    /// Runs the chunk engine at every value of the fluid curves.
    pub dense: bool,
    /// The graph for figures that need one.
    pub map: Option<String>,
    pub overrides: Vec<(String, String)>,
    pub registry: Registry,
}

/// One run of a figure.
#[derive(Clone, Copy)]
pub(super) struct Cell<'a> {
    pub panel: usize,
    pub series: usize,
    pub engine: Engine,
    pub x: Option<&'a (f64, Item)>,
}

pub(super) struct RunData {
    /// One for each seed. The curves below are the first's.
    summaries: Vec<Summary>,
    /// In rising order.
    pub finish_times: Vec<Seconds>,
    pub progress: Vec<(Seconds, f64)>,
    pub convergence: Vec<Iteration>,
}

impl RunData {
    /// The mean of `field`, if every seed has it.
    pub(super) fn number(&self, field: &str) -> Option<f64> {
        let sum: Option<f64> = self.summaries.iter().map(|summary| summary.number(field)).sum();
        Some(sum? / self.summaries.len() as f64)
    }
}

impl Definition {
    pub(super) fn engines(&self, series: usize) -> impl Iterator<Item = Engine> + use<> {
        self.series[series].engines.iter().copied()
    }

    pub(super) fn cells(
        &self,
        options: &Options,
        panel: usize,
        series: usize,
        engine: Engine,
    ) -> impl Iterator<Item = Cell<'_>> {
        let is_sparse = engine == Engine::Chunk && !options.dense && self.series[series].engines.len() > 1;
        let values = self.values[usize::from(is_sparse)].iter().map(Some);
        let xs: Vec<Option<&(f64, Item)>> =
            if self.panels[panel].plot == Plot::Curves { values.collect() } else { vec![None] };
        xs.into_iter().map(move |x| Cell { panel, series, engine, x })
    }

    fn scenario(&self, options: &Options, cell: Cell<'_>) -> Result<Scenario> {
        let mut scenario = self.panels[cell.panel].scenario.clone();
        self.series[cell.series].set.iter().try_for_each(|(key, item)| scenario.set_item(key, item.clone()))?;
        if let Some(map) = options.map.as_ref().filter(|_| self.needs_map.is_some()) {
            scenario = scenario.with("topology.file", toml::Value::from(map.as_str()))?;
        }
        scenario = options.overrides.iter().try_fold(scenario, |scenario, (key, value)| scenario.with(key, value))?;
        if let (Some(key), Some((_, value))) = (&self.varied, cell.x) {
            scenario.set_item(key, value.clone())?;
        }
        scenario.with("engine", cell.engine)
    }
}

pub(crate) struct Runs {
    options: Options,
    /// By the scenario's identity and the number of seeds.
    pending: BTreeMap<(String, u64), Scenario>,
    done: BTreeMap<(String, u64), RunData>,
}

impl Runs {
    /// Lists and checks every run that `figures` need.
    pub(crate) fn plan(figures: &[Definition], options: Options) -> Result<Self> {
        let mut pending = BTreeMap::new();
        for figure in figures {
            for (panel, series) in
                (0..figure.panels.len()).flat_map(|panel| (0..figure.series.len()).map(move |series| (panel, series)))
            {
                for cell in figure.engines(series).flat_map(|engine| figure.cells(&options, panel, series, engine)) {
                    let scenario = figure.scenario(&options, cell)?;
                    pending.insert((scenario.identity(), figure.series[series].replications), scenario);
                }
            }
        }
        let checks: Vec<Result<()>> = pending
            .par_iter()
            .map(|(_, scenario)| Simulation::with_registry(scenario, &options.registry)?.check())
            .collect();
        checks.into_iter().collect::<Result<()>>()?;
        Ok(Self { options, pending, done: BTreeMap::new() })
    }

    pub(crate) fn count(&self) -> usize {
        self.pending.len()
    }

    /// Does the runs on all cores, calling `done` after each.
    pub(crate) fn complete(&mut self, done: &(dyn Fn() + Sync)) -> Result<()> {
        let run = |(identity, scenario): ((String, u64), Scenario)| {
            let outcome = Simulation::with_registry(&scenario, &self.options.registry)?.run()?;
            let mut finish_times: Vec<Seconds> = outcome.peers.iter().filter_map(|peer| peer.finish_time).collect();
            finish_times.sort_unstable_by(f64::total_cmp);
            let progress = outcome.timeline.iter().map(|sample| (sample.time, sample.progress)).collect();
            let mut summaries = vec![outcome.summary];
            for further in 1..identity.1 {
                let reseeded = scenario.clone().with("seed", summaries[0].seed.wrapping_add(further))?;
                summaries.push(Simulation::with_registry(&reseeded, &self.options.registry)?.run()?.summary);
            }
            done();
            Ok((identity, RunData { summaries, finish_times, progress, convergence: outcome.convergence }))
        };
        self.done = std::mem::take(&mut self.pending).into_iter().par_bridge().map(run).collect::<Result<_>>()?;
        Ok(())
    }

    pub(super) fn options(&self) -> &Options {
        &self.options
    }

    pub(super) fn get(&self, figure: &Definition, cell: Cell<'_>) -> Option<&RunData> {
        self.done.get(&(figure.scenario(&self.options, cell).ok()?.identity(), figure.series[cell.series].replications))
    }
}
