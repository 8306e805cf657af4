//! The packet engine's loop, and when it ends.

use std::collections::VecDeque;

use super::patience::{Movement, Patience};
use super::state::{Engine, Parts};
use crate::engine::stall::{MOST_FRUITLESS_EVENTS, StallCause};
use crate::engine::{Observers, RunStatistics};
use crate::error::Result;
use crate::model::{Findings, NEVER, RunStatus, Seconds, Setup, Status, Tick};
use crate::net::{SECOND, seconds, ticks};

/// Events between two looks at the progress.
const EVENTS_PER_LOOK: u64 = 1 << 13;
/// After the last finish, chunks under way get at least this long to move.
const LEAST_DRAINING: Tick = 5 * SECOND;

/// Runs `parts` on `setup`. `shortest` is a rough length of the run.
pub(crate) fn run(
    setup: &Setup,
    parts: Parts<'_>,
    shortest: Seconds,
    observers: Observers<'_>,
    findings: &mut Findings,
) -> Result<RunStatistics> {
    let Parts { protocols, advertised, code, verifier, congestion, is_best_effort } = parts;
    let parts = Parts { protocols, advertised, code, verifier, congestion, is_best_effort };
    let mut engine = Engine::new(setup, parts, shortest, observers.trace, observers.tap.map(|tap| tap as _));
    let (absent, present): (Vec<_>, Vec<_>) =
        setup.swarm.ids().partition(|id| engine.status[id.index()] == Status::Offline);
    for node in absent {
        engine.disconnect(node);
    }
    for node in present {
        engine.follow_churn(node);
    }

    let mut ending = engine.run_to_the_end(observers.progress)?;
    if ending == RunStatus::Complete {
        engine.drain()?;
    } else if ending == RunStatus::Stalled && is_best_effort && !engine.counts.fruitless.are_too_many() {
        ending = RunStatus::Complete;
    }
    let cause =
        if engine.counts.fruitless.are_too_many() { StallCause::FruitlessProtocol } else { StallCause::SilentProtocol };
    Ok(engine.finalise(ending, cause, findings))
}

impl Engine<'_, '_> {
    fn run_to_the_end(&mut self, progress: Option<&dyn Fn(f64) -> Result<()>>) -> Result<RunStatus> {
        let setup = self.wire.setup;
        let stop = ticks(setup.stop_time);
        let wanted = setup.deliveries() * (1.0 - setup.loss.mean());
        let mut patience = Patience::new(setup, self.wire.chunk_bytes(None));
        while self.churn.unresolved() > 0 {
            let next_change = self.churn.next_change().unwrap_or(NEVER);
            let giving_up = if next_change < NEVER { NEVER } else { patience.deadline(self.counts.last_gain) };
            let boundary = next_change.min(giving_up).min(stop + 1);
            let before = self.movement();
            let events = self.run_events(boundary)?;
            progress.map_or(Ok(()), |report| report(self.counts.gains as f64 / wanted))?;
            let is_too_early_to_say = self.movement().is_within_chunks_since(before);
            self.counts.fruitless.count(if is_too_early_to_say { 0 } else { events }, self.counts.gains);
            if self.counts.fruitless.are_too_many() {
                return Ok(RunStatus::Stalled);
            }
            match events {
                1.. => {}
                0 if next_change == NEVER && self.wire.network.is_idle() => return Ok(RunStatus::Stalled),
                0 if next_change == NEVER && boundary == giving_up => {
                    if self.wire.chunks_in_flight == 0 || !patience.extend(giving_up, self.movement()) {
                        return Ok(RunStatus::Stalled);
                    }
                }
                0 if boundary > stop => {
                    self.wire.network.advance_to(stop);
                    self.wire.network.mark();
                    return Ok(RunStatus::Stopped);
                }
                0 => {
                    self.pass(boundary);
                    self.wire.network.mark();
                }
            }
        }
        Ok(RunStatus::Complete)
    }

    fn movement(&self) -> Movement {
        Movement { data_bytes: self.wire.network.data_bytes(), settled_chunks: self.counts.settled }
    }

    /// Lets the chunks arrive that senders go on sending until they hear that all have finished: they are the waste.
    fn drain(&mut self) -> Result<()> {
        let first_join = self
            .wire
            .setup
            .swarm
            .receivers()
            .map(|id| self.wire.setup.swarm.node(id).join)
            .fold(f64::INFINITY, f64::min);
        let grace = self.now().saturating_sub(ticks(first_join)).max(LEAST_DRAINING);
        let end = (self.now() + 4 * grace.min(NEVER / 4)).min(ticks(self.wire.setup.stop_time));
        let mut events = MOST_FRUITLESS_EVENTS;
        let ended = self.now();
        while events > 0 {
            let next_change = self.churn.next_change().unwrap_or(NEVER);
            let boundary = next_change.min(end).min(self.wire.last_chunk.max(ended) + grace);
            // With nothing under way, a sender may still be processing a chunk, or be due at this very moment.
            let is_quiet = self.wire.chunks_in_flight == 0 && self.unprocessed.values().all(VecDeque::is_empty);
            let boundary = if is_quiet { boundary.min(self.wire.last_chunk + 1) } else { boundary };
            match self.wire.next_event(boundary, |node| self.nodes.prefetch(node)) {
                Some(event) => self.handle_apart(event),
                None if boundary == next_change && !is_quiet => self.pass(boundary),
                None => break,
            }
            events -= 1;
        }
        self.check()
    }

    /// Runs events before `boundary` until it is time to look up, and says how many.
    #[inline(never)]
    fn run_events(&mut self, boundary: Tick) -> Result<u64> {
        let mut events = 0;
        self.is_interrupted = false;
        while events < EVENTS_PER_LOOK
            && !self.is_interrupted
            && let Some(event) = self.wire.next_event(boundary, |node| self.nodes.prefetch(node))
        {
            self.handle(event);
            events += 1;
            if self.trace.is_some() {
                self.trace_epochs();
            }
        }
        self.check().map(|()| events)
    }

    fn trace_epochs(&mut self) {
        let now = seconds(self.now());
        if let (Some(trace), Some(epochs)) = (&mut self.trace, &mut self.wire.untraced_epochs) {
            for rates in epochs.drain(..) {
                trace.epoch(now, &rates);
            }
        }
    }

    fn check(&mut self) -> Result<()> {
        self.wire.fault.take().map_or(Ok(()), Err)?;
        self.trace.as_mut().map_or(Ok(()), |trace| trace.check())
    }

    /// Moves the clock to `boundary`, with no event before it, and has nodes join and leave there.
    fn pass(&mut self, boundary: Tick) {
        self.wire.network.advance_to(boundary);
        self.sample();
        while let Some(node) = self.churn.apply_next(self.now(), &mut self.status) {
            self.counts.fruitless.reset();
            self.follow_churn(node);
        }
        self.trace_epochs();
    }
}
