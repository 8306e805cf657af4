//! From a planner's plan to the rates that hold until the next event.
//!
//! A plan can be out of date, because its planner is static or has not yet learnt of a change. It is then restricted:
//! what absent nodes would send, and what nobody needs, is left out. If a static plan serves nobody any more, the
//! planner's fallback takes its place. Whatever runs is checked against the access links, and slowed as a whole until
//! it fits the core.

use super::state::{Flows, FluidEngine};
use crate::engine::Observers;
use crate::error::{Error, ErrorKind, Result};
use crate::model::{NodeId, NodeRates, Plan, Rate, Status, Topology};
use crate::plan::fallback::{self, is_real};
use crate::plan::{Planner, State};

/// A link of the core counts as overloaded only beyond this fraction of its capacity, so that rounding slows no plan.
const OVERLOAD_TOLERANCE: f64 = 1e-12;

impl FluidEngine<'_> {
    /// Overwrites `flows` with the rates that hold from now on, after planning anew if that is due.
    pub(super) fn update_flows(
        &mut self,
        planner: &mut dyn Planner,
        flows: &mut Flows,
        observers: &mut Observers<'_>,
    ) -> Result<()> {
        let has_replanned = self.replan_if_due(planner);
        let restricted = self.write_rates(has_replanned && !planner.is_static(), &mut flows.rates)?;

        let needs_fallback = planner.is_static() && !self.serves_anybody(&flows.rates);
        let fallback = if needs_fallback { self.ask_for_fallback(planner) } else { None };
        if let Some(fallback) = &fallback {
            fallback.write_rates(&mut flows.rates);
            self.epochs += 1;
        }

        let plan = fallback.as_ref().or(restricted.as_ref()).unwrap_or(&self.plan);
        self.check(plan, &flows.rates)?;
        flows.is_fixed = planner.is_static() && fallback.is_none();
        flows.is_fallback = plan.is_fallback;
        let begins_epoch = has_replanned || fallback.is_some();
        if begins_epoch && let Some(trace) = &mut observers.trace {
            trace.epoch(self.now, &flows.rates.useful);
            trace.check()?;
        }
        if let Some(topology) = &self.swarm.topology {
            flows.link_rates = plan.link_rates(topology);
            flows.pace = pace_within(topology, &flows.link_rates);
        }
        Ok(())
    }

    /// Asks for a plan if there is none, if the planner has learnt of a change, or if the plan has run out. A static
    /// planner is asked only once. Returns whether there is a new plan.
    fn replan_if_due(&mut self, planner: &mut dyn Planner) -> bool {
        let has_learnt_of_changes = self.pending.take(self.now);
        let has_expired = self.plan.duration.is_some_and(|duration| self.plan_elapsed >= duration);
        let is_due = self.epochs == 0 || (!planner.is_static() && (has_learnt_of_changes || has_expired));
        if is_due {
            let has_unknown_changes = !has_learnt_of_changes && self.pending.next_due().is_some();
            let state = self.pending.state(self.setup, self.now, &self.status, &self.remaining, self.plan_elapsed);
            self.plan = planner.plan(&State { has_unknown_changes, ..state });
            self.plan_elapsed = 0.0;
            self.epochs += 1;
        }
        is_due
    }

    /// Overwrites `rates` with those of the plan. Returns the restricted plan, if it had to be restricted.
    ///
    /// A plan that `is_up_to_date` runs as it is, unless it names a node that is offline.
    fn write_rates(&self, is_up_to_date: bool, rates: &mut NodeRates) -> Result<Option<Plan>> {
        if is_up_to_date {
            self.plan.write_rates(rates);
            let names_an_absent_node = rates.nodes.iter().any(|id| self.status[id.index()] == Status::Offline);
            if !names_an_absent_node {
                return Ok(None);
            }
            // Restricting the plan could hide the planner's mistakes, so it is checked as it was given.
            self.check(&self.plan, rates)?;
        }
        let restricted = self.plan.restricted_to(&self.status);
        restricted.write_rates(rates);
        Ok(Some(restricted))
    }

    /// Whether `rates` bring any downloading peer more than a residue of rounding.
    fn serves_anybody(&self, rates: &NodeRates) -> bool {
        let is_downloading = |id: NodeId| self.status[id.index()] == Status::Downloading;
        let is_served = |id: NodeId| is_real(rates.useful[id.index()], id, self.precision, self.swarm);
        rates.nodes.iter().any(|&id| is_downloading(id) && is_served(id))
    }

    /// The planner's fallback, if it has one and any peer is waiting.
    fn ask_for_fallback(&mut self, planner: &mut dyn Planner) -> Option<Plan> {
        let state = self.pending.state(self.setup, self.now, &self.status, &self.remaining, 0.0);
        let is_anybody_waiting = state.nodes(Status::Downloading).next().is_some();
        if is_anybody_waiting { fallback::of(planner, &state) } else { None }
    }

    /// Fails if `plan`, whose own `rates` are given, takes fresh data from a node that is no seed or overloads an
    /// access link. The engine trusts no planner with either.
    fn check(&self, plan: &Plan, rates: &NodeRates) -> Result<()> {
        let fault = |message: String| {
            let time = self.swarm.units.time(self.now);
            Error::new(ErrorKind::Controller, format!("at {time} the plan {message}"))
        };
        for (seed, _) in plan.seed_rates() {
            if self.status[seed.index()] != Status::Seeding {
                return Err(fault(format!("takes fresh data from {seed}, which does not have the file or is offline")));
            }
        }
        match plan.overdraft(rates, self.swarm) {
            Some(message) => Err(fault(message)),
            None => Ok(()),
        }
    }
}

/// The largest fraction of `link_rates`, up to 1, that every link of the core can carry.
fn pace_within(topology: &Topology, link_rates: &[Rate]) -> f64 {
    let loads = link_rates.iter().zip(&topology.links).map(|(rate, link)| rate / link.capacity);
    let overload = loads.fold(1.0, f64::max);
    if overload > 1.0 + OVERLOAD_TOLERANCE { 1.0 / overload } else { 1.0 }
}
