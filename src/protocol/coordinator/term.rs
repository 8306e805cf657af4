//! Who the coordinator is. As in Raft (Ongaro and Ousterhout, 2014), each has a numbered term, and the latest term wins.
//!
//! Unlike in Raft there is no vote, since two coordinators for a moment cost only some chunks. A candidate waits its turn and announces
//! the next term. Whoever hears of two terms tells the side that is behind.

use std::cmp::Reverse;

use super::messages::Host;
use super::timing::Timing;
use crate::model::{NodeId, Seconds};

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

/// How long a node that could take over waits before it does, so that the first one's announcement stops nearly all others.
///
/// Mirrors go first, in their order. Nobody knows how many peers have the file, so those draw from a distribution whose
/// density grows by e in the time of an announcement (Nonnenmacher and Biersack, "Scalable feedback for large groups").
pub(super) fn candidacy_delay(mirrors: &[NodeId], timing: Timing, host: &mut Host<'_, '_>) -> Seconds {
    let announcing = timing.heartbeat + Timing::time_to_address_all(host.id(), host);
    let slots = match mirrors.iter().position(|&mirror| mirror == host.id()) {
        Some(rank) => (rank as f64).ln_1p(),
        None => (host.random().fraction() * host.swarm().peer_count() as f64).ln_1p(),
    };
    slots * announcing
}
