//! Keeping a dispatcher's schedule up to date with its planner.

use super::schedule::{Schedule, Turn};
use crate::controller::{Context, PendingChanges, Planner, State};
use crate::model::{NodeId, Plan, Seconds, Status, Swarm, Tick};

pub(super) struct Replanning<'a> {
    pub planner: Box<dyn Planner + 'a>,
    delay: Seconds,
    pending: PendingChanges<Tick>,
    /// A static planner's one plan.
    fixed: Option<Plan>,
    /// Turns until the plan is pruned of peers that need nothing more. Waiting for a whole round
    /// makes the pruning cost O(1) a chunk.
    turns_to_pruning: Option<usize>,
    pub schedule: Schedule,
}

impl<'a> Replanning<'a> {
    pub(super) fn new(planner: Box<dyn Planner + 'a>, delay: Seconds, swarm: &Swarm) -> Self {
        Self {
            planner,
            delay,
            pending: PendingChanges::new(),
            fixed: None,
            turns_to_pruning: None,
            schedule: Schedule::new(swarm.nodes.len()),
        }
    }

    pub(super) fn is_static(&self) -> bool {
        self.fixed.is_some()
    }

    pub(super) fn start(&mut self, context: &mut Context<'_>) {
        self.replan(&context.status.clone(), context);
    }

    fn replan(&mut self, status: &[Status], context: &mut Context<'_>) {
        let plan =
            self.planner.plan(&State { swarm: context.swarm, status, remaining: &context.remaining(), elapsed: 0.0 });
        context.begin_epoch(|| plan.rates(status.len()).useful);
        self.turns_to_pruning = None;
        if self.planner.is_static() {
            self.schedule.adopt(plan.restricted_to(&context.status), context);
            self.fixed = Some(plan);
        } else {
            self.schedule.adopt(plan, context);
        }
    }

    #[cold]
    fn prune(&mut self, context: &mut Context<'_>) {
        let effective = |id: NodeId| match context.status(id) {
            Status::Downloading if context.missing(id) == 0 => Status::Seeding,
            status => status,
        };
        let status: Vec<Status> = context.swarm.ids().map(effective).collect();
        self.turns_to_pruning = None;
        let plan = self.fixed.as_ref().unwrap_or(self.schedule.plan()).restricted_to(&status);
        self.schedule.adopt(plan, context);
    }

    pub(super) fn changed(&mut self, node: NodeId, context: &mut Context<'_>) {
        if !self.is_static() {
            self.pending.post_after(node, self.delay, context);
        }
        if self.is_static() && matches!(context.status(node), Status::Downloading | Status::Helping) {
            self.prune(context);
        } else {
            self.turns_to_pruning.get_or_insert(self.schedule.flow_count());
        }
    }

    /// Leaves the slot that `seed` has just taken unused: in a fixed allocation it is nobody else's.
    pub(super) fn waste_turn(&mut self, seed: NodeId, context: &mut Context<'_>) {
        self.turns_to_pruning.get_or_insert(self.schedule.flow_count());
        self.schedule.paces[seed.index()].skip_slot(seed, context);
    }

    pub(super) fn alarm(&mut self, context: &mut Context<'_>) {
        if let Some(status) = self.pending.take(context.now, &context.status) {
            self.replan(&status, context);
        }
    }

    /// What the slot that a seed has just taken is for.
    #[inline]
    pub(super) fn next_turn(&mut self, context: &mut Context<'_>) -> Option<Turn> {
        match &mut self.turns_to_pruning {
            Some(0) => self.prune(context),
            Some(turns) => *turns -= 1,
            None => {}
        }
        self.schedule.next_turn()
    }
}
