//! Packing multicast trees into a network: Zheng et al.

mod arborescence;
mod overlay;
mod search;
mod session;
mod starts;

#[cfg(test)]
mod tests;

pub(crate) use search::pack;
pub(crate) use session::{Bandwidth, Packing, PackingSettings, Session, Tree};
