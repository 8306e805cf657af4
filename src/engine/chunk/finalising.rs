//! The chunk engine's account of a run.

use super::downlink::Downlink;
use super::events::{Stage, Transmission};
use super::state::Engine;
use super::uplink::Activity;
use crate::code;
use crate::controller::Context;
use crate::engine::Fate;
use crate::engine::statistics::{Balance, NodeStatistics, RunStatistics, fallback_share};
use crate::model::{NodeId, RunStatus, Summary, Tick};

impl Engine<'_, '_> {
    /// Takes the timeline's sample that is due.
    pub(super) fn sample(&mut self) {
        let context = &self.context;
        let downlinks = &self.downlinks;
        // In a large swarm few peers move between two samples. One that lacks just one chunk may gain without that changing.
        let has_moved = |id: &NodeId| {
            let missing = context.missing(*id);
            self.sampled[id.index()].replace(missing) != Some(missing) || missing == 1
        };
        let moved = context.swarm.peers().filter(has_moved).filter(|&id| context.swarm.node(id).is_receiver());
        self.timeline.record(&context.status, moved, |id| progress(context, downlinks, &self.finish, id));
    }

    /// Gives the chunks that are still under way their rows in the trace. Those that are booked have theirs.
    fn trace_chunks_in_flight(&mut self) {
        let mut copies: Vec<(Transmission, Tick)> = self.held_up.values().copied().collect();
        for (_, chunk) in &self.in_flight {
            if !matches!(chunk.stage, Stage::Missed | Stage::Downlink { was_useful: Some(_), .. }) {
                copies.push((chunk.copy, chunk.left_at));
            }
        }
        for (from, uplink) in self.context.swarm.ids().zip(&self.uplinks) {
            if let Activity::Sending { transfer, until } = uplink.activity() {
                copies.push((Transmission { transfer, symbol: uplink.symbol, from }, until));
            }
        }
        for (copy, left_at) in copies {
            self.record(&copy, left_at, self.context.now, Fate::InFlight);
        }
    }

    pub(super) fn finalise(mut self, ending: RunStatus) -> RunStatistics {
        if self.observers.trace.is_some() {
            self.trace_chunks_in_flight();
        }
        let context = &self.context;
        let swarm = self.context.swarm;
        let seconds = |ticks: Tick| context.clock.seconds(ticks);
        let part = |id: NodeId| progress(context, &self.downlinks, &self.finish, id);
        let node = |id: NodeId| {
            let downlink = &self.downlinks[id.index()];
            let finish = self.finish[id.index()];
            // A finish is reported on the same side of the join as it happened, whatever the rounding.
            let finish = finish.map(|tick| seconds(tick).max(swarm.node(id).join));
            // Each stay may end in the middle of a chunk, and a stall before those that are booked have arrived.
            let stays = 1 + swarm.node(id).absences.len() as u64;
            let wholly_sent = self.uplinks[id.index()].sent.saturating_sub(stays);
            let is_through = finish.is_some() || ending != RunStatus::Stalled || self.cause.is_none();
            NodeStatistics {
                uploaded: wholly_sent as f64 * context.wire_size,
                downloaded: if is_through { downlink.received as f64 * context.wire_size } else { 0.0 },
                finish,
                progress: part(id),
                received: downlink.received,
                useful: downlink.useful(),
                sent: self.uplinks[id.index()].sent,
                bytes_sent: None,
            }
        };
        let delay =
            |level: f64| (!self.queue_delays.is_empty()).then(|| seconds(self.queue_delays.value_at_quantile(level)));
        let ends_before_events = ending == RunStatus::Complete && self.is_before_events;
        let queued_surplus = self.surplus.still_queued(context.now.saturating_sub(ends_before_events.into()));
        let summary = Summary {
            status: ending,
            end_time: context.now(),
            deliveries: self.downlinks.iter().map(|downlink| downlink.received).sum::<u64>()
                + self.counts.after_decoding
                + (self.surplus.chunks - queued_surplus)
                - self.counts.booked_ahead,
            lost: self.counts.lost,
            dropped: self.counts.dropped,
            in_flight: (self.in_flight.len() - self.counts.missed
                + self.held_up.len()
                + self.uplinks.iter().filter(|uplink| uplink.is_busy()).count()) as u64
                + queued_surplus,
            median_queue_delay: delay(0.5),
            p99_queue_delay: delay(0.99),
            epochs: context.epochs,
            wire_size: context.wire_size,
            cross_region_traffic: self.region_traffic.as_ref().map(|traffic| traffic.total(context.wire_size)),
            verified: self.verifier.as_ref().map(|verifier| verifier.verified),
            fallback_share: fallback_share(self.counts.fallback_gains as f64, self.counts.gains as f64),
            ..Summary::default()
        };
        let sent: u64 = self.uplinks.iter().map(|uplink| uplink.sent).sum();
        let accounted_for = summary.deliveries + summary.lost + summary.dropped + summary.in_flight;
        RunStatistics {
            balances: vec![Balance { unit: "chunks", sent: sent as f64, accounted_for: accounted_for as f64 }],
            summary,
            nodes: swarm.ids().map(node).collect(),
            timeline: self.timeline.close(context.now(), swarm, &context.status, part),
            link_loads: self.core.as_ref().map_or_else(Vec::new, |core| core.loads(context.now, context.wire_size)),
            status: context.status.clone(),
            gone: self.churn.into_gone(),
            cause: self.cause,
        }
    }
}

/// The part of its chunks that a receiver has; 1 only once it has finished.
fn progress(context: &Context<'_>, downlinks: &[Downlink], finish: &[Option<Tick>], peer: NodeId) -> f64 {
    code::progress(context.swarm, peer, downlinks[peer.index()].useful(), finish[peer.index()].is_some())
}
