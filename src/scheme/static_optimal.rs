//! `static-optimal`: the best fixed rates over any number of hops (Xie et al., Theorem 1).
//!
//! A solver gives a rate to each edge, which is a pair of sender and receiver. Peers mix what they have by network
//! coding, so each gets useful data at its max-flow from the source over those edges. The program is solved once.

use super::assumptions::{pairs, require_at_most, require_reachable, too_few_chunks};
use super::capabilities::Capabilities;
use super::interface::{Driver, Scheme};
use super::mirrors;
use super::pooling::typical_plan;
use crate::entry::{Entry, Workload};
use crate::error::Result;
use crate::model::{Flow, NodeId, Plan, Setup, Status};
use crate::plan::fallback::{is_real, serve_directly};
use crate::plan::{Planner, State};
use crate::theory::{max_flow, static_programs};

/// The solver's rough memory in bytes, over the number of peers cubed.
const MEMORY_FACTOR: f64 = 1e4;
/// The solver's rough time in seconds, over the sixth power of the number of peers.
const TIME_FACTOR: f64 = 1e-7;

pub(super) fn entry() -> Entry<dyn Scheme> {
    Entry::new("static-optimal", "The best fixed allocation, with network coding (Xie et al. Theorem 1)", |_| {
        Ok(Box::new(StaticOptimal) as _)
    })
}

struct StaticOptimal;

impl Scheme for StaticOptimal {
    fn build(&self, setup: &Setup) -> Result<Driver<'static>> {
        let merged = mirrors::merged(setup);
        require_reachable(&merged)?;
        let merged_edges = static_programs::optimal(&merged.swarm)?;
        let planner = Box::new(FixedEdges { edges: mirrors::spread(&setup.swarm, merged_edges) });
        Ok(Driver::Planner(planner))
    }

    fn capabilities(&self) -> Capabilities {
        Capabilities::by_edges().with_static_rates().with_mirrors().without_stock()
    }

    fn check(&self, setup: &Setup) -> Result<()> {
        require_at_most(static_programs::OPTIMAL_PEERS, setup, "use `static-depth2-optimal` or `static-rateless`")
    }

    fn warnings(&self, setup: &Setup) -> Vec<String> {
        too_few_chunks(setup)
    }

    fn plan_without_topology(&self, setup: &Setup) -> Option<Plan> {
        Some(typical_plan(setup))
    }

    fn cost(&self, setup: &Setup) -> Workload {
        Workload::new(MEMORY_FACTOR * pairs(setup).powf(1.5), TIME_FACTOR * pairs(setup).powi(3))
    }
}

/// A planner whose edges never change. Only the max-flows over them do, as nodes come and go.
struct FixedEdges {
    edges: Vec<Flow>,
}

impl Planner for FixedEdges {
    fn plan(&mut self, state: &State<'_>) -> Plan {
        let is_online = |flow: &Flow| !state.is(flow.from, Status::Offline) && !state.is(flow.to, Status::Offline);
        let flows: Vec<Flow> = self.edges.iter().copied().filter(is_online).collect();
        // A mirror has all that the source has, so the max-flows treat the two as one node.
        let as_one_source =
            |flow: &Flow| if state.swarm.has_file(flow.from) { Flow { from: NodeId::SOURCE, ..*flow } } else { *flow };
        let merged_flows: Vec<Flow> = flows.iter().map(as_one_source).collect();
        let useful = max_flow::to_each_node(state.status.len(), &merged_flows);
        let is_served = |id: NodeId| is_real(useful[id.index()], id, self.precision(), state.swarm);
        if !state.nodes(Status::Downloading).any(is_served) {
            return serve_directly(state);
        }
        Plan { flows, useful: Some(useful), ..Plan::default() }
    }

    fn precision(&self) -> f64 {
        static_programs::PRECISION
    }
}
