//! What an overlay edge uses up, in each of the three settings (Zheng et al. II-B, II-C, IV-B).

use super::Bandwidth;
use super::Session;
use super::arborescence::minimum_arborescence;
use crate::model::{NodeId, Rate, Swarm};
use crate::theory::max_min::{self, Resources};

/// How many times a tree crosses each resource, in the order of the resources.
pub(super) type Usage = Vec<(u32, f32)>;

/// The resources that have prices: physical links, and after them connections of fixed bandwidth.
pub(super) struct Overlay<'a> {
    links: Resources<'a>,
    /// Infinite for what has no price.
    pub capacities: Vec<Rate>,
    /// The first connection's resource, and each node's row among them.
    connections: Option<(usize, Vec<usize>, usize)>,
}

impl<'a> Overlay<'a> {
    pub(super) fn new(swarm: &'a Swarm, sessions: &[Session], bandwidth: Bandwidth) -> Self {
        let links = Resources(swarm);
        let mut capacities = links.capacities();
        let mut shared = vec![f64::INFINITY; capacities.len()];
        match (bandwidth, &swarm.topology) {
            (Bandwidth::Fixed, _) => std::mem::swap(&mut capacities, &mut shared),
            (Bandwidth::Mixed, Some(topology)) => {
                for link in (0..topology.links.len()).filter(|&link| !topology.crosses_isps(link)) {
                    std::mem::swap(&mut capacities[links.core(link)], &mut shared[links.core(link)]);
                }
            }
            _ => return Self { links, capacities, connections: None },
        }
        let distinct = |nodes: &mut dyn Iterator<Item = &NodeId>| {
            nodes.copied().collect::<std::collections::BTreeSet<_>>().into_iter().collect::<Vec<_>>()
        };
        let receivers =
            distinct(&mut sessions.iter().flat_map(|session| session.receivers.iter().chain(&session.helpers)));
        let members = distinct(&mut sessions.iter().flat_map(|session| &session.holders).chain(&receivers));
        let mut rows = vec![0; swarm.nodes.len()];
        members.iter().enumerate().for_each(|(row, node)| rows[node.index()] = row);
        let (first, width) = (capacities.len(), members.len());
        capacities.resize(first + width * width, f64::INFINITY);
        let pairs = max_min::all_pairs(&members, &receivers);
        for ((from, to), share) in pairs.iter().zip(max_min::shares(links, &shared, &pairs)) {
            capacities[first + rows[from.index()] * width + rows[to.index()]] = share;
        }
        Self { links, capacities, connections: Some((first, rows, width)) }
    }

    fn connection(&self, from: NodeId, to: NodeId) -> Option<usize> {
        self.connections.as_ref().map(|(first, rows, width)| first + rows[from.index()] * width + rows[to.index()])
    }

    /// The priced resources under one edge.
    pub(super) fn under(&self, from: NodeId, to: NodeId) -> impl Iterator<Item = usize> {
        self.links
            .between(from, to)
            .chain(self.connection(from, to))
            .filter(|&resource| self.capacities[resource].is_finite())
    }

    /// A tree may cross one physical link several times, which (47) leaves out.
    pub(super) fn usage(&self, session: &Session, parents: &[NodeId]) -> Usage {
        let mut crossed: Vec<usize> = session.edges(parents).flat_map(|(from, to)| self.under(from, to)).collect();
        crossed.sort_unstable();
        crossed.chunk_by(|a, b| a == b).map(|run| (run[0] as u32, run.len() as f32)).collect()
    }

    pub(super) fn downlink(&self, node: NodeId) -> usize {
        self.links.downlink(node)
    }

    pub(super) fn can_send(&self, node: NodeId) -> bool {
        self.links.0.node(node).uplink > 0.0
    }

