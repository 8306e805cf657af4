//! Who is unchoked in a round: the peers that rank highest, and one more on trust.

use std::cmp::Reverse;

use rand::RngExt;
use rand::seq::SliceRandom;

use super::rules::{Flavour, Rules};
use crate::model::Seconds;
use crate::util::random::Stream;

/// The optimistic slot moves on after 30 s: three of the original client's rounds, or two of libtorrent's.
const OPTIMISTIC_ROUNDS: u32 = 3;
const LIBTORRENT_OPTIMISTIC_ROUNDS: f64 = 2.0;

/// What a node knows of an interested neighbour.
#[derive(Clone, Copy, Default)]
pub(super) struct Standing {
    /// A number that stays the neighbour's from round to round.
    pub peer: usize,
    pub is_helper: bool,
    /// Blocks got from it and given to it, in this round and the one before.
    pub got: [u32; 2],
    pub given: [u32; 2],
    /// The rest matters only to libtorrent.
    pub slot: Slot,
    pub last_unchoked: Option<Seconds>,
    pub last_optimistic: Option<Seconds>,
}

impl Standing {
    /// The original client's rank: what it gave over two rounds, or at a seed what it took.
    #[inline]
    pub(super) fn merit(&self, is_seeding: bool) -> (bool, u32) {
        let [recent, earlier] = if is_seeding { self.given } else { self.got };
        (is_seeding && self.is_helper, recent + earlier)
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Slot {
    #[default]
    None,
    Held,
    /// It has had its quota, and should make way.
    Spent,
}

/// When a round is held.
#[derive(Clone, Copy)]
pub(super) struct Round {
    pub now: Seconds,
    pub interval: Seconds,
    pub is_seeding: bool,
}

#[derive(Clone, Default)]
pub(super) struct Choker {
    optimistic: Option<usize>,
    optimistic_since: Seconds,
    rounds: u32,
}

/// Orders times, with never first.
fn lateness(time: Option<Seconds>) -> Option<u64> {
    time.map(f64::to_bits)
}

impl Choker {
    /// The neighbour in the optimistic slot.
    pub(super) fn optimistic(&self) -> Option<usize> {
        self.optimistic
    }

    /// Those of the `interested` that are unchoked from now on. A seed puts helpers first.
    #[inline]
    pub(super) fn choose(
        &mut self,
        rules: &Rules,
        round: Round,
        mut interested: Vec<usize>,
        standing: impl Fn(usize) -> Standing,
        rng: &mut Stream,
    ) -> Vec<usize> {
        interested.shuffle(rng);
        let is_rotation_due = match rules.flavour {
            Flavour::Original => {
                interested.sort_by_cached_key(|&at| Reverse(standing(at).merit(round.is_seeding)));
                self.rounds.is_multiple_of(OPTIMISTIC_ROUNDS)
            }
            // libtorrent's `unchoke_compare_rr`: tit-for-tat over one round, and round robin among equals.
            Flavour::Libtorrent => {
                interested.sort_by_cached_key(|&at| {
                    let Standing { is_helper, got, given, slot, last_unchoked, .. } = standing(at);
                    let taken = if slot == Slot::None { 0 } else { given[0] };
                    let merit = (round.is_seeding && is_helper, got[0], slot != Slot::Spent, taken);
                    (Reverse(merit), lateness(last_unchoked))
                });
                round.now >= self.optimistic_since + LIBTORRENT_OPTIMISTIC_ROUNDS * round.interval
            }
        };
        let mut others = interested.split_off(interested.len().min(rules.slots - 1));
        let kept = others.iter().copied().find(|&at| Some(standing(at).peer) == self.optimistic && !is_rotation_due);
        let optimistic = kept.or_else(|| {
            self.optimistic_since = round.now;
            match rules.flavour {
                Flavour::Original => others.get(rng.random_range(0..others.len().max(1))).copied(),
                Flavour::Libtorrent => {
                    others.shuffle(rng);
                    others.into_iter().min_by_key(|&at| lateness(standing(at).last_optimistic))
                }
            }
        });
        self.optimistic = optimistic.map(|at| standing(at).peer);
        self.rounds += 1;
        interested.extend(optimistic);
        interested
    }
}
