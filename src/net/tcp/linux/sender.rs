//! The sending half of a connection: loss recovery and its three timers.
//!
//! The scoreboard says what is lost, and the window how much may be sent. When acknowledgements stop, the sender first sends one
//! probe, whose answer shows what is missing (RFC 8985, section 7). Only if that too is in vain does it time out and start again
//! from one segment. The sections that the comments cite are that RFC's.

use super::rtt::{LEAST_MARGIN, RoundTrip};
use super::scoreboard::{Arrivals, Scoreboard};
use super::undo::{Evidence, ForwardRecovery};
use crate::model::{NEVER, Tick};
use crate::net::congestion::{Recovery, Window};
use crate::net::event::Class;
use crate::net::flow::{Acknowledgement, CongestionWindow, Stamp};
use crate::net::observer::FlowSample;
use crate::net::segment::{Feedback, Position};
use crate::net::tcp::sending::{Cut, Expiry, Permit, RECEIVE_WINDOW};
use crate::net::time::{MILLISECOND, seconds};

/// Once so many segments have overtaken one, it gets no time for reordering (section 6.2, step 4).
const DUP_THRESH: u32 = 3;
/// Linux adds this to its short timers, so that they do not fire just before the acknowledgement comes.
const TIMER_SLACK: Tick = 2 * MILLISECOND;

/// A tail-loss probe whose outcome is not yet known (section 7.4).
#[derive(Clone, Copy)]
struct Probe {
    /// The segment after the probe (TLP.end_seq).
    end: u32,
    is_a_repair: bool,
}

pub(in crate::net::tcp) struct Sender {
    board: Scoreboard,
    round_trip: RoundTrip,
    window: CongestionWindow,
    /// Recovery ends when every segment below this is acknowledged.
    recovery_point: u32,
    evidence: Option<Evidence>,
    forward_recovery: ForwardRecovery,
    probe: Option<Probe>,
    owes_probe: bool,
    /// When each timer expires, or `NEVER` while it is off.
    timeout_at: Tick,
    probe_at: Tick,
    reordering_ends_at: Tick,
    paced_until: Tick,
    /// Timeouts since anything new was acknowledged.
    timeouts: u8,
}

impl Sender {
    pub(in crate::net::tcp) fn new(window: CongestionWindow) -> Self {
        Self {
            board: Scoreboard::default(),
            round_trip: RoundTrip::new(),
            window,
            recovery_point: 0,
            evidence: None,
            forward_recovery: ForwardRecovery::Off,
            probe: None,
            owes_probe: false,
            timeout_at: NEVER,
            probe_at: NEVER,
            reordering_ends_at: NEVER,
            paced_until: NEVER,
            timeouts: 0,
        }
    }

    /// The handshake is over, and took `rtt`.
    pub(in crate::net::tcp) fn start(&mut self, now: Tick, rtt: Tick) {
        self.round_trip.measure(rtt, 0, 0);
        self.round_trip.note_least(rtt);
        self.window.start(now, rtt);
    }

    pub(in crate::net::tcp) fn set_window(&mut self, cwnd: f64) {
        self.window.set(cwnd);
    }

    pub(in crate::net::tcp) fn mss(&self) -> u16 {
        self.window.segment_bytes()
    }

    pub(in crate::net::tcp) fn next(&self) -> Position {
        self.board.next()
    }

