//! Which pieces each peer has and has asked for, and how rare they are around it.

use super::bitfield::{self, Bitfields, TieBreak, Word};
use super::census;
use super::copies::Copies;
use super::counts::{self, Counts};
use crate::model::{NodeId, Swarm};

pub(super) struct Pieces {
    have: Bitfields,
    /// Wanted, and neither had nor asked for.
    unasked: Bitfields,
    unasked_count: Vec<u32>,
    /// Wanted and not had.
    lacking: Bitfields,
    /// For a file too long for a census.
    copies: Option<Copies>,
}

impl Pieces {
    pub(super) fn new(swarm: &Swarm) -> Self {
        let mut have = Bitfields::new(swarm.nodes.len(), swarm.chunks);
        let mut lacking = have.clone();
        for (id, node) in swarm.ids().zip(&swarm.nodes) {
            let can_receive = node.is_receiver() && node.downlink > 0.0;
            let wanted = node.wants.clone().filter(|piece| can_receive && !node.holds.contains(piece));
            node.holds.clone().for_each(|piece| _ = have.set(id, piece, true));
            wanted.for_each(|piece| _ = lacking.set(id, piece, true));
        }
        Self {
            unasked: lacking.clone(),
            unasked_count: swarm.nodes.iter().map(|node| node.chunks_needed()).collect(),
            copies: (have.words_per_row > census::MOST_WORDS).then(|| Copies::new(&have)),
            have,
            lacking,
        }
    }

    pub(super) fn words(&self) -> usize {
        self.have.words_per_row
    }

    /// Whether `peer` has asked for every piece that it lacks.
    pub(super) fn in_end_game(&self, peer: NodeId) -> bool {
        self.unasked_count[peer.index()] == 0
    }

    fn wanted(&self, peer: NodeId, again: bool) -> &[Word] {
        if again { &self.lacking } else { &self.unasked }.row(peer)
    }

    /// Whether `from` has a piece for `to`; with `again`, even one that `to` has asked for elsewhere.
    pub(super) fn can_offer(&self, from: NodeId, to: NodeId, again: bool) -> bool {
        bitfield::overlap(self.have.row(from), self.wanted(to, again))
    }

    /// Among those pieces, one with the lowest of `counts`.
    pub(super) fn lowest(
        &self,
        from: NodeId,
        to: NodeId,
        again: bool,
        counts: &[Counts],
        ties: TieBreak,
    ) -> Option<u32> {
        counts::lowest(self.have.row(from), self.wanted(to, again), counts, ties)
    }

    /// Among those pieces, one with the fewest copies among `neighbours`, which are `to`'s.
    pub(super) fn rarest(
        &mut self,
        from: NodeId,
        to: NodeId,
        again: bool,
        neighbours: &[NodeId],
        ties: TieBreak,
    ) -> Option<u32> {
        let wanted = if again { &self.lacking } else { &self.unasked }.row(to);
        match &mut self.copies {
            Some(copies) => counts::lowest(self.have.row(from), wanted, copies.around(to), ties),
            None => census::rarest(&self.have, from, wanted, neighbours, ties),
        }
    }

    pub(super) fn ask(&mut self, peer: NodeId, piece: u32) {
        self.unasked_count[peer.index()] -= u32::from(self.unasked.set(peer, piece, false));
    }

    /// A request has failed.
    pub(super) fn unask(&mut self, peer: NodeId, piece: u32) {
        if self.lacking.contains(peer, piece) {
            self.unasked_count[peer.index()] += u32::from(self.unasked.set(peer, piece, true));
        }
    }

    /// `peer` has `piece` now, and announces it to its neighbours.
    pub(super) fn gain(&mut self, peer: NodeId, piece: u32, neighbours: &[NodeId]) {
        self.ask(peer, piece);
        self.lacking.set(peer, piece, false);
        if let (true, Some(copies)) = (self.have.set(peer, piece, true), &mut self.copies) {
            copies.announce(piece, neighbours);
        }
    }

    /// `other` has become a neighbour of `peer`, or has ceased to be one.
    pub(super) fn count_neighbour(&mut self, peer: NodeId, other: NodeId, present: bool) {
        if let Some(copies) = &mut self.copies {
            copies.count_neighbour(peer, self.have.row(other), present);
        }
    }
}
