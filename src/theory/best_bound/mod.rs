//! The tightest bound on the weighted sum that is proven for a scenario. `docs/bounds.md` has the proofs.

mod backlog;
mod combine;
mod delays;
mod departures;
mod mean_arrival;
mod pool;
mod problem;
mod ranks;

pub(crate) use combine::{bounds_of, bounds_of_finished_run};
