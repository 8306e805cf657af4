//! What relays hold for the others in the variant `ordered-chunks`, and how much of it each peer has been sent.
//!
//! A peer is sent a relay's stock in order, so one *cursor* for each relay says what it has had. To keep a peer's
//! cursors few, a stock that is not empty has a *slot*: a small index that passes to another relay afterwards. A slot's
//! chunks are numbered on from one stock to the next, so no cursor needs to be wiped when the slot changes hands.
//!
//! A table of bits, with a row for each slot and a column for each peer, repeats whether a cursor is at the end of its
//! stock. The bits and the cursors always agree, which debug builds check.

use crate::controller::{Chunk, Context};

const WORD_BITS: u32 = u64::BITS;
/// The column of a peer that has not been sent any stock. No bit is ever set in it, so the hottest look-up reads it
/// like any other column, and needs no branch for an `Option`.
const NO_COLUMN: u32 = 0;
/// A slot whose numbers have got this far is not used again, so that they cannot overflow.
const RETIRING_NUMBER: u32 = u32::MAX / 2;

/// The chunks that only one relay has had from the seeds.
#[derive(Clone, Default)]
pub(super) struct Stock {
    chunks: Vec<Chunk>,
    /// Its slot, which means nothing while there are no chunks.
    slot: StockSlot,
}

#[derive(Clone, Copy, Default)]
struct StockSlot {
    index: u32,
    /// The number of the stock's first chunk.
    first: u32,
}

/// A number for each slot. Most stocks are small, and with a byte for each the peers' cursors stay in the cache.
#[derive(Clone)]
enum BySlot {
    Small(Vec<u8>),
    Large(Vec<u32>),
}

impl Default for BySlot {
    fn default() -> Self {
        Self::Small(Vec::new())
    }
}

impl BySlot {
    /// The number for `slot`, which is 0 until it is set.
    #[inline(always)]
    fn get(&self, slot: u32) -> u32 {
        match self {
            Self::Small(numbers) => numbers.get(slot as usize).map_or(0, |&number| number.into()),
            Self::Large(numbers) => numbers.get(slot as usize).copied().unwrap_or(0),
        }
    }

    /// Sets the number for `slot` if the table is long and wide enough, and says whether it was.
    #[inline(always)]
    fn try_set(&mut self, slot: u32, number: u32) -> bool {
        match self {
            Self::Small(numbers) => {
                let Ok(small) = u8::try_from(number) else { return false };
                let Some(entry) = numbers.get_mut(slot as usize) else { return false };
                *entry = small;
            }
            Self::Large(numbers) => {
                let Some(entry) = numbers.get_mut(slot as usize) else { return false };
                *entry = number;
            }
        }
        true
    }

    /// Makes room for `number` at any of `slots` slots.
    fn make_room(&mut self, slots: u32, number: u32) {
        match self {
            Self::Small(numbers) if number <= u8::MAX.into() => numbers.resize(slots as usize, 0),
            Self::Small(_) => *self = Self::Large((0..slots).map(|slot| self.get(slot)).collect()),
            Self::Large(numbers) => numbers.resize(slots as usize, 0),
        }
    }
}

/// How far one peer has got in every relay's stock.
#[derive(Clone)]
pub(super) struct Cursors {
    /// For each slot, the number of the next chunk for this peer.
    next: BySlot,
    /// The peer's column in [`StockSlots::drained`], or [`NO_COLUMN`].
    column: u32,
}

impl Default for Cursors {
    fn default() -> Self {
        Self { next: BySlot::default(), column: NO_COLUMN }
    }
}

/// The slots of all stocks, with the table of which peer has had all of which stock.
pub(super) struct StockSlots {
    /// The slots that hold no stock.
    free: Vec<StockSlot>,
    count: u32,
    /// For each slot, a row with a bit for each peer that has had all its stock. A relay that looks for somebody to
    /// serve then reads one cache line, and not one for each peer.
    drained: Vec<u64>,
    row_words: usize,
    free_columns: Vec<u32>,
}

impl Default for StockSlots {
    fn default() -> Self {
        let free_columns = (NO_COLUMN + 1..WORD_BITS).rev().collect();
        Self { free: Vec::new(), count: 0, drained: Vec::new(), row_words: 1, free_columns }
    }
}

impl StockSlots {
    fn row(&mut self, slot: StockSlot) -> &mut [u64] {
        &mut self.drained[slot.index as usize * self.row_words..][..self.row_words]
    }

    /// The word of `drained` for a slot and a peer, and their bit in it.
    #[inline(always)]
    fn word_and_bit(&self, slot: StockSlot, cursors: &Cursors) -> (usize, u32) {
        (slot.index as usize * self.row_words + (cursors.column / WORD_BITS) as usize, cursors.column % WORD_BITS)
    }

    fn take_slot(&mut self) -> StockSlot {
        if let Some(slot) = self.free.pop() {
            return slot;
        }
        self.count += 1;
        self.drained.resize(self.count as usize * self.row_words, 0);
        StockSlot { index: self.count - 1, first: 0 }
    }

