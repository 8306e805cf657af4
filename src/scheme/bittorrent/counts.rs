//! A count for each piece, and finding the offered piece with the lowest.

use multiversion::multiversion;

use super::bitfield::{LANES, PieceSet, TieBreak, WORD_BITS, Word};

/// Counts for the pieces of one word. They stay below 255.
///
/// The count of bit b of the word's byte i is at `[b].0[i]`, so that a row lines up with the word's
/// bytes and the search compiles to vector instructions.
pub(super) type Counts = [Word; 8];
pub(super) const NO_COUNTS: Counts = [Word::EMPTY; 8];

pub(super) fn count_of(counts: &mut [Counts], piece: u32) -> &mut u8 {
    let piece = piece as usize;
    &mut counts[piece / WORD_BITS][piece % 8].0[piece / 8 % LANES]
}

/// Adds 1 to the count of each of `pieces`, or takes it away.
pub(super) fn add_each(counts: &mut [Counts], pieces: &[Word], adds: bool) {
    let step = if adds { 1 } else { u8::MAX };
    for (word, counts) in pieces.iter().zip(counts).filter(|entry| !entry.0.is_empty()) {
        for (bit, row) in counts.iter_mut().enumerate() {
            *row = row.with(*word, |count, byte| count.wrapping_add((byte >> bit & 1) * step));
        }
    }
}

/// Adds 1 to a count of which only the order matters, and halves them all before one would overflow.
pub(super) fn raise_in_order(counts: &mut [Counts], piece: u32) {
    let count = count_of(counts, piece);
    *count += 1;
    if *count == u8::MAX - 1 {
        for count in counts.as_flattened_mut().iter_mut().flat_map(|row| &mut row.0) {
            *count /= 2;
        }
    }
}

/// One node's count for each piece.
pub(super) struct PieceCounts(Box<[Counts]>);

impl PieceCounts {
    pub(super) fn new(pieces: u32) -> Self {
        Self(vec![NO_COUNTS; (pieces as usize).div_ceil(WORD_BITS)].into())
    }

    pub(super) fn get(&self, piece: u32) -> u8 {
        let piece = piece as usize;
        self.0[piece / WORD_BITS][piece % 8].0[piece / 8 % LANES]
    }

    pub(super) fn raise(&mut self, piece: u32) {
        raise_in_order(&mut self.0, piece);
    }

    pub(super) fn lower(&mut self, piece: u32) {
        *count_of(&mut self.0, piece) = self.get(piece).saturating_sub(1);
    }

    pub(super) fn add_each(&mut self, pieces: &PieceSet, adds: bool) {
        add_each(&mut self.0, pieces.words(), adds);
    }

    /// Leaves those of `pieces` that have the lowest count among them.
    pub(super) fn keep_lowest(&self, pieces: &mut PieceSet) {
        if pieces.len() > 1 {
            keep_lowest(pieces, &self.0);
        }
    }
}

/// For each byte, the least count among `offered`; 255 if there are none.
#[inline(always)]
fn least_by_byte(offered: Word, counts: &Counts) -> Word {
    let mut least = Word([u8::MAX; LANES]);
    for (bit, row) in counts.iter().enumerate() {
        let eligible = row.with(offered, |count, byte| count | if byte & 1 << bit == 0 { u8::MAX } else { 0 });
        least = least.with(eligible, u8::min);
    }
    least
}

/// A piece in both `have` and `wanted` with the lowest of `counts`.
#[multiversion(targets("x86_64+avx512bw+avx512vl", "x86_64+avx2"))]
pub(super) fn lowest(have: &[Word], wanted: &[Word], counts: &[Counts], ties: TieBreak) -> Option<u32> {
    let words = have.len();
    let mut best = u64::MAX;
    for (word, ((have, wanted), counts)) in have.iter().zip(wanted).zip(counts).enumerate() {
        let least = least_by_byte(have.and(*wanted), counts).0.into_iter().fold(u8::MAX, u8::min);
        best = best.min(u64::from(ties.rank(word, least)) << 32 | word as u64);
    }
    let word = best as u32 as usize;
    let offered = have[word].and(wanted[word]);
    let least = least_by_byte(offered, &counts[word]);
    ties.candidate(word, words, (least, tied_at(least, &counts[word]).and(offered))).piece()
}

/// The pieces whose count is the one that `least` gives for their byte.
#[inline(always)]
fn tied_at(least: Word, counts: &Counts) -> Word {
    let mut tied = Word::EMPTY;
    for (bit, row) in counts.iter().enumerate() {
        tied = tied.with(row.with(least, |count, least| if count == least { 1 << bit } else { 0 }), |a, b| a | b);
    }
    tied
}

#[multiversion(targets("x86_64+avx512bw+avx512vl+popcnt", "x86_64+avx2+popcnt"))]
fn keep_lowest(pieces: &mut PieceSet, counts: &[Counts]) {
    let mut least = Word([u8::MAX; LANES]);
    for (word, counts) in pieces.words().iter().zip(counts) {
        least = least.with(least_by_byte(*word, counts), u8::min);
    }
    let least = Word([least.0.into_iter().fold(u8::MAX, u8::min); LANES]);
    pieces.rewrite(|word, at| tied_at(least, &counts[at]).and(word));
}
