//! What the coordinator and the nodes tell each other, and what it takes on the wire.
//!
//! Messages are passed as values and never encoded, so each states the length that a compact encoding would have. The tags of chunks
//! and the tokens of timers, which the engine carries as plain numbers, get their meaning here too.

use std::ops::Range;
use std::rc::Rc;

use fixedbitset::FixedBitSet;

use super::assignment::Assignment;
use super::audiences::{AudienceId, Listing};
use super::term::Term;
use crate::model::{NodeId, Rate, Seconds, Status, Transport};
use crate::protocol::host;

pub(super) type Host<'h, 'a> = host::Host<'h, 'a, Message>;

/// Counts are cut to their low bytes, and rates and times are 16-bit floats.
const REPORT_BYTES: u64 = 20;
/// An answer is its kind and a status.
const ANSWER_BYTES: u64 = 2;
/// A term is a 16-bit number and a 24-bit node.
const TERM_BYTES: u64 = 5;
/// Every message begins with its kind.
const KIND_BYTES: u64 = 1;
/// Over TCP, a length comes before the kind.
const FRAME_BYTES: u64 = 2 + KIND_BYTES;
const AUDIENCE_ID_BYTES: u64 = 2;
/// A piece's number, or a count of pieces.
const NUMBER_BYTES: u64 = 4;
pub(super) const REPORT_BITS: f64 = on_the_wire(REPORT_BYTES);
pub(super) const ANSWER_BITS: f64 = on_the_wire(ANSWER_BYTES);

pub(super) const fn on_the_wire(bytes: u64) -> f64 {
    8.0 * (bytes + Transport::Udp.header() as u64) as f64
}

/// What a node tells the coordinator at each heartbeat.
#[derive(Clone, Copy)]
pub(super) struct Report {
    /// Counts the node's reports, so that one that has been overtaken can be told.
    pub serial: u32,
    /// Counts its times online.
    pub session: u32,
    pub status: Status,
    /// The chunks that it still needs.
    pub missing: u32,
    /// Its useful chunks, which go on counting when `missing` is stuck at one.
    pub useful_chunks: u32,
    /// The version of its assignment, which acknowledges that.
    pub version: u32,
    /// What it has measured of its links, as far as it offers them.
    pub uplink: Rate,
    pub downlink: Rate,
    /// The time to its next report.
    pub interval: Seconds,
    /// How many reports in a row have asked for an answer, this one included.
    pub questions: u32,
}

pub(super) enum Message {
    Report(Report),
    /// The coordinator is there, and knows that the node has this status.
    Answer(Status),
    Assignment {
        assignment: Rc<Assignment>,
        term: Term,
        version: u32,
        /// Whether the coordinator will push no more pieces to the node.
        is_dealt: bool,
    },
    /// The coordinator of this term does not answer the sender.
    Seek(Term),
    /// This is the latest term that the sender knows.
    Announce(Term),
    /// The members of an audience that the sender's feeds will name.
    Audience(Rc<Listing>),
    /// A feed has named this audience, which the sender does not know.
    WhichAudience(AudienceId),
    /// The sender has the file.
    Done,
    /// The sender can supply these further pieces, or with `None` all; and takes so many requests at a time.
    Offer {
        pieces: Option<Vec<u32>>,
        window: usize,
    },
    /// The sender takes no more requests.
    Withdraw,
    Request {
        pieces: Vec<u32>,
        /// Whether they should have come in another way.
        is_repair: bool,
    },
    /// The sender is to deal other pieces than before, and must know which the receiver lacks.
    Survey,
    /// The answer to a survey.
    Lacking(FixedBitSet),
}

