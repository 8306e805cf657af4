//! Finding the rarest piece by counting the neighbours' bitfields afresh.
//!
//! The 512 counts of a word are added at once, as binary digits that are words themselves, with
//! carry-save adders (Muła, Kurz and Lemire, Faster Population Counts Using AVX2 Instructions, 2018).

use std::hint::select_unpredictable;

use multiversion::multiversion;

use crate::controller::NodeSlot;
use crate::scheme::bittorrent::bitfield::{Bitfields, LANES, TieBreak, Word, overlap};
use crate::util::prefetch::prefetch_at;

/// Beyond a row this long, counting the neighbours' announcements costs less.
pub(super) const MOST_WORDS: usize = 2;

/// For each piece of a word a count below 256, as binary digits from the lowest up.
type Digits = [Word; 8];

/// Adds `a` and `b` to `digit`, and returns the carry: the old digit where they differ, else either of them.
#[inline(always)]
fn add(digit: &mut u8, a: u8, b: u8) -> u8 {
    let carry = (*digit ^ a) & (a ^ b) ^ a;
    *digit ^= a ^ b;
    carry
}

/// Adds word number `word` of eight rows. The loop over the bytes is the outer one, so that a vector of any width
/// needs only one register for each digit.
#[inline(always)]
fn add_eight<const WORDS: usize>(digits: &mut Digits, rows: [&[Word; WORDS]; 8], word: usize) {
    let [ones, twos, fours, higher @ ..] = digits;
    for at in 0..LANES {
        let ones = &mut ones.0[at];
        let twos = &mut twos.0[at];
        let row = |row: usize| rows[row][word].0[at];
        let a = add(ones, row(0), row(1));
        let b = add(ones, row(2), row(3));
        let first = add(twos, a, b);
        let a = add(ones, row(4), row(5));
        let b = add(ones, row(6), row(7));
        let second = add(twos, a, b);
        let mut carry = add(&mut fours.0[at], first, second);
        for digit in &mut *higher {
            carry = add(&mut digit.0[at], carry, 0);
        }
    }
}

/// For each byte the least count among `offered`, 255 if there are none, and the pieces that have it.
#[inline(always)]
fn least_by_byte(offered: Word, digits: &Digits) -> (Word, Word) {
    let mut least = Word::EMPTY;
    let mut tied = offered;
    for at in 0..LANES {
        // From the highest digit down, a byte keeps its pieces with a 0 there, if it has any.
        for digit in digits.iter().rev() {
            let lower = tied.0[at] & !digit.0[at];
            least.0[at] = least.0[at] << 1 | u8::from(lower == 0);
            tied.0[at] = if lower == 0 { tied.0[at] } else { lower };
        }
    }
    (least, tied)
}

#[inline(always)]
fn search<const WORDS: usize>(
    have: &Bitfields,
    from: NodeSlot,
    wanted: &[Word],
    neighbours: &[NodeSlot],
    ties: TieBreak,
) -> Option<u32> {
    let words = &have.words[..];
    let nothing = &const { [Word::EMPTY; WORDS] };
    let have = words.as_chunks::<WORDS>().0;
    let last = WORDS - 1;
    if !overlap(&have[from.index()], wanted) {
        return None;
    }
    for neighbour in neighbours {
        for word in 0..WORDS {
            prefetch_at(words, neighbour.index() * WORDS + word);
        }
    }
    let mut counts = [[Word::EMPTY; 8]; WORDS];
    let (eights, rest) = neighbours.as_chunks::<8>();
    for eight in eights {
        let row = |at: usize| &have[eight[at].index()];
        let rows = [row(0), row(1), row(2), row(3), row(4), row(5), row(6), row(7)];
        for (word, digits) in counts.iter_mut().enumerate() {
            add_eight(digits, rows, word);
        }
    }
    if let Some(end) = rest.len().checked_sub(1) {
        let row = |at: usize| select_unpredictable(at <= end, &have[rest[at.min(end)].index()], nothing);
        let rows = [row(0), row(1), row(2), row(3), row(4), row(5), row(6), nothing];
        for (word, digits) in counts.iter_mut().enumerate() {
            add_eight(digits, rows, word);
        }
    }
    let offered = |word: usize| have[from.index()][word].and(wanted[word]);
    let first = ties.candidate(0, WORDS, least_by_byte(offered(0), &counts[0]));
    first.min(ties.candidate(last, WORDS, least_by_byte(offered(last), &counts[last]))).piece()
}

/// A piece that `from` has and is in `wanted`, with the fewest copies among `neighbours`.
#[multiversion(targets("x86_64+avx512bw+avx512vl", "x86_64+avx2"))]
pub(super) fn rarest(
    have: &Bitfields,
    from: NodeSlot,
    wanted: &[Word],
    neighbours: &[NodeSlot],
    ties: TieBreak,
) -> Option<u32> {
    match wanted.len() {
        1 => search::<1>(have, from, wanted, neighbours, ties),
        _ => search::<MOST_WORDS>(have, from, wanted, neighbours, ties),
    }
}
