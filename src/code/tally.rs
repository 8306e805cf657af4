//! Counting symbols.

use super::family::Dimensions;
use super::interface::Reception;
use super::owners::Owners;
use crate::model::NodeId;

/// Counts each peer's symbols up to a file's worth.
pub(super) struct Tally {
    owners: Owners,
    missing: Vec<u32>,
}

impl Tally {
    pub(super) fn new(size: Dimensions) -> Self {
        Self { owners: Owners::all(size.nodes), missing: vec![size.chunks; size.nodes] }
    }

    /// Counts to a number of each node's own.
    pub(super) fn up_to(needed: Vec<u32>) -> Self {
        Self { owners: Owners::all(needed.len()), missing: needed }
    }

    pub(super) fn for_node(&self, node: NodeId) -> Self {
        Self { owners: Owners::one(node), missing: vec![self.missing(node)] }
    }

    pub(super) fn missing(&self, peer: NodeId) -> u32 {
        self.missing[self.owners.place(peer)]
    }

    pub(super) fn add(&mut self, peer: NodeId) -> Reception {
        let missing = &mut self.missing[self.owners.place(peer)];
        *missing -= 1;
        if *missing == 0 { Reception::Decoded } else { Reception::Useful }
    }
}