    pub(in crate::net::tcp) fn is_all_acknowledged(&self) -> bool {
        self.board.is_empty()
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

    pub(in crate::net::tcp) fn sample(&self) -> FlowSample {
        let Window { cwnd, ssthresh } = self.window.limits();
        FlowSample { cwnd, ssthresh, srtt: self.round_trip.smoothed().map(seconds) }
    }

    pub(in crate::net::tcp) fn has_room(&self) -> bool {
        self.window.has_room(self.board.in_flight()) && self.board.outstanding_bytes() < RECEIVE_WINDOW
    }

    fn is_recovering(&self) -> bool {
        self.window.recovery() != Recovery::None
    }
}

/// Sending.
impl Sender {
    /// What may be sent now, when a new segment would be `new_length` long, or 0 if there is nothing new.
    #[inline]
    pub(in crate::net::tcp) fn permit(&mut self, now: Tick, new_length: u16) -> Option<Permit> {
        let has_new = new_length > 0 && self.board.outstanding_bytes() < RECEIVE_WINDOW;
        let in_flight = self.board.in_flight();
        self.paced_until = NEVER;
        if self.owes_probe {
            return Some(if has_new { Permit::New } else { Permit::Resend });
        }
        if !has_new && !self.board.has_losses() {
            self.window.note_nothing_to_send(now, in_flight, self.round_trip.timeout());
            return None;
        }
        self.window.note_something_to_send(now, in_flight, self.round_trip.timeout());
        if !self.window.has_room(in_flight) {
            return None;
        }
        if now < self.window.release_at() {
            self.paced_until = self.window.release_at();
            return None;
        }
        if self.forward_recovery == ForwardRecovery::SendingNew {
            if has_new {
                return Some(Permit::New);
            }
            // With nothing new to send, F-RTO cannot go on (RFC 5682, section 3.1, step 2b).
            self.forward_recovery = ForwardRecovery::Off;
        }
        Some(if self.board.has_losses() { Permit::Resend } else { Permit::New })
    }

    #[inline]
    fn stamp(&mut self, now: Tick, length: u16) -> Stamp {
        self.window.on_send(now, length, self.board.in_flight(), self.board.outstanding())
    }

    #[inline]
    pub(in crate::net::tcp) fn send_new(&mut self, now: Tick, length: u16, class: Class) -> Cut {
        if self.board.is_empty() || self.probe_at < NEVER {
            self.timeout_at = now + self.round_trip.timeout();
        }
        let stamp = self.stamp(now, length);
        let cut = self.board.push(stamp, length, class);
        if self.owes_probe {
            self.note_probe(false);
        } else if !self.awaits_probe_without_a_window() {
            let first_times_out_at = self.board.first_sent_at().unwrap_or(now) + self.round_trip.timeout();
            self.schedule_probe(now, if first_times_out_at > now { first_times_out_at } else { NEVER });
        }
        cut
    }

    /// Sends the first segment that is lost, or as a probe the last segment.
    pub(in crate::net::tcp) fn resend(&mut self, now: Tick) -> Cut {
        let segment = self.board.first_lost().unwrap_or(self.board.next().segment - 1);
        if self.owes_probe {
            self.note_probe(true);
        } else if segment == self.board.first() {
            self.timeout_at = now + self.round_trip.timeout();
        }
        if let Some(evidence) = &mut self.evidence {
            evidence.note_repair(now);
        }
        let stamp = self.stamp(now, self.board.length_of(segment));
        self.board.resend(segment, stamp)
    }

    /// Each new segment puts the timers off, until the window is full. An unlimited window never is, so it gets one probe only.
    fn awaits_probe_without_a_window(&self) -> bool {
        self.probe.is_some_and(|probe| self.board.first() < probe.end) && self.window.limits().cwnd.is_infinite()
    }

    fn note_probe(&mut self, is_a_repair: bool) {
        self.owes_probe = false;
        self.probe = Some(Probe { end: self.board.next().segment, is_a_repair });
    }

