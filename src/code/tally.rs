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
