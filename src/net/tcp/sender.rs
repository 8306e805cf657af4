//! The sending half of a connection, under either stack.

use super::sending::{Cut, Expiry, Permit};
use super::{classic, linux};
use crate::model::{Stack, Tick};
use crate::net::congestion::CongestionControl;
use crate::net::event::Class;
use crate::net::flow::CongestionWindow;
use crate::net::observer::FlowSample;
use crate::net::segment::{Feedback, Position};

#[expect(clippy::large_enum_variant, reason = "the larger is the usual one, and a box would cost it a cache miss")]
pub(super) enum Sender {
    Classic(classic::Sender),
    Linux(linux::Sender),
}

/// Evaluates `$body` with `$name` bound to whichever sender this is.
macro_rules! either {
    ($sender:expr, $name:ident => $body:expr) => {
        match $sender {
            Sender::Classic($name) => $body,
            Sender::Linux($name) => $body,
        }
    };
}

impl Sender {
    pub(super) fn new(stack: Stack, mss: u16, initial_window: f32, control: Box<dyn CongestionControl>) -> Self {
        match stack {
            Stack::Classic => Self::Classic(classic::Sender::new(mss, initial_window, control)),
            Stack::Linux => Self::Linux(linux::Sender::new(CongestionWindow::new(control, initial_window, mss))),
        }
    }

    pub(super) fn stack(&self) -> Stack {
        match self {
            Self::Classic(_) => Stack::Classic,
            Self::Linux(_) => Stack::Linux,
        }
    }

    /// The handshake is over, and took `rtt`.
    pub(super) fn start(&mut self, now: Tick, rtt: Tick) {
        match self {
            Self::Classic(sender) => sender.measure_handshake(rtt),
            Self::Linux(sender) => sender.start(now, rtt),
        }
    }

    /// The handshake is long past, on a path whose idle round trip takes `rtt`.
    pub(super) fn start_established(&mut self, now: Tick, rtt: Tick) {
        match self {
            Self::Classic(sender) => sender.allow_for(rtt),
            Self::Linux(sender) => sender.start(now, rtt),
        }
    }

    pub(super) fn set_window(&mut self, cwnd: f64) {
        either!(self, sender => sender.set_window(cwnd));
    }

    #[inline]
    pub(super) fn mss(&self) -> u16 {
        either!(self, sender => sender.mss())
    }

    /// Where the next new segment begins.
    #[inline]
    pub(super) fn next(&self) -> Position {
        either!(self, sender => sender.next())
    }

    pub(super) fn is_all_acknowledged(&self) -> bool {
        either!(self, sender => sender.is_all_acknowledged())
    }

    /// The retransmission timeout.
    #[inline]
    pub(super) fn timeout(&self) -> Tick {
        either!(self, sender => sender.timeout())
    }

    #[inline]
    pub(super) fn smoothed_rtt(&self) -> Option<Tick> {
        either!(self, sender => sender.smoothed_rtt())
    }

    /// Doubles the timeout.
    pub(super) fn back_off(&mut self) {
        either!(self, sender => sender.back_off());
    }

    pub(super) fn sample(&self) -> FlowSample {
        either!(self, sender => sender.sample())
    }

    /// Whether the window has room for a full new segment.
    pub(super) fn has_room(&self) -> bool {
        either!(self, sender => sender.has_room())
    }

    /// What may be sent now, when a new segment would be `new_length` long, or 0 if there is nothing new.
    #[inline]
    pub(super) fn permit(&mut self, now: Tick, new_length: u16) -> Option<Permit> {
        match self {
            Self::Classic(sender) => sender.permit(new_length),
            Self::Linux(sender) => sender.permit(now, new_length),
        }
    }

    #[inline]
    pub(super) fn send_new(&mut self, now: Tick, length: u16, class: Class) -> Cut {
        either!(self, sender => sender.send_new(now, length, class))
    }

    pub(super) fn resend(&mut self, now: Tick) -> Cut {
        either!(self, sender => sender.resend(now))
    }

    /// Takes the report of a segment, which `is_bare` if it carries nothing else.
    #[inline]
    pub(super) fn on_feedback(&mut self, now: Tick, feedback: &Feedback, is_bare: bool) {
        match self {
            Self::Classic(sender) => sender.on_feedback(now, feedback),
            Self::Linux(sender) => sender.on_feedback(now, feedback, is_bare),
        }
    }

    /// When it next has something to do.
    #[inline]
    pub(super) fn deadline(&self) -> Tick {
        either!(self, sender => sender.deadline())
    }

    pub(super) fn on_timer(&mut self, now: Tick) -> Expiry {
        either!(self, sender => sender.on_timer(now))
    }
}
