//! Sets of pieces, stored as one bit for each piece.
//!
//! The bits are grouped into *words* of 512, which is one cache line. Operations on a word are plain loops over its 64
//! bytes, which the compiler turns into vector instructions. The bits beyond the file's last piece are always zero.
//!
//! A client keeps each of its sets as a [`PieceSet`]. The controller of whole pieces keeps the sets of all nodes in
//! [`Bitfields`], and chooses among equally rare pieces with a [`TieBreak`].

use std::ops::Range;

use rand::RngExt;

use crate::controller::NodeSlot;
use crate::util::random::Stream;

/// The bytes in a [`Word`]. Each is one lane of a vector instruction.
pub(super) const LANES: usize = 64;
/// The pieces in a [`Word`].
pub(super) const WORD_BITS: usize = 8 * LANES;

/// The count that stands for "no piece here" in a search for the lowest count. It is above every real count, so the
/// search can take a plain minimum over a vector, where an `Option` would need a branch.
pub(super) const NO_PIECE: u8 = u8::MAX;

/// One cache line of a bitfield. Bit b of byte i stands for the word's piece number 8 i + b.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(align(64))]
pub(super) struct Word {
    pub bytes: [u8; LANES],
}

impl Word {
    pub(super) const EMPTY: Self = Self::filled_with(0);

    #[inline(always)]
    pub(super) const fn filled_with(byte: u8) -> Self {
        Self { bytes: [byte; LANES] }
    }

    /// Combines each byte with the byte of `other` in the same lane.
    #[inline(always)]
    pub(super) fn with(mut self, other: Self, combine: impl Fn(u8, u8) -> u8) -> Self {
        for lane in 0..LANES {
            self.bytes[lane] = combine(self.bytes[lane], other.bytes[lane]);
        }
        self
    }

    #[inline(always)]
    pub(super) fn and(self, other: Self) -> Self {
        self.with(other, |a, b| a & b)
    }

    #[inline(always)]
    fn as_u64s(&self) -> impl Iterator<Item = u64> {
        let (groups, _) = self.bytes.as_chunks::<8>();
        groups.iter().map(|&bytes| u64::from_le_bytes(bytes))
    }

    /// The number of bits that are set.
    #[inline(always)]
    fn len(self) -> u32 {
        self.as_u64s().map(u64::count_ones).sum()
    }

    #[inline(always)]
    pub(super) fn is_empty(self) -> bool {
        self.bytes.iter().fold(0, |any, byte| any | byte) == 0
    }
}

/// Where a piece's bit lies in a bitfield.
struct BitPosition {
    word: usize,
    byte: usize,
    /// A byte in which only the piece's bit is set.
    mask: u8,
}

#[inline]
fn position_of(piece: u32) -> BitPosition {
    BitPosition { word: piece as usize / WORD_BITS, byte: piece as usize / 8 % LANES, mask: 1 << (piece % 8) }
}

/// One set of pieces, which knows its size.
#[derive(Clone, Debug)]
pub(super) struct PieceSet {
    words: Box<[Word]>,
    len: u32,
}

impl PieceSet {
    /// The set that holds `members`, out of a file of `pieces` pieces.
    pub(super) fn of(pieces: u32, members: impl Iterator<Item = u32>) -> Self {
        let mut set = Self { words: vec![Word::EMPTY; (pieces as usize).div_ceil(WORD_BITS)].into(), len: 0 };
        for piece in members {
            set.insert(piece);
        }
        set
    }

    /// The empty set, out of a file of `pieces` pieces.
    pub(super) fn empty(pieces: u32) -> Self {
        Self::of(pieces, std::iter::empty())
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
        let BitPosition { word, byte, mask } = position_of(piece);
        self.words[word].bytes[byte] & mask != 0
    }

    /// Adds `piece`, and says whether it was new.
    #[inline]
    pub(super) fn insert(&mut self, piece: u32) -> bool {
        let BitPosition { word, byte, mask } = position_of(piece);
        let is_new = !self.contains(piece);
        self.words[word].bytes[byte] |= mask;
        self.len += u32::from(is_new);
        is_new
    }

