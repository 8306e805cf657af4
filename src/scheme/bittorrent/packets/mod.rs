//! The clients in the packet engine, where they talk over TCP and reach the tracker at the source over UDP.
//!
//! - `peer` runs a client on a host, and paces its uploads.
//! - `discovery` finds neighbours. It holds both the tracker's side of an announcement and the peer's.
//! - `wire` defines the messages and the timers.

mod discovery;
mod peer;
mod wire;

pub(super) use peer::protocols;
