//! How often nodes report, and how long each side waits for the other. All of it follows from the list of members.

use super::messages::{ANSWER_BITS, Host, REPORT_BITS};
use crate::model::{NodeId, Rate, Seconds, Setup, Transport};

/// Reports in the time of a typical download, unless round trips are longer than that.
const REPORTS_PER_DOWNLOAD: f64 = 200.0;
/// A node's reports take at most this part of its uplink, and so do the coordinator's answers of its own.
const SIGNALLING_SHARE: f64 = 0.005;
/// All the reports together take at most this part of the source's downlink.
const LISTENING_SHARE: f64 = 0.1;
/// A node that has been idle for a time waits this part of it for its next beat, so that a long wait costs few events.
const IDLE_BACK_OFF: f64 = 1.0 / 64.0;
/// One side gives the other up after so many messages in a row have failed to come.
pub(super) const MISSED_MESSAGES: u32 = 5;
/// TCP fills the queue of a link, and a message waits behind it. A hundred full packets is a usual size.
const TCP_QUEUE_BITS: f64 = 100.0 * 8.0 * 1500.0;

#[derive(Clone, Copy)]
pub(super) struct Timing {
    /// The shortest time between two reports of a node. No round trip to the source is longer.
    pub beat: Seconds,
    /// A node that has had nothing for this long asks the coordinator for an answer.
    pub longest_quiet: Seconds,
    /// The longest that any node holds a chunk before it can pass it on.
    pub processing: Seconds,
}

impl Timing {
    pub(super) fn new(advertised: &Setup) -> Self {
        let (swarm, source) = (&advertised.swarm, NodeId::SOURCE);
        let peers = swarm.peer_count() as f64;
        let widest = swarm.receivers().map(|id| swarm.node(id).downlink).fold(0.0, f64::max);
        let download = swarm.size / (swarm.total_uplink() / peers).min(widest);
        let jitter = 2.0 * advertised.packets.jitter;
        let round_trip = |id: NodeId| advertised.latency(source, id) + advertised.latency(id, source) + jitter;
        let listening = time_for(peers * REPORT_BITS, LISTENING_SHARE * swarm.node(source).downlink);
        let beat = swarm.peers().map(round_trip).fold(listening.max(download / REPORTS_PER_DOWNLOAD), f64::max);
        let beat = if beat.is_finite() { beat.max(1e-6) } else { 1.0 };
        let answering = time_for(peers * ANSWER_BITS, SIGNALLING_SHARE * swarm.source_uplink());
        Self {
            beat,
            longest_quiet: answering.max(f64::from(MISSED_MESSAGES) * beat),
            processing: swarm.nodes.iter().map(|node| node.processing).fold(0.0, f64::max),
        }
    }

    /// The time to the next beat of a node for which nothing has changed for `idle`.
    pub(super) fn beat_after(self, idle: Seconds) -> Seconds {
        self.beat.max(IDLE_BACK_OFF * idle)
    }

    /// The least time between two reports over an uplink of `rate`.
    pub(super) fn report_spacing(rate: Rate) -> Seconds {
        time_for(REPORT_BITS, SIGNALLING_SHARE * rate)
    }

    /// How long a message may wait behind the file's data at a link of `rate`.
    pub(super) fn queueing(rate: Rate, host: &Host<'_, '_>) -> Seconds {
        let chunk = host.chunk_time(host.transport(), 1.0);
        time_for(if host.transport() == Transport::Tcp { chunk + TCP_QUEUE_BITS } else { chunk }, rate)
    }

    /// How long a waiting peer may go without a piece, before it takes the rest for lost.
    pub(super) fn starvation(self, coordinator: NodeId, host: &Host<'_, '_>) -> Seconds {
        let (own, chunk) = (host.swarm().node(host.id()), host.chunk_time(host.transport(), 1.0));
        let links = [own.uplink, own.downlink, host.swarm().node(coordinator).uplink];
        2.0 * (2.0 * self.beat + links.map(|rate| time_for(chunk, rate)).iter().sum::<Seconds>()) + self.processing
    }

    /// How long a message and its answer may take between `node` and `coordinator`.
    pub(super) fn exchange(self, node: NodeId, coordinator: NodeId, host: &Host<'_, '_>) -> Seconds {
        let (node, coordinator) = (host.swarm().node(node), host.swarm().node(coordinator));
        let queues = [node.uplink, node.downlink, coordinator.uplink].map(|rate| Self::queueing(rate, host));
        2.0 * self.beat + queues.iter().sum::<Seconds>()
    }
}

/// A node without an uplink sends its messages free of charge.
pub(super) fn time_for(bits: f64, rate: Rate) -> Seconds {
    if rate > 0.0 { bits / rate } else { 0.0 }
}
