//! The laws that every run must keep, checked after each one, in release builds too.
//!
//! An engine moves data by its own clocks and queues. The audit uses neither: it takes the totals that were counted at
//! the senders and at the receivers, and holds them to each other, to the scenario's capacities and to the proven
//! bounds. Each function returns what it found wrong, in sentences for a bug report.

use super::statistics::{Balance, RunStatistics};
use crate::model::{Bits, Interval, NodeId, Rate, RateStep, Seconds, Setup, Summary, significant};

/// The fraction by which rounding and the solvers' precision may let a total pass its limit.
const TOLERANCE: f64 = 1e-5;
/// The sides of a balance never differ by more than this. For counts, which are whole, that allows no difference.
const MOST_IMBALANCE: f64 = 0.5;
/// The fraction of a run's length by which any engine's clock may have moved a moment.
const CLOCK_ROUNDING: f64 = 1e-9;
/// The further allowance for the packet engine, which rounds each time to a nanosecond.
const PACKET_CLOCK: Seconds = 2e-9;
/// A download time is a difference of two moments, and no finer than they are. This is its error, as a fraction of the
/// run's length.
const DOWNLOAD_TIME_ROUNDING: f64 = 4.0 * f64::EPSILON;
/// So many broken laws are enough to find the fault.
const MOST_LISTED: usize = 10;

/// Where `statistics` break conservation or the links' capacities.
pub(crate) fn check_physics(statistics: &RunStatistics, setup: &Setup) -> Vec<String> {
    let balances = statistics.balances.iter().filter_map(check_balance);
    let access_links = setup.swarm.ids().flat_map(|id| check_access_links(statistics, setup, id));
    let core_links = check_core_links(statistics, setup);
    balances.chain(access_links).chain(core_links).take(MOST_LISTED).collect()
}

/// All that was sent must be accounted for.
fn check_balance(&Balance { unit, sent, accounted_for }: &Balance) -> Option<String> {
    let allowance = (sent * TOLERANCE).min(MOST_IMBALANCE);
    let is_even = (sent - accounted_for).abs() <= allowance;
    (!is_even).then(|| format!("{sent} {unit} were sent, but {accounted_for} are accounted for"))
}

/// The uplink and the downlink of a node may carry no more than they can while it is online.
fn check_access_links(statistics: &RunStatistics, setup: &Setup, id: NodeId) -> impl Iterator<Item = String> {
    let node = setup.swarm.node(id);
    let counted = statistics.nodes[id.index()];
    let room = |rate: Rate, steps: Option<&[RateStep]>| -> Bits {
        let stays = node.stays_until(statistics.summary.end_time, counted.finish);
        stays.map(|stay| volume(rate, steps, widened(stay, statistics))).sum()
    };
    let uplink_room = if node.uplink > 0.0 || counted.bytes_sent.is_none() {
        room(node.uplink, node.uplink_steps.as_deref())
    } else {
        // In the packet engine a node without an uplink still sends its control messages, free of charge.
        f64::INFINITY
    };
    let downlink_room = room(node.downlink, node.downlink_steps.as_deref());
    let uplink = overrun(counted.uploaded, uplink_room, || format!("the uplink of {id}"));
    let downlink = overrun(counted.downloaded, downlink_room, || format!("the downlink of {id}"));
    uplink.into_iter().chain(downlink)
}

/// A link of the core may carry no more than it can in the whole run.
fn check_core_links(statistics: &RunStatistics, setup: &Setup) -> Vec<String> {
    let Some(topology) = &setup.swarm.topology else { return Vec::new() };
    let run = widened(Interval { start: 0.0, end: statistics.summary.end_time }, statistics);
    let mut broken = Vec::new();
    for (link, &load) in topology.links.iter().zip(&statistics.link_loads) {
        let from = &topology.routers[link.from].name;
        let to = &topology.routers[link.to].name;
        let room = volume(link.capacity, None, run);
        broken.extend(overrun(load, room, || format!("the link from {from} to {to}")));
    }
    broken
}

/// `span`, lengthened at both ends by what the engine's clock may have rounded away.
fn widened(span: Interval, statistics: &RunStatistics) -> Interval {
    let is_in_packets = statistics.summary.packets.is_some();
    let rounding = statistics.summary.end_time * CLOCK_ROUNDING + if is_in_packets { PACKET_CLOCK } else { 0.0 };
    Interval { start: span.start - rounding, end: span.end + rounding }
}

/// What a link can carry during `span`: by its trace of `steps` if it has one, and otherwise at the constant `rate`.
fn volume(rate: Rate, steps: Option<&[RateStep]>, span: Interval) -> Bits {
    let constant = [RateStep { start: span.start, rate }];
    RateStep::volume(steps.unwrap_or(&constant), span)
}

/// The complaint about a link that has `carried` more than it had `room` for. `link` gives its name.
fn overrun(carried: Bits, room: Bits, link: impl FnOnce() -> String) -> Option<String> {
    let is_overrun = carried > room * (1.0 + TOLERANCE) || carried.is_nan();
    is_overrun.then(|| {
        format!("{} carried {}, where its capacity allows {}", link(), significant(carried, 8), significant(room, 8))
    })
}

