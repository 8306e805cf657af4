//! What the packet engine asks of a scheme.
//!
//! Each node has its own instance of a [`Protocol`]. The engine calls it when something happens at that node, and it acts through
//! the [`Host`] that comes with the call. A [`TestHost`](crate::TestHost) makes the same calls in a unit test.

use super::host::{Host, Outlet};
use super::payload::Arrival;
use crate::model::{Findings, NodeId};

/// One node's part in a scheme. It sees its own state, its timers and what reaches it, and nothing else.
///
/// A node keeps its instance while it is offline, but loses its timers and its connections.
pub trait Protocol {
    /// What nodes tell each other beside chunks. It is handed over as a value; its sender says how long it is.
    type Message: 'static;

    /// The node has come online, for the first time or again.
    fn start(&mut self, host: &mut Host<'_, '_, Self::Message>);

    /// A chunk has arrived and the node's `processing` time has passed, so it may be passed on.
    fn chunk(&mut self, arrival: Arrival, host: &mut Host<'_, '_, Self::Message>);

    /// A message has arrived.
    fn message(&mut self, _from: NodeId, _message: Self::Message, _host: &mut Host<'_, '_, Self::Message>) {}

    /// A timer that was set with `token` is due.
    fn timer(&mut self, _token: u32, _host: &mut Host<'_, '_, Self::Message>) {}

    /// `outlet` can take more, as [`Host::when_ready`] asked to be told.
    fn ready(&mut self, _outlet: Outlet, _host: &mut Host<'_, '_, Self::Message>) {}

    /// A chunk has just arrived. [`Protocol::chunk`] follows when it has been processed.
    fn noticed(&mut self, _arrival: &Arrival, _host: &mut Host<'_, '_, Self::Message>) {}

    /// `peer` has closed its connection, left, or stopped answering. What was not yet sent on it is gone.
    fn closed(&mut self, _peer: NodeId, _host: &mut Host<'_, '_, Self::Message>) {}

    /// The node is leaving with the file, and may send last messages over UDP. Other departures come unannounced.
    fn farewell(&mut self, _host: &mut Host<'_, '_, Self::Message>) {}

    /// The run is over for this node: the moment to add result fields.
    fn report(&mut self, _findings: &mut Findings) {}
}
