//! Experiments: one run, and the comparisons, sweeps and figures made of many.

mod checks;
mod compare;
mod cost;
mod cutting;
mod description;
mod exact;
pub(crate) mod explain;
pub(crate) mod figure;
mod monitor;
mod overhead;
mod profile;
mod run;
mod simulation;
pub(crate) mod sweep;

pub use compare::{Compared, Comparison, Skipped};
pub use exact::Optima;
pub use explain::{Bottleneck, Explanation, PeerCauses, PeerExplanation, Sender};
pub use monitor::Monitor;
pub use overhead::{Breakdown, Step};
pub use run::Run;
pub use simulation::Simulation;
pub use sweep::{Estimate, Point, Record, Study, Sweep};

pub(crate) use cost::Cost;
