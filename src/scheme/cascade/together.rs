//! `cascade` for the last finish, over two hops: every peer is served in proportion to what it lacks.

use crate::model::{NodeId, Plan, Rate, Status};
use crate::plan::fallback::{pool, serve_directly};
use crate::plan::{Planner, State};
use crate::theory::{Member, rateless};

pub(super) struct Together;

impl Planner for Together {
    fn plan(&mut self, state: &State<'_>) -> Plan {
        let swarm = state.swarm;
        let seeds = pool(state, state.online.iter().copied()).seeds;
        let source: Rate = seeds.iter().map(|seed| seed.1).sum();
        let lacking = |id: NodeId| {
            if state.is(id, Status::Downloading) { state.remaining[id.index()] / swarm.file_size() } else { 0.0 }
        };
        // Water-filling gives rates in proportion to the roots of the weights.
        let member = |id: NodeId| Member { weight: lacking(id).powi(2), ..Member::of(swarm, id) };
        let members: Vec<Member> = state.relays().map(member).collect();
        Plan { seeds, ..rateless::allocate(source, &members) }
    }

    fn fallback(&mut self, state: &State<'_>) -> Option<Plan> {
        Some(serve_directly(state))
    }
}
