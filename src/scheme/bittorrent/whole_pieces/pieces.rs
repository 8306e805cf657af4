//! Which pieces each peer has and has asked for, and how rare they are around it.

use super::census;
use super::copies::Copies;
use crate::controller::NodeSlot;
use crate::model::Node;
use crate::scheme::bittorrent::bitfield::{self, Bitfields, TieBreak, Word};
use crate::scheme::bittorrent::counts::{self, Counts};
use crate::util::prefetch::warm;

pub(super) struct Pieces {
    have: Bitfields,
    /// Wanted, and neither had nor asked for.
    unasked: Bitfields,
    unasked_count: Vec<u32>,
    /// Wanted and not had. A peer's row is brought up to date as its end game begins, and is kept so only in that.
    lacking: Bitfields,
    /// For a file too long for a census.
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

    /// `node` takes `seat` with the pieces that it starts with. It asks for the others that it wants, if it `fetches`.
    pub(super) fn admit(&mut self, seat: NodeSlot, node: &Node, fetches: bool) {
        for rows in [&mut self.have, &mut self.unasked, &mut self.lacking] {
            rows.reset(seat);
        }
        self.unasked_count.resize(self.unasked_count.len().max(seat.index() + 1), 0);
        if let Some(copies) = &mut self.copies {
            copies.grow(self.unasked_count.len());
        }
        self.have.insert_range(seat, node.holds.clone());
        self.unasked_count[seat.index()] = 0;
        if fetches {
            for rows in [&mut self.unasked, &mut self.lacking] {
                rows.insert_range(seat, node.wants.clone());
                rows.subtract(seat, self.have.row(seat));
            }
            self.unasked_count[seat.index()] = self.unasked.count(seat);
        }
    }

    pub(super) fn words(&self) -> usize {
        self.have.words_per_row
    }

    /// Whether `peer` has asked for every piece that it lacks.
    #[inline]
    pub(super) fn in_end_game(&self, peer: NodeSlot) -> bool {
        self.unasked_count[peer.index()] == 0
    }

    fn wanted(&self, peer: NodeSlot, again: bool) -> &[Word] {
        if again { &self.lacking } else { &self.unasked }.row(peer)
    }

    /// Has the cache fetch what `peer` has yet to ask for, if that is short.
    #[inline]
    pub(super) fn prefetch(&self, peer: NodeSlot) {
        if self.copies.is_none() {
            warm(self.unasked.row(peer));
        }
    }

    /// Whether `from` has a piece for `to`; with `again`, even one that `to` has asked for elsewhere.
    #[inline]
    pub(super) fn can_offer(&self, from: NodeSlot, to: NodeSlot, again: bool) -> bool {
        bitfield::overlap(self.have.row(from), self.wanted(to, again))
    }

    /// Among those pieces, one with the lowest of `counts`.
    pub(super) fn lowest(
        &self,
        from: NodeSlot,
        to: NodeSlot,
        again: bool,
        counts: &[Counts],
        ties: TieBreak,
    ) -> Option<u32> {
        counts::lowest(self.have.row(from), self.wanted(to, again), counts, ties)
    }

    /// Among those pieces, one with the fewest copies among `neighbours`, which are `to`'s.
    #[inline]
    pub(super) fn rarest(
        &mut self,
        from: NodeSlot,
        to: NodeSlot,
        again: bool,
        neighbours: &[NodeSlot],
        ties: TieBreak,
    ) -> Option<u32> {
        let wanted = if again { &self.lacking } else { &self.unasked }.row(to);
        match &mut self.copies {
            Some(copies) => counts::lowest(self.have.row(from), wanted, copies.around(to), ties),
            None => census::rarest(&self.have, from, wanted, neighbours, ties),
        }
    }

    #[inline]
    pub(super) fn ask(&mut self, peer: NodeSlot, piece: u32) {
        if self.unasked.set(peer, piece, false) {
            self.unasked_count[peer.index()] -= 1;
            if self.in_end_game(peer) {
                self.lacking.subtract(peer, self.have.row(peer));
            }
        }
    }

    /// A request has failed.
    pub(super) fn unask(&mut self, peer: NodeSlot, piece: u32) {
        if self.lacking.contains(peer, piece) && !self.have.contains(peer, piece) {
            self.unasked_count[peer.index()] += u32::from(self.unasked.set(peer, piece, true));
        }
    }

    /// `peer` has `piece` now, and announces it to its neighbours.
    #[inline]
    pub(super) fn gain(&mut self, peer: NodeSlot, piece: u32, neighbours: &[NodeSlot]) {
        self.ask(peer, piece);
        if self.in_end_game(peer) {
            self.lacking.set(peer, piece, false);
        }
        if let (true, Some(copies)) = (self.have.set(peer, piece, true), &mut self.copies) {
            copies.announce(piece, neighbours);
        }
    }

    /// `other` has become a neighbour of `peer`, or has ceased to be one.
    pub(super) fn count_neighbour(&mut self, peer: NodeSlot, other: NodeSlot, present: bool) {
        if let Some(copies) = &mut self.copies {
            copies.count_neighbour(peer, self.have.row(other), present);
        }
    }
}
