//! The file, the source and the peers.

use super::node::{Node, NodeId, Status};
use super::topology::Topology;
use super::units::{Bits, Rate, Units};

/// What an uplink of unknown rate is listed with if no other is known either: 1 Mbit/s, the default `scale.rate`.
const UPLINK_WITHOUT_EVIDENCE: Rate = 1e6;

/// One file, its source and the peers.
#[derive(Clone, Debug)]
pub struct Swarm {
    pub(crate) size: Bits,
    pub(crate) chunks: u32,
    pub(crate) units: Units,
    /// The source, then the peers.
    pub(crate) nodes: Vec<Node>,
    /// Each group's name and first peer.
    pub(crate) groups: Vec<(String, NodeId)>,
    pub(crate) topology: Option<Topology>,
}

impl Swarm {
    /// The size of the file.
    pub fn file_size(&self) -> Bits {
        self.size
    }

    /// How many chunks the file has.
    pub fn chunks(&self) -> u32 {
        self.chunks
    }

    /// The size of one chunk, without headers.
    pub fn chunk_size(&self) -> Bits {
        self.size / f64::from(self.chunks)
    }

    /// How many peers there are, helpers included.
    pub fn peer_count(&self) -> usize {
        self.nodes.len() - 1
    }

    /// The source or a peer. Panics if the swarm has no such node.
    pub fn node(&self, id: NodeId) -> &Node {
        &self.nodes[id.index()]
    }

    /// Every peer, in order.
    pub fn peers(&self) -> impl Iterator<Item = NodeId> + Clone + use<> {
        (1..self.nodes.len()).map(NodeId::new)
    }

    /// The peers that want the file.
    pub fn receivers(&self) -> impl Iterator<Item = NodeId> + Clone {
        self.peers().filter(|&id| self.node(id).is_receiver())
    }

    /// The routers and links between the access links, if the scenario has any.
    pub fn topology(&self) -> Option<&Topology> {
        self.topology.as_ref()
    }

    pub(crate) fn helpers(&self) -> impl Iterator<Item = NodeId> + Clone {
        self.peers().filter(|&id| !self.node(id).is_receiver())
    }

    /// Whether `id` starts with the whole file.
    pub(crate) fn has_file(&self, id: NodeId) -> bool {
        self.node(id).holds == (0..self.chunks)
    }

    /// The peers that start with the whole file.
    pub(crate) fn mirrors(&self) -> impl Iterator<Item = NodeId> + Clone {
        self.peers().filter(|&id| self.has_file(id))
    }

    /// The source and the mirrors.
    pub(crate) fn servers(&self) -> impl Iterator<Item = NodeId> + Clone {
        std::iter::once(NodeId::SOURCE).chain(self.mirrors())
    }

    /// Whom `peer` tries at each `attempt`, from 0, when it looks for a peer with the file: the list backwards from
    /// its own place, and round. Those just before it are the likeliest to have finished, and still to be there.
    pub(crate) fn peer_before(&self, peer: NodeId, attempt: usize) -> NodeId {
        let peers = self.peer_count();
        NodeId::new(1 + (peer.index() + 2 * peers - 2 - attempt % peers) % peers)
    }

    pub(crate) fn ids(&self) -> impl Iterator<Item = NodeId> + Clone + use<> {
        (0..self.nodes.len()).map(NodeId::new)
    }

    /// What `id` does on first coming online.
    pub(crate) fn first_status(&self, id: NodeId) -> Status {
        match id {
            _ if id == NodeId::SOURCE || self.has_file(id) => Status::Seeding,
            _ if self.node(id).is_receiver() => Status::Downloading,
            _ => Status::Helping,
        }
    }

    /// The swarm as its list of members shows it, which is all that a scheme is told in the packet engine.
    pub(crate) fn as_advertised(&self) -> Swarm {
        let mut uplinks: Vec<Rate> = self.nodes.iter().filter_map(Node::claimed_uplink).collect();
        uplinks.retain(|&uplink| uplink > 0.0);
        uplinks.sort_by(f64::total_cmp);
        let usual_uplink = uplinks.get(uplinks.len() / 2).copied().unwrap_or(UPLINK_WITHOUT_EVIDENCE);
        Swarm {
            nodes: self.nodes.iter().map(|node| node.as_advertised(usual_uplink)).collect(),
            groups: self.groups.clone(),
            topology: self.topology.clone(),
            ..*self
        }
    }

