//! The network core between the access links, and the routes across it.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use serde::Serialize;

use super::node::NodeId;
use super::units::{Rate, Seconds};

pub(crate) type RouterId = usize;
pub(crate) type LinkId = usize;

/// A router of a [`Topology`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Router {
    /// Its name in the topology's file.
    pub name: String,
    /// The ISP that it belongs to, if the file says.
    pub isp: Option<String>,
}

/// One direction of a link between two routers of a [`Topology`].
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct CoreLink {
    /// The router at which it begins, as a place in [`Topology::routers`].
    pub from: usize,
    /// The router at which it ends.
    pub to: usize,
    /// Its rate, which all that crosses it shares.
    pub capacity: Rate,
    /// Its one-way delay.
    pub latency: Seconds,
    /// Its length for routing.
    pub(crate) weight: f64,
}

/// What the graph file holds, before any rule is applied to it.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub(crate) struct GraphCounts {
    pub nodes: usize,
    pub links: usize,
    pub parallel: usize,
    pub self_loops: usize,
    pub components: usize,
    pub largest_component: usize,
    pub links_with_capacity: usize,
    pub repeated_labels: usize,
}

/// Every router's way to one destination.
#[derive(Clone, Debug, Default)]
struct SinkTree {
    next_link: Vec<u32>,
    /// Routers from the nearest to the farthest, without the destination.
    by_distance: Vec<u32>,
}

/// The routers and links between the nodes' access links, with a fixed route for each pair of nodes.
#[derive(Clone, Debug)]
pub struct Topology {
    pub(crate) routers: Vec<Router>,
    pub(crate) links: Vec<CoreLink>,
    pub(crate) counts: GraphCounts,
    /// How many chunks one sender may have inside the core; `None` sizes it from the delays.
    pub(crate) window: Option<u32>,
    /// The routers that have nodes attached, in increasing order.
    pub(crate) sites: Vec<RouterId>,
    /// Each node's index in `sites`.
    site_of: Vec<u32>,
    routes: Vec<SinkTree>,
}

impl Topology {
    /// Routes a strongly connected graph; `attachment` gives each node's router.
    pub(crate) fn new(
        routers: Vec<Router>,
        links: Vec<CoreLink>,
        attachment: &[RouterId],
        counts: GraphCounts,
    ) -> Self {
        let mut sites = attachment.to_vec();
        sites.sort_unstable();
        sites.dedup();
        let site_of = attachment.iter().map(|router| sites.partition_point(|site| site < router) as u32).collect();
        let mut incoming = vec![Vec::new(); routers.len()];
        for (id, link) in links.iter().enumerate() {
            incoming[link.to].push(id);
        }
        let routes = sites.iter().map(|&site| shortest_paths_to(site, &links, &incoming)).collect();
        Self { routers, links, counts, window: None, sites, site_of, routes }
    }

    /// The same topology with more nodes, which come after its own and attach to the routers in `attachment`.
    pub(crate) fn with_more_nodes(&self, attachment: impl IntoIterator<Item = RouterId>) -> Self {
        let own = self.site_of.iter().map(|&site| self.sites[site as usize]);
        let all: Vec<RouterId> = own.chain(attachment).collect();
        Self { window: self.window, ..Self::new(self.routers.clone(), self.links.clone(), &all, self.counts) }
    }

    pub(crate) fn site(&self, node: NodeId) -> usize {
        self.site_of[node.index()] as usize
    }

    /// Its routers.
    pub fn routers(&self) -> &[Router] {
        &self.routers
    }

    /// Its links, each in one direction.
    pub fn links(&self) -> &[CoreLink] {
        &self.links
    }

    /// The router that `node` is attached to, as a place in [`Topology::routers`].
    pub fn router(&self, node: NodeId) -> usize {
        self.sites[self.site(node)]
    }

    /// The link to take at `router` towards `site`; `None` on arrival.
    pub(crate) fn next_link(&self, router: RouterId, site: usize) -> Option<LinkId> {
        (router != self.sites[site]).then(|| self.routes[site].next_link[router] as LinkId)
    }

    pub(crate) fn path_between_sites(&self, from: usize, to: usize) -> impl Iterator<Item = LinkId> + '_ {
        let first = self.next_link(self.sites[from], to);
        std::iter::successors(first, move |&link| self.next_link(self.links[link].to, to))
    }

    /// The links that data crosses from one node to another, in order, as places in [`Topology::links`].
    pub fn path(&self, from: NodeId, to: NodeId) -> impl Iterator<Item = usize> + '_ {
        self.path_between_sites(self.site(from), self.site(to))
    }

    pub(crate) fn latency(&self, from: NodeId, to: NodeId) -> Seconds {
        self.path(from, to).map(|link| self.links[link].latency).sum()
    }

    /// The sum of `value` along the path between every two sites, at `from * sites + to`.
    pub(crate) fn path_sums(&self, value: impl Fn(LinkId) -> f64) -> Vec<f64> {
        let count = self.sites.len();
        let mut sums = vec![0.0; count * count];
        let mut remaining = vec![0.0; self.routers.len()];
        for (to, tree) in self.routes.iter().enumerate() {
            remaining[self.sites[to]] = 0.0;
            for &router in &tree.by_distance {
                let link = tree.next_link[router as usize] as LinkId;
                remaining[router as usize] = value(link) + remaining[self.links[link].to];
            }
            for (from, &router) in self.sites.iter().enumerate() {
                sums[from * count + to] = remaining[router];
            }
        }
        sums
    }

    pub(crate) fn crosses_isps(&self, link: LinkId) -> bool {
        let isp = |router: RouterId| self.routers[router].isp.as_ref();
        isp(self.links[link].from).zip(isp(self.links[link].to)).is_some_and(|(a, b)| a != b)
    }
}

/// Dijkstra's algorithm backwards from `target`. Ties go to fewer hops, then to the next router
/// that comes first in the file.
fn shortest_paths_to(target: RouterId, links: &[CoreLink], incoming: &[Vec<LinkId>]) -> SinkTree {
    let mut tree = SinkTree { next_link: vec![u32::MAX; incoming.len()], by_distance: Vec::new() };
    let mut settled = vec![false; incoming.len()];
    // Non-negative floats order as their bits do.
    let mut frontier = BinaryHeap::from([Reverse((0f64.to_bits(), 0u32, target, target, 0))]);
    while let Some(Reverse((distance, hops, _next_router, router, link))) = frontier.pop() {
        if std::mem::replace(&mut settled[router], true) {
            continue;
        }
        if router != target {
            tree.next_link[router] = link as u32;
            tree.by_distance.push(router as u32);
        }
        for &id in incoming[router].iter().filter(|&&id| !settled[links[id].from]) {
            let farther = f64::from_bits(distance) + links[id].weight;
            frontier.push(Reverse((farther.to_bits(), hops + 1, router, links[id].from, id)));
        }
    }
    tree
}
