//! Schemes that make one allocation, for everybody who will ever join.
//!
//! Such schemes differ only in how they compute their rates, so each is a value of [`Fixed`]. The allocation is made
//! before the run, for one source into which the mirrors are merged, and it never changes. If it comes to bring the
//! waiting peers nothing, the nodes with the file serve them directly.

use super::assumptions::{require_no_late_joiner, too_few_chunks};
use super::capabilities::{Capabilities, Sends};
use super::interface::{Driver, Scheme};
use super::mirrors;
use super::pooling::typical_plan;
use crate::entry::{Entry, Workload};
use crate::error::Result;
use crate::model::{Engine, Node, NodeId, Plan, Seconds, Setup};
use crate::plan::fallback::serve_directly;
use crate::plan::{Planner, State};

/// The rough time that an engine takes for each peer when it goes through the plan.
const TIME_PER_VISIT: Seconds = 2e-8;

/// A scheme with one allocation, described by the functions in which such schemes differ.
#[derive(Clone, Copy)]
pub(super) struct Fixed {
    /// Computes the plan, without its seeds.
    pub allocate: fn(&Setup) -> Result<Plan>,
    pub sends: Sends,
    /// Refuses a scenario that is too large for `allocate`.
    pub check: fn(&Setup) -> Result<()>,
    /// Estimates what `allocate` costs.
    pub cost: fn(&Setup) -> Workload,
    /// The relative error that the rates may have.
    pub precision: f64,
    /// Whether the plan fits the core's links.
    pub heeds_topology: bool,
}

impl Fixed {
    /// A scheme whose allocation is a closed form, and so is exact, cheap and without a size limit.
    pub(super) fn new(sends: Sends, allocate: fn(&Setup) -> Result<Plan>) -> Self {
        Self {
            allocate,
            sends,
            check: |_| Ok(()),
            cost: |_| Workload::default(),
            precision: Plan::ROUNDING,
            heeds_topology: false,
        }
    }

    /// The scheme's entry in the registry. It has no keys.
    pub(super) fn entry(self, name: &'static str, description: &'static str) -> Entry<dyn Scheme> {
        Entry::new(name, description, move |_| Ok(Box::new(self) as _))
    }
}

impl Scheme for Fixed {
    fn build(&self, setup: &Setup) -> Result<Driver<'static>> {
        let mut plan = (self.allocate)(&mirrors::merged(setup))?;
        plan.seeds = match setup.swarm.mirrors().next() {
            Some(_) => mirrors::shares(&setup.swarm, plan.pool_rate()),
            None => vec![(NodeId::SOURCE, setup.swarm.source_uplink())],
        };
        Ok(Driver::Planner(Box::new(ConstantPlanner { plan, precision: self.precision })))
    }

    fn capabilities(&self) -> Capabilities {
        Capabilities::new(self.sends).with_static_rates().with_mirrors().without_stock()
    }

    fn check(&self, setup: &Setup) -> Result<()> {
        (self.check)(setup)?;
        let is_uncoded = self.sends == Sends::Pieces || (self.sends == Sends::Anything && setup.code == "none");
        if is_uncoded { require_no_late_joiner(setup) } else { Ok(()) }
    }

    fn warnings(&self, setup: &Setup) -> Vec<String> {
        too_few_chunks(setup)
    }

    fn plan_without_topology(&self, setup: &Setup) -> Option<Plan> {
        (!self.heeds_topology).then(|| typical_plan(setup))
    }

    fn cost(&self, setup: &Setup) -> Workload {
        // The plan covers everybody, and is gone through on each join; in the fluid engine on each departure too.
        let swarm = &setup.swarm;
        let is_fluid = setup.engine == Engine::Fluid;
        let changes = |node: &Node| {
            let leaves = node.leave.is_finite() || node.linger.is_finite();
            usize::from(node.join > 0.0) + node.absences.len() + usize::from(is_fluid && leaves)
        };
        let visits = swarm.nodes.iter().map(changes).sum::<usize>() as f64 * swarm.peer_count() as f64;
        (self.cost)(setup) + Workload::new(0.0, TIME_PER_VISIT * visits)
    }
}

/// The planner that always returns the same plan.
struct ConstantPlanner {
    plan: Plan,
    precision: f64,
}

impl Planner for ConstantPlanner {
    fn plan(&mut self, _state: &State<'_>) -> Plan {
        self.plan.clone()
    }

    fn is_static(&self) -> bool {
        true
    }

    fn fallback(&mut self, state: &State<'_>) -> Option<Plan> {
        Some(serve_directly(state))
    }

    fn precision(&self) -> f64 {
        self.precision
    }
}
