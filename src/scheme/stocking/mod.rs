//! `sequential` and `min-min`: every peer is stocked with a part of the file, and then they finish in turn.
//!
//! In the first epoch the source sends the file once. It gives each peer a different part, its stock, and the peers
//! relay those parts to the fastest few, which finish together. After that all nodes send to one peer at a time, from
//! the fastest uplink down. The two schemes differ only in the first epoch, which [`Stocking`] describes.
//!
//! This file has the scheme and its assumptions. `fluid` gives the schedule as rates, and `columns` piece by piece.

mod columns;
mod fluid;

use super::assumptions::{pairs, refusal, require_few_enough_to_replan, require_fixed_population, too_few_chunks};
use super::capabilities::{Capabilities, Sends};
use super::interface::{Driver, Scheme};
use super::pooling::typical_plan;
use crate::entry::{Entry, Workload};
use crate::error::Result;
use crate::model::{Engine, NodeId, Plan, Seconds, Setup, Swarm};
use crate::theory::stocking::Stocking;

/// The memory, in bytes, for each pair of peers: a count of the pieces that one has had from the other's stock.
const BYTES_PER_PAIR: f64 = 4.0;
/// The rough time for each pair of peers, since every finish brings a plan for all peers.
const TIME_PER_PAIR: Seconds = 5e-8;

pub(super) fn sequential() -> Entry<dyn Scheme> {
    let about = "Stocks everybody, then finishes peers one by one (Wu et al.)";
    Entry::new("sequential", about, |_| Ok(Box::new(InTurn { first_epoch: Stocking::sequential }) as _))
}

pub(super) fn min_min() -> Entry<dyn Scheme> {
    let about = "Makes each finish as early as the ones before allow (Ezovski et al.)";
    Entry::new("min-min", about, |_| Ok(Box::new(InTurn { first_epoch: Stocking::min_min }) as _))
}

/// Either of the two schemes.
struct InTurn {
    first_epoch: fn(&Swarm) -> Stocking,
}

impl Scheme for InTurn {
    fn build(&self, setup: &Setup) -> Result<Driver<'static>> {
        let stocking = (self.first_epoch)(&setup.swarm);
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
        let first_weight = weights.next();
        let mut warnings = Vec::new();
        if weights.any(|weight| Some(weight) != first_weight) {
            let name = &setup.controller;
            warnings.push(format!("`{name}` orders peers by uplink and ignores their weights; `cascade` uses both"));
        }
        warnings.extend(too_few_chunks(setup));
        warnings
    }

    fn plan_without_topology(&self, setup: &Setup) -> Option<Plan> {
        Some(typical_plan(setup))
    }

    fn cost(&self, setup: &Setup) -> Workload {
        Workload::new(BYTES_PER_PAIR * pairs(setup), TIME_PER_PAIR * pairs(setup))
    }
}

/// Refuses what the papers' model lacks: helpers, and any downlink that all other nodes together could fill.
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
