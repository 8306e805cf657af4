//! Connections that take turns at their host's uplink.
//!
//! A host's own interface pushes back: a connection sends its next packet only when the last one of any has left, so the uplink's
//! queue stays short and drops nothing. That holds where the scenario puts the queue in the host, and on warm connections, which no
//! window holds back. Otherwise the queue is a modem's, and nobody waits. Acknowledgements never wait.

use std::collections::VecDeque;

use super::event_queue::LazyTimer;
use super::segment::ConnectionId;
use crate::model::{NodeId, Tick};

/// A sender that waits for its turn.
#[derive(Clone, Copy)]
pub(super) enum Waiter {
    Tcp(ConnectionId),
    /// The QUIC connection to this peer.
    Quic(NodeId),
    /// The host's background flow in this place.
    Background(u32),
}

impl Waiter {
    pub(super) fn is_background(&self) -> bool {
        matches!(self, Self::Background(_))
    }
}

#[derive(Default)]
pub(super) struct Turns {
    pub waiting: VecDeque<Waiter>,
    /// When the last packet that was sent in a turn has left.
    pub next_at: Tick,
    pub timer: LazyTimer,
    /// Whether the timer is set, and for background flows alone.
    pub is_for_background: bool,
}
