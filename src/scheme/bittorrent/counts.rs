//! A small count for each piece, and the search for the offered piece with the lowest count.
//!
//! The counts say how many neighbours have each piece, or how often a smart seed has served it. Each is one byte and
//! stays below [`NO_PIECE`]. They are laid out to match the words of a bitfield, so that a search compiles to vector
//! instructions.

use multiversion::multiversion;

use super::bitfield::{LANES, NO_PIECE, PieceSet, RarestByByte, TieBreak, WORD_BITS, Word};

/// The counts of the pieces of one word.
///
/// The count for bit b of the word's byte i is at `[b].bytes[i]`, so that each row lines up with the word's bytes.
pub(super) type Counts = [Word; 8];
pub(super) const NO_COUNTS: Counts = [Word::EMPTY; 8];

/// Whether a set of pieces enters the counts or leaves them.
#[derive(Clone, Copy)]
pub(super) enum Adjustment {
    Add,
    Subtract,
}

pub(super) fn count_of(counts: &mut [Counts], piece: u32) -> &mut u8 {
    let piece = piece as usize;
    &mut counts[piece / WORD_BITS][piece % 8].bytes[piece / 8 % LANES]
}

/// Changes the count of each of `pieces` by 1.
pub(super) fn adjust_each(counts: &mut [Counts], pieces: &[Word], adjustment: Adjustment) {
    let step = match adjustment {
        Adjustment::Add => 1,
        // In wrapping arithmetic, adding 255 subtracts 1.
        Adjustment::Subtract => u8::MAX,
    };
    for (word, counts) in pieces.iter().zip(counts) {
        if word.is_empty() {
            continue;
        }
        for (bit, row) in counts.iter_mut().enumerate() {
            *row = row.with(*word, |count, byte| count.wrapping_add((byte >> bit & 1) * step));
        }
    }
}

/// Adds 1 to the count of `piece`, and halves all counts before one would overflow. That suits counts of which only the
/// order matters.
pub(super) fn raise_in_order(counts: &mut [Counts], piece: u32) {
    let count = count_of(counts, piece);
    *count += 1;
    if *count == NO_PIECE - 1 {
        for count in counts.as_flattened_mut().iter_mut().flat_map(|row| &mut row.bytes) {
            *count /= 2;
        }
    }
}

/// One node's count for each piece.
pub(super) struct PieceCounts {
    by_word: Box<[Counts]>,
}

impl PieceCounts {
    pub(super) fn new(pieces: u32) -> Self {
        Self { by_word: vec![NO_COUNTS; (pieces as usize).div_ceil(WORD_BITS)].into() }
    }

    pub(super) fn get(&self, piece: u32) -> u8 {
        let piece = piece as usize;
        self.by_word[piece / WORD_BITS][piece % 8].bytes[piece / 8 % LANES]
    }

    pub(super) fn raise(&mut self, piece: u32) {
        raise_in_order(&mut self.by_word, piece);
    }

    pub(super) fn lower(&mut self, piece: u32) {
        let count = count_of(&mut self.by_word, piece);
        *count = count.saturating_sub(1);
    }

    pub(super) fn adjust_each(&mut self, pieces: &PieceSet, adjustment: Adjustment) {
        adjust_each(&mut self.by_word, pieces.words(), adjustment);
    }

    /// Narrows `pieces` down to those that have the lowest count among them.
    pub(super) fn keep_lowest(&self, pieces: &mut PieceSet) {
        if pieces.len() > 1 {
            keep_lowest(pieces, &self.by_word);
        }
    }
}

/// For each byte of a word, the least count among its `offered` pieces, or [`NO_PIECE`] if it has none.
#[inline(always)]
fn least_by_byte(offered: Word, counts: &Counts) -> Word {
    let mut least = Word::filled_with(NO_PIECE);
    for (bit, row) in counts.iter().enumerate() {
        // `NO_PIECE` has all its bits set, so it hides the count of a piece that is not offered.
        let eligible = row.with(offered, |count, byte| count | if byte & 1 << bit == 0 { NO_PIECE } else { 0 });
        least = least.with(eligible, u8::min);
    }
    least
}

#[inline(always)]
fn least_byte(word: Word) -> u8 {
    word.bytes.into_iter().fold(NO_PIECE, u8::min)
}

/// The pieces whose count is the one that `least` gives for their byte.
#[inline(always)]
fn tied_at(least: Word, counts: &Counts) -> Word {
    let mut tied = Word::EMPTY;
    for (bit, row) in counts.iter().enumerate() {
        let tied_in_row = row.with(least, |count, least| if count == least { 1 << bit } else { 0 });
        tied = tied.with(tied_in_row, |a, b| a | b);
    }
    tied
}

/// Among the pieces that are in both `have` and `wanted`, finds one with the lowest of `counts`.
#[multiversion(targets("x86_64+avx512bw+avx512vl", "x86_64+avx2"))]
pub(super) fn lowest(have: &[Word], wanted: &[Word], counts: &[Counts], ties: TieBreak) -> Option<u32> {
    // The best word is found first. Its rank is packed above its index, so that one minimum keeps both.
    let mut best = u64::MAX;
    for (word, ((have, wanted), counts)) in have.iter().zip(wanted).zip(counts).enumerate() {
        let least = least_byte(least_by_byte(have.and(*wanted), counts));
        best = best.min(u64::from(ties.rank(word, least)) << 32 | word as u64);
    }
    let word = best as u32 as usize;
    let offered = have[word].and(wanted[word]);
    let least = least_by_byte(offered, &counts[word]);
    let tied = tied_at(least, &counts[word]).and(offered);
    ties.candidate(word, have.len(), RarestByByte { least, tied }).piece()
}

#[multiversion(targets("x86_64+avx512bw+avx512vl+popcnt", "x86_64+avx2+popcnt"))]
fn keep_lowest(pieces: &mut PieceSet, counts: &[Counts]) {
    let mut least = Word::filled_with(NO_PIECE);
    for (word, counts) in pieces.words().iter().zip(counts) {
        least = least.with(least_by_byte(*word, counts), u8::min);
    }
    let least = Word::filled_with(least_byte(least));
    pieces.rewrite(|word, at| tied_at(least, &counts[at]).and(word));
}
