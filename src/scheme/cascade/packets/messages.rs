//! What nodes tell each other, and the header of a chunk.

use crate::model::{NodeId, Seconds, Transport};
use crate::protocol;

pub(super) type Host<'h, 'a> = protocol::Host<'h, 'a, Message>;

/// Chunks a second.
pub(super) type Speed = f64;

/// A [`Header`] (8), the symbol's number (3), and the latency that the plan assumes (1).
pub(super) const HEADER_BYTES: u32 = 12;

/// A receiver's leave to send. It replaces any earlier one.
#[derive(Clone, Debug)]
pub(super) struct Grant {
    /// The highest count that the receiver has seen in this supplier's headers.
    pub seen: u32,
    /// How many chunks it wants beyond those.
    pub more: u32,
    pub pace: Speed,
    /// What it lacks of the file, which sets its priority.
    pub missing: u32,
    /// Whether it would pass new symbols on.
    pub wants_stock: bool,
    /// The counts of the chunks that it has missed since its last grant.
    pub lost: Vec<u32>,
}

/// A relay's request to the source for stock.
#[derive(Clone, Copy, Debug)]
pub(super) struct Ask {
    pub seen: u32,
    pub more: u32,
    pub pace: Speed,
    /// Its uplink as it has measured it.
    pub speed: Speed,
}

pub(super) enum Message {
    Grant(Grant),
    Ask(Ask),
    /// The sender has the file.
    Done,
    /// It has the file and is leaving.
    Gone,
    /// To the source, or in its absence to others: the sender has just come, or nothing reaches it.
    Hello,
    /// The answer: peers to ask.
    Mates(Vec<NodeId>),
}

impl Message {
    /// Each has a byte for its kind and flags. Counts and members take three bytes, and speeds two.
    pub(super) fn send(self, to: NodeId, host: &mut Host<'_, '_>) {
        let body = match &self {
            Message::Grant(grant) => 11 + 2 * grant.lost.len() as u64,
            Message::Ask(_) => 10,
            Message::Done | Message::Gone | Message::Hello => 0,
            Message::Mates(mates) => 3 * mates.len() as u64,
        };
        host.send(Transport::Udp, to, 1 + body, self);
    }
}

/// A grant with its IP and UDP headers, in bits.
pub(super) const GRANT_BITS: f64 = 8.0 * 40.0;

/// What the receiver of a chunk is to do with it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Duty {
    /// Nothing: others in its cell get the same symbol from the sender.
    Keep,
    /// It may pass the symbol on, since nobody else gets it.
    Share,
    /// It is its column's stock, to be passed on to the cell.
    Stock,
    /// The same, and the rest of the column must be sent it first.
    Spread,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Header {
    pub duty: Duty,
    /// The low bits of how many chunks the sender has sent to this receiver or column, with this one.
    pub count: u16,
    /// The sender's clock, in microseconds that wrap around at 2^24.
    pub stamp: u32,
    /// What is left of the grant; for stock, how much of it each peer is to get unasked.
    pub quota: u32,
    /// The sender's measured speed over its advertised one.
    pub speed_ratio: f64,
    /// Whether the chunk had to wait for the receiver's pace.
    pub was_paced: bool,
    /// Whether the sender has another symbol for the receiver.
    pub has_more: bool,
}

pub(super) const LARGEST_QUOTA: u32 = (1 << 14) - 1;
const STAMP_MASK: u32 = (1 << 24) - 1;
/// Steps of the speed ratio in a factor of two.
const RATIO_STEPS: f64 = 12.0;

pub(super) fn stamp(time: Seconds) -> u32 {
    (time * 1e6) as u64 as u32 & STAMP_MASK
}

/// The time from one stamp to another, which may be negative.
pub(super) fn between(earlier: u32, later: u32) -> Seconds {
    f64::from((later.wrapping_sub(earlier) << 8) as i32 >> 8) * 1e-6
}

impl Header {
    pub(super) fn tag(self) -> u64 {
        let ratio = (32.5 + RATIO_STEPS * (self.speed_ratio as f32).log2() as f64).clamp(0.0, 63.0) as u64;
        u64::from(self.count)
            | u64::from(self.stamp) << 16
            | u64::from(self.quota.min(LARGEST_QUOTA)) << 40
            | ratio << 54
            | u64::from(self.was_paced) << 60
            | u64::from(self.has_more) << 61
            | (self.duty as u64) << 62
    }

    pub(super) fn of(tag: u64) -> Self {
        Self {
            duty: [Duty::Keep, Duty::Share, Duty::Stock, Duty::Spread][(tag >> 62) as usize],
            count: tag as u16,
            stamp: (tag >> 16) as u32 & STAMP_MASK,
            quota: (tag >> 40) as u32 & LARGEST_QUOTA,
            speed_ratio: f64::from((((tag >> 54 & 63) as f32 - 32.0) / RATIO_STEPS as f32).exp2()),
            was_paced: tag >> 60 & 1 == 1,
            has_more: tag >> 61 & 1 == 1,
        }
    }

    /// How far its count is beyond `seen`; 0 if it was overtaken.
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
            duty: Duty::Spread,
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
