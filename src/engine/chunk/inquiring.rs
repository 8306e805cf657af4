//! What the chunk engine tells an inquiry, in a run that has one.

use super::events::{SentCopy, Transmission};
use super::state::ChunkEngine;
use crate::engine::inquiry::Passage;
use crate::model::{NodeId, Status, Tick};
use crate::net::QueueId;

impl ChunkEngine<'_, '_> {
    #[inline(always)]
    pub(super) fn gauge(&mut self, link: QueueId, arrival: Tick, departure: Tick) {
        if let Some(gauges) = &mut self.gauges {
            gauges.note(link, arrival, departure);
        }
    }

    pub(super) fn inquire_status(&mut self, node: NodeId) {
        if let (Some(inquiry), Some(gauges)) = (&mut self.observers.inquiry, &self.gauges) {
            inquiry.follow_status(node, self.context.status(node), self.context.now, gauges);
        }
    }

    pub(super) fn inquire_loss(&mut self, to: NodeId) {
        if let Some(inquiry) = &mut self.observers.inquiry {
            inquiry.count_loss(to);
        }
    }

    pub(super) fn inquire_drop(&mut self, copy: &Transmission, left_at: Tick) {
        if self.gauges.is_none() {
            return;
        }
        let passage = self.passage(copy.from, copy.transfer.to(), left_at, self.context.now);
        if let (Some(inquiry), Some(gauges)) = (&mut self.observers.inquiry, &self.gauges) {
            inquiry.count_abandoned(&passage, gauges);
        }
    }

    #[inline(always)]
    fn passage(&self, from: NodeId, to: NodeId, left_at: Tick, end: Tick) -> Passage {
        let latency = if self.is_direct {
            self.uniform_latency
        } else {
            self.context.clock.ticks(self.context.latency(from, to))
        };
        let start = left_at.saturating_sub(self.uplinks[from.index()].ticks);
        Passage { from, to, start, left_at, end, latency, has_window: false }
    }

    /// Tells of a credited chunk, which is through its receiver's downlink at `end`.
    #[inline(always)]
    pub(super) fn inquire_arrival(&mut self, copy: &Transmission, left_at: Tick, end: Tick, is_useful: bool) {
        let to = copy.transfer.to();
        if let Some(inquiry) = &mut self.observers.inquiry
            && inquiry.count_arrival(copy.from, to, end, is_useful)
        {
            self.have_judged(copy.from, to, left_at, end);
        }
    }

    #[inline(never)]
    fn have_judged(&mut self, from: NodeId, to: NodeId, left_at: Tick, end: Tick) {
        let passage = self.passage(from, to, left_at, end);
        if let (Some(inquiry), Some(gauges)) = (&mut self.observers.inquiry, &self.gauges) {
            inquiry.judge_arrival(&passage, gauges);
        }
    }

    /// Tells of a chunk that ends no peer's wait, but shows who sends to whom and what feeds a relay.
    pub(super) fn inquire_uncredited(&mut self, copy: &Transmission, left_at: Tick, end: Tick) {
        let Some(inquiry) = &mut self.observers.inquiry else { return };
        let to = copy.transfer.to();
        let is_relay = matches!(self.context.status(to), Status::Helping | Status::Seeding);
        // Such a chunk may be due long after the run has ended, so it counts from when it joins the queue.
        if is_relay && inquiry.count_arrival(copy.from, to, self.context.now, false) {
            self.have_judged(copy.from, to, left_at, end);
        }
    }

    pub(super) fn close_inquiry(&mut self) {
        let Some(gauges) = self.gauges.take() else { return };
        let now = self.context.now;
        let passage = |SentCopy { copy, left_at }: SentCopy| self.passage(copy.from, copy.transfer.to(), left_at, now);
        let under_way: Vec<Passage> = self.chunks_in_flight().into_iter().map(passage).collect();
        if let Some(inquiry) = &mut self.observers.inquiry {
            inquiry.close(now, under_way, &gauges);
        }
    }
}
