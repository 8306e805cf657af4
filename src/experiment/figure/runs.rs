//! The runs behind a set of figures. One that several figures share is done once.

use std::collections::BTreeMap;

use rayon::prelude::*;

use super::definition::{Definition, Plot};
use crate::error::{Error, Result};
use crate::experiment::Simulation;
use crate::experiment::sweep::OF_FINISHED_PEERS;
use crate::model::{Engine, Iteration, Named, RunStatus, Seconds, Summary};
use crate::scenario::Scenario;
use crate::scenario::document::Item;
use crate::scheme::Registry;
use crate::util::spelling::suggest;

/// How the user has asked to change the figures.
#[derive(Clone, Debug, Default)]
pub(crate) struct Options {
    /// The engine that takes the chunk engine's place.
    pub engine: Option<Engine>,
    /// Puts a marker at every value of the fluid curves.
    pub dense: bool,
    /// The graph for figures that need one.
    pub map: Option<String>,
    pub overrides: Vec<(String, String)>,
    pub registry: Registry,
}

impl Options {
    /// Takes `--set engine=...` for `--engine ...`.
    pub(crate) fn new(
        engine: Option<Engine>,
        mut overrides: Vec<(String, String)>,
        registry: &Registry,
    ) -> Result<Self> {
        let mut options = Self { engine, registry: registry.clone(), ..Self::default() };
        for (_, name) in overrides.extract_if(.., |(key, _)| key.trim() == "engine") {
            let name = name.trim().trim_matches(['"', '\'']);
            let Some(&named) = Engine::CHOICES.iter().find(|engine| engine.to_string().eq_ignore_ascii_case(name))
            else {
                return Err(Error::input(format!("there is no engine `{name}`; {}", suggest(name, Engine::NAMES))));
            };
            if let Some(other) = options.engine.replace(named).filter(|&other| other != named) {
                return Err(Error::input(format!("both the {other} and the {named} engine are asked for; give one")));
            }
        }
        Ok(Self { overrides, ..options })
    }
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
    pub summaries: Vec<Summary>,
    /// In rising order.
    pub finish_times: Vec<Seconds>,
    pub progress: Vec<(Seconds, f64)>,
    pub convergence: Vec<Iteration>,
    /// Those of the first seed, beside what `fallback_share` says.
    pub warnings: Vec<String>,
    pub ignores_topology: bool,
}

impl RunData {
    /// The mean of `field`, if every seed has it. A time over the peers that happened to finish before a run stalled or
    /// was stopped would flatter, so there is none.
    pub(super) fn number(&self, field: &str) -> Option<f64> {
        let is_cut_off = self.summaries.iter().any(|summary| summary.status != RunStatus::Complete);
        if is_cut_off && OF_FINISHED_PEERS.contains(&field) {
            return None;
        }
        let sum: Option<f64> = self.summaries.iter().map(|summary| summary.number(field)).sum();
        Some(sum? / self.summaries.len() as f64)
    }
}

impl Definition {
    /// The engines that run `series`. The user's choice replaces the chunk engine; the fluid one only takes markers away.
    pub(super) fn engines(&self, options: &Options, series: usize) -> Vec<Engine> {
        match (self.series[series].engines, options.engine) {
            ([Engine::Fluid, Engine::Chunk], Some(Engine::Fluid)) => vec![Engine::Fluid],
            ([lines @ .., Engine::Chunk], Some(Engine::Packet)) => [lines, &[Engine::Packet]].concat(),
            (written, _) => written.to_vec(),
        }
    }

    /// Every run of the figure.
    pub(super) fn all_cells<'a>(&'a self, options: &'a Options) -> impl Iterator<Item = Cell<'a>> {
        let pairs = (0..self.panels.len()).flat_map(|panel| (0..self.series.len()).map(move |series| (panel, series)));
        pairs.flat_map(move |(panel, series)| {
            self.engines(options, series).into_iter().flat_map(move |engine| self.cells(options, panel, series, engine))
        })
    }

