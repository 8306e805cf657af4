//! How long Linux lets the acknowledgement of a lone segment wait.
//!
//! A sender in slow start needs every acknowledgement, so the first ones are prompt, and so are those after a pause or a needless
//! repair ("quick ACKs": Sarolahti and Kuznetsov, 2002, section 3.4). In a conversation none is, since the answer can carry it. The
//! delay itself follows the gaps between segments.

use crate::model::Tick;
use crate::net::time::MILLISECOND;

/// So many acknowledgements in a row are prompt.
const QUICK_ACKS: u8 = 16;
const LEAST_DELAY: Tick = 40 * MILLISECOND;
const LONGEST_DELAY: Tick = 200 * MILLISECOND;
/// No sender's full segments are shorter than this (RFC 9293, section 3.7.1).
const LEAST_FULL_LENGTH: u16 = 536;

#[derive(Default)]
pub(in crate::net::tcp) struct AckTiming {
    /// The length of the sender's full segments as far as it has shown, and that of its last segment.
    full_length: u16,
    last_length: u16,
    last_arrival: Option<Tick>,
    delay: Tick,
    quick_acks_left: u8,
    /// Whether this end has lately answered data with data.
    is_in_conversation: bool,
}

impl AckTiming {
    /// Notes the `length` of a new segment, and returns that of a full one. A sender that keeps to one length is taken to fill them.
    #[inline]
    pub(in crate::net::tcp) fn learn_full_length(&mut self, length: u16) -> u16 {
        if length > self.full_length || (length == self.last_length && length >= LEAST_FULL_LENGTH) {
            self.full_length = length;
        }
        self.last_length = length;
        self.full_length.max(LEAST_FULL_LENGTH)
    }

    /// Notes a new segment. A pause longer than the connection's `timeout` has sent its sender back to slow start.
    #[inline]
    pub(in crate::net::tcp) fn on_arrival(&mut self, now: Tick, timeout: Tick) {
        let Some(last_arrival) = self.last_arrival.replace(now) else { return self.hurry() };
        let gap = now - last_arrival;
        if gap < self.delay {
            self.delay = (self.delay / 2 + gap.max(LEAST_DELAY / 2)).min(timeout);
        } else if gap > timeout {
            self.quick_acks_left = QUICK_ACKS;
        }
    }

    /// Makes the next acknowledgements prompt.
    pub(in crate::net::tcp) fn hurry(&mut self) {
        self.quick_acks_left = QUICK_ACKS;
        self.is_in_conversation = false;
        self.delay = LEAST_DELAY;
    }

    /// How long a lone segment may wait. One that `is_short` ends a message, whose sender may be waiting to hear of it.
    #[inline]
    pub(in crate::net::tcp) fn delay(&self, is_short: bool, smoothed_rtt: Tick) -> Tick {
        let is_prompt = !self.is_in_conversation && (self.quick_acks_left > 0 || is_short);
        if is_prompt { 0 } else { self.delay.min(smoothed_rtt).clamp(LEAST_DELAY, LONGEST_DELAY) }
    }

    #[inline]
    pub(in crate::net::tcp) fn on_ack_sent(&mut self) {
        if self.quick_acks_left == 1 {
            self.delay = LEAST_DELAY;
        }
        self.quick_acks_left = self.quick_acks_left.saturating_sub(1);
    }

    #[inline]
    pub(in crate::net::tcp) fn on_data_sent(&mut self, now: Tick) {
        self.is_in_conversation |= self.last_arrival.is_some_and(|last_arrival| now - last_arrival < self.delay);
    }

    /// Nothing came to share the acknowledgement. So the conversation is over, or else the delay was too short.
    pub(in crate::net::tcp) fn on_delay_over(&mut self, timeout: Tick) {
        self.delay = if self.is_in_conversation { LEAST_DELAY } else { (2 * self.delay).min(timeout) };
        self.is_in_conversation = false;
    }
}
