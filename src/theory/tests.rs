//! The closed forms against independent methods.

use super::stocking::{Stocking, multiplicity};
use super::time_expanded::solve_order;
use super::water_fill::{Demand, fill, fill_with_reserve, largest_feasible};
use crate::model::{Seconds, Swarm};
use crate::util::random::Keyed;

#[test]
fn water_filling_agrees_with_bisection() {
    let mut rng = Keyed::new(1, 0);
    for _ in 0..500 {
        let demand = |_| Demand { slope: 0.1 + rng.fraction(), floor: 0.0, ceiling: f64::from(1 + rng.below(4)) };
        let demands: Vec<Demand> = (0..6).map(demand).collect();
        let total = 20.0 * rng.fraction();
        let at = |level: f64| demands.iter().map(move |demand| (demand.slope * level).min(demand.ceiling));
        for (reserve, filled) in [(0.0, fill(&demands, total)), (1.0, fill_with_reserve(&demands, total))] {
            let level = largest_feasible(1e3, |level| {
                at(level).sum::<f64>() + reserve * at(level).fold(0.0, f64::max) <= total
            });
            assert!(at(level).zip(filled).all(|(expected, got)| (expected - got).abs() < 1e-9));
        }
    }
}

/// The finish times of a stocking schedule, by integrating its rates.
fn finish_times(stocking: &Stocking, swarm: &Swarm) -> Vec<Seconds> {
    let (mut remaining, mut now) = (vec![swarm.size; swarm.nodes.len()], 0.0);
    let finish = |(position, peer): (usize, &crate::model::NodeId)| {
        let rates = stocking.rates_at(swarm, position).rates(swarm.nodes.len());
        assert!(rates.outflow.iter().zip(&swarm.nodes).all(|(rate, node)| *rate <= node.uplink * (1.0 + 1e-9)));
        let length = remaining[peer.index()] / rates.useful[peer.index()];
        remaining.iter_mut().zip(&rates.useful).for_each(|(left, rate)| *left -= rate * length);
        now += length;
        now
    };
    stocking.order.iter().enumerate().map(finish).collect()
}

#[test]
fn min_min_equals_the_lexicographic_linear_program() {
    let mut rng = Keyed::new(2, 0);
    let mut multiplicities = [0; 7];
    for _ in 0..150 {
        let peers: Vec<_> =
            (0..2 + rng.below(5)).map(|_| (0.1 + 3.0 * rng.fraction().powi(2), f64::INFINITY, 1.0)).collect();
        let swarm = Swarm::of(0.5 + 6.0 * rng.fraction().powi(2), &peers);
        multiplicities[multiplicity(&swarm)] += 1;
        let stocking = Stocking::min_min(&swarm);
        let mut deadlines = Vec::new();
        for (at, time) in finish_times(&stocking, &swarm).into_iter().enumerate() {
            let only_the_last: Vec<f64> = (0..=at).map(|other| f64::from(other == at)).collect();
            let earliest =
                solve_order(&swarm, &stocking.order[..=at], &only_the_last, &deadlines).unwrap().weighted_sum;
            assert!(
                (time / earliest - 1.0).abs() < 1e-5,
                "finish {at} of {peers:?} from {}: {time} for {earliest}",
                swarm.source_uplink()
            );
            deadlines.push(earliest * (1.0 + 1e-7));
        }
    }
    assert!(multiplicities[1..].iter().all(|&count| count > 0), "every multiplicity is tried: {multiplicities:?}");
}
