//! The fluid engine's statistics of a run.
//!
//! The engine counts in bits, and results count in chunks, so each node's totals are rounded to the nearest chunk.

use super::state::{FluidEngine, needed};
use crate::engine::statistics::{Balance, NodeStatistics, RunStatistics, fallback_share};
use crate::engine::uplink_use::UplinkUse;
use crate::model::{Bits, NodeId, RunStatus, Summary};

impl FluidEngine<'_> {
    /// The statistics of a run that has ended as `ending` says.
    pub(super) fn finalise(self, ending: RunStatus) -> RunStatistics {
        let swarm = self.swarm;
        let nodes: Vec<NodeStatistics> = swarm.ids().map(|id| self.node_statistics(id)).collect();
        let useful = swarm.receivers().map(|id| self.useful(id)).sum();
        let summary = Summary {
            status: ending,
            end_time: self.now,
            deliveries: nodes.iter().map(|node| node.received).sum(),
            epochs: self.epochs,
            wire_size: swarm.chunk_size(),
            fallback_share: fallback_share(self.by_fallback, useful),
            ..Summary::default()
        };
        // The balance is in files and not in bits, so that the audit's allowance does not depend on the units.
        let sent = self.sent.iter().sum::<Bits>() / swarm.size;
        RunStatistics {
            balances: vec![Balance { unit: "files", sent, accounted_for: self.arrived / swarm.size }],
            summary,
            uplink_use: self.uplink_use(),
            timeline: self.timeline.close(self.now, swarm, &self.status, |id| nodes[id.index()].progress),
            nodes,
            status: self.status,
            gone: self.churn.into_gone(),
            link_loads: self.link_loads,
            cause: None,
        }
    }

    /// A fluid has no headers and is never lost.
    fn uplink_use(&self) -> UplinkUse {
        let sent: Bits = self.sent.iter().sum();
        let useful = self.swarm.peers().map(|id| self.useful(id)).sum::<Bits>().min(sent);
        UplinkUse { useful, redundant: sent - useful, ..UplinkUse::default() }
    }

    fn node_statistics(&self, id: NodeId) -> NodeStatistics {
        let at = id.index();
        let chunks = |bits: Bits| (bits / self.swarm.chunk_size()).round() as u64;
        let useful = self.useful(id);
        NodeStatistics {
            finish: self.finish[at],
            progress: 1.0 - self.remaining[at] / needed(self.swarm, id),
            received: chunks(self.received[at].max(useful)),
            useful: chunks(useful),
            sent: chunks(self.sent[at]),
            bytes_sent: None,
            uploaded: self.sent[at],
            downloaded: self.received[at],
        }
    }

    /// The useful data that `id` has had. For a node that does not want the file, that is all that it has received.
    fn useful(&self, id: NodeId) -> Bits {
        if self.swarm.node(id).is_receiver() {
            needed(self.swarm, id) - self.remaining[id.index()]
        } else {
            self.received[id.index()]
        }
    }
}
