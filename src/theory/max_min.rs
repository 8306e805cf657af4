//! Max-min fair shares of links among connections, as TCP would roughly settle them.

use crate::model::{LinkId, NodeId, Rate, Swarm};

/// Numbers the swarm's links in one range: uplinks, then downlinks, then the core's.
#[derive(Clone, Copy)]
pub(crate) struct Resources<'a>(pub &'a Swarm);

impl Resources<'_> {
    pub(crate) fn uplink(self, node: NodeId) -> usize {
        node.index()
    }

    pub(crate) fn downlink(self, node: NodeId) -> usize {
        self.0.nodes.len() + node.index()
    }

    pub(crate) fn core(self, link: LinkId) -> usize {
        2 * self.0.nodes.len() + link
    }

    pub(crate) fn capacities(self) -> Vec<Rate> {
        let nodes = self.0.nodes.iter();
        let core = self.0.topology.iter().flat_map(|topology| &topology.links).map(|link| link.capacity);
        nodes.clone().map(|node| node.uplink).chain(nodes.map(|node| node.downlink)).chain(core).collect()
    }

    /// Every link that data from `from` to `to` crosses.
    pub(crate) fn between(self, from: NodeId, to: NodeId) -> impl Iterator<Item = usize> {
        let core = self.0.topology.iter().flat_map(move |topology| topology.path(from, to));
        [self.uplink(from), self.downlink(to)].into_iter().chain(core.map(move |link| self.core(link)))
    }
}

/// Each connection's share by progressive filling (Bertsekas and Gallager, Data Networks, 6.5.2).
/// Links of infinite capacity limit nothing.
pub(crate) fn shares(resources: Resources<'_>, capacities: &[Rate], connections: &[(NodeId, NodeId)]) -> Vec<Rate> {
    let links_of = |connection: usize| {
        let (from, to) = connections[connection];
        resources.between(from, to).filter(|&link| capacities[link].is_finite())
    };
    let mut users = vec![Vec::new(); capacities.len()];
    for connection in 0..connections.len() {
        links_of(connection).for_each(|link| users[link].push(connection as u32));
    }
    let mut unsettled: Vec<usize> = users.iter().map(Vec::len).collect();
    let mut spare = capacities.to_vec();
    let mut shares = vec![f64::INFINITY; connections.len()];
    loop {
        let offers = (0..spare.len())
            .filter(|&link| unsettled[link] > 0)
            .map(|link| (spare[link] / unsettled[link] as f64, link));
        let Some((share, bottleneck)) = offers.min_by(|a, b| a.0.total_cmp(&b.0)) else { return shares };
        for connection in std::mem::take(&mut users[bottleneck]).into_iter().map(|user| user as usize) {
            if shares[connection].is_infinite() {
                shares[connection] = share;
                for link in links_of(connection) {
                    spare[link] = (spare[link] - share).max(0.0);
                    unsettled[link] -= 1;
                }
            }
        }
    }
}

/// A connection from each of `senders` to each other node of `receivers`.
pub(crate) fn all_pairs(senders: &[NodeId], receivers: &[NodeId]) -> Vec<(NodeId, NodeId)> {
    let pairs = senders.iter().flat_map(|&from| receivers.iter().map(move |&to| (from, to)));
    pairs.filter(|(from, to)| from != to).collect()
}