    /// Sets the probe's timer for two round trips from `now`, or for `latest` if that is sooner (section 7.2).
    #[inline]
    fn schedule_probe(&mut self, now: Tick, latest: Tick) {
        let is_tail_in_doubt = !self.board.is_empty() && self.board.sacked() == 0 && !self.is_recovering();
        let Some(smoothed) = self.round_trip.smoothed().filter(|_| is_tail_in_doubt) else {
            self.probe_at = NEVER;
            return;
        };
        // A lone segment's acknowledgement may be delayed.
        let margin = if self.board.outstanding() == 1 { LEAST_MARGIN } else { TIMER_SLACK };
        self.probe_at = (now + 2 * smoothed + margin).min(latest).min(self.timeout_at);
    }
}

/// Acknowledgements.
impl Sender {
    #[inline]
    pub(in crate::net::tcp) fn on_feedback(&mut self, now: Tick, feedback: &Feedback, is_bare: bool) {
        if self.board.is_empty() && !feedback.has_duplicate && self.probe.is_none() {
            return;
        }
        let first = self.board.first();
        let prior_in_flight = self.board.in_flight();
        let arrivals = self.board.update(now, feedback, self.round_trip.least());
        let has_advanced = self.board.first() > first;
        let rtt = self.measure(now, feedback, &arrivals, has_advanced);
        if arrivals.count > 0 {
            self.owes_probe = false;
        }
        self.review_recovery(now, feedback, &arrivals, has_advanced);
        self.review_probe(now, feedback, is_bare && arrivals.count == 0, prior_in_flight);
        let lost = self.find_losses(now, prior_in_flight);
        self.restart_timers(now, &arrivals, has_advanced);
        let in_flight = self.board.in_flight();
        let Some(newest) = arrivals.newest else { return self.window.on_late_losses(lost, in_flight) };
        let acknowledgement = Acknowledgement {
            arrivals: arrivals.count,
            newest,
            lost,
            has_advanced,
            prior_in_flight,
            in_flight,
            rtt,
            smoothed_rtt: self.round_trip.smoothed().unwrap_or(0),
            min_rtt: self.round_trip.least(),
        };
        self.window.on_acknowledgement(now, &acknowledgement);
    }

    /// The timeout must allow for delayed acknowledgements, so it goes by the oldest segment that is answered. Congestion control
    /// wants the path's own delay, which the newest shows, and that is returned.
    #[inline]
    fn measure(&mut self, now: Tick, feedback: &Feedback, arrivals: &Arrivals, has_advanced: bool) -> Option<Tick> {
        let echo = has_advanced.then_some(feedback.echo);
        let oldest = echo.or(arrivals.originals.map(|originals| originals.first_sent_at))?;
        let newest = arrivals.originals.map_or(oldest, |originals| originals.last_sent_at.max(oldest));
        self.round_trip.measure(now - oldest, self.board.first(), self.board.next().segment);
        self.round_trip.note_least(now - newest);
        Some(now - newest)
    }

    /// Ends recovery if all is repaired, and takes it back if it was needless.
    #[inline]
    fn review_recovery(&mut self, now: Tick, feedback: &Feedback, arrivals: &Arrivals, has_advanced: bool) {
        if !self.is_recovering() && !feedback.has_duplicate {
            return;
        }
        if self.proves_recovery_needless(feedback, arrivals, has_advanced) {
            self.evidence = None;
            self.forward_recovery = ForwardRecovery::Off;
            self.board.unmark_losses();
            self.window.undo(now);
        } else if self.is_recovering() && self.board.first() >= self.recovery_point {
            self.forward_recovery = ForwardRecovery::Off;
            self.window.end_recovery(now);
        } else if self.forward_recovery == ForwardRecovery::AwaitingRepair && has_advanced {
            self.forward_recovery = ForwardRecovery::SendingNew;
            self.recovery_point = self.board.next().segment;
        } else if self.board.next().segment > self.recovery_point && feedback.block_count > 0 {
            // New segments arrive and the old ones do not, so those are lost indeed.
            self.forward_recovery = ForwardRecovery::Off;
        }
    }

    fn proves_recovery_needless(&mut self, feedback: &Feedback, arrivals: &Arrivals, has_advanced: bool) -> bool {
        let is_recovering = self.is_recovering();
        let Some(evidence) = &mut self.evidence else { return false };
        if let Some(segment) = feedback.duplicate() {
            evidence.note_duplicate(segment);
        }
        let by_timestamp = is_recovering && has_advanced && evidence.is_before_any_repair(feedback.echo);
        let has_old_original = arrivals.originals.is_some_and(|originals| originals.lowest < self.recovery_point);
        let by_forward_recovery = self.forward_recovery != ForwardRecovery::Off && has_old_original;
        by_timestamp || by_forward_recovery || evidence.were_all_repairs_duplicates()
    }

    /// A probe that was sent again and brought no duplicate has repaired a loss, which calls for a smaller window (section 7.4.2).
    #[inline]
    fn review_probe(&mut self, now: Tick, feedback: &Feedback, is_repeated: bool, in_flight: u32) {
        let Some(probe) = self.probe.filter(|probe| self.board.first() >= probe.end) else { return };
        if !probe.is_a_repair || feedback.has_duplicate || is_repeated {
            self.probe = None;
        } else if self.board.first() > probe.end {
            self.probe = None;
            self.evidence = None;
            self.window.enter_fast_recovery(now, in_flight);
            self.window.end_recovery(now);
        }
    }

