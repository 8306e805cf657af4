//! What the coordinator and the nodes tell each other.

use std::rc::Rc;

use super::orders::Orders;
use crate::model::{NodeId, Status, Transport};
use crate::protocol::host;

pub(super) type Host<'h, 'a> = host::Host<'h, 'a, Message>;

#[derive(Clone, Copy)]
pub(super) struct Report {
    pub status: Status,
    pub missing: u32,
    /// Its useful chunks, which go on counting when `missing` is stuck at one.
    pub gains: u32,
    /// The version of its orders, which acknowledges them.
    pub version: u32,
}

pub(super) enum Message {
    Report(Report),
    /// The coordinator knows that the node has this status.
    Heard(Status),
    /// `is_dealt` says that the source will push no more pieces to the node.
    Orders {
        orders: Rc<Orders>,
        version: u32,
        is_dealt: bool,
    },
    /// The sender of this has the file.
    Done,
    /// It can supply these further pieces, or with `None` all; and takes so many requests at a time.
    Offer {
        pieces: Option<Vec<u32>>,
        window: usize,
    },
    /// It takes no more requests.
    Withdraw,
    Request(Vec<u32>),
}

impl Message {
    /// Trading pieces relies on every message, so that goes over TCP. The others are repeated until they are heard.
    pub(super) fn send(self, to: NodeId, host: &mut Host<'_, '_>) {
        let list = |pieces: &[u32]| (4 * pieces.len() as u64).min(host.swarm().chunks.div_ceil(8).into());
        let (transport, bytes) = match &self {
            Message::Report(_) => (Transport::Udp, 14),
            Message::Heard(_) | Message::Done => (Transport::Udp, 2),
            Message::Orders { orders, .. } => (Transport::Udp, 6 + orders.bytes),
            Message::Offer { pieces, .. } => (Transport::Tcp, 7 + pieces.as_deref().map_or(0, list)),
            Message::Withdraw => (Transport::Tcp, 3),
            Message::Request(pieces) => (Transport::Tcp, 3 + list(pieces)),
        };
        match self {
            // Under a static plan every peer sends one to every relay.
            Message::Done => {
                host.send_constant(transport, to, bytes, const { &((|| Message::Done) as fn() -> Message) })
            }
            _ => host.send(transport, to, bytes, self),
        }
    }
}

/// What a chunk is for, as its tag says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Purpose {
    /// Only for its receiver.
    Keep,
    /// To be sent on later, along the plan's flows.
    Stock,
    /// To be relayed to an audience, as far as the member `last`, or to all of it.
    Relay { audience: u16, last: Option<NodeId> },
}

impl Purpose {
    pub(super) fn tag(self) -> u64 {
        match self {
            Purpose::Keep => 0,
            Purpose::Stock => 1,
            // The source is in no audience.
            Purpose::Relay { audience, last } => {
                2 | u64::from(audience) << 8 | (last.unwrap_or(NodeId::SOURCE).index() as u64) << 24
            }
        }
    }

    pub(super) fn of(tag: u64) -> Self {
        let last = Some(NodeId::new((tag >> 24) as usize)).filter(|&last| last != NodeId::SOURCE);
        match tag as u8 {
            0 => Purpose::Keep,
            1 => Purpose::Stock,
            _ => Purpose::Relay { audience: (tag >> 8) as u16, last },
        }
    }
}

/// The timers' tokens.
pub(super) const BEAT: u32 = 0;
pub(super) const REPLAN: u32 = 1;
pub(super) const UPLINK_FREE: u32 = 2;
pub(super) const SLOT_DUE: u32 = 3;
