//! The sending half of a QUIC connection, as a state machine without input or output. The sections are those of RFC 9002.
//!
//! Nothing is sent again, so a loss only frees its place in the window and tells the congestion control. When acknowledgements
//! stop, the sender probes at doubling intervals, and in the end gives up.

use std::collections::VecDeque;

use super::header::AckFrame;
use super::rtt::{INITIAL_RTT, RoundTrip};
use crate::model::{NEVER, Tick};
use crate::net::congestion::{Recovery, Window};
use crate::net::flow::{Acknowledgement, CongestionWindow, Stamp};
use crate::net::observer::FlowSample;
use crate::net::time::{SECOND, seconds};

/// A packet is lost once one that is so many numbers later has arrived (section 6.1.1).
const PACKET_THRESHOLD: u64 = 3;
/// If all that was sent in so many probe timeouts is lost, the congestion is persistent (section 7.6). The sender then starts
/// again as TCP does after a timeout.
const PERSISTENT_TIMEOUTS: Tick = 3;
/// It gives up after this long without an answer, or after `PERSISTENT_TIMEOUTS` if that is longer (RFC 9000, section 10.1). The
/// RFC leaves the time open, and this is the usual choice.
const IDLE_TIMEOUT: Tick = 30 * SECOND;

/// What may be sent now.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Permit {
    Hello,
    Datagram,
    Ping,
}

/// The packets that one search has found to be lost.
#[derive(Default)]
struct Losses {
    count: u32,
    /// Whether any was sent after the last recovery began.
    is_new: bool,
    is_persistent: bool,
}

pub(super) struct Sender {
    window: CongestionWindow,
    round_trip: RoundTrip,
    is_established: bool,
    /// The packets from `first` on, each with its stamp for as long as it is in flight.
    sent: VecDeque<Option<Stamp>>,
    first: u64,
    in_flight: u32,
    largest_acknowledged: u64,
    /// The first packet that was sent after recovery began.
    recovery_point: u64,
    /// Since when it has been waiting for an answer.
    waiting_since: Tick,
    /// Probe timeouts since the last answer.
    probes: u32,
    owes_probe: bool,
    /// When each timer expires, or `NEVER` while it is off.
    probe_at: Tick,
    loss_at: Tick,
    paced_until: Tick,
}

impl Sender {
    pub(super) fn new(now: Tick, window: CongestionWindow) -> Self {
        Self {
            window,
            round_trip: RoundTrip::new(INITIAL_RTT),
            is_established: false,
            sent: VecDeque::new(),
            first: 0,
            in_flight: 0,
            largest_acknowledged: 0,
            recovery_point: 0,
            waiting_since: now,
            probes: 0,
            owes_probe: true,
            probe_at: NEVER,
            loss_at: NEVER,
            paced_until: NEVER,
        }
    }

    /// Ends the handshake, which took `rtt`, unless it is over already.
    pub(super) fn establish(&mut self, now: Tick, rtt: Tick) {
        if self.is_established {
            return;
        }
        self.is_established = true;
        self.round_trip = RoundTrip::new(rtt);
        self.window.start(now, rtt);
        self.note_answer(now);
        self.probe_at = NEVER;
    }

    pub(super) fn sample(&self) -> FlowSample {
        let Window { cwnd, ssthresh } = self.window.limits();
        FlowSample { cwnd, ssthresh, srtt: self.is_established.then(|| seconds(self.round_trip.smoothed)) }
    }

    fn next_number(&self) -> u64 {
        self.first + self.sent.len() as u64
    }
}

/// Sending.
impl Sender {
    pub(super) fn permit(&mut self, now: Tick, has_datagram: bool) -> Option<Permit> {
        self.paced_until = NEVER;
        if !self.is_established {
            return self.owes_probe.then_some(Permit::Hello);
        }
        if self.owes_probe {
            return Some(if has_datagram { Permit::Datagram } else { Permit::Ping });
        }
        if !has_datagram {
            self.window.note_nothing_to_send(now, self.in_flight, self.round_trip.probe_timeout());
            return None;
        }
        self.window.note_something_to_send(now, self.in_flight, self.round_trip.probe_timeout());
        if !self.window.has_room(self.in_flight) {
            return None;
        }
        if now < self.window.release_at() {
            self.paced_until = self.window.release_at();
            return None;
        }
        Some(Permit::Datagram)
    }

    pub(super) fn send_hello(&mut self, now: Tick) {
        self.owes_probe = false;
        self.schedule_probe(now);
    }

    /// Notes a packet with so many `bytes` of payload, and returns its number.
    pub(super) fn send(&mut self, now: Tick, bytes: u16) -> u64 {
        if self.in_flight == 0 {
            self.waiting_since = now;
        }
        let number = self.next_number();
        self.sent.push_back(Some(self.window.on_send(now, bytes, self.in_flight, self.in_flight as usize)));
        self.in_flight += 1;
        self.owes_probe = false;
        self.schedule_probe(now);
        number
    }

