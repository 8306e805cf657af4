//! `cascade`: serves peers in a strict order, relays from stock, and picks the order by looking
//! ahead in the fluid model. `docs/cascade.md` explains it.

mod chunks;
mod cost;
mod crowd;
mod fluid;
mod order;
mod stock;

use super::assumptions::{require_few_enough_to_replan, too_few_chunks_at_once};
use super::interface::{Driver, Scheme, Sends};
use crate::entry::{Entry, Workload};
use crate::error::Result;
use crate::model::{Engine, Setup};

pub(super) fn entry() -> Entry<dyn Scheme> {
    Entry::new("cascade", "Rateless, relays from stock, and picks its order by looking ahead", |_| {
        Ok(Box::new(Cascade) as _)
    })
}

struct Cascade;

impl Scheme for Cascade {
    fn build(&self, setup: &Setup) -> Result<Driver<'static>> {
        Ok(match setup.engine {
            Engine::Chunk => Driver::Controller(Box::new(chunks::ChunkCascade::new(setup))),
            _ => Driver::Planner(Box::new(fluid::FluidCascade::new(setup))),
        })
    }

    fn sends(&self) -> Sends {
        Sends::Symbols
    }

    fn takes_mirrors(&self) -> bool {
        true
    }

    fn check(&self, setup: &Setup) -> Result<()> {
        require_few_enough_to_replan(setup)
    }

    fn warnings(&self, setup: &Setup) -> Vec<String> {
        too_few_chunks_at_once(setup)
    }

    fn cost(&self, setup: &Setup) -> Workload {
        cost::estimate(setup)
    }
}
