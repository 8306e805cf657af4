//! The clients in the packet engine, where they talk over TCP and reach the tracker at the source over UDP.

mod discovery;
mod peer;
mod wire;

pub(super) use peer::protocols;
