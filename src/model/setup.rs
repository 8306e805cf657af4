//! Everything that decides a run.

use std::borrow::Cow;

use super::background::BackgroundFlow;
use super::kinds::Engine;
use super::latency::Latency;
use super::loss::Loss;
use super::node::NodeId;
use super::packets::{PacketSettings, Transport};
use super::scale::Scale;
use super::sets::{Layout, Sets};
use super::swarm::Swarm;
use super::units::{Bits, Seconds};

/// A scenario with its peers drawn: what a scheme or a code is built for.
#[derive(Clone, Debug)]
pub struct Setup {
    pub(crate) seed: u64,
    pub(crate) engine: Engine,
    /// Infinite when the run goes on to its end.
    pub(crate) stop_time: Seconds,
    pub(crate) warmup: Seconds,
    pub(crate) deadline: Option<Seconds>,
    pub(crate) swarm: Swarm,
    /// The names of the scheme and of the code.
    pub(crate) controller: &'static str,
    pub(crate) code: &'static str,
    /// The shape of the code's sets, if it has any.
    pub(crate) sets: Option<Sets>,
    pub(crate) replan_delay: Seconds,
    /// What each chunk carries beside its payload, under any code.
    pub(crate) header: Bits,
    /// Whether what the code adds to that counts against the links.
    pub(crate) charges_code_header: bool,
    pub(crate) latency: Latency,
    pub(crate) loss: Loss,
    pub(crate) packets: PacketSettings,
    pub(crate) background: Vec<BackgroundFlow>,
    /// What 1 stands for, if the scenario has no units.
    pub(crate) scale: Scale,
    /// Whether its quantities have been multiplied by `scale`, for the packet engine.
    pub(crate) is_scaled: bool,
}

impl Setup {
    /// Whether `node` counts in the times and shares.
    pub(crate) fn measures(&self, node: NodeId) -> bool {
        self.swarm.node(node).is_receiver() && self.swarm.node(node).join >= self.warmup
    }

    /// What every node knows of it beforehand: the swarm [as advertised](Swarm::as_advertised), and nothing of the loss or
    /// of other people's traffic.
    pub(crate) fn as_advertised(&self) -> Self {
        let swarm = self.swarm.as_advertised();
        Self { swarm, latency: self.latency.clone(), loss: Loss::default(), background: Vec::new(), ..*self }
    }

    /// What a scheme is told. In the packet engine that is only what is advertised, so it cannot read a true capacity or a
    /// future departure.
    pub(crate) fn as_told(&self) -> Cow<'_, Self> {
        if self.engine == Engine::Packet { Cow::Owned(self.as_advertised()) } else { Cow::Borrowed(self) }
    }

    /// The code's sets. Without any, each chunk is its own.
    pub(crate) fn layout(&self) -> Layout {
        self.sets.unwrap_or(Sets::new(1, 0)).of(self.swarm.chunks)
    }

    /// The file and the nodes.
    pub fn swarm(&self) -> &Swarm {
        &self.swarm
    }

    /// The engine that will run.
    pub fn engine(&self) -> Engine {
        self.engine
    }

    /// In the packet engine, the transport that the scenario names, or else the scheme's own.
    pub fn transport(&self) -> Transport {
        self.packets.transport
    }

    /// The seed of every random stream.
    pub fn seed(&self) -> u64 {
        self.seed
    }

    /// The name of the code.
    pub fn code(&self) -> &str {
        self.code
    }

    /// The shape of the code's sets, if it has any.
    pub fn sets(&self) -> Option<Sets> {
        self.sets
    }

    /// The time from an event to the plan that follows it.
    pub fn replan_delay(&self) -> Seconds {
        self.replan_delay
    }

    /// Peers that join before this time are left out of the results.
    pub fn warmup(&self) -> Seconds {
        self.warmup
    }

    /// What each chunk carries beside its payload, under any code.
    pub fn header(&self) -> Bits {
        self.header
    }

    /// TCP's initial window in segments. `None` stands for connections that are open and warm.
    pub fn initial_window(&self) -> Option<u32> {
        self.packets.initial_window
    }

    /// In the packet engine, the largest packet in bytes, with its headers.
    pub fn mtu(&self) -> u16 {
        self.packets.mtu
    }

    /// About how many chunks must be sent for every peer to finish.
    pub(crate) fn deliveries(&self) -> f64 {
        self.swarm.nodes.iter().map(|node| f64::from(node.chunks_needed())).sum::<f64>() / (1.0 - self.loss.mean())
    }

    /// The one-way delay from one node to another, with the links of a topology, and without any queueing.
    pub fn latency(&self, from: NodeId, to: NodeId) -> Seconds {
        let across = self.swarm.topology.as_ref().map_or(0.0, |topology| topology.latency(from, to));
        self.latency.between(from, to) + across
    }

    /// No two nodes are further apart than this.
    pub(crate) fn longest_latency(&self) -> Seconds {
        let across = self.swarm.topology.iter().flat_map(|core| core.path_sums(|link| core.links[link].latency));
        self.latency.longest() + across.fold(0.0, f64::max)
    }
}
