//! What gossipsub's nodes tell each other.
//!
//! An item is what a node can have as a whole and announce: a message, a set of a fixed code, or a rateless code's file.

use crate::model::{NodeId, Transport};
use crate::protocol;

pub(super) type Host<'h, 'a> = protocol::Host<'h, 'a, Message>;

/// In bytes: the framing and topic of any message, and an id in a list.
pub(super) const FRAME: u32 = 64;
const ID: u64 = 22;

#[derive(Clone)]
pub(super) enum Message {
    /// A new connection's first message, and the answer.
    Subscribe,
    Subscribed,
    Graft,
    Prune,
    /// Items.
    IHave(Vec<u32>),
    /// Chunks, by number.
    IWant(Vec<u32>),
    /// An item.
    IDontWant(u32),
    /// Under a rateless code: the sender needs `missing` more symbols, having had `received` from this peer.
    Needs {
        missing: u32,
        received: u32,
    },
}

impl Message {
    pub(super) fn send(self, to: NodeId, host: &mut Host<'_, '_>) {
        let ids = match &self {
            Message::IHave(ids) | Message::IWant(ids) => ids.len() as u64,
            Message::IDontWant(_) | Message::Needs { .. } => 1,
            Message::Subscribe | Message::Subscribed | Message::Graft | Message::Prune => 0,
        };
        host.send(Transport::Tcp, to, u64::from(FRAME) + ID * ids, self);
    }
}
