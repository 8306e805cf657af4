//! What every node reads from the list of members: speeds, the order of service, and who the founders and servers are.
//!
//! It rests only on advertised capacities and weights, which may be wrong, and it never changes during a run. Every
//! node would work out the same, so the simulator keeps one copy.

use super::super::objective::Objective;
use super::messages::{Host, Speed};
use crate::model::{NodeId, Rate, Transport};
use crate::plan::staggered;

/// The speed that stands for an unlimited link. It is finite so that shares can be worked out.
pub(super) const FASTEST: Speed = 1e9;
/// The part of a relay's downlink that its stock may take. The rest is for what other relays send it. It is tuned.
pub(super) const STOCK_SHARE_OF_DOWNLINK: f64 = 0.5;
/// A downlink's queue is trusted to hold so many full packets. More would allow larger bursts, and overflow shorter
/// queues. It is tuned.
const TRUSTED_QUEUE_PACKETS: f64 = 50.0;
const FULL_PACKET_BITS: f64 = 8.0 * 1500.0;
/// A receiver paces its senders at up to this many times its link's rate. The excess keeps the link busy, at the price
/// of a slowly growing queue. It is tuned.
pub(super) const FULL_LOAD: f64 = 1.02;
/// The most that the room in a downlink's queue adds to the first pace, as a part of the downlink. It bounds the burst
/// of a very small file, and is tuned.
const LARGEST_INITIAL_EXCESS: f64 = 1.0;

/// The list of members, in the protocol's units.
pub(super) struct Members {
    pub objective: Objective,
    /// The number of chunks in the file.
    pub chunks: f64,
    /// What a chunk takes on the wire.
    pub chunk_bits: f64,
    /// The peers that were there at the start without the file, in the order in which they are served.
    pub founders: Vec<NodeId>,
    /// The source, and the mirrors that were there at the start. They share the source's work by their uplinks.
    pub servers: Vec<NodeId>,
    /// The sum of the servers' uplinks.
    pub server_speed: Speed,
    /// All mirrors that have an uplink, whenever they join.
    pub mirrors: Vec<NodeId>,
    /// The median downlink of the founders that want the file.
    pub usual_downlink: Speed,
    nodes: Vec<ListedNode>,
}

/// One node's entry in the list of members.
#[derive(Clone, Copy)]
pub(super) struct ListedNode {
    pub uplink: Speed,
    pub downlink: Speed,
    /// The most that it can relay, since its stock must come through its downlink.
    pub most_relayed: Speed,
    /// Its weight, which is 0 if it wants nothing or can get nothing.
    pub weight: f64,
    /// Its place in the order, which decides among peers that are equally urgent.
    pub rank: u32,
}

impl ListedNode {
    /// How fast it can pass stock on.
    pub(super) fn relay_speed(&self) -> Speed {
        self.uplink.min(self.most_relayed)
    }

    pub(super) fn wants_file(&self) -> bool {
        self.weight > 0.0
    }
}

/// The median of `values`, and the upper one of an even number.
pub(super) fn median(mut values: Vec<f64>) -> Option<f64> {
    if values.is_empty() {
        return None;
    }
    let middle = values.len() / 2;
    let (_, median, _) = values.select_nth_unstable_by(middle, f64::total_cmp);
    Some(*median)
}

