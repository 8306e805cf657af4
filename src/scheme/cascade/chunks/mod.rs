//! The variant `ordered-chunks`, which shortens the weighted mean in the chunk engine, over two hops.
//!
//! Every free uplink serves the first peer in the order that it can help and whose downlink has room. A relay sends
//! from its stock, and asks for more when it is running out. A seed *feeds* the relays that ask, and otherwise sends
//! fresh chunks straight to peers. The *filled* peers are the first of the order, whose downlinks the swarm can fill
//! together. They are served in whatever sequence their downlinks get room, which spares most searches of the order.
//!
//! - `state` holds the controller's data.
//! - `controller` answers the engine's calls.
//! - `planning` updates the order, the filled peers and the relays to feed after a change in the swarm.
//! - `choosing` picks the peer that a free uplink serves.
//! - `feeding` keeps the relays stocked.
//! - `stock` records each relay's stock, and how much of it each peer has been sent.

mod choosing;
mod controller;
mod feeding;
mod planning;
mod state;
mod stock;

pub(super) use state::ChunkCascade;
