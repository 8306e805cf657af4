//! What a sender under congestion control keeps, whatever its transport. Linux's TCP and QUIC share it.
//!
//! The transport finds out which packets have arrived and which are lost. Its `window` turns that into how many may be in flight
//! and when the next may leave, by asking the congestion control. For that it measures the `delivery_rate`, tracks the `usage` of
//! the window, and has a `pacer`. Everything counts packets, whatever their length.

mod delivery_rate;
mod pacer;
mod usage;
mod window;

pub(super) use delivery_rate::Stamp;
pub(super) use window::{Acknowledgement, CongestionWindow};
