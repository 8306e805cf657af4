//! The round-trip time, and the times that follow from it (RFC 9002, sections 5 and 6).

use crate::model::Tick;
use crate::net::time::MILLISECOND;

/// The longest that a receiver holds an acknowledgement back (RFC 9000, section 18.2).
pub(super) const MAX_ACK_DELAY: Tick = 25 * MILLISECOND;
/// The round trip that is assumed before the first sample (section 6.2.2).
pub(super) const INITIAL_RTT: Tick = 333 * MILLISECOND;
const GRANULARITY: Tick = MILLISECOND;
/// A longer sample could overflow the sums below.
const LONGEST_SAMPLE: Tick = 1 << 56;

pub(super) struct RoundTrip {
    pub smoothed: Tick,
    pub least: Tick,
    latest: Tick,
    variation: Tick,
}

impl RoundTrip {
    pub(super) fn new(first_sample: Tick) -> Self {
        let sample = first_sample.min(LONGEST_SAMPLE);
        Self { smoothed: sample, least: sample, latest: sample, variation: sample / 2 }
    }

    /// Takes a sample of which the receiver has caused `ack_delay`, and returns it without that (section 5.3).
    pub(super) fn measure(&mut self, sample: Tick, ack_delay: Tick) -> Tick {
        self.latest = sample.min(LONGEST_SAMPLE);
        self.least = self.least.min(self.latest);
        let adjusted = if self.latest >= self.least + ack_delay { self.latest - ack_delay } else { self.latest };
        self.variation = (3 * self.variation + self.smoothed.abs_diff(adjusted)) / 4;
        self.smoothed = (7 * self.smoothed + adjusted) / 8;
        adjusted
    }

    /// How long after it was sent an overtaken packet is lost (section 6.1.2).
    pub(super) fn loss_delay(&self) -> Tick {
        (self.smoothed.max(self.latest) * 9 / 8).max(GRANULARITY)
    }

    /// How long a sender waits for an acknowledgement before it probes (section 6.2.1).
    pub(super) fn probe_timeout(&self) -> Tick {
        self.smoothed + (4 * self.variation).max(GRANULARITY) + MAX_ACK_DELAY
    }
}
