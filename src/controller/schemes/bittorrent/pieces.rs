//! Which pieces each peer has and has asked for, and how rare they are around it.

use crate::model::{NodeId, Swarm};

/// Entry b has byte i set to 0xff where bit i of b is clear.
const BYTE_MASKS: [[u8; 8]; 256] = {
    let mut masks = [[0; 8]; 256];
    let mut at = 0;
    while at < 256 * 8 {
        masks[at / 8][at % 8] = if (at / 8) >> (at % 8) & 1 == 0 { 0xff } else { 0 };
        at += 1;
    }
    masks
};

/// Counts for the 64 pieces of one word of a bitfield. They stay below 255.
pub(super) type Counts = [u8; 64];

/// Bitfields and counts, each a row by node.
pub(super) struct Pieces {
    words: usize,
    have: Vec<u64>,
    /// Wanted, and neither had nor asked for.
    unasked: Vec<u64>,
    /// Wanted and not had.
    lacking: Vec<u64>,
    /// How many neighbours have each piece.
    copies: Vec<Counts>,
    unasked_count: Vec<u32>,
}

impl Pieces {
    pub(super) fn new(swarm: &Swarm) -> Self {
        let words = (swarm.chunks as usize).div_ceil(64);
        let (mut have, mut lacking) = (vec![0; words * swarm.nodes.len()], vec![0; words * swarm.nodes.len()]);
        for (at, node) in swarm.nodes.iter().enumerate() {
            node.holds.clone().for_each(|piece| have[at * words + piece as usize / 64] |= 1 << (piece % 64));
            let wanted = node.wants.clone().filter(|piece| node.is_receiver() && !node.holds.contains(piece));
            wanted.for_each(|piece| lacking[at * words + piece as usize / 64] |= 1 << (piece % 64));
        }
        let unasked_count = swarm.nodes.iter().map(|node| node.chunks_needed()).collect();
        Self { words, copies: vec![[0; 64]; have.len()], have, unasked: lacking.clone(), lacking, unasked_count }
    }

    pub(super) fn words(&self) -> usize {
        self.words
    }

    fn row<'a, T>(&self, table: &'a [T], node: NodeId) -> &'a [T] {
        &table[node.index() * self.words..][..self.words]
    }

    fn place(&self, node: NodeId, piece: u32) -> (usize, u64) {
        (node.index() * self.words + piece as usize / 64, 1 << (piece % 64))
    }

    /// Whether `peer` has asked for every piece that it lacks.
    pub(super) fn in_end_game(&self, peer: NodeId) -> bool {
        self.unasked_count[peer.index()] == 0
    }

    fn candidates(&self, from: NodeId, to: NodeId, again: bool) -> (&[u64], &[u64]) {
        (self.row(&self.have, from), self.row(if again { &self.lacking } else { &self.unasked }, to))
    }

    /// Whether `from` has a piece for `to`; with `again`, even one that `to` has asked for elsewhere.
    pub(super) fn can_offer(&self, from: NodeId, to: NodeId, again: bool) -> bool {
        let (have, wanted) = self.candidates(from, to, again);
        have.iter().zip(wanted).any(|(have, wanted)| have & wanted != 0)
    }

    /// Among those pieces, one with the lowest of `counts`, or else of the copies around `to`.
    /// `draw` breaks ties.
    pub(super) fn rarest(
        &self,
        from: NodeId,
        to: NodeId,
        again: bool,
        counts: Option<&[Counts]>,
        draw: u64,
    ) -> Option<u32> {
        let (have, wanted) = self.candidates(from, to, again);
        let counts = counts.unwrap_or(self.row(&self.copies, to));
        let masked = |word: usize| {
            let mut masked = counts[word];
            for (bytes, bits) in masked.as_chunks_mut::<8>().0.iter_mut().zip((have[word] & wanted[word]).to_le_bytes())
            {
                *bytes = (u64::from_ne_bytes(*bytes) | u64::from_ne_bytes(BYTE_MASKS[usize::from(bits)])).to_ne_bytes();
            }
            masked
        };
        let start = ((draw >> 32) * self.words as u64 >> 32) as usize;
        let offered = (start..self.words).chain(0..start).filter(|&word| have[word] & wanted[word] != 0);
        let (word, least) =
            offered.map(|word| (word, masked(word).into_iter().fold(u8::MAX, u8::min))).min_by_key(|entry| entry.1)?;
        let ties =
            masked(word).iter().enumerate().fold(0u64, |ties, (at, &count)| ties | u64::from(count == least) << at);
        let turn = draw as u32 % 64;
        Some(word as u32 * 64 + (ties.rotate_right(turn).trailing_zeros() + turn) % 64)
    }

    pub(super) fn ask(&mut self, peer: NodeId, piece: u32) {
        let (word, bit) = self.place(peer, piece);
        self.unasked_count[peer.index()] -= u32::from(self.unasked[word] & bit != 0);
        self.unasked[word] &= !bit;
    }

    /// A request has failed.
    pub(super) fn unask(&mut self, peer: NodeId, piece: u32) {
        let (word, bit) = self.place(peer, piece);
        let reopened = self.lacking[word] & !self.unasked[word] & bit;
        self.unasked_count[peer.index()] += u32::from(reopened != 0);
        self.unasked[word] |= reopened;
    }

    /// `peer` has `piece` now, and tells its neighbours.
    pub(super) fn gain(&mut self, peer: NodeId, piece: u32, neighbours: &[NodeId]) {
        self.ask(peer, piece);
        let (word, bit) = self.place(peer, piece);
        if self.have[word] & bit == 0 {
            self.have[word] |= bit;
            self.lacking[word] &= !bit;
            neighbours.iter().for_each(|other| {
                self.copies[other.index() * self.words + piece as usize / 64][piece as usize % 64] += 1
            });
        }
    }

    /// Adds `other`'s pieces to the counts around `peer`, or takes them away.
    pub(super) fn count_neighbour(&mut self, peer: NodeId, other: NodeId, present: bool) {
        for word in 0..self.words {
            let mut bits = self.have[other.index() * self.words + word];
            while bits != 0 {
                let count = &mut self.copies[peer.index() * self.words + word][bits.trailing_zeros() as usize];
                *count = if present { *count + 1 } else { *count - 1 };
                bits &= bits - 1;
            }
        }
    }
}
