//! The receiving half of a QUIC connection: what has arrived, and when to say so (RFC 9000, section 13.2).
//!
//! It acknowledges every second packet, a lone one after a delay, and one beyond a gap at once.

use super::header::AckFrame;
use super::rtt::MAX_ACK_DELAY;
use crate::model::{NEVER, Tick};

pub(super) struct Receiver {
    pub connection: u32,
    /// Its `arrived` is empty until the first packet.
    report: AckFrame,
    last_arrival: Tick,
    /// When an acknowledgement must be sent; `NEVER` if none is owed.
    pub ack_due: Tick,
}

impl Receiver {
    pub(super) fn new(connection: u32) -> Self {
        Self { connection, report: AckFrame::default(), last_arrival: 0, ack_due: NEVER }
    }

    /// A pair's packets keep their order, so `number` is the largest so far.
    pub(super) fn on_packet(&mut self, now: Tick, number: u64) {
        let step = number - self.report.largest;
        let earlier = if step < u64::BITS.into() { self.report.arrived << step } else { 0 };
        let follows_the_last = earlier & 0b10 != 0;
        let may_wait = self.ack_due == NEVER && follows_the_last;
        let unbroken_from = if follows_the_last { self.report.unbroken_from } else { number };
        self.report = AckFrame { largest: number, arrived: earlier | 1, unbroken_from, delay: 0 };
        self.last_arrival = now;
        self.ack_due = if may_wait { now + MAX_ACK_DELAY } else { now };
    }

    /// The acknowledgement that is due, if any.
    pub(super) fn acknowledgement(&mut self, now: Tick) -> Option<AckFrame> {
        if self.ack_due > now {
            return None;
        }
        self.ack_due = NEVER;
        Some(AckFrame { delay: now - self.last_arrival, ..self.report })
    }
}
