//! The control messages that nodes send each other, and the header of a chunk.
//!
//! All go over UDP and none is acknowledged: a later grant or request replaces a lost one. For that to be safe, amounts
//! are stated against a *count*, the running number that a sender gives the chunks for one receiver. Messages are
//! handed over as values and only charged their size, but a header is really packed into the 64 bits of a chunk's tag.

use crate::model::{NodeId, Seconds, Transport};
use crate::protocol;

pub(super) type Host<'h, 'a> = protocol::Host<'h, 'a, Message>;

/// A rate in chunks a second.
pub(super) type Speed = f64;

/// The bytes in front of a symbol: a [`Header`] (8), the symbol's number (3), and the latency that the plan assumes
/// (1).
pub(super) const HEADER_BYTES: u32 = 12;

/// Every message begins with a byte for its kind and flags.
const KIND_BYTES: u64 = 1;
/// The size of a count or of another number of chunks.
const COUNT_BYTES: u64 = 3;
const SPEED_BYTES: u64 = 2;
const NODE_BYTES: u64 = 3;
/// A lost chunk is named by the low bits of its count, as in its header.
const LOSS_BYTES: u64 = 2;
/// A [`Grant`] without losses has `seen`, `more`, `missing` and `pace`.
const GRANT_BYTES: u64 = 3 * COUNT_BYTES + SPEED_BYTES;
/// A [`StockRequest`] has `seen`, `more`, `pace` and `speed`.
const STOCK_REQUEST_BYTES: u64 = 2 * COUNT_BYTES + 2 * SPEED_BYTES;
const IP_AND_UDP_BYTES: u64 = 28;
/// What a grant without losses takes on the wire.
pub(super) const GRANT_BITS: f64 = (8 * (IP_AND_UDP_BYTES + KIND_BYTES + GRANT_BYTES)) as f64;

/// A receiver's permission to send to it, which replaces any earlier one.
#[derive(Clone, Debug)]
pub(super) struct Grant {
    /// The highest count that the receiver has seen in this sender's headers.
    pub seen: u32,
    /// How many chunks the receiver wants beyond `seen`.
    pub more: u32,
    /// The fastest that the sender may send them.
    pub pace: Speed,
    /// How many chunks of the file the receiver lacks, which sets its priority.
    pub missing: u32,
    /// Whether the receiver is short of stock, and would pass new symbols on.
    pub wants_stock: bool,
    /// The counts of the chunks that the receiver has missed since its last grant.
    pub lost: Vec<u32>,
}

/// A relay's request to its server for stock.
#[derive(Clone, Copy, Debug)]
pub(super) struct StockRequest {
    /// The highest count that the relay has seen in the headers of its stock.
    pub seen: u32,
    /// How many symbols the relay wants beyond `seen`.
    pub more: u32,
    /// The fastest that the server may send them.
    pub pace: Speed,
    /// The relay's uplink as it has measured it.
    pub speed: Speed,
}

pub(super) enum Message {
    Grant(Grant),
    StockRequest(StockRequest),
    /// The node that says this has the file.
    Done,
    /// The node that says this has the file and is leaving.
    Gone,
    /// A call for peers, from a node that has just come or that nothing reaches. It goes to the source, or in the
    /// source's absence to other peers.
    Hello,
    /// The answer to `Hello`, which names peers to ask for chunks.
    PeerList(Vec<NodeId>),
}

impl Message {
    pub(super) fn send(self, to: NodeId, host: &mut Host<'_, '_>) {
        let body_bytes = match &self {
            Message::Grant(grant) => GRANT_BYTES + LOSS_BYTES * grant.lost.len() as u64,
            Message::StockRequest(_) => STOCK_REQUEST_BYTES,
            Message::Done | Message::Gone | Message::Hello => 0,
            Message::PeerList(peers) => NODE_BYTES * peers.len() as u64,
        };
        host.send(Transport::Udp, to, KIND_BYTES + body_bytes, self);
    }
}

/// What the receiver of a chunk is to do with it. A *column* is the relays, one in each cell, that hold the same stock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum ForwardingMode {
    /// The receiver passes nothing on, since others in its cell may get the same symbol from the sender.
    Keep,
    /// The receiver may pass the symbol on, since nobody else gets it.
    Share,
    /// The symbol is stock of the receiver's column, to be passed on to its cell.
    Stock,
    /// The symbol is stock straight from a server. The receiver passes it to the rest of its column, then to its cell.
    Spread,
}

impl ForwardingMode {
    /// The modes in the order of their numbers in a header.
    const ALL: [Self; 4] = [Self::Keep, Self::Share, Self::Stock, Self::Spread];

    /// Whether the symbol was dealt by a server, and so is counted by column and not by sender.
    pub(super) fn is_dealt(self) -> bool {
        matches!(self, Self::Stock | Self::Spread)
    }
}

/// What a sender tells the receiver with every chunk.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Header {
    pub mode: ForwardingMode,
    /// The low bits of how many chunks the sender has sent to this receiver or column, with this one.
    pub count: u16,
    /// The sender's clock, as [`stamp`] gives it.
    pub stamp: u32,
    /// How many chunks are left of the grant. For dealt stock, how much of the column's stock each peer gets unasked.
    pub quota: u32,
    /// The sender's measured speed over its advertised one.
    pub speed_ratio: f64,
    /// Whether the chunk had to wait for the receiver's pace.
    pub was_paced: bool,
    /// Whether the sender has another symbol for the receiver.
    pub has_more: bool,
}