impl Members {
    pub(super) fn new(objective: Objective, host: &Host<'_, '_>) -> Self {
        let swarm = host.swarm();
        // At one bit a second, a chunk's time is its size in bits.
        let chunk_bits = host.chunk_time(Transport::Udp, 1.0);
        let speed = |rate: Rate| (rate / chunk_bits).min(FASTEST);
        let listed = |id: NodeId| {
            let node = swarm.node(id);
            ListedNode {
                uplink: speed(node.uplink),
                downlink: speed(node.downlink),
                most_relayed: FASTEST,
                weight: if node.downlink > 0.0 { node.weight } else { 0.0 },
                rank: 0,
            }
        };
        let mut nodes: Vec<ListedNode> = swarm.ids().map(listed).collect();

        let mut founders = in_order_of_service(swarm.peers().collect(), &nodes);
        for (id, rank) in founders.iter().zip(0..) {
            nodes[id.index()].rank = rank;
        }
        founders.retain(|&id| host.is_founder(id) && !swarm.has_file(id));
        let mirrors: Vec<NodeId> = swarm.mirrors().filter(|id| nodes[id.index()].uplink > 0.0).collect();
        let first_mirrors = mirrors.iter().copied().filter(|&id| host.is_founder(id));
        let servers: Vec<NodeId> = std::iter::once(NodeId::SOURCE).chain(first_mirrors).collect();
        let server_speed: Speed = servers.iter().map(|id| nodes[id.index()].uplink).sum();

        let listed_founders = || founders.iter().map(|id| &nodes[id.index()]);
        let downlinks = listed_founders().filter(|node| node.wants_file()).map(|node| node.downlink);
        let usual_downlink = median(downlinks.collect()).unwrap_or(FASTEST);

        // A relay sends each symbol that comes through its downlink to all the peers that are being served at once.
        let founder_speed: Speed = listed_founders().map(|node| node.uplink).sum();
        let served_at_once = founder_speed / server_speed.min(usual_downlink);
        // The last `max` turns the NaN of a swarm without any uplink into 1.
        let relayed_per_downlink = (served_at_once * STOCK_SHARE_OF_DOWNLINK).clamp(1.0, FASTEST).max(1.0);
        for peer in swarm.peers().filter(|&id| !swarm.has_file(id)) {
            let node = &mut nodes[peer.index()];
            node.most_relayed = node.downlink * relayed_per_downlink;
        }
        let chunks = swarm.chunks().into();
        Self { objective, chunks, chunk_bits, founders, servers, server_speed, mirrors, usual_downlink, nodes }
    }

    pub(super) fn of(&self, id: NodeId) -> &ListedNode {
        &self.nodes[id.index()]
    }

    /// The part of the source's work that `server` does.
    pub(super) fn share_of(&self, server: NodeId) -> f64 {
        if self.servers.len() == 1 { 1.0 } else { self.of(server).uplink / self.server_speed }
    }

    /// The server of the column numbered `column`. Neighbouring columns are spread over the servers by their shares.
    pub(super) fn server_of(&self, column: usize) -> NodeId {
        let mut point = staggered(column);
        for &server in &self.servers {
            point -= self.share_of(server);
            if point < 0.0 {
                return server;
            }
        }
        // Rounding may leave the shares just short of 1.
        NodeId::SOURCE
    }

    /// The number of nodes, with the source.
    pub(super) fn count(&self) -> usize {
        self.nodes.len()
    }

    /// How many chunks a downlink's queue is trusted to hold.
    pub(super) fn burst(&self) -> f64 {
        TRUSTED_QUEUE_PACKETS * FULL_PACKET_BITS / self.chunk_bits
    }

    /// A receiver's first pace over its downlink. It may exceed 1 by as much as the queue can take up over the whole
    /// file.
    pub(super) fn initial_pacing_gain(&self) -> f64 {
        FULL_LOAD + (self.burst() / self.chunks).min(LARGEST_INITIAL_EXCESS)
    }
}

/// Sorts `peers` by falling weight, then by rising downlink, then by rising uplink. A narrow downlink takes long and
/// costs the others little, and a fast uplink is missed most if it leaves.
fn in_order_of_service(mut peers: Vec<NodeId>, nodes: &[ListedNode]) -> Vec<NodeId> {
    peers.sort_by(|a, b| {
        let a = &nodes[a.index()];
        let b = &nodes[b.index()];
        b.weight.total_cmp(&a.weight).then(a.downlink.total_cmp(&b.downlink)).then(a.uplink.total_cmp(&b.uplink))
    });
    peers
}
