//! What is done when a scheme's plan brings the waiting peers nothing.
//!
//! All three engines judge a plan by [`is_real`] and then ask its planner for another. The usual answer is the plan of last
//! resort, [`serve_directly`]. Whatever such a plan brings counts in `fallback_share`.

use super::planner::{Planner, State};
use crate::model::{NodeId, Plan, Rate, Status, Swarm};
use crate::theory::water_fill::{Demand, fill};

/// A solver leaves rates that should be zero at up to so many times its precision.
const SOLVER_RESIDUE: f64 = 100.0;
/// A closed form leaves them at up to this part of the others, where it subtracts equal sums.
const ROUNDING_RESIDUE: f64 = 1e-13;

/// Whether `rate` brings `peer` anything, in a plan whose rates are right to the part `precision`.
pub(crate) fn is_real(rate: Rate, peer: NodeId, precision: f64, swarm: &Swarm) -> bool {
    let residue = if precision > Plan::ROUNDING { SOLVER_RESIDUE * precision } else { ROUNDING_RESIDUE };
    rate > residue * swarm.node(peer).downlink.min(swarm.source_uplink())
}

/// The rate at which `plan` serves the `waiting` peers together. If it is 0, the plan cannot go on.
pub(crate) fn rate_to(waiting: impl Iterator<Item = NodeId>, plan: &Plan, precision: f64, swarm: &Swarm) -> Rate {
    let useful = plan.rates(swarm.nodes.len()).useful;
    let served = waiting.filter(|&peer| is_real(useful[peer.index()], peer, precision, swarm));
    served.map(|peer| useful[peer.index()]).sum()
}

/// What `planner` does while its own plan cannot go on, if anything.
pub(crate) fn of(planner: &mut dyn Planner, state: &State<'_>) -> Option<Plan> {
    planner.fallback(state).map(Plan::by_fallback)
}

/// The plan for when a scheme's own has nothing for those who wait.
pub(crate) fn serve_directly(state: &State<'_>) -> Plan {
    share_equally(state, pool(state, state.online.iter().copied())).by_fallback()
}

/// The pool of `seeds` serves everybody who is downloading itself, in max-min fair shares.
pub(crate) fn share_equally(state: &State<'_>, mut seeds: Plan) -> Plan {
    let uplink = seeds.pool_uplink();
    let clients = state.nodes(Status::Downloading);
    let demands: Vec<Demand> =
        clients.clone().map(|id| Demand::weighted(1.0, state.swarm.node(id).downlink.min(uplink))).collect();
    for (peer, rate) in clients.zip(fill(&demands, uplink)) {
        seeds.send_direct(peer, rate);
    }
    seeds
}

/// An empty plan whose pool is the seeding nodes among `nodes`.
pub(crate) fn pool(state: &State<'_>, nodes: impl Iterator<Item = NodeId>) -> Plan {
    Plan::new(nodes.filter(|&id| state.is(id, Status::Seeding)).map(|id| (id, state.swarm.node(id).uplink)))
}
