//! The exact optima of a swarm, to set beside its bounds.

use std::collections::BTreeMap;

use serde::Serialize;

use super::Simulation;
use crate::controller::requirements;
use crate::error::Result;
use crate::model::{ControllerKind, Engine, Seconds};
use crate::theory::{bounds, stocking, time_expanded};

#[derive(Debug, Default, Serialize)]
pub(crate) struct Exact {
    pub static_depth2_optimal: Option<Seconds>,
    pub static_optimal: Option<Seconds>,
    /// The optimum over all finishing orders.
    pub dynamic_optimal: Option<Seconds>,
    /// The optimum for `order`, which is the best order only if `dynamic_optimal` is given too.
    pub dynamic_optimal_for_order: Option<Seconds>,
    pub order: Option<Vec<usize>>,
    pub min_min: Option<Seconds>,
    pub multiplicity: Option<usize>,
    /// A lower bound on the k-th finish time, for each k.
    pub kth_finish_bounds: Option<Vec<Seconds>>,
    /// Why a value is missing, by controller.
    pub skipped: BTreeMap<String, String>,
}

pub(crate) fn exact(simulation: &Simulation) -> Exact {
    use ControllerKind::*;
    let swarm = simulation.swarm();
    let mut exact = Exact::default();
    if simulation.bounds().dynamic_bound.is_some() {
        exact.kth_finish_bounds = Some(bounds::kth_finish_bounds(swarm, &bounds::rate_caps(swarm)));
        exact.multiplicity = Some(stocking::multiplicity(swarm));
    }
    for kind in [StaticDepth2Optimal, StaticOptimal, DynamicOptimal, MinMin] {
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

fn solve(simulation: &Simulation, kind: ControllerKind, exact: &mut Exact) -> Result<()> {
    let mut variant = simulation.clone();
    (variant.setup.controller.kind, variant.setup.engine, variant.setup.stop_time) =
        (kind, Engine::Fluid, f64::INFINITY);
    let value = match kind {
        ControllerKind::StaticDepth2Optimal => &mut exact.static_depth2_optimal,
        ControllerKind::StaticOptimal => &mut exact.static_optimal,
        ControllerKind::MinMin => &mut exact.min_min,
        _ => {
            requirements::check(&variant.setup)?;
            let schedule = time_expanded::optimum(variant.swarm(), variant.setup.controller.order.as_deref())?;
            exact.dynamic_optimal = schedule.best_of_all_orders.then_some(schedule.weighted_sum);
            exact.dynamic_optimal_for_order = Some(schedule.weighted_sum);
            exact.order = Some(schedule.order.iter().map(|peer| peer.index()).collect());
            return Ok(());
        }
    };
    *value = Some(variant.run()?.summary.weighted_sum_time);
    Ok(())
}
