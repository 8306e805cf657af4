//! BBR's guess that a token bucket polices the path (Cardwell and others, "BBR: congestion-based congestion control", 2016).
//!
//! A policer lets a burst through and then drops all above its rate, so the highest recent rate is far too high. Its sign is two
//! intervals in a row with heavy loss and the same rate. BBR then keeps to that rate for a while. Heavy random loss and shallow
//! queues give the same sign. The numbers are Linux's.

use crate::model::Seconds;
use crate::net::congestion::signals::DeliveryReport;

/// An interval begins and ends with a loss, and lasts between so many rounds.
const FEWEST_ROUNDS: u32 = 4;
const MOST_ROUNDS: u32 = 16;
/// Loss is heavy if so many segments are lost for each that arrives.
const HEAVY_LOSS: f64 = 50.0 / 256.0;
/// Two rates are the same if they differ by at most this share.
const SAME_RATE: f64 = 1.0 / 8.0;
/// After so many rounds at the policed rate, BBR probes again.
const POLICED_ROUNDS: u32 = 48;

#[derive(Clone, Debug, Default)]
pub(super) enum Policer {
    #[default]
    Unsuspected,
    Suspected {
        interval: Interval,
        /// The rate of the interval before, if that had heavy loss.
        last_rate: Option<f64>,
    },
    Assumed {
        rate: f64,
        rounds: u32,
    },
}

#[derive(Clone, Debug)]
pub(super) struct Interval {
    began_at: Seconds,
    delivered_before: u64,
    lost_before: u64,
    rounds: u32,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Verdict {
    GoOn,
    ProbeAgain,
}

impl Interval {
    fn after(delivery: &DeliveryReport) -> Self {
        Self {
            began_at: delivery.now,
            delivered_before: delivery.total_delivered,
            lost_before: delivery.total_lost,
            rounds: 0,
        }
    }

    /// Its rate, if `delivery` ends it with heavy loss.
    fn rate_under_heavy_loss(&self, delivery: &DeliveryReport) -> Option<f64> {
        let delivered = (delivery.total_delivered - self.delivered_before) as f64;
        let lost = (delivery.total_lost - self.lost_before) as f64;
        let length = delivery.now - self.began_at;
        let may_end = self.rounds >= FEWEST_ROUNDS && delivery.lost > 0 && length > 0.0;
        (may_end && lost >= HEAVY_LOSS * delivered).then(|| delivered / length)
    }
}

impl Policer {
    /// The rate to keep to, if any.
    pub(super) fn rate(&self) -> Option<f64> {
        match *self {
            Self::Assumed { rate, .. } => Some(rate),
            _ => None,
        }
    }

    /// Takes an acknowledgement. Rounds at the policed rate count only while BBR `is_cruising` in ProbeBW.
    pub(super) fn observe(&mut self, delivery: &DeliveryReport, is_new_round: bool, is_cruising: bool) -> Verdict {
        if matches!(self, Self::Unsuspected) && delivery.lost > 0 {
            *self = Self::Suspected { interval: Interval::after(delivery), last_rate: None };
        }
        match self {
            Self::Unsuspected => {}
            Self::Suspected { interval, last_rate } => {
                interval.rounds += u32::from(is_new_round);
                if delivery.is_app_limited || interval.rounds > MOST_ROUNDS {
                    *self = Self::Unsuspected;
                } else if let Some(rate) = interval.rate_under_heavy_loss(delivery) {
                    *self = match *last_rate {
                        Some(last) if (rate - last).abs() <= SAME_RATE * last => {
                            Self::Assumed { rate: rate.midpoint(last), rounds: 0 }
                        }
                        _ => Self::Suspected { interval: Interval::after(delivery), last_rate: Some(rate) },
                    };
                }
            }
            Self::Assumed { rounds, .. } => {
                *rounds += u32::from(is_new_round && is_cruising);
                if *rounds == POLICED_ROUNDS {
                    *self = Self::Unsuspected;
                    return Verdict::ProbeAgain;
                }
            }
        }
        Verdict::GoOn
    }
}
