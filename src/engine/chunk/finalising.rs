//! The chunk engine's statistics: the timeline's samples during a run, and the totals at its end.
//!
//! Every chunk that was sent must end up as exactly one of delivered, lost, dropped and in flight, which the audit
//! checks. That takes care, because chunks are credited before they arrive and surplus chunks have no events.

use super::downlink::Downlink;
use super::events::{SentCopy, Stage, Transmission};
use super::state::ChunkEngine;
use super::uplink::Activity;
use crate::code;
use crate::controller::Context;
use crate::engine::Fate;
use crate::engine::statistics::{Balance, NodeStatistics, RunStatistics, fallback_share};
use crate::engine::uplink_use::UplinkUse;
use crate::model::{NodeId, RunStatus, Seconds, Summary, Tick};

impl ChunkEngine<'_, '_> {
    /// Takes the timeline's sample that is due.
    ///
    /// In a large swarm few peers move between two samples, so only those that may have are brought up to date.
    pub(super) fn sample(&mut self) {
        let swarm = self.context.swarm;
        for id in swarm.peers() {
            let missing = self.context.missing(id);
            let missing_before = self.missing_at_sample[id.index()].replace(missing);
            // A decoder that lacks just one chunk may get useful ones and still lack one.
            let may_have_moved = missing_before != Some(missing) || missing == 1;
            if may_have_moved && swarm.node(id).is_receiver() {
                self.timeline.set_progress(id, progress(&self.context, &self.downlinks, &self.finish, id));
            }
        }
        self.timeline.take_sample(&self.context.status);
    }

    /// The statistics of a run that has ended as `ending` says.
    pub(super) fn finalise(mut self, ending: RunStatus) -> RunStatistics {
        if self.observers.trace.is_some() {
            for SentCopy { copy, left_at } in self.chunks_in_flight() {
                self.record_journey(&copy, left_at, self.context.now, Fate::InFlight);
            }
        }
        self.close_inquiry();
        let context = &self.context;
        let swarm = context.swarm;
        let summary = self.summary(ending);
        let nodes: Vec<NodeStatistics> = swarm.ids().map(|id| self.node_statistics(id, ending)).collect();
        let sent: u64 = self.uplinks.iter().map(|uplink| uplink.sent).sum();
        let accounted_for = summary.deliveries + summary.lost + summary.dropped + summary.in_flight;
        RunStatistics {
            balances: vec![Balance { unit: "chunks", sent: sent as f64, accounted_for: accounted_for as f64 }],
            summary,
            uplink_use: self.uplink_use(sent),
            timeline: self.timeline.close(context.now(), swarm, &context.status, |id| nodes[id.index()].progress),
            nodes,
            link_loads: self.core.as_ref().map_or_else(Vec::new, |core| core.loads(context.now, context.wire_size)),
            status: context.status.clone(),
            gone: self.churn.into_gone(),
            cause: self.cause,
        }
    }

    /// What the uplinks have carried, which have begun to send so many chunks.
    fn uplink_use(&self, begun: u64) -> UplinkUse {
        let context = &self.context;
        let counts = &self.counts;
        let unfinished: f64 = self.uplinks.iter().map(|uplink| uplink.part_to_go(context.now)).sum();
        let carried = begun as f64 - unfinished - counts.cut_short;
        let useful = self.downlinks.iter().map(Downlink::useful).sum::<u64>() as f64;
        let lost = ((counts.lost + counts.dropped) as f64 - counts.cut_short).max(0.0);
        let chunk = context.swarm.chunk_size();
        UplinkUse {
            useful: useful * chunk,
            redundant: (carried - useful - lost).max(0.0) * chunk,
            lost: lost * chunk,
            overhead: carried.max(0.0) * (context.wire_size - chunk),
        }
    }

