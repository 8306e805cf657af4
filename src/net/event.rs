//! What the network tells applications.

use crate::model::NodeId;

/// Whether bytes are the file's. It decides only how they are counted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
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
}

#[derive(Clone, Debug, PartialEq)]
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
    /// A datagram will never arrive. No host knows this: it is for keeping accounts.
    Missed {
        from: NodeId,
        to: NodeId,
        message: M,
        why: Miss,
    },
}

impl<M> Event<M> {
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
