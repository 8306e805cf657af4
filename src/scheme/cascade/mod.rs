//! `cascade`: serves peers in a strict order and relays from stock, over as many hops as pay.
//! `docs/cascade.md` explains it, and `docs/cascade-protocol.md` its protocol for the packet engine.

mod chunks;
mod cost;
mod crowd;
mod doubling;
mod fluid;
mod objective;
mod order;
mod packets;
mod together;

use objective::Objective;

use super::assumptions::{require_few_enough_to_replan, too_few_chunks_at_once};
use super::interface::{Driver, Scheme, Sends};
use super::pooling::typical_plan;
use crate::code::Coding;
use crate::entry::{Entry, Workload};
use crate::error::Result;
use crate::model::{Engine, Named, Plan, Setup, Transport};
use crate::scenario::Key;

pub(super) fn entry() -> Entry<dyn Scheme> {
    Entry::new("cascade", "Rateless, relays from stock, and picks its order by looking ahead", |keys| {
        Ok(Box::new(Cascade { objective: keys.named("objective")? }) as _)
    })
    .with_keys(&[Key::choice(
        "objective",
        Objective::NAMES,
        "what to shorten: the weighted mean, or the last finish",
    )
    .or("mean")])
}

struct Cascade {
    objective: Objective,
}

impl Cascade {
    fn doubles(&self, setup: &Setup) -> bool {
        setup.engine == Engine::Chunk && doubling::pays(setup, self.objective)
    }
}

impl Scheme for Cascade {
    fn build(&self, setup: &Setup) -> Result<Driver<'static>> {
        Ok(match (setup.engine, self.objective) {
            (Engine::Packet, objective) => Driver::Protocol(packets::protocols(objective)),
            _ if self.doubles(setup) => Driver::Controller(Box::<doubling::Doubling>::default()),
            (_, Objective::Last) => Driver::Planner(Box::new(together::Together)),
            (Engine::Chunk, Objective::Mean) => Driver::Controller(Box::new(chunks::ChunkCascade::new(setup))),
            (Engine::Fluid, Objective::Mean) => Driver::Planner(Box::new(fluid::FluidCascade::new(setup))),
        })
    }

    fn sends(&self) -> Sends {
        Sends::Symbols
    }

    fn transports(&self, _coding: Coding) -> &[Transport] {
        &[Transport::Udp]
    }

    fn takes_mirrors(&self) -> bool {
        true
    }

    fn check(&self, setup: &Setup) -> Result<()> {
        require_few_enough_to_replan(setup)
    }

    fn warnings(&self, setup: &Setup) -> Vec<String> {
        match setup.engine {
            Engine::Packet if setup.replan_delay > 0.0 => {
                vec!["`controller.replan_delay` has no effect: in the packet engine `cascade` has no planner".into()]
            }
            Engine::Packet => Vec::new(),
            _ if self.doubles(setup) => Vec::new(),
            _ => too_few_chunks_at_once(setup),
        }
    }

    fn plan_without_topology(&self, setup: &Setup) -> Option<Plan> {
        Some(typical_plan(setup))
    }

    fn cost(&self, setup: &Setup) -> Workload {
        if self.doubles(setup) { cost::of_doubling(setup) } else { cost::estimate(setup) }
    }
}
