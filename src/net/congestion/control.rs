//! What a transport asks of a congestion-control algorithm.
//!
//! An algorithm sizes the window, and may set a pace. It is told of acknowledgements and losses, and the transport itself does the
//! detecting and resending.

use super::signals::{ConnectionStart, DeliveryReport, Restart};

/// Decides how much one direction of a TCP or QUIC connection may have in flight.
///
/// Windows are in segments and times in seconds. TCP itself detects losses and repairs them: it brings the window
/// down to the threshold that [`on_congestion`](Self::on_congestion) returns, or after a timeout to one segment beyond
/// those that may still arrive. Linux's stack and QUIC count a short packet as a segment, and the classic stack as a part of one.
///
/// The first three methods are enough for an algorithm that follows losses. The others serve one that watches delays or rates,
/// and the classic TCP stack never calls them.
pub trait CongestionControl {
    /// Grows the window when new data is acknowledged.
    ///
    /// It is not called during fast recovery, nor for data that was sent while the window was not full. TCP keeps the
    /// window at one segment or more.
    fn on_ack(&mut self, window: &mut Window, ack: &Ack);

    /// Returns the new slow-start threshold, at most once for each window of data that suffers loss.
    ///
    /// TCP raises it to two segments if it is less. The default halves the window.
    fn on_congestion(&mut self, congestion: &Congestion) -> f64 {
        congestion.cwnd / 2.0
    }

    /// The sender has had too little to send to fill its window for `seconds`, and now fills it again.
    fn on_idle(&mut self, seconds: f64) {
        let _ = seconds;
    }

    /// The connection is open, and is about to send.
    fn on_start(&mut self, start: &ConnectionStart) {
        let _ = start;
    }

    /// Takes every acknowledgement that tells of an arrival, in recovery too, and before [`on_ack`](Self::on_ack) does.
    fn on_delivery(&mut self, window: &mut Window, delivery: &DeliveryReport) {
        let _ = (window, delivery);
    }

    /// The sender sends with nothing in flight. The default calls [`on_idle`](Self::on_idle) if it had nothing to send.
    fn on_restart(&mut self, restart: &Restart) {
        if restart.is_app_limited {
            self.on_idle(restart.pause);
        }
    }

    /// The retransmission timer has expired, whether or not that calls for a new threshold.
    fn on_timeout(&mut self, now: f64) {
        let _ = now;
    }

    /// The latest loss has proved to be none, and the window is back where it was.
    fn on_undo(&mut self) {}

    /// Whether the algorithm sets the window in [`on_delivery`](Self::on_delivery) at all times. The transport then leaves it
    /// alone, except that a timeout cuts it, and it does not call [`on_ack`](Self::on_ack). It is asked once.
    fn sets_own_window(&self) -> bool {
        false
    }

    /// The full segments a second at which to space what is sent; `None` sends all that the window allows at once.
    fn pacing_rate(&self) -> Option<f64> {
        None
    }
}

/// A sender's limits, in segments.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Window {
    /// The congestion window.
    pub cwnd: f64,
    /// The slow-start threshold, which is infinite until the first loss.
    pub ssthresh: f64,
}

impl Window {
    /// A window of `cwnd` segments with the threshold `ssthresh`.
    pub fn new(cwnd: f64, ssthresh: f64) -> Self {
        Self { cwnd, ssthresh }
    }

    /// Grows the window by `segments`, but not beyond the threshold, and returns how many are left over.
    pub fn slow_start(&mut self, segments: f64) -> f64 {
        let growth = segments.min(self.ssthresh - self.cwnd).max(0.0);
        self.cwnd += growth;
        segments - growth
    }
}

/// An acknowledgement of new data.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Ack {
    /// The time of its arrival.
    pub now: f64,
    /// How much it newly acknowledges, in segments.
    pub segments: f64,
    /// The round-trip time that it measured.
    pub rtt: f64,
    /// The smoothed round-trip time.
    pub srtt: f64,
}

impl Ack {
    /// An acknowledgement on a path whose round trip always takes `rtt`, for testing an algorithm alone.
    pub fn new(now: f64, segments: f64, rtt: f64) -> Self {
        Self { now, segments, rtt, srtt: rtt }
    }
}

/// A loss.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Congestion {
    /// The time of its detection.
    pub now: f64,
    /// The window until now.
    pub cwnd: f64,
    /// Whether the retransmission timer found it, and not later acknowledgements.
    pub is_timeout: bool,
}

impl Congestion {
    /// A loss found at `now` with a window of `cwnd`.
    pub fn new(now: f64, cwnd: f64, is_timeout: bool) -> Self {
        Self { now, cwnd, is_timeout }
    }
}
