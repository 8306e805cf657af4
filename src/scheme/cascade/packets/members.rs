//! What every node reads from the list of members.

use super::super::objective::Objective;
use super::messages::{Host, Speed};
use crate::model::{NodeId, Rate, Transport};
use crate::plan::staggered;

/// Stands for an unlimited link, so that shares can be worked out.
pub(super) const FASTEST: Speed = 1e9;

pub(super) struct Members {
    pub objective: Objective,
    pub chunks: f64,
    /// What a chunk takes on the wire.
    pub chunk_bits: f64,
    /// The peers that were there at the start without the file, in the order in which they are served.
    pub founders: Vec<NodeId>,
    /// The source, and the mirrors that were there at the start. They share the source's work by their uplinks.
    pub servers: Vec<NodeId>,
    /// The sum of those uplinks.
    pub server_speed: Speed,
    pub mirrors: Vec<NodeId>,
    /// The median downlink of the founders that want the file.
    pub usual_downlink: Speed,
    members: Vec<Member>,
}

#[derive(Clone, Copy)]
pub(super) struct Member {
    pub uplink: Speed,
    pub downlink: Speed,
    /// The most that it can relay, since its stock must come through its downlink.
    pub most_relayed: Speed,
    /// 0 if it wants nothing or can get nothing.
    pub weight: f64,
    /// Its place in the order, among peers that are equally urgent.
    pub rank: u32,
}

impl Member {
    pub(super) fn relay_speed(&self) -> Speed {
        self.uplink.min(self.most_relayed)
    }
}

pub(super) fn median(mut values: Vec<f64>) -> Option<f64> {
    let middle = values.len() / 2;
    (!values.is_empty()).then(|| *values.select_nth_unstable_by(middle, f64::total_cmp).1)
}

impl Members {
    pub(super) fn new(objective: Objective, host: &Host<'_, '_>) -> Self {
        let swarm = host.swarm();
        let chunk_bits = host.chunk_time(Transport::Udp, 1.0);
        let speed = |rate: Rate| (rate / chunk_bits).min(FASTEST);
        let member = |id: NodeId| {
            let node = swarm.node(id);
            let weight = if node.downlink > 0.0 { node.weight } else { 0.0 };
            Member {
                uplink: speed(node.uplink),
                downlink: speed(node.downlink),
                most_relayed: FASTEST,
                weight,
                rank: 0,
            }
        };
        let mut members: Vec<Member> = swarm.ids().map(member).collect();

        // A narrow downlink takes long and costs the others little, and a fast uplink is missed most if it leaves.
        let mut order: Vec<NodeId> = swarm.peers().collect();
        order.sort_by(|a, b| {
            let a = &members[a.index()];
            let b = &members[b.index()];
            b.weight.total_cmp(&a.weight).then(a.downlink.total_cmp(&b.downlink)).then(a.uplink.total_cmp(&b.uplink))
        });
        for (id, rank) in order.iter().zip(0..) {
            members[id.index()].rank = rank;
        }
        order.retain(|&id| host.is_founder(id) && !swarm.has_file(id));
        let mirrors: Vec<NodeId> = swarm.mirrors().filter(|id| members[id.index()].uplink > 0.0).collect();
        let present = mirrors.iter().copied().filter(|&id| host.is_founder(id));
        let servers: Vec<NodeId> = std::iter::once(NodeId::SOURCE).chain(present).collect();
        let server_speed: Speed = servers.iter().map(|id| members[id.index()].uplink).sum();

        let founders = || order.iter().map(|id| &members[id.index()]);
        let downlinks = founders().filter(|member| member.weight > 0.0).map(|member| member.downlink);
        let usual_downlink = median(downlinks.collect()).unwrap_or(FASTEST);
        let served_at_once = founders().map(|member| member.uplink).sum::<Speed>() / server_speed.min(usual_downlink);
        for peer in swarm.peers().filter(|&id| !swarm.has_file(id)) {
            let member = &mut members[peer.index()];
            member.most_relayed = member.downlink * (served_at_once / 2.0).clamp(1.0, FASTEST).max(1.0);
        }
        let chunks = swarm.chunks().into();
        Self { objective, chunks, chunk_bits, founders: order, servers, server_speed, mirrors, usual_downlink, members }
    }

    pub(super) fn of(&self, id: NodeId) -> &Member {
        &self.members[id.index()]
    }

    /// The part of the source's work that `server` does.
    pub(super) fn share_of(&self, server: NodeId) -> f64 {
        if self.servers.len() == 1 { 1.0 } else { self.of(server).uplink / self.server_speed }
    }

    /// The server of the column numbered `column`. Neighbouring columns are spread over the servers by their shares.
    pub(super) fn server_of(&self, column: usize) -> NodeId {
        let mut point = staggered(column);
        let holds_the_point = |&server: &NodeId| {
            point -= self.share_of(server);
            point < 0.0
        };
        self.servers.iter().copied().find(holds_the_point).unwrap_or(NodeId::SOURCE)
    }

    pub(super) fn count(&self) -> usize {
        self.members.len()
    }

    /// How many chunks a downlink's queue is trusted to hold: 50 full packets.
    pub(super) fn burst(&self) -> f64 {
        50.0 * 8.0 * 1500.0 / self.chunk_bits
    }

    /// By how much a receiver's first pace may exceed its downlink, as its queue takes up the excess.
    pub(super) fn first_gain(&self) -> f64 {
        1.02 + (self.burst() / self.chunks).min(1.0)
    }
}
