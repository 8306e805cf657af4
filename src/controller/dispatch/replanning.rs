//! Keeping a dispatcher's schedule up to date with its planner.
//!
//! A dynamic planner is asked again after each change, once its delay has passed. A static planner is asked once, and its plan is
//! only pruned: what the absent would send and what nobody needs is left out. If the swarm falls quiet while peers wait, the
//! planner's fallback takes the plan's place until the next change.

use super::schedule::{Turn, TurnSchedule};
use crate::controller::{Context, PendingChanges};
use crate::model::{NodeId, Plan, Seconds, Status, Swarm, Tick};
use crate::plan::fallback;
use crate::plan::{Planner, State};

/// After so many rounds of turns that were all blocked, a seed tries less and less often.
const BLOCKED_ROUNDS: usize = 4;
/// It then waits for its time without progress divided by this, so a long wait costs few events and little delay.
const BLOCKED_BACK_OFF: Tick = 8;

pub(super) struct Replanning<'a> {
    pub planner: Box<dyn Planner + 'a>,
    /// The time from a change to the plan that follows it.
    delay: Seconds,
    pending: PendingChanges<Tick>,
    /// A static planner's one plan.
    fixed: Option<Plan>,
    /// Whether the planner's fallback is in force instead of its plan.
    has_fallen_back: bool,
    /// How many turns in a row a full window has blocked, and when a turn last went through.
    blocked_turns: usize,
    last_unblocked: Tick,
    /// How many turns are left until the plan is pruned of peers that need nothing more. Waiting for a whole round
    /// makes the pruning cost O(1) a chunk.
    turns_to_pruning: Option<usize>,
    pub schedule: TurnSchedule,
}

impl<'a> Replanning<'a> {
    pub(super) fn new(planner: Box<dyn Planner + 'a>, delay: Seconds, swarm: &Swarm) -> Self {
        Self {
            planner,
            delay,
            pending: PendingChanges::new(),
            fixed: None,
            has_fallen_back: false,
            blocked_turns: 0,
            last_unblocked: 0,
            turns_to_pruning: None,
            schedule: TurnSchedule::new(swarm.nodes.len()),
        }
    }

    pub(super) fn is_static(&self) -> bool {
        self.fixed.is_some() && !self.has_fallen_back
    }

    /// Whether what the seeds send now counts in `fallback_share`.
    #[inline]
    pub(super) fn is_falling_back(&self) -> bool {
        self.schedule.plan().is_fallback
    }

    pub(super) fn replan(&mut self, context: &mut Context<'_>) {
        let plan = self.planner.plan(&self.pending.state_of(context));
        context.begin_epoch(|| plan.rates(self.schedule.pacers.len()).useful);
        self.turns_to_pruning = None;
        self.has_fallen_back = false;
        if self.planner.is_static() {
            self.schedule.adopt(plan.restricted_to(&context.status), context);
            self.fixed = Some(plan);
        } else {
            self.schedule.adopt(plan, context);
        }
    }

    /// Leaves out of the plan what the absent and the silent would send, and what nobody needs.
    #[cold]
    fn prune(&mut self, context: &mut Context<'_>) {
        let effective = |id: NodeId| match context.status(id) {
            // By now it has shown that it passes nothing on, and what it is sent helps nobody.
            _ if context.is_silent(id) && !context.wants_more(id) => Status::Offline,
            Status::Downloading if context.missing(id) == 0 => Status::Seeding,
            status => status,
        };
        self.turns_to_pruning = None;
        let plan = self.fixed.as_ref().filter(|_| !self.has_fallen_back).unwrap_or(self.schedule.plan());
        let mut plan = plan.restricted_by(effective);
        let precision = self.planner.precision();
        // What rounding leaves in place of zero would keep the swarm from falling quiet, and so from the fallback.
        let waiting = || context.swarm.receivers().filter(|&id| context.wants_more(id));
        if self.is_static()
            && waiting().next().is_some()
            && fallback::rate_to(waiting(), &plan, precision, context.swarm) == 0.0
        {
            plan = Plan::default();
        }
        self.schedule.adopt(plan, context);
    }

    /// `node` has joined, finished or left. Under a static plan a join takes effect at once, and the rest at the next pruning.
    pub(super) fn changed(&mut self, node: NodeId, context: &mut Context<'_>) {
        if self.fixed.is_none() {
            self.pending.post_after(node, self.delay, context);
            self.turns_to_pruning.get_or_insert(self.schedule.flow_count());
            return;
        }
        self.pending.post(node, context.now);
        let is_finish = context.status(node) == Status::Seeding && context.swarm.node(node).is_receiver();
        if context.is_online(node) && !is_finish {
            self.has_fallen_back = false;
            self.prune(context);
        } else if self.has_fallen_back {
            self.fall_back(context);
        } else {
            self.turns_to_pruning.get_or_insert(self.schedule.flow_count());
        }
    }

    /// Nothing is under way and no new plan is due, so the plan has nothing for those who still wait.
    pub(super) fn fall_back(&mut self, context: &mut Context<'_>) {
        self.pending.take(context.now);
        let state = self.pending.state_of(context);
        let online: Vec<NodeId> = state.online.iter().copied().filter(|&id| !context.is_silent_seed(id)).collect();
        let Some(plan) = fallback::of(self.planner.as_mut(), &State { online: &online, ..state }) else { return };
        context.begin_epoch(|| plan.rates(self.schedule.pacers.len()).useful);
        self.has_fallen_back = true;
        self.turns_to_pruning = None;
        for (seed, _) in plan.seed_rates() {
            context.wake(seed);
        }
        self.schedule.adopt(plan, context);
    }

    /// Whether `seed` can use its turn for `to`. If a window is full, the turn is lost and the seed is woken for another.
    #[inline(always)]
    pub(super) fn has_room(&mut self, seed: NodeId, to: NodeId, context: &mut Context<'_>) -> bool {
        let has_room = context.has_room(seed, to);
        if has_room {
            self.blocked_turns = 0;
            self.last_unblocked = context.now;
        } else {
            self.lose_turn(seed, context);
        }
        has_room
    }

    #[cold]
    fn lose_turn(&mut self, seed: NodeId, context: &mut Context<'_>) {
        self.blocked_turns += 1;
        if self.blocked_turns <= BLOCKED_ROUNDS * self.schedule.flow_count() {
            self.schedule.pacers[seed.index()].skip_slot(seed, context);
        } else {
            // Everything is stuck in a slow core, and trying every slot meanwhile could take for ever.
            context.wake_at_tick(seed, context.now + (context.now - self.last_unblocked) / BLOCKED_BACK_OFF + 1);
        }
    }

    /// Leaves the slot that `seed` has just taken unused: in a fixed allocation it is nobody else's.
    pub(super) fn waste_turn(&mut self, seed: NodeId, context: &mut Context<'_>) {
        self.turns_to_pruning.get_or_insert(self.schedule.flow_count());
        self.schedule.pacers[seed.index()].skip_slot(seed, context);
    }

    pub(super) fn alarm(&mut self, context: &mut Context<'_>) {
        if self.pending.take(context.now) {
            self.replan(context);
        }
    }

    /// What the slot that a seed has just taken is for.
    #[inline(always)]
    pub(super) fn next_turn(&mut self, context: &mut Context<'_>) -> Option<Turn> {
        match &mut self.turns_to_pruning {
            Some(0) => self.prune(context),
            Some(turns) => *turns -= 1,
            None => {}
        }
        self.schedule.next_turn()
    }
}
