//! The variant `cells`: `cascade` as a protocol of the packet engine, where a node knows only the list of members and
//! what reaches it. `docs/cascade-protocol.md` states the rules.
//!
//! The *founders* are the peers that are there at the start without the file. They are cut into *cells*. The *servers*,
//! which are the source and the mirrors that are there at the start, deal distinct symbols to the relays of each cell
//! as stock. Each relay sends its stock to every peer of its cell, so nobody gets a symbol twice. A founder's first
//! chunks, its *initial window*, come unasked, by a plan that every node can work out. After that each receiver sends
//! *grants*, which tell a sender how many chunks it may send, and at what *pace*.
//!
//! Amounts are in chunks here, and speeds in chunks a second. A constant that is called tuned has no derivation. The
//! grid on which the protocol was tuned is in `benches/cascade_grid`.
//!
//! - `members`, `layout` and `plan` work out what all nodes agree on: the order, the cells and the initial windows.
//! - `messages` has the control messages and the header of a chunk.
//! - `instance` connects a node to the engine, and `node` hands its events to the parts below.
//! - `download` is a peer as a receiver, and `pace` its congestion control.
//! - `upload` is any node as a sender.
//! - `dealer` is a server as it deals stock, and `tracker` as it introduces peers to each other.
//! - `send_queue` tells `upload` and `dealer` whose turn it is.

mod dealer;
mod download;
mod instance;
mod layout;
mod members;
mod messages;
mod node;
mod pace;
mod plan;
mod send_queue;
mod tracker;
mod upload;

#[cfg(test)]
mod tests;

pub(super) use instance::protocols;