    /// Marks what is lost by `now`, begins recovery for it, and returns how many segments that is.
    #[inline]
    fn find_losses(&mut self, now: Tick, prior_in_flight: u32) -> u32 {
        // A pair's packets keep their order here, so the window never has to grow (section 6.2, step 4).
        let is_certain = self.is_recovering() || self.board.sacked() >= DUP_THRESH;
        let reordering_window = if is_certain { 0 } else { self.round_trip.least() / 4 };
        let losses = self.board.find_losses(now, reordering_window);
        self.reordering_ends_at = (losses.next_due + TIMER_SLACK).min(NEVER);
        if self.board.has_losses() && !self.is_recovering() {
            self.window.enter_fast_recovery(now, prior_in_flight);
            self.evidence = Some(Evidence::new(&self.board));
            self.begin_repairs();
        }
        losses.count
    }

    fn begin_repairs(&mut self) {
        self.recovery_point = self.board.next().segment;
        self.probe = None;
        self.owes_probe = false;
        self.probe_at = NEVER;
    }

    #[inline]
    fn restart_timers(&mut self, now: Tick, arrivals: &Arrivals, has_advanced: bool) {
        let Some(first_sent_at) = self.board.first_sent_at() else {
            (self.timeout_at, self.probe_at, self.timeouts) = (NEVER, NEVER, 0);
            return;
        };
        if has_advanced {
            self.timeouts = 0;
        }
        // While older segments still arrive, a repair that was sent after them cannot be overdue.
        let is_repair_queued = arrivals.originals.is_some_and(|originals| originals.first_sent_at < first_sent_at);
        if has_advanced || is_repair_queued {
            self.timeout_at = now + self.round_trip.timeout();
        }
        if arrivals.count > 0 {
            self.schedule_probe(now, NEVER);
        }
    }
}

/// Timers.
impl Sender {
    /// When the sender next has something to do.
    #[inline]
    pub(in crate::net::tcp) fn deadline(&self) -> Tick {
        self.timeout_at.min(self.probe_at).min(self.reordering_ends_at).min(self.paced_until)
    }

    pub(in crate::net::tcp) fn on_timer(&mut self, now: Tick) -> Expiry {
        if self.reordering_ends_at <= now {
            let lost = self.find_losses(now, self.board.in_flight());
            self.window.on_late_losses(lost, self.board.in_flight());
            self.timeout_at = self.timeout_at.max(now + TIMER_SLACK);
        } else if self.probe_at <= now {
            self.probe_at = NEVER;
            self.timeout_at = now + self.round_trip.timeout();
            self.owes_probe = self.probe.is_none();
            return if self.owes_probe { Expiry::Probed } else { Expiry::Routine };
        } else if self.timeout_at <= now {
            self.time_out(now);
            return Expiry::after_timeouts(self.timeouts);
        }
        Expiry::Routine
    }

    fn time_out(&mut self, now: Tick) {
        let recovery = self.window.recovery();
        let prior_in_flight = self.board.in_flight();
        let lost = self.board.mark_losses_on_timeout(now);
        // A window of data lowers the threshold once, and so do repeated timeouts of one segment (RFC 5681, section 3.1).
        if recovery == Recovery::None || (recovery == Recovery::Timeout && self.timeouts == 0) {
            self.window.lower_threshold(now, prior_in_flight, true);
            self.evidence = Some(Evidence::new(&self.board));
        }
        self.window.enter_timeout_recovery(now, lost, self.board.in_flight());
        // Repairs from an earlier recovery would confuse F-RTO (RFC 5682, section 3.1, step 1).
        let may_be_needless = recovery == Recovery::None || self.timeouts > 0;
        self.forward_recovery = if may_be_needless { ForwardRecovery::AwaitingRepair } else { ForwardRecovery::Off };
        self.begin_repairs();
        self.round_trip.back_off();
        self.timeouts = self.timeouts.saturating_add(1);
        self.timeout_at = now + self.round_trip.timeout();
        self.reordering_ends_at = NEVER;
    }
}
