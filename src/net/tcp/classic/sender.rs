//! The sending half of a connection: its window, loss recovery and retransmission timer.
//!
//! The congestion control sets the window. The sender keeps the pipe, the bytes that it takes to be in the network, within that.
//! After a loss it resends what the scoreboard marks as lost (RFC 6675), while it brings the pipe down smoothly (RFC 6937). If no
//! acknowledgement comes in time (RFC 6298), it starts again from one segment.

use super::rtt::RoundTrip;
use super::scoreboard::Scoreboard;
use crate::model::{NEVER, Tick};
use crate::net::congestion::{Ack, Congestion, CongestionControl, Window};
use crate::net::event::Class;
use crate::net::observer::FlowSample;
use crate::net::segment::{Feedback, Position};
use crate::net::tcp::sending::{Cut, Expiry, Permit, RECEIVE_WINDOW};
use crate::net::time::seconds;

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    Open,
    /// Fast recovery, with the state of proportional rate reduction in bytes.
    Recovery {
        /// What was outstanding when recovery began (RecoverFS in RFC 6937).
        flight: u64,
        /// What has been delivered since then (prr_delivered).
        delivered: u64,
        /// What has been sent since then (prr_out).
        sent: u64,
    },
    /// Slow start after a timeout.
    Timeout,
}

pub(in crate::net::tcp) struct Sender {
    board: Scoreboard,
    round_trip: RoundTrip,
    control: Box<dyn CongestionControl>,
    window: Window,
    /// The most bytes in the pipe: the window, except in recovery.
    allowance: u64,
    phase: Phase,
    /// The phase ends when every segment below this is acknowledged (RecoveryPoint).
    recovery_point: u32,
    /// The next segment's number when the window was last full. Only acknowledgements of earlier segments grow the window.
    filled_below: u32,
    /// Since when the application has left the window unfilled, or `NEVER` while it is in use.
    idle_since: Tick,
    last_sent: Tick,
    /// When the retransmission timer expires, or `NEVER` while it is off.
    timeout_at: Tick,
    initial_window: f32,
    mss: u16,
    /// Timeouts since anything new was acknowledged.
    timeouts: u8,
}

impl Sender {
    pub(in crate::net::tcp) fn new(mss: u16, initial_window: f32, control: Box<dyn CongestionControl>) -> Self {
        let mut sender = Self {
            board: Scoreboard::default(),
            round_trip: RoundTrip::new(None),
            control,
            window: Window::new(0.0, f64::INFINITY),
            allowance: 0,
            phase: Phase::Open,
            recovery_point: 0,
            filled_below: 0,
            idle_since: NEVER,
            last_sent: NEVER,
            timeout_at: NEVER,
            initial_window,
            mss,
            timeouts: 0,
        };
        sender.set_window(initial_window.into());
        sender
    }

    pub(in crate::net::tcp) fn set_window(&mut self, cwnd: f64) {
        self.window.cwnd = cwnd.max(1.0);
        // The window may be infinite. The cast through `i64` caps it, and leaves room to add to it.
        self.allowance = (self.window.cwnd * f64::from(self.mss)) as i64 as u64;
    }

    pub(in crate::net::tcp) fn mss(&self) -> u16 {
        self.mss
    }

    pub(in crate::net::tcp) fn next(&self) -> Position {
        self.board.next()
    }

    pub(in crate::net::tcp) fn is_all_acknowledged(&self) -> bool {
        self.board.is_empty()
    }

    pub(in crate::net::tcp) fn measure_handshake(&mut self, rtt: Tick) {
        self.round_trip.measure(rtt);
    }

    /// Makes the first timeout long enough for a path whose round trip takes `rtt`.
    pub(in crate::net::tcp) fn allow_for(&mut self, rtt: Tick) {
        self.round_trip = RoundTrip::new(Some(rtt));
    }

    pub(in crate::net::tcp) fn timeout(&self) -> Tick {
        self.round_trip.timeout()
    }

    pub(in crate::net::tcp) fn smoothed_rtt(&self) -> Option<Tick> {
        self.round_trip.smoothed()
    }

    pub(in crate::net::tcp) fn back_off(&mut self) {
        self.round_trip.back_off();
    }

    pub(in crate::net::tcp) fn deadline(&self) -> Tick {
        self.timeout_at
    }

    pub(in crate::net::tcp) fn sample(&self) -> FlowSample {
        let Window { cwnd, ssthresh } = self.window;
        FlowSample { cwnd, ssthresh, srtt: self.round_trip.smoothed().map(seconds) }
    }

    fn fits(&self, length: u16) -> bool {
        self.board.pipe() + u64::from(length) <= self.allowance
    }

