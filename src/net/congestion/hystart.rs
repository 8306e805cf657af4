//! HyStart, which ends slow start before the queue overflows (Ha and Rhee, "Taming the elephants", 2011, section 4).
//!
//! It has two signs of a full path. The acknowledgements of one round come in an unbroken train that lasts half a round trip, or a
//! round's first round-trip times are all clearly above the least. The numbers are Linux's.

use super::rounds::Rounds;
use super::signals::DeliveryReport;
use crate::model::Seconds;

/// A smaller window is left to grow.
const LEAST_WINDOW: f64 = 16.0;
/// Acknowledgements belong to one train if they are no further apart than this.
const TRAIN_GAP: Seconds = 0.002;
/// The allowance for a receiver that holds its acknowledgements back, which lengthens a train.
const ACK_DELAY_ALLOWANCE: Seconds = 0.001;
/// A round's delay is judged after so many samples.
const DELAY_SAMPLES: u32 = 8;
/// The delay has risen if it exceeds the least by this share, or by these limits if they are nearer.
const RISE_SHARE: f64 = 1.0 / 8.0;
const LEAST_RISE: Seconds = 0.004;
const MOST_RISE: Seconds = 0.016;

#[derive(Clone, Debug, Default)]
pub(super) struct HyStart {
    rounds: Rounds,
    round: Round,
    /// It acts once, and again only after a timeout.
    has_acted: bool,
}

#[derive(Clone, Debug, Default)]
struct Round {
    began_at: Seconds,
    /// When the last acknowledgement of the round's first train came.
    train_end: Seconds,
    least_rtt: Seconds,
    samples: u32,
}

impl HyStart {
    /// Takes an acknowledgement in slow start that measured `rtt`, and says whether slow start should end.
    pub(super) fn finds_path_full(
        &mut self,
        delivery: &DeliveryReport,
        rtt: Seconds,
        min_rtt: Seconds,
        cwnd: f64,
    ) -> bool {
        if self.has_acted {
            return false;
        }
        let now = delivery.now;
        if self.rounds.advance(delivery) {
            self.round = Round { began_at: now, train_end: now, least_rtt: f64::INFINITY, samples: 0 };
        }
        if cwnd < LEAST_WINDOW {
            return false;
        }
        self.has_acted = self.round.has_long_train(now, min_rtt) || self.round.has_risen_delay(rtt, min_rtt);
        self.has_acted
    }
}

impl Round {
    fn has_long_train(&mut self, now: Seconds, min_rtt: Seconds) -> bool {
        if now - self.train_end > TRAIN_GAP {
            return false;
        }
        self.train_end = now;
        now - self.began_at > (min_rtt + ACK_DELAY_ALLOWANCE) / 2.0
    }

    fn has_risen_delay(&mut self, rtt: Seconds, min_rtt: Seconds) -> bool {
        self.least_rtt = self.least_rtt.min(rtt);
        self.samples += 1;
        let rise = (RISE_SHARE * min_rtt).clamp(LEAST_RISE, MOST_RISE);
        self.samples > DELAY_SAMPLES && self.least_rtt > min_rtt + rise
    }
}
