//! What the senders of both stacks speak of.

use crate::net::event::Class;
use crate::net::segment::Position;

/// The most bytes outstanding: the largest window that a receiver can offer (RFC 7323, section 2.3).
pub(super) const RECEIVE_WINDOW: u64 = 1 << 30;
/// How often a segment is sent again after a timeout before giving up, as in Linux.
const DATA_RETRIES: u8 = 15;

/// What may be sent now.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Permit {
    New,
    Resend,
}

/// A segment as it was cut.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Cut {
    pub start: Position,
    pub length: u16,
    pub class: Class,
}

/// What a timer turned out to be for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Expiry {
    /// An acknowledgement, a paced segment or a repair is due.
    Routine,
    /// Acknowledgements have stopped, and a tail-loss probe is due.
    Probed,
    /// A segment of the handshake or of the stream must be sent again.
    TimedOut,
    /// That has happened too often, and the connection is over.
    GaveUp,
}

impl Expiry {
    /// What comes of so many `timeouts` in a row.
    pub(super) fn after_timeouts(timeouts: u8) -> Self {
        if timeouts <= DATA_RETRIES { Self::TimedOut } else { Self::GaveUp }
    }
}
