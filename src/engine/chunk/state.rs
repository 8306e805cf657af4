//! All that the chunk engine keeps during a run.
//!
//! What a controller may see lies in the [`Context`], and the rest in [`ChunkEngine`] itself. Tables are indexed by
//! node unless they say otherwise. Several flags are fixed at the start, and let the loop skip work that the run cannot
//! need.

use std::collections::{BTreeMap, BTreeSet};

use hdrhistogram::Histogram;
use slab::Slab;

use super::core::Core;
use super::downlink::Downlink;
use super::events::{Event, InFlight, SentCopy};
use super::loss::LossChannels;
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
use crate::model::{NEVER, Node, NodeId, Seconds, Setup, Status, Swarm, Tick};
use crate::net::Gauges;
use crate::theory::population::{Population, Uploaders};
use crate::util::calendar::{self, Calendar, Key};

/// The significant digits to which the waits in the downlinks' queues are kept.
const QUEUE_DELAY_DIGITS: u8 = 2;

/// The parts that the engine puts to work.
pub(crate) struct Parts<'a> {
    pub controller: &'a mut dyn Controller,
    pub code: &'a mut dyn Code,
    /// In a verified run, what carries real bytes with the chunks and checks that they decode to the file.
    pub verifier: Option<Verifier>,
}

/// How far events may run before the outer loop attends to churn, samples and the end of the run.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Horizon {
    /// Events before this tick may run.
    Before(Tick),
    /// Something has happened that the outer loop must attend to now.
    Interrupted,
}

/// The totals of a run so far.
#[derive(Default)]
pub(super) struct Counts {
    /// Symbols that the code has made. The count is also the number proposed for the next.
    pub symbols: u64,
    /// Chunks that are credited to their receivers, but whose delivery events are still to come.
    pub credited_ahead: u64,
    /// Chunks that reached a peer that had decoded.
    pub after_decoding: u64,
    /// Chunks that the network lost.
    pub lost: u64,
    /// Chunks whose sender or receiver left.
    pub dropped: u64,
    /// The parts of dropped chunks that their senders never sent, in chunks.
    pub cut_short: f64,
    /// Lost or dropped chunks that are in `in_flight` only until the controller is told of them.
    pub missed: usize,
    /// Events of chunks that have been scheduled. The count orders those that fall on one tick.
    pub scheduled: u64,
    /// The useful chunks that receivers have had.
    pub useful: u64,
    /// The useful chunks that a fallback sent.
    pub useful_by_fallback: u64,
}

/// A run of the chunk engine.
pub(super) struct ChunkEngine<'a, 'o> {
    pub context: Context<'a>,
    pub controller: &'a mut dyn Controller,
    pub code: &'a mut dyn Code,
    /// The event queue.
    pub queue: Calendar,
    /// The chunks that wait for an event of their own, which names their slot here.
    pub in_flight: Slab<InFlight>,
    pub surplus: Surplus,
    pub uplinks: Vec<Uplink>,
    pub downlinks: Vec<Downlink>,
    pub churn: ChurnSchedule<'a>,
    pub core: Option<Core<'a>>,
    /// The chunks that have left their uplinks and wait for room in the core, by sender. An uplink waits with its
    /// chunk.
    pub held_up: BTreeMap<NodeId, SentCopy>,
    /// The peers whose status is [`Status::Downloading`].
    pub downloading: BTreeSet<NodeId>,
    pub channels: Option<LossChannels>,
    pub verifier: Option<Verifier>,
    pub observers: Observers<'o>,
    /// When each link was busy, if the observers include an inquiry.
    pub gauges: Option<Gauges>,
    /// The latency if every pair of nodes has the same, and otherwise 0. With one latency, chunks arrive in the order
    /// of leaving, so a chunk can be queued on its downlink this long before it gets there.
    pub uniform_latency: Tick,
    /// The scenario's `stop_time`, which is the last tick whose events happen.
    pub stop: Tick,
    /// Whether nothing needs to see a chunk but its receiver's counter.
    pub counting_only: bool,
    /// Whether nothing needs to see a chunk but its receiver's decoder.
    pub decoding_only: bool,
    /// Whether the code or the verifier must see copies of a chunk as well as fresh ones.
    pub sees_every_copy: bool,
    /// Whether every chunk goes straight from an uplink to a downlink: no core, no loss and one latency.
    pub is_direct: bool,
    /// Whether the file is split into parts, so that a new chunk may be one that its receiver does not want.
    pub splits_the_file: bool,
    pub horizon: Horizon,
    /// Whether the loop has passed a boundary since the last finish. If the run then completes, a departure has ended
    /// it, and the events of that tick have not happened.
    pub is_before_events: bool,
    pub finish: Vec<Option<Tick>>,
    pub counts: Counts,
    pub region_traffic: Option<RegionTraffic<'a>>,
    /// A sample of the ticks that chunks have waited in the downlinks' queues.
    pub queue_delays: Histogram<u64>,
    pub timeline: Timeline,
    /// The chunks that each node lacked at the last sample. It is `None` before the first, and after a finish since.
    pub missing_at_sample: Vec<Option<u32>>,
    /// The first error, which ends the run once the current event is over.
    pub fault: Option<Error>,
    /// Why the run has stalled, if the engine can tell.
    pub cause: Option<StallCause>,
}

