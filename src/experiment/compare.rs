//! Every controller that applies to a swarm, side by side.

use rayon::prelude::*;
use serde::Serialize;

use super::profile::Profile;
use super::simulation::Simulation;
use crate::entry::Entry;
use crate::error::{ErrorKind, Result};
use crate::model::{Bounds, Outcome, Seconds, Summary};

/// One controller's run in a [`Comparison`].
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Compared {
    /// The run in figures.
    #[serde(flatten)]
    pub summary: Summary,
    /// Its weighted sum over `static_bound`.
    pub static_ratio: Option<f64>,
    /// Its weighted sum over `dynamic_bound`.
    pub dynamic_ratio: Option<f64>,
    /// Its last finish over `last_finish_bound`.
    pub last_finish_ratio: Option<f64>,
    /// Its weighted sum over `best_bound`.
    pub best_ratio: Option<f64>,
    #[serde(skip)]
    pub(crate) profile: Profile,
    /// Whether it plans without regard to a topology that limits it.
    #[serde(skip)]
    ignores_topology: bool,
}

impl Compared {
    fn new(label: &str, outcome: Outcome, ignores_topology: bool) -> Self {
        let (profile, summary) = (Profile::of(label, &outcome), outcome.summary);
        let over = |bound: Option<Seconds>| bound.map(|bound| summary.weighted_sum_time / bound);
        let last_finish = summary.last_finish.zip(summary.bounds.last_finish_bound);
        Self {
            best_ratio: over(summary.bounds.best_bound),
            static_ratio: over(summary.bounds.static_bound),
            dynamic_ratio: over(summary.bounds.dynamic_bound),
            last_finish_ratio: last_finish.map(|(last, bound)| last / bound),
            profile,
            ignores_topology,
            summary,
        }
    }
}

/// A controller that does not apply to the swarm.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Skipped {
    /// Its name.
    pub controller: String,
    /// Why it does not.
    pub reason: String,
}

/// Several controllers on the same peers.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Comparison {
    /// The swarm's bounds.
    #[serde(flatten)]
    pub bounds: Bounds,
    /// The largest finished share first; among equals the best weighted sum, or survival median if not all finished.
    pub controllers: Vec<Compared>,
    /// Those that were not run.
    pub skipped: Vec<Skipped>,
    /// What the user should know of some of the runs.
    pub warnings: Vec<String>,
}

impl Comparison {
    /// The labels of the runs that plan without regard to a topology that limits them.
    pub(crate) fn ignoring_topology(&self) -> Vec<&str> {
        self.controllers.iter().filter(|run| run.ignores_topology).map(|run| run.profile.label.as_str()).collect()
    }
}

impl Simulation {
    /// Runs each of `controllers` on the same peers, or if there are none those that the scenario's `compare` names, or
    /// else every one in the registry.
    ///
    /// Each has the code after its name, as in `gossipsub+rlnc`; or the scenario's if it can use it; or else its own.
    /// Runs share rayon's threads.
    pub fn compare(&self, controllers: &[&str]) -> Result<Comparison> {
        compare(self, controllers, &|| {})
    }

    /// The names that a comparison of `chosen` runs.
    pub(crate) fn to_compare(&self, chosen: &[&str]) -> Result<Vec<String>> {
        let all = self.registry.schemes().iter().map(|entry| entry.name().into()).collect();
        let lists = [chosen.iter().map(|&name| name.into()).collect(), self.scenario.compared()?, all];
        Ok(lists.into_iter().find(|list: &Vec<String>| !list.is_empty()).unwrap_or_default())
    }

    /// [`Simulation::compare`], calling `done` after each run.
    pub(crate) fn compare_observed(&self, controllers: &[&str], done: &(dyn Fn() + Sync)) -> Result<Comparison> {
        compare(self, controllers, done)
    }
}

fn compare(simulation: &Simulation, chosen: &[&str], done: &(dyn Fn() + Sync)) -> Result<Comparison> {
    let all: Vec<&str> = simulation.registry.schemes().iter().map(Entry::name).collect();
    let kinds = simulation.to_compare(chosen)?;
    let is_known = |kind: &str| all.iter().any(|name| name.eq_ignore_ascii_case(kind));
    let split = |kind: &'_ str| match kind.split_once('+').filter(|_| !is_known(kind)) {
        Some((name, code)) => (name.to_owned(), Some(code.to_owned())),
        None => (kind.to_owned(), None),
    };
    for (name, code) in kinds.iter().map(|kind| split(kind)) {
        if !is_known(&name) {
            simulation.under(&name)?;
        }
        code.map(|code| simulation.code_named(&code)).transpose()?;
    }
    let run = |kind: &String| {
        let (name, code) = split(kind);
        let result = simulation.under_code(&name, code.as_deref()).and_then(|variant| {
            let mut outcome = variant.run()?;
            let warnings = std::mem::take(&mut outcome.warnings);
            Ok((Compared::new(kind, outcome, variant.ignored_overload().is_some()), warnings))
        });
        simulation.monitor.advance(kinds.len());
        done();
        (kind.clone(), result)
    };
    let mut comparison =
        Comparison { bounds: simulation.bounds(), controllers: Vec::new(), skipped: Vec::new(), warnings: Vec::new() };
    for (kind, result) in kinds.par_iter().with_max_len(1).map(run).collect::<Vec<_>>() {
        match result {
            Ok((compared, mut warnings)) => {
                warnings.retain(|warning| !comparison.warnings.contains(warning));
                comparison.warnings.extend(warnings);
                comparison.controllers.push(compared);
            }
            Err(error) if kinds.len() > 1 && matches!(error.kind(), ErrorKind::Input | ErrorKind::Solver) => {
                comparison.skipped.push(Skipped { controller: kind, reason: error.message().into() })
            }
            Err(error) => return Err(error),
        }
    }
    comparison.controllers.sort_by(|a, b| rank(&a.summary, &b.summary));
    let blind = comparison.ignoring_topology();
    if !blind.is_empty() {
        let names = blind.join("`, `");
        comparison.warnings.push(format!("these plan without regard to the topology, which limits them: `{names}`"));
    }
    Ok(comparison)
}

/// A sum over finished peers says little unless it covers them all, so it is then only the last resort.
fn rank(a: &Summary, b: &Summary) -> std::cmp::Ordering {
    let share = |summary: &Summary| summary.finished_share.unwrap_or(0.0);
    let median =
        |summary: &Summary| if summary.all_finished() { 0.0 } else { summary.survival_median.unwrap_or(f64::INFINITY) };
    let by_share = share(b).total_cmp(&share(a));
    by_share.then(median(a).total_cmp(&median(b))).then(a.weighted_sum_time.total_cmp(&b.weighted_sum_time))
}
