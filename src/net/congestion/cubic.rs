//! CUBIC (RFC 9438), with fast convergence and without HyStart.
//!
//! After a loss the window climbs fast towards its earlier size, lingers there, and then probes ever faster beyond it. The sections
//! that the comments cite are the RFC's.

use super::control::{Ack, Congestion, CongestionControl, Window};
use super::cubic_curve;

/// What a loss multiplies the window by (section 4.6).
const BETA: f64 = 0.7;
const ALPHA: f64 = cubic_curve::reno_friendly_growth(BETA);

/// Grows the window as a cubic function of the time since the last loss, and no slower than Reno (RFC 9438).
#[derive(Clone, Debug, Default)]
pub struct Cubic {
    /// The window at which the curve is flat.
    w_max: f64,
    /// The window before the last reduction.
    cwnd_prior: f64,
    epoch: Option<Epoch>,
    /// Whether fast convergence is off.
    is_alone: bool,
}

impl Cubic {
    /// Does not give way to new flows, as RFC 9438 advises for a flow that has its path to itself (section 4.7).
    pub fn without_fast_convergence(self) -> Self {
        Self { is_alone: true, ..self }
    }
}

/// One stretch of congestion avoidance.
#[derive(Clone, Debug)]
struct Epoch {
    /// When the curve reaches `w_max`: the start plus K.
    plateau_at: f64,
    /// The window that Reno would have.
    w_est: f64,
}

impl CongestionControl for Cubic {
    fn on_ack(&mut self, window: &mut Window, ack: &Ack) {
        let segments = window.slow_start(ack.segments);
        if segments <= 0.0 {
            return;
        }
        let cwnd = window.cwnd;
        let epoch = self.epoch.get_or_insert_with(|| {
            self.w_max = self.w_max.max(cwnd);
            Epoch { plateau_at: ack.now + cubic_curve::time_to_plateau(self.w_max - cwnd), w_est: cwnd }
        });
        let curve = |time: f64| cubic_curve::window(self.w_max, time - epoch.plateau_at);
        let w_cubic = curve(ack.now);
        let target = curve(ack.now + ack.srtt).clamp(cwnd, 1.5 * cwnd);
        let share = segments / cwnd;
        epoch.w_est += if epoch.w_est < self.cwnd_prior { ALPHA * share } else { share };
        window.cwnd = if w_cubic < epoch.w_est { epoch.w_est.max(cwnd) } else { cwnd + (target - cwnd) * share };
    }

    fn on_congestion(&mut self, &Congestion { cwnd, is_timeout, .. }: &Congestion) -> f64 {
        self.w_max = if is_timeout {
            // The next epoch starts on its plateau (section 4.8).
            0.0
        } else if cwnd < self.w_max && !self.is_alone {
            // Fast convergence (section 4.7).
            cwnd * (1.0 + BETA) / 2.0
        } else {
            cwnd
        };
        self.cwnd_prior = cwnd;
        self.epoch = None;
        cwnd * BETA
    }

    /// The curve's time stands still (section 5.8).
    fn on_idle(&mut self, seconds: f64) {
        if let Some(epoch) = &mut self.epoch {
            epoch.plateau_at += seconds;
        }
    }
}
