//! The round-trip time and the retransmission timeout, as Linux estimates them.
//!
//! It follows RFC 6298, with the changes that Sarolahti and Kuznetsov describe ("Congestion control in Linux TCP", 2002,
//! section 3.2). A falling round trip adds little to the variation. The margin rises at once but falls only once a round trip.
//! And the lower limit applies to the margin, not to the whole timeout.

use crate::model::{NEVER, Tick};
use crate::net::time::{MILLISECOND, SECOND};

/// The timeout is at least this much above the smoothed round trip, which outlasts any delayed acknowledgement.
pub(super) const LEAST_MARGIN: Tick = 200 * MILLISECOND;
pub(crate) const LONGEST_TIMEOUT: Tick = 120 * SECOND;
/// The timeout before any sample (RFC 6298, section 2.1).
const FIRST_TIMEOUT: Tick = SECOND;
/// A longer sample could overflow the sums below.
const LONGEST_SAMPLE: Tick = 1 << 56;

pub(super) struct RoundTrip {
    smoothed: Option<Tick>,
    /// The mean deviation of the samples.
    variation: Tick,
    /// What the timeout allows beyond the smoothed round trip, and the most that the variation has asked for in this round.
    margin: Tick,
    margin_in_round: Tick,
    /// The round ends when this segment is acknowledged.
    round_end: u32,
    least: Tick,
    timeout: Tick,
}

impl RoundTrip {
    pub(super) fn new() -> Self {
        Self {
            smoothed: None,
            variation: 0,
            margin: LEAST_MARGIN,
            margin_in_round: LEAST_MARGIN,
            round_end: 0,
            least: NEVER,
            timeout: FIRST_TIMEOUT,
        }
    }

    /// Takes a sample, while the segments from `first` to before `next` are outstanding.
    #[inline]
    pub(super) fn measure(&mut self, sample: Tick, first: u32, next: u32) {
        let sample = sample.min(LONGEST_SAMPLE);
        let smoothed = self.smoothed.map_or(sample, |old| (7 * old + sample) / 8);
        self.variation = match self.smoothed {
            None => sample / 2,
            Some(old) if sample + self.variation < old => (31 * self.variation + (old - sample)) / 32,
            Some(old) => (3 * self.variation + old.abs_diff(sample)) / 4,
        };
        self.smoothed = Some(smoothed);
        self.margin_in_round = self.margin_in_round.max(4 * self.variation);
        self.margin = self.margin.max(self.margin_in_round);
        if first > self.round_end {
            self.margin = (3 * self.margin + self.margin_in_round) / 4;
            self.margin_in_round = LEAST_MARGIN;
            self.round_end = next;
        }
        self.timeout = (smoothed + self.margin).min(LONGEST_TIMEOUT);
    }

    #[inline]
    pub(super) fn note_least(&mut self, sample: Tick) {
        self.least = self.least.min(sample);
    }

    pub(super) fn back_off(&mut self) {
        self.timeout = (2 * self.timeout).min(LONGEST_TIMEOUT);
    }

    pub(super) fn smoothed(&self) -> Option<Tick> {
        self.smoothed
    }

    pub(super) fn least(&self) -> Tick {
        self.least
    }

    pub(super) fn timeout(&self) -> Tick {
        self.timeout
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_timeout_starts_as_in_the_rfc_and_settles_200_ms_above_a_steady_round_trip() {
        let mut round_trip = RoundTrip::new();
        round_trip.measure(160 * MILLISECOND, 0, 0);
        assert_eq!(round_trip.timeout(), (160 + 4 * 80) * MILLISECOND);
        for segment in 1..200 {
            round_trip.measure(160 * MILLISECOND, segment, segment);
        }
        assert_eq!(round_trip.timeout(), 360 * MILLISECOND);
    }
}
