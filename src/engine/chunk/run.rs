//! The chunk engine's loop, and when it ends.
//!
//! There are two loops. The inner one, `run_events`, only takes events from the queue. The outer one attends to all
//! that is rare. It lets the inner one run up to the next boundary, which is the next join or departure, the next
//! sample of the timeline, or the end of the time allowed. In between it polls: it reports progress and checks for a
//! stall.
//!
//! The swarm is quiet when no event is left that could have an effect. If nothing comes of telling the controller so,
//! and no node will join or leave, the run has stalled.

use super::downlink::Downlink;
use super::events::{Event, NO_NODE, Stage};
use super::state::{ChunkEngine, Horizon, Parts};
use crate::controller::Request;
use crate::engine::stall::{FruitlessEvents, StallCause};
use crate::engine::{Observers, RunStatistics};
use crate::error::Result;
use crate::model::{NEVER, NodeId, RunStatus, Seconds, Setup, Status, Tick};
use crate::util::calendar::{self, Key};

/// The events between two polls are this many, and [`EVENTS_PER_POLL_AND_PEER`] more for each peer that is downloading.
/// Both are tuned: they trade the cost of polling against how promptly progress is reported.
const EVENTS_PER_POLL: usize = 1 << 13;
const EVENTS_PER_POLL_AND_PEER: usize = 16;

/// Why the inner loop has returned.
enum Pause {
    /// It has run all the events of one poll, and more may be due before the horizon.
    Poll,
    /// No event is left before the horizon, or the loop was interrupted.
    Horizon,
}

/// What tells one quiet spell from another. The controller gets one chance in each.
#[derive(Clone, Copy, PartialEq, Eq)]
struct QuietSpell {
    useful_chunks: u64,
    next_change: Tick,
}

/// Runs `parts` on `setup`. `shortest` is a rough length of the run.
pub(crate) fn run(
    setup: &Setup,
    parts: Parts<'_>,
    shortest: Seconds,
    observers: Observers<'_>,
) -> Result<RunStatistics> {
    // Building the parts anew shortens the lifetimes of their trait objects to that of `setup`.
    let parts = Parts { controller: parts.controller, code: parts.code, verifier: parts.verifier };
    let mut engine = ChunkEngine::new(setup, parts, shortest, observers)?;
    engine.controller.start(&mut engine.context);
    for id in setup.swarm.ids() {
        engine.context.wake(id);
    }
    engine.take_requests();
    let ending = engine.run_to_the_end()?;
    Ok(engine.finalise(ending))
}

impl ChunkEngine<'_, '_> {
    /// The outer loop.
    fn run_to_the_end(&mut self) -> Result<RunStatus> {
        let mut fruitless = FruitlessEvents::default();
        let mut last_spell = None;
        loop {
            if let Some(fault) = self.fault.take() {
                return Err(fault);
            }
            if self.churn.unresolved() == 0 {
                return Ok(RunStatus::Complete);
            }
            let next_change = self.churn.next_change().unwrap_or(NEVER);
            if self.is_quiet() {
                if let Some(through) = self.downlinks_busy_until() {
                    // This event has no effect. It makes quiet begin at the same time whether or not deliveries have
                    // events of their own.
                    self.schedule(Event::uplink_key(through, NodeId::SOURCE, NO_NODE));
                    continue;
                }
                let spell = Some(QuietSpell { useful_chunks: self.counts.useful, next_change });
                let is_new_spell = spell != last_spell;
                last_spell = spell;
                if is_new_spell && !self.downloading.is_empty() {
                    self.controller.quiet(&mut self.context);
                    self.take_requests();
                    continue;
                }
                if next_change == NEVER {
                    self.context.now = self.all_downlinks_through_at().min(self.stop);
                    return Ok(RunStatus::Stalled);
                }
            }
            if let Some(ending) = self.run_towards_boundary(next_change, &mut fruitless)? {
                return Ok(ending);
            }
        }
    }

