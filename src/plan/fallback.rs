//! The plan of last resort: those who have the file serve those who wait, directly.

use super::planner::State;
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

/// The plan for when a scheme's own has nothing for those who wait.
pub(crate) fn serve_directly(state: &State<'_>) -> Plan {
    Plan { is_fallback: true, ..share_equally(state, pool(state, state.online.iter().copied())) }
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
