//! The choice of the neighbours that a node unchokes in a choking round.
//!
//! The interested neighbours are ranked, mostly by what they have lately given to the node (tit-for-tat). The highest
//! get the *regular* upload slots. One more, the *optimistic* slot, goes to a neighbour that has not earned it, which
//! gives newcomers a start and lets the node find better partners. libtorrent with many slots has several such. The
//! choker only chooses: its caller keeps the counts and does the choking.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use rand::RngExt;
use rand::seq::SliceRandom;
use smallvec::SmallVec;

use super::rules::{Flavour, Rules};
use crate::model::Seconds;
use crate::util::random::Stream;

/// The original client moves the optimistic slot every three rounds, which is 30 s by default.
const OPTIMISTIC_ROUNDS: u32 = 3;
/// libtorrent moves it after the time of two rounds, which is also 30 s by default.
const LIBTORRENT_OPTIMISTIC_ROUNDS: f64 = 2.0;
/// Under BEP 3 a new neighbour is so many times as likely to get it as any other.
const NEWCOMER_CHANCES: usize = 3;

/// A node that has sent nothing for some time waits at least that time, divided by this, for its next round. Without
/// that, a link that takes years would take as long to simulate. The number is tuned: a larger one keeps the rounds on
/// time for longer, and costs more rounds that change nothing.
pub(super) const IDLE_BACKOFF: u8 = 64;

/// The blocks that have gone one way over a connection, in the current choking round and in the one before.
#[derive(Clone, Copy, Default)]
pub(super) struct RoundCounts<T> {
    pub current: T,
    pub previous: T,
}

impl<T: Default + Into<u32>> RoundCounts<T> {
    pub(super) fn start_round(&mut self) {
        self.previous = std::mem::take(&mut self.current);
    }

    pub(super) fn widened(self) -> RoundCounts<u32> {
        RoundCounts { current: self.current.into(), previous: self.previous.into() }
    }
}

/// What a node knows of a neighbour when it ranks it.
#[derive(Clone, Copy, Default)]
pub(super) struct Standing {
    /// A number that identifies the neighbour from round to round.
    pub peer: usize,
    pub is_helper: bool,
    /// The blocks that the node got from the neighbour.
    pub got: RoundCounts<u32>,
    /// The blocks that the node gave to the neighbour.
    pub given: RoundCounts<u32>,
    /// Whether the neighbour has an upload slot. Only libtorrent looks at this and at the two times below.
    pub tenure: Tenure,
    pub last_unchoked: Option<Seconds>,
    pub last_optimistic: Option<Seconds>,
}

/// A neighbour's rank with the original client. Greater is better, and the fields are compared in order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Merit {
    /// A seed puts helpers first.
    is_favoured_helper: bool,
    blocks: u32,
}

impl Standing {
    /// The original client ranks a neighbour by what it gave over two rounds. A seed ranks it by what it took.
    #[inline]
    pub(super) fn merit(&self, is_seeding: bool) -> Merit {
        let counts = if is_seeding { self.given } else { self.got };
        Merit { is_favoured_helper: is_seeding && self.is_helper, blocks: counts.current + counts.previous }
    }

    /// A key that sorts the best neighbour first, as libtorrent's `unchoke_compare_rr` does: tit-for-tat over one
    /// round, and round robin among equals.
    fn libtorrent_rank(&self, is_seeding: bool) -> impl Ord + use<> {
        let is_favoured_helper = is_seeding && self.is_helper;
        let is_within_quota = self.tenure != Tenure::QuotaSpent;
        let taken = if self.tenure == Tenure::Choked { 0 } else { self.given.current };
        let merit = (is_favoured_helper, self.got.current, is_within_quota, taken);
        (Reverse(merit), earliest_first(self.last_unchoked))
    }
}

/// A neighbour's hold on an upload slot.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Tenure {
    #[default]
    Choked,
    Unchoked,
    /// The neighbour is unchoked, but has had its quota and should make way.
    QuotaSpent,
}

/// The circumstances of one choking round.
#[derive(Clone, Copy)]
pub(super) struct ChokingRound {
    pub now: Seconds,
    /// The time between rounds.
    pub interval: Seconds,
    /// Whether the node wants nothing for itself, and so ranks its neighbours as a seed does.
    pub is_seeding: bool,
}

/// What a node remembers from one choking round to the next.
#[derive(Clone, Default)]
pub(super) struct Choker {
    /// The [`Standing::peer`] of each neighbour in an optimistic slot.
    optimistic: SmallVec<[usize; 1]>,
    /// Where newcomers are favoured, the neighbours that have been in a draw for that slot, and so are new no more.
    drawn_among: BTreeSet<usize>,
    optimistic_since: Seconds,
    rounds: u32,
}

/// A key that sorts times in order, with "never" first. A float that is not negative sorts as its bits do.
fn earliest_first(time: Option<Seconds>) -> Option<u64> {
    time.map(f64::to_bits)
}

impl Choker {
    /// Whether the neighbour whose [`Standing::peer`] this is has an optimistic slot.
    pub(super) fn is_optimistic(&self, peer: usize) -> bool {
        self.optimistic.contains(&peer)
    }

