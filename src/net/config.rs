//! What a network is made from.
//!
//! The network knows nothing of files or schemes. [`Config::of`] takes from a scenario the little that it needs, and the network's
//! own tests write a [`Config`] directly.

use std::borrow::Cow;
use std::ops::RangeInclusive;

use super::congestion::{self, CongestionControl};
use super::time::ticks;
use crate::model::{
    CongestionKind, FlowEnd, Loss, Node, NodeId, QueueLimit, Rate, RateStep, RouterId, Setup, Stack, Tick, Topology,
    Transport, UplinkQueue,
};

/// Bytes of IPv4 and UDP headers.
pub(crate) const UDP_HEADER: u16 = Transport::Udp.header();
/// Bytes of IPv4 and TCP headers, with timestamps.
pub(crate) const TCP_HEADER: u16 = Transport::Tcp.header();
/// Bytes of IPv4, UDP and QUIC headers.
pub(crate) const QUIC_HEADER: u16 = Transport::QuicDatagram.header();
/// The initial window of RFC 6928, in segments.
pub(super) const STANDARD_WINDOW: u32 = 10;
/// The possible MTUs, from an acknowledgement with three SACK blocks to the largest IPv4 packet.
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

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum InitialWindow {
    Segments(u32),
    /// No handshake, and no window until the first loss. Connections take turns at their host's uplink.
    Unlimited,
}

impl InitialWindow {
    pub(super) fn segments(self) -> f32 {
        match self {
            Self::Segments(count) => count as f32,
            Self::Unlimited => f32::INFINITY,
        }
    }
}

/// Another person's endless TCP flow between two hosts.
#[derive(Clone, Copy)]
pub(crate) struct Background {
    pub from: NodeId,
    pub to: NodeId,
    pub congestion: CongestionKind,
}

/// Makes the congestion control of one end of a connection.
pub(crate) type CongestionFactory<'a> = Box<dyn Fn() -> Box<dyn CongestionControl> + 'a>;

/// What every host's connections are set to.
pub(super) struct TransportSettings<'a> {
    pub initial_window: InitialWindow,
    pub congestion: CongestionFactory<'a>,
    pub stack: Stack,
    /// Whether connections take turns at the uplink.
    pub takes_turns: bool,
}

pub(crate) struct Config<'a> {
    /// The access links of each host. Every host starts online.
    pub hosts: Vec<Access>,
    /// How many of the hosts, at the end, are only there for background flows.
    pub strangers: usize,
    pub background: Vec<Background>,
    /// The one-way delay from the first node to the second, without the topology's links.
    pub latency: Box<dyn Fn(NodeId, NodeId) -> Tick + 'a>,
    pub topology: Option<Cow<'a, Topology>>,
    /// The most that a packet is delayed beyond the latency.
    pub jitter: Tick,
    pub loss: Loss,
    pub buffer: QueueLimit,
    /// The largest packet in bytes, with its headers. It lies within [`MTU_RANGE`].
    pub mtu: u16,
    pub congestion: CongestionFactory<'a>,
    pub initial_window: InitialWindow,
    pub stack: Stack,
    pub uplink_queue: UplinkQueue,
    pub seed: u64,
}

impl<'a> Config<'a> {
    /// The network that `setup` describes. `own_congestion` takes the place of its congestion control.
    pub(crate) fn of(setup: &'a Setup, own_congestion: Option<CongestionFactory<'a>>) -> Self {
        let packets = &setup.packets;
        let latency = |from: NodeId, to: NodeId| ticks(setup.latency.between(from, to));
        // Rounding a latency anew for each packet takes a tenth of a TCP run.
        let uniform = setup.latency.is_uniform().then(|| latency(NodeId::SOURCE, NodeId::new(1)));
        let mut config = Self {
            hosts: setup.swarm.nodes.iter().map(Access::of).collect(),
            strangers: 0,
            background: Vec::new(),
            latency: Box::new(move |from, to| uniform.unwrap_or_else(|| latency(from, to))),
            topology: setup.swarm.topology.as_ref().map(Cow::Borrowed),
            jitter: ticks(packets.jitter),
            loss: setup.loss,
            buffer: packets.buffer,
            mtu: packets.mtu,
            congestion: own_congestion
                .unwrap_or_else(|| Box::new(|| congestion::built_in(packets.congestion, packets.stack))),
            stack: packets.stack,
            uplink_queue: packets.uplink_queue,
            initial_window: packets.initial_window.map_or(InitialWindow::Unlimited, InitialWindow::Segments),
            seed: setup.seed,
        };
        if !setup.background.is_empty() {
            config.add_background(setup);
        }
        config
    }

    /// Adds the background flows, with a host for each end that is not one of the swarm's nodes.
    fn add_background(&mut self, setup: &'a Setup) {
        let members = self.hosts.len();
        let mut routers: Vec<RouterId> = Vec::new();
        for flow in &setup.background {
            let [from, to] = [flow.from, flow.to].map(|end| match end {
                FlowEnd::Node(node) => node,
                FlowEnd::Stranger(router) => {
                    routers.extend(router);
                    self.hosts.push(Access { uplink: f64::INFINITY.into(), downlink: f64::INFINITY.into() });
                    NodeId::new(self.hosts.len() - 1)
                }
            });
            self.background.push(Background { from, to, congestion: flow.congestion });
        }
        self.strangers = self.hosts.len() - members;
        self.topology = setup.swarm.topology.as_ref().map(|topology| Cow::Owned(topology.with_more_nodes(routers)));
        // A stranger is as far away as the source is, and from the source as far as the first peer.
        let stand_in = move |host: NodeId, other: NodeId| match (host.index() < members, other == NodeId::SOURCE) {
            (true, _) => host,
            (false, true) => NodeId::new(1),
            (false, false) => NodeId::SOURCE,
        };
        self.latency = Box::new(move |from, to| {
            let near = stand_in(from, to);
            ticks(setup.latency.between(near, stand_in(to, near)))
        });
    }
}

impl Access {
    fn of(node: &Node) -> Self {
        // An uplink of zero says that the node passes no data on. It must still be able to acknowledge.
        let uplink = if node.uplink > 0.0 {
            Capacity::of(node.uplink, node.uplink_steps.as_deref())
        } else {
            f64::INFINITY.into()
        };
        Self { uplink, downlink: Capacity::of(node.downlink, node.downlink_steps.as_deref()) }
    }
}

impl Capacity {
    /// A link that follows `steps`, or without any has the rate `fixed`.
    fn of(fixed: Rate, steps: Option<&[RateStep]>) -> Self {
        let Some([first, later @ ..]) = steps else { return fixed.into() };
        Self { initial: first.rate, steps: later.iter().map(|step| (ticks(step.start), step.rate)).collect() }
    }
}

#[cfg(test)]
impl Config<'_> {
    /// No delay or loss, buffers of 100 packets, an MTU of 1500 bytes, and the classic stack with CUBIC from 10 segments.
    pub(crate) fn new(hosts: Vec<Access>) -> Self {
        Self {
            hosts,
            strangers: 0,
            background: Vec::new(),
            latency: Box::new(|_, _| 0),
            topology: None,
            jitter: 0,
            loss: Loss::default(),
            buffer: QueueLimit::Packets(100),
            mtu: 1500,
            congestion: Box::new(|| congestion::built_in(CongestionKind::Cubic, Stack::Classic)),
            initial_window: InitialWindow::Segments(STANDARD_WINDOW),
            stack: Stack::Classic,
            uplink_queue: UplinkQueue::Modem,
            seed: 0,
        }
    }
}
