//! `cascade`: serves peers in a strict order, relays from stock, and picks the order by looking
//! ahead in the fluid model. `docs/cascade.md` explains it.

mod chunks;
mod fluid;
mod order;

use super::assumptions::{pairs, require_few_enough_to_replan, too_few_chunks};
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
            _ => Driver::Planner(Box::new(fluid::FluidCascade::new(&setup.swarm))),
        })
    }

    fn sends(&self) -> Sends {
        Sends::Symbols
    }

    fn check(&self, setup: &Setup) -> Result<()> {
        require_few_enough_to_replan(setup)
    }

    fn warnings(&self, setup: &Setup) -> Vec<String> {
        too_few_chunks(setup)
    }

    fn cost(&self, setup: &Setup) -> Workload {
        let (peers, chunks) = (setup.swarm.peer_count() as f64, f64::from(setup.swarm.chunks));
        let stocks = if setup.engine == Engine::Fluid { 0.0 } else { chunks * (0.75 * peers + 72.0) };
        Workload::new(4.0 * pairs(setup) + stocks, 5e-8 * pairs(setup))
    }
}
