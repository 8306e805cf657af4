//! `sequential` and `min-min` as rates, for the fluid and the packet engine.
//!
//! The planner keeps no state. Each plan follows from the first peer in the finishing order that is still downloading.

use crate::model::{Plan, Status};
use crate::plan::{Planner, State};
use crate::theory::stocking::Stocking;

/// The first peers should finish together. One that still lacks this part of the file when another has finished is not
/// merely a few round trips behind: its relays have let it down.
const LEFT_BEHIND: f64 = 0.25;

impl Planner for Stocking {
    fn plan(&mut self, state: &State<'_>) -> Plan {
        let first_unfinished = self.order.iter().position(|&peer| state.is(peer, Status::Downloading));
        let Some(position) = first_unfinished else { return Plan::default() };
        // Without a source the formulas would have peers hand on what they never got.
        if state.swarm.source_uplink() <= 0.0 {
            return Plan::default();
        }
        let lacks_much = state.remaining[self.order[position].index()] > LEFT_BEHIND * state.swarm.size;
        let first_peers = &self.order[..self.first];
        if lacks_much && first_peers.iter().any(|&peer| state.is(peer, Status::Seeding)) {
            return self.finishing(state.swarm, position);
        }
        self.rates_at(state.swarm, position)
    }
}
