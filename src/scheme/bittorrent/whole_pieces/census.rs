//! The search for the rarest piece by counting the neighbours' bitfields afresh.
//!
//! For a short file such a *census* costs less than keeping counts up to date, as `copies` does. The 512 counts of a
//! word are added at once: each binary digit of the counts is itself a word, and the neighbours' words go in through
//! carry-save adders (Muła, Kurz and Lemire, Faster Population Counts Using AVX2 Instructions, 2018).

use std::hint::select_unpredictable;

use multiversion::multiversion;

use crate::controller::NodeSlot;
use crate::scheme::bittorrent::bitfield::{Bitfields, LANES, RarestByByte, TieBreak, Word, overlap};
use crate::util::prefetch::prefetch_at;

/// The longest bitfield, in words, for which a census is taken. Beyond it, the running counts of `copies` cost less.
pub(super) const MOST_WORDS: usize = 2;

/// A count below 256 for each piece of a word, held as binary digits from the lowest up.
type Digits = [Word; 8];

/// Eight full adders, one for each bit. Adds `a` and `b` to `digit`, and returns the carry.
#[inline(always)]
fn add(digit: &mut u8, a: u8, b: u8) -> u8 {
    // Where `a` and `b` differ, the carry is the old digit. Where they agree, it is either of them.
    let carry = (*digit ^ a) & (a ^ b) ^ a;
    *digit ^= a ^ b;
    carry
}

/// Adds the word with index `word` of each of eight rows to the counts in `digits`.
///
/// The loop over the bytes is the outer one, so that a vector of any width needs only one register for each digit.
#[inline(always)]
fn add_eight<const WORDS: usize>(digits: &mut Digits, rows: [&[Word; WORDS]; 8], word: usize) {
    let [ones, twos, fours, higher @ ..] = digits;
    for lane in 0..LANES {
        let ones = &mut ones.bytes[lane];
        let twos = &mut twos.bytes[lane];
        let row = |row: usize| rows[row][word].bytes[lane];
        let twos_a = add(ones, row(0), row(1));
        let twos_b = add(ones, row(2), row(3));
        let fours_a = add(twos, twos_a, twos_b);
        let twos_a = add(ones, row(4), row(5));
        let twos_b = add(ones, row(6), row(7));
        let fours_b = add(twos, twos_a, twos_b);
        let mut carry = add(&mut fours.bytes[lane], fours_a, fours_b);
        for digit in &mut *higher {
            carry = add(&mut digit.bytes[lane], carry, 0);
        }
    }
}

/// Finds the rarest of the `offered` pieces in each byte. A byte without any gets a count of all ones, `NO_PIECE`.
#[inline(always)]
fn rarest_by_byte(offered: Word, digits: &Digits) -> RarestByByte {
    let mut least = Word::EMPTY;
    let mut tied = offered;
    for lane in 0..LANES {
        // From the highest digit down, a byte keeps its pieces with a 0 there, if it has any.
        for digit in digits.iter().rev() {
            let lower = tied.bytes[lane] & !digit.bytes[lane];
            least.bytes[lane] = least.bytes[lane] << 1 | u8::from(lower == 0);
            tied.bytes[lane] = if lower == 0 { tied.bytes[lane] } else { lower };
        }
    }
    RarestByByte { least, tied }
}

/// Does the work of [`rarest`] for bitfields of `WORDS` words, which is 1 or 2.
#[inline(always)]
fn search<const WORDS: usize>(
    have: &Bitfields,
    from: NodeSlot,
    wanted: &[Word],
    neighbours: &[NodeSlot],
    ties: TieBreak,
) -> Option<u32> {
    let words = &have.words[..];
    let (have, _) = words.as_chunks::<WORDS>();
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
    // The remaining neighbours are made up to eight with empty rows, without a branch that could be mispredicted.
    if let Some(end) = rest.len().checked_sub(1) {
        let empty = &const { [Word::EMPTY; WORDS] };
        let row = |at: usize| select_unpredictable(at <= end, &have[rest[at.min(end)].index()], empty);
        let rows = [row(0), row(1), row(2), row(3), row(4), row(5), row(6), empty];
        for (word, digits) in counts.iter_mut().enumerate() {
            add_eight(digits, rows, word);
        }
    }
    let offered = |word: usize| have[from.index()][word].and(wanted[word]);
    let last = WORDS - 1;
    let in_first_word = ties.candidate(0, WORDS, rarest_by_byte(offered(0), &counts[0]));
    let in_last_word = ties.candidate(last, WORDS, rarest_by_byte(offered(last), &counts[last]));
    in_first_word.min(in_last_word).piece()
}

/// Among the `wanted` pieces that `from` has, finds one with the fewest copies at the `neighbours`.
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
