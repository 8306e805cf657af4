//! The dispatcher for network coding.
//!
//! Under a code that recodes, any node can make a combination that is new to others. So the plan is reduced to a rate for each pair
//! of nodes, its edges, and every node sends fresh combinations along its edges in proportion to those rates.

use super::schedule::Pacer;
use crate::controller::{Chunk, Context, Controller, Transfer};
use crate::model::{Findings, NodeId, Plan, Rate, Status, Swarm, Tick};
use crate::plan::fallback::{self, serve_directly};
use crate::plan::{FairQueue, staggered};
use crate::plan::{Planner, State};

pub(super) struct MeshDispatcher<'a> {
    planner: Box<dyn Planner + 'a>,
    /// A static planner's one plan.
    fixed: Option<Plan>,
    /// The turns of each node's edges.
    queues: Vec<FairQueue<NodeId>>,
    pacers: Vec<Pacer>,
    /// The phase of each edge, by its sender and its receiver, which it keeps from one plan to the next.
    phases: Vec<Vec<f64>>,
    planned_at: Tick,
    expires_at: Option<Tick>,
    is_falling_back: bool,
}

impl<'a> MeshDispatcher<'a> {
    pub(super) fn new(planner: Box<dyn Planner + 'a>, swarm: &Swarm) -> Self {
        let nodes = swarm.nodes.len();
        Self {
            planner,
            fixed: None,
            queues: swarm.ids().map(|_| FairQueue::new([])).collect(),
            pacers: vec![Pacer::default(); nodes],
            phases: (0..nodes).map(|from| (0..nodes).map(|to| staggered(from * nodes + to)).collect()).collect(),
            planned_at: 0,
            expires_at: None,
            is_falling_back: false,
        }
    }

    /// Adopts the planner's next plan, or if the swarm `is_stuck` the plan of last resort.
    fn replan(&mut self, is_stuck: bool, context: &mut Context<'_>) {
        // Headers make every epoch longer than planned.
        let stretch = context.wire_size / context.swarm.chunk_size();
        let elapsed = context.clock.seconds(context.now - self.planned_at) / stretch;
        let can_serve = |id: NodeId| context.is_online(id) && !(is_stuck && context.is_silent_seed(id));
        let online: Vec<NodeId> = context.swarm.ids().filter(|&id| can_serve(id)).collect();
        let swarm = context.swarm;
        let status = &context.status;
        let remaining = &context.remaining();
        let state = State {
            now: context.now(),
            setup: context.setup,
            online: &online,
            has_unknown_changes: false,
            swarm,
            status,
            remaining,
            elapsed,
        };
        if !is_stuck && let Some(fixed) = self.fixed.clone() {
            self.is_falling_back = false;
            self.adopt(&fixed, context);
            return;
        }
        let plan = if is_stuck {
            fallback::of(self.planner.as_mut(), &state).unwrap_or_else(|| serve_directly(&state))
        } else {
            self.planner.plan(&state)
        };
        if !is_stuck && self.planner.is_static() {
            self.fixed = Some(plan.clone());
        }
        let nodes = self.queues.len();
        context.begin_epoch(|| plan.rates(nodes).useful);
        self.planned_at = context.now;
        self.is_falling_back = plan.is_fallback;
        self.expires_at = plan.duration.map(|duration| context.now + context.clock.ticks(duration * stretch).max(1));
        if let Some(tick) = self.expires_at {
            context.set_alarm_tick(tick);
        }

        self.adopt(&plan, context);
    }

    fn adopt(&mut self, plan: &Plan, context: &mut Context<'_>) {
        let nodes = self.queues.len();
        for (from, rates) in edge_rates(&plan.restricted_to(&context.status), nodes).into_iter().enumerate() {
            for (to, phase) in self.queues[from].phases() {
                self.phases[from][to.index()] = phase;
            }
            let needed = |to: &NodeId| match context.status(*to) {
                Status::Helping => !context.is_silent(*to),
                status => status == Status::Downloading,
            };
            let edges: Vec<_> = context
                .swarm
                .peers()
                .filter(needed)
                .map(|to| (to, rates[to.index()], self.phases[from][to.index()]))
                .collect();
            self.pacers[from].set(NodeId::new(from), edges.iter().map(|&(_, rate, _)| rate).sum(), context);
            self.queues[from] = FairQueue::new(edges);
        }
    }
}

/// The plan as a matrix of rates, by sender and receiver.
fn edge_rates(plan: &Plan, nodes: usize) -> Vec<Vec<Rate>> {
    let mut rates = vec![vec![0.0; nodes]; nodes];
    let pool = plan.pool_rate();
    for (seed, supplied) in plan.seed_rates() {
        let sinks = plan.direct.iter().copied().chain(plan.relays.iter().map(|relay| (relay.node, relay.feed)));
        for (to, rate) in sinks {
            rates[seed.index()][to.index()] += rate * supplied / pool;
        }
    }
    for relay in &plan.relays {
        let audience = &plan.audiences[relay.audience];
        for (&to, share) in
            audience.peers[..relay.served].iter().zip(&audience.shares).filter(|&(&to, _)| to != relay.node)
        {
            rates[relay.node.index()][to.index()] += relay.feed * share / relay.full_share;
        }
    }
    for flow in &plan.flows {
        rates[flow.from.index()][flow.to.index()] += flow.rate;
    }
    rates
}

impl Controller for MeshDispatcher<'_> {
    fn next(&mut self, node: NodeId, context: &mut Context<'_>) -> Option<Transfer> {
        if !self.pacers[node.index()].take_slot(node, context) {
            return None;
        }
        let to = self.queues[node.index()].next()?;
        if context.missing(to) == 0 {
            self.pacers[node.index()].skip_slot(node, context);
            return None;
        }
        Some(Transfer::new(Chunk::FRESH, to).last_hop().by_fallback(self.is_falling_back))
    }

    fn start(&mut self, context: &mut Context<'_>) {
        self.replan(false, context);
    }

    fn changed(&mut self, _node: NodeId, context: &mut Context<'_>) {
        self.replan(false, context);
    }

    fn quiet(&mut self, context: &mut Context<'_>) {
        self.replan(true, context);
    }

    fn report(&mut self, findings: &mut Findings) {
        self.planner.report(findings);
    }

    fn alarm(&mut self, context: &mut Context<'_>) {
        if self.expires_at == Some(context.now) {
            self.replan(false, context);
        }
    }
}
