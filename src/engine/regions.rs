//! The count of chunks that pass between regions, for the summary's `cross_region_traffic`.
//!
//! A chunk counts when it arrives, whether or not it is useful. The chunk and packet engines share this.

use crate::model::{Bits, NodeId, Swarm};

/// How many chunks have arrived in another region than their sender's.
pub(super) struct RegionTraffic<'a> {
    swarm: &'a Swarm,
    crossings: u64,
}

impl<'a> RegionTraffic<'a> {
    /// A count of zero, or `None` if no node has a region.
    pub(super) fn of(swarm: &'a Swarm) -> Option<Self> {
        let has_regions = swarm.nodes.iter().any(|node| node.region.is_some());
        has_regions.then_some(Self { swarm, crossings: 0 })
    }

    /// Counts a chunk that has arrived, if it has crossed a border. A node without a region crosses no border.
    pub(super) fn count(&mut self, from: NodeId, to: NodeId) {
        let region = |node: NodeId| self.swarm.node(node).region.as_ref();
        if let (Some(origin), Some(destination)) = (region(from), region(to)) {
            self.crossings += u64::from(origin != destination);
        }
    }

    /// The traffic between regions, if a chunk takes `wire_size` on a link.
    pub(super) fn total(&self, wire_size: Bits) -> Bits {
        self.crossings as f64 * wire_size
    }
}
