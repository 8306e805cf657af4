//! Schemes that give rates.

use crate::model::{Bits, Findings, NodeId, Plan, Seconds, Status, Swarm};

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
    /// The file and the nodes.
    pub swarm: &'a Swarm,
    /// What each node is doing, by [`NodeId::index`].
    pub status: &'a [Status],
    /// The nodes that are not offline, in order.
    pub(crate) online: &'a [NodeId],
    /// What each node still lacks, by [`NodeId::index`].
    pub remaining: &'a [Bits],
    /// How much of the previous plan was carried out, as a time at its full rates.
    pub(crate) elapsed: Seconds,
    /// Whether the previous plan has only run out, while changes are on their way that nothing may react to yet.
    pub(crate) has_unknown_changes: bool,
}

impl State<'_> {
    /// The nodes whose status is `status`, in order. Only listing the offline ones looks at all nodes.
    pub fn nodes(&self, status: Status) -> impl Iterator<Item = NodeId> + Clone {
        let (all, online) = if status == Status::Offline { (self.status.len(), &[][..]) } else { (0, self.online) };
        (0..all).map(NodeId::new).chain(online.iter().copied()).filter(move |id| self.status[id.index()] == status)
    }

    /// The peers that are downloading or helping, in order.
    pub(crate) fn relays(&self) -> impl Iterator<Item = NodeId> + Clone {
        self.online.iter().copied().filter(|&id| !self.is(id, Status::Seeding))
    }

    pub(crate) fn is(&self, node: NodeId, status: Status) -> bool {
        self.status[node.index()] == status
    }
}
