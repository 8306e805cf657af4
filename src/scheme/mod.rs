//! The registry, and a file or a folder for each built-in scheme.

mod assumptions;
mod capabilities;
mod datagrams;
mod fixed;
mod interface;
mod pooling;
mod registry;
mod stake;
mod two_hops;

mod bittorrent;
mod cascade;
mod client_server;
pub(crate) mod dynamic_optimal;
mod dynamic_rateless;
mod fastreplica;
mod gossipsub;
mod mirrors;
mod mutualcast;
mod raptorcast;
mod rotor;
mod static_depth2_optimal;
mod static_optimal;
mod static_rateless;
mod static_routing;
mod stocking;
mod tree_packing;
mod turbine;

pub use capabilities::{Capabilities, Sends};
pub use interface::{Driver, Scheme};
pub use registry::Registry;
