//! The packet engine's loop, and when it ends.
//!
//! Events run in batches, up to the next boundary: a join or a departure, `stop_time`, or the time to give up. Between batches the
//! loop reports progress and asks whether the run has stalled. After the last finish it lets the chunks under way arrive.

use super::stall_timeout::{Movement, StallTimeout};
use super::state::{Engine, Parts};
use crate::engine::stall::{MOST_FRUITLESS_EVENTS, StallCause};
use crate::engine::{Observers, RunStatistics};
use crate::error::Result;
use crate::model::{Findings, NEVER, RunStatus, Seconds, Setup, Status, Tick};
use crate::net::{Notice, SECOND, seconds, ticks};

/// A batch has at most so many events, which take about a millisecond.
const EVENTS_PER_BATCH: u64 = 1 << 13;
/// After the last finish, chunks under way get a grace period as long as the downloads took. It is at least this, which outlasts a
/// few of TCP's timeouts.
const LEAST_GRACE: Tick = 5 * SECOND;
/// A protocol that never stops sending is cut off after so many grace periods.
const MOST_GRACES: Tick = 4;

/// Runs `parts` on `setup`. `shortest` is a time that the run should last at least, which spaces the timeline's samples.
pub(crate) fn run(
    setup: &Setup,
    parts: Parts<'_>,
    shortest: Seconds,
    observers: Observers<'_>,
    findings: &mut Findings,
) -> Result<RunStatistics> {
    // Taking the parts apart lets their trait objects shorten their lifetimes to that of `setup`.
    let Parts { protocols, advertised, code, verifier, congestion, is_best_effort } = parts;
    let parts = Parts { protocols, advertised, code, verifier, congestion, is_best_effort };
    let mut engine = Engine::new(setup, parts, shortest, observers.trace, observers.tap.map(|tap| tap as _));
    if let Some(inquiry) = observers.inquiry {
        engine.open_inquiry(inquiry);
    }
    engine.start_founders();

    let mut ending = engine.run_to_the_end(observers.progress)?;
    let is_fruitless = engine.counts.fruitless.are_too_many();
    if ending == RunStatus::Complete {
        engine.drain()?;
    } else if ending == RunStatus::Stalled && is_best_effort && !is_fruitless {
        ending = RunStatus::Complete;
    }
    let cause = if is_fruitless { StallCause::FruitlessProtocol } else { StallCause::SilentProtocol };
    Ok(engine.finalise(ending, cause, findings))
}

impl Engine<'_, '_> {
    /// Starts the founders, which are the nodes that are online at time 0. The others are disconnected first, so that the founders'
    /// first messages cannot reach them.
    fn start_founders(&mut self) {
        let (absent, founders): (Vec<_>, Vec<_>) =
            self.setup.swarm.ids().partition(|id| self.status[id.index()] == Status::Offline);
        for id in absent {
            self.disconnect(id);
        }
        for id in founders {
            self.follow_churn(id);
        }
    }

    fn run_to_the_end(&mut self, progress: Option<&dyn Fn(f64) -> Result<()>>) -> Result<RunStatus> {
        let setup = self.setup;
        let stop = ticks(setup.stop_time);
        let wanted_chunks = setup.deliveries() * (1.0 - setup.loss.mean());
        let mut timeout = StallTimeout::new(setup, self.environment.longest_chunk_bytes());
        while self.churn.unresolved() > 0 {
            let next_change = self.churn.next_change().unwrap_or(NEVER);
            let is_churn_over = next_change == NEVER;
            let quiet_until = self.environment.quiet_until(self.counts.last_progress);
            let giving_up = if is_churn_over { timeout.deadline(quiet_until) } else { NEVER };
            // A batch excludes its boundary, and the events at `stop_time` itself are to run.
            let boundary = next_change.min(giving_up).min(stop + 1);
            let before = self.movement();
            let events = self.run_batch(boundary)?;
            if let Some(report) = progress {
                report(self.counts.useful as f64 / wanted_chunks)?;
            }
            // A batch is not fruitless if data has moved, but no chunk has yet arrived or failed to.
            let is_too_early_to_say = self.movement().is_within_chunks_since(before);
            self.counts.fruitless.count(if is_too_early_to_say { 0 } else { events }, self.counts.useful);
            if self.counts.fruitless.are_too_many() {
                return Ok(RunStatus::Stalled);
            }
            if events > 0 {
                continue;
            }
            if is_churn_over && self.network.is_idle() {
                return Ok(RunStatus::Stalled);
            }
            if self.is_interrupted {
                continue;
            }
            // No event is left before the boundary, so whatever has set it is due.
            if is_churn_over && boundary == giving_up {
                let may_wait_on = self.environment.chunks_in_flight > 0 && timeout.extend(giving_up, self.movement());
                if !may_wait_on {
                    return Ok(RunStatus::Stalled);
                }
            } else if boundary > stop {
                self.network.advance_to(stop);
                self.network.mark_possible_end();
                return Ok(RunStatus::Stopped);
            } else {
                self.apply_churn(boundary);
                self.network.mark_possible_end();
            }
        }
        Ok(RunStatus::Complete)
    }