impl Message {
    /// Trading pieces relies on every message, so that goes over TCP. The others are repeated until they are heard.
    pub(super) fn send(self, to: NodeId, host: &mut Host<'_, '_>) {
        let bitmap = u64::from(host.swarm().chunks.div_ceil(8));
        let list = |pieces: usize| (NUMBER_BYTES * pieces as u64).min(bitmap);
        let (transport, bytes) = match &self {
            Message::Report(_) => (Transport::Udp, REPORT_BYTES),
            Message::Answer(_) | Message::Done => (Transport::Udp, ANSWER_BYTES),
            Message::Assignment { assignment, .. } => (Transport::Udp, assignment.bytes()),
            Message::Seek(_) | Message::Announce(_) => (Transport::Udp, KIND_BYTES + TERM_BYTES),
            Message::Audience(listing) => (Transport::Udp, KIND_BYTES + listing.bytes),
            Message::WhichAudience(_) => (Transport::Udp, KIND_BYTES + AUDIENCE_ID_BYTES),
            Message::Offer { pieces, .. } => {
                (Transport::Tcp, FRAME_BYTES + NUMBER_BYTES + list(pieces.as_ref().map_or(0, Vec::len)))
            }
            Message::Withdraw | Message::Survey => (Transport::Tcp, FRAME_BYTES),
            Message::Request { pieces, .. } => (Transport::Tcp, FRAME_BYTES + list(pieces.len())),
            Message::Lacking(pieces) => (Transport::Tcp, FRAME_BYTES + list(pieces.count_ones(..))),
        };
        host.send(transport, to, bytes, self);
    }
}

/// What a chunk is for, as its tag says.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Purpose {
    /// Only for its receiver.
    Keep,
    /// To be sent on later, along the plan's flows.
    Stock,
    /// To be relayed to the members of an audience that have these positions in it.
    Relay { audience: AudienceId, positions: Range<usize> },
}

impl Purpose {
    /// From its low bits up, a tag has the kind, the audience and the two positions.
    const KIND_BITS: u32 = 2;
    const POSITION_BITS: u32 = 24;
    const FIRST_POSITION: u32 = Self::KIND_BITS + AudienceId::BITS;

    pub(super) fn tag(&self) -> u64 {
        match self {
            Purpose::Keep => 0,
            Purpose::Stock => 1,
            Purpose::Relay { audience, positions } => {
                let positions = positions.start as u64 | (positions.end as u64) << Self::POSITION_BITS;
                2 | u64::from(audience.0) << Self::KIND_BITS | positions << Self::FIRST_POSITION
            }
        }
    }

    #[inline]
    pub(super) fn of(tag: u64) -> Self {
        let field = |from: u32, bits: u32| (tag >> from) as usize & ((1 << bits) - 1);
        match field(0, Self::KIND_BITS) {
            0 => Purpose::Keep,
            1 => Purpose::Stock,
            _ => {
                let start = field(Self::FIRST_POSITION, Self::POSITION_BITS);
                let end = field(Self::FIRST_POSITION + Self::POSITION_BITS, Self::POSITION_BITS);
                let audience = AudienceId(field(Self::KIND_BITS, AudienceId::BITS) as u16);
                Purpose::Relay { audience, positions: start..end }
            }
        }
    }
}

/// What one of a node's timers is for.
#[derive(Clone, Copy)]
pub(super) enum NodeTimer {
    Heartbeat,
    Replan,
    /// Over TCP, the uplink should be through with the last chunk.
    UplinkFree,
    /// The next chunk of a paced flow may leave.
    TurnDue,
}

impl NodeTimer {
    pub(super) fn token(self) -> u32 {
        self as u32
    }

    pub(super) fn of(token: u32) -> Self {
        [Self::Heartbeat, Self::Replan, Self::UplinkFree, Self::TurnDue][token as usize]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::limits;

    #[test]
    fn a_tag_has_room_for_the_largest_swarm() {
        let purpose = Purpose::Relay { audience: AudienceId(0x3fff), positions: limits::PEERS - 1..limits::PEERS };
        assert_eq!(Purpose::of(purpose.tag()), purpose);
    }
}
