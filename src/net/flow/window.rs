//! How many packets a sender may have in flight, and when the next may leave.
//!
//! The congestion control grows the window and names the threshold after a loss. This file does the rest: it brings the flight down
//! to that threshold smoothly (RFC 9937), takes a needless reduction back, and shrinks a window that is not used (RFC 2861).

use super::delivery_rate::{DeliveryRate, Stamp};
use super::pacer::Pacer;
use super::usage::Usage;
use crate::model::{NEVER, Tick};
use crate::net::congestion::{
    Ack, Congestion, CongestionControl, ConnectionStart, DeliveryReport, Recovery, Restart, Window,
};
use crate::net::time::seconds;

/// A window that shrinks for lack of use leaves this share of itself as the least threshold (RFC 2861, section 3.2).
const REMEMBERED_SHARE: f64 = 0.75;
const LEAST_THRESHOLD: f64 = 2.0;

/// What a transport has learnt from one acknowledgement.
pub(in crate::net) struct Acknowledgement {
    /// How many packets are newly known to have arrived, and the stamp of the one that was sent last.
    pub arrivals: u32,
    pub newest: Stamp,
    /// How many are newly known to be lost.
    pub lost: u32,
    /// Whether it moves the start of what is outstanding, and does not just tell of packets beyond a gap.
    pub has_advanced: bool,
    pub prior_in_flight: u32,
    pub in_flight: u32,
    pub rtt: Option<Tick>,
    pub smoothed_rtt: Tick,
    pub min_rtt: Tick,
}

/// The counts of proportional rate reduction, from the start of fast recovery.
#[derive(Clone, Copy, Default)]
struct Reduction {
    delivered: u32,
    sent: u32,
}

pub(in crate::net) struct CongestionWindow {
    control: Box<dyn CongestionControl>,
    window: Window,
    /// The most packets in flight: the window's whole part, except in fast recovery.
    allowance: u32,
    recovery: Recovery,
    reduction: Reduction,
    before_loss: Window,
    total_lost: u64,
    delivery_rate: DeliveryRate,
    usage: Usage,
    pacer: Pacer,
    last_sent: Option<Tick>,
    /// Since when the sender could have sent, had it had anything; `NEVER` while it has.
    starved_since: Tick,
    initial_window: f32,
    /// The payload of a full packet.
    segment_bytes: u16,
    is_set_by_control: bool,
}

impl CongestionWindow {
    pub(in crate::net) fn new(control: Box<dyn CongestionControl>, initial_window: f32, segment_bytes: u16) -> Self {
        let window = Window::new(initial_window.into(), f64::INFINITY);
        Self {
            is_set_by_control: control.sets_own_window(),
            control,
            window,
            allowance: initial_window as u32,
            recovery: Recovery::None,
            reduction: Reduction::default(),
            before_loss: window,
            total_lost: 0,
            delivery_rate: DeliveryRate::default(),
            usage: Usage::default(),
            pacer: Pacer::default(),
            last_sent: None,
            starved_since: NEVER,
            initial_window,
            segment_bytes,
        }
    }

    /// The handshake is over, and took `rtt`.
    pub(in crate::net) fn start(&mut self, now: Tick, rtt: Tick) {
        let Self { segment_bytes, window: Window { cwnd, .. }, .. } = *self;
        self.control.on_start(&ConnectionStart { now: seconds(now), cwnd, rtt: seconds(rtt), segment_bytes });
        self.usage.restart_clock(now);
    }

    pub(in crate::net) fn set(&mut self, cwnd: f64) {
        self.window.cwnd = cwnd.max(1.0);
        self.allowance = self.window.cwnd as u32;
    }

    pub(in crate::net) fn limits(&self) -> Window {
        self.window
    }

    pub(in crate::net) fn segment_bytes(&self) -> u16 {
        self.segment_bytes
    }

    /// Whether the congestion control sets the window by a model of its own, as BBR does.
    pub(in crate::net) fn is_set_by_control(&self) -> bool {
        self.is_set_by_control
    }

    pub(in crate::net) fn recovery(&self) -> Recovery {
        self.recovery
    }

    #[inline]
    pub(in crate::net) fn has_room(&self, in_flight: u32) -> bool {
        in_flight < self.allowance
    }

