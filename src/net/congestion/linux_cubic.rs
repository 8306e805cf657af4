//! CUBIC in the form that Linux runs (Ha, Rhee and Xu, "CUBIC: a new TCP-friendly high-speed TCP variant", 2008, algorithm 1),
//! with HyStart.
//!
//! It has the curve of RFC 9438, but works in whole segments: it finds how many acknowledgements should earn the next one. At small
//! windows that makes it slower than the RFC's. So does its estimate of Reno's window, which never grows at Reno's full pace.

use super::control::{Ack, Congestion, CongestionControl, Window};
use super::cubic_curve;
use super::hystart::HyStart;
use super::signals::{DeliveryReport, Restart};
use crate::model::Seconds;

/// What a loss multiplies the window by: 0.7, in 1024ths.
const BETA: f64 = 717.0 / 1024.0;
const ALPHA: f64 = cubic_curve::reno_friendly_growth(BETA);
/// While the window stays the same, its price is worked out again only after this time.
const REPRICING_INTERVAL: Seconds = 1.0 / 32.0;
/// A segment costs at least so many acknowledged ones, so that the window grows by at most half in a round trip.
const LEAST_PRICE: f64 = 2.0;
/// Before the first loss it costs at most so many, which is 5% growth in a round trip.
const MOST_PRICE_BEFORE_LOSS: f64 = 20.0;
/// On the plateau the window grows by one segment in so many round trips.
const PLATEAU_ROUNDS: f64 = 100.0;

#[derive(Clone, Debug, Default)]
pub(super) struct LinuxCubic {
    /// The window at which the last loss came, or a little less under fast convergence. It is 0 before any.
    w_max: f64,
    min_rtt: Option<Seconds>,
    epoch: Option<Epoch>,
    hystart: HyStart,
}

/// One stretch of congestion avoidance.
#[derive(Clone, Debug)]
struct Epoch {
    began_at: Seconds,
    /// The window at which the curve is flat, and how long it takes to get there (K).
    plateau: f64,
    time_to_plateau: Seconds,
    /// The window that Reno would have, and the acknowledged segments that count towards its next one.
    reno_window: f64,
    reno_credit: f64,
    /// How many acknowledged segments earn the next one, and how many count towards it.
    price: f64,
    credit: f64,
    /// When the price was worked out, and for which window.
    priced_at: Seconds,
    priced_window: f64,
}

impl Epoch {
    fn new(now: Seconds, cwnd: f64, w_max: f64) -> Self {
        let plateau = w_max.max(cwnd);
        Self {
            began_at: now,
            plateau,
            time_to_plateau: cubic_curve::time_to_plateau(plateau - cwnd),
            reno_window: cwnd,
            reno_credit: 0.0,
            price: 0.0,
            credit: 0.0,
            priced_at: now,
            priced_window: 0.0,
        }
    }

    /// The price at which `cwnd` would reach the curve in one round trip, at `time`.
    fn price_on_the_curve(&self, time: Seconds, cwnd: f64) -> f64 {
        let offset = cubic_curve::window(0.0, time - self.began_at - self.time_to_plateau);
        let target = self.plateau + offset.trunc();
        if target > cwnd { (cwnd / (target - cwnd)).floor() } else { PLATEAU_ROUNDS * cwnd }
    }

    /// The price at which `cwnd` would catch up with Reno in one round trip.
    fn price_beside_reno(&mut self, cwnd: f64) -> f64 {
        let reno_price = (cwnd / ALPHA).floor();
        while self.reno_credit > reno_price {
            self.reno_credit -= reno_price;
            self.reno_window += 1.0;
        }
        if self.reno_window > cwnd { (cwnd / (self.reno_window - cwnd)).floor() } else { f64::INFINITY }
    }

    /// The whole segments that so many newly acknowledged `segments` earn.
    fn earn(&mut self, segments: f64) -> f64 {
        // Credit that was saved up at a higher price buys one segment only.
        let from_savings = if self.credit >= self.price { 1.0 } else { 0.0 };
        if self.credit >= self.price {
            self.credit = 0.0;
        }
        self.credit += segments;
        let earned = (self.credit / self.price).floor();
        self.credit -= earned * self.price;
        from_savings + earned
    }
}

impl CongestionControl for LinuxCubic {
    fn on_delivery(&mut self, window: &mut Window, delivery: &DeliveryReport) {
        let Some(rtt) = delivery.rtt else { return };
        let min_rtt = self.min_rtt.map_or(rtt, |least| least.min(rtt));
        self.min_rtt = Some(min_rtt);
        if window.cwnd < window.ssthresh && self.hystart.finds_path_full(delivery, rtt, min_rtt, window.cwnd) {
            window.ssthresh = window.cwnd;
        }
    }

    fn on_ack(&mut self, window: &mut Window, ack: &Ack) {
        let segments = window.slow_start(ack.segments);
        if segments <= 0.0 {
            return;
        }
        let cwnd = window.cwnd;
        let epoch = self.epoch.get_or_insert_with(|| Epoch::new(ack.now, cwnd, self.w_max));
        epoch.reno_credit += segments;
        if epoch.priced_window != cwnd || ack.now - epoch.priced_at > REPRICING_INTERVAL {
            let on_the_curve = epoch.price_on_the_curve(ack.now + self.min_rtt.unwrap_or(0.0), cwnd);
            let most = if self.w_max == 0.0 { MOST_PRICE_BEFORE_LOSS } else { f64::INFINITY };
            epoch.price = on_the_curve.min(most).min(epoch.price_beside_reno(cwnd)).max(LEAST_PRICE);
            epoch.priced_at = ack.now;
            epoch.priced_window = cwnd;
        }
        window.cwnd += epoch.earn(segments);
    }

    fn on_congestion(&mut self, &Congestion { cwnd, .. }: &Congestion) -> f64 {
        // A flow that loses sooner than last time gives way to a newcomer (fast convergence).
        self.w_max = if cwnd < self.w_max { (cwnd * (1.0 + BETA) / 2.0).floor() } else { cwnd };
        self.epoch = None;
        cwnd * BETA
    }

    /// The curve's time stands still whenever nothing is in flight, even if that is only because the window is tiny.
    fn on_restart(&mut self, restart: &Restart) {
        if let Some(epoch) = &mut self.epoch {
            epoch.began_at = (epoch.began_at + restart.pause).min(restart.now);
        }
    }

    fn on_timeout(&mut self, _now: f64) {
        *self = Self::default();
    }
}
