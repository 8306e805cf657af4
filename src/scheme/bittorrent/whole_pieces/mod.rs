//! The chunk engine's short cut for pieces of one chunk each.
//!
//! A piece is chosen when its sender's uplink comes free, by looking at what the receiver has and has asked for. So
//! there are no requests and no `Have` messages to deliver, and a piece counts as *asked for* from the moment at which
//! it is sent. The rules are those of the original client.
//!
//! - `state` holds what the controller keeps, and `controller` answers the engine's calls.
//! - `connecting` makes and ends connections, and `neighbourhood` holds one node's connections and upload slots.
//! - `serving` chooses the peer and the piece that a free uplink serves.
//! - `pieces` records who has and who wants each piece. It finds the rarest piece with `census` if the file is short,
//!   and with `copies` if it is long.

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
