//! All that the packet engine keeps during a run.

use std::collections::{BTreeMap, VecDeque};

use super::network::{self, Congestion};
use crate::code::{Code, Verifier};
use crate::engine::Trace;
use crate::engine::churn::ChurnSchedule;
use crate::engine::regions::RegionTraffic;
use crate::engine::stall::FruitlessEvents;
use crate::engine::timeline::Timeline;
use crate::model::{Findings, NodeId, Seconds, Setup, Status, Swarm, Tick};
use crate::net::{Event, Network, Observer, ticks};
use crate::protocol::{Arrival, Envelope, Holdings, Nodes, Protocols, Wire};

/// The parts that the engine puts to work.
pub(crate) struct Parts<'a> {
    pub protocols: Protocols<'a>,
    /// The swarm as the protocols are told of it.
    pub advertised: &'a Swarm,
    pub code: &'a mut dyn Code,
    pub verifier: Option<Verifier>,
    pub congestion: Option<Congestion<'a>>,
    /// Whether the scheme may end with peers short of the file, and that is a result.
    pub is_best_effort: bool,
}

/// Whether a node's protocol is being called.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Phase {
    Offline,
    /// It is online, but must first process the file that it starts with.
    Preparing,
    Running,
}

#[derive(Default)]
pub(super) struct Counts {
    pub lost: u64,
    pub dropped: u64,
    /// Chunks that have arrived or failed to.
    pub settled: u64,
    /// When a chunk last did a receiver any good, or a node came or went.
    pub last_gain: Tick,
    /// Chunks that were useful to receivers, and those of them that a fallback sent.
    pub gains: u64,
    pub fallback_gains: u64,
    pub fruitless: FruitlessEvents,
}

pub(super) struct Engine<'a, 'o> {
    pub wire: Wire<'a>,
    pub nodes: Box<dyn Nodes + 'a>,
    pub churn: ChurnSchedule<'a>,
    pub status: Vec<Status>,
    pub phases: Vec<Phase>,
    pub has_late_joiners: bool,
    /// By node, its time for processing.
    pub processing: Vec<Tick>,
    /// The chunks that each node is processing, oldest first.
    pub unprocessed: BTreeMap<NodeId, VecDeque<Arrival>>,
    /// What has reached the nodes that are preparing.
    pub deferred: Vec<Event<Envelope>>,
    pub finish: Vec<Option<Tick>>,
    /// By node, the bytes of the resets and last messages that it sent on going offline.
    pub parting_bytes: Vec<u64>,
    pub counts: Counts,
    pub region_traffic: Option<RegionTraffic<'a>>,
    pub timeline: Timeline,
    pub next_sample: Tick,
    /// Whether a peer has finished since the loop last looked at the roster.
    pub is_interrupted: bool,
    pub trace: Option<&'o mut dyn Trace>,
    pub findings: Findings,
}

impl<'a, 'o> Engine<'a, 'o> {
    pub(super) fn new(
        setup: &'a Setup,
        parts: Parts<'a>,
        shortest: Seconds,
        trace: Option<&'o mut dyn Trace>,
        tap: Option<&'a mut dyn Observer>,
    ) -> Self {
        let swarm = &setup.swarm;
        let mut network = Network::new(network::config(setup, parts.congestion));
        if let Some(tap) = tap {
            network.observe(tap);
        }
        let header =
            setup.header + parts.protocols.header + if setup.charges_code_header { parts.code.header() } else { 0.0 };
        let mut wire = Wire::new(
            setup,
            parts.advertised,
            network,
            Holdings::new(swarm, parts.code, parts.verifier),
            (header / 8.0).ceil() as u64,
        );
        wire.untraced_epochs = trace.is_some().then(Vec::new);
        let (churn, status) = ChurnSchedule::new(swarm, ticks);
        Self {
            wire,
            nodes: parts.protocols.nodes,
            churn,
            status,
            phases: vec![Phase::Offline; swarm.nodes.len()],
            has_late_joiners: swarm.late_joiner().is_some(),
            processing: swarm.nodes.iter().map(|node| ticks(node.processing)).collect(),
            unprocessed: BTreeMap::new(),
            deferred: Vec::new(),
            finish: vec![None; swarm.nodes.len()],
            parting_bytes: vec![0; swarm.nodes.len()],
            counts: Counts::default(),
            region_traffic: RegionTraffic::of(&setup.swarm),
            timeline: Timeline::new(shortest, swarm),
            next_sample: 0,
            is_interrupted: false,
            trace,
            findings: Findings::default(),
        }
    }

    pub(super) fn now(&self) -> Tick {
        self.wire.network.now()
    }
}
