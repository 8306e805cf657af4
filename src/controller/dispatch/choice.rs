//! Which dispatcher a code calls for.
//!
//! Any coded chunk helps any peer, so it is enough to keep to the rates. Without a code, each peer must also get each piece once.

use super::{mesh, pieces, replanning, symbols};
use crate::code::Coding;
use crate::controller::Controller;
use crate::model::{Seconds, Swarm};
use crate::plan::Planner;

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

/// The dispatcher for plans with a rate for any pair of nodes, which only a code that recodes can follow.
pub(crate) fn by_edges<'a>(planner: Box<dyn Planner + 'a>, swarm: &Swarm) -> Box<dyn Controller + 'a> {
    Box::new(mesh::MeshDispatcher::new(planner, swarm))
}
