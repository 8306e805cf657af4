//! A list of nodes that is kept from plan to plan.
//!
//! A planner that orders the nodes for every plan would pay for a whole sort each time. Little changes between two plans, so a list
//! that keeps its old order is nearly sorted already, and sorting it again takes linear time.

use std::ops::{Deref, DerefMut};

use super::planner::State;
use crate::model::{NodeId, Swarm};

pub(crate) struct Lineup {
    members: Vec<NodeId>,
    is_member: Vec<bool>,
}

impl Lineup {
    pub(crate) fn new(swarm: &Swarm) -> Self {
        Self { members: Vec::new(), is_member: vec![false; swarm.nodes.len()] }
    }

    /// Makes it the online nodes that `belong`. Those that stay keep their order and come first; returns their number.
    pub(crate) fn update(&mut self, state: &State<'_>, belongs: impl Fn(NodeId) -> bool) -> usize {
        self.members.retain(|&id| {
            self.is_member[id.index()] = belongs(id);
            self.is_member[id.index()]
        });
        let stayed = self.members.len();
        self.members.extend(state.online.iter().filter(|&&id| !self.is_member[id.index()] && belongs(id)));
        for id in &self.members[stayed..] {
            self.is_member[id.index()] = true;
        }
        stayed
    }

    /// Updates it in that way, and then orders it from the fastest uplink down, and by number among equals.
    pub(crate) fn update_fastest_first(&mut self, state: &State<'_>, belongs: impl Fn(NodeId) -> bool) {
        if self.update(state, belongs) < self.members.len() {
            let uplink = |id: &NodeId| state.swarm.node(*id).uplink;
            self.members.sort_by(|a, b| uplink(b).total_cmp(&uplink(a)).then(a.cmp(b)));
        }
    }
}

impl Deref for Lineup {
    type Target = [NodeId];

    fn deref(&self) -> &[NodeId] {
        &self.members
    }
}

impl DerefMut for Lineup {
    fn deref_mut(&mut self) -> &mut [NodeId] {
        &mut self.members
    }
}