    pub(super) fn swarm(&self) -> &'a Swarm {
        self.links.0
    }

    /// Each session's cheapest tree at `prices`: (24), (44). A part is fed by the holders and the part before it.
    pub(super) fn cheapest_trees(&self, sessions: &[Session], parts: usize, prices: &[f64]) -> Vec<Vec<NodeId>> {
        let core = self
            .links
            .0
            .topology
            .as_ref()
            .map(|topology| (topology, topology.path_sums(|link| prices[self.links.core(link)])));
        let leaving = |node: NodeId| if self.can_send(node) { prices[self.links.uplink(node)] } else { f64::INFINITY };
        // Every tree pays each receiver's downlink once, so those prices choose nothing.
        let beyond = |from: NodeId, to: NodeId| {
            let across = core
                .as_ref()
                .map_or(0.0, |(topology, sums)| sums[topology.site(from) * topology.sites.len() + topology.site(to)]);
            across + self.connection(from, to).map_or(0.0, |resource| prices[resource])
        };
        let cheapest = |session: &Session| {
            let mut parents = Vec::with_capacity(session.receivers.len());
            let mut previous: &[NodeId] = &[];
            for part in session.parts(parts) {
                let uplinks: Vec<f64> = part.iter().map(|&node| leaving(node)).collect();
                let mut costs = Vec::with_capacity(part.len() * (part.len() + 1));
                let mut roots = Vec::with_capacity(part.len());
                for &to in part {
                    costs.extend(part.iter().zip(&uplinks).map(|(&from, uplink)| uplink + beyond(from, to)));
                    let outside =
                        session.holders.iter().chain(previous).map(|&from| (from, leaving(from) + beyond(from, to)));
                    let (root, cost) = outside.min_by(|a, b| a.1.total_cmp(&b.1)).expect("a session has a holder");
                    roots.push(root);
                    costs.push(cost);
                }
                let chosen = minimum_arborescence(part.len(), &mut costs);
                parents.extend(
                    chosen.into_iter().zip(roots).map(|(parent, root)| part.get(parent).copied().unwrap_or(root)),
                );
                previous = part;
            }
            let edge = |from: NodeId, to: NodeId| leaving(from) + beyond(from, to);
            enlist_helpers(session, &mut parents, edge, |helper| prices[self.downlink(helper)]);
            parents
        };
        sessions.iter().map(cheapest).collect()
    }
}

/// The most helpers in one tree.
const MOST_HELPERS: usize = 8;

/// Has a holder feed the helper that saves most by taking over receivers, for as long as one saves anything.
///
/// The cheapest tree with optional nodes is a Steiner tree, which is hard to find. Without a core this finds it: it is
/// one of the two-hop trees of Mutualcast.
fn enlist_helpers(
    session: &Session,
    parents: &mut Vec<NodeId>,
    edge: impl Fn(NodeId, NodeId) -> f64,
    downlink: impl Fn(NodeId) -> f64,
) {
    let receivers = &session.receivers;
    for _ in 0..session.helpers.len().min(MOST_HELPERS) {
        let costs: Vec<f64> = parents.iter().zip(receivers).map(|(&from, &to)| edge(from, to)).collect();
        let offer = |(at, &helper): (usize, &NodeId)| {
            let feeds = session.holders.iter().map(|&holder| (holder, edge(holder, helper) + downlink(helper)));
            let (holder, feed) = feeds.min_by(|a, b| a.1.total_cmp(&b.1))?;
            let saved: f64 = costs.iter().zip(receivers).map(|(cost, &to)| (cost - edge(helper, to)).max(0.0)).sum();
            (saved > feed).then_some((saved - feed, at, holder))
        };
        let best = session.helpers.iter().enumerate().filter_map(offer).max_by(|a, b| a.0.total_cmp(&b.0));
        let Some((_, at, holder)) = best else { return };
        if parents.len() == receivers.len() {
            parents.extend(&session.helpers);
        }
        parents[receivers.len() + at] = holder;
        for ((parent, &to), &cost) in parents.iter_mut().zip(receivers).zip(&costs) {
            if edge(session.helpers[at], to) < cost {
                *parent = session.helpers[at];
            }
        }
    }
}
