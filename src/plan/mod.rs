//! Planners, and the rules for carrying out what they plan.
//!
//! A [`Planner`] returns rates. The fluid engine integrates them as they are, but the chunk and packet engines must turn
//! them into single chunks. The rules for that are here, free of any engine, so that the chunk engine's dispatchers and the
//! packet engine's coordinator follow the same ones:
//!
//! - `fair_queue`: whose turn it is, among a seed's flows;
//! - `feed`: how far a chunk that is fed to a relay goes;
//! - `rotation`: in which order the relay passes it on;
//! - `dealer`: without a code, which piece it is;
//! - `fallback`: what happens when a plan brings nothing.
//!
//! `rounding` spares slow nodes the pieces that they would be late with, and `lineup` is a tool for planners.

mod dealer;
mod fair_queue;
pub(crate) mod fallback;
mod feed;
mod lineup;
mod planner;
mod rotation;
mod rounding;

pub use planner::{Planner, State};

pub(crate) use dealer::{Deal, PieceDealer, Route};
pub(crate) use fair_queue::{FairQueue, GOLDEN, rotate, staggered};
pub(crate) use feed::FeedSplitter;
pub(crate) use lineup::Lineup;
pub(crate) use rotation::Rotation;
pub(crate) use rounding::{Rounding, weighted_median};
