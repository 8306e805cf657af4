//! `dynamic-rateless`: Xie et al., Algorithms 6 and 7.
//!
//! The scheme serves a few peers at a time, and the others relay for them. On every event it ranks the waiting peers
//! by weight over the data that they lack, W/q in the paper. It selects from the top until the selected peers could
//! take all the capacity that there is. Each peer that finishes adds its uplink to the source's.

use super::assumptions::{require_few_enough_to_replan, too_few_chunks_at_once};
use super::capabilities::{Capabilities, Sends};
use super::interface::{Driver, Scheme};
use super::pooling::{serve, typical_plan};
use crate::entry::{Entry, Workload};
use crate::error::Result;
use crate::model::{NodeId, Plan, Rate, Seconds, Setup, Status, Swarm};
use crate::plan::fallback::{pool, serve_directly};
use crate::plan::{Lineup, Planner, State};
use crate::theory::TOLERANCE;
use crate::theory::population::{Population, Uploaders};

/// The rough time that one plan takes for each peer online.
const TIME_PER_ONLINE_PEER: Seconds = 2e-8;
/// The rough further time that one plan takes for each peer that is downloading or helping.
const TIME_PER_ACTIVE_PEER: Seconds = 8e-8;
/// A plan sorts this many more peers than the last one selected. The margin trades sorting too many against needing a
/// second batch, and changes no result.
const SORTING_MARGIN: usize = 8;

pub(super) fn entry() -> Entry<dyn Scheme> {
    Entry::new("dynamic-rateless", "Serves a few peers at a time and re-plans on every event (Xie et al. VI)", |_| {
        Ok(Box::new(DynamicRateless) as _)
    })
}

struct DynamicRateless;

impl Scheme for DynamicRateless {
    fn build(&self, setup: &Setup) -> Result<Driver<'static>> {
        Ok(Driver::Planner(Box::new(Selection::new(&setup.swarm))))
    }

    fn capabilities(&self) -> Capabilities {
        Capabilities::new(Sends::Symbols).with_mirrors().without_stock()
    }

    fn check(&self, setup: &Setup) -> Result<()> {
        require_few_enough_to_replan(setup)
    }

    fn warnings(&self, setup: &Setup) -> Vec<String> {
        too_few_chunks_at_once(setup)
    }

    fn plan_without_topology(&self, setup: &Setup) -> Option<Plan> {
        Some(typical_plan(setup))
    }

    fn cost(&self, setup: &Setup) -> Workload {
        let population = Population::of(&setup.swarm, Uploaders::Everybody);
        let time_per_plan =
            TIME_PER_ONLINE_PEER * population.mean_online + TIME_PER_ACTIVE_PEER * population.mean_active;
        Workload::new(0.0, population.changes * time_per_plan)
    }
}

/// A receiver's place in the order of service: the largest W/q first, and then by its tie rank.
///
/// The priority, the tie rank and the peer are packed into one integer, from the high bits down, so that comparing two
/// places is one comparison.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Place {
    bits: u128,
}

impl Place {
    fn new(priority: f64, tie_rank: u32, peer: NodeId) -> Self {
        // The bits of positive numbers order as the numbers do, so their complement puts the largest priority first.
        let falling_priority = !priority.to_bits();
        Self { bits: u128::from(falling_priority) << 64 | u128::from(tie_rank) << 32 | peer.index() as u128 }
    }

    fn peer(self) -> NodeId {
        NodeId::new(self.bits as u32 as usize)
    }
}

/// The planner, which selects the peers to serve.
struct Selection {
    /// The nodes with the file, the fastest first.
    seeds: Lineup,
    /// Each node's rank among peers of equal priority. The paper leaves ties open. Its figures come from peers in the
    /// order of rising uplinks, so that is the rule.
    tie_ranks: Vec<u32>,
    /// Each node's place as of the last plan.
    places: Vec<Place>,
    /// How many peers the last plan selected.
    selected: usize,
}

impl Selection {
    fn new(swarm: &Swarm) -> Self {
        let mut by_links: Vec<NodeId> = swarm.ids().collect();
        by_links.sort_by_cached_key(|&id| [swarm.node(id).uplink, swarm.node(id).downlink].map(f64::to_bits));
        let mut tie_ranks = vec![0; by_links.len()];
        for (rank, id) in (0..).zip(&by_links) {
            tie_ranks[id.index()] = rank;
        }
        Self { seeds: Lineup::new(swarm), tie_ranks, places: vec![Place::default(); by_links.len()], selected: 0 }
    }

    /// Goes through `places` in order and adds up each peer's `demand`. Returns the place at which the sum reaches
    /// `capacity`, or `None` if all peers together demand less.
    ///
    /// Few peers are selected out of many, so `places` is sorted in batches, and only as far as needed. The first batch
    /// is about as large as the last plan's selection.
    fn last_to_select(
        &mut self,
        places: &mut [Place],
        capacity: Rate,
        demand: impl Fn(NodeId) -> Rate,
    ) -> Option<Place> {
        let mut total_demand = 0.0;
        let mut sorted = 0;
        while sorted < places.len() {
            let rest = &mut places[sorted..];
            let batch = (self.selected.max(sorted) + SORTING_MARGIN).min(rest.len());
            rest.select_nth_unstable(batch - 1);
            rest[..batch].sort_unstable();
            for (at, &place) in rest[..batch].iter().enumerate() {
                total_demand += demand(place.peer());
                if total_demand >= capacity * (1.0 - TOLERANCE) {
                    self.selected = sorted + at + 1;
                    return Some(place);
                }
            }
            sorted += batch;
        }
        None
    }
}

impl Planner for Selection {
    fn plan(&mut self, state: &State<'_>) -> Plan {
        let swarm = state.swarm;
        // A finished peer can encode, so its uplink joins the source's.
        self.seeds.update_fastest_first(state, |id| state.is(id, Status::Seeding));
        let seeds = pool(state, self.seeds.iter().copied());
        let source: Rate = seeds.pool_uplink();
        let capacity = source + state.relays().map(|id| swarm.node(id).relay_uplink()).sum::<Rate>();

        let waits = |id: NodeId| state.is(id, Status::Downloading) && state.remaining[id.index()] > 0.0;
        let mut places = Vec::with_capacity(state.online.len());
        for &id in state.online.iter().filter(|&&id| waits(id)) {
            let priority = swarm.node(id).weight / state.remaining[id.index()];
            self.places[id.index()] = Place::new(priority, self.tie_ranks[id.index()], id);
            places.push(self.places[id.index()]);
        }
        // No peer can get new data faster than its downlink allows, or than the seeds send it.
        let demand = |id: NodeId| swarm.node(id).downlink.min(source);
        let last_selected = self.last_to_select(&mut places, capacity, demand);
        let is_selected = |id: NodeId| waits(id) && last_selected.is_none_or(|last| self.places[id.index()] <= last);
        serve(state, seeds, is_selected)
    }

    fn fallback(&mut self, state: &State<'_>) -> Option<Plan> {
        Some(serve_directly(state))
    }
}
