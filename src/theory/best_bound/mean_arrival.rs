//! The mean time at which each receiver's data is sent, on one machine that serves the heaviest first.

use std::collections::BinaryHeap;

use super::pool::time_for;
use super::problem::Problem;
use crate::model::Seconds;

pub(super) fn bound(problem: &Problem) -> Seconds {
    let receivers = &problem.receivers;
    let mut unsent = vec![problem.size; receivers.len()];
    // By weight: positive floats order as their bits do.
    let mut waiting: BinaryHeap<(u64, usize)> = BinaryHeap::new();
    let (mut joined, mut started) = (0, 0);
    let (mut now, mut rate) = (0.0, 0.0);
    let mut sum: Seconds = receivers.iter().map(|receiver| receiver.weight * receiver.lag).sum();
    while joined < receivers.len() || !waiting.is_empty() {
        let next_join = receivers.get(joined).map_or(f64::INFINITY, |receiver| receiver.join);
        let next_start = problem.uplinks.get(started).map_or(f64::INFINITY, |uplink| uplink.start);
        let change = next_join.min(next_start);
        if let Some(&(_, at)) = waiting.peek().filter(|_| now < change) {
            let done = now + time_for(unsent[at], rate);
            let (end, sent) = if done <= change { (done, unsent[at]) } else { (change, rate * (change - now)) };
            sum += receivers[at].weight * sent / problem.size * ((now + end) / 2.0 - receivers[at].join);
            (now, unsent[at]) = (end, unsent[at] - sent);
            if done <= change {
                waiting.pop();
            }
        } else if change.is_infinite() {
            return f64::INFINITY;
        } else if next_join <= next_start {
            waiting.push((receivers[joined].weight.to_bits(), joined));
            (now, joined) = (change, joined + 1);
        } else {
            (now, rate, started) = (change, rate + problem.uplinks[started].rate, started + 1);
        }
    }
    sum
}
