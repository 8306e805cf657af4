//! `dynamic-rateless`: Xie et al., Algorithms 6 and 7.

use super::assumptions::{pairs, require_few_enough_to_replan, too_few_chunks};
use super::interface::{Driver, Scheme, Sends};
use super::pooling::{pool, serve};
use crate::controller::{Planner, State};
use crate::entry::{Entry, Workload};
use crate::error::Result;
use crate::model::{NodeId, Plan, Rate, Setup, Status, Swarm};
use crate::theory::TOLERANCE;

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

    fn sends_from_stock(&self) -> bool {
        false
    }

    fn check(&self, setup: &Setup) -> Result<()> {
        require_few_enough_to_replan(setup)
    }

    fn warnings(&self, setup: &Setup) -> Vec<String> {
        too_few_chunks(setup)
    }

    fn cost(&self, setup: &Setup) -> Workload {
        Workload::new(0.0, 5e-8 * pairs(setup))
    }
}

struct Selection {
    fastest_first: Vec<NodeId>,
    /// The receivers by W/q as of the last plan. It changes little, so sorting it again is nearly linear.
    ranking: Vec<(f64, NodeId)>,
}

impl Selection {
    fn new(swarm: &Swarm) -> Self {
        Self {
            fastest_first: swarm.fastest_first(swarm.ids()),
            ranking: swarm.receivers().map(|id| (0.0, id)).collect(),
        }
    }
}

impl Planner for Selection {
    fn plan(&mut self, state: &State<'_>) -> Plan {
        let swarm = state.swarm;
        // A finished peer can encode, so its uplink joins the source's.
        let seeds = pool(state, self.fastest_first.iter().copied());
        let source: Rate = seeds.seeds.iter().map(|seed| seed.1).sum();
        let relays = state.nodes(Status::Downloading).chain(state.nodes(Status::Helping));
        let capacity = source + relays.map(|id| swarm.node(id).relay_uplink()).sum::<Rate>();

        self.ranking.retain(|&(_, id)| !state.is(id, Status::Seeding));
        for (priority, id) in &mut self.ranking {
            let waiting = state.is(*id, Status::Downloading) && state.remaining[id.index()] > 0.0;
            *priority = if waiting { swarm.node(*id).weight / state.remaining[id.index()] } else { 0.0 };
        }
        self.ranking.sort_by(|a, b| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1)));

        let mut selected = vec![false; swarm.nodes.len()];
        let mut demand = 0.0;
        for &(_, id) in self.ranking.iter().take_while(|entry| entry.0 > 0.0) {
            selected[id.index()] = true;
            demand += swarm.node(id).downlink.min(source);
            if demand >= capacity * (1.0 - TOLERANCE) {
                break;
            }
        }
        serve(state, seeds, |id| selected[id.index()])
    }
}
