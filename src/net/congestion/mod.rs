//! Congestion control: the trait, and the two standard algorithms.

mod control;
mod cubic;
pub(crate) mod cubic_curve;
mod newreno;

pub use control::{Ack, Congestion, CongestionControl, Window};
pub use cubic::Cubic;
pub use newreno::NewReno;
