//! Finding the rarest piece by counting the neighbours' bitfields afresh.
//!
//! The 512 counts of a word are added at once, as binary digits that are words themselves, with
//! carry-save adders (Muła, Kurz and Lemire, Faster Population Counts Using AVX2 Instructions, 2018).

use std::hint::select_unpredictable;

use multiversion::multiversion;

use crate::controller::Seat;
use crate::scheme::bittorrent::bitfield::{Bitfields, TieBreak, Word};

/// The longest row whose counts fit in the processor's registers. Beyond it, counting the neighbours'
/// announcements costs less.
pub(super) const MOST_WORDS: usize = 2;

/// For each piece of a word a count below 256, as binary digits from the lowest up.
type Digits = [Word; 8];

/// Adds `a` and `b` to `digit`, and returns the carry: the old digit where they differ, else either of them.
#[inline(always)]
fn add(digit: &mut Word, a: Word, b: Word) -> Word {
    let odd = a.with(b, |a, b| a ^ b);
    let carry = digit.with(a, |digit, a| digit ^ a).and(odd).with(a, |change, a| change ^ a);
    *digit = digit.with(odd, |digit, odd| digit ^ odd);
    carry
}

/// Adds word number `word` of eight rows.
#[inline(always)]
fn add_eight<const WORDS: usize>(mut digits: Digits, rows: [&[Word; WORDS]; 8], word: usize) -> Digits {
    let [ones, twos, fours, higher @ ..] = &mut digits;
    let (a, b) = (add(ones, rows[0][word], rows[1][word]), add(ones, rows[2][word], rows[3][word]));
    let first = add(twos, a, b);
    let (a, b) = (add(ones, rows[4][word], rows[5][word]), add(ones, rows[6][word], rows[7][word]));
    let second = add(twos, a, b);
    let mut carry = add(fours, first, second);
    for digit in higher {
        carry = add(digit, carry, Word::EMPTY);
    }
    digits
}

/// For each byte the least count among `offered`, 255 if there are none, and the pieces that have it.
#[inline(always)]
fn least_by_byte(offered: Word, digits: Digits) -> (Word, Word) {
    let (mut least, mut tied) = (Word::EMPTY, offered);
    // From the highest digit down, each byte keeps its pieces with a 0 there, if it has any.
    for digit in digits.into_iter().rev() {
        let lower = tied.with(digit, |tied, digit| tied & !digit);
        least = least.with(lower, |least, lower| least << 1 | u8::from(lower == 0));
        tied = tied.with(lower, |tied, lower| if lower == 0 { tied } else { lower });
    }
    (least, tied)
}

/// The first and the last word have variables of their own, which stay in registers where an array would not.
#[inline(always)]
fn search<const WORDS: usize>(
    have: &Bitfields,
    from: Seat,
    wanted: &[Word],
    neighbours: &[Seat],
    ties: TieBreak,
) -> Option<u32> {
    let (have, nothing) = (have.words.as_chunks::<WORDS>().0, &const { [Word::EMPTY; WORDS] });
    let (mut first, mut last) = ([Word::EMPTY; 8], [Word::EMPTY; 8]);
    let (eights, rest) = neighbours.as_chunks::<8>();
    for eight in eights {
        let row = |at: usize| &have[eight[at].index()];
        let rows = [row(0), row(1), row(2), row(3), row(4), row(5), row(6), row(7)];
        (first, last) = (add_eight(first, rows, 0), add_eight(last, rows, WORDS - 1));
    }
    if let Some(end) = rest.len().checked_sub(1) {
        let row = |at: usize| select_unpredictable(at <= end, &have[rest[at.min(end)].index()], nothing);
        let rows = [row(0), row(1), row(2), row(3), row(4), row(5), row(6), nothing];
        (first, last) = (add_eight(first, rows, 0), add_eight(last, rows, WORDS - 1));
    }
    let held = &have[from.index()];
    let first = ties.candidate(0, WORDS, least_by_byte(held[0].and(wanted[0]), first));
    let last = ties.candidate(WORDS - 1, WORDS, least_by_byte(held[WORDS - 1].and(wanted[WORDS - 1]), last));
    first.min(last).piece()
}

/// A piece that `from` has and is in `wanted`, with the fewest copies among `neighbours`.
#[multiversion(targets("x86_64+avx512bw+avx512vl", "x86_64+avx2"))]
pub(super) fn rarest(
    have: &Bitfields,
    from: Seat,
    wanted: &[Word],
    neighbours: &[Seat],
    ties: TieBreak,
) -> Option<u32> {
    match wanted.len() {
        1 => search::<1>(have, from, wanted, neighbours, ties),
        _ => search::<MOST_WORDS>(have, from, wanted, neighbours, ties),
    }
}
