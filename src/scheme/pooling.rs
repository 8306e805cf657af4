//! Plans in which every node with the file adds its uplink to the source's: Xie et al. VI.
//!
//! Such nodes are seeds, and together they are a plan's pool. Under a rateless code each seed can make new chunks, so
//! the pool is planned for as if it were one source with the sum of the uplinks.

use crate::model::{NodeId, Plan, Rate, Setup, Swarm};
use crate::plan::State;
use crate::theory::population::{Population, Uploaders};
use crate::theory::{Member, rateless};

/// The rateless allocation that serves `is_selected` from all the seeds, with the other peers as relays.
pub(super) fn serve(state: &State<'_>, seeds: Plan, is_selected: impl Fn(NodeId) -> bool) -> Plan {
    let mut members = Vec::with_capacity(state.online.len());
    // A peer that is not selected has the weight 0, so it only relays.
    let member = |id| Member { weight: f64::from(is_selected(id)), ..Member::of(state.swarm, id) };
    members.extend(state.relays().map(member));
    let source: Rate = seeds.pool_uplink();
    Plan { seeds: seeds.seeds, ..rateless::allocate(source, &members) }
}

/// A plan of two-hop trees among as many peers as are online at once. Any scheme that fills the uplinks, and picks
/// receivers without regard to where they are, loads the core about as these do.
pub(super) fn typical_plan(setup: &Setup) -> Plan {
    let swarm = &setup.swarm;
    let online = Population::of(swarm, Uploaders::Everybody).online;
    let peers = swarm.peers().filter(|&id| !swarm.has_file(id)).take(online.max(1));
    let members: Vec<Member> = peers.map(|id| Member::of(swarm, id)).collect();
    let servers = servers(swarm);
    let source: Rate = servers.pool_uplink();
    Plan { seeds: servers.seeds, ..rateless::allocate(source, &members) }
}

/// An empty plan whose pool is the source and the mirrors.
pub(super) fn servers(swarm: &Swarm) -> Plan {
    Plan::new(swarm.servers().map(|id| (id, swarm.node(id).uplink)))
}
