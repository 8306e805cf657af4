//! `dynamic-rateless`: Xie et al., Algorithms 6 and 7.

use super::assumptions::{require_few_enough_to_replan, too_few_chunks_at_once};
use super::interface::{Driver, Scheme, Sends};
use super::pooling::{pool, serve};
use crate::controller::{Lineup, Planner, State};
use crate::entry::{Entry, Workload};
use crate::error::Result;
use crate::model::{NodeId, Plan, Rate, Setup, Status, Swarm};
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

    fn sends(&self) -> Sends {
        Sends::Symbols
    }

    fn takes_mirrors(&self) -> bool {
        true
    }

    fn sends_from_stock(&self) -> bool {
        false
    }

    fn check(&self, setup: &Setup) -> Result<()> {
        require_few_enough_to_replan(setup)
    }

    fn warnings(&self, setup: &Setup) -> Vec<String> {
        too_few_chunks_at_once(setup)
    }

    fn cost(&self, setup: &Setup) -> Workload {
        let population = Population::of(&setup.swarm, Uploaders::Everybody);
        Workload::new(0.0, population.changes * (2e-8 * population.mean_online + 8e-8 * population.mean_active))
    }
}

struct Selection {
    seeds: Lineup,
    /// The receivers by W/q, and each node's W/q, as of the last plan.
    ranking: Lineup,
    priority: Vec<f64>,
}

impl Selection {
    fn new(swarm: &Swarm) -> Self {
        Self { seeds: Lineup::new(swarm), ranking: Lineup::new(swarm), priority: vec![0.0; swarm.nodes.len()] }
    }
}

impl Planner for Selection {
    fn plan(&mut self, state: &State<'_>) -> Plan {
        let swarm = state.swarm;
        // A finished peer can encode, so its uplink joins the source's.
        self.seeds.update_fastest_first(state, |id| state.is(id, Status::Seeding));
        let seeds = pool(state, self.seeds.iter().copied());
        let source: Rate = seeds.seeds.iter().map(|seed| seed.1).sum();
        let capacity = source + state.relays().map(|id| swarm.node(id).relay_uplink()).sum::<Rate>();

        let waits = |id: NodeId| state.is(id, Status::Downloading) && state.remaining[id.index()] > 0.0;
        self.ranking.update(state, waits);
        for &id in self.ranking.iter() {
            self.priority[id.index()] = swarm.node(id).weight / state.remaining[id.index()];
        }
        // The paper leaves ties open. Its figures come from peers in the order of rising uplinks, so that is the rule here.
        let links = |id: &NodeId| [swarm.node(*id).uplink, swarm.node(*id).downlink].map(f64::to_bits);
        let order = |a: &NodeId, b: &NodeId| {
            self.priority[b.index()]
                .total_cmp(&self.priority[a.index()])
                .then_with(|| (links(a), a).cmp(&(links(b), b)))
        };
        self.ranking.sort_by(order);

        let mut demand = 0.0;
        let last_selected = self.ranking.iter().find(|&&id| {
            demand += swarm.node(id).downlink.min(source);
            demand >= capacity * (1.0 - TOLERANCE)
        });
        serve(state, seeds, |id| waits(id) && last_selected.is_none_or(|last| order(&id, last).is_le()))
    }
}
