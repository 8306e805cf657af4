//! Sets of pieces, a vector at a time.

use std::ops::Range;

use rand::RngExt;

use crate::controller::NodeSlot;
use crate::util::random::Stream;

pub(super) const LANES: usize = 64;
pub(super) const WORD_BITS: usize = 8 * LANES;

/// One cache line of a bitfield.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(align(64))]
pub(super) struct Word(pub [u8; LANES]);

impl Word {
    pub(super) const EMPTY: Self = Self([0; LANES]);

    #[inline(always)]
    pub(super) fn with(mut self, other: Self, combine: impl Fn(u8, u8) -> u8) -> Self {
        for at in 0..LANES {
            self.0[at] = combine(self.0[at], other.0[at]);
        }
        self
    }

    #[inline(always)]
    pub(super) fn and(self, other: Self) -> Self {
        self.with(other, |a, b| a & b)
    }

    #[inline(always)]
    fn in_sixty_fours(&self) -> impl Iterator<Item = u64> {
        self.0.as_chunks::<8>().0.iter().map(|&bytes| u64::from_le_bytes(bytes))
    }

    #[inline(always)]
    fn len(self) -> u32 {
        self.in_sixty_fours().map(u64::count_ones).sum()
    }

    #[inline(always)]
    pub(super) fn is_empty(self) -> bool {
        self.0.iter().fold(0, |any, byte| any | byte) == 0
    }
}

/// One set of pieces.
#[derive(Clone, Debug)]
pub(super) struct PieceSet {
    words: Box<[Word]>,
    len: u32,
}

/// A piece's word, its byte there, and its bit.
#[inline]
fn place_of(piece: u32) -> (usize, usize, u8) {
    (piece as usize / WORD_BITS, piece as usize / 8 % LANES, 1 << (piece % 8))
}

impl PieceSet {
    /// `members` of a file of `pieces` pieces.
    pub(super) fn of(pieces: u32, members: impl Iterator<Item = u32>) -> Self {
        let mut set = Self { words: vec![Word::EMPTY; (pieces as usize).div_ceil(WORD_BITS)].into(), len: 0 };
        for piece in members {
            set.insert(piece);
        }
        set
    }

    pub(super) fn len(&self) -> u32 {
        self.len
    }

    pub(super) fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub(super) fn words(&self) -> &[Word] {
        &self.words
    }

    #[inline]
    pub(super) fn contains(&self, piece: u32) -> bool {
        let (word, byte, bit) = place_of(piece);
        self.words[word].0[byte] & bit != 0
    }

    /// Says whether that was a change.
    #[inline]
    pub(super) fn insert(&mut self, piece: u32) -> bool {
        let (word, byte, bit) = place_of(piece);
        let is_new = !self.contains(piece);
        self.words[word].0[byte] |= bit;
        self.len += u32::from(is_new);
        is_new
    }

    /// Says whether that was a change.
    pub(super) fn remove(&mut self, piece: u32) -> bool {
        let (word, byte, bit) = place_of(piece);
        let was_there = self.contains(piece);
        self.words[word].0[byte] &= !bit;
        self.len -= u32::from(was_there);
        was_there
    }

    /// How many pieces are in both sets.
    pub(super) fn overlap(&self, other: &Self) -> u32 {
        self.words.iter().zip(&other.words).map(|(own, other)| own.and(*other).len()).sum()
    }

    /// Replaces each word by what `change` makes of it and its number.
    #[inline(always)]
    pub(super) fn rewrite(&mut self, change: impl Fn(Word, usize) -> Word) {
        self.len = 0;
        for (at, word) in self.words.iter_mut().enumerate() {
            *word = change(*word, at);
            self.len += word.len();
        }
    }

    pub(super) fn become_overlap(&mut self, a: &Self, b: &Self) {
        self.rewrite(|_, at| a.words[at].and(b.words[at]));
    }

    pub(super) fn subtract(&mut self, other: &Self) {
        self.rewrite(|word, at| word.with(other.words[at], |own, other| own & !other));
    }

    /// Any member, each as likely as the others.
    pub(super) fn draw(&self, rng: &mut Stream) -> Option<u32> {
        let mut to_skip = (self.len > 0).then(|| rng.random_range(0..self.len))?;
        for (at, mut bits) in (0..).zip(self.words.iter().flat_map(Word::in_sixty_fours)) {
            if to_skip < bits.count_ones() {
                for _ in 0..to_skip {
                    bits &= bits - 1;
                }
                return Some(64 * at + bits.trailing_zeros());
            }
            to_skip -= bits.count_ones();
        }
        unreachable!("`len` counts the members")
    }
}

/// A bitfield for each seat.
#[derive(Clone)]
pub(super) struct Bitfields {
    pub words_per_row: usize,
    pub words: Vec<Word>,
}

