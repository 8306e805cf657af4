//! The fluid lower bounds. `docs/bounds.md` states and proves them.

use super::max_flow;
use super::water_fill::{Demand, fill};
use crate::model::{Bounds, Node, NodeId, Rate, Seconds, Swarm};

/// The bounds that hold for `swarm`, in O(N log N) plus one max-flow for each occupied router.
pub(crate) fn bounds(swarm: &Swarm) -> Bounds {
    if !shares_whole_files(swarm) || swarm.receivers_may_leave_unfinished() {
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
        best_bound: None,
    }
}

/// Whether every node starts with all of the file or none of it, and every receiver wants all of it.
pub(super) fn shares_whole_files(swarm: &Swarm) -> bool {
    let whole = 0..swarm.chunks;
    swarm.nodes.iter().all(|node| node.holds.is_empty() || node.holds == whole)
        && receivers(swarm).all(|peer| peer.wants == whole)
}

/// Whether `id` is the source or a mirror. The bounds pool these into one source, which can do all that they can.
pub(super) fn is_holder(swarm: &Swarm, id: NodeId) -> bool {
    id == NodeId::SOURCE || swarm.node(id).holds == (0..swarm.chunks)
}

fn holders(swarm: &Swarm) -> impl Iterator<Item = NodeId> {
    swarm.ids().filter(|&id| is_holder(swarm, id))
}

fn holders_uplink(swarm: &Swarm) -> Rate {
    holders(swarm).map(|id| swarm.node(id).uplink).sum()
}

/// The max-flow from the holders to the near end of a node's downlink.
pub(super) fn flow_from_holders(swarm: &Swarm) -> impl Fn(NodeId) -> Rate {
    let pooled = holders_uplink(swarm);
    let core = swarm.topology.as_ref().map(|topology| {
        let inlets: Vec<_> = holders(swarm).map(|id| (topology.router(id), swarm.node(id).uplink)).collect();
        (topology, max_flow::to_each_site(topology, &inlets))
    });
    move |id| core.as_ref().map_or(pooled, |(topology, flows)| flows[topology.site(id)])
}

fn receivers(swarm: &Swarm) -> impl Iterator<Item = &Node> {
    swarm.receivers().map(|id| swarm.node(id))
}

/// Each receiver's max-flow from the holders: Xie et al. (16), (20), and the cuts of the core.
pub(crate) fn rate_caps(swarm: &Swarm) -> Vec<Rate> {
    let across = flow_from_holders(swarm);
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
    let source = holders_uplink(swarm);
    let all: Rate = swarm.peers().filter(|&id| !is_holder(swarm, id)).map(|id| swarm.node(id).uplink).sum();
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

pub(super) fn descending(values: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut values: Vec<f64> = values.collect();
    values.sort_unstable_by(|a, b| b.total_cmp(a));
    values
}
