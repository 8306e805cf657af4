//! The variant `together`, which shortens the last finish over two hops, in the fluid and chunk engines.
//!
//! There is no order and no stock. Every peer is served in proportion to what it lacks, so that all finish together as
//! far as their downlinks allow. The planner keeps nothing from one plan to the next.

use crate::model::{NodeId, Plan, Rate, Status};
use crate::plan::fallback::{pool, serve_directly};
use crate::plan::{Planner, State};
use crate::theory::{Member, rateless};

/// The planner of the variant `together`.
pub(super) struct Together;

impl Planner for Together {
    fn plan(&mut self, state: &State<'_>) -> Plan {
        let swarm = state.swarm;
        let seeds = pool(state, state.online.iter().copied()).seeds;
        let seed_uplink: Rate = seeds.iter().map(|&(_, uplink)| uplink).sum();
        let lacking = |id: NodeId| {
            if state.is(id, Status::Downloading) { state.remaining[id.index()] / swarm.file_size() } else { 0.0 }
        };
        // Water-filling gives rates in proportion to the roots of the weights, so the weights are squares.
        let member = |id: NodeId| Member { weight: lacking(id).powi(2), ..Member::of(swarm, id) };
        let members: Vec<Member> = state.relays().map(member).collect();
        Plan { seeds, ..rateless::allocate(seed_uplink, &members) }
    }

    fn fallback(&mut self, state: &State<'_>) -> Option<Plan> {
        Some(serve_directly(state))
    }
}