impl Bitfields {
    pub(super) fn new(nodes: usize, pieces: u32) -> Self {
        let words_per_row = (pieces as usize).div_ceil(WORD_BITS);
        Self { words_per_row, words: vec![Word::EMPTY; nodes * words_per_row] }
    }

    /// Empties the row of `seat`, which is added if it is the next.
    pub(super) fn reset(&mut self, seat: NodeSlot) {
        let end = (seat.index() + 1) * self.words_per_row;
        self.words.resize(self.words.len().max(end), Word::EMPTY);
        self.words[end - self.words_per_row..end].fill(Word::EMPTY);
    }

    #[inline(always)]
    pub(super) fn row(&self, node: NodeSlot) -> &[Word] {
        &self.words[node.index() * self.words_per_row..][..self.words_per_row]
    }

    pub(super) fn contains(&self, node: NodeSlot, piece: u32) -> bool {
        let (word, byte, bit) = place_of(piece);
        self.row(node)[word].0[byte] & bit != 0
    }

    pub(super) fn count(&self, node: NodeSlot) -> u32 {
        self.row(node).iter().map(|word| word.len()).sum()
    }

    pub(super) fn insert_range(&mut self, node: NodeSlot, mut pieces: Range<u32>) {
        let row = &mut self.words[node.index() * self.words_per_row..];
        while !pieces.is_empty() {
            let (word, byte, _) = place_of(pieces.start);
            let count = (8 - pieces.start % 8).min(pieces.end - pieces.start);
            row[word].0[byte] |= (u8::MAX >> (8 - count)) << (pieces.start % 8);
            pieces.start += count;
        }
    }

    pub(super) fn subtract(&mut self, node: NodeSlot, others: &[Word]) {
        let row = &mut self.words[node.index() * self.words_per_row..];
        for (word, other) in row.iter_mut().zip(others) {
            *word = word.with(*other, |own, other| own & !other);
        }
    }

    /// Puts `piece` in `node`'s set or takes it out, and says whether that was a change.
    #[inline]
    pub(super) fn set(&mut self, node: NodeSlot, piece: u32, present: bool) -> bool {
        let word = &mut self.words[node.index() * self.words_per_row + piece as usize / WORD_BITS];
        let byte = &mut word.0[piece as usize / 8 % LANES];
        let bit = 1 << (piece % 8);
        let changed = (*byte & bit != 0) != present;
        *byte = if present { *byte | bit } else { *byte & !bit };
        changed
    }
}

/// Whether any piece is in both `have` and `wanted`.
#[inline]
pub(super) fn overlap(have: &[Word], wanted: &[Word]) -> bool {
    have.iter().zip(wanted).any(|(have, wanted)| !have.and(*wanted).is_empty())
}

/// Chooses among equally rare pieces: the first word, byte and bit, each going round from those of a random piece.
#[derive(Clone, Copy)]
pub(super) struct TieBreak {
    start: u32,
    /// How many bytes of the last word hold pieces. Starting beyond them would favour its first.
    last_bytes: u8,
}

/// From the highest bits down: a piece's count, its word's turn among equals, and its number.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Candidate(u64);

impl Candidate {
    pub(super) fn piece(self) -> Option<u32> {
        (self.0 >> 56 < u8::MAX.into()).then_some(self.0 as u32)
    }
}

impl TieBreak {
    /// From the piece `start` of a file of `pieces`.
    pub(super) fn new(start: u32, pieces: u32) -> Self {
        Self { start, last_bytes: ((pieces - 1) as usize % WORD_BITS / 8 + 1) as u8 }
    }

    /// Orders the words of a row by their `least` count, and then going round.
    #[inline(always)]
    pub(super) fn rank(self, word: usize, least: u8) -> u32 {
        u32::from(least) << 24 | (word as u32).wrapping_sub(self.start / WORD_BITS as u32) & 0xff_ffff
    }

    /// The best piece of a word. Each byte comes with its `least` count, 255 for none, and the pieces `tied` at it.
    #[inline(always)]
    pub(super) fn candidate(self, word: usize, words: usize, (least, tied): (Word, Word)) -> Candidate {
        let (_, byte, bit) = place_of(self.start);
        let first_byte = if word + 1 == words { byte as u8 % self.last_bytes } else { byte as u8 };
        let first_bit = bit.trailing_zeros();
        let mut best = u16::MAX;
        for (at, &count) in least.0.iter().enumerate() {
            best = best.min(u16::from_be_bytes([count, (at as u8).wrapping_sub(first_byte) % LANES as u8]));
        }
        let [count, distance] = best.to_be_bytes();
        let byte = usize::from(distance.wrapping_add(first_byte)) % LANES;
        let bit = (tied.0[byte].rotate_right(first_bit).trailing_zeros() + first_bit) % 8;
        Candidate(u64::from(self.rank(word, count)) << 32 | (word * WORD_BITS + byte * 8) as u64 | u64::from(bit))
    }
}
