//! How often nodes report, and how long each side waits for the other. All of it follows from the list of members.
//!
//! A fixed number of seconds would be too long for a block broadcast and too short for a modem. So every wait here is made of round
//! trips and of the time that messages take on the advertised links, and all nodes work out the same values without a message.

use super::messages::{ANSWER_BITS, Host, REPORT_BITS};
use crate::model::{NodeId, Rate, Seconds, Setup};

/// Reports in the time of a typical download, unless round trips are longer than that.
const REPORTS_PER_DOWNLOAD: f64 = 200.0;
/// A node's reports take at most this part of its uplink.
const REPORTING_SHARE: f64 = 0.005;
/// Answers take at most this part of the coordinator's uplink, even if all the peers are idle and ask.
const ANSWERING_SHARE: f64 = 0.02;
/// What a coordinator may owe every peer at once: an announcement, an answer and a short assignment.
const BACKLOG_BITS_PER_PEER: f64 = 8.0 * 150.0;
/// All the reports together take at most this part of the source's downlink.
const LISTENING_SHARE: f64 = 0.1;
/// A node that has been idle for a time waits this part of it for its next heartbeat, so that a long wait costs few events.
const IDLE_BACK_OFF: f64 = 1.0 / 64.0;
/// One side gives the other up after so many messages in a row have failed to come.
pub(super) const MISSED_MESSAGES: u32 = 5;
/// TCP fills the queue of a link, and a message waits behind it. A hundred full packets is a usual size.
const TCP_QUEUE_BITS: f64 = 100.0 * 8.0 * 1500.0;
/// The heartbeat is never shorter than this, so that time moves on between two of them.
const SHORTEST_HEARTBEAT: Seconds = 1e-6;
/// The heartbeat where no link gives a scale, because none carries anything.
const HEARTBEAT_WITHOUT_SCALE: Seconds = 1.0;

#[derive(Clone, Copy)]
pub(super) struct Timing {
    /// The shortest time between two reports of a node. No round trip to the source is longer.
    pub heartbeat: Seconds,
    /// The longest that any node holds a chunk before it can pass it on.
    pub processing: Seconds,
}

impl Timing {
    pub(super) fn new(advertised: &Setup) -> Self {
        let swarm = &advertised.swarm;
        let source = NodeId::SOURCE;
        let peers = swarm.peer_count() as f64;
        let widest = swarm.receivers().map(|id| swarm.node(id).downlink).fold(0.0, f64::max);
        let download = swarm.size / (swarm.total_uplink() / peers).min(widest);
        let jitter = 2.0 * advertised.packets.jitter;
        let round_trip = |id: NodeId| advertised.latency(source, id) + advertised.latency(id, source) + jitter;
        let listening = time_for(peers * REPORT_BITS, LISTENING_SHARE * swarm.node(source).downlink);
        let heartbeat = swarm.peers().map(round_trip).fold(listening.max(download / REPORTS_PER_DOWNLOAD), f64::max);
        let heartbeat = if heartbeat.is_finite() { heartbeat.max(SHORTEST_HEARTBEAT) } else { HEARTBEAT_WITHOUT_SCALE };
        Self { heartbeat, processing: swarm.nodes.iter().map(|node| node.processing).fold(0.0, f64::max) }
    }

    /// A node that has had nothing for this long asks `coordinator` for an answer. Mirrors are few, and may ask often.
    pub(super) fn longest_quiet(self, coordinator: NodeId, host: &Host<'_, '_>) -> Seconds {
        let swarm = host.swarm();
        let askers = if swarm.has_file(host.id()) && host.id() != coordinator { 1 } else { swarm.peer_count() };
        let answering = time_for(askers as f64 * ANSWER_BITS, ANSWERING_SHARE * swarm.node(coordinator).uplink);
        answering.max(f64::from(MISSED_MESSAGES) * self.heartbeat)
    }

    /// How long a coordinator with the uplink of `node` needs to speak to every peer.
    pub(super) fn time_to_address_all(node: NodeId, host: &Host<'_, '_>) -> Seconds {
        time_for(host.swarm().peer_count() as f64 * BACKLOG_BITS_PER_PEER, host.swarm().node(node).uplink)
    }

    /// The time to the next heartbeat of a node for which nothing has changed for `idle`.
    pub(super) fn heartbeat_after(self, idle: Seconds) -> Seconds {
        self.heartbeat.max(IDLE_BACK_OFF * idle)
    }

    /// The least time between two reports over an uplink of `rate`.
    pub(super) fn report_spacing(rate: Rate) -> Seconds {
        time_for(REPORT_BITS, REPORTING_SHARE * rate)
    }

    /// How long a message may wait behind the file's data at a link of `rate`.
    pub(super) fn queueing(rate: Rate, host: &Host<'_, '_>) -> Seconds {
        let chunk = host.chunk_time(host.transport(), 1.0);
        time_for(if host.transport().has_congestion_control() { chunk + TCP_QUEUE_BITS } else { chunk }, rate)
    }

    /// How long a waiting peer may go without a piece, before it takes the rest for lost.
    pub(super) fn starvation(self, coordinator: NodeId, host: &Host<'_, '_>) -> Seconds {
        let own = host.swarm().node(host.id());
        let chunk = host.chunk_time(host.transport(), 1.0);
        let links = [own.uplink, own.downlink, host.swarm().node(coordinator).uplink];
        let on_links: Seconds = links.map(|rate| time_for(chunk, rate)).iter().sum();
        // A request and its piece take a heartbeat each at most. Twice the whole leaves room for queues.
        2.0 * (2.0 * self.heartbeat + on_links) + self.processing
    }

    /// How long a message and its answer may take between `node` and `coordinator`.
    pub(super) fn exchange(self, node: NodeId, coordinator: NodeId, host: &Host<'_, '_>) -> Seconds {
        let time_to_address_all = Self::time_to_address_all(coordinator, host);
        let node = host.swarm().node(node);
        let coordinator = host.swarm().node(coordinator);
        let queues = [node.uplink, node.downlink, coordinator.uplink].map(|rate| Self::queueing(rate, host));
        2.0 * self.heartbeat + time_to_address_all + queues.iter().sum::<Seconds>()
    }
}

/// A node without an uplink sends its messages free of charge.
pub(super) fn time_for(bits: f64, rate: Rate) -> Seconds {
    if rate > 0.0 { bits / rate } else { 0.0 }
}
