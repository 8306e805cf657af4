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
struct Shelf {
    number: u32,
    /// The number of the stock's first chunk.
    first: u32,
}

/// A number for each shelf. Most stocks are small, and with a byte for each the peers' numbers stay in the cache.
#[derive(Clone)]
enum ByShelf {
    Small(Vec<u8>),
    Large(Vec<u32>),
}

impl Default for ByShelf {
    fn default() -> Self {
        Self::Small(Vec::new())
    }
}

impl ByShelf {
    /// 0 until it is set.
    #[inline(always)]
    fn get(&self, shelf: u32) -> u32 {
        match self {
            Self::Small(numbers) => numbers.get(shelf as usize).map_or(0, |&number| number.into()),
            Self::Large(numbers) => numbers.get(shelf as usize).copied().unwrap_or(0),
        }
    }

    /// Says whether there was room.
    #[inline(always)]
    fn try_set(&mut self, shelf: u32, number: u32) -> bool {
        match (self, u8::try_from(number)) {
            (Self::Small(numbers), Ok(small)) => numbers.get_mut(shelf as usize).map(|entry| *entry = small).is_some(),
            (Self::Small(_), Err(_)) => false,
            (Self::Large(numbers), _) => numbers.get_mut(shelf as usize).map(|entry| *entry = number).is_some(),
        }
    }

    /// Makes room for `number` at any of `shelves` shelves.
    fn make_room(&mut self, shelves: u32, number: u32) {
        match self {
            Self::Small(numbers) if number <= u8::MAX.into() => numbers.resize(shelves as usize, 0),
            Self::Small(_) => *self = Self::Large((0..shelves).map(|shelf| self.get(shelf)).collect()),
            Self::Large(numbers) => numbers.resize(shelves as usize, 0),
        }
    }
}

/// What one peer has been sent.
#[derive(Clone, Default)]
pub(super) struct Taken {
    /// The number of the next chunk for it.
    next: ByShelf,
    /// Its place in a row of [`Shelves::drained`]. Until it has been sent anything it is 0, where no bit is ever set.
    column: u32,
}

pub(super) struct Shelves {
    /// Those that have no stock on them.
    free: Vec<Shelf>,
    count: u32,
    /// For each shelf a row with a bit for each peer that has had all its stock. A relay that looks for somebody to
    /// serve then reads one cache line, and not one for each peer.
    drained: Vec<u64>,
    row_words: usize,
    free_columns: Vec<u32>,
}

impl Default for Shelves {
    fn default() -> Self {
        Self { free: Vec::new(), count: 0, drained: Vec::new(), row_words: 1, free_columns: (1..64).rev().collect() }
    }
}

impl Shelves {
    fn row(&mut self, shelf: Shelf) -> &mut [u64] {
        &mut self.drained[shelf.number as usize * self.row_words..][..self.row_words]
    }

    /// The word of `drained` for a shelf and a peer, and their bit in it.
    #[inline(always)]
    fn place(&self, shelf: Shelf, taken: &Taken) -> (usize, u32) {
        (shelf.number as usize * self.row_words + taken.column as usize / 64, taken.column % 64)
    }

    fn take_shelf(&mut self) -> Shelf {
        self.free.pop().unwrap_or_else(|| {
            self.count += 1;
            self.drained.resize(self.count as usize * self.row_words, 0);
            Shelf { number: self.count - 1, first: 0 }
        })
    }

    #[cold]
    fn make_room(&mut self, taken: &mut Taken, number: u32) {
        taken.next.make_room(self.count, number);
        if taken.column > 0 {
            return;
        }
        if self.free_columns.is_empty() {
            let words = self.row_words;
            let widened = |row: &[u64]| [row, &vec![0; words]].concat();
            self.drained = self.drained.chunks_exact(words).flat_map(widened).collect();
            self.free_columns.extend((64 * words as u32..128 * words as u32).rev());
            self.row_words = 2 * words;
        }
        taken.column = self.free_columns.pop().expect("room has been made");
    }