    /// Holds a round, and returns those of the `interested` that are unchoked from now on.
    ///
    /// The neighbours are given as indices of the caller's choosing, which `standing` looks up.
    #[inline]
    pub(super) fn choose(
        &mut self,
        rules: &Rules,
        round: ChokingRound,
        mut interested: Vec<usize>,
        standing: impl Fn(usize) -> Standing,
        rng: &mut Stream,
    ) -> Vec<usize> {
        // The sort is stable, so the shuffle breaks ties at random.
        interested.shuffle(rng);
        match rules.flavour {
            Flavour::Original => interested.sort_by_cached_key(|&at| Reverse(standing(at).merit(round.is_seeding))),
            Flavour::Libtorrent => interested.sort_by_cached_key(|&at| standing(at).libtorrent_rank(round.is_seeding)),
        }
        let regular_slots = rules.upload_slots - rules.optimistic_slots();
        let mut others = interested.split_off(interested.len().min(regular_slots));
        let mut unchoked = interested;

        if self.is_rotation_due(rules.flavour, round) {
            self.optimistic.clear();
        }
        let mut optimistic: SmallVec<[usize; 1]> = SmallVec::new();
        optimistic.extend(others.extract_if(.., |at| self.is_optimistic(standing(*at).peer)));
        if optimistic.is_empty() {
            self.optimistic_since = round.now;
        }
        let vacancies = rules.optimistic_slots() - optimistic.len();
        if vacancies > 0 {
            match rules.flavour {
                Flavour::Original => optimistic.extend(self.draw(rules, others, &standing, rng)),
                Flavour::Libtorrent => optimistic.extend(longest_waiting(vacancies, others, &standing, rng)),
            }
        }
        self.optimistic = optimistic.iter().map(|&at| standing(at).peer).collect();
        self.rounds += 1;
        unchoked.extend(optimistic);
        unchoked
    }

    /// The original client gives its optimistic slot to any of the `candidates`.
    #[inline]
    fn draw(
        &mut self,
        rules: &Rules,
        mut candidates: Vec<usize>,
        standing: impl Fn(usize) -> Standing,
        rng: &mut Stream,
    ) -> Option<usize> {
        if rules.favours_newcomers {
            let is_new = |&at: &usize| self.drawn_among.insert(standing(at).peer);
            let newcomers: Vec<usize> = candidates.iter().copied().filter(is_new).collect();
            candidates.extend(newcomers.repeat(NEWCOMER_CHANCES - 1));
        }
        let drawn = rng.random_range(0..candidates.len().max(1));
        candidates.get(drawn).copied()
    }

    /// Whether the optimistic slot moves on in this round.
    fn is_rotation_due(&self, flavour: Flavour, round: ChokingRound) -> bool {
        match flavour {
            Flavour::Original => self.rounds.is_multiple_of(OPTIMISTIC_ROUNDS),
            Flavour::Libtorrent => round.now >= self.optimistic_since + LIBTORRENT_OPTIMISTIC_ROUNDS * round.interval,
        }
    }
}

/// libtorrent gives its optimistic slots to the `count` of the `candidates` that have waited longest for one.
fn longest_waiting(
    count: usize,
    mut candidates: Vec<usize>,
    standing: impl Fn(usize) -> Standing,
    rng: &mut Stream,
) -> Vec<usize> {
    candidates.shuffle(rng);
    candidates.sort_by_cached_key(|&at| earliest_first(standing(at).last_optimistic));
    candidates.truncate(count);
    candidates
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scheme::bittorrent::torrent::Torrent;
    use crate::util::random;

    const ROUND: ChokingRound = ChokingRound { now: 0.0, interval: 10.0, is_seeding: false };

    /// A neighbour has given as many blocks as its number says.
    fn standing(peer: usize) -> Standing {
        Standing { peer, got: RoundCounts { current: peer as u32, previous: 0 }, ..Standing::default() }
    }

    #[test]
    fn libtorrent_makes_a_fifth_of_its_slots_optimistic() {
        for (slots, optimistic) in [(4, 1), (8, 1), (10, 2), (20, 4)] {
            let rules = Torrent::of(Flavour::Libtorrent, 1, slots).rules;
            let mut choker = Choker::default();
            let unchoked = choker.choose(&rules, ROUND, (0..100).collect(), standing, &mut random::stream(1, "test"));
            let regular: Vec<usize> = unchoked.iter().copied().filter(|&peer| !choker.is_optimistic(peer)).collect();
            assert_eq!((unchoked.len(), regular), (slots, (100 + optimistic - slots..100).rev().collect()));
        }
    }

    #[test]
    fn under_bep3_a_newcomer_has_three_times_the_chance() {
        let rules = Rules { favours_newcomers: true, ..Torrent::of(Flavour::Original, 1, 1).rules };
        let rng = &mut random::stream(1, "test");
        let newcomer_wins = |_: &u32| {
            let mut choker = Choker::default();
            for _ in 0..OPTIMISTIC_ROUNDS {
                choker.choose(&rules, ROUND, vec![0, 1, 2], standing, rng);
            }
            choker.choose(&rules, ROUND, vec![0, 1, 2, 3], standing, rng) == [3]
        };
        // It has three of six chances, and the margin is three standard deviations.
        assert!((0..4000).filter(newcomer_wins).count().abs_diff(2000) < 95);
    }
}
