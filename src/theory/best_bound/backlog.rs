//! The least weight that can be waiting at each moment, summed over time.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::pool::time_for;
use super::problem::{PartInBound, Problem, Uplink};
use crate::model::{Bits, Rate, Seconds};
use crate::theory::bounds::descending;

/// The quantiles of the leavers' uplink per weight that are tried as `Relaxation::uplink_per_weight`.
const QUANTILES: [f64; 4] = [0.25, 0.5, 0.75, 1.0];

/// One way of counting the uplinks. Each gives a valid bound.
#[derive(Clone, Copy)]
struct Relaxation {
    /// A leaver's uplink counts up to this times its weight only while it waits. The rest counts for ever.
    uplink_per_weight: Rate,
    /// Whether a receiver stops waiting one hop before it finishes.
    counts_hop: bool,
    /// Whether capacity that nobody needed is lost. If so, nothing that a leaver sends after its wait is counted.
    restarts: bool,
}

/// `ranks` bound the k-th time of service.
pub(super) fn bound(problem: &Problem, ranks: &[Seconds]) -> Seconds {
    let mut by_earliest: Vec<u32> = (0..problem.receivers.len() as u32).collect();
    let earliest = |at: &u32| problem.receivers[*at as usize].earliest_finish;
    by_earliest.sort_by(|a, b| earliest(a).total_cmp(&earliest(b)));
    let work = problem.work_by_rank();
    let backlog = Backlog { problem, ranks, by_earliest: &by_earliest, work: &work };
    relaxations(problem).into_iter().map(|relaxation| backlog.least_sum(relaxation)).fold(0.0, f64::max)
}

fn relaxations(problem: &Problem) -> Vec<Relaxation> {
    let leavers = || {
        problem.uplinks.iter().filter_map(|uplink| match uplink.role {
            PartInBound::Leaver { weight, parting } if uplink.rate > 0.0 => Some((uplink.rate / weight, parting)),
            _ => None,
        })
    };
    let ratios = descending(leavers().map(|leaver| leaver.0));
    let quantile = |level: &f64| ratios.get(((1.0 - level) * ratios.len() as f64) as usize).copied();
    let mut tried: Vec<Rate> = QUANTILES.iter().filter_map(quantile).filter(|ratio| ratio.is_finite()).collect();
    tried.dedup();

    let mut all = vec![Relaxation { uplink_per_weight: 0.0, counts_hop: true, restarts: true }];
    let has_arrivals =
        problem.receivers.first().map(|first| first.join) < problem.receivers.last().map(|last| last.join);
    for uplink_per_weight in tried {
        all.push(Relaxation { uplink_per_weight, counts_hop: true, restarts: false });
        if has_arrivals && leavers().any(|leaver| leaver.1 == 0.0) {
            all.push(Relaxation { uplink_per_weight, counts_hop: false, restarts: true });
        }
    }
    all
}

impl Relaxation {
    /// The part of `uplink` that counts from its start for ever.
    fn lasting(self, uplink: &Uplink) -> Rate {
        match uplink.role {
            PartInBound::Leaver { weight, parting } if parting == 0.0 || !self.restarts => {
                (uplink.rate - self.uplink_per_weight * weight).max(0.0)
            }
            _ => uplink.rate,
        }
    }
}

struct Backlog<'a> {
    problem: &'a Problem,
    ranks: &'a [Seconds],
    /// The receivers in the order of their earliest finishes.
    by_earliest: &'a [u32],
    work: &'a [Bits],
}