/// The peers that finished with fewer useful chunks than they lacked, which only a user's code may let them.
pub(crate) fn check_decoding(statistics: &RunStatistics, setup: &Setup) -> Vec<String> {
    let check = |id: NodeId| {
        let counted = statistics.nodes[id.index()];
        let needed = u64::from(setup.swarm.node(id).chunks_needed());
        let is_short = counted.finish.is_some() && counted.useful < needed;
        is_short.then(|| format!("{id} finished with {} useful chunks of the {needed} that it needs", counted.useful))
    };
    setup.swarm.receivers().filter_map(check).take(MOST_LISTED).collect()
}

/// The bounds that `summary` is below. Only a code that decodes from less than the file can rightly be.
pub(crate) fn check_bounds(summary: &Summary, total_weight: f64) -> Vec<String> {
    let rounding = DOWNLOAD_TIME_ROUNDING * summary.end_time * total_weight;
    let sum = Some(summary.weighted_sum_time);
    // After a warm-up the sum leaves out the early peers, whom the dynamic bound counts.
    let dynamic_bound = summary.bounds.dynamic_bound.filter(|_| summary.warmup == 0.0);
    let comparisons = [
        ("weighted_sum_time", sum, "best_bound", summary.bounds.best_bound),
        ("weighted_sum_time", sum, "dynamic_bound", dynamic_bound),
        ("last_finish", summary.last_finish, "last_finish_bound", summary.bounds.last_finish_bound),
    ];
    let mut broken = Vec::new();
    for (result_name, result, bound_name, bound) in comparisons {
        if let (Some(result), Some(bound)) = (result, bound)
            && result + rounding < bound * (1.0 - TOLERANCE)
        {
            broken.push(format!("`{result_name}` is {result}, below the `{bound_name}` of {bound}"));
        }
    }
    broken
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::statistics::NodeStatistics;
    use crate::{Scenario, Simulation};

    /// A peer that is online from 1 to 3 behind a core link of 2, and statistics that fill every link.
    fn at_the_limits() -> (Setup, RunStatistics) {
        let text = "file = {size=4,chunks=4}\nsource = {uplink=3,node='a'}\ntopology.file = 'links.csv'
            peers = [{count=1,uplink=1,downlink=2,join=1,linger=0,node='b'}]";
        let scenario = Scenario::parse(text).unwrap().with_file("links.csv", b"from,to,capacity\na,b,2\n");
        let source = NodeStatistics { uploaded: 9.0, ..NodeStatistics::default() };
        let peer = NodeStatistics { finish: Some(3.0), useful: 4, uploaded: 2.0, downloaded: 4.0, ..source };
        let statistics = RunStatistics {
            summary: Summary { end_time: 3.0, ..Summary::default() },
            nodes: vec![source, peer],
            link_loads: vec![6.0, 6.0],
            balances: vec![Balance { unit: "chunks", sent: 1e9, accounted_for: 1e9 }],
            ..RunStatistics::default()
        };
        (Simulation::new(&scenario).unwrap().setup().clone(), statistics)
    }

    #[test]
    fn each_law_of_physics_is_caught_when_it_alone_is_broken() {
        let (setup, statistics) = at_the_limits();
        let check = |statistics: &RunStatistics| {
            [check_physics(statistics, &setup), check_decoding(statistics, &setup)].concat()
        };
        assert_eq!(check(&statistics), [""; 0]);
        type Tampering = fn(&mut RunStatistics);
        let faults: [(Tampering, &str); 6] = [
            (|statistics| statistics.balances[0].accounted_for -= 1.0, "999999999 are accounted for"),
            (|statistics| statistics.nodes[0].uploaded += 0.01, "the uplink of the source"),
            (|statistics| statistics.nodes[1].uploaded += 0.01, "the uplink of peer 1"),
            (|statistics| statistics.nodes[1].downloaded += 0.01, "the downlink of peer 1"),
            (|statistics| statistics.nodes[1].useful -= 1, "finished with 3"),
            (|statistics| statistics.link_loads[0] += 0.01, "the link from a to b"),
        ];
        for (tamper, expected) in faults {
            let (_, mut statistics) = at_the_limits();
            tamper(&mut statistics);
            let found = check(&statistics);
            assert!(found.len() == 1 && found[0].contains(expected), "{found:?}");
        }
    }

    #[test]
    fn a_trace_of_rates_allows_its_integral() {
        let steps = [(0.0, 2.0), (1.0, 0.0), (3.0, 5.0)].map(|(start, rate)| RateStep { start, rate });
        assert_eq!(volume(5.0, Some(&steps), Interval { start: 0.5, end: 4.0 }), 1.0 + 5.0);
    }

    #[test]
    fn a_result_below_a_bound_is_caught() {
        let mut summary = Summary { weighted_sum_time: 10.0, last_finish: Some(2.0), ..Summary::default() };
        summary.bounds.best_bound = Some(10.0);
        assert_eq!(check_bounds(&summary, 1.0), [""; 0]);
        summary.bounds.last_finish_bound = Some(2.001);
        assert_eq!(check_bounds(&summary, 1.0), ["`last_finish` is 2, below the `last_finish_bound` of 2.001"]);
    }
}
