//! Plans in which every node with the file adds its uplink to the source's: Xie et al. VI.

use crate::controller::State;
use crate::model::{NodeId, Plan, Rate, Status};
use crate::theory::{Member, rateless};

/// The rateless allocation that serves `is_selected` from all the seeds, with the other peers as relays.
pub(super) fn serve(state: &State<'_>, seeds: Plan, is_selected: impl Fn(NodeId) -> bool) -> Plan {
    let present = state.swarm.peers().filter(|&id| state.is(id, Status::Downloading) || state.is(id, Status::Helping));
    let members: Vec<Member> =
        present.map(|id| Member { weight: f64::from(is_selected(id)), ..Member::of(state.swarm, id) }).collect();
    let source: Rate = seeds.seeds.iter().map(|seed| seed.1).sum();
    Plan { seeds: seeds.seeds, ..rateless::allocate(source, &members) }
}

/// An empty plan whose pool is the seeding nodes among `nodes`.
pub(super) fn pool(state: &State<'_>, nodes: impl Iterator<Item = NodeId>) -> Plan {
    Plan::new(nodes.filter(|&id| state.is(id, Status::Seeding)).map(|id| (id, state.swarm.node(id).uplink)))
}
