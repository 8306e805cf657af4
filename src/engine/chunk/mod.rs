//! The chunk engine: an event loop over uplink and downlink queues. `docs/model.md` states its rules.

mod core;
mod downlink;
mod events;
mod finalising;
mod loss;
mod receiving;
mod run;
mod sending;
mod state;
mod surplus;
mod timing;
mod uplink;

pub(crate) use run::run;
pub(crate) use state::Parts;
pub(crate) use timing::clock_for;
