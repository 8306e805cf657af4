//! The packet engine: a protocol at each node, over the network of `net`. `docs/packets.md` states its rules.

mod events;
mod finalising;
mod network;
mod patience;
mod run;
mod state;

pub(crate) use network::Congestion;
pub(crate) use run::run;
pub(crate) use state::Parts;
