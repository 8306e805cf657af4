//! A TCP segment's header.

use std::num::NonZeroU32;

use super::config::TCP_HEADER;
use crate::model::Tick;

/// With timestamps, a header has room for three (RFC 2018, section 3).
pub(super) const SACK_BLOCKS: usize = 3;

/// One end of one connection. It does the work of a port and an initial sequence number.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct EndId {
    pub slot: u32,
    pub serial: NonZeroU32,
}

/// A place in a stream. A segment is resent as it was first cut, so its number is all that the protocol needs.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Position {
    pub segment: u32,
    /// For captures. It wraps.
    pub byte: u32,
}

impl Position {
    pub(super) fn after(self, length: u16) -> Self {
        Self { segment: self.segment + 1, byte: self.byte.wrapping_add(length.into()) }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Block {
    pub start: Position,
    pub end: Position,
}

/// What a receiver reports.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Feedback {
    /// Everything before this has arrived.
    pub next: Position,
    /// The timestamp that is echoed.
    pub echo: Tick,
    pub blocks: [Block; SACK_BLOCKS],
    pub block_count: u8,
}

impl Feedback {
    pub(super) fn sacks(&self) -> &[Block] {
        &self.blocks[..self.block_count.into()]
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Purpose {
    Syn,
    SynAck,
    Ack,
    /// With its length.
    Data(u16),
    Fin,
    Reset,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Segment {
    pub source: EndId,
    /// `None` until the source has heard from the other end.
    pub target: Option<EndId>,
    pub purpose: Purpose,
    pub start: Position,
    pub sent_at: Tick,
    pub feedback: Feedback,
}

impl Segment {
    pub(super) fn wire_bytes(&self) -> u16 {
        TCP_HEADER
            + match self.purpose {
                // The options for the segment size and the window scale.
                Purpose::Syn | Purpose::SynAck => 8,
                Purpose::Data(length) => length,
                _ if self.feedback.block_count > 0 => 4 + 8 * u16::from(self.feedback.block_count),
                _ => 0,
            }
    }
}
