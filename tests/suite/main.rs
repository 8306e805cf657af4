//! The integration tests, in one binary so that they link once.

mod bad_input;
mod bittorrent_churn;
mod bounds;
mod cascade;
mod chunks;
mod churn;
mod codes;
mod common;
mod extending;
mod fluid;
mod layers;
mod manual;
mod optima;
mod outside;
mod pins;
mod properties;
mod reference;
mod registry;
mod released_api;
mod reports;
mod results;
mod saved_files;
mod statistics;
mod sweeps;
mod topologies;
mod warnings;
