//! Controllers decide who sends what to whom.
//!
//! A [`Controller`] answers the chunk engine's question "this uplink is free: what goes to whom?".
//! A [`Planner`] returns rates instead. The fluid engine runs those directly, and a dispatcher turns
//! them into answers for the chunk engine.

mod chunks;
mod context;
pub(crate) mod dispatch;
mod news;
pub(crate) mod requirements;
pub(crate) mod schemes;
mod tournament;
mod transfer;

pub use context::Context;
pub use transfer::{Chunk, Delivery, Transfer};

pub(crate) use chunks::ChunkTable;
pub(crate) use context::Request;
pub(crate) use news::News;

use crate::model::{Bits, NodeId, Plan, Seconds, Status, Swarm};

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

    /// Nothing is under way although peers are downloading: the last chance before a stall.
    fn quiet(&mut self, _context: &mut Context<'_>) {}
}

/// A rate-based scheme, which runs in both engines.
pub trait Planner {
    /// The allocation from now until a peer joins, finishes or leaves.
    fn plan(&mut self, state: &State<'_>) -> Plan;

    /// Whether the first plan is kept for the whole run.
    fn is_static(&self) -> bool {
        false
    }
}

/// What a [`Planner`] knows: the present, and nothing of future arrivals and departures.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct State<'a> {
    /// The file and the nodes.
    pub swarm: &'a Swarm,
    /// What each node is doing, by [`NodeId::index`].
    pub status: &'a [Status],
    /// What each node still lacks, by [`NodeId::index`].
    pub remaining: &'a [Bits],
    /// How much of the previous plan was carried out, as a time at its full rates.
    pub(crate) elapsed: Seconds,
}

impl State<'_> {
    /// The nodes whose status is `status`, in order.
    pub fn nodes(&self, status: Status) -> impl Iterator<Item = NodeId> + Clone {
        self.swarm.ids().filter(move |id| self.status[id.index()] == status)
    }

    fn is(&self, node: NodeId, status: Status) -> bool {
        self.status[node.index()] == status
    }
}
