//! The packet engine's account of a run.

use super::state::Engine;
use crate::engine::stall::StallCause;
use crate::engine::statistics::{Balance, NodeStatistics, RunStatistics, fallback_share};
use crate::engine::{Fate, Journey};
use crate::model::{Findings, NodeId, RunStatus, Seconds, Summary, Transport};
use crate::net::{Event, seconds, ticks};
use crate::protocol::{Envelope, Holdings};

impl Engine<'_, '_> {
    /// Takes the timeline's samples that are due. Nothing that they show has changed since the last call.
    pub(super) fn sample(&mut self) {
        while self.next_sample <= self.now() {
            self.timeline.record(&self.status, self.wire.setup.swarm.receivers(), |id| self.wire.holdings.progress(id));
            self.next_sample = ticks(self.timeline.next_time());
        }
    }

    /// Counts the chunks that lie in the network at the `end`, and gives them their rows in the trace.
    fn find_chunks_in_flight(&mut self, end: Seconds) -> u64 {
        let mut count = 0;
        for (from, to, envelope) in self.wire.network.under_way().chain(self.deferred.iter().filter_map(Event::message))
        {
            let Envelope::Chunk { copy, sent_at, .. } = envelope else { continue };
            count += 1;
            if let Some(trace) = &mut self.trace {
                let start = seconds(*sent_at);
                let symbol = copy.symbol_id;
                trace.journey(Journey { start, end, from, to, symbol, fate: Fate::InFlight });
            }
        }
        count
    }

    pub(super) fn finalise(mut self, ending: RunStatus, cause: StallCause, findings: &mut Findings) -> RunStatistics {
        let setup = self.wire.setup;
        let swarm = &self.wire.setup.swarm;
        for node in swarm.ids() {
            self.nodes.retire(node, &mut self.findings);
        }
        // Timers may tick long after the last chunk has moved, and what they send is not part of the run.
        let end_time = seconds(self.wire.network.latest_mark());
        let traffic = self.wire.network.marked_traffic();
        let in_flight = self.find_chunks_in_flight(end_time);
        let holdings: &Holdings<'_> = &self.wire.holdings;
        // A protocol may use either transport for a chunk, so the audit counts on the cheaper.
        let shortest = self.wire.chunk_bytes(Some(u32::MAX)) as f64;
        let [datagram, stream] = [Transport::Udp, Transport::Tcp].map(|way| setup.packets.on_the_wire(way, shortest));
        let least_chunk_bits = datagram.min(stream);
        let node = |id: NodeId| {
            let own = &holdings.nodes[id.index()];
            NodeStatistics {
                finish: self.finish[id.index()].map(|tick| seconds(tick).max(swarm.node(id).join)),
                progress: holdings.progress(id),
                received: own.received,
                useful: own.useful,
                sent: own.sent,
                bytes_sent: Some(traffic.uplink_bytes[id.index()]),
                uploaded: 8.0 * traffic.uplink_bytes[id.index()].saturating_sub(self.parting_bytes[id.index()]) as f64,
                downloaded: (own.received + own.received_late) as f64 * least_chunk_bits,
            }
        };
        let receivers = || swarm.receivers().map(|id| &holdings.nodes[id.index()]);
        let useful: u64 = receivers().map(|own| own.useful).sum();
        let needless = receivers().map(|own| own.received + own.received_late).sum::<u64>() - useful;
        let deliveries: u64 = holdings.nodes.iter().map(|own| own.received + own.received_late).sum();
        let sent: u64 = holdings.nodes.iter().map(|own| own.sent).sum();
        let counters = traffic.counters;
        let transport = setup.packets.transport;
        let wire_size = setup.packets.on_the_wire(transport, self.wire.chunk_bytes(None) as f64);
        let summary = Summary {
            status: ending,
            end_time,
            deliveries,
            lost: self.counts.lost,
            dropped: self.counts.dropped,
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
            source_bytes_sent: Some(traffic.uplink_bytes[NodeId::SOURCE.index()]),
            duplicates: Some(needless as f64 / f64::from(swarm.chunks) / receivers().count() as f64),
            mean_hops: (useful > 0).then(|| receivers().map(|own| own.hops).sum::<u64>() as f64 / useful as f64),
            fallback_share: fallback_share(self.counts.fallback_gains as f64, self.counts.gains as f64),
            ..Summary::default()
        };
        *findings = self.findings;
        let (bytes_sent, bytes_found) = self.wire.network.byte_balance();
        let chunks_found = deliveries + summary.lost + summary.dropped + in_flight;
        RunStatistics {
            balances: vec![
                Balance { unit: "chunks", sent: sent as f64, accounted_for: chunks_found as f64 },
                Balance { unit: "bytes", sent: bytes_sent as f64, accounted_for: bytes_found as f64 },
            ],
            summary,
            nodes: swarm.ids().map(node).collect(),
            timeline: self.timeline.close(end_time, swarm, &self.status, |id| holdings.progress(id)),
            link_loads: traffic.link_bytes.iter().map(|&bytes| 8.0 * bytes as f64).collect(),
            status: self.status,
            gone: self.churn.into_gone(),
            cause: Some(cause),
        }
    }
}
