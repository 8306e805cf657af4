//! The chunk engine's short cut for pieces of one chunk each.
//!
//! A piece is chosen when its sender's uplink comes free, so there are no requests, and no announcements to deliver.

mod census;
mod connecting;
mod controller;
mod copies;
mod neighbourhood;
mod pieces;
mod serving;
mod state;

#[cfg(test)]
mod tests;

pub(super) use state::WholePieces;
