//! Scenarios: TOML, tables, traces and graphs into the model, with located errors.

mod availability;
mod builder;
pub(crate) mod builtin;
mod conduct;
mod distribution;
pub(crate) mod document;
mod faults;
mod fingerprint;
mod formula;
pub(crate) mod grid;
mod idle;
pub(crate) mod key;
mod keys;
mod mention;
mod network;
mod overrides;
mod packets;
mod peers;
mod portable;
mod rate_trace;
mod reader;
pub(crate) mod reading;
mod regions;
mod resolve;
mod scale;
pub(crate) mod schema;
pub(crate) mod section;
mod settings;
mod topology;
mod traffic;
mod values;
mod vocabulary;
mod written;

pub use builder::{PeerGroup, PerPeer, ScenarioBuilder, Setting};
pub use key::Key;
pub use settings::Settings;
pub use written::Scenario;

pub(crate) use key::Role;
pub(crate) use portable::Portable;
pub(crate) use vocabulary::Vocabulary;
