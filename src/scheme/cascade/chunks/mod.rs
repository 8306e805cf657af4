//! `cascade` at chunk level: every free uplink serves the first peer in the order that it can help.

mod choosing;
mod controller;
mod feeding;
mod planning;
mod state;
mod stock;

pub(super) use state::ChunkCascade;
