//! Who is online when.

use std::cmp::Reverse;

use priority_queue::PriorityQueue;

use crate::model::{NodeId, Seconds, Status, Swarm};

/// An engine's time as an integer that orders as the time does.
pub(super) type Moment = u64;

/// The joins and departures to come. Each node has one pending, which finishing may bring forward.
pub(super) struct ChurnSchedule<'a> {
    swarm: &'a Swarm,
    moment: Box<dyn Fn(Seconds) -> Moment>,
    pending: PriorityQueue<NodeId, Reverse<(Moment, NodeId)>>,
    /// Those whose first join is not yet among the pending, the last first.
    arrivals: Vec<NodeId>,
    /// By node, which of its stays is the current or the next.
    stay: Vec<u32>,
    /// By node, when its lingering ends, once it has finished.
    deadline: Vec<Option<Moment>>,
    gone: Vec<bool>,
    /// Receivers that have neither finished nor left for good.
    unresolved: usize,
}

impl<'a> ChurnSchedule<'a> {
    /// Also returns every node's status at time 0.
    pub(super) fn new(swarm: &'a Swarm, moment: impl Fn(Seconds) -> Moment + 'static) -> (Self, Vec<Status>) {
        let nodes = swarm.nodes.len();
        let mut churn = Self {
            swarm,
            moment: Box::new(moment),
            pending: PriorityQueue::new(),
            arrivals: Vec::new(),
            stay: vec![0; nodes],
            deadline: vec![None; nodes],
            gone: vec![false; nodes],
            unresolved: swarm.receivers().count(),
        };
        let mut status = vec![Status::Offline; nodes];
        for id in swarm.ids() {
            match swarm.node(id).join {
                0.0 => status[id.index()] = churn.join(id),
                _ => churn.arrivals.push(id),
            }
        }
        churn.arrivals.sort_by_cached_key(|&id| Reverse(((churn.moment)(swarm.node(id).join), id)));
        churn.schedule_arrival();
        (churn, status)
    }

    /// Only the next arrival waits in the queue, which so stays as small as the swarm is.
    fn schedule_arrival(&mut self) {
        if let Some(node) = self.arrivals.pop() {
            self.schedule(node, (self.moment)(self.swarm.node(node).join));
        }
    }

    fn schedule(&mut self, node: NodeId, moment: Moment) {
        if moment < (self.moment)(f64::INFINITY) {
            self.pending.push(node, Reverse((moment, node)));
        }
    }

    fn join(&mut self, node: NodeId) -> Status {
        self.schedule(node, self.online_until(node));
        if self.deadline[node.index()].is_some() { Status::Seeding } else { self.swarm.first_status(node) }
    }

    fn leave(&mut self, node: NodeId) -> Status {
        self.stay[node.index()] += 1;
        let deadline = self.deadline[node.index()];
        let next = self.swarm.node(node).stay(self.stay[node.index()] as usize).map(|stay| (self.moment)(stay.start));
        match next.filter(|&start| deadline.is_none_or(|deadline| start < deadline)) {
            Some(start) => self.schedule(node, start),
            None => {
                self.gone[node.index()] = true;
                self.unresolved -= usize::from(deadline.is_none() && self.swarm.node(node).is_receiver());
            }
        }
        Status::Offline
    }

    /// When the node's present stay ends.
    pub(super) fn online_until(&self, node: NodeId) -> Moment {
        let end = self.swarm.node(node).stay(self.stay[node.index()] as usize).map_or(0.0, |stay| stay.end);
        (self.moment)(end).min(self.deadline[node.index()].unwrap_or(Moment::MAX))
    }

    /// `node` has finished, and will linger until `deadline`.
    pub(super) fn finish(&mut self, node: NodeId, deadline: Moment) {
        self.deadline[node.index()] = Some(deadline);
        self.unresolved -= 1;
        self.schedule(node, self.online_until(node));
    }

    pub(super) fn next_change(&self) -> Option<Moment> {
        self.pending.peek().map(|(_, key)| key.0.0)
    }

    /// Applies to `status` the next join or departure due by `now`; those at one time go by node.
    pub(super) fn apply_next(&mut self, now: Moment, status: &mut [Status]) -> Option<NodeId> {
        let (node, _) = self.pending.pop_if(|_, key| key.0.0 <= now)?;
        if status[node.index()] == Status::Offline && self.stay[node.index()] == 0 {
            self.schedule_arrival();
        }
        status[node.index()] = if status[node.index()] == Status::Offline { self.join(node) } else { self.leave(node) };
        Some(node)
    }

    /// Whether `node` has left for good.
    pub(super) fn is_gone(&self, node: NodeId) -> bool {
        self.gone[node.index()]
    }

    pub(super) fn unresolved(&self) -> usize {
        self.unresolved
    }

    /// By node, whether it has left for good.
    pub(super) fn into_gone(self) -> Vec<bool> {
        self.gone
    }
}
