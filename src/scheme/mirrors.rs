//! Mirrors in a plan that is made for one source: they and the source act as one, with the sum of their uplinks.

use std::borrow::Cow;

use crate::model::{Flow, NodeId, Rate, Setup, Swarm};

/// `setup` with the mirrors' uplinks moved to the source, which leaves them helpers that cannot help.
pub(super) fn merged(setup: &Setup) -> Cow<'_, Setup> {
    let mut merged = Cow::Borrowed(setup);
    for mirror in setup.swarm.mirrors() {
        let nodes = &mut merged.to_mut().swarm.nodes;
        nodes[NodeId::SOURCE.index()].uplink += std::mem::take(&mut nodes[mirror.index()].uplink);
        nodes[mirror.index()].holds = 0..0;
        nodes[mirror.index()].downlink = 0.0;
    }
    merged
}

/// The source and the mirrors, each with its part of `rate`, in proportion to the uplinks.
pub(super) fn shares(swarm: &Swarm, rate: Rate) -> Vec<(NodeId, Rate)> {
    let servers = swarm.servers();
    let total: Rate = servers.clone().map(|id| swarm.node(id).uplink).sum();
    servers.map(|id| (id, rate * (swarm.node(id).uplink / total))).filter(|share| share.1 > 0.0).collect()
}

/// `flows` of the merged swarm, with those of its source shared out.
pub(super) fn spread(swarm: &Swarm, flows: Vec<Flow>) -> Vec<Flow> {
    let senders = |flow: Flow| match flow.from {
        NodeId::SOURCE => shares(swarm, flow.rate),
        peer => vec![(peer, flow.rate)],
    };
    let needed = flows.into_iter().filter(|flow| !swarm.has_file(flow.from) || flow.from == NodeId::SOURCE);
    let needed = needed.filter(|flow| !swarm.has_file(flow.to));
    needed.flat_map(|flow| senders(flow).into_iter().map(move |(from, rate)| Flow { from, rate, ..flow })).collect()
}