    /// When pacing lets the next packet leave.
    #[inline]
    pub(in crate::net) fn release_at(&self) -> Tick {
        self.pacer.release_at
    }

    #[inline]
    fn is_in_use(&self) -> bool {
        self.usage.justifies(self.window.cwnd, self.window.cwnd < self.window.ssthresh)
    }
}

/// Sending.
impl CongestionWindow {
    /// The sender has nothing to send. Its retransmission `timeout` is how long an unused window stays valid.
    #[inline]
    pub(in crate::net) fn note_nothing_to_send(&mut self, now: Tick, in_flight: u32, timeout: Tick) {
        if !self.has_room(in_flight) {
            return;
        }
        self.starved_since = self.starved_since.min(now.max(self.pacer.release_at));
        let has_just_sent = self.last_sent == Some(now);
        if has_just_sent
            && self.may_shrink()
            && !self.is_in_use()
            && let Some(most_in_flight) = self.usage.take_overdue(now, timeout)
        {
            let used = f64::from(most_in_flight).max(self.initial_window.into());
            self.shrink_to(self.window.cwnd.midpoint(used).floor());
        }
    }

    /// The sender has something to send. An application that answers at once has not left the path idle.
    #[inline]
    pub(in crate::net) fn note_something_to_send(&mut self, now: Tick, in_flight: u32, timeout: Tick) {
        let starved_since = std::mem::replace(&mut self.starved_since, NEVER);
        if now <= starved_since {
            return;
        }
        self.delivery_rate.note_app_limit(in_flight);
        let pause = now - self.last_sent.unwrap_or(now);
        if in_flight == 0 && pause > timeout && self.may_shrink() {
            // The window halves for each timeout of the pause (RFC 2861, section 3.2).
            let halved = self.window.cwnd / (1u64 << (pause / timeout).min(u32::BITS.into())) as f64;
            self.shrink_to(halved.floor().max(self.initial_window.into()));
            self.usage.restart_clock(now);
        }
    }

    fn may_shrink(&self) -> bool {
        !self.is_set_by_control && self.recovery == Recovery::None
    }

    fn shrink_to(&mut self, cwnd: f64) {
        if cwnd < self.window.cwnd {
            self.window.ssthresh = self.window.ssthresh.max((REMEMBERED_SHARE * self.window.cwnd).floor());
            self.set(cwnd);
        }
    }

    /// Notes a packet of `bytes` that is sent with so many others `in_flight`, and so many `outstanding`, which counts those
    /// that are lost or lie beyond a gap too.
    #[inline]
    pub(in crate::net) fn on_send(&mut self, now: Tick, bytes: u16, in_flight: u32, outstanding: usize) -> Stamp {
        if outstanding == 0 {
            self.delivery_rate.restart(now);
        }
        if let (0, Some(last_sent)) = (in_flight, self.last_sent) {
            let is_app_limited = self.delivery_rate.is_app_limited();
            self.control.on_restart(&Restart { now: seconds(now), pause: seconds(now - last_sent), is_app_limited });
        }
        self.last_sent = Some(now);
        self.reduction.sent = self.reduction.sent.saturating_add(1);
        self.usage.note_flight(in_flight + 1, !self.has_room(in_flight + 1), self.delivery_rate.delivered);
        if self.is_in_use() {
            self.usage.restart_clock(now);
        }
        if let Some(rate) = self.control.pacing_rate().filter(|&rate| rate > 0.0) {
            self.pacer.on_send(now, f64::from(bytes) / f64::from(self.segment_bytes) / rate);
        }
        self.delivery_rate.stamp(now)
    }
}

