//! What the chunk engine asks of a scheme.

use super::context::Context;
use super::transfer::{Delivery, Transfer};
use crate::model::{Findings, NodeId};

/// Two nodes that will probably be asked soon what they send. Either may be no node of the swarm.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct NextSenders {
    /// The one that comes next.
    pub nearer: NodeId,
    /// One that comes two events later.
    pub farther: NodeId,
}

/// A chunk-driven scheme. Only [`Controller::next`] is required.
pub trait Controller {
    /// `node`'s uplink is free: what does it send?
    ///
    /// After `None` the node is asked again when a chunk reaches it, when it joins or finishes, and
    /// when [`Context::wake`] says so.
    fn next(&mut self, node: NodeId, context: &mut Context<'_>) -> Option<Transfer>;

    /// The run begins. Every node that is online is asked next.
    fn start(&mut self, _context: &mut Context<'_>) {}

    /// A chunk has come through its receiver's downlink. Not called for [`Transfer::last_hop`].
    fn delivered(&mut self, _delivery: Delivery, _context: &mut Context<'_>) {}

    /// A chunk was lost in the network, or dropped because its sender or receiver left.
    fn lost(&mut self, _delivery: Delivery, _context: &mut Context<'_>) {}

    /// `node` has joined, finished or left; [`Context::status`] says which.
    fn changed(&mut self, _node: NodeId, _context: &mut Context<'_>) {}

    /// A time given to [`Context::set_alarm`] has come.
    fn alarm(&mut self, _context: &mut Context<'_>) {}

    /// An alarm set by [`Context::set_alarm_for`] rings, with its token.
    fn alarm_for(&mut self, _token: u64, _context: &mut Context<'_>) {}

    /// Nothing is under way although peers are downloading: the last chance before a stall.
    fn quiet(&mut self, _context: &mut Context<'_>) {}

    /// The run is over: the moment to add result fields of its own.
    fn report(&mut self, _findings: &mut Findings) {}

    /// The chance to fetch what `senders` will need into the processor's cache, after [`Context::announce_next_senders`].
    fn prefetch(&self, _senders: NextSenders) {}
}
