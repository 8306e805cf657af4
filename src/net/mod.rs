//! A packet network with UDP, TCP and QUIC's datagrams, which carries any kind of message. `docs/network.md` states its rules.
//!
//! Each host owns its state (`host`): its two access links (`port`), its UDP socket (`udp`), its connections (`tcp`, `quic`) and its
//! timers (`timers`). An application acts on one host through `sockets`, and can reach no other. All that lies between the hosts
//! is the `fabric`: the packets on their way, the core's links and the `event_queue`. `network` holds the hosts and the fabric,
//! and runs the events.
//!
//! Time is in nanoseconds. Nothing that happens at one host changes another until a packet has got there.

mod channel;
mod config;
mod congestion;
mod datagrams;
mod event;
mod event_queue;
mod fabric;
mod flow;
mod gauge;
mod host;
mod interface;
mod link;
mod network;
mod observer;
mod packet;
mod pcap;
mod pool;
mod port;
mod quic;
mod segment;
mod sockets;
mod tcp;
#[cfg(test)]
mod tests;
mod time;
mod timers;
mod traffic;
mod turns;
mod udp;

pub use congestion::{
    Ack, Congestion, CongestionControl, ConnectionStart, Cubic, DeliveryReport, NewReno, Recovery, Restart, Window,
};

pub(crate) use config::{Config, CongestionFactory};
pub(crate) use congestion::cubic_curve;
pub(crate) use event::{Class, Event, Miss, Notice};
pub(crate) use gauge::Gauges;
pub(crate) use network::Network;
pub(crate) use observer::{Captured, FlowSample, Observer, QueueId};
pub(crate) use pcap::Capture;
pub(crate) use sockets::Sockets;
pub(crate) use tcp::LONGEST_TIMEOUT;
pub(crate) use time::{SECOND, seconds, ticks};
pub(crate) use timers::TimerId;
pub(crate) use traffic::Traffic;
#[cfg(test)]
use {
    crate::model::QueueLimit,
    config::{Access, InitialWindow},
    time::MILLISECOND,
    traffic::Counters,
};
