//! The exact optima of a swarm, to set beside its bounds.

use std::collections::BTreeMap;

use serde::Serialize;

use super::simulation::Simulation;
use crate::error::Result;
use crate::model::{Engine, Seconds};
use crate::scenario::Role;
use crate::scheme::dynamic_optimal;
use crate::theory::{bounds, stocking, time_expanded};

/// Exact optima of the weighted sum of download times, in the fluid model.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Optima {
    /// The best fixed allocation over two hops.
    pub static_depth2_optimal: Option<Seconds>,
    /// The best fixed allocation.
    pub static_optimal: Option<Seconds>,
    /// The optimum over all finishing orders.
    pub dynamic_optimal: Option<Seconds>,
    /// The optimum for `order`, which is the best order only if `dynamic_optimal` is given too.
    pub dynamic_optimal_for_order: Option<Seconds>,
    /// The receivers' numbers in finishing order.
    pub order: Option<Vec<usize>>,
    /// The schedule that makes each finish as early as the ones before allow.
    pub min_min: Option<Seconds>,
    /// How many receivers can finish as soon as the source has sent the file once.
    pub multiplicity: Option<usize>,
    /// A lower bound on the k-th finish time, for each k.
    pub kth_finish_bounds: Option<Vec<Seconds>>,
    /// Why a value is missing, by controller.
    pub skipped: BTreeMap<String, String>,
}

impl Simulation {
    /// Solves for the exact optima, where the swarm is small and plain enough.
    pub fn optima(&self) -> Optima {
        exact(self)
    }
}

fn exact(simulation: &Simulation) -> Optima {
    let swarm = simulation.swarm();
    let mut exact = Optima::default();
    if simulation.bounds().dynamic_bound.is_some() {
        exact.kth_finish_bounds = Some(bounds::kth_finish_bounds(swarm, &bounds::rate_caps(swarm)));
        exact.multiplicity = Some(stocking::multiplicity(swarm));
    }
    for kind in ["static-depth2-optimal", "static-optimal", "dynamic-optimal", "min-min"] {
        let disturbed = swarm.late_joiner().or(swarm.leaver()).is_some()
            || swarm.topology.as_ref().is_some_and(|topology| !topology.links.is_empty());
        let failure = match exact.kth_finish_bounds {
            Some(_) if !disturbed => solve(simulation, kind, &mut exact).err().map(|error| error.message().to_owned()),
            _ => Some("the optima are for receivers that can all finish, with no churn and only access links".into()),
        };
        exact.skipped.extend(failure.map(|reason| (kind.to_string(), reason)));
    }
    exact
}

fn solve(simulation: &Simulation, kind: &str, exact: &mut Optima) -> Result<()> {
    let mut variant = simulation.under(kind)?;
    (variant.setup.engine, variant.setup.stop_time) = (Engine::Fluid, f64::INFINITY);
    let value = match kind {
        "static-depth2-optimal" => &mut exact.static_depth2_optimal,
        "static-optimal" => &mut exact.static_optimal,
        "min-min" => &mut exact.min_min,
        _ => {
            variant.check_scheme()?;
            let (keys, read) = (dynamic_optimal::KEYS, dynamic_optimal::finishing_order);
            let order = variant.scenario.read_settings(Role::Controller, keys, &variant.setup, read)?;
            let schedule = time_expanded::optimum(variant.swarm(), order.as_deref())?;
            exact.dynamic_optimal = schedule.best_of_all_orders.then_some(schedule.weighted_sum);
            exact.dynamic_optimal_for_order = Some(schedule.weighted_sum);
            exact.order = Some(schedule.order.iter().map(|peer| peer.index()).collect());
            return Ok(());
        }
    };
    *value = Some(variant.run()?.summary.weighted_sum_time);
    Ok(())
}
