//! The rank's decisions against those of the `raptorq` crate's decoder.

use super::matrix::Matrix;
use super::rank::{Workspace, deficiency};
use super::tables::BLOCKS;
use super::{ID_BITS, decode_block};
use crate::util::random::Keyed;

/// Whether `ids` decode, on which both must agree.
fn decodes(matrix: &mut Matrix, ids: &[u32]) -> bool {
    matrix.set_symbols(ids.iter().copied());
    let has_full_rank = deficiency(matrix, &mut Workspace::default()) == 0;
    let decoded = decode_block(matrix.symbols, 1, ids.iter().map(|&id| (id, vec![0]))).is_some();
    assert_eq!(has_full_rank, decoded, "K = {}, ids {ids:?}", matrix.symbols);
    decoded
}

fn distinct_ids(count: u32, bound: u32, rng: &mut Keyed) -> Vec<u32> {
    let mut seen = std::collections::HashSet::new();
    std::iter::repeat_with(|| rng.below(bound)).filter(|&id| seen.insert(id)).take(count as usize).collect()
}

#[test]
fn small_blocks_decode_exactly_when_the_crate_decodes_them() {
    let mut failures = 0;
    for symbols in [1, 2, 9, 10, 11, 26, 33, 49, 101] {
        let (mut matrix, mut rng) = (Matrix::new(symbols), Keyed::new(1, symbols.into()));
        for bound in [2 * symbols + 2, 1 << ID_BITS].repeat(300) {
            let ids = distinct_ids(symbols + 2, bound, &mut rng);
            failures +=
                (symbols as usize..=ids.len()).take_while(|&count| !decodes(&mut matrix, &ids[..count])).count();
        }
    }
    assert!(failures >= 10, "only {failures} failures were compared");
}

/// Chance makes one such set in 50,000, so these are sought: a set that fails, and a symbol that does not help.
#[test]
fn the_crate_fails_too_where_the_rank_is_short_with_an_extra_symbol() {
    for symbols in [10, 40, 260] {
        let (mut matrix, mut rng) = (Matrix::new(symbols), Keyed::new(2, symbols.into()));
        let mut ids = Vec::new();
        for more in [symbols, 1] {
            let mut sets = (0..10_000).map(|_| [&ids[..], &distinct_ids(more, 1 << ID_BITS, &mut rng)[..]].concat());
            let is_short = |ids: &Vec<u32>| {
                matrix.set_symbols(ids.iter().copied());
                deficiency(&matrix, &mut Workspace::default()) > 0
            };
            ids = sets.find(is_short).unwrap();
            assert!(!decodes(&mut matrix, &ids));
        }
    }
}

/// Any matrix of this shape nearly always has full rank. A set that is short by chance shows that it is the RFC's.
#[test]
fn large_blocks_fail_and_succeed_as_in_the_crate() {
    for symbols in [1000, 10_000] {
        let (mut matrix, mut rng) = (Matrix::new(symbols), Keyed::new(3, symbols.into()));
        let mut sets = (0..3000).map(|_| distinct_ids(symbols + 2, 3 * symbols, &mut rng));
        let is_short = |ids: &Vec<u32>| {
            matrix.set_symbols(ids[2..].iter().copied());
            deficiency(&matrix, &mut Workspace::default()) > 0
        };
        let ids = sets.find(is_short).unwrap();
        assert!(!decodes(&mut matrix, &ids[2..]));
        assert!(decodes(&mut matrix, &ids));
    }
}

#[test]
fn the_largest_block_lacks_one_rank_for_each_repeated_symbol() {
    let mut matrix = Matrix::new(56_403);
    let mut ids = distinct_ids(56_403, 1 << ID_BITS, &mut Keyed::new(4, 0));
    assert!(decodes(&mut matrix, &ids));
    ids.copy_within(..3, 3);
    matrix.set_symbols(ids.into_iter());
    assert_eq!(deficiency(&matrix, &mut Workspace::default()), 3);
}

#[test]
fn block_sizes_are_the_crates() {
    for pair in BLOCKS.windows(2) {
        assert_eq!(raptorq::extended_source_block_symbols(u32::from(pair[0][0]) + 1), u32::from(pair[1][0]));
    }
}
