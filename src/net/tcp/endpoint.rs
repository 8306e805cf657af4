//! One end of a connection, as a state machine without input or output: the handshake, the two halves and the close.
//!
//! Its caller feeds it segments and the time, and then asks for what it has to send: a segment of the handshake, segments of the
//! stream for as long as the window permits, and an acknowledgement. Either end's FIN closes the whole connection.

use super::outbox::Outbox;
use super::receiver::{Path, Receiver};
use super::sender::Sender;
use super::sending::{Cut, Expiry, Permit};
use crate::model::{NEVER, Stack, Tick};
use crate::net::event::Class;
use crate::net::segment::{ConnectionId, Position, Purpose, Segment};
use crate::net::time::MILLISECOND;

/// How often a handshake is tried again at doubling intervals before giving up, as in Linux.
const SYN_RETRIES: u8 = 6;
/// Before those, Linux tries a SYN so many more times without waiting longer.
const LINEAR_SYN_RETRIES: u8 = 4;
/// The round trip that Linux assumes where the handshake has measured none.
const UNMEASURED_RTT: Tick = MILLISECOND;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum State {
    /// The pair's previous connection is still closing.
    Queued,
    SynSent,
    SynReceived,
    Established,
}

/// How far the application's closing of the connection has got.
#[derive(Clone, Copy, PartialEq)]
enum Closing {
    No,
    /// The FIN follows the last message.
    AfterOutbox,
    /// The FIN is the segment of this number.
    Sent(u32),
}

/// Nagle's algorithm in Minshall's form, as Linux has it: only one short segment may be unacknowledged at a time.
#[derive(Clone, Copy, PartialEq)]
enum Nagle {
    Off,
    Clear,
    /// The short segment of this number is unacknowledged.
    Holding(u32),
}

/// A segment to send.
pub(super) struct Outgoing {
    pub segment: Segment,
    pub class: Class,
    pub is_resent: bool,
}

pub(super) struct Endpoint<M> {
    pub id: ConnectionId,
    /// The other end, once a segment has come from it.
    other: Option<ConnectionId>,
    pub state: State,
    pub outbox: Outbox<M>,
    pub sender: Sender,
    pub receiver: Receiver,
    closing: Closing,
    nagle: Nagle,
    /// The number of the other end's FIN.
    last_segment: Option<u32>,
    /// When a SYN or its answer is to be sent, and how many have been.
    syn_due: Tick,
    syns_sent: u8,
    owes_syn_ack: bool,
}

impl<M> Endpoint<M> {
    pub(super) fn new(id: ConnectionId, state: State, sender: Sender) -> Self {
        let stack = sender.stack();
        Self {
            id,
            other: None,
            state,
            outbox: Outbox::new(),
            sender,
            receiver: Receiver::new(stack),
            closing: Closing::No,
            nagle: Nagle::Off,
            last_segment: None,
            syn_due: 0,
            syns_sent: 0,
            owes_syn_ack: false,
        }
    }

    /// Turns Nagle's algorithm on. The classic stack has none.
    pub(super) fn use_nagle(&mut self) {
        if self.nagle == Nagle::Off && self.sender.stack() == Stack::Linux {
            self.nagle = Nagle::Clear;
        }
    }

    pub(super) fn close(&mut self) {
        if self.closing == Closing::No {
            self.closing = Closing::AfterOutbox;
        }
    }

    pub(super) fn is_closing(&self) -> bool {
        self.closing != Closing::No
    }

    pub(super) fn is_writable(&self) -> bool {
        self.state == State::Established && self.new_length() == 0 && self.sender.has_room()
    }

    /// Whether either end's FIN, and all before it, has arrived.
    pub(super) fn is_finished(&self) -> bool {
        self.last_segment.is_some_and(|last| self.receiver.next() > last)
            || (matches!(self.closing, Closing::Sent(_)) && self.sender.is_all_acknowledged())
    }

    /// When `on_timer` has something to do.
    #[inline]
    pub(super) fn deadline(&self) -> Tick {
        match self.state {
            State::Established => self.sender.deadline().min(self.receiver.ack_due()),
            State::SynSent | State::SynReceived => self.syn_due,
            State::Queued => NEVER,
        }
    }

    pub(super) fn on_timer(&mut self, now: Tick) -> Expiry {
        if self.state != State::Established {
            return self.retry_handshake();
        }
        if self.receiver.ack_due() <= now {
            self.receiver.on_delay_over(Path::of(&self.sender));
        }
        self.sender.on_timer(now)
    }

    fn retry_handshake(&mut self) -> Expiry {
        let is_linux_client = self.sender.stack() == Stack::Linux && self.state == State::SynSent;
        let linear_retries = if is_linux_client { LINEAR_SYN_RETRIES } else { 0 };
        if self.syns_sent > linear_retries {
            self.sender.back_off();
        }
        if self.syns_sent <= linear_retries + SYN_RETRIES { Expiry::TimedOut } else { Expiry::GaveUp }
    }

    /// Whether `source` is this connection's other end, or could be.
    pub(super) fn belongs_with(&self, source: ConnectionId) -> bool {
        self.other.is_none_or(|other| other == source)
    }

