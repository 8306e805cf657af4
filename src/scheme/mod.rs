//! The registry, and a file or a folder for each built-in scheme.

mod assumptions;
mod fixed;
mod interface;
mod pooling;
mod registry;

mod bittorrent;
mod cascade;
mod client_server;
pub(crate) mod dynamic_optimal;
mod dynamic_rateless;
mod fastreplica;
mod mirrors;
mod mutualcast;
mod static_depth2_optimal;
mod static_optimal;
mod static_rateless;
mod static_routing;
mod stocking;
mod tree_packing;

pub use interface::{Driver, Scheme, Sends};
pub use registry::Registry;
