//! How many neighbours of each node have each piece, kept up to date by their announcements.

use crate::controller::NodeSlot;
use crate::scheme::bittorrent::bitfield::{Bitfields, Word};
use crate::scheme::bittorrent::counts::{self, Counts, NO_COUNTS, count_of};

/// Announcements wait in batches of this many. Counting each at once would touch a cache line of
/// every neighbour's counts for every chunk.
const BATCH: usize = 64;

pub(super) struct Copies {
    words_per_row: usize,
    /// A row by seat, without the pieces that wait in its batch.
    counts: Vec<Counts>,
    batches: Vec<[u32; BATCH]>,
    batch_lengths: Vec<u8>,
}

#[inline(never)]
fn count_up(counts: &mut [Counts], pieces: &[u32]) {
    for &piece in pieces {
        *count_of(counts, piece) += 1;
    }
}

impl Copies {
    pub(super) fn new(have: &Bitfields) -> Self {
        let nodes = have.words.len() / have.words_per_row;
        Self {
            words_per_row: have.words_per_row,
            counts: vec![NO_COUNTS; have.words.len()],
            batches: vec![[0; BATCH]; nodes],
            batch_lengths: vec![0; nodes],
        }
    }

    /// Adds rows until there are `seats`. A row is back at zero once its tenant has lost all its neighbours.
    pub(super) fn grow(&mut self, seats: usize) {
        self.counts.resize(seats * self.words_per_row, NO_COUNTS);
        self.batches.resize(seats, [0; BATCH]);
        self.batch_lengths.resize(seats, 0);
    }

    pub(super) fn around(&mut self, peer: NodeSlot) -> &mut [Counts] {
        let counts = &mut self.counts[peer.index() * self.words_per_row..][..self.words_per_row];
        let length = usize::from(std::mem::take(&mut self.batch_lengths[peer.index()]));
        count_up(counts, &self.batches[peer.index()][..length]);
        counts
    }

    pub(super) fn announce(&mut self, piece: u32, neighbours: &[NodeSlot]) {
        let lengths = &mut self.batch_lengths[..];
        let batches = &mut self.batches[..lengths.len()];
        for other in neighbours.iter().map(|other| other.index()) {
            let at = usize::from(lengths[other]) % BATCH;
            batches[other][at] = piece;
            lengths[other] = ((at + 1) % BATCH) as u8;
            if at + 1 == BATCH {
                count_up(&mut self.counts[other * self.words_per_row..], &batches[other]);
            }
        }
    }

    /// Adds a neighbour's `pieces` to the counts around `peer`, or takes them away.
    pub(super) fn count_neighbour(&mut self, peer: NodeSlot, pieces: &[Word], present: bool) {
        counts::add_each(self.around(peer), pieces, present);
    }
}
