//! What a network is made from.

use std::ops::RangeInclusive;

use super::congestion::CongestionControl;
use crate::model::{Loss, NodeId, Rate, Tick, Topology, Transport};

/// Bytes of IPv4 and UDP headers.
pub(crate) const UDP_HEADER: u16 = Transport::Udp.header();
/// Bytes of IPv4 and TCP headers, with timestamps.
pub(crate) const TCP_HEADER: u16 = Transport::Tcp.header();
/// From an acknowledgement with three SACK blocks to the largest IPv4 packet.
pub(crate) const MTU_RANGE: RangeInclusive<u16> = 80..=u16::MAX;

/// A link's rate in bit/s, which may be 0 or infinite.
#[derive(Clone, Debug)]
pub(crate) struct Capacity {
    pub initial: Rate,
    /// Each later rate and when it starts, in order of time.
    pub steps: Vec<(Tick, Rate)>,
}

impl From<Rate> for Capacity {
    fn from(initial: Rate) -> Self {
        Self { initial, steps: Vec::new() }
    }
}

/// A host's two links.
#[derive(Clone, Debug)]
pub(crate) struct Access {
    pub uplink: Capacity,
    pub downlink: Capacity,
}

/// How much may wait at a link, beside the packet that it is sending.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Buffer {
    Packets(u32),
    /// What the link sends in this time at its present rate, and at least one packet.
    Time(Tick),
    Unlimited,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum InitialWindow {
    Segments(u32),
    /// No handshake, and no window until the first loss. Connections take turns at their host's uplink.
    Unlimited,
}

pub(crate) struct Config<'a> {
    /// By node. Every host starts online.
    pub hosts: Vec<Access>,
    /// One way, from the first node to the second, without the topology's links.
    pub latency: Box<dyn Fn(NodeId, NodeId) -> Tick + 'a>,
    pub topology: Option<&'a Topology>,
    /// The most that a packet is delayed beyond the latency.
    pub jitter: Tick,
    pub loss: Loss,
    pub buffer: Buffer,
    /// In bytes, with headers; within [`MTU_RANGE`].
    pub mtu: u16,
    /// Called once for each end of a connection.
    pub congestion: Box<dyn Fn() -> Box<dyn CongestionControl> + 'a>,
    pub initial_window: InitialWindow,
    /// Whether a datagram that is not delivered gives an event.
    pub reports_missed: bool,
    pub seed: u64,
}

#[cfg(test)]
impl Config<'_> {
    /// No delay or loss, buffers of 100 packets, an MTU of 1500 bytes, and CUBIC from 10 segments.
    pub(crate) fn new(hosts: Vec<Access>) -> Self {
        Self {
            hosts,
            latency: Box::new(|_, _| 0),
            topology: None,
            jitter: 0,
            loss: Loss::default(),
            buffer: Buffer::Packets(100),
            mtu: 1500,
            congestion: Box::new(|| Box::new(super::Cubic::default())),
            initial_window: InitialWindow::Segments(10),
            reports_missed: true,
            seed: 0,
        }
    }
}
