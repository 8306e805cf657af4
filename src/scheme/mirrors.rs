//! Mirrors in a plan that is made for one source.
//!
//! A mirror is a peer that starts with the whole file. A scheme plans for the [`merged`] swarm, whose source has the
//! sum of its own and the mirrors' uplinks. Then [`shares`] or [`spread`] divides that source's work among the real
//! nodes, in proportion to their uplinks.

use std::borrow::Cow;

use crate::model::{Flow, NodeId, Rate, Setup, Swarm};

/// A copy of `setup` with the mirrors' uplinks moved to the source. The mirrors keep their numbers, but become helpers
/// without data or links, which no plan can use.
pub(super) fn merged(setup: &Setup) -> Cow<'_, Setup> {
    let mut merged = Cow::Borrowed(setup);
    for mirror in setup.swarm.mirrors() {
        let nodes = &mut merged.to_mut().swarm.nodes;
        nodes[NodeId::SOURCE.index()].uplink += nodes[mirror.index()].uplink;
        nodes[mirror.index()].uplink = 0.0;
        nodes[mirror.index()].holds = 0..0;
        nodes[mirror.index()].downlink = 0.0;
    }
    merged
}

/// The source and the mirrors, each with its part of `rate`, in proportion to the uplinks.
pub(super) fn shares(swarm: &Swarm, rate: Rate) -> Vec<(NodeId, Rate)> {
    let servers = swarm.servers();
    let total: Rate = servers.clone().map(|id| swarm.node(id).uplink).sum();
    let shares = servers.map(|id| (id, rate * (swarm.node(id).uplink / total)));
    shares.filter(|&(_, share)| share > 0.0).collect()
}

/// Turns `flows` of the merged swarm into flows of the real `swarm`. Those of the merged source are shared out, and
/// those from or to the emptied mirrors are dropped.
pub(super) fn spread(swarm: &Swarm, flows: Vec<Flow>) -> Vec<Flow> {
    let mut spread = Vec::new();
    for flow in flows.into_iter().filter(|flow| !swarm.has_file(flow.to)) {
        if flow.from == NodeId::SOURCE {
            for (from, rate) in shares(swarm, flow.rate) {
                spread.push(Flow { from, rate, ..flow });
            }
        } else if !swarm.has_file(flow.from) {
            spread.push(flow);
        }
    }
    spread
}
