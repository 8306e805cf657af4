//! The built-in schemes, and the registry in which scenarios find them.
//!
//! A scheme is a way of spreading the file. Each has a file or a folder named after it, whose `entry` function gives
//! its name, its keys and a [`Scheme`]. `stocking` holds two, `sequential` and `min-min`. The papers that they cite
//! are listed in `docs/papers.md`. The other files are shared:
//!
//! | file | what it holds |
//! | --- | --- |
//! | `interface` | the [`Scheme`] trait, and the [`Driver`] that a scheme builds for an engine |
//! | `capabilities` | what a scheme needs and offers, as one value |
//! | `registry` | the list of schemes and codes |
//! | `assumptions` | refusals and warnings for scenarios that a scheme was not made for |
//! | `clients` | the key that names a real program to follow |
//! | `fixed` | the common part of the schemes that allocate rates once |
//! | `mirrors` | using mirrors in a plan that was made for one source |
//! | `pooling` | plans in which all nodes with the file act as one source |
//! | `stake` | the validators of a block broadcast, and drawing them by stake |
//! | `datagrams` | the send queue and the cost estimate of the broadcasts over UDP |
//! | `two_hops` | the protocol that `raptorcast` and `rotor` have in common |

mod assumptions;
mod capabilities;
mod clients;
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
