//! The control messages of gossipsub, which share each TCP connection with the data.
//!
//! An item is what a node can have as a whole and announce: a message, a set of a fixed code, or a rateless code's
//! file.

use crate::model::{NodeId, Transport};
use crate::protocol;

pub(super) type Host<'h, 'a> = protocol::Host<'h, 'a, Message>;

/// The bytes of framing and topic in any message.
pub(super) const FRAME: u32 = 64;
/// The bytes of each id that a message lists.
const ID: u64 = 22;

#[derive(Clone)]
pub(super) enum Message {
    /// A new connection's first message, by which the sender becomes the recipient's peer.
    Subscribe,
    /// The answer to [`Message::Subscribe`].
    Subscribed,
    /// The sender has added the recipient to its mesh, and asks it to do likewise.
    Graft,
    /// The sender refuses a graft, because its mesh is full.
    Prune,
    /// The sender has these items.
    IHave(Vec<u32>),
    /// The sender asks for the chunks of these numbers. Under a rateless code the list is empty, since any will do.
    IWant(Vec<u32>),
    /// The sender needs no more of this item.
    IDontWant(u32),
    /// Under a rateless code: the sender needs `missing` more symbols, having had `received` from this peer.
    Needs { missing: u32, received: u32 },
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
