//! `static-optimal`: the edges of Xie et al., Theorem 1, under network coding.

use crate::controller::{Planner, State};
use crate::error::Result;
use crate::model::{Flow, Plan, Status, Swarm};
use crate::theory::{max_flow, static_programs};

/// The edges never change. Only the max-flows over them do, as nodes come and go.
pub(super) struct StaticOptimal {
    edges: Vec<Flow>,
}

impl StaticOptimal {
    pub(super) fn new(swarm: &Swarm) -> Result<Self> {
        Ok(Self { edges: static_programs::optimal(swarm)? })
    }
}

impl Planner for StaticOptimal {
    fn plan(&mut self, state: &State<'_>) -> Plan {
        let present = |flow: &Flow| !state.is(flow.from, Status::Offline) && !state.is(flow.to, Status::Offline);
        let flows: Vec<Flow> = self.edges.iter().copied().filter(present).collect();
        let useful = max_flow::to_each_node(state.status.len(), &flows);
        if state.nodes(Status::Downloading).all(|id| useful[id.index()] == 0.0) {
            return Plan::default();
        }
        Plan { flows, useful: Some(useful), ..Plan::default() }
    }
}
