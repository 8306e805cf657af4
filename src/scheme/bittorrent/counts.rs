//! A count for each piece, and finding the offered piece with the lowest.

use multiversion::multiversion;

use super::bitfield::{LANES, TieBreak, WORD_BITS, Word};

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
    let (words, mut best) = (have.len(), u64::MAX);
    for (word, ((have, wanted), counts)) in have.iter().zip(wanted).zip(counts).enumerate() {
        let least = least_by_byte(have.and(*wanted), counts).0.into_iter().fold(u8::MAX, u8::min);
        best = best.min(u64::from(ties.rank(word, words, least)) << 32 | word as u64);
    }
    let word = best as u32 as usize;
    let offered = have[word].and(wanted[word]);
    let (least, mut tied) = (least_by_byte(offered, &counts[word]), Word::EMPTY);
    for (bit, row) in counts[word].iter().enumerate() {
        tied = tied.with(row.with(least, |count, least| if count == least { 1 << bit } else { 0 }), |a, b| a | b);
    }
    ties.candidate(word, words, (least, tied.and(offered))).piece()
}