    fn movement(&self) -> Movement {
        Movement { data_bytes: self.network.data_bytes(), settled_chunks: self.counts.settled }
    }

    /// Runs on after the last finish. Senders keep sending until they hear of it, and those chunks must arrive to be counted as waste.
    fn drain(&mut self) -> Result<()> {
        let swarm = &self.setup.swarm;
        let first_join = swarm.receivers().map(|id| swarm.node(id).join).fold(f64::INFINITY, f64::min);
        let last_finish = self.now();
        // On slow links a chunk may need as long as the downloads did.
        let grace = last_finish.saturating_sub(ticks(first_join)).max(LEAST_GRACE);
        let end = (last_finish + MOST_GRACES * grace.min(NEVER / MOST_GRACES)).min(ticks(self.setup.stop_time));
        for _ in 0..MOST_FRUITLESS_EVENTS {
            let next_change = self.churn.next_change().unwrap_or(NEVER);
            let last_chunk = self.environment.last_chunk;
            let mut boundary = next_change.min(end).min(last_chunk.max(last_finish) + grace);
            let is_quiet = self.environment.chunks_in_flight == 0 && self.counts.unprocessed == 0;
            if is_quiet {
                // Only a sender that is due at this very moment can still be at work.
                boundary = boundary.min(last_chunk + 1);
            }
            match self.next_notice(boundary) {
                Some(notice) => self.handle_notice(notice),
                None if boundary == next_change && !is_quiet => self.apply_churn(boundary),
                None => break,
            }
        }
        self.check_for_faults()
    }

    /// Runs events before `boundary` until the batch is full, a peer has finished or there is a lull, and says how many it ran.
    #[inline(never)]
    fn run_batch(&mut self, boundary: Tick) -> Result<u64> {
        let mut events = 0;
        self.is_interrupted = false;
        while events < EVENTS_PER_BATCH
            && !self.is_interrupted
            && let Some(notice) = self.next_notice(boundary)
        {
            if matches!(notice, Notice::Lull) {
                self.is_interrupted = true;
                break;
            }
            self.handle_notice(notice);
            events += 1;
            if self.trace.is_some() {
                self.trace_epochs();
            }
        }
        self.check_for_faults()?;
        Ok(events)
    }

    fn trace_epochs(&mut self) {
        let now = seconds(self.now());
        if let (Some(trace), Some(epochs)) = (&mut self.trace, &mut self.environment.untraced_epochs) {
            for rates in epochs.drain(..) {
                trace.epoch(now, &rates);
            }
        }
    }

    fn check_for_faults(&mut self) -> Result<()> {
        if let Some(fault) = self.environment.fault.take() {
            return Err(fault);
        }
        self.trace.as_mut().map_or(Ok(()), |trace| trace.check())
    }

    /// Moves the clock to `boundary`, with no event before it, and has nodes join and leave there.
    fn apply_churn(&mut self, boundary: Tick) {
        self.network.advance_to(boundary);
        self.sample();
        while let Some(id) = self.churn.apply_next(self.now(), &mut self.status) {
            self.counts.fruitless.reset();
            self.follow_churn(id);
        }
        self.trace_epochs();
    }
}
