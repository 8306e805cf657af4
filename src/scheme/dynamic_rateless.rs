//! `dynamic-rateless`: Xie et al., Algorithms 6 and 7.

use crate::controller::{Planner, State};
use crate::model::{NodeId, Plan, Rate, Status, Swarm};
use crate::theory::{Member, TOLERANCE, rateless};

pub(super) struct DynamicRateless {
    fastest_first: Vec<NodeId>,
    /// The receivers by W/q as of the last plan. It changes little, so sorting it again is nearly linear.
    ranking: Vec<(f64, NodeId)>,
}

impl DynamicRateless {
    pub(super) fn new(swarm: &Swarm) -> Self {
        Self {
            fastest_first: swarm.fastest_first(swarm.ids()),
            ranking: swarm.receivers().map(|id| (0.0, id)).collect(),
        }
    }
}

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

impl Planner for DynamicRateless {
    fn plan(&mut self, state: &State<'_>) -> Plan {
        let swarm = state.swarm;
        // A finished peer can encode, so its uplink joins the source's.
        let seeds = pool(state, self.fastest_first.iter().copied());
        let source: Rate = seeds.seeds.iter().map(|seed| seed.1).sum();
        let relays = state.nodes(Status::Downloading).chain(state.nodes(Status::Helping));
        let capacity = source + relays.map(|id| swarm.node(id).relay_uplink()).sum::<Rate>();

        self.ranking.retain(|&(_, id)| !state.is(id, Status::Seeding));
        for (priority, id) in &mut self.ranking {
            let waiting = state.is(*id, Status::Downloading) && state.remaining[id.index()] > 0.0;
            *priority = if waiting { swarm.node(*id).weight / state.remaining[id.index()] } else { 0.0 };
        }
        self.ranking.sort_by(|a, b| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1)));

        let mut selected = vec![false; swarm.nodes.len()];
        let mut demand = 0.0;
        for &(_, id) in self.ranking.iter().take_while(|entry| entry.0 > 0.0) {
            selected[id.index()] = true;
            demand += swarm.node(id).downlink.min(source);
            if demand >= capacity * (1.0 - TOLERANCE) {
                break;
            }
        }
        serve(state, seeds, |id| selected[id.index()])
    }
}
