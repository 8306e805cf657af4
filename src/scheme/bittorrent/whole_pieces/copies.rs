//! Running counts of how many neighbours of each node have each piece.
//!
//! They serve to find the rarest piece of a file that is too long for a `census`. A node that gets a piece adds it to a
//! batch at each of its neighbours. A batch is counted when it is full or when the counts are read, so a reader always
//! sees exact counts.

use crate::controller::NodeSlot;
use crate::scheme::bittorrent::bitfield::{Bitfields, Word};
use crate::scheme::bittorrent::counts::{self, Adjustment, Counts, NO_COUNTS, count_of};

/// The number of new copies that wait before they are counted. Counting each at once would touch a cache line of every
/// neighbour's counts for every chunk.
const BATCH: usize = 64;

pub(super) struct Copies {
    words_per_row: usize,
    /// A row of counts for each node's slot, without the copies that wait in its batch.
    counts: Vec<Counts>,
    /// For each node's slot, the pieces of which a new copy has yet to be counted.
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

    /// Adds rows until there are `slots` of them. A slot that passes to another node needs no reset, since its row is
    /// back at zero once its node has lost all its neighbours.
    pub(super) fn grow(&mut self, slots: usize) {
        self.counts.resize(slots * self.words_per_row, NO_COUNTS);
        self.batches.resize(slots, [0; BATCH]);
        self.batch_lengths.resize(slots, 0);
    }

    /// Counts the batch of `peer`, and returns how many of its neighbours have each piece.
    pub(super) fn around(&mut self, peer: NodeSlot) -> &mut [Counts] {
        let counts = &mut self.counts[peer.index() * self.words_per_row..][..self.words_per_row];
        let length = usize::from(self.batch_lengths[peer.index()]);
        self.batch_lengths[peer.index()] = 0;
        count_up(counts, &self.batches[peer.index()][..length]);
        counts
    }

    /// Tells the `neighbours` of a node that it now has `piece`, as a `Have` message would.
    pub(super) fn count_copy(&mut self, piece: u32, neighbours: &[NodeSlot]) {
        // Slices of one length, and the remainder below, let the compiler drop bounds checks.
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
    pub(super) fn count_neighbour(&mut self, peer: NodeSlot, pieces: &[Word], adjustment: Adjustment) {
        counts::adjust_each(self.around(peer), pieces, adjustment);
    }
}