    /// Runs events up to the next poll or boundary, and does what is due there. Returns how the run ends, if it does.
    fn run_towards_boundary(
        &mut self,
        next_change: Tick,
        fruitless: &mut FruitlessEvents,
    ) -> Result<Option<RunStatus>> {
        let was_quiet = self.is_quiet();
        let next_sample = self.context.clock.ticks(self.timeline.next_time());
        let out_of_time = (self.stop + 1).min(NEVER);
        let boundary = next_change.min(next_sample).min(out_of_time);
        self.horizon = Horizon::Before(boundary);
        match self.run_events() {
            Pause::Poll => {
                fruitless.count(self.events_per_poll() as u64, self.counts.useful);
                if fruitless.are_too_many() {
                    self.cause = Some(StallCause::FruitlessController);
                    return Ok(Some(RunStatus::Stalled));
                }
                self.report_progress()?;
                Ok(None)
            }
            Pause::Horizon => {
                // The controller must hear of a quiet spell before the clock moves on.
                let has_fallen_quiet = !was_quiet && self.is_quiet();
                if self.horizon == Horizon::Interrupted || has_fallen_quiet {
                    return Ok(None);
                }
                if boundary == next_sample {
                    self.report_progress()?;
                }
                Ok(self.pass_boundary(boundary, next_sample))
            }
        }
    }

    fn events_per_poll(&self) -> usize {
        EVENTS_PER_POLL + EVENTS_PER_POLL_AND_PEER * self.downloading.len()
    }

    /// The inner loop, which runs events up to the horizon or the next poll.
    #[inline(never)]
    fn run_events(&mut self) -> Pause {
        for _ in 0..self.events_per_poll() {
            let Horizon::Before(limit) = self.horizon else { return Pause::Horizon };
            let Some(key) = self.queue.pop_before(limit) else { return Pause::Horizon };
            debug_assert!(calendar::time_of(key) >= self.context.now, "time runs forward");
            self.fetch_ahead();
            if let Event::Uplink(node) = Event::of(key) {
                self.context.now = calendar::time_of(key);
                self.uplink_event(node);
            } else {
                self.other_event(key);
            }
            if !self.context.requests.is_empty() {
                self.take_requests();
            }
        }
        Pause::Poll
    }

    /// Handles any event but an uplink's.
    #[inline(never)]
    fn other_event(&mut self, key: Key) {
        let before = self.context.now;
        self.context.now = calendar::time_of(key);
        match Event::of(key) {
            Event::Chunk(slot) => {
                let chunk = self.in_flight.remove(slot);
                match chunk.stage {
                    // A delivery unpins its chunk itself, before it asks the receiver what to send.
                    Stage::Downlink { entered, was_useful } => return self.deliver(chunk, entered, was_useful),
                    Stage::Approaching { entered } => self.reach_downlink(chunk.copy, chunk.left_at, entered),
                    Stage::Core(link) => self.leave_link(chunk.copy, chunk.left_at, link),
                    Stage::Missed => self.report_miss(chunk.copy),
                }
                self.context.chunks.unpin(chunk.copy.transfer.chunk);
            }
            Event::Finished(peer) => self.finish_peer(peer),
            Event::Timer => self.controller.alarm(&mut self.context),
            Event::TokenTimer(timer) => match self.context.timers.expire(timer) {
                Some(token) => self.controller.alarm_for(token, &mut self.context),
                // A cancelled timer must not move the clock.
                None => self.context.now = before,
            },
            Event::Uplink(_) => unreachable!("the loop takes these itself"),
        }
    }

    /// Whether the queue holds nothing but the events of cancelled timers.
    fn is_quiet(&self) -> bool {
        self.queue.len() == self.context.timers.cancelled()
    }

    /// When the last chunk that has no event comes through its downlink, if that is still to happen.
    fn downlinks_busy_until(&self) -> Option<Tick> {
        let credited = self.downloading.iter().filter_map(|id| self.downlinks[id.index()].through_at());
        let last = credited.fold(self.surplus.through_at, Tick::max);
        (last > self.context.now).then_some(last)
    }

    /// When every downlink that moves at all is through with its queue, or the present if that is later.
    fn all_downlinks_through_at(&self) -> Tick {
        self.downlinks.iter().filter_map(Downlink::through_at).fold(self.context.now, Tick::max)
    }

