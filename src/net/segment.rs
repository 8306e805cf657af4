//! A TCP segment's header.
//!
//! It has what RFC 9293 gives a header, with timestamps (RFC 7323) and selective acknowledgements (RFC 2018). A place in the stream
//! is the number of a segment, and bytes are counted only for captures.

use std::num::NonZeroU32;

use super::config::TCP_HEADER;
use crate::model::Tick;

/// With timestamps, a header has room for three SACK blocks (RFC 2018, section 3).
pub(super) const SACK_BLOCKS: usize = 3;

/// Names one end of a connection at its host. It does the work of a port and an initial sequence number.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct ConnectionId {
    pub slot: u32,
    pub serial: NonZeroU32,
}

/// A place in a stream. A segment is resent as it was first cut, so its number is all that the protocol needs.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Position {
    pub segment: u32,
    /// The offset in bytes, which only captures show. It wraps round.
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
    /// Whether the first block tells of a segment that has come twice (D-SACK, RFC 2883).
    pub has_duplicate: bool,
}

impl Feedback {
    pub(super) fn sacks(&self) -> &[Block] {
        &self.blocks[..self.block_count.into()]
    }

    /// Adds as many of `blocks` as there is room for.
    pub(super) fn add_blocks(&mut self, blocks: impl IntoIterator<Item = Block>) {
        for block in blocks.into_iter().take(SACK_BLOCKS - usize::from(self.block_count)) {
            self.blocks[usize::from(self.block_count)] = block;
            self.block_count += 1;
        }
    }

    /// The segment that has come twice, if any.
    pub(super) fn duplicate(&self) -> Option<u32> {
        self.has_duplicate.then_some(self.blocks[0].start.segment)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Purpose {
    Syn,
    SynAck,
    Ack,
    /// So many bytes of the stream.
    Data(u16),
    Fin,
    Reset,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Segment {
    pub source: ConnectionId,
    /// The end that it is for; `None` until the source has heard from the other end.
    pub target: Option<ConnectionId>,
    pub purpose: Purpose,
    pub start: Position,
    pub sent_at: Tick,
    pub feedback: Feedback,
}

impl Segment {
    pub(super) fn wire_bytes(&self) -> u16 {
        /// A SYN has options for the segment size and the window scale.
        const SYN_OPTIONS: u16 = 8;
        /// The SACK option has a head with its padding, and two numbers for each block.
        const SACK_HEAD: u16 = 4;
        const SACK_BLOCK: u16 = 8;
        let beyond_the_header = match self.purpose {
            Purpose::Syn | Purpose::SynAck => SYN_OPTIONS,
            Purpose::Data(length) => length,
            _ if self.feedback.block_count > 0 => SACK_HEAD + SACK_BLOCK * u16::from(self.feedback.block_count),
            _ => 0,
        };
        TCP_HEADER + beyond_the_header
    }
}
