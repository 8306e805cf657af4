//! BBR, version 1 (draft-cardwell-iccrg-bbr-congestion-control-00, whose sections the comments cite).
//!
//! It keeps a model of the path: the highest rate at which segments have lately arrived, and the least round-trip time. It sends at
//! about that rate, with about twice their product in flight, and takes a loss for no sign of congestion. To keep the model fresh it
//! now and then sends a little faster, and more rarely drains the queue.
//!
//! `bandwidth` has the highest rate. `aggregation` and `policer` are two additions that Linux makes to the draft.

mod aggregation;
mod bandwidth;
mod policer;

use aggregation::Aggregation;
use bandwidth::{FullPipe, RecentMaximum};
use policer::{Policer, Verdict};

use super::control::{Ack, Congestion, CongestionControl, Window};
use super::rounds::Rounds;
use super::signals::{ConnectionStart, DeliveryReport, Recovery, Restart};
use crate::model::{Rate, Seconds};
use crate::util::random::mix;

/// The least gain that doubles the rate in each round (section 4.3.2.1).
const STARTUP_GAIN: f64 = 2.0 / std::f64::consts::LN_2;
/// The pacing gains of ProbeBW, each for one least round trip (section 4.3.4.1).
const GAIN_CYCLE: [f64; 8] = [1.25, 0.75, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0];
const CRUISING_WINDOW_GAIN: f64 = 2.0;
/// Linux paces 1% below the estimate, so that a queue drains and does not build.
const PACING_MARGIN: f64 = 0.99;
/// The smallest window that keeps a path busy under delayed acknowledgements (section 4.2.3.3).
const LEAST_WINDOW: f64 = 4.0;
/// The least round trip is measured anew when it is this old (section 4.1.2.2), by holding back for this long (section 4.3.5).
const MIN_RTT_LIFE: Seconds = 10.0;
const PROBE_RTT_TIME: Seconds = 0.2;
/// Linux's clock cannot show a shorter round trip.
const SHORTEST_RTT: Seconds = 1e-6;
/// A host sends one segment at a time below this rate. Above it, it sends what leaves in `QUANTUM_TIME`, but at least two segments
/// and at most `LARGEST_QUANTUM` bytes (section 4.2.2).
const SLOW_RATE: Rate = 1.2e6;
const QUANTUM_TIME: Seconds = 0.001;
const LARGEST_QUANTUM: f64 = 65_536.0;
/// The window has room for a quantum each in the sender's queue, in its interface and at the receiver (section 4.2.3.2).
const QUANTA_IN_HOSTS: f64 = 3.0;
/// While it probes, Linux allows so many more segments, so that even a small window grows.
const PROBING_ROOM: f64 = 2.0;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
enum Mode {
    #[default]
    Startup,
    Drain,
    ProbeBandwidth {
        /// The place in `GAIN_CYCLE`.
        phase: usize,
        since: Seconds,
    },
    ProbeRtt {
        /// When it may end. It is set once the flight is small.
        until: Option<Seconds>,
        has_lasted_a_round: bool,
    },
}

/// Rates are in segments a second.
#[derive(Clone, Debug, Default)]
pub(super) struct Bbr {
    mode: Mode,
    rounds: Rounds,
    round_count: u64,
    highest_rate: RecentMaximum,
    full_pipe: FullPipe,
    min_rtt: Seconds,
    min_rtt_at: Seconds,
    pacing_rate: f64,
    initial_window: f64,
    segment_bytes: f64,
    /// The window to go back to after recovery or ProbeRTT.
    saved_window: f64,
    recovery: Recovery,
    /// Whether it is in the first round of fast recovery, in which it sends one segment for each that arrives.
    is_conserving: bool,
    is_back_from_idle: bool,
    /// Segments that were sent before so many had arrived were held back by ProbeRTT.
    held_back_until: u64,
    aggregation: Aggregation,
    policer: Policer,
}

/// The model.
impl Bbr {
    fn bandwidth(&self) -> f64 {
        self.policer.rate().unwrap_or_else(|| self.highest_rate.get())
    }

    /// The bandwidth-delay product times `gain`, in whole segments.
    fn product(&self, bandwidth: f64, gain: f64) -> f64 {
        (gain * bandwidth * self.min_rtt).ceil()
    }

    /// `segments` in the network, with the room that the hosts need besides.
    fn with_headroom(&self, segments: f64) -> f64 {
        let least_quantum = if 8.0 * self.pacing_rate * self.segment_bytes < SLOW_RATE { 1.0 } else { 2.0 };
        let quantum = (self.pacing_rate * QUANTUM_TIME).min(LARGEST_QUANTUM / self.segment_bytes);
        let with_quanta = segments + QUANTA_IN_HOSTS * quantum.floor().max(least_quantum);
        // An odd segment would wait for a delayed acknowledgement.
        let even = 2.0 * (with_quanta / 2.0).ceil();
        if matches!(self.mode, Mode::ProbeBandwidth { phase: 0, .. }) { even + PROBING_ROOM } else { even }
    }