    /// Moves the clock to `boundary`, which no event precedes, and does what is due there. Returns how the run ends, if
    /// it does.
    fn pass_boundary(&mut self, boundary: Tick, next_sample: Tick) -> Option<RunStatus> {
        if boundary >= NEVER {
            self.cause = Some(StallCause::ClockOverflow);
            return Some(RunStatus::Stalled);
        }
        if boundary > self.stop {
            self.context.now = self.stop;
            return Some(RunStatus::Stopped);
        }
        self.context.now = boundary;
        self.is_before_events = true;
        if boundary == next_sample {
            self.sample();
        }
        while let Some(node) = self.churn.apply_next(boundary, &mut self.context.status) {
            if self.context.is_online(node) {
                self.context.admit(node);
            } else if self.churn.is_gone(node) {
                self.context.dismiss(node);
            }
            self.reset_downlink(node);
            self.abort_sending(node);
            self.announce_change(node);
        }
        self.take_requests();
        None
    }

    /// Tells the controller that `node` has joined, finished or left, and has the node asked what it sends.
    fn announce_change(&mut self, node: NodeId) {
        tracing::trace!("at {} {node} is {:?}", self.context.now(), self.context.status(node));
        if self.context.status(node) == Status::Downloading {
            self.downloading.insert(node);
        } else {
            self.downloading.remove(&node);
        }
        self.inquire_status(node);
        self.controller.changed(node, &mut self.context);
        self.context.wake(node);
    }

    /// Makes a seed of `peer`, whose last needed chunk has come through its downlink.
    fn finish_peer(&mut self, peer: NodeId) {
        let now = self.context.now;
        let swarm = self.context.swarm;
        debug_assert!(self.context.status(peer) == Status::Downloading && self.context.missing(peer) == 0);
        self.finish[peer.index()] = Some(now);
        self.is_before_events = false;
        self.missing_at_sample[peer.index()] = None;
        self.context.status[peer.index()] = Status::Seeding;
        self.churn.finish(peer, now + self.context.clock.ticks(swarm.node(peer).linger));
        if let Some(verifier) = &mut self.verifier {
            let verdict = verifier.check(self.code, peer, swarm);
            if let Err(failure) = verdict {
                self.fail(failure);
            }
        }
        self.announce_change(peer);
        // The peer's departure may come before the boundary that the inner loop is running to.
        let next_change = self.churn.next_change().unwrap_or(NEVER);
        let is_horizon_too_far = matches!(self.horizon, Horizon::Before(limit) if next_change < limit);
        if self.churn.unresolved() == 0 || is_horizon_too_far {
            self.horizon = Horizon::Interrupted;
        }
    }

    /// Carries out what the controller has asked for since the last call.
    #[inline(never)]
    fn take_requests(&mut self) {
        // The list is put back afterwards, so that its memory is reused.
        let mut requests = std::mem::take(&mut self.context.requests);
        for request in requests.drain(..) {
            match request {
                Request::Wake(node, time) => self.wake(node, time),
                Request::Timer(time) => self.schedule(Event::timer_key(time, None)),
                // However late it is, this timer needs an event, because `is_quiet` counts on one if it is cancelled.
                Request::TokenTimer(timer, time) => self.schedule(Event::timer_key(time.min(NEVER - 1), Some(timer))),
                Request::Epoch(rates) => {
                    if let Some(trace) = &mut self.observers.trace {
                        trace.epoch(self.context.now(), &rates);
                    }
                }
            }
        }
        self.context.requests = requests;
    }

    /// Tells the observers how far the run has got. It fails if one of them does.
    fn report_progress(&mut self) -> Result<()> {
        if let Some(report) = self.observers.progress {
            let swarm = self.context.swarm;
            let wanted = swarm.peer_count() as f64 * f64::from(swarm.chunks);
            report(self.counts.useful as f64 / wanted)?;
        }
        if let Some(trace) = &mut self.observers.trace {
            trace.check()?;
        }
        Ok(())
    }
}
