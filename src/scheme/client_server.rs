//! `client-server`: the source shares its uplink max-min fairly among those downloading.

use crate::controller::{Planner, State};
use crate::model::{NodeId, Plan, Status, Swarm};
use crate::theory::water_fill::{Vessel, fill};

pub(super) struct ClientServer {
    /// Without churn the shares never change: the first to finish leave only capped peers behind.
    unchanging: bool,
}

impl ClientServer {
    pub(super) fn new(swarm: &Swarm) -> Self {
        Self { unchanging: swarm.late_joiner().is_none() && !swarm.receivers_may_leave_unfinished() }
    }
}

impl Planner for ClientServer {
    fn plan(&mut self, state: &State<'_>) -> Plan {
        let uplink = if state.is(NodeId::SOURCE, Status::Seeding) { state.swarm.source_uplink() } else { 0.0 };
        let clients = state.nodes(Status::Downloading);
        let vessels: Vec<Vessel> =
            clients.clone().map(|id| Vessel::weighted(1.0, state.swarm.node(id).downlink.min(uplink))).collect();
        let mut plan = Plan::new([(NodeId::SOURCE, uplink)]);
        clients.zip(fill(&vessels, uplink)).for_each(|(peer, rate)| plan.send_direct(peer, rate));
        plan
    }

    fn is_static(&self) -> bool {
        self.unchanging
    }
}
