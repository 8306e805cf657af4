//! One node's BitTorrent client: a state machine without I/O, which both engines drive.

mod choking;
mod connecting;
mod downloading;
mod link;
mod messages;
mod outgoing;
mod picker;
mod pipeline;
mod state;
mod uploading;

#[cfg(test)]
mod tests;

pub(super) use messages::{BLOCK_HEADER, Message};
pub(super) use state::Client;
