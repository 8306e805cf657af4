//! Counting symbols.

use super::family::Dimensions;
use super::interface::Reception;
use crate::model::NodeId;

/// Counts each peer's symbols up to a file's worth.
pub(super) struct Tally {
    pub missing: Vec<u32>,
}

impl Tally {
    pub(super) fn new(size: Dimensions) -> Self {
        Self { missing: vec![size.chunks; size.nodes] }
    }

    pub(super) fn add(&mut self, peer: NodeId) -> Reception {
        self.missing[peer.index()] -= 1;
        if self.missing[peer.index()] == 0 { Reception::Decoded } else { Reception::Useful }
    }
}
