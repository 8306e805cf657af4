//! `dynamic-optimal`: plays the epochs of the time-expanded linear program.

use super::dynamic_rateless::{pool, serve};
use crate::controller::{Planner, State};
use crate::error::Result;
use crate::model::{Plan, Seconds, Setup, Status};
use crate::theory::time_expanded::{self, Schedule};

pub(super) struct DynamicOptimal {
    schedule: Schedule,
    epoch: usize,
    /// How much of that epoch has been played.
    played: Seconds,
    catching_up: bool,
}

impl DynamicOptimal {
    pub(super) fn new(setup: &Setup) -> Result<Self> {
        let schedule = time_expanded::optimum(&setup.swarm, setup.controller.order.as_deref())?;
        if !schedule.best_of_all_orders && setup.controller.order.is_none() {
            tracing::warn!(
                "there are more than {} finishing orders, so `dynamic-optimal` is the best schedule for one only: by weight, then by uplink; set `controller.order` for another",
                time_expanded::ORDERS
            );
        }
        Ok(Self { schedule, epoch: 0, played: 0.0, catching_up: false })
    }
}

impl Planner for DynamicOptimal {
    fn plan(&mut self, state: &State<'_>) -> Plan {
        let length = |epoch: usize| self.schedule.epochs.get(epoch).and_then(|plan| plan.duration);
        self.played += if self.catching_up { 0.0 } else { state.elapsed };
        while length(self.epoch).is_some_and(|length| self.played >= length * (1.0 - 1e-12)) {
            (self.epoch, self.played) = (self.epoch + 1, 0.0);
        }
        // Whole chunks leave a peer a little short when its epoch ends. The next epoch counts on it
        // as a seed and sends it nothing, so the script waits while it is topped up.
        let overdue = |id| self.schedule.order[..self.epoch].contains(&id) && state.is(id, Status::Downloading);
        self.catching_up = state.swarm.peers().any(overdue);
        match length(self.epoch) {
            Some(length) if !self.catching_up => {
                Plan { duration: Some(length - self.played), ..self.schedule.epochs[self.epoch].clone() }
            }
            _ => serve(state, pool(state, state.swarm.ids()), overdue),
        }
    }
}
