//! Dispatchers: controllers that carry out a planner's rates chunk by chunk.

mod choice;
mod errands;
mod fair_queue;
mod gaps;
mod ledger;
mod mesh;
mod pieces;
mod replanning;
mod rounding;
mod schedule;
mod symbols;

pub(crate) use choice::for_planner;
pub(crate) use fair_queue::{FairQueue, GOLDEN, rotate, staggered};
pub(crate) use ledger::Ledger;
pub(crate) use mesh::MeshDispatcher;
pub(crate) use rounding::weighted_median;
