//! How the file's bytes go over the mesh, which depends on the code.

use std::ops::Range;

use super::messages::{Host, Message};
use crate::model::NodeId;
use crate::protocol::Arrival;

/// The token of the one timer that a [`Spreading`] may set.
pub(super) const OWN_TIMER: u32 = 1;

pub(super) trait Spreading {
    /// The author sends to `audience`. Returns all items.
    fn publish(&mut self, audience: &[NodeId], host: &mut Host<'_, '_>) -> Range<u32>;

    /// A chunk has arrived, and is not yet validated.
    fn noticed(&mut self, arrival: &Arrival, mesh: &[NodeId], host: &mut Host<'_, '_>);

    /// It has been validated. Returns the item that it completes, if any.
    fn validated(&mut self, arrival: Arrival, mesh: &[NodeId], host: &mut Host<'_, '_>) -> Option<u32>;

    /// A message about items or chunks has come.
    fn message(&mut self, from: NodeId, message: Message, host: &mut Host<'_, '_>);

    /// The connection to `peer` can take more.
    fn ready(&mut self, peer: NodeId, host: &mut Host<'_, '_>);

    fn timer(&mut self, _host: &mut Host<'_, '_>) {}

    /// The connection to `peer` is gone.
    fn forget(&mut self, peer: NodeId);

    /// The node has been offline: all connections and timers are gone.
    fn restart(&mut self);
}
