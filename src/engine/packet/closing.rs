//! The packet engine's account of a run.

use super::state::Engine;
use crate::engine::account::{Account, NodeAccount};
use crate::model::{Findings, NodeId, RunStatus, Summary};
use crate::net::{seconds, ticks};
use crate::protocol::Holdings;

impl Engine<'_, '_> {
    /// Takes the timeline's samples that are due. Nothing that they show has changed since the last call.
    pub(super) fn sample(&mut self) {
        while self.next_sample <= self.now() {
            self.timeline.record(&self.status, self.wire.setup.swarm.receivers(), |id| self.wire.holdings.progress(id));
            self.next_sample = ticks(self.timeline.next_time());
        }
    }

    pub(super) fn into_account(mut self, ending: RunStatus, cause: &'static str, findings: &mut Findings) -> Account {
        let (setup, swarm) = (self.wire.setup, &self.wire.setup.swarm);
        swarm.ids().for_each(|node| self.nodes.retire(node, &mut self.findings));
        // Timers may tick long after anything has happened.
        let last_activity = self.counts.last_chunk.max(self.counts.ended);
        let end_time = seconds(match ending {
            RunStatus::Stopped => self.now(),
            _ if self.roster.unresolved() > 0 => last_activity.max(self.counts.last_gain),
            _ => last_activity,
        });
        let (holdings, network): (&Holdings<'_>, _) = (&self.wire.holdings, &self.wire.network);
        let node = |id: NodeId| {
            let own = &holdings.nodes[id.index()];
            NodeAccount {
                finish: self.finish[id.index()].map(|tick| seconds(tick).max(swarm.node(id).join)),
                progress: holdings.progress(id),
                received: own.received,
                useful: own.useful,
                sent: own.sent,
                bytes_sent: Some(network.bytes_sent_by(id)),
            }
        };
        let receivers = || swarm.receivers().map(|id| &holdings.nodes[id.index()]);
        let useful: u64 = receivers().map(|own| own.useful).sum();
        let needless = receivers().map(|own| own.received + own.received_late).sum::<u64>() - useful;
        let deliveries: u64 = holdings.nodes.iter().map(|own| own.received + own.received_late).sum();
        let (sent, in_flight) = (holdings.nodes.iter().map(|own| own.sent).sum::<u64>(), self.wire.chunks_in_flight());
        let (counters, transport) = (network.counters(), setup.packets.transport);
        let wire_size = setup.packets.on_the_wire(transport, self.wire.chunk_bytes(None) as f64);
        let summary = Summary {
            status: ending,
            end_time,
            deliveries,
            lost: self.counts.lost,
            dropped: sent - deliveries - self.counts.lost - in_flight,
            in_flight,
            epochs: self.wire.epochs,
            wire_size,
            cross_region_traffic: self.region_traffic.as_ref().map(|traffic| traffic.total(wire_size)),
            verified: holdings.verifier.as_ref().map(|verifier| verifier.verified),
            transport: Some(transport.to_string()),
            packets: Some(counters.packets),
            packets_dropped: Some(counters.packets_dropped),
            packets_lost: Some(counters.packets_lost),
            retransmissions: Some(counters.retransmissions),
            bytes_sent: Some(counters.bytes_sent),
            control_bytes: Some(counters.control_bytes),
            source_bytes_sent: Some(network.bytes_sent_by(NodeId::SOURCE)),
            duplicates: Some(needless as f64 / f64::from(swarm.chunks) / receivers().count() as f64),
            mean_hops: (useful > 0).then(|| receivers().map(|own| own.hops).sum::<u64>() as f64 / useful as f64),
            ..Summary::default()
        };
        *findings = self.findings;
        Account {
            summary,
            nodes: swarm.ids().map(node).collect(),
            timeline: self.timeline.close(end_time, swarm, &self.status, |id| holdings.progress(id)),
            link_loads: network.link_bytes().into_iter().map(|bytes| 8.0 * bytes as f64).collect(),
            status: self.status,
            gone: self.roster.into_gone(),
            cause: Some(cause),
        }
    }
}
