//! The three engines. They own the physics, and know no particular controller or code.

mod account;
pub(crate) mod audit;
pub(crate) mod chunk;
mod diagnosis;
pub(crate) mod fluid;
mod observers;
pub(crate) mod packet;
mod regions;
mod roster;
mod timeline;

pub(crate) use account::Account;
pub(crate) use observers::{Fate, Journey, Observers, Trace};
