//! Planners, and the rules for carrying out what they plan.
//!
//! A [`Planner`] returns rates. The fluid engine integrates them as they are, but the chunk and packet engines must turn
//! them into single chunks. The rules for that are here, free of any engine, so that the chunk engine's dispatchers and the
//! packet engine's coordinator follow the same ones.

mod fair_queue;
pub(crate) mod fallback;
mod lineup;
mod planner;
mod rounding;

pub use planner::{Planner, State};

pub(crate) use fair_queue::{FairQueue, GOLDEN, rotate, staggered};
pub(crate) use lineup::Lineup;
pub(crate) use rounding::{Rounding, weighted_median};
