//! What TCP asks of a congestion-control algorithm.
//!
//! An algorithm only sizes the window. It is told of acknowledgements and losses, and TCP itself does the detecting and resending.

/// Decides how much one direction of a TCP connection may have in flight.
///
/// Windows are in full segments and times in seconds. TCP itself detects losses and repairs them: it brings the window
/// down to the threshold that [`on_congestion`](Self::on_congestion) returns, or to one segment after a timeout.
pub trait CongestionControl {
    /// Grows the window when new data is acknowledged.
    ///
    /// It is not called during fast recovery, nor for data that was sent while the window was not full. The
    /// acknowledgement that ends recovery counts for at most one window. TCP keeps the window at one segment or more.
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
    /// How much it newly acknowledges, in full segments.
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
