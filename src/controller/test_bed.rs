//! A stand-in for the chunk engine, for unit tests of a controller.

use super::alarms::Alarm;
use super::context::{Context, Request};
use super::interface::Controller;
use super::transfer::{Chunk, Transfer};
use crate::code::Coding;
use crate::error::Result;
use crate::model::{Clock, NodeId, Seconds, Setup, Status, Tick};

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
    wakes: Vec<(NodeId, Seconds)>,
    /// In the order in which they were set; `None` is an alarm without a token.
    alarms: Vec<(Tick, Option<Alarm>)>,
}

impl<'a, C: Controller> TestBed<'a, C> {
    /// Starts `controller` at time 0. Any distinct chunks count towards the file, whatever their `coding`.
    pub fn start(controller: C, setup: &'a Setup, coding: Coding) -> Self {
        let swarm = &setup.swarm;
        let status =
            swarm.ids().map(|id| if swarm.node(id).join > 0.0 { Status::Offline } else { swarm.first_status(id) });
        let context =
            Context::new(setup, Clock::new(1.0, 1.0), status.collect(), coding, swarm.chunk_size() + setup.header);
        let mut bed = Self { controller, context, wakes: Vec::new(), alarms: Vec::new() };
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

    /// What `node` sends next. A transfer that the engine would refuse is an error.
    pub fn ask(&mut self, node: NodeId) -> Result<Option<Transfer>> {
        let Some(transfer) = self.call(|controller, context| controller.next(node, context)) else { return Ok(None) };
        if !(self.context.is_to_another_peer(node, transfer) && self.context.holds(node, transfer.chunk)) {
            return Err(self.context.refusal(node, transfer));
        }
        Ok(Some(if transfer.chunk == Chunk::FRESH { transfer.opening(self.context.chunks.open()) } else { transfer }))
    }

    /// A transfer that [`TestBed::ask`] gave for `from` arrives. Its receiver finishes if it then has enough.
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

    /// Such a transfer is lost instead.
    pub fn lose(&mut self, from: NodeId, transfer: Transfer) {
        self.call(|controller, context| controller.lost(transfer.delivery(from), context));
    }

    /// `node` joins, finishes or leaves.
    pub fn set_status(&mut self, node: NodeId, status: Status) {
        self.context.status[node.index()] = status;
        self.context.admit(node);
        self.call(|controller, context| controller.changed(node, context));
    }

    /// Moves the clock on to `time`, and rings the alarms on the way.
    pub fn advance_to(&mut self, time: Seconds) {
        let end = self.context.clock.ticks(time).max(self.context.now);
        let first = |alarms: &[(Tick, Option<Alarm>)]| (0..alarms.len()).min_by_key(|&at| alarms[at]);
        while let Some(at) = first(&self.alarms).filter(|&at| self.alarms[at].0 <= end) {
            let alarm;
            (self.context.now, alarm) = self.alarms.remove(at);
            match alarm.map(|alarm| self.context.alarms.ring(alarm)) {
                None => self.call(|controller, context| controller.alarm(context)),
                Some(Some(token)) => self.call(|controller, context| controller.alarm_for(token, context)),
                Some(None) => {}
            }
        }
        self.context.now = end;
    }

    /// The nodes that the controller has had woken since the last call, each with its time.
    pub fn take_wakes(&mut self) -> Vec<(NodeId, Seconds)> {
        std::mem::take(&mut self.wakes)
    }

    fn call<T>(&mut self, call: impl FnOnce(&mut C, &mut Context<'a>) -> T) -> T {
        let answer = call(&mut self.controller, &mut self.context);
        for request in self.context.requests.drain(..) {
            match request {
                Request::Wake(node, tick) => self.wakes.push((node, self.context.clock.seconds(tick))),
                Request::Alarm(tick) => self.alarms.push((tick, None)),
                Request::AlarmFor(alarm, tick) => self.alarms.push((tick, Some(alarm))),
                Request::Epoch(_) => {}
            }
        }
        answer
    }
}
