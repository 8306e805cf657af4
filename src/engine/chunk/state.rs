//! All that the chunk engine keeps during a run.

use std::collections::{BTreeMap, BTreeSet};

use hdrhistogram::Histogram;
use slab::Slab;

use super::core::Core;
use super::downlink::Downlink;
use super::events::{Event, InFlight, Transmission};
use super::loss::Channels;
use super::surplus::Surplus;
use super::timing::clock_for;
use super::uplink::Uplink;
use crate::code::{Code, Coding, Verifier};
use crate::controller::{Context, Controller};
use crate::engine::Observers;
use crate::engine::churn::ChurnSchedule;
use crate::engine::regions::RegionTraffic;
use crate::engine::stall::StallCause;
use crate::engine::timeline::Timeline;
use crate::error::{Error, Result};
use crate::model::{NEVER, NodeId, Seconds, Setup, Status, Swarm, Tick};
use crate::theory::population::{Population, Uploaders};
use crate::util::calendar::{self, Calendar, Key};

/// The parts that the engine puts to work.
pub(crate) struct Parts<'a> {
    pub controller: &'a mut dyn Controller,
    pub code: &'a mut dyn Code,
    pub verifier: Option<Verifier>,
}

/// How far events may run before the loop looks at churn, samples and the end.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Horizon {
    Before(Tick),
    /// Something has happened that the loop must look at now.
    Interrupted,
}

#[derive(Default)]
pub(super) struct Counts {
    pub symbols: u64,
    /// Chunks that are in their receivers' books but whose events are still to come.
    pub booked_ahead: u64,
    /// Chunks that reached a peer that had decoded.
    pub after_decoding: u64,
    pub lost: u64,
    pub dropped: u64,
    /// Chunks that are in flight only for their senders to be told.
    pub missed: usize,
    /// Events of chunks that have been scheduled.
    pub scheduled: u64,
    /// The useful chunks that receivers have had.
    pub gains: u64,
    /// Those of them that a fallback sent.
    pub fallback_gains: u64,
}

pub(super) struct Engine<'a, 'o> {
    pub context: Context<'a>,
    pub controller: &'a mut dyn Controller,
    pub code: &'a mut dyn Code,
    pub queue: Calendar,
    pub in_flight: Slab<InFlight>,
    pub surplus: Surplus,
    pub uplinks: Vec<Uplink>,
    pub downlinks: Vec<Downlink>,
    pub churn: ChurnSchedule<'a>,
    pub core: Option<Core<'a>>,
    /// By sender, a chunk that has left its uplink and waits for room in the core. The uplink waits with it.
    pub held_up: BTreeMap<NodeId, (Transmission, Tick)>,
    pub downloading: BTreeSet<NodeId>,
    pub channels: Option<Channels>,
    pub verifier: Option<Verifier>,
    pub observers: Observers<'o>,
    /// The part of the latency that passes after a chunk has been queued on its downlink: all of it if every
    /// pair has the same, so that chunks arrive in the order of leaving, and else none.
    pub latency: Tick,
    pub stop: Tick,
    /// Whether nothing needs to see a chunk but its receiver's counter.
    pub counting_only: bool,
    /// Or nothing but its receiver's decoder.
    pub decoding_only: bool,
    /// Whether the code or the verifier must see copies of a chunk as well as fresh ones.
    pub sees_every_copy: bool,
    /// Whether every chunk goes straight from an uplink to a downlink.
    pub is_direct: bool,
    pub has_parts: bool,
    pub horizon: Horizon,
    /// Whether the loop has last passed a boundary and not a finish. If that ends the run, the tick's events do not happen.
    pub is_before_events: bool,
    pub finish: Vec<Option<Tick>>,
    pub counts: Counts,
    pub region_traffic: Option<RegionTraffic<'a>>,
    pub queue_delays: Histogram<u64>,
    pub timeline: Timeline,
    /// By node, what it lacked at the last sample; `None` if it has finished since.
    pub sampled: Vec<Option<u32>>,
    pub fault: Option<Error>,
    pub cause: Option<StallCause>,
}

