//! The three engines. They own the physics, and know no particular controller or code.

pub(crate) mod audit;
pub(crate) mod chunk;
mod churn;
mod diagnosis;
pub(crate) mod fluid;
mod observers;
pub(crate) mod packet;
mod regions;
mod stall;
mod statistics;
mod timeline;

pub(crate) use observers::{Fate, Journey, Observers, Trace};
pub(crate) use statistics::RunStatistics;
