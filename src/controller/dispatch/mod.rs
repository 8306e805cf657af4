//! Dispatchers: controllers that carry out a planner's rates chunk by chunk.

mod ledger;
mod mesh;
mod pieces;
mod replanning;
mod rota;
mod schedule;
mod symbols;

pub(super) use ledger::Ledger;
pub(super) use mesh::MeshDispatcher;
pub(super) use rota::{Rota, staggered};

use super::{Controller, Planner};
use crate::code::Coding;
use crate::model::{Seconds, Swarm};

/// The dispatcher for plans of direct flows and relays, under a code of kind `coding`.
pub(crate) fn for_planner<'a>(
    planner: Box<dyn Planner + 'a>,
    delay: Seconds,
    swarm: &Swarm,
    coding: Coding,
) -> Box<dyn Controller + 'a> {
    let plans = replanning::Replanning::new(planner, delay, swarm);
    match coding {
        Coding::Pieces => Box::new(pieces::PieceDispatcher::new(plans, swarm)),
        _ => Box::new(symbols::SymbolDispatcher::new(plans, swarm)),
    }
}
