//! The chunk engine's loop.

use super::events::{Event, Stage};
use super::state::{Engine, Horizon, Parts};
use crate::controller::Request;
use crate::engine::stall::{FruitlessEvents, StallCause};
use crate::engine::{Observers, RunStatistics};
use crate::error::Result;
use crate::model::{NEVER, NodeId, RunStatus, Seconds, Setup, Status, Tick};
use crate::util::calendar::{self, Key};

/// Events between two looks at the progress, plus a few for each peer that is downloading.
const EVENTS_PER_LOOK: usize = 1 << 13;

/// Runs `parts` on `setup`. `shortest` is a rough length of the run.
pub(crate) fn run(
    setup: &Setup,
    parts: Parts<'_>,
    shortest: Seconds,
    observers: Observers<'_>,
) -> Result<RunStatistics> {
    let mut engine = Engine::new(
        setup,
        Parts { controller: parts.controller, code: parts.code, verifier: parts.verifier },
        shortest,
        observers,
    )?;
    engine.controller.start(&mut engine.context);
    for id in setup.swarm.ids() {
        engine.context.wake(id);
    }
    engine.take_requests();
    let ending = engine.run_to_the_end()?;
    Ok(engine.finalise(ending))
}

impl Engine<'_, '_> {
    fn run_to_the_end(&mut self) -> Result<RunStatus> {
        let mut fruitless = FruitlessEvents::default();
        let mut last_quiet = None;
        loop {
            if let Some(fault) = self.fault.take() {
                return Err(fault);
            }
            if self.churn.unresolved() == 0 {
                return Ok(RunStatus::Complete);
            }
            let next_change = self.churn.next_change().unwrap_or(NEVER);
            let was_quiet = self.is_quiet();
            if was_quiet && let Some(through) = self.booked_until() {
                // An event without effect, so that quiet begins at the same time whether or not deliveries have events.
                self.schedule(Event::uplink_key(through, NodeId::SOURCE, NodeId::SOURCE));
                continue;
            }
            if was_quiet {
                // The controller gets one chance for each state that the swarm falls quiet in.
                let state = Some((self.counts.gains, next_change));
                if std::mem::replace(&mut last_quiet, state) != state && !self.downloading.is_empty() {
                    self.controller.quiet(&mut self.context);
                    self.take_requests();
                    continue;
                }
                if next_change == NEVER {
                    let through = self
                        .downlinks
                        .iter()
                        .filter_map(|downlink| downlink.through_at())
                        .fold(self.context.now, Tick::max);
                    self.context.now = through.min(self.stop);
                    return Ok(RunStatus::Stalled);
                }
            }

            let next_sample = self.context.clock.ticks(self.timeline.next_time());
            let boundary = next_change.min(next_sample).min((self.stop + 1).min(NEVER));
            self.horizon = Horizon::Before(boundary);
            if self.run_events() {
                fruitless.count(self.events_per_look() as u64, self.counts.gains);
                if fruitless.are_too_many() {
                    self.cause = Some(StallCause::FruitlessController);
                    return Ok(RunStatus::Stalled);
                }
                self.report_progress(self.counts.gains)?;
            } else if self.horizon != Horizon::Interrupted && (was_quiet || !self.is_quiet()) {
                if boundary == next_sample {
                    self.report_progress(self.counts.gains)?;
                }
                if let Some(ending) = self.pass(boundary, next_sample) {
                    return Ok(ending);
                }
            }
        }
    }

    fn events_per_look(&self) -> usize {
        EVENTS_PER_LOOK + 16 * self.downloading.len()
    }

