//! Turns what the packet engine has counted into the statistics of a run.
//!
//! The run ends when a chunk last moved. Timers may tick long after that, and what they send is left out. The chunks still in the
//! network are found by searching it, and not from a counter, so that the audit compares two independent numbers.

use super::node::RunningNode;
use super::state::Engine;
use crate::code;
use crate::engine::stall::StallCause;
use crate::engine::statistics::{Balance, NodeStatistics, RunStatistics, fallback_share};
use crate::engine::uplink_use::UplinkUse;
use crate::engine::{Fate, Journey};
use crate::model::{Bits, Findings, NodeId, RunStatus, Seconds, Summary, Swarm, Transport};
use crate::net::{Event, Traffic, seconds, ticks};
use crate::protocol::Envelope;

/// The part of its chunks that the receiver `id` has.
fn progress(nodes: &[RunningNode<'_>], swarm: &Swarm, id: NodeId) -> f64 {
    let holdings = &nodes[id.index()].state.holdings;
    code::progress(swarm, id, holdings.useful, holdings.is_complete)
}

impl Engine<'_, '_> {
    /// Takes the timeline's samples that are due. Nothing that they show has changed since the last call.
    pub(super) fn sample(&mut self) {
        let swarm = &self.setup.swarm;
        while self.next_sample <= self.now() {
            self.timeline.record(&self.status, swarm.receivers(), |id| progress(&self.nodes, swarm, id));
            self.next_sample = ticks(self.timeline.next_time());
        }
    }

    /// Counts the chunks that are under way at the `end`, and gives them their rows in the trace.
    fn find_chunks_in_flight(&mut self, end: Seconds) -> u64 {
        let mut count = 0;
        let mut visit = |from: NodeId, to: NodeId, envelope: &Envelope| {
            let Envelope::Chunk { copy, sent_at, .. } = envelope else { return };
            count += 1;
            if let Some(trace) = &mut self.trace {
                let start = seconds(*sent_at);
                trace.journey(Journey { start, end, from, to, symbol: copy.symbol_id, fate: Fate::InFlight });
            }
        };
        self.network.visit_messages_under_way(&mut visit);
        let deferred = self.nodes.iter().flat_map(|node| &node.deferred);
        for (from, to, envelope) in deferred.filter_map(Event::message) {
            visit(from, to, envelope);
        }
        count
    }

    fn node_statistics(&self, id: NodeId, traffic: &Traffic) -> NodeStatistics {
        let swarm = &self.setup.swarm;
        let node = &self.nodes[id.index()];
        let holdings = &node.state.holdings;
        let bytes_sent = traffic.uplink_bytes[id.index()];
        // A protocol may use any transport for a chunk, so the audit counts on the cheapest. QUIC's headers are the longest.
        let on_the_wire =
            |transport| self.setup.packets.on_the_wire(transport, self.environment.shortest_chunk_bytes() as f64);
        let least_chunk_bits = on_the_wire(Transport::Udp).min(on_the_wire(Transport::Tcp));
        NodeStatistics {
            finish: node.finish.map(|tick| seconds(tick).max(swarm.node(id).join)),
            progress: progress(&self.nodes, swarm, id),
            received: holdings.received,
            useful: holdings.useful,
            sent: holdings.sent,
            bytes_sent: Some(bytes_sent),
            uploaded: 8.0 * bytes_sent.saturating_sub(node.parting_bytes) as f64,
            downloaded: self.deliveries_to(id) as f64 * least_chunk_bits,
        }
    }

    fn deliveries_to(&self, id: NodeId) -> u64 {
        let holdings = &self.nodes[id.index()].state.holdings;
        holdings.received + holdings.received_after_decoding
    }

    /// The figures of the summary that follow from the counts. The caller adds how and when the run ended.
    fn summary(&self, traffic: &Traffic) -> Summary {
        let swarm = &self.setup.swarm;
        let receivers = || swarm.receivers().map(|id| &self.nodes[id.index()].state.holdings);
        let useful: u64 = receivers().map(|holdings| holdings.useful).sum();
        let hops: u64 = receivers().map(|holdings| holdings.hops).sum();
        let needless = swarm.receivers().map(|id| self.deliveries_to(id)).sum::<u64>() - useful;
        let transport = self.setup.packets.transport;
        let wire_size = self.wire_size();
        let counters = traffic.counters;
        Summary {
            deliveries: swarm.ids().map(|id| self.deliveries_to(id)).sum(),
            lost: self.counts.lost,
            dropped: self.counts.dropped,
            epochs: self.environment.epochs,
            wire_size,
            cross_region_traffic: self.region_traffic.as_ref().map(|traffic| traffic.total(wire_size)),
            verified: self.environment.codec.verifier.as_ref().map(|verifier| verifier.verified),
            transport: Some(transport.to_string()),
            packets: Some(counters.packets),
            packets_dropped: Some(counters.packets_dropped),
            packets_lost: Some(counters.packets_lost),
            retransmissions: Some(counters.retransmissions),
            bytes_sent: Some(counters.bytes_sent),
            control_bytes: Some(counters.control_bytes),
            source_bytes_sent: Some(traffic.uplink_bytes[NodeId::SOURCE.index()]),
            duplicates: Some(needless as f64 / f64::from(swarm.chunks) / receivers().count() as f64),
            mean_hops: (useful > 0).then(|| hops as f64 / useful as f64),
            fallback_share: fallback_share(self.counts.useful_by_fallback as f64, self.counts.useful as f64),
            ..Summary::default()
        }
    }

    /// What the uplinks have carried.
    ///
    /// What arrived is known exactly. A chunk that did not arrive may never have left its sender, so such chunks count only as
    /// far as the packets of data had room for them.
    fn uplink_use(&self, summary: &Summary, nodes: &[NodeStatistics], traffic: &Traffic) -> UplinkUse {
        let swarm = &self.setup.swarm;
        let counters = traffic.counters;
        let chunk = swarm.chunk_size();
        let useful = nodes.iter().map(|node| node.useful).sum::<u64>() as f64 * chunk;
        let arrived = summary.deliveries as f64 * chunk;

        let data_packets = 8.0 * (counters.bytes_sent - counters.control_bytes) as f64;
        let unarrived = (data_packets * chunk / summary.wire_size - arrived).max(0.0);
        let resent = 8.0 * counters.retransmissions as f64 * f64::from(self.setup.packets.mtu);
        let lost = ((summary.lost + summary.dropped) as f64 * chunk + resent).min(unarrived);
        let under_way = (summary.in_flight as f64 * chunk).min(unarrived - lost);

        // A node without an uplink sends its control messages free of charge.
        let charged = swarm.nodes.iter().zip(nodes).filter(|(node, _)| node.uplink > 0.0);
        let carried: Bits = charged.map(|(_, counted)| counted.uploaded).sum();
        let overhead = (carried - arrived - lost - under_way).max(0.0);
        UplinkUse { useful, redundant: arrived - useful + under_way, lost, overhead }
    }

    pub(super) fn finalise(mut self, ending: RunStatus, cause: StallCause, findings: &mut Findings) -> RunStatistics {
        let swarm = &self.setup.swarm;
        for id in swarm.ids() {
            self.retire(id);
        }
        let end = self.network.latest_mark();
        let end_time = seconds(end);
        self.close_inquiry(end);
        let traffic = self.network.traffic_until(end);
        let in_flight = self.find_chunks_in_flight(end_time);
        let flow_seconds = self.setup.background.len() as f64 * end_time;
        let background_rate =
            (flow_seconds > 0.0).then(|| 8.0 * traffic.counters.background_payload as f64 / flow_seconds);
        let summary = Summary { status: ending, end_time, in_flight, background_rate, ..self.summary(&traffic) };
        let nodes: Vec<NodeStatistics> = swarm.ids().map(|id| self.node_statistics(id, &traffic)).collect();
        let chunks = Balance {
            unit: "chunks",
            sent: nodes.iter().map(|node| node.sent).sum::<u64>() as f64,
            accounted_for: (summary.deliveries + summary.lost + summary.dropped + in_flight) as f64,
        };
        let bytes = Balance {
            unit: "bytes",
            sent: self.network.bytes_accepted() as f64,
            accounted_for: self.network.bytes_accounted_for() as f64,
        };
        let uplink_use = self.uplink_use(&summary, &nodes, &traffic);
        *findings = self.findings;
        RunStatistics {
            balances: vec![chunks, bytes],
            summary,
            uplink_use,
            nodes,
            timeline: self.timeline.close(end_time, swarm, &self.status, |id| progress(&self.nodes, swarm, id)),
            link_loads: traffic.link_bytes.iter().map(|&bytes| 8.0 * bytes as f64).collect(),
            status: self.status,
            gone: self.churn.into_gone(),
            cause: Some(cause),
        }
    }
}
