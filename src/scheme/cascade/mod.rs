//! `cascade`: serves peers in a strict order, relays from stock, and picks the order by looking
//! ahead in the fluid model. `docs/cascade.md` explains it.

mod chunks;
mod fluid;
mod order;

pub(super) use chunks::ChunkCascade;
pub(super) use fluid::FluidCascade;
