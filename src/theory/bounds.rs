//! The fluid lower bounds. `docs/model.md` states and proves them.

use super::max_flow;
use super::water_fill::{Demand, fill};
use crate::model::{Bounds, Node, Rate, Seconds, Swarm};

/// The bounds that hold for `swarm`, in O(N log N) plus one max-flow for each occupied router.
pub(crate) fn bounds(swarm: &Swarm) -> Bounds {
    if swarm.has_parts() || swarm.receivers_may_leave_unfinished() {
        return Bounds::default();
    }
    let caps = rate_caps(swarm);
    let kth = kth_finish_bounds(swarm, &caps);
    // Others may have the file by the time a peer joins, so only its downlink limits it from then on.
    let alone = receivers(swarm).map(|peer| peer.join + swarm.size / peer.downlink);
    let last = alone.fold(kth.last().copied().unwrap_or(0.0), f64::max);
    let finite = |value: f64| value.is_finite().then_some(value);
    let together = receivers(swarm).all(|peer| peer.join == 0.0);
    Bounds {
        static_bound: together.then(|| static_bound(swarm, &caps)).and_then(finite),
        dynamic_bound: together.then(|| dynamic_bound(swarm, &caps, &kth)).and_then(finite),
        last_finish_bound: finite(last),
        max_flow_limit: swarm.topology.as_ref().and_then(|_| caps.iter().copied().reduce(f64::min)),
    }
}

fn receivers(swarm: &Swarm) -> impl Iterator<Item = &Node> {
    swarm.receivers().map(|id| swarm.node(id))
}

/// Each receiver's max-flow from the source: Xie et al. (16), (20), and the cuts of the core.
pub(crate) fn rate_caps(swarm: &Swarm) -> Vec<Rate> {
    let source = swarm.source_uplink();
    let core = swarm.topology.as_ref().map(|topology| (topology, max_flow::to_each_site(topology, source)));
    let across = |id| core.as_ref().map_or(source, |(topology, flows)| flows[topology.site(id)]);
    swarm.receivers().map(|id| swarm.node(id).downlink.min(across(id))).collect()
}

/// The rates r* of Xie et al. (27), (28), by receiver.
pub(crate) fn bound_rates(swarm: &Swarm, caps: &[Rate]) -> Vec<Rate> {
    let demands: Vec<Demand> =
        receivers(swarm).zip(caps).map(|(peer, &cap)| Demand::weighted(peer.weight, cap)).collect();
    fill(&demands, swarm.total_uplink())
}

/// Xie et al. (29).
fn static_bound(swarm: &Swarm, caps: &[Rate]) -> Seconds {
    receivers(swarm).zip(bound_rates(swarm, caps)).map(|(peer, rate)| peer.weight * swarm.size / rate).sum()
}

/// A bound on the k-th finish time for each k: Wu et al., Lemma 2, and the k-th shortest lone download.
pub(crate) fn kth_finish_bounds(swarm: &Swarm, caps: &[Rate]) -> Vec<Seconds> {
    let uplinks = descending(receivers(swarm).map(|peer| peer.uplink));
    let caps = descending(caps.iter().copied());
    let (source, all) = (swarm.source_uplink(), swarm.peer_uplink());
    let mut served = 0.0;
    let bound = |(at, (uplink, cap)): (usize, (&Rate, &Rate))| {
        served += uplink;
        swarm.size / multicast_rate(source, served, (all - served).max(0.0), at + 1).min(*cap)
    };
    uplinks.iter().zip(&caps).enumerate().map(bound).collect()
}

/// The most that `count` receivers with uplink `served` can all get, with helpers: Wu et al. (3).
pub(crate) fn multicast_rate(source: Rate, served: Rate, helping: Rate, count: usize) -> Rate {
    let count = count as f64;
    source.min((source + served + (count - 1.0) / count * helping) / count)
}

fn dynamic_bound(swarm: &Swarm, caps: &[Rate], kth: &[Seconds]) -> Seconds {
    let weights = descending(receivers(swarm).map(|peer| peer.weight));
    let by_rank: Seconds = weights.iter().zip(kth).map(|(weight, time)| weight * time).sum();
    let alone: Seconds = receivers(swarm).zip(caps).map(|(peer, cap)| peer.weight * swarm.size / cap).sum();
    let turn = swarm.size / swarm.total_uplink();
    let one_machine: Seconds = weights.iter().enumerate().map(|(at, weight)| weight * (at as f64 + 0.5) * turn).sum();
    let half_downloads: Seconds = receivers(swarm).map(|peer| peer.weight * swarm.size / (2.0 * peer.downlink)).sum();
    by_rank.max(alone).max(one_machine + half_downloads)
}

fn descending(values: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut values: Vec<f64> = values.collect();
    values.sort_unstable_by(|a, b| b.total_cmp(a));
    values
}