    /// A warning for each of `options` that this figure has no use for.
    fn idle_options(&self, options: &Options) -> Vec<String> {
        let all_engines = || (0..self.series.len()).map(|series| self.engines(options, series));
        let has_markers = all_engines().any(|engines| engines.len() > 1) && self.varied.is_some();
        let dense =
            (options.dense && !has_markers).then(|| "`--dense` has no effect, since no curve has markers".into());
        let is_unmoved =
            |chosen: &Engine| all_engines().any(|engines| engines != [Engine::Fluid] && !engines.contains(chosen));
        let is_unused = |chosen: &Engine| all_engines().all(|engines| !engines.contains(chosen));
        let engine = options
            .engine
            .filter(|chosen| is_unmoved(chosen) || is_unused(chosen))
            .map(|chosen| format!("`--engine {chosen}` has no effect on the series that have an engine of their own"));
        dense.into_iter().chain(engine).collect()
    }

    pub(super) fn cells(
        &self,
        options: &Options,
        panel: usize,
        series: usize,
        engine: Engine,
    ) -> impl Iterator<Item = Cell<'_>> + use<'_> {
        let is_sparse = engine != Engine::Fluid && !options.dense && self.series[series].engines.len() > 1;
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
            if scenario.is_overridden(key) {
                let id = &self.id;
                let advice = format!("copy the figure with `fountainsim init {id}`, and change `x.values` there");
                return Err(Error::input(format!("`{key}` cannot be set, since {id} varies it; {advice}")));
            }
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
    /// What the user has asked for to no effect.
    pub warnings: Vec<String>,
}

impl Runs {
    /// Lists and checks every run that `figures` need.
    pub(crate) fn plan(figures: &[Definition], options: Options) -> Result<Self> {
        let (mut pending, mut identities) = (BTreeMap::new(), Vec::new());
        for figure in figures {
            let mut own = Vec::new();
            for cell in figure.all_cells(&options) {
                let scenario = figure.scenario(&options, cell)?;
                let identity = (scenario.identity(), figure.series[cell.series].replications);
                pending.insert(identity.clone(), scenario);
                own.push(identity);
            }
            identities.push(own);
        }
        let check = |(identity, scenario): (&(String, u64), &Scenario)| {
            let simulation = Simulation::with_registry(scenario, &options.registry)?;
            simulation.check()?;
            Ok((identity.clone(), if options.overrides.is_empty() { Vec::new() } else { simulation.warnings() }))
        };
        let checks: Vec<Result<_>> = pending.par_iter().map(check).collect();
        let warnings_of_runs: BTreeMap<_, _> = checks.into_iter().collect::<Result<_>>()?;

        let mut warnings = Vec::new();
        for (figure, own) in figures.iter().zip(&identities) {
            // A key that one of the figure's runs has a use for is not idle.
            let mut common = own.first().map_or(Vec::new(), |first| warnings_of_runs[first].clone());
            common.retain(|warning| own.iter().all(|run| warnings_of_runs[run].contains(warning)));
            let all = figure.idle_options(&options).into_iter().chain(common);
            warnings.extend(all.map(|warning| format!("{}: {warning}", figure.id)));
        }
        if options.map.is_some() && figures.iter().all(|figure| figure.needs_map.is_none()) {
            warnings.push("`--map` has no effect, since none of these figures needs a map".into());
        }
        Ok(Self { options, pending, done: BTreeMap::new(), warnings })
    }

    pub(crate) fn count(&self) -> usize {
        self.pending.len()
    }

    /// Does the runs on all cores, calling `done` after each.
    pub(crate) fn complete(&mut self, done: &(dyn Fn() + Sync)) -> Result<()> {
        let run = |(identity, scenario): ((String, u64), Scenario)| {
            let simulation = Simulation::with_registry(&scenario, &self.options.registry)?;
            let (mut outcome, ignores_topology) = (simulation.run()?, simulation.ignored_overload().is_some());
            let mut finish_times: Vec<Seconds> = outcome.peers.iter().filter_map(|peer| peer.finish_time).collect();
            finish_times.sort_unstable_by(f64::total_cmp);
            let progress = outcome.timeline.iter().map(|sample| (sample.time, sample.progress)).collect();
            let warnings = outcome.take_warnings_without_fallback();
            let mut summaries = vec![outcome.summary];
            for further in 1..identity.1 {
                let reseeded = scenario.clone().with("seed", summaries[0].seed.wrapping_add(further))?;
                summaries.push(Simulation::with_registry(&reseeded, &self.options.registry)?.run()?.summary);
            }
            done();
            Ok((
                identity,
                RunData {
                    summaries,
                    finish_times,
                    progress,
                    convergence: outcome.convergence,
                    warnings,
                    ignores_topology,
                },
            ))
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
