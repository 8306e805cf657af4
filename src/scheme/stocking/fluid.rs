//! `sequential` and `min-min` in the fluid engine.

use crate::controller::{Planner, State};
use crate::model::{Plan, Status};
use crate::theory::stocking::Stocking;

impl Planner for Stocking {
    fn plan(&mut self, state: &State<'_>) -> Plan {
        let first_unfinished = self.order.iter().position(|&peer| state.is(peer, Status::Downloading));
        // Without a source the formulas would have peers hand on what they never got.
        first_unfinished
            .filter(|_| state.swarm.source_uplink() > 0.0)
            .map_or_else(Plan::default, |position| self.rates_at(state.swarm, position))
    }
}