    fn schedule_probe(&mut self, last_sent: Tick) {
        let wait = self.round_trip.probe_timeout().saturating_mul(2u64.saturating_pow(self.probes));
        self.probe_at = last_sent.saturating_add(wait).min(NEVER);
    }
}

/// Acknowledgements and losses.
impl Sender {
    fn note_answer(&mut self, now: Tick) {
        self.waiting_since = now;
        self.probes = 0;
        self.owes_probe = false;
    }

    pub(super) fn on_ack(&mut self, now: Tick, ack: &AckFrame) {
        let prior_in_flight = self.in_flight;
        let mut newest = None;
        for (packet, number) in self.sent.iter_mut().zip(self.first..=ack.largest) {
            if let Some(stamp) = packet.take_if(|_| ack.covers(number)) {
                self.in_flight -= 1;
                newest = Some(stamp);
            }
        }
        let Some(newest) = newest else { return };
        let arrivals = prior_in_flight - self.in_flight;
        self.note_answer(now);
        self.largest_acknowledged = ack.largest;
        let rtt = self.round_trip.measure(now - newest.sent_at, ack.delay);
        if self.window.recovery() != Recovery::None && ack.largest >= self.recovery_point {
            self.window.end_recovery(now);
        }
        let lost = self.act_on_losses(now, prior_in_flight);
        let acknowledgement = Acknowledgement {
            arrivals,
            newest,
            lost,
            has_advanced: true,
            prior_in_flight,
            in_flight: self.in_flight,
            rtt: Some(rtt),
            smoothed_rtt: self.round_trip.smoothed,
            min_rtt: self.round_trip.least,
        };
        self.window.on_acknowledgement(now, &acknowledgement);
    }

    /// Reduces the window for what is lost by `now`, sets the timers for the rest, and returns how many packets are lost.
    fn act_on_losses(&mut self, now: Tick, prior_in_flight: u32) -> u32 {
        let losses = self.find_losses(now);
        if losses.is_new {
            self.window.enter_fast_recovery(now, prior_in_flight);
            self.recovery_point = self.next_number();
        }
        // RFC 9002 ends recovery after one round trip. BBR would then begin it anew in every round on a lossy path, and each first
        // round keeps its flight from growing. So for BBR it lasts until a round trip passes without loss, as in Chromium.
        if losses.count > 0 && self.window.is_set_by_control() {
            self.recovery_point = self.next_number();
        }
        if losses.is_persistent {
            self.window.enter_timeout_recovery(now, 0, self.in_flight);
            self.recovery_point = self.next_number();
        }
        match self.sent.iter().rev().flatten().next() {
            Some(last) => self.schedule_probe(last.sent_at),
            None => self.probe_at = NEVER,
        }
        losses.count
    }

    /// Section 6.1.
    fn find_losses(&mut self, now: Tick) -> Losses {
        let mut losses = Losses::default();
        let mut outage_began = None;
        self.loss_at = NEVER;
        while let Some(&packet) = self.sent.front() {
            if let Some(Stamp { sent_at, .. }) = packet {
                if self.first > self.largest_acknowledged {
                    break;
                }
                let due = sent_at + self.round_trip.loss_delay();
                if self.first + PACKET_THRESHOLD > self.largest_acknowledged && due > now {
                    self.loss_at = due;
                    break;
                }
                let outage = sent_at - *outage_began.get_or_insert(sent_at);
                losses.count += 1;
                losses.is_new |= self.first >= self.recovery_point;
                losses.is_persistent |= outage > PERSISTENT_TIMEOUTS * self.round_trip.probe_timeout();
            } else {
                outage_began = None;
            }
            self.sent.pop_front();
            self.first += 1;
        }
        self.in_flight -= losses.count;
        losses
    }
}

/// Timers.
impl Sender {
    /// When the sender next has something to do.
    pub(super) fn deadline(&self) -> Tick {
        let for_answers = if self.loss_at < NEVER { self.loss_at } else { self.probe_at };
        for_answers.min(self.paced_until)
    }

    /// Whether the other end has been silent for too long.
    pub(super) fn has_given_up(&self, now: Tick) -> bool {
        let patience = IDLE_TIMEOUT.max(PERSISTENT_TIMEOUTS * self.round_trip.probe_timeout());
        self.owes_probe && now - self.waiting_since >= patience
    }

    pub(super) fn on_timer(&mut self, now: Tick) {
        if self.loss_at <= now {
            let lost = self.act_on_losses(now, self.in_flight);
            self.window.on_late_losses(lost, self.in_flight);
        } else if self.loss_at == NEVER && self.probe_at <= now {
            self.probe_at = NEVER;
            self.probes += 1;
            self.owes_probe = true;
        }
    }
}