    /// Takes any segment but a reset.
    #[inline]
    pub(super) fn on_segment(&mut self, now: Tick, segment: &Segment) {
        self.other = Some(segment.source);
        if segment.purpose == Purpose::Syn {
            if self.state == State::SynSent {
                self.state = State::SynReceived;
                self.syn_due = now;
            }
            self.owes_syn_ack = true;
            return self.receiver.on_syn(now, segment.sent_at);
        }
        if self.state != State::Established {
            self.establish(now, segment);
        }
        self.sender.on_feedback(now, &segment.feedback, segment.purpose == Purpose::Ack);
        self.outbox.acknowledge(segment.feedback.next.segment);
        if matches!(self.nagle, Nagle::Holding(short) if short < segment.feedback.next.segment) {
            self.nagle = Nagle::Clear;
        }
        match segment.purpose {
            Purpose::Data(length) => {
                self.receiver.on_data(now, segment.start, length, segment.sent_at, Path::of(&self.sender));
            }
            Purpose::SynAck => self.receiver.on_syn(now, segment.sent_at),
            Purpose::Fin => {
                self.last_segment = Some(segment.start.segment);
                self.receiver.on_data(now, segment.start, 1, segment.sent_at, Path::of(&self.sender));
                self.receiver.ack_at_once(now);
            }
            Purpose::Syn | Purpose::Ack | Purpose::Reset => {}
        }
    }

    fn establish(&mut self, now: Tick, segment: &Segment) {
        self.state = State::Established;
        if segment.target.is_some() {
            self.sender.start(now, now - segment.feedback.echo);
        } else {
            self.sender.start_established(now, UNMEASURED_RTT);
        }
        // After more than one retry, the window starts at one segment (RFC 6928, section 2).
        if self.syns_sent > 2 {
            self.sender.set_window(1.0);
        }
    }

    /// The length of the next new segment, in which a FIN counts as a byte; 0 if there is none, or it is held back.
    fn new_length(&self) -> u16 {
        let mss = self.sender.mss();
        match self.outbox.unsent_bytes() {
            0 => u16::from(self.closing == Closing::AfterOutbox),
            bytes if bytes >= mss.into() => mss,
            _ if matches!(self.nagle, Nagle::Holding(_)) && !self.is_closing() => 0,
            bytes => bytes as u16,
        }
    }

    /// Whether the window lets a segment of the stream be sent now.
    #[inline]
    pub(super) fn permit(&mut self, now: Tick) -> Option<Permit> {
        if self.state == State::Established { self.sender.permit(now, self.new_length()) } else { None }
    }

    /// The segment that `permit` has just allowed.
    #[inline]
    pub(super) fn stream_segment(&mut self, now: Tick, permit: Permit) -> Outgoing {
        let Cut { start, length, class } = match permit {
            Permit::Resend => self.sender.resend(now),
            Permit::New if self.outbox.unsent_bytes() == 0 => {
                self.closing = Closing::Sent(self.sender.next().segment);
                self.sender.send_new(now, 1, Class::Control)
            }
            Permit::New => {
                let length = self.new_length();
                if self.nagle == Nagle::Clear && length < self.sender.mss() {
                    self.nagle = Nagle::Holding(self.sender.next().segment);
                }
                let class = self.outbox.cut(self.sender.next().segment, length);
                self.sender.send_new(now, length, class)
            }
        };
        self.receiver.on_data_sent(now);
        let purpose = if self.closing == Closing::Sent(start.segment) { Purpose::Fin } else { Purpose::Data(length) };
        Outgoing { segment: self.segment(now, purpose, start), class, is_resent: permit == Permit::Resend }
    }

    /// The segment of the handshake that is due, if any.
    #[inline]
    pub(super) fn handshake_segment(&mut self, now: Tick) -> Option<Outgoing> {
        let is_due = matches!(self.state, State::SynSent | State::SynReceived) && self.syn_due <= now;
        if !is_due && !self.owes_syn_ack {
            return None;
        }
        let is_resent = self.syns_sent > 0 && !self.owes_syn_ack;
        self.owes_syn_ack = false;
        if is_due {
            self.syn_due = now + self.sender.timeout();
            self.syns_sent += 1;
        }
        let purpose = if self.state == State::SynSent { Purpose::Syn } else { Purpose::SynAck };
        Some(Outgoing { is_resent, ..self.bare(now, purpose) })
    }

    /// The acknowledgement that is due, if any.
    #[inline]
    pub(super) fn acknowledgement(&mut self, now: Tick) -> Option<Outgoing> {
        (self.receiver.ack_due() <= now).then(|| self.bare(now, Purpose::Ack))
    }

    /// A segment that takes no place in the stream.
    #[inline]
    pub(super) fn bare(&mut self, now: Tick, purpose: Purpose) -> Outgoing {
        Outgoing { segment: self.segment(now, purpose, self.sender.next()), class: Class::Control, is_resent: false }
    }

    #[inline]
    fn segment(&mut self, now: Tick, purpose: Purpose, start: Position) -> Segment {
        let feedback = self.receiver.feedback(purpose == Purpose::Ack);
        Segment { source: self.id, target: self.other, purpose, start, sent_at: now, feedback }
    }
}
