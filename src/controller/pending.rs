//! The delay between a change in the swarm and the plan that takes it into account.
//!
//! A change is a join, a finish or a departure. It is posted when it happens, and becomes known to the planner when it
//! is due. Until then its node counts as offline, so that no plan relies on it. What is known is refreshed whenever a
//! state to plan for is made. The first refresh visits all nodes, and later ones only those that are online.

use std::collections::VecDeque;

use super::context::Context;
use crate::model::{Bits, NodeId, Seconds, Setup, Status, Tick};
use crate::plan::State;

/// A change at `node` that becomes known at `due`.
struct PendingChange<Time> {
    due: Time,
    node: NodeId,
}

/// Changes on their way to the planner, in whatever `Time` the engine keeps, and the swarm as it is known without them.
pub(crate) struct PendingChanges<Time> {
    /// The changes that are not yet known, the earliest first.
    pending: VecDeque<PendingChange<Time>>,
    /// Each node's status to plan for, which is offline while its latest change is unknown. The list is empty before
    /// the first refresh.
    known: Vec<Status>,
    /// The nodes known to be online at the last refresh, followed by those whose changes have become known since.
    online: Vec<NodeId>,
    /// What each node lacks, in bits. It is kept only for the chunk engine, which itself counts in chunks.
    remaining: Vec<Bits>,
}

impl<Time: Copy + PartialOrd> PendingChanges<Time> {
    pub(crate) fn new() -> Self {
        Self { pending: VecDeque::new(), known: Vec::new(), online: Vec::new(), remaining: Vec::new() }
    }

    /// Notes a change at `node` that becomes known at `due`, which must be no earlier than that of any change before.
    pub(crate) fn post(&mut self, node: NodeId, due: Time) {
        self.pending.push_back(PendingChange { due, node });
        if let Some(status) = self.known.get_mut(node.index()) {
            *status = Status::Offline;
        }
    }

    /// When the next change becomes known, if any is pending.
    pub(crate) fn next_due(&self) -> Option<Time> {
        self.pending.front().map(|change| change.due)
    }

    /// Makes known the changes that are due by `now`, and says whether there were any.
    pub(crate) fn take(&mut self, now: Time) -> bool {
        let due = self.pending.partition_point(|change| change.due <= now);
        self.online.extend(self.pending.drain(..due).map(|change| change.node));
        due > 0
    }

    /// What `node` was known to do at the last refresh, or offline if it has changed since.
    #[inline]
    pub(crate) fn known(&self, node: NodeId) -> Status {
        self.known[node.index()]
    }

    /// The nodes that were known to be online at the last refresh, in order.
    pub(crate) fn online(&self) -> &[NodeId] {
        &self.online
    }

    /// The state to plan for, from each node's true `status`.
    pub(crate) fn state<'a>(
        &'a mut self,
        setup: &'a Setup,
        now: Seconds,
        status: &[Status],
        remaining: &'a [Bits],
        elapsed: Seconds,
    ) -> State<'a> {
        self.refresh(status);
        State {
            now,
            swarm: &setup.swarm,
            setup,
            status: &self.known,
            online: &self.online,
            remaining,
            elapsed,
            has_unknown_changes: false,
        }
    }

    /// Brings `known` and `online` up to date with each node's true `status`, except for the pending changes.
    fn refresh(&mut self, status: &[Status]) {
        if self.known.is_empty() {
            self.known = status.to_vec();
            let all = (0..status.len()).map(NodeId::new);
            self.online = all.filter(|node| status[node.index()] != Status::Offline).collect();
        }
        for node in &self.online {
            self.known[node.index()] = status[node.index()];
        }
        for change in &self.pending {
            self.known[change.node.index()] = Status::Offline;
        }
        self.online.retain(|node| self.known[node.index()] != Status::Offline);
        // The list is one sorted run and a short tail, which this sort merges in linear time.
        self.online.sort();
        self.online.dedup();
    }
}

impl PendingChanges<Tick> {
    /// Posts the change at `node`, and sets a timer for when it becomes known.
    pub(crate) fn post_after(&mut self, node: NodeId, delay: Seconds, context: &mut Context<'_>) {
        let due = context.now + context.clock.ticks(delay);
        self.post(node, due);
        context.set_alarm_tick(due);
    }

    /// The state to plan for in the chunk engine.
    pub(crate) fn state_of<'a>(&'a mut self, context: &Context<'a>) -> State<'a> {
        let swarm = context.swarm;
        if self.remaining.is_empty() {
            self.remaining = context.remaining();
        }
        let changed = self.pending.iter().map(|change| &change.node);
        for node in self.online.iter().chain(changed) {
            self.remaining[node.index()] = f64::from(context.missing(*node)) * swarm.chunk_size();
        }
        self.refresh(&context.status);
        State {
            now: context.now(),
            swarm,
            setup: context.setup,
            status: &self.known,
            online: &self.online,
            remaining: &self.remaining,
            elapsed: 0.0,
            has_unknown_changes: false,
        }
    }
}
