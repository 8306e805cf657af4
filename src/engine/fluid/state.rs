//! All that the fluid engine keeps during a run.
//!
//! [`FluidEngine`] holds the totals, which grow with every step. [`Flows`] holds the rates, which are worked out anew
//! before every step. Tables are indexed by node unless they say otherwise.

use crate::controller::PendingChanges;
use crate::engine::churn::ChurnSchedule;
use crate::engine::timeline::Timeline;
use crate::model::{Bits, NodeId, NodeRates, Plan, Rate, Seconds, Setup, Status, Swarm};
use crate::plan::Planner;

/// The rates that hold until the next event.
pub(super) struct Flows {
    /// The plan's rates at each node, before `pace` is applied.
    pub rates: NodeRates,
    /// The plan's rate on each link of the core, before `pace` is applied.
    pub link_rates: Vec<Rate>,
    /// The fraction of its rates at which the plan runs. It is below 1 when the plan overloads a link of the core.
    pub pace: f64,
    /// Whether a finish leaves everybody else's rate as it is.
    pub is_fixed: bool,
    /// Whether the rates are those of a fallback, and so count in `fallback_share`.
    pub is_fallback: bool,
}

impl Flows {
    /// The flows of an empty plan.
    pub(super) fn new(nodes: usize) -> Self {
        Self { rates: NodeRates::new(nodes), link_rates: Vec::new(), pace: 1.0, is_fixed: false, is_fallback: false }
    }

    /// The rate at which `node` nears its finish, given every node's `status`.
    pub(super) fn download_rate(&self, node: NodeId, status: &[Status]) -> Rate {
        if status[node.index()] == Status::Downloading { self.rates.useful[node.index()] * self.pace } else { 0.0 }
    }
}

/// A run of the fluid engine.
pub(super) struct FluidEngine<'a> {
    pub setup: &'a Setup,
    pub swarm: &'a Swarm,
    /// The joins and departures to come. Its moments are the bits of a time, which order as non-negative floats do.
    pub churn: ChurnSchedule<'a>,
    pub status: Vec<Status>,
    pub now: Seconds,
    /// What each node still lacks.
    pub remaining: Vec<Bits>,
    /// What has reached each node before its finish, useful or not.
    pub received: Vec<Bits>,
    pub sent: Vec<Bits>,
    /// All that has reached any peer, finished or not.
    pub arrived: Bits,
    /// The useful data that fallbacks have brought.
    pub by_fallback: Bits,
    pub finish: Vec<Option<Seconds>>,
    /// What each link of the core has carried.
    pub link_loads: Vec<Bits>,
    pub timeline: Timeline,
    /// The changes that the planner has not yet learnt of.
    pub pending: PendingChanges<Seconds>,
    /// How long the planner takes to learn of a change.
    pub replan_delay: Seconds,
    /// The relative precision of the planner's rates. A peer that lacks at most this fraction of the file has finished.
    pub precision: f64,
    /// The planner's latest plan, as it was given.
    pub plan: Plan,
    /// How much of the plan has been carried out, as a time at its full rates.
    pub plan_elapsed: Seconds,
    /// How many plans there have been, fallbacks included.
    pub epochs: u64,
}

impl<'a> FluidEngine<'a> {
    /// The swarm at time 0, without a plan. `shortest` is a rough length of the run.
    pub(super) fn new(setup: &'a Setup, planner: &dyn Planner, replan_delay: Seconds, shortest: Seconds) -> Self {
        let swarm = &setup.swarm;
        let (churn, status) = ChurnSchedule::new(swarm, f64::to_bits);
        let nodes = swarm.nodes.len();
        let links = swarm.topology.as_ref().map_or(0, |topology| topology.links.len());
        Self {
            setup,
            swarm,
            churn,
            status,
            now: 0.0,
            remaining: swarm.ids().map(|id| needed(swarm, id)).collect(),
            received: vec![0.0; nodes],
            sent: vec![0.0; nodes],
            arrived: 0.0,
            by_fallback: 0.0,
            finish: vec![None; nodes],
            link_loads: vec![0.0; links],
            timeline: Timeline::spanning(shortest, swarm, setup.stop_time),
            pending: PendingChanges::new(),
            replan_delay: if planner.is_static() { 0.0 } else { replan_delay },
            precision: planner.precision(),
            plan: Plan::default(),
            plan_elapsed: 0.0,
            epochs: 0,
        }
    }
}

/// What the node `id` lacks at the start.
pub(super) fn needed(swarm: &Swarm, id: NodeId) -> Bits {
    swarm.size * (f64::from(swarm.node(id).chunks_needed()) / f64::from(swarm.chunks))
}
