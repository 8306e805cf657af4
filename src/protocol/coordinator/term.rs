//! Who the coordinator is. As in Raft (Ongaro and Ousterhout, 2014), each has a numbered term, and the latest term wins.

use std::cmp::Reverse;

use crate::model::NodeId;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Term {
    number: u32,
    pub coordinator: NodeId,
}

impl Term {
    pub(super) const FIRST: Self = Self { number: 0, coordinator: NodeId::SOURCE };

    /// The term that `successor` begins by taking over.
    pub(super) fn next(self, successor: NodeId) -> Self {
        Self { number: self.number + 1, coordinator: successor }
    }

    /// Of two nodes that take over at once, the one with the lower number stays.
    pub(super) fn supersedes(self, other: Self) -> bool {
        (self.number, Reverse(self.coordinator)) > (other.number, Reverse(other.coordinator))
    }
}
