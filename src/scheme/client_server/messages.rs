//! The control messages of `client-server` over TCP.
//!
//! Requests for chunks go over the connection that carries the chunks. Probes and their answers go over UDP, and need
//! no connection.

use std::ops::Range;

use crate::model::{NodeId, Transport};
use crate::protocol;

pub(super) type Host<'h, 'a> = protocol::Host<'h, 'a, Message>;

pub(super) enum Message {
    /// A peer asks for these chunks, in place of any earlier request. A repeated request has the same number.
    Get { request: u32, chunks: Range<u32> },
    /// A peer wants nothing from this chunk on.
    StopAt(u32),
    /// A peer asks whether the recipient is there and can serve it.
    Probe,
    /// The sender is online and has the file. It answers a probe, or comes from a listed server that has just started.
    HasFile,
}

impl Message {
    pub(super) fn send(self, to: NodeId, host: &mut Host<'_, '_>) {
        let (transport, bytes) = match self {
            Message::Get { .. } => (Transport::Tcp, 8),
            Message::StopAt(_) => (Transport::Tcp, 4),
            Message::Probe | Message::HasFile => (Transport::Udp, 1),
        };
        host.send(transport, to, bytes, self);
    }
}
