//! The delay between an event and the plan that takes it into account.

use std::collections::VecDeque;

use super::context::Context;
use crate::model::{Bits, NodeId, Seconds, Setup, Status, Tick};
use crate::plan::State;

/// Changes on their way to the controller, in whatever `Time` the engine keeps, and the swarm as it is known without them.
///
/// All its work is in proportion to the nodes online, but for the first look.
pub(crate) struct PendingChanges<Time> {
    pending: VecDeque<(Time, NodeId)>,
    /// By node, the status to plan for: a node whose latest change is still unknown is left out. Empty before the first look.
    known: Vec<Status>,
    /// Those known to be online at the last look, and those that have changed since.
    online: Vec<NodeId>,
    /// For the chunk engine, which itself counts in chunks.
    remaining: Vec<Bits>,
}

impl<Time: Copy + PartialOrd> PendingChanges<Time> {
    pub(crate) fn new() -> Self {
        Self { pending: VecDeque::new(), known: Vec::new(), online: Vec::new(), remaining: Vec::new() }
    }

    /// The change at `node` becomes known at `due`, which is no earlier than any before it.
    pub(crate) fn post(&mut self, node: NodeId, due: Time) {
        self.pending.push_back((due, node));
        if let Some(status) = self.known.get_mut(node.index()) {
            *status = Status::Offline;
        }
    }

    pub(crate) fn next_due(&self) -> Option<Time> {
        self.pending.front().map(|entry| entry.0)
    }

    /// Says whether any change has become known by `now`.
    pub(crate) fn take(&mut self, now: Time) -> bool {
        let due = self.pending.partition_point(|entry| entry.0 <= now);
        self.online.extend(self.pending.drain(..due).map(|entry| entry.1));
        due > 0
    }

    /// What `node` is known to do, since the last look.
    #[inline]
    pub(crate) fn known(&self, node: NodeId) -> Status {
        self.known[node.index()]
    }

    /// The nodes that were known to be online at the last look, in order.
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
        self.look(status);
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

    fn look(&mut self, status: &[Status]) {
        if self.known.is_empty() {
            self.known = status.to_vec();
            self.online = (0..status.len()).filter(|&at| status[at] != Status::Offline).map(NodeId::new).collect();
        }
        for node in &self.online {
            self.known[node.index()] = status[node.index()];
        }
        for (_, node) in &self.pending {
            self.known[node.index()] = Status::Offline;
        }
        self.online.retain(|node| self.known[node.index()] != Status::Offline);
        // It is one sorted run and a short tail, which this sort merges in linear time.
        self.online.sort();
        self.online.dedup();
    }
}

impl PendingChanges<Tick> {
    /// Posts the change at `node`, and sets the alarm for when it becomes known.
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
        for node in self.online.iter().chain(self.pending.iter().map(|entry| &entry.1)) {
            self.remaining[node.index()] = f64::from(context.missing(*node)) * swarm.chunk_size();
        }
        self.look(&context.status);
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
