//! Dispatchers: controllers that carry out a planner's rates chunk by chunk.

mod choice;
mod forwarding;
mod gaps;
mod ledger;
mod mesh;
mod pieces;
mod replanning;
mod schedule;
mod symbols;

pub(crate) use choice::for_planner;
pub(crate) use ledger::Ledger;
pub(crate) use mesh::MeshDispatcher;