    /// Makes room for `number` in a peer's cursors, and gives the peer a column if it has none.
    #[cold]
    fn make_room(&mut self, cursors: &mut Cursors, number: u32) {
        cursors.next.make_room(self.count, number);
        if cursors.column != NO_COLUMN {
            return;
        }
        if self.free_columns.is_empty() {
            let words = self.row_words;
            let widened = |row: &[u64]| [row, &vec![0; words]].concat();
            self.drained = self.drained.chunks_exact(words).flat_map(widened).collect();
            let columns = WORD_BITS * words as u32;
            self.free_columns.extend((columns..2 * columns).rev());
            self.row_words = 2 * words;
        }
        cursors.column = self.free_columns.pop().expect("room has been made");
    }

    /// Frees the cursors and the column of a peer that will be sent no more.
    pub(super) fn forget(&mut self, cursors: &mut Cursors) {
        let column = cursors.column;
        *cursors = Cursors::default();
        if column != NO_COLUMN {
            let words = self.drained.iter_mut().skip((column / WORD_BITS) as usize).step_by(self.row_words);
            for word in words {
                *word &= !(1 << (column % WORD_BITS));
            }
            self.free_columns.push(column);
        }
    }
}

impl Stock {
    pub(super) fn len(&self) -> usize {
        self.chunks.len()
    }

    /// Adds a chunk, which is new to every peer.
    pub(super) fn push(&mut self, chunk: Chunk, slots: &mut StockSlots) {
        if self.chunks.is_empty() {
            self.slot = slots.take_slot();
        }
        self.chunks.push(chunk);
        slots.row(self.slot).fill(0);
    }

    /// Releases every chunk, and frees the slot unless its numbers are running out.
    pub(super) fn clear(&mut self, slots: &mut StockSlots, context: &mut Context<'_>) {
        let Self { chunks, slot } = std::mem::take(self);
        let first = slot.first + chunks.len() as u32;
        if !chunks.is_empty() && first < RETIRING_NUMBER {
            slots.free.push(StockSlot { first, ..slot });
        }
        for chunk in chunks {
            context.release(chunk);
        }
    }

    /// The chunks that the peer with these `cursors` has not been sent.
    #[inline]
    pub(super) fn unsent(&self, cursors: &Cursors) -> &[Chunk] {
        let sent = cursors.next.get(self.slot.index).saturating_sub(self.slot.first);
        self.chunks.get(sent as usize..).unwrap_or_default()
    }

    /// Whether the peer has any chunk left to be sent, as the table of bits says.
    #[inline(always)]
    pub(super) fn has_unsent(&self, cursors: &Cursors, slots: &StockSlots) -> bool {
        let (word, bit) = slots.word_and_bit(self.slot, cursors);
        let has_unsent = !self.chunks.is_empty() && slots.drained[word] >> bit & 1 == 0;
        debug_assert_eq!(has_unsent, !self.unsent(cursors).is_empty());
        has_unsent
    }

    /// The peer's next chunk, which then counts as sent, and how many are left for the peer after it.
    #[inline(always)]
    pub(super) fn take(&self, cursors: &mut Cursors, slots: &mut StockSlots) -> Option<(Chunk, usize)> {
        let (&chunk, left) = self.unsent(cursors).split_first()?;
        let next = self.slot.first + (self.chunks.len() - left.len()) as u32;
        loop {
            let has_fitted = cursors.next.try_set(self.slot.index, next);
            if has_fitted {
                break;
            }
            slots.make_room(cursors, next);
        }
        let (word, bit) = slots.word_and_bit(self.slot, cursors);
        slots.drained[word] |= u64::from(left.is_empty()) << bit;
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
        let mut rng = Keyed::new(1, 1);
        let mut slots = StockSlots::default();
        let mut stocks = vec![Stock::default(); RELAYS as usize];
        let mut peers = vec![Cursors::default(); PEERS as usize];
        let mut sent = vec![[0; RELAYS as usize]; PEERS as usize];
        for _ in 0..400_000 {
            let relay = rng.below(RELAYS) as usize;
            let peer = rng.below(PEERS) as usize;
            let stock = &mut stocks[relay];
            let count = &mut sent[peer][relay];
            if rng.below(300) == 0 {
                stock.push(Chunk::piece(stock.len() as u32), &mut slots);
            } else if rng.below(3000) == 0 {
                slots.forget(&mut peers[peer]);
                sent[peer].fill(0);
            } else {
                let expected = (*count < stock.len()).then(|| (Chunk::piece(*count as u32), stock.len() - *count - 1));
                assert_eq!(stock.has_unsent(&peers[peer], &slots), expected.is_some());
                assert_eq!(stock.take(&mut peers[peer], &mut slots), expected);
                *count += usize::from(expected.is_some());
            }
        }
        assert!(sent.as_flattened().iter().any(|&count| count > u8::MAX.into()));
    }
}
