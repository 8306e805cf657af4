//! Plans in which every node with the file adds its uplink to the source's: Xie et al. VI.

use crate::controller::State;
use crate::model::{NodeId, Plan, Rate, Status};
use crate::theory::water_fill::{Demand, fill};
use crate::theory::{Member, rateless};

/// The rateless allocation that serves `is_selected` from all the seeds, with the other peers as relays.
pub(super) fn serve(state: &State<'_>, seeds: Plan, is_selected: impl Fn(NodeId) -> bool) -> Plan {
    let mut members = Vec::with_capacity(state.online.len());
    members
        .extend(state.relays().map(|id| Member { weight: f64::from(is_selected(id)), ..Member::of(state.swarm, id) }));
    let source: Rate = seeds.seeds.iter().map(|seed| seed.1).sum();
    Plan { seeds: seeds.seeds, ..rateless::allocate(source, &members) }
}

/// The pool of `seeds` serves everybody who is downloading itself, in max-min fair shares.
pub(super) fn share_equally(state: &State<'_>, mut seeds: Plan) -> Plan {
    let (uplink, clients) = (seeds.seeds.iter().map(|seed| seed.1).sum(), state.nodes(Status::Downloading));
    let demands: Vec<Demand> =
        clients.clone().map(|id| Demand::weighted(1.0, state.swarm.node(id).downlink.min(uplink))).collect();
    clients.zip(fill(&demands, uplink)).for_each(|(peer, rate)| seeds.send_direct(peer, rate));
    seeds
}

/// The plan of last resort, when a scheme's own has nothing for those who wait: all who have the file serve them.
pub(super) fn rescue(state: &State<'_>) -> Plan {
    share_equally(state, pool(state, state.online.iter().copied()))
}

/// An empty plan whose pool is the seeding nodes among `nodes`.
pub(super) fn pool(state: &State<'_>, nodes: impl Iterator<Item = NodeId>) -> Plan {
    Plan::new(nodes.filter(|&id| state.is(id, Status::Seeding)).map(|id| (id, state.swarm.node(id).uplink)))
}
