//! The delay between an event and the plan that takes it into account.

use std::collections::VecDeque;

use super::context::Context;
use crate::model::{NodeId, Seconds, Status, Tick};

/// Changes on their way to the controller, in whatever `Time` the engine keeps.
pub(crate) struct PendingChanges<Time> {
    pending: VecDeque<(Time, NodeId)>,
}

impl<Time: Copy + PartialOrd> PendingChanges<Time> {
    pub(crate) fn new() -> Self {
        Self { pending: VecDeque::new() }
    }

    /// The change at `node` becomes known at `due`, which is no earlier than any before it.
    pub(crate) fn post(&mut self, node: NodeId, due: Time) {
        self.pending.push_back((due, node));
    }

    pub(crate) fn next_due(&self) -> Option<Time> {
        self.pending.front().map(|entry| entry.0)
    }

    /// If any change has become known by `now`, the status to plan for: nodes whose latest change
    /// is still unknown are left out.
    pub(crate) fn take(&mut self, now: Time, status: &[Status]) -> Option<Vec<Status>> {
        let known = self.pending.partition_point(|entry| entry.0 <= now);
        self.pending.drain(..known);
        (known > 0).then(|| self.known(status))
    }

    pub(crate) fn known(&self, status: &[Status]) -> Vec<Status> {
        let mut status = status.to_vec();
        self.pending.iter().for_each(|&(_, node)| status[node.index()] = Status::Offline);
        status
    }
}

impl PendingChanges<Tick> {
    /// Posts the change at `node`, and sets the alarm for when it becomes known.
    pub(crate) fn post_after(&mut self, node: NodeId, delay: Seconds, context: &mut Context<'_>) {
        let due = context.now + context.clock.ticks(delay);
        self.post(node, due);
        context.set_alarm_tick(due);
    }
}
