//! How soon any k receivers can have been served. A receiver is served one hop before it finishes.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::pool::Pool;
use super::problem::{Chunks, PartInBound, Problem};
use crate::model::{Rate, Seconds};
use crate::theory::bounds::descending;

/// A lower bound on the k-th time of service, for each k from 1.
pub(super) fn earliest_served(problem: &Problem) -> Vec<Seconds> {
    let mut times = with_helpers(problem);
    let mut raise = |bounds: &mut dyn Iterator<Item = Seconds>| {
        times.iter_mut().zip(bounds).for_each(|(time, bound)| *time = time.max(bound))
    };
    if let Some(chunks) = problem.chunks {
        let relays = descending(problem.rates(|role| role != PartInBound::Holder));
        raise(&mut spread(problem, chunks, &relays, chunks.count).into_iter());
        // No peer sends before it has a chunk, and first chunks spread no faster than last ones.
        let firsts = spread(problem, chunks, &relays, 1);
        let mut pool = Pool::new([(0.0, problem.rates(|role| role == PartInBound::Holder).sum())]);
        firsts.iter().zip(&relays).for_each(|(sent, &rate)| pool.add(sent + problem.hop, rate));
        raise(&mut (1..).map(|rank| pool.time_to_send(f64::from(rank) * problem.size)));
    }
    times
}

/// Wu et al., Lemma 2, with no peer sending before the first of them has data.
fn with_helpers(problem: &Problem) -> Vec<Seconds> {
    let holders: Rate = problem.rates(|role| role == PartInBound::Holder).sum();
    let peers: Rate = problem.rates(|role| role != PartInBound::Holder).sum();
    let idle =
        problem.uplinks.iter().find(|uplink| uplink.role != PartInBound::Holder).map_or(0.0, |uplink| uplink.start);
    let mut served = 0.0;
    let bound = |(rank, uplink): (u32, Rate)| {
        served += uplink;
        let rank = f64::from(rank);
        let relayed = served + (peers - served).max(0.0) * (rank - 1.0) / rank;
        (rank * problem.size / holders).min((rank * problem.size + relayed * idle) / (holders + relayed))
    };
    (1..).zip(descending(problem.rates(|role| role == PartInBound::Stayer || role.is_leaver()))).map(bound).collect()
}

/// For each k, the earliest that a k-th peer can be sent anything that stems from the holders' `nth` chunk or a later
/// one. With equal uplinks this is the doubling of Mundinger, Weber and Weiss (2008). `relays` are in descending order.
fn spread(problem: &Problem, chunks: Chunks, relays: &[Rate], nth: u32) -> Vec<Seconds> {
    let earlier = f64::from(nth - 1);
    let relay_time = chunks.size / relays[0];
    let holder_time = chunks.size / problem.rates(|role| role == PartInBound::Holder).fold(0.0, f64::max);
    // Two relaxations: whole transmissions with every peer as fast as the fastest, and true rates pooled.
    let (mut holders, mut sent_by_holders) = (problem.holders(), earlier + 1.0);
    let mut next_of_holders = holders.time_to_send(sent_by_holders * chunks.size).max(holder_time);
    // Non-negative floats order as their bits do.
    let mut next_of_peers: BinaryHeap<Reverse<u64>> = BinaryHeap::new();
    let mut pool = Pool::new([(0.0, problem.rates(|role| role == PartInBound::Holder).sum())]);
    let reach = |(rank, &relay): (u32, &Rate)| {
        let next_of_a_peer = next_of_peers.peek().map_or(f64::INFINITY, |next| f64::from_bits(next.0));
        let whole = next_of_holders.min(next_of_a_peer);
        if next_of_a_peer < next_of_holders {
            next_of_peers.pop();
            next_of_peers.push(Reverse((whole + relay_time).to_bits()));
        } else {
            sent_by_holders += 1.0;
            next_of_holders = holders.time_to_send(sent_by_holders * chunks.size).max(holder_time);
        }
        let sent = whole.max(pool.time_to_send((earlier + f64::from(rank)) * chunks.size));
        next_of_peers.push(Reverse((sent + problem.hop + relay_time).to_bits()));
        pool.add(sent + problem.hop, relay);
        sent
    };
    (1..).zip(relays).map(reach).collect()
}
