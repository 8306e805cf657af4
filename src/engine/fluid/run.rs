//! The fluid engine's loop.
//!
//! Each pass applies the joins and departures that are due, works out the rates, and steps to the next event.

use super::state::{Flows, FluidEngine};
use crate::engine::{Observers, RunStatistics};
use crate::error::Result;
use crate::model::{RunStatus, Seconds, Setup};
use crate::plan::Planner;

/// Runs `planner`, whose plans follow events after `delay`. `shortest` is a rough length of the run.
pub(crate) fn run(
    setup: &Setup,
    planner: &mut dyn Planner,
    delay: Seconds,
    shortest: Seconds,
    mut observers: Observers<'_>,
) -> Result<RunStatistics> {
    let mut engine = FluidEngine::new(setup, planner, delay, shortest);
    let mut flows = Flows::new(setup.swarm.nodes.len());
    let receivers = engine.churn.unresolved() as f64;
    let ending = loop {
        engine.apply_churn();
        if engine.churn.unresolved() == 0 {
            break RunStatus::Complete;
        }
        if engine.now >= setup.stop_time {
            break RunStatus::Stopped;
        }
        engine.update_flows(planner, &mut flows, &mut observers)?;
        let Some(step) = engine.next_step(&flows) else { break RunStatus::Stalled };
        engine.advance(&flows, &step);
        if let Some(report) = observers.progress {
            report(1.0 - engine.churn.unresolved() as f64 / receivers)?;
        }
    };
    Ok(engine.finalise(ending))
}

impl FluidEngine<'_> {
    /// Has the nodes that are due join or leave. The planner learns of it after its delay.
    fn apply_churn(&mut self) {
        while let Some(node) = self.churn.apply_next(self.now.to_bits(), &mut self.status) {
            self.pending.post(node, self.now + self.replan_delay);
        }
    }
}