/// About how many uplinks will be busy at once: the source's, and those of the peers online.
fn busy_links(swarm: &Swarm) -> usize {
    let has_late_joiners = swarm.late_joiner().is_some();
    let peers = if has_late_joiners { Population::of(swarm, Uploaders::Everybody).online } else { swarm.peer_count() };
    1 + peers
}

/// The uplink of `node`. If the node forwards nothing, its uplink can never start a chunk.
fn uplink_of(node: &Node, context: &Context<'_>) -> Uplink {
    Uplink::new(if node.forwards { context.chunk_ticks(node.uplink) } else { NEVER })
}

impl<'a, 'o> ChunkEngine<'a, 'o> {
    /// The swarm at time 0, with no event scheduled. `shortest` is a rough length of the run.
    pub(super) fn new(setup: &'a Setup, parts: Parts<'a>, shortest: Seconds, observers: Observers<'o>) -> Result<Self> {
        let swarm = &setup.swarm;
        let nodes = swarm.nodes.len();
        let coding = parts.code.coding();
        let code_header = if setup.charges_code_header { parts.code.header() } else { 0.0 };
        let wire_size = swarm.chunk_size() + setup.header + code_header;
        let clock = clock_for(setup, wire_size)?;
        let (churn, status) = ChurnSchedule::new(swarm, move |time| clock.ticks(time));
        let mut context = Context::new(setup, clock, status, coding, wire_size);
        context.traced = observers.trace.is_some();
        let region_traffic = RegionTraffic::of(swarm);
        let is_watched = parts.verifier.is_some() || region_traffic.is_some() || context.traced;
        let core_links = swarm.topology.as_ref().map_or(0, |topology| topology.links.len());
        let mut engine = Self {
            controller: parts.controller,
            code: parts.code,
            queue: Calendar::new(busy_links(swarm)),
            in_flight: Slab::new(),
            surplus: Surplus::default(),
            uplinks: swarm.nodes.iter().map(|node| uplink_of(node, &context)).collect(),
            downlinks: swarm.nodes.iter().map(|node| Downlink::new(context.chunk_ticks(node.downlink))).collect(),
            core: swarm.topology.as_ref().map(|topology| Core::new(topology, &context)),
            held_up: BTreeMap::new(),
            downloading: swarm.peers().filter(|&id| context.status(id) == Status::Downloading).collect(),
            channels: LossChannels::new(setup.loss, nodes, setup.seed),
            counting_only: matches!(coding, Coding::Ideal | Coding::Pieces) && !swarm.splits_the_file() && !is_watched,
            decoding_only: coding == Coding::Rateless && !is_watched,
            sees_every_copy: coding == Coding::Recoded || parts.verifier.is_some(),
            is_direct: swarm.topology.is_none() && setup.loss.mean() == 0.0 && setup.latency.is_uniform(),
            splits_the_file: swarm.splits_the_file(),
            verifier: parts.verifier,
            uniform_latency: if setup.latency.is_uniform() { clock.ticks(setup.latency.longest()) } else { 0 },
            stop: clock.ticks(setup.stop_time),
            horizon: Horizon::Interrupted,
            is_before_events: false,
            finish: vec![None; nodes],
            counts: Counts::default(),
            region_traffic,
            queue_delays: Histogram::new(QUEUE_DELAY_DIGITS).expect("two digits is a valid precision"),
            timeline: Timeline::spanning(shortest, swarm, setup.stop_time),
            missing_at_sample: vec![None; nodes],
            fault: None,
            cause: None,
            gauges: observers.inquiry.is_some().then(|| Gauges::new(nodes, core_links)),
            churn,
            context,
            observers,
        };
        if let Some(inquiry) = &mut engine.observers.inquiry {
            inquiry.open(swarm, wire_size, clock.seconds(1));
        }
        for id in swarm.ids() {
            engine.reset_downlink(id);
            engine.inquire_status(id);
        }
        Ok(engine)
    }

    /// Empties the downlink of a node that has joined or left.
    pub(super) fn reset_downlink(&mut self, node: NodeId) {
        let until = self.churn.online_until(node).min(self.stop + 1);
        self.downlinks[node.index()].reset(self.context.status(node), self.context.now, until);
    }

    /// Has the run end with `fault`, unless an earlier one already ends it.
    #[cold]
    pub(super) fn fail(&mut self, fault: Error) {
        self.fault.get_or_insert(fault);
        self.horizon = Horizon::Interrupted;
    }

    /// Adds `event` to the queue, unless it lies beyond the clock's range and so never happens.
    #[inline(always)]
    pub(super) fn schedule(&mut self, event: Key) {
        debug_assert!(calendar::time_of(event) >= self.context.now, "an event lies in the past");
        if calendar::time_of(event) < NEVER {
            self.queue.push(event);
        }
    }

    /// Keeps `chunk` until its event at `time`. Its record is pinned, and whoever handles the event must unpin it.
    pub(super) fn hold_until(&mut self, time: Tick, chunk: InFlight) {
        self.context.chunks.pin(chunk.copy.transfer.chunk);
        let slot = self.in_flight.insert(chunk);
        self.counts.scheduled += 1;
        self.schedule(Event::chunk_key(time, &chunk, self.counts.scheduled, slot));
    }
}
