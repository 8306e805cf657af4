//! `static-optimal`: the edges of Xie et al., Theorem 1, under network coding.

use super::assumptions::{pairs, require_at_most, require_reachable, too_few_chunks};
use super::capabilities::{Capabilities, Sends};
use super::interface::{Driver, Scheme};
use super::mirrors;
use super::pooling::typical_plan;
use crate::controller::dispatch::MeshDispatcher;
use crate::entry::{Entry, Workload};
use crate::error::Result;
use crate::model::{Engine, Flow, NodeId, Plan, Setup, Status};
use crate::plan::fallback::{is_real, serve_directly};
use crate::plan::{Planner, State};
use crate::theory::{max_flow, static_programs};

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
        let planner = Box::new(Edges(mirrors::spread(&setup.swarm, static_programs::optimal(&merged.swarm)?)));
        Ok(match setup.engine {
            Engine::Chunk => Driver::Controller(Box::new(MeshDispatcher::new(planner, &setup.swarm))),
            _ => Driver::Planner(planner),
        })
    }

    fn capabilities(&self) -> Capabilities {
        Capabilities::new(Sends::Combinations).with_static_rates().with_mirrors().without_stock()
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
        Workload::new(1e4 * pairs(setup).powf(1.5), 1e-7 * pairs(setup).powi(3))
    }
}

/// The edges never change. Only the max-flows over them do, as nodes come and go.
struct Edges(Vec<Flow>);

impl Planner for Edges {
    fn plan(&mut self, state: &State<'_>) -> Plan {
        let present = |flow: &Flow| !state.is(flow.from, Status::Offline) && !state.is(flow.to, Status::Offline);
        let flows: Vec<Flow> = self.0.iter().copied().filter(present).collect();
        let as_one_source =
            |flow: &Flow| if state.swarm.has_file(flow.from) { Flow { from: NodeId::SOURCE, ..*flow } } else { *flow };
        let useful = max_flow::to_each_node(state.status.len(), &flows.iter().map(as_one_source).collect::<Vec<_>>());
        if state.nodes(Status::Downloading).all(|id| !is_real(useful[id.index()], id, self.precision(), state.swarm)) {
            return serve_directly(state);
        }
        Plan { flows, useful: Some(useful), ..Plan::default() }
    }

    fn precision(&self) -> f64 {
        static_programs::PRECISION
    }
}