// The fields of a header lie in its tag from the lowest bits up, beginning with the count.
const STAMP_BITS: u32 = 24;
const QUOTA_BITS: u32 = 14;
const RATIO_BITS: u32 = 6;
const STAMP_SHIFT: u32 = u16::BITS;
const QUOTA_SHIFT: u32 = STAMP_SHIFT + STAMP_BITS;
const RATIO_SHIFT: u32 = QUOTA_SHIFT + QUOTA_BITS;
const WAS_PACED_SHIFT: u32 = RATIO_SHIFT + RATIO_BITS;
const HAS_MORE_SHIFT: u32 = WAS_PACED_SHIFT + 1;
const MODE_SHIFT: u32 = HAS_MORE_SHIFT + 1;

const STAMP_MASK: u32 = (1 << STAMP_BITS) - 1;
const STAMPS_PER_SECOND: f64 = 1e6;
const SECONDS_PER_STAMP: Seconds = 1e-6;
/// The largest quota that a header can hold. It stands for any larger one too.
pub(super) const LARGEST_QUOTA: u32 = (1 << QUOTA_BITS) - 1;
/// The speed ratio travels as a logarithm, with so many steps to a factor of two. Its bits then span about a sixth to
/// six.
const RATIO_STEPS_PER_DOUBLING: f64 = 12.0;
const LARGEST_RATIO_STEP: u64 = (1 << RATIO_BITS) - 1;
/// The step that stands for a ratio of 1, in the middle of the range.
const STEP_OF_RATIO_ONE: f64 = (1 << (RATIO_BITS - 1)) as f64;

/// A time stamp in microseconds, which wraps around after about 17 s.
pub(super) fn stamp(time: Seconds) -> u32 {
    (time * STAMPS_PER_SECOND) as u64 as u32 & STAMP_MASK
}

/// The time from one stamp to another, which may be negative.
pub(super) fn between(earlier: u32, later: u32) -> Seconds {
    // Shifting the difference to the top of the word and back extends its sign.
    const UNUSED_BITS: u32 = u32::BITS - STAMP_BITS;
    let stamps = (later.wrapping_sub(earlier) << UNUSED_BITS) as i32 >> UNUSED_BITS;
    f64::from(stamps) * SECONDS_PER_STAMP
}

impl Header {
    /// Packs the header into a chunk's tag.
    pub(super) fn tag(self) -> u64 {
        let doublings = f64::from((self.speed_ratio as f32).log2());
        // The added half makes the conversion round to the nearest step.
        let ratio_step = STEP_OF_RATIO_ONE + 0.5 + RATIO_STEPS_PER_DOUBLING * doublings;
        let ratio_step = ratio_step.clamp(0.0, LARGEST_RATIO_STEP as f64) as u64;
        u64::from(self.count)
            | u64::from(self.stamp) << STAMP_SHIFT
            | u64::from(self.quota.min(LARGEST_QUOTA)) << QUOTA_SHIFT
            | ratio_step << RATIO_SHIFT
            | u64::from(self.was_paced) << WAS_PACED_SHIFT
            | u64::from(self.has_more) << HAS_MORE_SHIFT
            | (self.mode as u64) << MODE_SHIFT
    }

    /// Unpacks a chunk's tag.
    pub(super) fn of(tag: u64) -> Self {
        let ratio_step = (tag >> RATIO_SHIFT & LARGEST_RATIO_STEP) as f32;
        let doublings = (ratio_step - STEP_OF_RATIO_ONE as f32) / RATIO_STEPS_PER_DOUBLING as f32;
        Self {
            mode: ForwardingMode::ALL[(tag >> MODE_SHIFT) as usize],
            count: tag as u16,
            stamp: (tag >> STAMP_SHIFT) as u32 & STAMP_MASK,
            quota: (tag >> QUOTA_SHIFT) as u32 & LARGEST_QUOTA,
            speed_ratio: f64::from(doublings.exp2()),
            was_paced: tag >> WAS_PACED_SHIFT & 1 == 1,
            has_more: tag >> HAS_MORE_SHIFT & 1 == 1,
        }
    }

    /// How far the chunk's count is beyond `seen`, or 0 if a later chunk has overtaken it.
    pub(super) fn advance_from(self, seen: u32) -> u32 {
        (self.count.wrapping_sub(seen as u16) as i16).max(0) as u32
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_header_fits_its_eight_bytes_and_its_counters_wrap() {
        let header = Header {
            mode: ForwardingMode::Spread,
            count: 2,
            stamp: stamp(16.777),
            quota: 77,
            speed_ratio: 0.5,
            was_paced: false,
            has_more: true,
        };
        assert_eq!(Header::of(header.tag()), header);
        assert_eq!((header.advance_from(65_535), header.advance_from(65_540)), (3, 0));
        assert!((between(header.stamp, stamp(16.779)) - 0.002).abs() < 2e-6);
    }
}
