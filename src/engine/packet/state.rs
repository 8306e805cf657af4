//! All that the packet engine keeps during a run.
//!
//! It has the true scenario, which it never lends to a node: a protocol's host is made from that node's state, that node's sockets
//! and the environment alone.

use super::node::RunningNode;
use crate::code::{Code, Verifier};
use crate::engine::Trace;
use crate::engine::churn::ChurnSchedule;
use crate::engine::inquiry::Inquiry;
use crate::engine::regions::RegionTraffic;
use crate::engine::stall::FruitlessEvents;
use crate::engine::timeline::Timeline;
use crate::model::{Bits, Findings, NodeId, Seconds, Setup, Status, Tick};
use crate::net::{Config, CongestionFactory, Network, Notice, Observer, ticks};
use crate::protocol::{Codec, Envelope, Environment, InstanceFactory, NodeState, Protocols};
use crate::util::prefetch::Address;

/// The parts that the engine puts to work.
pub(crate) struct Parts<'a> {
    pub protocols: Protocols<'a>,
    /// The scenario as the protocols are told of it.
    pub advertised: &'a Setup,
    pub code: Box<dyn Code + 'a>,
    pub verifier: Option<Verifier>,
    /// What takes the place of the scenario's congestion control, if anything.
    pub congestion: Option<CongestionFactory<'a>>,
    /// Whether the scheme may end with peers short of the file, and that is a result.
    pub is_best_effort: bool,
}

/// What has become of the chunks so far.
#[derive(Default)]
pub(super) struct Counts {
    pub lost: u64,
    pub dropped: u64,
    /// The chunks that have arrived or failed to.
    pub settled: u64,
    /// The chunks that nodes have received and are still processing.
    pub unprocessed: usize,
    /// The chunks that were useful to receivers.
    pub useful: u64,
    pub useful_by_fallback: u64,
    /// When a chunk was last useful to a receiver, or a node last came or went.
    pub last_progress: Tick,
    pub fruitless: FruitlessEvents,
}

pub(super) struct Engine<'a, 'o> {
    /// The true scenario.
    pub setup: &'a Setup,
    pub network: Network<'a, Envelope>,
    pub nodes: Vec<RunningNode<'a>>,
    /// Where each node's protocol lies. This table is small enough to stay in the cache.
    pub protocol_addresses: Vec<Address>,
    pub environment: Environment<'a>,
    pub factory: Box<dyn InstanceFactory + 'a>,
    pub churn: ChurnSchedule<'a>,
    /// What each node is doing.
    pub status: Vec<Status>,
    pub has_late_joiners: bool,
    pub counts: Counts,
    pub region_traffic: Option<RegionTraffic<'a>>,
    pub timeline: Timeline,
    pub next_sample: Tick,
    /// Whether the batch is cut short, as when a peer has finished and the loop must look again at who leaves next.
    pub is_interrupted: bool,
    pub trace: Option<&'o mut dyn Trace>,
    pub inquiry: Option<&'o mut Inquiry>,
    pub findings: Findings,
}

impl<'a, 'o> Engine<'a, 'o> {
    /// `shortest` is a rough length of the run, which spaces the timeline's samples.
    pub(super) fn new(
        setup: &'a Setup,
        parts: Parts<'a>,
        shortest: Seconds,
        trace: Option<&'o mut dyn Trace>,
        tap: Option<&'a mut dyn Observer>,
    ) -> Self {
        let swarm = &setup.swarm;
        let mut network = Network::new(Config::of(setup, parts.congestion));
        if let Some(tap) = tap {
            network.observe(tap);
        }
        let codec = Codec::new(parts.code.as_ref(), parts.verifier);
        let states = NodeState::all(swarm, parts.code);
        let mut environment = Environment::new(parts.advertised, codec, parts.protocols.header);
        environment.untraced_epochs = trace.is_some().then(Vec::new);
        let (churn, status) = ChurnSchedule::new(swarm, ticks);
        Self {
            setup,
            network,
            nodes: states.zip(&swarm.nodes).map(|(state, node)| RunningNode::new(state, node)).collect(),
            protocol_addresses: vec![Address::default(); swarm.nodes.len()],
            environment,
            factory: parts.protocols.factory,
            churn,
            status,
            has_late_joiners: swarm.late_joiner().is_some(),
            counts: Counts::default(),
            region_traffic: RegionTraffic::of(swarm),
            timeline: Timeline::new(shortest, swarm),
            next_sample: 0,
            is_interrupted: false,
            trace,
            inquiry: None,
            findings: Findings::default(),
        }
    }

    /// What the longest chunk takes on a link under the scenario's transport, with all its headers.
    pub(super) fn wire_size(&self) -> Bits {
        let packets = &self.setup.packets;
        packets.on_the_wire(packets.transport, self.environment.longest_chunk_bytes() as f64)
    }

    pub(super) fn now(&self) -> Tick {
        self.network.now()
    }

    /// Notice of the next event that concerns a node, if there is one before `limit`.
    #[inline(always)]
    pub(super) fn next_notice(&mut self, limit: Tick) -> Option<Notice> {
        let prefetch = |node: NodeId| self.nodes[node.index()].prefetch(self.protocol_addresses[node.index()]);
        self.network.next_notice(limit, prefetch)
    }
}