    /// The chunks that are still under way, but for those that have been credited or missed.
    pub(super) fn chunks_in_flight(&self) -> Vec<SentCopy> {
        let mut copies: Vec<SentCopy> = self.held_up.values().copied().collect();
        for (_, chunk) in &self.in_flight {
            let has_row = matches!(chunk.stage, Stage::Missed | Stage::Downlink { was_useful: Some(_), .. });
            if !has_row {
                copies.push(SentCopy { copy: chunk.copy, left_at: chunk.left_at });
            }
        }
        for (from, uplink) in self.context.swarm.ids().zip(&self.uplinks) {
            if let Activity::Sending { transfer, until } = uplink.activity() {
                let copy = Transmission { transfer, symbol: uplink.symbol, from };
                copies.push(SentCopy { copy, left_at: until });
            }
        }
        copies
    }

    /// The figures of the summary that the engine counts itself.
    fn summary(&self, ending: RunStatus) -> Summary {
        let context = &self.context;
        let counts = &self.counts;
        let ends_before_events = ending == RunStatus::Complete && self.is_before_events;
        let last_tick_run = if ends_before_events { context.now.saturating_sub(1) } else { context.now };
        let queued_surplus = self.surplus.still_queued(last_tick_run);
        let delivered_surplus = self.surplus.chunks - queued_surplus;
        let credited: u64 = self.downlinks.iter().map(|downlink| downlink.received).sum();
        let awaiting_events = self.in_flight.len() - counts.missed;
        let on_uplinks = self.uplinks.iter().filter(|uplink| uplink.is_busy()).count();
        Summary {
            status: ending,
            end_time: context.now(),
            deliveries: credited + counts.after_decoding + delivered_surplus - counts.credited_ahead,
            lost: counts.lost,
            dropped: counts.dropped,
            in_flight: (awaiting_events + self.held_up.len() + on_uplinks) as u64 + queued_surplus,
            median_queue_delay: self.queue_delay(0.5),
            p99_queue_delay: self.queue_delay(0.99),
            epochs: context.epochs,
            wire_size: context.wire_size,
            cross_region_traffic: self.region_traffic.as_ref().map(|traffic| traffic.total(context.wire_size)),
            verified: self.verifier.as_ref().map(|verifier| verifier.verified),
            fallback_share: fallback_share(counts.useful_by_fallback as f64, counts.useful as f64),
            ..Summary::default()
        }
    }

    /// A `quantile` of the waits in the downlinks' queues, if any was recorded.
    fn queue_delay(&self, quantile: f64) -> Option<Seconds> {
        if self.queue_delays.is_empty() {
            return None;
        }
        Some(self.context.clock.seconds(self.queue_delays.value_at_quantile(quantile)))
    }

    fn node_statistics(&self, id: NodeId, ending: RunStatus) -> NodeStatistics {
        let context = &self.context;
        let node = context.swarm.node(id);
        let downlink = &self.downlinks[id.index()];
        let sent = self.uplinks[id.index()].sent;
        // Rounding must not put a finish before its join.
        let finish = self.finish[id.index()].map(|tick| context.clock.seconds(tick).max(node.join));
        // Each stay may end in the middle of a chunk.
        let stays = 1 + node.absences.len() as u64;
        let wholly_sent = sent.saturating_sub(stays);
        // When the engine gives up on a run, credited chunks may not have arrived.
        let was_given_up = ending == RunStatus::Stalled && self.cause.is_some();
        let is_through = finish.is_some() || !was_given_up;
        NodeStatistics {
            uploaded: wholly_sent as f64 * context.wire_size,
            downloaded: if is_through { downlink.received as f64 * context.wire_size } else { 0.0 },
            finish,
            progress: progress(context, &self.downlinks, &self.finish, id),
            received: downlink.received,
            useful: downlink.useful(),
            sent,
            bytes_sent: None,
        }
    }
}

/// The fraction of its chunks that a receiver has. It is 1 only once the receiver has finished.
fn progress(context: &Context<'_>, downlinks: &[Downlink], finish: &[Option<Tick>], peer: NodeId) -> f64 {
    code::progress(context.swarm, peer, downlinks[peer.index()].useful(), finish[peer.index()].is_some())
}
