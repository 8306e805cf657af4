//! Room in the window for acknowledgements that come in bursts (draft-cardwell-iccrg-bbr-congestion-control-02, section 4.5.5).
//!
//! A sender must keep sending through the silence before a burst. So BBR measures by how much acknowledgements have run ahead of
//! the estimated rate, and adds the most of that to its window.

use crate::model::Seconds;
use crate::net::congestion::signals::DeliveryReport;

/// The most is taken over the present and the last stretch of so many rounds.
const ROUNDS_IN_A_STRETCH: u8 = 5;
/// Linux makes room for a silence of at most this length.
const LONGEST_SILENCE: Seconds = 0.1;

#[derive(Clone, Debug, Default)]
pub(super) struct Aggregation {
    /// Since when acknowledgements have been ahead of the rate, and how many segments they have covered.
    burst_began: Seconds,
    burst_segments: f64,
    most: f64,
    most_in_last_stretch: f64,
    rounds: u8,
}

impl Aggregation {
    pub(super) fn restart(&mut self, now: Seconds) {
        self.burst_began = now;
        self.burst_segments = 0.0;
    }

    pub(super) fn observe(&mut self, delivery: &DeliveryReport, is_new_round: bool, bandwidth: f64, cwnd: f64) {
        self.rounds += u8::from(is_new_round);
        if self.rounds == ROUNDS_IN_A_STRETCH {
            self.rounds = 0;
            self.most_in_last_stretch = std::mem::take(&mut self.most);
        }
        let mut expected = (bandwidth * (delivery.now - self.burst_began)).floor();
        if self.burst_segments <= expected {
            self.restart(delivery.now);
            expected = 0.0;
        }
        self.burst_segments += f64::from(delivery.segments);
        self.most = self.most.max((self.burst_segments - expected).min(cwnd));
    }

    /// The segments to add to the window.
    pub(super) fn allowance(&self, bandwidth: f64) -> f64 {
        self.most.max(self.most_in_last_stretch).min((bandwidth * LONGEST_SILENCE).floor())
    }
}
