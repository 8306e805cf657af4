//! Experiments: one run, and the comparisons, sweeps and figures made of many.

pub(crate) mod compare;
pub(crate) mod cost;
pub(crate) mod exact;
pub(crate) mod figure;
pub(crate) mod overhead;
mod simulation;
pub(crate) mod sweep;

pub use simulation::{Run, Simulation};
