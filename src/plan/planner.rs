//! Schemes that give rates.
//!
//! A planner is asked whenever the swarm changes. It sees a [`State`] and returns a [`Plan`], and knows nothing of the engine
//! that carries the plan out. So one planner runs as a fluid, in chunks and in packets.

use crate::model::{Bits, Findings, NodeId, Plan, Seconds, Setup, Status, Swarm};

/// A rate-based scheme, which runs in both engines.
pub trait Planner {
    /// The allocation from now until a peer joins, finishes or leaves.
    fn plan(&mut self, state: &State<'_>) -> Plan;

    /// Whether the first plan is kept for the whole run.
    fn is_static(&self) -> bool {
        false
    }

    /// The allocation while its plan brings nothing to any of the peers that wait. It counts in `fallback_share`.
    ///
    /// With `None` the run stalls there, except in the packet engine, where the nodes with the file serve those peers.
    /// The fluid engine asks only a static planner.
    fn fallback(&mut self, _state: &State<'_>) -> Option<Plan> {
        None
    }

    /// The part to which its rates are right. In the fluid engine a peer that lacks less of the file has finished.
    fn precision(&self) -> f64 {
        Plan::ROUNDING
    }

    /// The run is over: the moment to add result fields of its own.
    fn report(&mut self, _findings: &mut Findings) {}
}

/// What a [`Planner`] knows: the present, and nothing of future arrivals and departures.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct State<'a> {
    /// The time.
    pub now: Seconds,
    /// The file and the nodes, with their regions and the topology.
    pub swarm: &'a Swarm,
    /// It serves for the latencies. In the packet engine its swarm lacks what nodes have measured since they joined.
    pub(crate) setup: &'a Setup,
    /// What each node is doing, by [`NodeId::index`].
    pub status: &'a [Status],
    /// The nodes that are not offline, in order.
    pub(crate) online: &'a [NodeId],
    /// What each node still lacks, by [`NodeId::index`].
    pub remaining: &'a [Bits],
    /// How much of the previous plan was carried out, as a time at its full rates. In the chunk engine it is 0.
    pub elapsed: Seconds,
    /// Whether the previous plan has only run out, while changes are on their way that nothing may react to yet.
    pub has_unknown_changes: bool,
}

impl State<'_> {
    /// The nodes whose status is `status`, in order. Only listing the offline ones looks at all nodes.
    pub fn nodes(&self, status: Status) -> impl Iterator<Item = NodeId> + Clone {
        let (all, online) = if status == Status::Offline { (self.status.len(), &[][..]) } else { (0, self.online) };
        (0..all).map(NodeId::new).chain(online.iter().copied()).filter(move |id| self.status[id.index()] == status)
    }

    /// The one-way delay from one node to another, with the links of a topology, and without any queueing.
    pub fn latency(&self, from: NodeId, to: NodeId) -> Seconds {
        self.setup.latency(from, to)
    }

    /// The peers that are downloading or helping, in order.
    pub(crate) fn relays(&self) -> impl Iterator<Item = NodeId> + Clone {
        self.online.iter().copied().filter(|&id| !self.is(id, Status::Seeding))
    }

    pub(crate) fn is(&self, node: NodeId, status: Status) -> bool {
        self.status[node.index()] == status
    }
}
