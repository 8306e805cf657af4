//! The pieces that each node has and has asked for, and how rare they are among its neighbours.
//!
//! A piece that a node wants is first *unasked*, then asked for, and at last had. If its chunk is lost, it becomes
//! unasked again. A node is in its end game while it has no unasked piece.

use super::census;
use super::copies::Copies;
use crate::controller::NodeSlot;
use crate::model::Node;
use crate::scheme::bittorrent::bitfield::{self, Bitfields, TieBreak, Word};
use crate::scheme::bittorrent::counts::{self, Adjustment, Counts};
use crate::util::prefetch::warm;

/// The pieces that a node would ask a neighbour for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Wanted {
    /// Only the pieces that it has not asked anybody for.
    Unasked,
    /// All the pieces that it lacks, as in the end game.
    Lacking,
}

pub(super) struct Pieces {
    have: Bitfields,
    /// The pieces that each node wants, and neither has nor has asked for.
    unasked: Bitfields,
    /// The number of pieces in each row of `unasked`.
    unasked_count: Vec<u32>,
    /// The pieces that each node wants and does not have. Only the end game needs them, so a node's row is brought up
    /// to date as its end game begins, and is kept so only while that lasts.
    lacking: Bitfields,
    /// The running counts of copies, which are kept only if the file is too long for a census.
    copies: Option<Copies>,
}

impl Pieces {
    pub(super) fn new(pieces: u32) -> Self {
        let have = Bitfields::new(0, pieces);
        Self {
            unasked: have.clone(),
            unasked_count: Vec::new(),
            lacking: have.clone(),
            copies: (have.words_per_row > census::MOST_WORDS).then(|| Copies::new(&have)),
            have,
        }
    }

    /// Fills the rows of `slot` with the pieces that `node` starts with. Only a leecher will ask for more.
    pub(super) fn admit(&mut self, slot: NodeSlot, node: &Node, is_leecher: bool) {
        for rows in [&mut self.have, &mut self.unasked, &mut self.lacking] {
            rows.reset(slot);
        }
        self.unasked_count.resize(self.unasked_count.len().max(slot.index() + 1), 0);
        if let Some(copies) = &mut self.copies {
            copies.grow(self.unasked_count.len());
        }
        self.have.insert_range(slot, node.holds.clone());
        self.unasked_count[slot.index()] = 0;
        if is_leecher {
            for rows in [&mut self.unasked, &mut self.lacking] {
                rows.insert_range(slot, node.wants.clone());
                rows.subtract(slot, self.have.row(slot));
            }
            self.unasked_count[slot.index()] = self.unasked.count(slot);
        }
    }

    pub(super) fn words_per_row(&self) -> usize {
        self.have.words_per_row
    }

    /// Whether `peer` has asked for every piece that it lacks.
    #[inline]
    pub(super) fn in_end_game(&self, peer: NodeSlot) -> bool {
        self.unasked_count[peer.index()] == 0
    }

    fn wanted_row(&self, peer: NodeSlot, wanted: Wanted) -> &[Word] {
        let rows = if wanted == Wanted::Lacking { &self.lacking } else { &self.unasked };
        rows.row(peer)
    }

    /// Prefetches the unasked pieces of `peer`, if the file is so short that they take few cache lines.
    #[inline]
    pub(super) fn prefetch(&self, peer: NodeSlot) {
        if self.copies.is_none() {
            warm(self.unasked.row(peer));
        }
    }

    /// Whether `from` has a piece that `to` wants.
    #[inline]
    pub(super) fn can_offer(&self, from: NodeSlot, to: NodeSlot, wanted: Wanted) -> bool {
        bitfield::overlap(self.have.row(from), self.wanted_row(to, wanted))
    }

    /// Among the pieces that `from` has and `to` wants, finds one with the lowest of `counts`.
    pub(super) fn lowest(
        &self,
        from: NodeSlot,
        to: NodeSlot,
        wanted: Wanted,
        counts: &[Counts],
        ties: TieBreak,
    ) -> Option<u32> {
        counts::lowest(self.have.row(from), self.wanted_row(to, wanted), counts, ties)
    }

    /// Among the pieces that `from` has and `to` wants, finds one with the fewest copies at the `neighbours` of `to`.
    #[inline]
    pub(super) fn rarest(
        &mut self,
        from: NodeSlot,
        to: NodeSlot,
        wanted: Wanted,
        neighbours: &[NodeSlot],
        ties: TieBreak,
    ) -> Option<u32> {
        // `wanted_row` would borrow `copies` too.
        let rows = if wanted == Wanted::Lacking { &self.lacking } else { &self.unasked };
        let wanted = rows.row(to);
        match &mut self.copies {
            Some(copies) => counts::lowest(self.have.row(from), wanted, copies.around(to), ties),
            None => census::rarest(&self.have, from, wanted, neighbours, ties),
        }
    }

    /// Records that `peer` has asked for `piece`.
    #[inline]
    pub(super) fn ask(&mut self, peer: NodeSlot, piece: u32) {
        let was_unasked = self.unasked.set(peer, piece, false);
        if was_unasked {
            self.unasked_count[peer.index()] -= 1;
            if self.in_end_game(peer) {
                self.lacking.subtract(peer, self.have.row(peer));
            }
        }
    }

    /// Makes `piece` unasked again after its chunk was lost, unless `peer` has got it from elsewhere.
    pub(super) fn forget_request(&mut self, peer: NodeSlot, piece: u32) {
        if self.lacking.contains(peer, piece) && !self.have.contains(peer, piece) {
            let was_asked = self.unasked.set(peer, piece, true);
            self.unasked_count[peer.index()] += u32::from(was_asked);
        }
    }

    /// Records that `peer` has `piece` now, and counts the new copy for its `neighbours`.
    #[inline]
    pub(super) fn receive(&mut self, peer: NodeSlot, piece: u32, neighbours: &[NodeSlot]) {
        // The loss of a duplicate may have made the piece unasked again.
        self.ask(peer, piece);
        if self.in_end_game(peer) {
            self.lacking.set(peer, piece, false);
        }
        let is_new = self.have.set(peer, piece, true);
        if is_new && let Some(copies) = &mut self.copies {
            copies.count_copy(piece, neighbours);
        }
    }

    /// Adjusts the copies around `peer` by the pieces of `other`, which has become its neighbour or ceased to be one.
    pub(super) fn count_neighbour(&mut self, peer: NodeSlot, other: NodeSlot, adjustment: Adjustment) {
        if let Some(copies) = &mut self.copies {
            copies.count_neighbour(peer, self.have.row(other), adjustment);
        }
    }
}
