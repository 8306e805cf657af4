//! `dynamic-rateless`: Xie et al., Algorithms 6 and 7.

use super::assumptions::{require_few_enough_to_replan, too_few_chunks_at_once};
use super::capabilities::{Capabilities, Sends};
use super::interface::{Driver, Scheme};
use super::pooling::{serve, typical_plan};
use crate::entry::{Entry, Workload};
use crate::error::Result;
use crate::model::{NodeId, Plan, Rate, Setup, Status, Swarm};
use crate::plan::fallback::{pool, serve_directly};
use crate::plan::{Lineup, Planner, State};
use crate::theory::TOLERANCE;
use crate::theory::population::{Population, Uploaders};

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
        Workload::new(0.0, population.changes * (2e-8 * population.mean_online + 8e-8 * population.mean_active))
    }
}

/// A receiver's place in the order of service: the largest W/q first, and then by its tie rank.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Place(u128);

impl Place {
    fn new(priority: f64, tie_rank: u32, peer: NodeId) -> Self {
        Self(u128::from(!priority.to_bits()) << 64 | u128::from(tie_rank) << 32 | peer.index() as u128)
    }

    fn peer(self) -> NodeId {
        NodeId::new(self.0 as u32 as usize)
    }
}

struct Selection {
    seeds: Lineup,
    /// By node. The paper leaves ties open. Its figures come from peers in the order of rising uplinks, so that is the rule.
    tie_ranks: Vec<u32>,
    /// By node, as of the last plan.
    places: Vec<Place>,
    /// How many that plan selected.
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

    /// The first place, in order, that `is_last`. Only about as many are sorted as the last plan selected.
    fn find_in_order(&mut self, places: &mut [Place], mut is_last: impl FnMut(Place) -> bool) -> Option<Place> {
        let mut sorted = 0;
        while sorted < places.len() {
            let rest = &mut places[sorted..];
            let batch = (self.selected.max(sorted) + 8).min(rest.len());
            rest.select_nth_unstable(batch - 1);
            rest[..batch].sort_unstable();
            if let Some(at) = rest[..batch].iter().position(|&place| is_last(place)) {
                self.selected = sorted + at + 1;
                return Some(rest[at]);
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
        let mut demand = 0.0;
        let last_selected = self.find_in_order(&mut places, |place| {
            demand += swarm.node(place.peer()).downlink.min(source);
            demand >= capacity * (1.0 - TOLERANCE)
        });
        serve(state, seeds, |id| waits(id) && last_selected.is_none_or(|last| self.places[id.index()] <= last))
    }

    fn fallback(&mut self, state: &State<'_>) -> Option<Plan> {
        Some(serve_directly(state))
    }
}
