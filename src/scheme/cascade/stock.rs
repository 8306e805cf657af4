//! What relays hold for the others in the chunk engine, and how much of it each peer has been sent.

use crate::controller::{Chunk, Context};

/// The chunks that only one relay has had from the seeds.
///
/// A stock has a shelf, a small number that passes to another relay afterwards. A shelf's chunks are numbered on from
/// one stock to the next, so nobody's count of what it has taken needs to be wiped.
#[derive(Clone, Default)]
pub(super) struct Stock {
    chunks: Vec<Chunk>,
    shelf: Shelf,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Shelf {
    number: u32,
    /// The number of the stock's first chunk.
    first: u32,
}

/// The shelves that have no stock on them.
#[derive(Default)]
pub(super) struct Shelves {
    free: Vec<Shelf>,
    count: u32,
}

/// By shelf, the number of the next chunk for one peer. Empty until it has been sent any.
#[derive(Clone, Default)]
pub(super) struct Taken(Vec<u32>);

impl Stock {
    pub(super) fn len(&self) -> usize {
        self.chunks.len()
    }

    pub(super) fn push(&mut self, chunk: Chunk, shelves: &mut Shelves) {
        if self.chunks.is_empty() {
            self.shelf = shelves.free.pop().unwrap_or_else(|| {
                shelves.count += 1;
                Shelf { number: shelves.count - 1, first: 0 }
            });
        }
        self.chunks.push(chunk);
    }

    /// Releases every chunk, and the shelf unless its numbers are running out.
    pub(super) fn clear(&mut self, shelves: &mut Shelves, context: &mut Context<'_>) {
        let Self { chunks, shelf } = std::mem::take(self);
        let next = Shelf { first: shelf.first + chunks.len() as u32, ..shelf };
        shelves.free.extend((!chunks.is_empty() && next.first < u32::MAX / 2).then_some(next));
        chunks.into_iter().for_each(|chunk| context.release(chunk));
    }

    /// What a peer has not been sent.
    #[inline]
    pub(super) fn unsent(&self, taken: &Taken) -> &[Chunk] {
        let sent = taken.0.get(self.shelf.number as usize).map_or(0, |next| next.saturating_sub(self.shelf.first));
        self.chunks.get(sent as usize..).unwrap_or_default()
    }

    /// The next of those, which then counts as sent, and how many are left after it.
    #[inline(always)]
    pub(super) fn take(&self, taken: &mut Taken, shelves: &Shelves) -> Option<(Chunk, usize)> {
        let (&chunk, left) = self.unsent(taken).split_first()?;
        if taken.0.len() <= self.shelf.number as usize {
            taken.0.resize(shelves.count as usize, 0);
        }
        taken.0[self.shelf.number as usize] = self.shelf.first + (self.chunks.len() - left.len()) as u32;
        Some((chunk, left.len()))
    }
}
