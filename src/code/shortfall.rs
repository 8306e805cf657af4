//! How many more chunks a node needs.
//!
//! The chunk engine, the packet engine and the test bed each store who has which chunk in the way that is fastest for them.
//! What a chunk does for its receiver is decided here for all three.

use super::interface::Reception;
use crate::model::{NodeId, Swarm};

/// The fewest further chunks that a node needs. For a node that does not want the file, it is those that it lacks.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Shortfall(u32);

impl Shortfall {
    pub(crate) fn at_start(swarm: &Swarm, id: NodeId) -> Self {
        let node = swarm.node(id);
        Self(if node.is_receiver() { node.chunks_needed() } else { swarm.chunks - node.holds.len() as u32 })
    }

    #[inline]
    pub(crate) fn chunks(self) -> u32 {
        self.0
    }

    /// Takes a chunk under a code for which any K distinct chunks do, so that no decoder need be asked.
    #[inline]
    pub(crate) fn count(&mut self, is_new: bool) -> Reception {
        if !is_new || self.0 == 0 {
            return Reception::Redundant;
        }
        self.0 -= 1;
        if self.0 == 0 { Reception::Decoded } else { Reception::Useful }
    }

    /// Follows what a decoder has made of a chunk. A real code may need more than K, so one is missing until it decodes.
    #[inline]
    pub(crate) fn follow(&mut self, reception: Reception) {
        self.0 = match reception {
            Reception::Decoded => 0,
            _ => (self.0 - u32::from(reception == Reception::Useful)).max(1),
        };
    }
}

/// The part of its chunks that the receiver `peer` has, after so many `useful` ones. It is 1 only once the peer `has_finished`.
pub(crate) fn progress(swarm: &Swarm, peer: NodeId, useful: u64, has_finished: bool) -> f64 {
    /// A decoder may have had K useful chunks and still need more.
    const ALMOST_ALL: f64 = 0.999_999;
    if has_finished { 1.0 } else { (useful as f64 / f64::from(swarm.node(peer).chunks_needed())).min(ALMOST_ALL) }
}
