//! `cascade` serves peers in a strict order and relays from stock, over as many hops as pay.
//!
//! A *seed* is a node that has the file, and so can make fresh coded chunks. A *relay* is a node without the file that
//! passes chunks on. Its *stock* is the fresh chunks that seeds have sent to it alone: it can send each of them once to
//! every other peer, and no other relay will offer the same one.
//!
//! The name covers five algorithms. [`Cascade::variant_for`] picks one before the run, and the result field `variant`
//! reports it. `docs/cascade.md` explains them, and `docs/cascade-protocol.md` the last one in full.
//!
//! | variant | module | what it does |
//! | --- | --- | --- |
//! | `ordered-rates` | `fluid`, `crowd` | plans rates that serve the peers in order |
//! | `ordered-chunks` | `chunks` | has each free uplink serve the first peer that it can help |
//! | `together` | `together` | plans rates at which all peers finish at once |
//! | `doubling` | `doubling` | spreads each chunk over many hops |
//! | `cells` | `packets` | runs a protocol in which receivers grant senders leave to send |
//!
//! Beside them, `order` ranks the peers for the two ordered variants, `objective` holds the scheme's one key, and
//! `cost` estimates the memory and time of a run.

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
use super::capabilities::{Capabilities, Sends};
use super::interface::{Driver, Scheme};
use super::pooling::typical_plan;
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

/// The scheme as a scenario configures it.
struct Cascade {
    objective: Objective,
}

/// The five algorithms that go by the name `cascade`. `docs/cascade.md` says what each does.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Variant {
    /// The fluid engine's algorithm for the weighted mean.
    OrderedRates,
    /// The chunk engine's algorithm for the weighted mean, over two hops.
    OrderedChunks,
    /// The algorithm of the fluid and chunk engines for the last finish, over two hops.
    Together,
    /// The chunk engine's algorithm for either objective, where many hops are likely to beat two.
    Doubling,
    /// The packet engine's protocol for either objective.
    Cells,
}

impl Cascade {
    /// The algorithm that runs `setup`. Building, the result field, the warnings and the cost all follow this choice.
    fn variant_for(&self, setup: &Setup) -> Variant {
        match (setup.engine, self.objective) {
            (Engine::Packet, _) => Variant::Cells,
            (Engine::Chunk, objective) if doubling::pays(setup, objective) => Variant::Doubling,
            (_, Objective::Last) => Variant::Together,
            (Engine::Chunk, Objective::Mean) => Variant::OrderedChunks,
            (Engine::Fluid, Objective::Mean) => Variant::OrderedRates,
        }
    }
}

impl Scheme for Cascade {
    fn build(&self, setup: &Setup) -> Result<Driver<'static>> {
        Ok(match self.variant_for(setup) {
            Variant::OrderedRates => Driver::Planner(Box::new(fluid::FluidCascade::new(setup))),
            Variant::OrderedChunks => Driver::Controller(Box::new(chunks::ChunkCascade::new(setup))),
            Variant::Together => Driver::Planner(Box::new(together::Together)),
            Variant::Doubling => Driver::Controller(Box::<doubling::Doubling>::default()),
            Variant::Cells => Driver::Protocol(packets::protocols(self.objective)),
        })
    }

    fn variant(&self, setup: &Setup) -> Option<&'static str> {
        Some(match self.variant_for(setup) {
            Variant::OrderedRates => "ordered-rates",
            Variant::OrderedChunks => "ordered-chunks",
            Variant::Together => "together",
            Variant::Doubling => "doubling",
            Variant::Cells => "cells",
        })
    }

    fn capabilities(&self) -> Capabilities {
        Capabilities::new(Sends::Symbols).over(&[Transport::Udp]).with_mirrors()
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
            _ if self.variant_for(setup) == Variant::Doubling => Vec::new(),
            _ => too_few_chunks_at_once(setup),
        }
    }

    fn plan_without_topology(&self, setup: &Setup) -> Option<Plan> {
        Some(typical_plan(setup))
    }

    fn cost(&self, setup: &Setup) -> Workload {
        match self.variant_for(setup) {
            Variant::OrderedRates | Variant::OrderedChunks | Variant::Together => cost::of_two_hops(setup),
            Variant::Doubling => cost::of_doubling(setup),
            Variant::Cells => cost::of_cells(setup),
        }
    }
}