    /// What should be in flight at `gain` (BBRInflight).
    fn flight_at(&self, gain: f64) -> f64 {
        self.with_headroom(self.product(self.highest_rate.get(), gain))
    }

    /// Takes a sample of the rate (section 4.1.1), and says whether it begins a round.
    fn update_bandwidth(&mut self, delivery: &DeliveryReport) -> bool {
        let Some(rate) = delivery.rate else { return false };
        let is_new_round = self.rounds.advance(delivery);
        if is_new_round {
            self.round_count += 1;
            self.is_conserving = false;
        }
        let is_cruising = matches!(self.mode, Mode::ProbeBandwidth { .. });
        if self.policer.observe(delivery, is_new_round, is_cruising) == Verdict::ProbeAgain {
            self.start_cycle(delivery.now);
        }
        if !delivery.is_app_limited || rate >= self.highest_rate.get() {
            self.highest_rate.add(self.round_count, rate);
        }
        is_new_round
    }

    /// Takes a sample of the round trip (section 4.1.2), and says whether the least one had grown too old.
    fn update_min_rtt(&mut self, delivery: &DeliveryReport) -> bool {
        let has_expired = delivery.now > self.min_rtt_at + MIN_RTT_LIFE;
        if let Some(rtt) = delivery.rtt.filter(|&rtt| rtt < self.min_rtt || has_expired) {
            self.min_rtt = rtt.max(SHORTEST_RTT);
            self.min_rtt_at = delivery.now;
        }
        has_expired
    }
}

/// The state machine (section 4.3).
impl Bbr {
    fn pacing_gain(&self) -> f64 {
        match self.mode {
            Mode::Startup => STARTUP_GAIN,
            Mode::Drain => 1.0 / STARTUP_GAIN,
            Mode::ProbeBandwidth { phase, .. } if self.policer.rate().is_none() => GAIN_CYCLE[phase],
            Mode::ProbeBandwidth { .. } | Mode::ProbeRtt { .. } => 1.0,
        }
    }

    fn window_gain(&self) -> f64 {
        match self.mode {
            Mode::Startup | Mode::Drain => STARTUP_GAIN,
            Mode::ProbeBandwidth { .. } => CRUISING_WINDOW_GAIN,
            Mode::ProbeRtt { .. } => 1.0,
        }
    }

    /// Enters ProbeBW in any phase but the one that drains (section 4.3.4.3). The digits of the time serve as the random draw.
    fn start_cycle(&mut self, now: Seconds) {
        let draw = mix(now.to_bits()) as usize % (GAIN_CYCLE.len() - 1);
        self.mode = Mode::ProbeBandwidth { phase: (2 + draw) % GAIN_CYCLE.len(), since: now };
    }

    fn advance_cycle(&mut self, delivery: &DeliveryReport) {
        let Mode::ProbeBandwidth { phase, since } = self.mode else { return };
        let gain = self.pacing_gain();
        let flight = f64::from(delivery.prior_in_flight);
        let has_had_its_time = delivery.now - since > self.min_rtt;
        let is_over = if gain > 1.0 {
            has_had_its_time && (delivery.lost > 0 || flight >= self.flight_at(gain))
        } else if gain < 1.0 {
            has_had_its_time || flight <= self.flight_at(1.0)
        } else {
            has_had_its_time
        };
        if is_over {
            self.mode = Mode::ProbeBandwidth { phase: (phase + 1) % GAIN_CYCLE.len(), since: delivery.now };
        }
    }

    fn leave_startup_and_drain(&mut self, delivery: &DeliveryReport) {
        if self.mode == Mode::Startup && self.full_pipe.is_reached() {
            self.mode = Mode::Drain;
        }
        if self.mode == Mode::Drain && f64::from(delivery.in_flight) <= self.flight_at(1.0) {
            self.start_cycle(delivery.now);
        }
    }

    fn continue_probing_rtt(&mut self, window: &mut Window, delivery: &DeliveryReport, is_new_round: bool) {
        let Mode::ProbeRtt { until, has_lasted_a_round } = &mut self.mode else { return };
        self.held_back_until = delivery.total_delivered + u64::from(delivery.in_flight);
        let Some(end) = *until else {
            if f64::from(delivery.in_flight) <= LEAST_WINDOW {
                *until = Some(delivery.now + PROBE_RTT_TIME);
                self.rounds.restart(delivery);
            }
            return;
        };
        *has_lasted_a_round |= is_new_round;
        if !*has_lasted_a_round || delivery.now <= end {
            return;
        }
        self.min_rtt_at = delivery.now;
        window.cwnd = window.cwnd.max(self.saved_window);
        if self.full_pipe.is_reached() {
            self.start_cycle(delivery.now);
        } else {
            self.mode = Mode::Startup;
        }
    }
}

