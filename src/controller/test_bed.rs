//! A stand-in for the chunk engine, for unit tests of a controller.
//!
//! The controller gets the same [`Context`] as in a run, and its transfers are checked by the same rules. But nothing
//! happens by itself: the test asks nodes, delivers or loses their chunks, and moves the clock.

use super::context::{Context, Request};
use super::interface::Controller;
use super::timers::Alarm;
use super::transfer::{Chunk, Transfer};
use crate::code::Coding;
use crate::error::Result;
use crate::model::{Clock, NodeId, Seconds, Setup, Status, Tick};

/// A timer that has been set. The order of the fields is the order in which timers expire.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct PendingTimer {
    due: Tick,
    /// The timer's handle if it has a token, and otherwise `None`.
    handle: Option<Alarm>,
}

/// A swarm without links or events, in which the test decides what happens and when.
///
/// ```
/// use fountainsim::{Chunk, Coding, Context, Controller, NodeId, Scenario, Simulation, Status, TestBed, Transfer};
///
/// struct FirstComeFirstServed;
///
/// impl Controller for FirstComeFirstServed {
///     fn next(&mut self, _node: NodeId, context: &mut Context<'_>) -> Option<Transfer> {
///         let peer = context.swarm().peers().find(|&peer| context.wants_more(peer))?;
///         Some(Transfer::new(Chunk::FRESH, peer))
///     }
/// }
///
/// let text = "file = { size = 1, chunks = 1 }\nsource.uplink = 1\npeers = [{ count = 2, uplink = 0 }]";
/// let simulation = Simulation::new(&Scenario::parse(text)?)?;
/// let mut bed = TestBed::start(FirstComeFirstServed, simulation.setup(), Coding::Ideal);
/// let first = bed.ask(NodeId::SOURCE)?.unwrap();
/// bed.deliver(NodeId::SOURCE, first);
/// assert_eq!(bed.context().status(first.to()), Status::Seeding);
/// assert_eq!(bed.ask(NodeId::SOURCE)?.unwrap().to(), NodeId::new(2));
/// # Ok::<(), fountainsim::Error>(())
/// ```
pub struct TestBed<'a, C> {
    controller: C,
    context: Context<'a>,
    /// The wake-ups that the test has not yet taken.
    wakes: Vec<(NodeId, Seconds)>,
    /// The timers still to expire, in the order in which they were set.
    timers: Vec<PendingTimer>,
}

impl<'a, C: Controller> TestBed<'a, C> {
    /// Starts `controller` at time 0. Any distinct chunks count towards the file, whatever their `coding`.
    pub fn start(controller: C, setup: &'a Setup, coding: Coding) -> Self {
        let swarm = &setup.swarm;
        let first_status =
            |id: NodeId| if swarm.node(id).join > 0.0 { Status::Offline } else { swarm.first_status(id) };
        let status = swarm.ids().map(first_status).collect();
        let wire_size = swarm.chunk_size() + setup.header;
        let context = Context::new(setup, Clock::new(1.0, 1.0), status, coding, wire_size);
        let mut bed = Self { controller, context, wakes: Vec::new(), timers: Vec::new() };
        bed.call(|controller, context| controller.start(context));
        bed
    }

    /// The controller under test.
    pub fn controller(&self) -> &C {
        &self.controller
    }

    /// The swarm as the controller sees it.
    pub fn context(&self) -> &Context<'a> {
        &self.context
    }

    /// Asks the controller what `node` sends next. A transfer that the engine would refuse is an error.
    pub fn ask(&mut self, node: NodeId) -> Result<Option<Transfer>> {
        let Some(transfer) = self.call(|controller, context| controller.next(node, context)) else { return Ok(None) };
        let is_allowed = self.context.is_to_another_peer(node, transfer) && self.context.holds(node, transfer.chunk);
        if !is_allowed {
            return Err(self.context.refusal(node, transfer));
        }
        if transfer.chunk != Chunk::FRESH {
            return Ok(Some(transfer));
        }
        let recorded = self.context.chunks.open();
        Ok(Some(transfer.with_new_record(recorded)))
    }

    /// Has a transfer that [`TestBed::ask`] gave for `from` arrive. Its receiver finishes if it then has enough.
    pub fn deliver(&mut self, from: NodeId, transfer: Transfer) {
        let to = transfer.to();
        let context = &mut self.context;
        context.admit(to);
        let is_new = context.chunks.mark_received(transfer.chunk, to);
        context.missing[to.index()].count(is_new);
        if !transfer.is_last_hop() {
            context.chunks.mark_forwardable(transfer.chunk, to);
            self.call(|controller, context| controller.delivered(transfer.delivery(from), context));
        }
        if self.context.status(to) == Status::Downloading && self.context.missing(to) == 0 {
            self.set_status(to, Status::Seeding);
        }
    }

    /// Tells the controller that a transfer that [`TestBed::ask`] gave for `from` is lost.
    pub fn lose(&mut self, from: NodeId, transfer: Transfer) {
        self.call(|controller, context| controller.lost(transfer.delivery(from), context));
    }

    /// Has `node` join, finish or leave, and tells the controller.
    pub fn set_status(&mut self, node: NodeId, status: Status) {
        self.context.status[node.index()] = status;
        self.context.admit(node);
        self.call(|controller, context| controller.changed(node, context));
    }

    /// Moves the clock on to `time`, and rings the alarms on the way.
    pub fn advance_to(&mut self, time: Seconds) {
        let end = self.context.clock.ticks(time).max(self.context.now);
        while let Some(timer) = self.take_timer_due_by(end) {
            self.context.now = timer.due;
            self.expire(timer);
        }
        self.context.now = end;
    }

    /// Removes and returns the first timer to expire, if it is due by `end`.
    fn take_timer_due_by(&mut self, end: Tick) -> Option<PendingTimer> {
        let first = (0..self.timers.len()).min_by_key(|&at| self.timers[at])?;
        if self.timers[first].due > end {
            return None;
        }
        Some(self.timers.remove(first))
    }

    /// Tells the controller of `timer`, unless it has been cancelled.
    fn expire(&mut self, timer: PendingTimer) {
        let Some(handle) = timer.handle else {
            return self.call(|controller, context| controller.alarm(context));
        };
        if let Some(token) = self.context.timers.expire(handle) {
            self.call(|controller, context| controller.alarm_for(token, context));
        }
    }

    /// The nodes that the controller has had woken since the last call, each with its time.
    pub fn take_wakes(&mut self) -> Vec<(NodeId, Seconds)> {
        std::mem::take(&mut self.wakes)
    }

    /// Calls the controller, and then takes up what it has asked for, as the engine would.
    fn call<T>(&mut self, call: impl FnOnce(&mut C, &mut Context<'a>) -> T) -> T {
        let answer = call(&mut self.controller, &mut self.context);
        for request in self.context.requests.drain(..) {
            match request {
                Request::Wake(node, tick) => self.wakes.push((node, self.context.clock.seconds(tick))),
                Request::Timer(due) => self.timers.push(PendingTimer { due, handle: None }),
                Request::TokenTimer(handle, due) => self.timers.push(PendingTimer { due, handle: Some(handle) }),
                Request::Epoch(_) => {}
            }
        }
        answer
    }
}
