//! Pure mathematics: water-filling, bounds, allocations, convex programs and tree packing.

pub(crate) mod best_bound;
pub(crate) mod bounds;
mod conic;
pub(crate) mod max_flow;
pub(crate) mod max_min;
pub(crate) mod mutualcast;
pub(crate) mod population;
pub(crate) mod qiu_srikant;
pub(crate) mod rateless;
pub(crate) mod routing;
pub(crate) mod static_programs;
pub(crate) mod stock_model;
pub(crate) mod stocking;
pub(crate) mod time_expanded;
pub(crate) mod trees;
pub(crate) mod water_fill;

#[cfg(test)]
mod tests;

use crate::model::{NodeId, Rate, Swarm};

/// Round capacities often meet a threshold exactly, and that counts as reaching it.
pub(crate) const TOLERANCE: f64 = 1e-9;

/// A peer as an allocator sees it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Member {
    pub id: NodeId,
    /// At most its downlink.
    pub uplink: Rate,
    pub downlink: Rate,
    /// 0 for a peer that only relays.
    pub weight: f64,
}

impl Member {
    pub(crate) fn of(swarm: &Swarm, id: NodeId) -> Self {
        let node = swarm.node(id);
        Self { id, uplink: node.relay_uplink(), downlink: node.downlink, weight: node.weight }
    }

    pub(crate) fn all(swarm: &Swarm) -> Vec<Self> {
        swarm.peers().map(|id| Self::of(swarm, id)).collect()
    }

    /// The most that it can get from a source of uplink `source`: D̃ in Xie et al.
    fn cap(&self, source: Rate) -> Rate {
        self.downlink.min(source)
    }
}
