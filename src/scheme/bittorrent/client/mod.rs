//! One node's BitTorrent client: a state machine without I/O, which both engines drive.
//!
//! A driver sets the time with `advance_to`, reports an event with a method such as `on_message`, and then sends what
//! is in the outbox. It asks `next_block` what to upload, and `next_timer` when to call `on_timer`.
//!
//! The client's methods are spread over five files:
//!
//! - `state` defines the client.
//! - `connecting` opens and closes connections, and passes each message and timer to its handler.
//! - `choking` decides whom the client uploads to, and `uploading` serves their requests.
//! - `downloading` declares interest, makes requests and takes in blocks.
//!
//! The other files define its parts:
//!
//! - `messages` has the wire protocol, and `peer_connection` the state of one connection.
//! - `picker` chooses the blocks to request, and `pipeline` says how many requests a connection keeps open.
//! - `outgoing` queues the requests that a neighbour has made.

mod choking;
mod connecting;
mod downloading;
mod messages;
mod outgoing;
mod peer_connection;
mod picker;
mod pipeline;
mod state;
mod uploading;

#[cfg(test)]
mod tests;

pub(super) use messages::{BLOCK_HEADER, Message};
pub(super) use state::Client;
