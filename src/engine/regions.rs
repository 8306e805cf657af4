//! The count of chunks that pass between regions.

use crate::model::{Bits, NodeId, Swarm};

pub(super) struct RegionTraffic<'a> {
    swarm: &'a Swarm,
    crossings: u64,
}

impl<'a> RegionTraffic<'a> {
    /// `None` unless nodes have regions.
    pub(super) fn of(swarm: &'a Swarm) -> Option<Self> {
        swarm.nodes.iter().any(|node| node.region.is_some()).then_some(Self { swarm, crossings: 0 })
    }

    /// A chunk has arrived. A node without a region crosses no border.
    pub(super) fn count(&mut self, from: NodeId, to: NodeId) {
        let region = |node: NodeId| self.swarm.node(node).region.as_ref();
        self.crossings += u64::from(region(from).zip(region(to)).is_some_and(|(from, to)| from != to));
    }

    /// The traffic, if a chunk takes `wire_size` on a link.
    pub(super) fn total(&self, wire_size: Bits) -> Bits {
        self.crossings as f64 * wire_size
    }
}