    /// Runs events up to the horizon; true if it paused before that.
    #[inline(never)]
    fn run_events(&mut self) -> bool {
        for _ in 0..self.events_per_look() {
            let Horizon::Before(limit) = self.horizon else { return false };
            let Some(key) = self.queue.pop_before(limit) else { return false };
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
        true
    }

    #[inline(never)]
    fn other_event(&mut self, key: Key) {
        let before = std::mem::replace(&mut self.context.now, calendar::time_of(key));
        match Event::of(key) {
            Event::Chunk(slot) => {
                let chunk = self.in_flight.remove(slot);
                match chunk.stage {
                    Stage::Downlink { entered, was_useful } => return self.deliver(chunk, entered, was_useful),
                    Stage::Approaching { entered } => self.reach_downlink(chunk.copy, chunk.left_at, entered),
                    Stage::Core(link) => self.leave_link(chunk.copy, chunk.left_at, link),
                    Stage::Missed => self.report_miss(chunk.copy),
                }
                self.context.chunks.unpin(chunk.copy.transfer.chunk);
            }
            Event::Finished(peer) => self.finish_peer(peer),
            Event::Alarm => self.controller.alarm(&mut self.context),
            Event::AlarmFor(alarm) => match self.context.alarms.ring(alarm) {
                Some(token) => self.controller.alarm_for(token, &mut self.context),
                None => self.context.now = before,
            },
            Event::Uplink(_) => unreachable!("the loop takes these itself"),
        }
    }

    fn is_quiet(&self) -> bool {
        self.queue.len() == self.context.alarms.cancelled()
    }

    /// When the last chunk that has no event comes through, if that is still to happen.
    fn booked_until(&self) -> Option<Tick> {
        let ends = self.downloading.iter().filter_map(|id| self.downlinks[id.index()].through_at());
        ends.chain([self.surplus.through_at]).max().filter(|&end| end > self.context.now)
    }

    /// Moves the clock to `boundary`, with no event before it, and does what is due there.
    fn pass(&mut self, boundary: Tick, next_sample: Tick) -> Option<RunStatus> {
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

    fn announce_change(&mut self, node: NodeId) {
        tracing::trace!("at {} {node} is {:?}", self.context.now(), self.context.status(node));
        if self.context.status(node) == Status::Downloading {
            self.downloading.insert(node);
        } else {
            self.downloading.remove(&node);
        }
        self.controller.changed(node, &mut self.context);
        self.context.wake(node);
    }

    fn finish_peer(&mut self, peer: NodeId) {
        let now = self.context.now;
        let swarm = self.context.swarm;
        debug_assert!(self.context.status(peer) == Status::Downloading && self.context.missing(peer) == 0);
        self.finish[peer.index()] = Some(now);
        self.is_before_events = false;
        self.sampled[peer.index()] = None;
        self.context.status[peer.index()] = Status::Seeding;
        self.churn.finish(peer, now + self.context.clock.ticks(swarm.node(peer).linger));
        if let Some(Err(failure)) = self.verifier.as_mut().map(|verifier| verifier.check(self.code, peer, swarm)) {
            self.fail(failure);
        }
        self.announce_change(peer);
        let next_change = self.churn.next_change().unwrap_or(NEVER);
        if self.churn.unresolved() == 0 || matches!(self.horizon, Horizon::Before(limit) if next_change < limit) {
            self.horizon = Horizon::Interrupted;
        }
    }

    #[inline(never)]
    fn take_requests(&mut self) {
        let mut requests = std::mem::take(&mut self.context.requests);
        for request in requests.drain(..) {
            match request {
                Request::Wake(node, time) => self.wake(node, time),
                Request::Alarm(time) => self.schedule(Event::alarm_key(time, None)),
                Request::AlarmFor(alarm, time) => self.schedule(Event::alarm_key(time.min(NEVER - 1), Some(alarm))),
                Request::Epoch(rates) => {
                    self.observers.trace.iter_mut().for_each(|trace| trace.epoch(self.context.now(), &rates))
                }
            }
        }
        self.context.requests = requests;
    }

    fn report_progress(&mut self, gains: u64) -> Result<()> {
        let swarm = self.context.swarm;
        self.observers
            .progress
            .map_or(Ok(()), |report| report(gains as f64 / (swarm.peer_count() as f64 * f64::from(swarm.chunks))))?;
        self.observers.trace.as_mut().map_or(Ok(()), |trace| trace.check())
    }
}
