//! The moment of success, against decoders written in the plainest way.

use super::{Decoder, Family, Lt, Neighbours, Slot};
use crate::code::family::Dimensions;
use crate::code::interface::{Code, Reception, Symbol};
use crate::model::NodeId;

/// Substitutes until nothing changes.
fn peels(chunks: u32, equations: &[Vec<u32>]) -> bool {
    let mut known = vec![false; chunks as usize];
    loop {
        let mut has_changed = false;
        for pieces in equations {
            let mut unknown = pieces.iter().filter(|&&piece| !known[piece as usize]);
            if let (Some(&piece), None) = (unknown.next(), unknown.next()) {
                (known[piece as usize], has_changed) = (true, true);
            }
        }
        if !has_changed {
            return !known.contains(&false);
        }
    }
}

/// Gaussian elimination, for up to 128 pieces.
fn has_full_rank(chunks: u32, equations: &[Vec<u32>]) -> bool {
    let mut basis: Vec<u128> = Vec::new();
    for pieces in equations {
        let row = pieces.iter().fold(0u128, |row, piece| row | 1 << piece);
        basis.extend(Some(basis.iter().fold(row, |row, other| row.min(row ^ other))).filter(|&row| row != 0));
    }
    basis.len() == chunks as usize
}

/// Peers take turns, and each must decode with the first symbol that makes its equations solvable.
fn assert_exact<S: Slot>(decoder: Decoder, c: f64, chunks: u32, peers: usize) {
    let size = Dimensions { nodes: peers, chunks, seed: chunks.into() };
    let mut code = Lt::<S>::new(&Family { c, delta: 0.5, decoder }, size);
    let mut neighbours = Neighbours::new(chunks, c, 0.5, size.key());
    let solves = if decoder == Decoder::Peeling { peels } else { has_full_rank };
    let mut waiting: Vec<(usize, Vec<Vec<u32>>)> = (0..peers).map(|peer| (peer, Vec::new())).collect();
    // The ids pass 32 bits on the way.
    let mut id = (1 << 32) - u64::from(chunks) * peers as u64 / 2;
    while !waiting.is_empty() {
        waiting.retain_mut(|(peer, equations)| {
            id += 1;
            equations.push(neighbours.draw(neighbours.recipe(id)).collect());
            let symbol = Symbol { id, slot: Symbol::UNSHARED };
            let has_decoded = code.receive(NodeId::new(*peer), symbol, &[]) == Reception::Decoded;
            if has_decoded {
                assert!(solves(chunks, equations), "early at K = {chunks}, c = {c}");
                assert!(!solves(chunks, &equations[..equations.len() - 1]), "late at K = {chunks}, c = {c}");
            }
            !has_decoded
        });
    }
}

#[test]
fn peeling_succeeds_with_the_first_symbol_that_allows_it() {
    for c in [0.001, 0.03, 0.3, 10.0] {
        for (chunks, peers) in [(1, 3), (2, 20), (17, 200), (100, 100), (2000, 5)] {
            assert_exact::<u16>(Decoder::Peeling, c, chunks, peers);
            assert_exact::<u32>(Decoder::Peeling, c, chunks, peers);
        }
    }
}

#[test]
fn equations_past_sixteen_bits_spill_from_narrow_slots() {
    assert_exact::<u16>(Decoder::Peeling, 0.1, 66_000, 1);
}

#[test]
fn inactivation_succeeds_at_full_rank() {
    for c in [0.001, 0.03, 10.0] {
        for chunks in [1, 2, 17, 128] {
            assert_exact::<u16>(Decoder::MaximumLikelihood, c, chunks, 100);
        }
    }
}
