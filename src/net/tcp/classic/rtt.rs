//! The round-trip time and the retransmission timeout, as RFC 6298 estimates them.
//!
//! The timeout is the smoothed round trip plus four times its variation, and doubles each time that it expires.

use crate::model::Tick;
use crate::net::time::{MILLISECOND, SECOND};

/// Linux's least timeout. The RFC's is a second.
const LEAST_TIMEOUT: Tick = 200 * MILLISECOND;
/// The lowest upper limit that section 2.5 allows.
const LONGEST_TIMEOUT: Tick = 60 * SECOND;
/// The RFC's G. It outlasts a delayed acknowledgement, which on a long and steady path would look like a loss.
const GRANULARITY: Tick = 50 * MILLISECOND;
/// A longer sample could overflow the sums below.
const LONGEST_SAMPLE: Tick = 1 << 58;

pub(super) struct RoundTrip {
    smoothed: Option<Tick>,
    variation: Tick,
    timeout: Tick,
}

impl RoundTrip {
    /// The first timeout is a second (section 2.1), or three round trips on a path that is `known` to need it.
    pub(super) fn new(known: Option<Tick>) -> Self {
        Self { smoothed: None, variation: 0, timeout: (3 * known.unwrap_or(0)).clamp(SECOND, LONGEST_TIMEOUT) }
    }

    /// Sections 2.2 and 2.3, with alpha = 1/8, beta = 1/4 and K = 4.
    pub(super) fn measure(&mut self, sample: Tick) {
        let sample = sample.min(LONGEST_SAMPLE);
        let (smoothed, variation) = match self.smoothed {
            None => (sample, sample / 2),
            Some(old) => ((7 * old + sample) / 8, (3 * self.variation + old.abs_diff(sample)) / 4),
        };
        self.smoothed = Some(smoothed);
        self.variation = variation;
        self.timeout = (smoothed + GRANULARITY.max(4 * variation)).clamp(LEAST_TIMEOUT, LONGEST_TIMEOUT);
    }

    pub(super) fn back_off(&mut self) {
        self.timeout = (2 * self.timeout).min(LONGEST_TIMEOUT);
    }

    pub(super) fn smoothed(&self) -> Option<Tick> {
        self.smoothed
    }

    pub(super) fn timeout(&self) -> Tick {
        self.timeout
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_timeout_follows_section_2() {
        let mut round_trip = RoundTrip::new(None);
        assert_eq!(round_trip.timeout(), SECOND);
        round_trip.measure(160 * MILLISECOND);
        assert_eq!(round_trip.timeout(), (160 + 4 * 80) * MILLISECOND);
        round_trip.measure(320 * MILLISECOND);
        assert_eq!(round_trip.timeout(), (180 + 4 * 100) * MILLISECOND);
    }
}