    pub(super) fn remove(&mut self, piece: u32) {
        let BitPosition { word, byte, mask } = position_of(piece);
        let was_there = self.contains(piece);
        self.words[word].bytes[byte] &= !mask;
        self.len -= u32::from(was_there);
    }

    /// The number of pieces that are in both sets.
    pub(super) fn overlap(&self, other: &Self) -> u32 {
        self.words.iter().zip(&other.words).map(|(own, other)| own.and(*other).len()).sum()
    }

    /// Replaces each word by what `change` makes of the word and its index.
    #[inline(always)]
    pub(super) fn rewrite(&mut self, change: impl Fn(Word, usize) -> Word) {
        self.len = 0;
        for (at, word) in self.words.iter_mut().enumerate() {
            *word = change(*word, at);
            self.len += word.len();
        }
    }

    /// Makes this set the intersection of `a` and `b`, without allocating.
    pub(super) fn become_overlap(&mut self, a: &Self, b: &Self) {
        self.rewrite(|_, at| a.words[at].and(b.words[at]));
    }

    pub(super) fn subtract(&mut self, other: &Self) {
        self.rewrite(|word, at| word.with(other.words[at], |own, other| own & !other));
    }

    /// Draws a member at random, each being as likely as the others.
    pub(super) fn draw(&self, rng: &mut Stream) -> Option<u32> {
        if self.is_empty() {
            return None;
        }
        let mut to_skip = rng.random_range(0..self.len);
        for (at, mut bits) in (0..).zip(self.words.iter().flat_map(Word::as_u64s)) {
            if to_skip < bits.count_ones() {
                for _ in 0..to_skip {
                    // This clears the lowest bit that is set.
                    bits &= bits - 1;
                }
                return Some(u64::BITS * at + bits.trailing_zeros());
            }
            to_skip -= bits.count_ones();
        }
        unreachable!("`len` counts the members")
    }
}

/// A table of bitfields in one allocation, with a row for each node's slot.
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

    /// Empties the row of `node`. The table grows if it does not have that row yet.
    pub(super) fn reset(&mut self, node: NodeSlot) {
        let end = (node.index() + 1) * self.words_per_row;
        self.words.resize(self.words.len().max(end), Word::EMPTY);
        self.words[end - self.words_per_row..end].fill(Word::EMPTY);
    }

    #[inline(always)]
    pub(super) fn row(&self, node: NodeSlot) -> &[Word] {
        &self.words[node.index() * self.words_per_row..][..self.words_per_row]
    }

    pub(super) fn contains(&self, node: NodeSlot, piece: u32) -> bool {
        let BitPosition { word, byte, mask } = position_of(piece);
        self.row(node)[word].bytes[byte] & mask != 0
    }

    /// The number of pieces in the row of `node`.
    pub(super) fn count(&self, node: NodeSlot) -> u32 {
        self.row(node).iter().map(|word| word.len()).sum()
    }

    /// Adds `pieces` to the row of `node`, up to a byte of them at a time.
    pub(super) fn insert_range(&mut self, node: NodeSlot, mut pieces: Range<u32>) {
        let row = &mut self.words[node.index() * self.words_per_row..];
        while !pieces.is_empty() {
            let BitPosition { word, byte, .. } = position_of(pieces.start);
            let first_bit = pieces.start % 8;
            let bits = (8 - first_bit).min(pieces.end - pieces.start);
            row[word].bytes[byte] |= (u8::MAX >> (8 - bits)) << first_bit;
            pieces.start += bits;
        }
    }

    /// Takes the pieces in `others` out of the row of `node`.
    pub(super) fn subtract(&mut self, node: NodeSlot, others: &[Word]) {
        let row = &mut self.words[node.index() * self.words_per_row..];
        for (word, other) in row.iter_mut().zip(others) {
            *word = word.with(*other, |own, other| own & !other);
        }
    }

    /// Puts `piece` in the row of `node` or takes it out, and says whether that was a change.
    #[inline]
    pub(super) fn set(&mut self, node: NodeSlot, piece: u32, present: bool) -> bool {
        let BitPosition { word, byte, mask } = position_of(piece);
        let byte = &mut self.words[node.index() * self.words_per_row + word].bytes[byte];
        let was_present = *byte & mask != 0;
        *byte = if present { *byte | mask } else { *byte & !mask };
        was_present != present
    }
}

