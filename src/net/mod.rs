//! A packet network with UDP and TCP, which carries any kind of message. See `docs/network.md`.
//!
//! Time is in nanoseconds. Nothing that happens at one host changes another until a packet has got there.

mod agenda;
mod channel;
mod config;
mod congestion;
mod event;
mod fabric;
mod link;
mod network;
mod observer;
mod pcap;
mod pool;
mod segment;
mod tcp;
#[cfg(test)]
mod tests;
mod time;
mod traffic;
mod udp;

pub use congestion::{Ack, Congestion, CongestionControl, Cubic, NewReno, Window};

pub(crate) use config::{Access, Buffer, Capacity, Config, InitialWindow};
pub(crate) use congestion::cubic_curve;
pub(crate) use event::{Class, Event, Miss};
pub(crate) use network::{Network, TimerId};
pub(crate) use observer::{Captured, FlowSample, Observer, QueueId};
pub(crate) use pcap::Capture;
pub(crate) use tcp::LONGEST_TIMEOUT;
pub(crate) use time::{SECOND, seconds, ticks};
#[cfg(test)]
use {time::MILLISECOND, traffic::Counters};