/// About how many uplinks will be busy at once.
fn busy_links(swarm: &Swarm) -> usize {
    1 + swarm.late_joiner().map_or(swarm.peer_count(), |_| Population::of(swarm, Uploaders::Everybody).online)
}

impl<'a, 'o> Engine<'a, 'o> {
    pub(super) fn new(setup: &'a Setup, parts: Parts<'a>, shortest: Seconds, observers: Observers<'o>) -> Result<Self> {
        let swarm = &setup.swarm;
        let nodes = swarm.nodes.len();
        let coding = parts.code.coding();
        let wire_size =
            swarm.chunk_size() + setup.header + if setup.charges_code_header { parts.code.header() } else { 0.0 };
        let clock = clock_for(setup, wire_size)?;
        let (churn, status) = ChurnSchedule::new(swarm, move |time| clock.ticks(time));
        let mut context = Context::new(setup, clock, status, coding, wire_size);
        context.traced = observers.trace.is_some();
        let region_traffic = RegionTraffic::of(swarm);
        let is_watched = parts.verifier.is_some() || region_traffic.is_some() || context.traced;
        let mut engine = Self {
            controller: parts.controller,
            code: parts.code,
            queue: Calendar::new(busy_links(swarm)),
            in_flight: Slab::new(),
            surplus: Surplus::default(),
            uplinks: swarm
                .nodes
                .iter()
                .map(|node| Uplink::new(if node.forwards { context.chunk_ticks(node.uplink) } else { NEVER }))
                .collect(),
            downlinks: swarm.nodes.iter().map(|node| Downlink::new(context.chunk_ticks(node.downlink))).collect(),
            core: swarm.topology.as_ref().map(|topology| Core::new(topology, &context)),
            held_up: BTreeMap::new(),
            downloading: swarm.peers().filter(|&id| context.status(id) == Status::Downloading).collect(),
            channels: Channels::new(setup.loss, nodes, setup.seed),
            counting_only: matches!(coding, Coding::Ideal | Coding::Pieces) && !swarm.splits_the_file() && !is_watched,
            decoding_only: coding == Coding::Rateless && !is_watched,
            sees_every_copy: coding == Coding::Recoded || parts.verifier.is_some(),
            is_direct: swarm.topology.is_none() && setup.loss.mean() == 0.0 && setup.latency.is_uniform(),
            has_parts: swarm.splits_the_file(),
            verifier: parts.verifier,
            latency: if setup.latency.is_uniform() { clock.ticks(setup.latency.longest()) } else { 0 },
            stop: clock.ticks(setup.stop_time),
            horizon: Horizon::Interrupted,
            is_before_events: false,
            finish: vec![None; nodes],
            counts: Counts::default(),
            region_traffic,
            queue_delays: Histogram::new(2).expect("two digits is a valid precision"),
            timeline: Timeline::spanning(shortest, swarm, setup.stop_time),
            sampled: vec![None; nodes],
            fault: None,
            cause: None,
            churn,
            context,
            observers,
        };
        for id in swarm.ids() {
            engine.reset_downlink(id);
        }
        Ok(engine)
    }

    /// Empties the downlink of a node that has joined or left.
    pub(super) fn reset_downlink(&mut self, node: NodeId) {
        let until = self.churn.online_until(node).min(self.stop + 1);
        self.downlinks[node.index()].reset(self.context.status(node), self.context.now, until);
    }

    #[cold]
    pub(super) fn fail(&mut self, fault: Error) {
        self.fault.get_or_insert(fault);
        self.horizon = Horizon::Interrupted;
    }

    /// An event beyond the clock's range never happens.
    #[inline(always)]
    pub(super) fn schedule(&mut self, event: Key) {
        debug_assert!(calendar::time_of(event) >= self.context.now, "an event lies in the past");
        if calendar::time_of(event) < NEVER {
            self.queue.push(event);
        }
    }

    /// Keeps `chunk`, pinned, until its event at `time`.
    pub(super) fn hold_until(&mut self, time: Tick, chunk: InFlight) {
        self.context.chunks.pin(chunk.copy.transfer.chunk);
        let slot = self.in_flight.insert(chunk);
        self.counts.scheduled += 1;
        self.schedule(Event::chunk_key(time, &chunk, self.counts.scheduled, slot));
    }
}