/// Whether any piece is in both `have` and `wanted`.
#[inline]
pub(super) fn overlap(have: &[Word], wanted: &[Word]) -> bool {
    have.iter().zip(wanted).any(|(have, wanted)| !have.and(*wanted).is_empty())
}

/// The rarest pieces within each byte of a word.
#[derive(Clone, Copy)]
pub(super) struct RarestByByte {
    /// For each byte, the lowest count among its offered pieces, or [`NO_PIECE`] if it has none.
    pub least: Word,
    /// The offered pieces that have their byte's lowest count.
    pub tied: Word,
}

/// The best piece of one word, packed into an integer so that the best of several words is simply the least.
///
/// The upper 32 bits are the word's [`TieBreak::rank`], whose top byte is the piece's count. The lower 32 bits are the
/// piece.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Candidate {
    packed: u64,
}

impl Candidate {
    /// The piece, unless its word had none to offer.
    pub(super) fn piece(self) -> Option<u32> {
        let count = self.packed >> 56;
        (count < NO_PIECE.into()).then_some(self.packed as u32)
    }
}

/// A way to choose among equally rare pieces that needs only one random number.
///
/// That number is a piece to start from. Among the tied pieces, the search takes the first word at or after that
/// piece's word, wrapping round at the end. It picks the byte in the word and the bit in the byte in the same way.
#[derive(Clone, Copy)]
pub(super) struct TieBreak {
    start: u32,
    /// The number of bytes of the last word that hold pieces. Starting beyond them would favour the word's first byte.
    bytes_in_last_word: u8,
}

impl TieBreak {
    /// Starts from the piece `start` of a file of `pieces` pieces.
    pub(super) fn new(start: u32, pieces: u32) -> Self {
        Self { start, bytes_in_last_word: (position_of(pieces - 1).byte + 1) as u8 }
    }

    /// A key that orders the words of a row: first by their `least` count, and then by their distance from the start.
    #[inline(always)]
    pub(super) fn rank(self, word: usize, least: u8) -> u32 {
        let distance = (word as u32).wrapping_sub(self.start / WORD_BITS as u32) & 0xff_ffff;
        u32::from(least) << 24 | distance
    }

    /// The best piece of the word with index `word`, in a row of `words` words.
    #[inline(always)]
    pub(super) fn candidate(self, word: usize, words: usize, rarest: RarestByByte) -> Candidate {
        let start = position_of(self.start);
        let is_last_word = word + 1 == words;
        let first_byte = if is_last_word { start.byte as u8 % self.bytes_in_last_word } else { start.byte as u8 };
        let first_bit = start.mask.trailing_zeros();
        // A byte's count and its distance from the start are packed together, so that one minimum compares both.
        let mut best = u16::MAX;
        for (byte, &count) in rarest.least.bytes.iter().enumerate() {
            let distance = (byte as u8).wrapping_sub(first_byte) % LANES as u8;
            best = best.min(u16::from_be_bytes([count, distance]));
        }
        let [count, distance] = best.to_be_bytes();
        let byte = usize::from(distance.wrapping_add(first_byte)) % LANES;
        let bit = (rarest.tied.bytes[byte].rotate_right(first_bit).trailing_zeros() + first_bit) % 8;
        let piece = (word * WORD_BITS + byte * 8) as u64 | u64::from(bit);
        Candidate { packed: u64::from(self.rank(word, count)) << 32 | piece }
    }
}