impl Backlog<'_> {
    fn least_sum(&self, relaxation: Relaxation) -> Seconds {
        let Problem { receivers, uplinks, size, hop, .. } = self.problem;
        let lead = if relaxation.counts_hop { *hop } else { 0.0 };
        let counts_parting = relaxation.uplink_per_weight > 0.0 && !relaxation.restarts;
        let (mut joined, mut ready, mut started) = (0, 0, 0);
        let (mut now, mut lasting, mut sum) = (0.0, 0.0, lead * self.problem.total_weight());
        // The first receiver of this period, and what has been sent in it beyond the work of the places.
        let (mut first, mut spare) = (0, 0.0);
        let mut waiting = Waiting::default();
        while ready < receivers.len() || !waiting.is_empty() {
            let rate = lasting + relaxation.uplink_per_weight * waiting.weight;
            let next_join = receivers.get(joined).map_or(f64::INFINITY, |receiver| receiver.join);
            let next_start = uplinks.get(started).map_or(f64::INFINITY, |uplink| uplink.start);
            let candidate = self.by_earliest.get(ready).map(|&at| at as usize).filter(|&at| at < joined);
            let next_ready = candidate.map_or(f64::INFINITY, |at| receivers[at].earliest_finish - lead);
            let place = Some(waiting.places).filter(|&places| first + places < joined);
            let work = place.map_or(0.0, |place| if counts_parting { self.work[place] } else { *size });
            let next_place = place.map_or(f64::INFINITY, |place| {
                (now + time_for(work - spare, rate)).max(self.ranks[place] + (hop - lead))
            });

            let next = next_join.min(next_start).min(next_ready).min(next_place).max(now);
            if next.is_infinite() {
                return f64::INFINITY;
            }
            sum += waiting.weight * (next - now);
            (spare, now) = (spare + rate * (next - now), next);
            if next_place <= now {
                spare -= work;
                waiting.open_place();
            } else if let Some(at) = candidate.filter(|_| next_ready <= now) {
                ready += 1;
                if at < first { waiting.remove(receivers[at].weight) } else { waiting.compete(receivers[at].weight) }
            } else if next_join <= now {
                if place.is_none() && (relaxation.restarts || joined == 0) {
                    (first, spare) = (joined, 0.0);
                    waiting.restart();
                }
                waiting.add(receivers[joined].weight);
                joined += 1;
            } else {
                lasting += relaxation.lasting(&uplinks[started]);
                started += 1;
            }
        }
        sum
    }
}

/// Those who wait when `places` receivers may have finished, and the heaviest that could have did.
/// Weights are kept as bits, which order as positive floats do.
#[derive(Default)]
struct Waiting {
    weight: f64,
    count: usize,
    places: usize,
    placed: BinaryHeap<Reverse<u64>>,
    unplaced: BinaryHeap<u64>,
}

impl Waiting {
    fn is_empty(&self) -> bool {
        self.count == 0
    }

    fn add(&mut self, weight: f64) {
        (self.weight, self.count) = (self.weight + weight, self.count + 1);
    }

    fn remove(&mut self, weight: f64) {
        self.count -= 1;
        // Rounding must not leave a weight waiting through a long lull.
        self.weight = if self.count == 0 { 0.0 } else { (self.weight - weight).max(0.0) };
    }

    /// A waiting receiver could have finished by now.
    fn compete(&mut self, weight: f64) {
        if self.placed.len() < self.places {
            self.placed.push(Reverse(weight.to_bits()));
            return self.remove(weight);
        }
        let mut loser = weight.to_bits();
        if let Some(mut lightest) = self.placed.peek_mut().filter(|lightest| lightest.0 < loser) {
            std::mem::swap(&mut lightest.0, &mut loser);
            self.weight += f64::from_bits(loser) - weight;
        }
        self.unplaced.push(loser);
    }

    fn open_place(&mut self) {
        self.places += 1;
        if let Some(heaviest) = self.unplaced.pop() {
            self.placed.push(Reverse(heaviest));
            self.remove(f64::from_bits(heaviest));
        }
    }

    /// Everybody who has joined has a place.
    fn restart(&mut self) {
        debug_assert!(self.unplaced.is_empty());
        self.places = 0;
        self.placed.clear();
    }
}
