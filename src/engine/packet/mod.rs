//! The packet engine: a protocol at each node, over the network of `net`. `docs/packets.md` states its rules.
//!
//! Each `node` owns its protocol and its holdings, as each host of the network owns its links, connections and timers. The loop in
//! `run` takes one event after another from the network, and `events` hands each to the one node that it concerns. The engine
//! itself (`state`) keeps only what no node knows: who comes and goes, and the counts for the results. `stall_timeout` says when
//! to give up, and `finalising` turns the counts into statistics.

mod events;
mod finalising;
mod inquiring;
mod node;
mod run;
mod stall_timeout;
mod state;

pub(crate) use run::run;
pub(crate) use state::Parts;