    /// The key of a link that is down at time 0.
    pub(crate) fn link_of_unknown_rate(&self) -> Option<String> {
        self.ids().find_map(|id| match (self.node(id).claimed_uplink(), self.node(id).claimed_downlink()) {
            (None, _) => Some(self.key_of(id, "uplink")),
            (_, None) => Some(self.key_of(id, "downlink")),
            _ => None,
        })
    }

    pub(crate) fn source_uplink(&self) -> Rate {
        self.nodes[0].uplink
    }

    pub(crate) fn peer_uplink(&self) -> Rate {
        self.nodes[1..].iter().map(|peer| peer.uplink).sum()
    }

    /// The source's uplink and all the peers' together.
    pub(crate) fn total_uplink(&self) -> Rate {
        self.source_uplink() + self.peer_uplink()
    }

    /// Whether the uplinks together could overload a link of the core.
    pub(crate) fn has_narrow_core(&self) -> bool {
        let total = self.total_uplink();
        self.topology.iter().flat_map(|topology| &topology.links).any(|link| link.capacity < total)
    }

    /// `nodes` from the fastest uplink down; ties keep their order.
    pub(crate) fn fastest_first(&self, nodes: impl Iterator<Item = NodeId>) -> Vec<NodeId> {
        let mut order: Vec<NodeId> = nodes.collect();
        order.sort_by(|&a, &b| self.node(b).uplink.total_cmp(&self.node(a).uplink));
        order
    }

    pub(crate) fn group_name(&self, peer: NodeId) -> &str {
        &self.groups[self.node(peer).group as usize].0
    }

    /// Its name from a table, or else its group and its number in it.
    pub(crate) fn peer_name(&self, peer: NodeId) -> String {
        let node = self.node(peer);
        let (group, first) = &self.groups[node.group as usize];
        node.name.as_deref().map_or_else(|| format!("{group}-{}", peer.index() - first.index() + 1), String::from)
    }

    /// The name of the router that `node` attaches to, if there is a topology.
    pub(crate) fn router_name(&self, node: NodeId) -> Option<&str> {
        let topology = self.topology.as_ref()?;
        Some(&topology.routers[topology.router(node)].name)
    }

    /// The scenario key that sets `field` for `node`.
    pub(crate) fn key_of(&self, node: NodeId, field: &str) -> String {
        match node {
            NodeId::SOURCE => format!("source.{field}"),
            peer => format!("peers.{}.{field}", self.node(peer).group),
        }
    }

    /// A peer that joins late or comes back.
    pub(crate) fn late_joiner(&self) -> Option<NodeId> {
        self.peers().find(|&id| self.node(id).join > 0.0 || !self.node(id).absences.is_empty())
    }

    pub(crate) fn receivers_may_leave_unfinished(&self) -> bool {
        self.receivers().any(|id| self.node(id).may_leave_unfinished())
    }

    /// A node that may go offline, finished or not.
    pub(crate) fn leaver(&self) -> Option<NodeId> {
        self.ids().find(|&id| self.node(id).may_leave_unfinished() || self.node(id).linger.is_finite())
    }

    /// Whether anything but "the source has it all, and receivers want it all" is true at the start.
    pub(crate) fn has_parts(&self) -> bool {
        let whole = 0..self.chunks;
        self.nodes[0].holds != whole || self.nodes[1..].iter().any(|peer| !peer.holds.is_empty() || peer.wants != whole)
    }

    /// Whether that is so for another reason than mirrors, so that it matters which piece a chunk is.
    pub(crate) fn splits_the_file(&self) -> bool {
        let is_plain = |peer: &Node| peer.holds.is_empty() && peer.wants == (0..self.chunks);
        !self.has_file(NodeId::SOURCE) || self.peers().any(|id| !self.has_file(id) && !is_plain(self.node(id)))
    }

    /// A normalised swarm of a file of size 1, from each peer's uplink, downlink and weight.
    #[cfg(any(test, feature = "bench-internals"))]
    pub(crate) fn of(source: Rate, peers: &[(Rate, Rate, f64)]) -> Self {
        let source = Node { holds: 0..1, ..Node::new(source, f64::INFINITY, 0.0, 1) };
        let peers = peers.iter().map(|&(uplink, downlink, weight)| Node::new(uplink, downlink, weight, 1));
        Self {
            size: 1.0,
            chunks: 1,
            units: Units::Normalised,
            nodes: std::iter::once(source).chain(peers).collect(),
            groups: vec![("peers".into(), NodeId::new(1))],
            topology: None,
        }
    }
}