/// The pace and the window (section 4.2).
impl Bbr {
    fn set_pacing_rate(&mut self, gain: f64) {
        let rate = PACING_MARGIN * gain * self.bandwidth();
        if rate > 0.0 && (self.full_pipe.is_reached() || rate > self.pacing_rate) {
            self.pacing_rate = rate;
        }
    }

    fn save_window(&mut self, cwnd: f64) {
        let is_already_cut = self.recovery != Recovery::None || matches!(self.mode, Mode::ProbeRtt { .. });
        self.saved_window = if is_already_cut { self.saved_window.max(cwnd) } else { cwnd };
    }

    /// Section 4.2.3.4.
    fn follow_recovery(&mut self, window: &mut Window, delivery: &DeliveryReport) {
        let one_for_one = f64::from(delivery.in_flight + delivery.segments);
        window.cwnd = (window.cwnd - f64::from(delivery.lost)).max(1.0);
        if delivery.recovery == Recovery::Fast && self.recovery != Recovery::Fast {
            self.is_conserving = true;
            self.rounds.restart(delivery);
            window.cwnd = one_for_one;
        } else if delivery.recovery == Recovery::None && self.recovery != Recovery::None {
            self.is_conserving = false;
            window.cwnd = window.cwnd.max(self.saved_window);
        }
        self.recovery = delivery.recovery;
        if self.is_conserving {
            window.cwnd = window.cwnd.max(one_for_one);
        }
    }

    /// Section 4.2.3.6.
    fn approach_target(&self, window: &mut Window, delivery: &DeliveryReport) {
        let bandwidth = self.bandwidth();
        let for_bursts = if self.full_pipe.is_reached() { self.aggregation.allowance(bandwidth) } else { 0.0 };
        let target = self.with_headroom(self.product(bandwidth, self.window_gain()) + for_bursts);
        let grown = window.cwnd + f64::from(delivery.segments);
        if self.full_pipe.is_reached() {
            window.cwnd = grown.min(target);
        } else if window.cwnd < target || (delivery.total_delivered as f64) < self.initial_window {
            window.cwnd = grown;
        }
        window.cwnd = window.cwnd.max(LEAST_WINDOW);
    }
}

impl CongestionControl for Bbr {
    fn sets_own_window(&self) -> bool {
        true
    }

    fn pacing_rate(&self) -> Option<f64> {
        Some(self.pacing_rate)
    }

    fn on_start(&mut self, start: &ConnectionStart) {
        self.min_rtt = start.rtt.max(SHORTEST_RTT);
        self.min_rtt_at = start.now;
        self.initial_window = start.cwnd;
        self.segment_bytes = start.segment_bytes.into();
        self.pacing_rate = PACING_MARGIN * STARTUP_GAIN * start.cwnd / self.min_rtt;
        self.aggregation.restart(start.now);
    }

    fn on_delivery(&mut self, window: &mut Window, delivery: &DeliveryReport) {
        let is_app_limited = delivery.is_app_limited || delivery.delivered_when_sent < self.held_back_until;
        let delivery = &DeliveryReport { is_app_limited, ..*delivery };
        let is_new_round = self.update_bandwidth(delivery);
        if delivery.rate.is_some() {
            self.aggregation.observe(delivery, is_new_round, self.bandwidth(), window.cwnd);
        }
        self.advance_cycle(delivery);
        if is_new_round && !is_app_limited {
            self.full_pipe.end_round(self.highest_rate.get());
        }
        self.leave_startup_and_drain(delivery);

        let has_expired = self.update_min_rtt(delivery);
        if has_expired && !self.is_back_from_idle && !matches!(self.mode, Mode::ProbeRtt { .. }) {
            self.save_window(window.cwnd);
            self.mode = Mode::ProbeRtt { until: None, has_lasted_a_round: false };
        }
        self.continue_probing_rtt(window, delivery, is_new_round);
        self.is_back_from_idle = false;

        self.set_pacing_rate(self.pacing_gain());
        self.follow_recovery(window, delivery);
        if !self.is_conserving {
            self.approach_target(window, delivery);
        }
        if matches!(self.mode, Mode::ProbeRtt { .. }) {
            window.cwnd = window.cwnd.min(LEAST_WINDOW);
        }
    }

    fn on_ack(&mut self, _window: &mut Window, _ack: &Ack) {}

    fn on_congestion(&mut self, congestion: &Congestion) -> f64 {
        self.save_window(congestion.cwnd);
        f64::INFINITY
    }

    /// Section 4.3.4.4.
    fn on_restart(&mut self, restart: &Restart) {
        if !restart.is_app_limited {
            return;
        }
        self.is_back_from_idle = true;
        self.aggregation.restart(restart.now);
        if matches!(self.mode, Mode::ProbeBandwidth { .. }) {
            self.set_pacing_rate(1.0);
        }
    }

    fn on_timeout(&mut self, _now: f64) {
        self.recovery = Recovery::Timeout;
        self.full_pipe.forget_rate();
    }

    fn on_undo(&mut self) {
        self.full_pipe.forget_rate();
        self.policer = Policer::default();
    }
}
