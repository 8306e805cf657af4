//! Maximum flows, across the core and across an allocation.

use petgraph::algo::dinics;
use petgraph::graph::{DiGraph, NodeIndex};

use crate::model::{Flow, Rate, Topology};

fn graph(vertices: usize, edges: impl Iterator<Item = (usize, usize, Rate)>) -> DiGraph<(), Rate> {
    let mut graph = DiGraph::new();
    for _ in 0..vertices {
        graph.add_node(());
    }
    graph.extend_with_edges(edges.map(|(from, to, capacity)| (NodeIndex::new(from), NodeIndex::new(to), capacity)));
    graph
}

/// The max-flow to each site of `topology` from all of `inlets`, which are routers with the uplinks that feed them.
pub(crate) fn to_each_site(topology: &Topology, inlets: &[(usize, Rate)]) -> Vec<Rate> {
    let (source, uplink) = (topology.routers.len(), inlets.iter().map(|inlet| inlet.1).sum());
    let links = topology.links.iter().map(|link| (link.from, link.to, link.capacity.min(uplink)));
    let graph = graph(source + 1, links.chain(inlets.iter().map(|&(router, rate)| (source, router, rate))));
    topology.sites.iter().map(|&site| dinics(&graph, NodeIndex::new(source), NodeIndex::new(site)).0).collect()
}

/// By node, the max-flow from the source over `flows`: its rate under network coding (Xie et al., Lemma 3).
pub(crate) fn to_each_node(nodes: usize, flows: &[Flow]) -> Vec<Rate> {
    let graph = graph(nodes, flows.iter().map(|flow| (flow.from.index(), flow.to.index(), flow.rate)));
    let to_peers = (1..nodes).map(|peer| dinics(&graph, NodeIndex::new(0), NodeIndex::new(peer)).0);
    std::iter::once(0.0).chain(to_peers).collect()
}
