//! QUIC's unreliable datagrams (RFC 9221), as one host sends and receives them.
//!
//! A datagram is acknowledged and counts against a congestion window, like a TCP segment, but it is never sent again and waits for
//! no other. `stack` holds a host's connections. Each has a `sender`, which finds losses by RFC 9002 with its `rtt`, and a
//! `receiver`. They exchange the packets in `header`.

mod header;
mod receiver;
mod rtt;
mod sender;
mod stack;

pub(super) use header::Header;
pub(super) use stack::QuicStack;