    /// A peer will be sent no more.
    pub(super) fn forget(&mut self, taken: &mut Taken) {
        let column = std::mem::take(taken).column;
        if column > 0 {
            let words = self.drained.iter_mut().skip(column as usize / 64).step_by(self.row_words);
            for word in words {
                *word &= !(1 << (column % 64));
            }
            self.free_columns.push(column);
        }
    }
}

impl Stock {
    pub(super) fn len(&self) -> usize {
        self.chunks.len()
    }

    pub(super) fn push(&mut self, chunk: Chunk, shelves: &mut Shelves) {
        if self.chunks.is_empty() {
            self.shelf = shelves.take_shelf();
        }
        self.chunks.push(chunk);
        shelves.row(self.shelf).fill(0);
    }

    /// Releases every chunk, and the shelf unless its numbers are running out.
    pub(super) fn clear(&mut self, shelves: &mut Shelves, context: &mut Context<'_>) {
        let Self { chunks, shelf } = std::mem::take(self);
        let next = Shelf { first: shelf.first + chunks.len() as u32, ..shelf };
        shelves.free.extend((!chunks.is_empty() && next.first < u32::MAX / 2).then_some(next));
        for chunk in chunks {
            context.release(chunk);
        }
    }

    /// What a peer has not been sent.
    #[inline]
    pub(super) fn unsent(&self, taken: &Taken) -> &[Chunk] {
        let sent = taken.next.get(self.shelf.number).saturating_sub(self.shelf.first);
        self.chunks.get(sent as usize..).unwrap_or_default()
    }

    /// Whether that is anything.
    #[inline(always)]
    pub(super) fn has_unsent(&self, taken: &Taken, shelves: &Shelves) -> bool {
        let (word, bit) = shelves.place(self.shelf, taken);
        let has_unsent = !self.chunks.is_empty() && shelves.drained[word] >> bit & 1 == 0;
        debug_assert_eq!(has_unsent, !self.unsent(taken).is_empty());
        has_unsent
    }

    /// The next of those, which then counts as sent, and how many are left after it.
    #[inline(always)]
    pub(super) fn take(&self, taken: &mut Taken, shelves: &mut Shelves) -> Option<(Chunk, usize)> {
        let (&chunk, left) = self.unsent(taken).split_first()?;
        let next = self.shelf.first + (self.chunks.len() - left.len()) as u32;
        while !taken.next.try_set(self.shelf.number, next) {
            shelves.make_room(taken, next);
        }
        let (word, bit) = shelves.place(self.shelf, taken);
        shelves.drained[word] |= u64::from(left.is_empty()) << bit;
        Some((chunk, left.len()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::util::random::Keyed;

    #[test]
    fn each_peer_is_sent_each_stock_in_order_however_many_there_are_of_either() {
        const RELAYS: u32 = 3;
        const PEERS: u32 = 150;
        let (mut rng, mut shelves) = (Keyed::new(1, 1), Shelves::default());
        let (mut stocks, mut peers) = (vec![Stock::default(); RELAYS as usize], vec![Taken::default(); PEERS as usize]);
        let mut sent = vec![[0; RELAYS as usize]; PEERS as usize];
        for _ in 0..400_000 {
            let (relay, peer) = (rng.below(RELAYS) as usize, rng.below(PEERS) as usize);
            let (stock, count) = (&mut stocks[relay], &mut sent[peer][relay]);
            if rng.below(300) == 0 {
                stock.push(Chunk::piece(stock.len() as u32), &mut shelves);
            } else if rng.below(3000) == 0 {
                shelves.forget(&mut peers[peer]);
                sent[peer].fill(0);
            } else {
                let expected = (*count < stock.len()).then(|| (Chunk::piece(*count as u32), stock.len() - *count - 1));
                assert_eq!(stock.has_unsent(&peers[peer], &shelves), expected.is_some());
                assert_eq!(stock.take(&mut peers[peer], &mut shelves), expected);
                *count += usize::from(expected.is_some());
            }
        }
        assert!(sent.as_flattened().iter().any(|&count| count > u8::MAX.into()));
    }
}
