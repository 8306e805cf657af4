//! `sequential` and `min-min`: every peer is stocked with a part of the file, and then they finish in turn.

mod columns;
mod fluid;

use super::assumptions::{pairs, refusal, require_few_enough_to_replan, require_fixed_population, too_few_chunks};
use super::capabilities::{Capabilities, Sends};
use super::interface::{Driver, Scheme};
use super::pooling::typical_plan;
use crate::entry::{Entry, Workload};
use crate::error::Result;
use crate::model::{Engine, NodeId, Plan, Setup, Swarm};
use crate::theory::stocking::Stocking;

pub(super) fn sequential() -> Entry<dyn Scheme> {
    let about = "Stocks everybody, then finishes peers one by one (Wu et al.)";
    Entry::new("sequential", about, |_| Ok(Box::new(InTurn(Stocking::sequential)) as _))
}

pub(super) fn min_min() -> Entry<dyn Scheme> {
    let about = "Makes each finish as early as the ones before allow (Ezovski et al.)";
    Entry::new("min-min", about, |_| Ok(Box::new(InTurn(Stocking::min_min)) as _))
}

struct InTurn(fn(&Swarm) -> Stocking);

impl Scheme for InTurn {
    fn build(&self, setup: &Setup) -> Result<Driver<'static>> {
        let stocking = self.0(&setup.swarm);
        Ok(match setup.engine {
            Engine::Chunk => Driver::Controller(Box::new(columns::Columns::new(stocking, &setup.swarm))),
            _ => Driver::Planner(Box::new(stocking)),
        })
    }

    fn capabilities(&self) -> Capabilities {
        Capabilities::new(Sends::Pieces).replanning(false).without_stock()
    }

    fn check(&self, setup: &Setup) -> Result<()> {
        require_few_enough_to_replan(setup)?;
        require_fixed_population(setup)?;
        require_uplinks_only(setup)
    }

    fn warnings(&self, setup: &Setup) -> Vec<String> {
        let mut weights = setup.swarm.receivers().map(|id| setup.swarm.node(id).weight);
        let differ = weights.next().is_some_and(|first| weights.any(|weight| weight != first));
        let ignored =
            || format!("`{}` orders peers by uplink and ignores their weights; `cascade` uses both", setup.controller);
        differ.then(ignored).into_iter().chain(too_few_chunks(setup)).collect()
    }

    fn plan_without_topology(&self, setup: &Setup) -> Option<Plan> {
        Some(typical_plan(setup))
    }

    fn cost(&self, setup: &Setup) -> Workload {
        Workload::new(4.0 * pairs(setup), 5e-8 * pairs(setup))
    }
}

fn require_uplinks_only(setup: &Setup) -> Result<()> {
    let swarm = &setup.swarm;
    let total = setup.swarm.total_uplink();
    let limited = |&peer: &NodeId| swarm.node(peer).downlink < total - swarm.node(peer).uplink;
    let why = if let Some(peer) = swarm.peers().find(limited) {
        let downlink = swarm.units.rate(swarm.node(peer).downlink);
        format!(
            "assumes unlimited downlinks, and {peer} has a downlink of {downlink}; use `cascade` or `dynamic-rateless`"
        )
    } else if let Some(peer) = swarm.helpers().next() {
        format!("assumes that every peer wants the file, and {peer} is a helper; use `cascade`")
    } else {
        return Ok(());
    };
    Err(refusal(setup, &why))
}