    /// Whether a full new segment could be sent.
    pub(in crate::net::tcp) fn has_room(&self) -> bool {
        self.fits(self.mss) && self.board.flight() < RECEIVE_WINDOW
    }

    /// NextSeg of RFC 6675, when a new segment would be `new_length` long, or 0 if there is nothing new.
    #[inline]
    pub(in crate::net::tcp) fn permit(&mut self, new_length: u16) -> Option<Permit> {
        let has_new = new_length > 0 && self.board.flight() < RECEIVE_WINDOW;
        if self.phase != Phase::Open
            && let Some(length) = self.board.hole(!has_new)
        {
            let is_fast_retransmit = matches!(self.phase, Phase::Recovery { sent: 0, .. });
            return (is_fast_retransmit || self.fits(length)).then_some(Permit::Resend);
        }
        (has_new && self.fits(new_length)).then_some(Permit::New)
    }

    #[inline]
    pub(in crate::net::tcp) fn send_new(&mut self, now: Tick, length: u16, class: Class) -> Cut {
        if self.board.is_empty() && self.last_sent < now {
            self.idle_since = self.idle_since.min(self.last_sent);
            // The restart window (RFC 5681, section 4.1).
            if now - self.last_sent > self.round_trip.timeout() {
                self.set_window(self.window.cwnd.min(self.initial_window.into()));
            }
        }
        let cut = self.board.push(length, class);
        self.note_sent(now, length);
        cut
    }

    pub(in crate::net::tcp) fn resend(&mut self, now: Tick) -> Cut {
        let cut = self.board.resend();
        if cut.start.segment == self.board.first() {
            // `note_sent` restarts the timer, so that the copy gets a whole timeout to arrive (RFC 6675, section 6).
            self.timeout_at = NEVER;
        }
        self.note_sent(now, cut.length);
        cut
    }

    #[inline]
    fn note_sent(&mut self, now: Tick, length: u16) {
        if let Phase::Recovery { sent, .. } = &mut self.phase {
            *sent += u64::from(length);
        }
        if !self.fits(self.mss) {
            self.filled_below = self.board.next().segment;
        }
        if self.timeout_at == NEVER {
            self.timeout_at = now + self.round_trip.timeout();
        }
        self.last_sent = now;
    }

    #[inline]
    pub(in crate::net::tcp) fn on_feedback(&mut self, now: Tick, feedback: &Feedback) {
        if self.board.is_empty() {
            return;
        }
        let first = self.board.first();
        let pipe = self.board.pipe();
        let flight = self.board.flight();
        let delivered = self.board.update(feedback);
        let has_advanced = self.board.first() > first;
        if has_advanced {
            self.round_trip.measure(now - feedback.echo);
            self.timeout_at = if self.board.is_empty() { NEVER } else { now + self.round_trip.timeout() };
            self.timeouts = 0;
        }
        let was_recovering = matches!(self.phase, Phase::Recovery { .. });
        if self.phase != Phase::Open && self.board.first() >= self.recovery_point {
            self.phase = Phase::Open;
            self.set_window(self.window.cwnd);
        }
        if self.phase == Phase::Open && self.board.first_is_lost() {
            self.reduce(now, pipe, false);
            self.window.cwnd = self.window.ssthresh;
            self.phase = Phase::Recovery { flight: self.board.flight(), delivered: 0, sent: 0 };
        }
        if matches!(self.phase, Phase::Recovery { .. }) {
            self.reduce_proportionally(delivered);
        } else if has_advanced {
            if first < self.filled_below {
                // The acknowledgement that ends recovery covers a round trip's data, and earns the growth of one
                // round trip and no more (RFC 5681, section 3.1).
                let bytes = if was_recovering { (flight - self.board.flight()).min(self.allowance) } else { delivered };
                self.grow(now, bytes, now - feedback.echo);
            } else {
                self.idle_since = self.idle_since.min(now);
            }
        }
    }

    #[inline]
    fn grow(&mut self, now: Tick, delivered: u64, rtt: Tick) {
        if self.idle_since < NEVER {
            self.control.on_idle(seconds(now - self.idle_since));
            self.idle_since = NEVER;
        }
        let ack = Ack {
            now: seconds(now),
            segments: delivered as f64 / f64::from(self.mss),
            rtt: seconds(rtt),
            srtt: seconds(self.round_trip.smoothed().unwrap_or(rtt)),
        };
        self.control.on_ack(&mut self.window, &ack);
        self.set_window(self.window.cwnd);
    }

