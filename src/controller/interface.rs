//! What the chunk engine asks of a scheme.
//!
//! One [`Controller`] decides for all nodes. The engine calls it whenever an uplink is free or something has happened,
//! and hands it a [`Context`], through which it sees the whole swarm. A call takes no simulated time.

use super::context::Context;
use super::transfer::{Delivery, Transfer};
use crate::model::{Findings, NodeId};

/// Two nodes that will probably be asked soon what they send. They are only guesses, and either may be a
/// number that no node of the swarm has.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct NextSenders {
    /// The node of the next event.
    pub nearer: NodeId,
    /// The node of the event that comes two after the next.
    pub farther: NodeId,
}

/// A scheme for the chunk engine, which decides chunk by chunk what each node sends.
///
/// Only [`Controller::next`] is required.
pub trait Controller {
    /// Says what `node`, whose uplink is free, sends next. A chunk that it does not hold ends the run with an error.
    ///
    /// After `None` the node is asked again when a chunk reaches it, when it joins or finishes, and
    /// when [`Context::wake`] says so.
    fn next(&mut self, node: NodeId, context: &mut Context<'_>) -> Option<Transfer>;

    /// The run begins. Every node that is online is asked next.
    fn start(&mut self, _context: &mut Context<'_>) {}

    /// A chunk has come through its receiver's downlink. This is not called for a [`Transfer::last_hop`].
    fn delivered(&mut self, _delivery: Delivery, _context: &mut Context<'_>) {}

    /// A chunk was lost in the network, or dropped because its sender or receiver left.
    fn lost(&mut self, _delivery: Delivery, _context: &mut Context<'_>) {}

    /// `node` has joined, finished or left; [`Context::status`] says which.
    fn changed(&mut self, _node: NodeId, _context: &mut Context<'_>) {}

    /// A time given to [`Context::set_alarm`] has come.
    fn alarm(&mut self, _context: &mut Context<'_>) {}

    /// An alarm set by [`Context::set_alarm_for`] rings, with its token.
    fn alarm_for(&mut self, _token: u64, _context: &mut Context<'_>) {}

    /// Nothing is under way although peers are downloading. This is the last chance to wake a node before a stall.
    fn quiet(&mut self, _context: &mut Context<'_>) {}

    /// The run is over, and the controller may add result fields of its own.
    fn report(&mut self, _findings: &mut Findings) {}

    /// Lets the controller fetch what `senders` will need into the processor's cache. This is called only after
    /// [`Context::announce_next_senders`].
    fn prefetch(&self, _senders: NextSenders) {}
}
