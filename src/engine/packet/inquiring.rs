//! What the packet engine tells an inquiry, in a run that has one.

use super::state::Engine;
use crate::engine::inquiry::{Inquiry, Passage};
use crate::model::{NodeId, Setup, Tick, Transport};
use crate::net::{Miss, seconds, ticks};
use crate::protocol::Envelope;

/// The passage of a chunk that was handed to `transport` at `start`. A chunk does not carry the time at which it left its
/// uplink, so that is taken to be one latency before its `end`.
fn passage(setup: &Setup, (from, to): (NodeId, NodeId), start: Tick, end: Tick, transport: Transport) -> Passage {
    let in_the_core = setup.swarm.topology.as_ref().map_or(0.0, |topology| topology.latency(from, to));
    let latency = ticks(setup.latency.between(from, to) + in_the_core);
    let left_at = end.saturating_sub(latency);
    Passage { from, to, start, left_at, end, latency, has_window: transport.has_congestion_control() }
}

impl<'o> Engine<'_, 'o> {
    pub(super) fn open_inquiry(&mut self, inquiry: &'o mut Inquiry) {
        inquiry.open(&self.setup.swarm, self.wire_size(), seconds(1));
        self.network.fit_gauges();
        self.inquiry = Some(inquiry);
    }

    pub(super) fn inquire_status(&mut self, node: NodeId) {
        if let (Some(inquiry), Some(gauges)) = (&mut self.inquiry, self.network.gauges()) {
            inquiry.follow_status(node, self.status[node.index()], self.network.now(), gauges);
        }
    }

    #[inline(never)]
    pub(super) fn inquire_arrival(
        &mut self,
        from: NodeId,
        to: NodeId,
        sent_at: Tick,
        transport: Transport,
        is_useful: bool,
    ) {
        let now = self.network.now();
        if let (Some(inquiry), Some(gauges)) = (&mut self.inquiry, self.network.gauges())
            && inquiry.count_arrival(from, to, now, is_useful)
        {
            inquiry.judge_arrival(&passage(self.setup, (from, to), sent_at, now, transport), gauges);
        }
    }

    pub(super) fn inquire_miss(&mut self, ends: (NodeId, NodeId), sent_at: Tick, transport: Transport, why: Miss) {
        let (Some(inquiry), Some(gauges)) = (&mut self.inquiry, self.network.gauges()) else { return };
        let passage = passage(self.setup, ends, sent_at, self.network.now(), transport);
        // A chunk that a full queue drops is a sign of that link, which is blamed already.
        if why == Miss::Lost {
            inquiry.count_loss(passage.to);
        } else {
            inquiry.count_abandoned(&passage, gauges);
        }
    }

    pub(super) fn close_inquiry(&mut self, end: Tick) {
        let Some(inquiry) = self.inquiry.take() else { return };
        let mut under_way = Vec::new();
        self.network.visit_messages_under_way(&mut |from: NodeId, to: NodeId, envelope: &Envelope| {
            if let Envelope::Chunk { sent_at, transport, .. } = *envelope {
                under_way.push(passage(self.setup, (from, to), sent_at, end, transport));
            }
        });
        if let Some(gauges) = self.network.gauges() {
            inquiry.close(end, under_way, gauges);
        }
    }
}