/// Acknowledgements and losses.
impl CongestionWindow {
    /// Takes an acknowledgement, after the transport has begun or ended any recovery that it calls for.
    #[inline]
    pub(in crate::net) fn on_acknowledgement(&mut self, now: Tick, ack: &Acknowledgement) {
        let rate = self.delivery_rate.sample(now, ack.arrivals, &ack.newest, ack.min_rtt);
        self.total_lost += u64::from(ack.lost);
        let delivery = DeliveryReport {
            now: seconds(now),
            segments: ack.arrivals,
            lost: ack.lost,
            total_delivered: self.delivery_rate.delivered,
            total_lost: self.total_lost,
            delivered_when_sent: ack.newest.delivered,
            rtt: ack.rtt.map(seconds),
            rate,
            is_app_limited: ack.newest.is_app_limited,
            prior_in_flight: ack.prior_in_flight,
            in_flight: ack.in_flight,
            recovery: self.recovery,
        };
        self.control.on_delivery(&mut self.window, &delivery);
        if self.is_set_by_control {
            return self.set(self.window.cwnd);
        }
        if self.recovery == Recovery::Fast {
            return self.reduce_proportionally(ack.arrivals, ack.in_flight, ack.has_advanced && ack.lost == 0);
        }
        if ack.has_advanced && self.is_in_use() && self.window.cwnd.is_finite() {
            let srtt = seconds(ack.smoothed_rtt);
            let growth =
                Ack { now: delivery.now, segments: ack.arrivals.into(), rtt: delivery.rtt.unwrap_or(srtt), srtt };
            self.control.on_ack(&mut self.window, &growth);
        }
        self.set(self.window.cwnd);
    }

    /// Counts packets that a timer has found to be lost. In fast recovery that makes room to repair one.
    pub(in crate::net) fn on_late_losses(&mut self, lost: u32, in_flight: u32) {
        self.total_lost += u64::from(lost);
        if self.recovery == Recovery::Fast && self.reduction.sent == 0 && !self.is_set_by_control {
            self.reduce_proportionally(1, in_flight, false);
        }
    }

    /// RFC 9937, with the old window for RecoverFS, as in Linux. An acknowledgement `is_safe` if it shows progress and no further loss.
    fn reduce_proportionally(&mut self, arrivals: u32, in_flight: u32, is_safe: bool) {
        self.reduction.delivered = self.reduction.delivered.saturating_add(arrivals);
        let Reduction { delivered, sent } = self.reduction;
        let threshold = self.window.ssthresh as u32;
        let quota = if in_flight > threshold {
            let share = (f64::from(delivered) * self.window.ssthresh / self.before_loss.cwnd).ceil();
            (share as u32).saturating_sub(sent)
        } else {
            (delivered.saturating_sub(sent).max(arrivals) + u32::from(is_safe)).min(threshold - in_flight)
        };
        // The first repair leaves at once.
        self.allowance = in_flight.saturating_add(quota.max(u32::from(sent == 0)));
    }

    /// Asks for the threshold after a loss. An unlimited window is taken to have been what was `in_flight`.
    pub(in crate::net) fn lower_threshold(&mut self, now: Tick, in_flight: u32, is_timeout: bool) {
        let cwnd = if self.window.cwnd.is_finite() { self.window.cwnd.floor() } else { in_flight.max(1).into() };
        self.before_loss = Window::new(cwnd, self.window.ssthresh);
        let threshold = self.control.on_congestion(&Congestion { now: seconds(now), cwnd, is_timeout });
        self.window = Window::new(cwnd, threshold.floor().max(LEAST_THRESHOLD));
    }

    /// Begins fast recovery. So many packets were `in_flight` before the loss was found.
    pub(in crate::net) fn enter_fast_recovery(&mut self, now: Tick, in_flight: u32) {
        self.lower_threshold(now, in_flight, false);
        self.recovery = Recovery::Fast;
        self.reduction = Reduction::default();
        if !self.is_set_by_control && self.window.ssthresh.is_finite() {
            self.window.cwnd = self.window.ssthresh;
        }
    }

    /// Starts again with room for one packet beside those that are still `in_flight`.
    pub(in crate::net) fn enter_timeout_recovery(&mut self, now: Tick, lost: u32, in_flight: u32) {
        self.total_lost += u64::from(lost);
        self.control.on_timeout(seconds(now));
        self.recovery = Recovery::Timeout;
        self.set(f64::from(in_flight) + 1.0);
    }

    pub(in crate::net) fn end_recovery(&mut self, now: Tick) {
        self.recovery = Recovery::None;
        self.usage.restart_clock(now);
        self.set(self.window.cwnd);
    }

    /// Takes back the latest reduction, since nothing was lost. Linux restores the whole window, where RFC 4015 is more cautious.
    pub(in crate::net) fn undo(&mut self, now: Tick) {
        self.window.cwnd = self.window.cwnd.max(self.before_loss.cwnd);
        self.window.ssthresh = self.window.ssthresh.max(self.before_loss.ssthresh);
        self.control.on_undo();
        self.end_recovery(now);
    }
}
