//! The largest of the arguments.

use super::problem::Problem;
use super::{backlog, departures, mean_arrival, ranks};
use crate::model::{Bounds, Seconds, Setup};
use crate::theory::bounds;

/// The bounds that hold whatever the controller does.
pub(crate) fn bounds_of(setup: &Setup) -> Bounds {
    let swarm = &setup.swarm;
    let may_drop_out = |id| setup.measures(id) && swarm.node(id).may_leave_unfinished();
    if swarm.receivers().any(may_drop_out) { bounds::bounds(swarm) } else { bounds_of_finished_run(setup) }
}

/// The bounds on a run in which every measured receiver finishes.
pub(crate) fn bounds_of_finished_run(setup: &Setup) -> Bounds {
    let fluid = bounds::bounds(&setup.swarm);
    let best = Problem::of(setup).map(|problem| best(&problem).max(fluid.dynamic_bound.unwrap_or(0.0)));
    Bounds { best_bound: best.filter(|bound| bound.is_finite()), ..fluid }
}

fn best(problem: &Problem) -> Seconds {
    let ranks = ranks::earliest_served(problem);
    backlog::bound(problem, &ranks).max(mean_arrival::bound(problem)).max(departures::bound(problem, &ranks))
}