    /// Sets the threshold after a loss. An unlimited window is taken to have been the `pipe`.
    fn reduce(&mut self, now: Tick, pipe: u64, is_timeout: bool) {
        let cwnd = if self.window.cwnd.is_finite() { self.window.cwnd } else { pipe as f64 / f64::from(self.mss) };
        self.window.ssthresh = self.control.on_congestion(&Congestion { now: seconds(now), cwnd, is_timeout }).max(2.0);
        self.recovery_point = self.board.next().segment;
        self.idle_since = NEVER;
    }

    /// RFC 6937, with the slow-start reduction bound.
    fn reduce_proportionally(&mut self, newly_delivered: u64) {
        let Phase::Recovery { flight, delivered, sent } = &mut self.phase else { return };
        if newly_delivered == 0 {
            return;
        }
        *delivered += newly_delivered;
        let pipe = self.board.pipe();
        let threshold = (self.window.ssthresh * f64::from(self.mss)) as u64;
        let quota = if pipe > threshold {
            (*delivered * threshold).div_ceil(*flight).saturating_sub(*sent)
        } else {
            (threshold - pipe).min(delivered.saturating_sub(*sent).max(newly_delivered) + u64::from(self.mss))
        };
        self.allowance = pipe + quota;
    }

    pub(in crate::net::tcp) fn on_timer(&mut self, now: Tick) -> Expiry {
        if self.timeout_at > now {
            return Expiry::Routine;
        }
        // Repeated timeouts of one segment leave the threshold alone (RFC 5681, section 3.1).
        if self.timeouts == 0 {
            self.reduce(now, self.board.pipe(), true);
        }
        self.board.mark_all_lost();
        self.round_trip.back_off();
        self.set_window(1.0);
        self.phase = Phase::Timeout;
        self.recovery_point = self.board.next().segment;
        self.timeouts = self.timeouts.saturating_add(1);
        self.timeout_at = NEVER;
        Expiry::after_timeouts(self.timeouts)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::net::congestion::NewReno;
    use crate::net::segment::Block;
    use crate::net::time::SECOND;

    fn sender(window: f32) -> Sender {
        Sender::new(1000, window, Box::new(NewReno))
    }

    /// The numbers of the segments that it sends, when it has no end of data.
    fn burst(sender: &mut Sender, now: Tick) -> Vec<u32> {
        let next = || match sender.permit(1000)? {
            Permit::New => Some(sender.send_new(now, 1000, Class::Data).start.segment),
            Permit::Resend => Some(sender.resend(now).start.segment),
        };
        std::iter::from_fn(next).collect()
    }

    fn report(next: u32, sacked: std::ops::Range<u32>) -> Feedback {
        let at = |segment| Position { segment, byte: 1000 * segment };
        let blocks = [Block { start: at(sacked.start), end: at(sacked.end) }; 3];
        Feedback { next: at(next), echo: 0, blocks, block_count: u8::from(!sacked.is_empty()), has_duplicate: false }
    }

    /// The first example of RFC 6937, section 3.1: two limited transmits, the repair, and then one for every two.
    #[test]
    fn one_loss_halves_the_window_smoothly() {
        let mut sender = sender(20.0);
        burst(&mut sender, 0);
        let mut sent = Vec::new();
        for arrived in 1..22 {
            sender.on_feedback(1, &report(0, 1..arrived + 1));
            sent.push(burst(&mut sender, 1));
        }
        assert_eq!(sent[..3], [[20], [21], [0]]);
        assert!(sent.iter().all(|burst| burst.len() <= 1));
        sender.on_feedback(2, &report(22, 0..0));
        burst(&mut sender, 2);
        assert_eq!((sender.sample().ssthresh, sender.board.pipe()), (10.0, 11_000));
    }

    #[test]
    fn a_timeout_starts_slowly_and_skips_what_has_arrived() {
        let mut sender = sender(10.0);
        burst(&mut sender, 0);
        sender.on_feedback(1, &report(0, 2..3));
        assert_eq!(sender.deadline(), SECOND);
        sender.on_timer(SECOND);
        assert_eq!((burst(&mut sender, SECOND), sender.deadline()), (vec![0], 3 * SECOND));
        sender.on_feedback(SECOND + 1, &report(1, 2..3));
        assert_eq!((burst(&mut sender, SECOND + 1), sender.sample().ssthresh), (vec![1, 3], 5.0));
    }

    #[test]
    fn a_window_that_is_not_filled_does_not_grow_and_one_left_idle_starts_again() {
        let mut sender = sender(10.0);
        for segment in 0..50 {
            sender.send_new(0, 1000, Class::Data);
            sender.on_feedback(0, &report(segment + 1, 0..0));
        }
        assert_eq!(burst(&mut sender, 0).len(), 10);
        sender.on_feedback(0, &report(60, 0..0));
        assert_eq!(sender.sample().cwnd, 20.0);
        assert_eq!(burst(&mut sender, SECOND).len(), 10);
    }
}
