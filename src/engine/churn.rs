//! Who is online when.
//!
//! A node is online for one or more stays, which the scenario fixes. A receiver that finishes lingers for a time and
//! then leaves for good, which may cut a stay short. All three engines take their joins and departures from the
//! schedule here, in the order of time and then of node. A node has at most one change pending.

use std::cmp::Reverse;

use priority_queue::PriorityQueue;

use crate::model::{NodeId, Seconds, Status, Swarm};

/// An engine's time as an integer that orders as the time does.
pub(super) type Moment = u64;

/// A pending join or departure. The order of the fields is the order in which changes happen.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Change {
    due: Moment,
    node: NodeId,
}

/// The joins and departures to come.
pub(super) struct ChurnSchedule<'a> {
    swarm: &'a Swarm,
    /// The conversion from seconds to the engine's time.
    moment: Box<dyn Fn(Seconds) -> Moment>,
    /// Each node's next change, which finishing may bring forward.
    pending: PriorityQueue<NodeId, Reverse<Change>>,
    /// The nodes whose first join is not yet pending, with the earliest at the end.
    arrivals: Vec<NodeId>,
    /// For each node, the number of its current stay, or of its next if it is offline.
    stay: Vec<u32>,
    /// For each node that has finished, when its lingering ends.
    lingers_until: Vec<Option<Moment>>,
    /// Whether each node has left for good.
    gone: Vec<bool>,
    /// How many receivers have neither finished nor left for good.
    unresolved: usize,
}

impl<'a> ChurnSchedule<'a> {
    /// The schedule of `swarm`, and every node's status at time 0. `moment` converts seconds to the engine's time.
    pub(super) fn new(swarm: &'a Swarm, moment: impl Fn(Seconds) -> Moment + 'static) -> (Self, Vec<Status>) {
        let nodes = swarm.nodes.len();
        let mut churn = Self {
            swarm,
            moment: Box::new(moment),
            pending: PriorityQueue::new(),
            arrivals: Vec::new(),
            stay: vec![0; nodes],
            lingers_until: vec![None; nodes],
            gone: vec![false; nodes],
            unresolved: swarm.receivers().count(),
        };
        let mut status = vec![Status::Offline; nodes];
        for id in swarm.ids() {
            if swarm.node(id).join == 0.0 {
                status[id.index()] = churn.join(id);
            } else {
                churn.arrivals.push(id);
            }
        }
        let first_join = |node: NodeId| Change { due: (churn.moment)(swarm.node(node).join), node };
        churn.arrivals.sort_by_cached_key(|&node| Reverse(first_join(node)));
        churn.schedule_arrival();
        (churn, status)
    }

    /// Makes the next first join pending. Only one is at a time, so the queue is no larger than the present swarm.
    fn schedule_arrival(&mut self) {
        if let Some(node) = self.arrivals.pop() {
            self.schedule(node, (self.moment)(self.swarm.node(node).join));
        }
    }

    /// Sets the next change of `node`, in place of any other, unless it would never be due.
    fn schedule(&mut self, node: NodeId, due: Moment) {
        if due < (self.moment)(f64::INFINITY) {
            self.pending.push(node, Reverse(Change { due, node }));
        }
    }

    /// Schedules the departure of `node`, which comes online, and returns its status.
    fn join(&mut self, node: NodeId) -> Status {
        self.schedule(node, self.online_until(node));
        if self.has_finished(node) { Status::Seeding } else { self.swarm.first_status(node) }
    }

    /// Schedules the return of `node`, which goes offline, or notes that it has left for good.
    fn leave(&mut self, node: NodeId) {
        let at = node.index();
        self.stay[at] += 1;
        let next_stay = self.swarm.node(node).stay(self.stay[at] as usize);
        let next_join = next_stay.map(|stay| (self.moment)(stay.start));
        // A peer whose lingering ends while it is away does not come back.
        if let Some(start) = next_join
            && self.lingers_until[at].is_none_or(|end| start < end)
        {
            self.schedule(node, start);
            return;
        }
        self.gone[at] = true;
        if !self.has_finished(node) && self.swarm.node(node).is_receiver() {
            self.unresolved -= 1;
        }
    }

    fn has_finished(&self, node: NodeId) -> bool {
        self.lingers_until[node.index()].is_some()
    }

    /// When the present stay of `node` ends.
    pub(super) fn online_until(&self, node: NodeId) -> Moment {
        let stay = self.swarm.node(node).stay(self.stay[node.index()] as usize);
        let end_of_stay = (self.moment)(stay.map_or(0.0, |stay| stay.end));
        let end_of_lingering = self.lingers_until[node.index()].unwrap_or(Moment::MAX);
        end_of_stay.min(end_of_lingering)
    }

    /// Notes that `node` has finished, and will linger until `deadline`.
    pub(super) fn finish(&mut self, node: NodeId, deadline: Moment) {
        self.lingers_until[node.index()] = Some(deadline);
        self.unresolved -= 1;
        self.schedule(node, self.online_until(node));
    }

    /// When the next join or departure is due, if there is one.
    pub(super) fn next_change(&self) -> Option<Moment> {
        self.pending.peek().map(|(_, Reverse(change))| change.due)
    }

    /// Applies to `status` the next join or departure that is due by `now`, and returns its node.
    pub(super) fn apply_next(&mut self, now: Moment, status: &mut [Status]) -> Option<NodeId> {
        let (node, _) = self.pending.pop_if(|_, Reverse(change)| change.due <= now)?;
        let at = node.index();
        if status[at] == Status::Offline {
            let is_first_join = self.stay[at] == 0;
            if is_first_join {
                self.schedule_arrival();
            }
            status[at] = self.join(node);
        } else {
            self.leave(node);
            status[at] = Status::Offline;
        }
        Some(node)
    }

    /// Whether `node` has left for good.
    pub(super) fn is_gone(&self, node: NodeId) -> bool {
        self.gone[node.index()]
    }

    /// How many receivers have neither finished nor left for good. The run is complete when there are none.
    pub(super) fn unresolved(&self) -> usize {
        self.unresolved
    }

    /// Whether each node has left for good.
    pub(super) fn into_gone(self) -> Vec<bool> {
        self.gone
    }
}
