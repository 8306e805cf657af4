//! Which pieces each peer has and has asked for, and how rare they are around it.

use super::rarest::{self, Counts, EMPTY, NO_COUNTS, WORD_BITS, Word, flatten, place_of_count};
use crate::model::{NodeId, Swarm};

/// Announcements wait in batches of this many. Counting each at once would touch a cache line of
/// every neighbour's counts for every chunk.
const BATCH: usize = 64;

/// Adds the announced `places` to a node's row of counts.
#[inline(never)]
fn count_up(copies: &mut [Counts], places: &[u32]) {
    let copies = flatten(copies);
    places.iter().for_each(|&place| copies[place as usize] += 1);
}

/// Bitfields and counts, each a row by node.
pub(super) struct Pieces {
    words: usize,
    have: Vec<Word>,
    /// Wanted, and neither had nor asked for.
    unasked: Vec<Word>,
    unasked_count: Vec<u32>,
    /// Wanted and not had.
    lacking: Vec<Word>,
    /// How many neighbours have each piece, but for those announced since.
    copies: Vec<Counts>,
    /// The places, in a row of counts, of the pieces that neighbours have announced, and how many they are.
    announced: Vec<[u32; BATCH]>,
    announced_count: Vec<u8>,
}

impl Pieces {
    pub(super) fn new(swarm: &Swarm) -> Self {
        let (nodes, words) = (swarm.nodes.len(), (swarm.chunks as usize).div_ceil(WORD_BITS));
        let mut pieces = Self {
            words,
            have: vec![EMPTY; nodes * words],
            unasked: Vec::new(),
            unasked_count: swarm.nodes.iter().map(|node| node.chunks_needed()).collect(),
            lacking: vec![EMPTY; nodes * words],
            copies: vec![NO_COUNTS; nodes * words],
            announced: vec![[0; BATCH]; nodes],
            announced_count: vec![0; nodes],
        };
        for (id, node) in swarm.ids().zip(&swarm.nodes) {
            let can_receive = node.is_receiver() && node.downlink > 0.0;
            let wanted = node.wants.clone().filter(|piece| can_receive && !node.holds.contains(piece));
            for piece in node.holds.clone() {
                let (byte, bit) = pieces.place(id, piece);
                pieces.have.as_flattened_mut()[byte] |= bit;
            }
            for piece in wanted {
                let (byte, bit) = pieces.place(id, piece);
                pieces.lacking.as_flattened_mut()[byte] |= bit;
            }
        }
        Self { unasked: pieces.lacking.clone(), ..pieces }
    }

    pub(super) fn words(&self) -> usize {
        self.words
    }

    fn row<'a, T>(&self, table: &'a [T], node: NodeId) -> &'a [T] {
        &table[node.index() * self.words..][..self.words]
    }

    /// The byte and the bit of `piece` in a table of bitfields.
    fn place(&self, node: NodeId, piece: u32) -> (usize, u8) {
        (node.index() * self.words * size_of::<Word>() + piece as usize / 8, 1 << (piece % 8))
    }

    /// Whether `peer` has asked for every piece that it lacks.
    pub(super) fn in_end_game(&self, peer: NodeId) -> bool {
        self.unasked_count[peer.index()] == 0
    }

    fn wanted(&self, peer: NodeId, again: bool) -> &[Word] {
        self.row(if again { &self.lacking } else { &self.unasked }, peer)
    }

    /// Whether `from` has a piece for `to`; with `again`, even one that `to` has asked for elsewhere.
    pub(super) fn can_offer(&self, from: NodeId, to: NodeId, again: bool) -> bool {
        rarest::overlap(self.row(&self.have, from), self.wanted(to, again))
    }

    /// Among those pieces, one with the lowest of `counts`, or else of the copies around `to`.
    /// `draw` breaks ties.
    pub(super) fn rarest(
        &mut self,
        from: NodeId,
        to: NodeId,
        again: bool,
        counts: Option<&[Counts]>,
        draw: u64,
    ) -> Option<u32> {
        self.count_announced(to);
        rarest::rarest(
            self.row(&self.have, from),
            self.wanted(to, again),
            counts.unwrap_or(self.row(&self.copies, to)),
            draw,
        )
    }

    fn count_announced(&mut self, peer: NodeId) {
        let count = usize::from(std::mem::take(&mut self.announced_count[peer.index()]));
        count_up(&mut self.copies[peer.index() * self.words..], &self.announced[peer.index()][..count]);
    }

    pub(super) fn ask(&mut self, peer: NodeId, piece: u32) {
        let (byte, bit) = self.place(peer, piece);
        let unasked = &mut self.unasked.as_flattened_mut()[byte];
        self.unasked_count[peer.index()] -= u32::from(*unasked & bit != 0);
        *unasked &= !bit;
    }

    /// A request has failed.
    pub(super) fn unask(&mut self, peer: NodeId, piece: u32) {
        let (byte, bit) = self.place(peer, piece);
        let unasked = &mut self.unasked.as_flattened_mut()[byte];
        let reopened = self.lacking.as_flattened()[byte] & !*unasked & bit;
        self.unasked_count[peer.index()] += u32::from(reopened != 0);
        *unasked |= reopened;
    }

    /// `peer` has `piece` now, and announces it to its neighbours.
    pub(super) fn gain(&mut self, peer: NodeId, piece: u32, neighbours: &[NodeId]) {
        self.ask(peer, piece);
        let (byte, bit) = self.place(peer, piece);
        if self.have.as_flattened()[byte] & bit != 0 {
            return;
        }
        self.have.as_flattened_mut()[byte] |= bit;
        self.lacking.as_flattened_mut()[byte] &= !bit;
        let place = place_of_count(piece) as u32;
        let counts = &mut self.announced_count[..];
        let announced = &mut self.announced[..counts.len()];
        for other in neighbours.iter().map(|other| other.index()) {
            let at = usize::from(counts[other]) % BATCH;
            announced[other][at] = place;
            counts[other] = ((at + 1) % BATCH) as u8;
            if at + 1 == BATCH {
                count_up(&mut self.copies[other * self.words..], &announced[other]);
            }
        }
    }

    /// Adds `other`'s pieces to the counts around `peer`, or takes them away.
    pub(super) fn count_neighbour(&mut self, peer: NodeId, other: NodeId, present: bool) {
        self.count_announced(peer);
        let step = if present { 1 } else { u8::MAX };
        let words = self.have[other.index() * self.words..][..self.words].iter();
        for (word, counts) in words.zip(&mut self.copies[peer.index() * self.words..]).filter(|entry| *entry.0 != EMPTY)
        {
            for (bit, row) in counts.iter_mut().enumerate() {
                row.iter_mut()
                    .zip(word)
                    .for_each(|(count, byte)| *count = count.wrapping_add((byte >> bit & 1) * step));
            }
        }
    }
}
