//! Counts round trips by the segments themselves (draft-cardwell-iccrg-bbr-congestion-control-00, section 4.1.1.3).

use super::signals::DeliveryReport;

/// A round ends with the arrival of a segment that was sent after it began.
#[derive(Clone, Debug, Default)]
pub(super) struct Rounds {
    /// How many segments had arrived when this round began.
    began_at: u64,
}

impl Rounds {
    /// Says whether `delivery` ends the round, and if so begins the next.
    pub(super) fn advance(&mut self, delivery: &DeliveryReport) -> bool {
        let is_over = delivery.delivered_when_sent >= self.began_at;
        if is_over {
            self.restart(delivery);
        }
        is_over
    }

    /// Begins the present round anew.
    pub(super) fn restart(&mut self, delivery: &DeliveryReport) {
        self.began_at = delivery.total_delivered;
    }
}
