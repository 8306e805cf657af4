//! Tests of the two ways of finding the rarest piece, `census` and `copies`.
//!
//! Both must agree with a plain search, and no piece may be favoured in a tie.

use super::census;
use super::copies::Copies;
use crate::controller::NodeSlot;
use crate::scheme::bittorrent::bitfield::{Bitfields, TieBreak};
use crate::scheme::bittorrent::counts;
use crate::util::random::Keyed;

/// Checks both searches on random bitfields. Node 0 wants the pieces in its row, and node 1 offers those in its own.
/// The copies are counted at nodes 1 to `neighbours`.
fn check(rng: &mut Keyed, pieces: u32, neighbours: usize) {
    let peer = NodeSlot::new(0);
    let sender = NodeSlot::new(1);
    let around: Vec<NodeSlot> = (1..=neighbours).map(NodeSlot::new).collect();
    let mut have = Bitfields::new(neighbours + 1, pieces);
    let mut copies = Copies::new(&have);
    let percent_wanted = rng.below(30);
    let percent_held = 1 + rng.below(100);
    for piece in 0..pieces {
        have.set(peer, piece, rng.below(100) < percent_wanted);
        for &node in &around {
            let is_held = rng.below(100) < percent_held;
            have.set(node, piece, is_held);
            if is_held {
                copies.count_copy(piece, &[peer]);
            }
        }
    }
    let offered = |piece: &u32| have.contains(peer, *piece) && have.contains(sender, *piece);
    let count = |piece: u32| around.iter().filter(|&&node| have.contains(node, piece)).count();

    let ties = TieBreak::new(rng.below(pieces), pieces);
    let chosen = counts::lowest(have.row(sender), have.row(peer), copies.around(peer), ties);
    assert_eq!(
        chosen.map(|piece| (offered(&piece), count(piece))),
        (0..pieces).filter(offered).map(|piece| (true, count(piece))).min()
    );
    if have.words_per_row <= census::MOST_WORDS {
        assert_eq!(census::rarest(&have, sender, have.row(peer), &around, ties), chosen);
    }
}

#[test]
fn the_choice_is_as_rare_as_a_plain_search_finds() {
    let mut rng = Keyed::new(3, 0);
    for neighbours in 1..=250 {
        for pieces in [1, 9, 512, 513, 1024, 1500] {
            check(&mut rng, pieces, neighbours);
        }
    }
}

#[test]
fn among_pieces_that_are_all_as_rare_each_is_chosen_as_often() {
    let peer = NodeSlot::new(0);
    let sender = NodeSlot::new(1);
    for pieces in [1, 3, 100, 512, 600, 1024, 1500] {
        let mut have = Bitfields::new(2, pieces);
        for piece in 0..pieces {
            have.set(peer, piece, true);
            have.set(sender, piece, true);
        }
        let mut copies = Copies::new(&have);
        let mut choose =
            |start| counts::lowest(have.row(sender), have.row(peer), copies.around(peer), TieBreak::new(start, pieces));
        let mut chosen: Vec<u32> = (0..pieces).filter_map(&mut choose).collect();
        chosen.sort_unstable();
        assert!(chosen.into_iter().eq(0..pieces));
    }
}

#[test]
fn a_range_of_pieces_holds_just_those() {
    let slot = NodeSlot::new(0);
    for range in [0..0, 0..600, 3..4, 3..8, 7..9, 8..16, 505..521] {
        let mut rows = Bitfields::new(1, 600);
        rows.insert_range(slot, range.clone());
        assert!((0..600).filter(|&piece| rows.contains(slot, piece)).eq(range.clone()));
        assert_eq!(rows.count(slot) as usize, range.len());
    }
}
