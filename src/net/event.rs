//! What the network tells applications.
//!
//! Every message that is sent ends in exactly one event: it is either received or missed. The audit relies on that.

use crate::model::NodeId;

/// Whether bytes are the file's. It decides only how they are counted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Class {
    Data,
    Control,
}

/// Why a packet did not arrive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Miss {
    Lost,
    QueueFull,
    /// The receiver was offline.
    Offline,
    /// The sender went offline before it had left the uplink.
    Unsent,
    /// Its connection ended first.
    Closed,
}

/// Something that has happened. `repr(u64)` gives the variant's tag a word of its own. If the tag were packed into a spare byte of the
/// message, the compiler would copy each message in several odd-sized moves, which is slow.
#[derive(Clone, Debug, PartialEq)]
#[repr(u64)]
pub(crate) enum Event<M> {
    /// A whole datagram, or the next message of a connection.
    Received {
        from: NodeId,
        to: NodeId,
        message: M,
    },
    Timer {
        node: NodeId,
        token: u64,
    },
    UplinkReady {
        node: NodeId,
    },
    Writable {
        node: NodeId,
        peer: NodeId,
    },
    /// The peer has closed or reset the connection, or has stopped answering. Unsent messages are gone.
    Closed {
        node: NodeId,
        peer: NodeId,
    },
    /// A datagram or a message will never arrive. No host knows this: it is for the statistics and the audit.
    Missed {
        from: NodeId,
        to: NodeId,
        message: M,
        why: Miss,
    },
}

/// Word of an [`Event`], without its message. It is small enough to stay in registers. Handing a whole event up through the
/// network's loop copies it several times, which took a seventh of a run over UDP.
#[derive(Clone, Copy)]
pub(crate) enum Notice {
    /// A whole datagram has arrived. [`Network::take_datagram`](super::Network::take_datagram) gives its message.
    Datagram {
        from: NodeId,
        to: NodeId,
        slot: u32,
    },
    Timer {
        node: NodeId,
        token: u64,
    },
    UplinkReady {
        node: NodeId,
    },
    /// Any other event, which [`Network::take_queued`](super::Network::take_queued) gives.
    Queued,
    /// Nothing for an application, but background flows have run for a while. They never stop, so this lets the caller look up.
    Lull,
}

impl<M> Event<M> {
    /// What is left of it when its host will not take it: a message is missed, and anything else is forgotten.
    pub(crate) fn unheard(self, why: Miss) -> Option<Self> {
        match self {
            Self::Received { from, to, message } => Some(Self::Missed { from, to, message, why }),
            _ => None,
        }
    }

    /// The message that it is about, if any, with its sender and receiver.
    pub(crate) fn message(&self) -> Option<(NodeId, NodeId, &M)> {
        match self {
            Self::Received { from, to, message } | Self::Missed { from, to, message, .. } => {
                Some((*from, *to, message))
            }
            _ => None,
        }
    }

    /// The host at which it happens.
    pub(crate) fn host(&self) -> Option<NodeId> {
        match *self {
            Self::Received { to: node, .. }
            | Self::Timer { node, .. }
            | Self::UplinkReady { node }
            | Self::Writable { node, .. }
            | Self::Closed { node, .. } => Some(node),
            Self::Missed { .. } => None,
        }
    }
}
