//! How often nodes report, and how long the coordinator waits for them.

use super::messages::Host;
use crate::model::{NodeId, Seconds, Setup};

/// Reports in the time of a typical download, unless round trips are longer than that.
const REPORTS_PER_DOWNLOAD: f64 = 200.0;
/// Reports of 42 bytes take at most this part of an uplink.
const REPORTING_SHARE: f64 = 0.005;
/// A node is taken for gone after so many reports have failed to come.
const MISSED_REPORTS: f64 = 5.0;

#[derive(Clone, Copy)]
pub(super) struct Timing {
    /// The shortest time between two reports of a node.
    pub beat: Seconds,
}

impl Timing {
    pub(super) fn new(setup: &Setup) -> Self {
        let swarm = &setup.swarm;
        let widest = swarm.receivers().map(|id| swarm.node(id).downlink).fold(0.0, f64::max);
        let download = swarm.size / (swarm.total_uplink() / swarm.peer_count() as f64).min(widest);
        let round_trip = |id: NodeId| setup.latency(NodeId::SOURCE, id) + setup.latency(id, NodeId::SOURCE);
        let beat = swarm.peers().map(round_trip).fold(download / REPORTS_PER_DOWNLOAD, f64::max);
        Self { beat: if beat.is_finite() { beat.max(1e-6) } else { 1.0 } }
    }

    pub(super) fn beat_of(self, node: NodeId, host: &Host<'_, '_>) -> Seconds {
        let uplink = host.swarm().node(node).uplink;
        if uplink > 0.0 { self.beat.max(8.0 * 42.0 / (REPORTING_SHARE * uplink)) } else { self.beat }
    }

    /// How long an answer may take from `node`, where it can wait behind a chunk on either link.
    pub(super) fn answer_time(self, node: NodeId, host: &Host<'_, '_>) -> Seconds {
        let links =
            [host.swarm().node(node).uplink, host.swarm().node(node).downlink].into_iter().filter(|&rate| rate > 0.0);
        self.beat
            + self.beat_of(node, host)
            + links.map(|rate| host.chunk_time(host.transport(), rate)).sum::<Seconds>()
    }

    /// The silence after which `node` is taken for gone.
    pub(super) fn timeout(self, node: NodeId, host: &Host<'_, '_>) -> Seconds {
        MISSED_REPORTS * self.beat_of(node, host) + self.answer_time(node, host)
    }
}
