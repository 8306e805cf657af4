//! How the file's bytes go over the mesh, which depends on the code.
//!
//! A node keeps its mesh and its heartbeat itself, and leaves the data to a [`Spreading`]. Every chunk reaches that
//! twice: when it arrives, and once it is validated, which takes the node's `processing` time. Only a validated chunk
//! is relayed. The node's timers are listed here too, since the two share their tokens.

use std::ops::Range;

use super::messages::{Host, Message};
use crate::model::{Findings, NodeId};
use crate::protocol::Arrival;

/// The timers of a node.
#[derive(Clone, Copy)]
pub(super) enum GossipTimer {
    Heartbeat,
    /// The one timer that a [`Spreading`] may set.
    Spreading,
}

impl GossipTimer {
    pub(super) fn token(self) -> u32 {
        self as u32
    }

    pub(super) fn of(token: u32) -> Self {
        if token == Self::Spreading.token() { Self::Spreading } else { Self::Heartbeat }
    }
}

/// One node's way of sending and asking for data.
pub(super) trait Spreading {
    /// Has the author send the file to `audience`. Returns all of the file's items.
    fn publish(&mut self, audience: &[NodeId], host: &mut Host<'_, '_>) -> Range<u32>;

    /// A chunk has arrived, and is not yet validated.
    fn noticed(&mut self, arrival: &Arrival, mesh: &[NodeId], host: &mut Host<'_, '_>);

    /// A chunk has been validated. Returns the item that it completes, if any.
    fn validated(&mut self, arrival: Arrival, mesh: &[NodeId], host: &mut Host<'_, '_>) -> Option<u32>;

    /// A message about items or chunks has come.
    fn message(&mut self, from: NodeId, message: Message, host: &mut Host<'_, '_>);

    /// The connection to `peer` can take more.
    fn ready(&mut self, peer: NodeId, host: &mut Host<'_, '_>);

    /// The timer [`GossipTimer::Spreading`] is due.
    fn timer(&mut self, _host: &mut Host<'_, '_>) {}

    /// The connection to `peer` is gone.
    fn forget(&mut self, peer: NodeId);

    /// The node has come online. If it was here before, all its connections and timers are gone.
    fn restart(&mut self);

    /// Adds its own fields to the summary.
    fn report(&self, _findings: &mut Findings) {}
}
