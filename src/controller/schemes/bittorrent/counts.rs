//! Finding the rarest piece on offer, a vector at a time.

use multiversion::multiversion;

const LANES: usize = 64;

/// One word of a bitfield.
pub(super) type Word = [u8; LANES];
pub(super) const WORD_BITS: usize = 8 * LANES;
pub(super) const EMPTY: Word = [0; LANES];

/// Counts for the pieces of one word. They stay below 255.
///
/// The count of bit b of the word's byte i is at `[b][i]`, so that a row lines up with the word's
/// bytes and the search compiles to vector instructions.
pub(super) type Counts = [Word; 8];
pub(super) const NO_COUNTS: Counts = [EMPTY; 8];

/// Where the count of `piece` lies in a flattened row of counts.
pub(super) fn place_of_count(piece: u32) -> usize {
    let piece = piece as usize;
    piece / WORD_BITS * WORD_BITS + piece % 8 * LANES + piece % WORD_BITS / 8
}

pub(super) fn flatten(counts: &mut [Counts]) -> &mut [u8] {
    counts.as_flattened_mut().as_flattened_mut()
}

/// Whether any piece is in both `have` and `wanted`.
#[inline]
pub(super) fn overlap(have: &[Word], wanted: &[Word]) -> bool {
    have.iter()
        .zip(wanted)
        .any(|(have, wanted)| have.iter().zip(wanted).fold(0, |any, (have, wanted)| any | have & wanted) != 0)
}

/// For each byte, the least count among the pieces in both words; 255 if there are none.
#[inline(always)]
fn least_by_byte(have: &Word, wanted: &Word, counts: &Counts) -> Word {
    let mut least = [u8::MAX; LANES];
    for (bit, row) in counts.iter().enumerate() {
        for at in 0..LANES {
            least[at] = least[at].min(row[at] | if have[at] & wanted[at] & 1 << bit == 0 { u8::MAX } else { 0 });
        }
    }
    least
}

/// The first of the `LENGTH` places, going round from `start`, whose count is `least`.
#[inline(always)]
fn first_from<const LENGTH: usize>(counts: [u8; LENGTH], least: u8, start: u8) -> usize {
    let mut nearest = u8::MAX;
    for (at, &count) in counts.iter().enumerate() {
        nearest =
            nearest.min(((at as u8).wrapping_sub(start) % LENGTH as u8) | if count == least { 0 } else { u8::MAX });
    }
    usize::from(nearest.wrapping_add(start)) % LENGTH
}

/// A piece in both `have` and `wanted` with the lowest of `counts`. Ties go round from a place that `draw` picks.
#[multiversion(targets("x86_64+avx512bw+avx512vl", "x86_64+avx2"))]
pub(super) fn rarest(have: &[Word], wanted: &[Word], counts: &[Counts], draw: u64) -> Option<u32> {
    let start = (((draw >> 32) * have.len() as u64) >> 32) as u32;
    // The least count above the word's distance from `start`.
    let mut best = u64::MAX;
    for (word, ((have, wanted), counts)) in (0u32..).zip(have.iter().zip(wanted).zip(counts)) {
        let least = least_by_byte(have, wanted, counts).into_iter().fold(u8::MAX, u8::min);
        best = best.min(u64::from(least) << 32 | u64::from(word.wrapping_sub(start)));
    }
    let least = Some((best >> 32) as u8).filter(|&least| least < u8::MAX)?;
    let word = (best as u32).wrapping_add(start) as usize;
    let byte = first_from(least_by_byte(&have[word], &wanted[word], &counts[word]), least, draw as u8);
    let offered = have[word][byte] & wanted[word][byte];
    let by_bit: [u8; 8] = std::array::from_fn(|bit| counts[word][bit][byte] | (offered >> bit & 1).wrapping_sub(1));
    Some((word * WORD_BITS + byte * 8 + first_from(by_bit, least, (draw >> 8) as u8)) as u32)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::Keyed;

    #[test]
    fn the_choice_is_as_rare_as_a_plain_search_finds() {
        let mut rng = Keyed::new(3, 0);
        for _ in 0..2000 {
            let mut bitfield = || -> Vec<Word> {
                (0..3)
                    .map(|_| std::array::from_fn(|_| (rng.next() & rng.next() & rng.next() & rng.next()) as u8))
                    .collect()
            };
            let (have, wanted) = (bitfield(), bitfield());
            let mut counts = vec![NO_COUNTS; 3];
            let plain: Vec<u8> = (0..1536).map(|_| rng.below(6) as u8).collect();
            (0..1536).for_each(|piece| flatten(&mut counts)[place_of_count(piece)] = plain[piece as usize]);
            let offered = |piece: &usize| {
                (have.as_flattened()[piece / 8] & wanted.as_flattened()[piece / 8]) >> (piece % 8) & 1 == 1
            };
            let chosen = rarest(&have, &wanted, &counts, rng.next()).map(|piece| piece as usize);
            assert_eq!(
                chosen.filter(offered).map(|piece| plain[piece]),
                (0..1536).filter(offered).map(|piece| plain[piece]).min()
            );
        }
    }
}
