//! The chunk engine: an event loop over uplink and downlink queues. `docs/model.md` states its rules.

mod core;
mod events;
mod loss;
mod receiving;
mod sending;
mod timing;
mod verify;

use hdrhistogram::Histogram;
pub(crate) use timing::clock_for;
pub(crate) use verify::{PAYLOAD_BYTES, Verifier};

use self::core::Core;
use super::Observers;
use super::account::{Account, NodeAccount};
use super::roster::Roster;
use super::timeline::Timeline;
use crate::calendar::{self, Calendar};
use crate::code::{Code, Coding};
use crate::controller::{Chunk, ChunkTable, Context, Controller, Request};
use crate::error::{Error, Result};
use crate::model::{NEVER, NodeId, RunStatus, Seconds, Setup, Status, Summary, Tick};
use events::{Event, Kind, Parked, Waiting};
use loss::Channels;
use receiving::Downlink;
use sending::Uplink;

/// Events between two looks at the progress, plus a few for each node, as a look takes O(N).
const EVENTS_PER_LOOK: usize = 1 << 13;
/// A run in which this many events in a row bring no receiver anything is going nowhere.
const FRUITLESS_EVENTS: usize = 50_000_000;

/// The parts that the engine puts to work.
pub(crate) struct Parts<'a> {
    pub controller: &'a mut dyn Controller,
    pub code: &'a mut dyn Code,
    pub verifier: Option<Verifier>,
}

#[derive(Default)]
struct Counts {
    symbols: u64,
    /// Chunks that are in their receivers' books but whose events are still to come.
    booked_ahead: u64,
    /// Chunks that reached a peer that had decoded.
    after_decoding: u64,
    lost: u64,
    dropped: u64,
    /// Packets that are parked only for their senders to be told.
    missed: usize,
}

struct Engine<'a, 'o> {
    context: Context<'a>,
    controller: &'a mut dyn Controller,
    code: &'a mut dyn Code,
    queue: Calendar,
    parked: Parked,
    uplinks: Vec<Uplink>,
    downlinks: Vec<Downlink>,
    roster: Roster<'a>,
    core: Option<Core<'a>>,
    channels: Option<Channels>,
    verifier: Option<Verifier>,
    observers: Observers<'o>,
    latency: Tick,
    stop: Tick,
    /// Whether nothing needs to see a chunk but its receiver's counter.
    counting_only: bool,
    /// Whether the code or the verifier must see copies of a chunk as well as fresh ones.
    sees_every_copy: bool,
    /// Whether every chunk goes straight from an uplink to a downlink.
    is_direct: bool,
    has_parts: bool,
    /// Events run up to here; then the loop looks at churn, samples and the end.
    horizon: Tick,
    finish: Vec<Option<Tick>>,
    counts: Counts,
    queue_delays: Histogram<u64>,
    timeline: Timeline,
    fault: Option<Error>,
    cause: Option<&'static str>,
}

/// Runs `parts` on `setup`. `shortest` is a rough length of the run.
pub(crate) fn run(setup: &Setup, parts: Parts<'_>, shortest: Seconds, observers: Observers<'_>) -> Result<Account> {
    let mut engine = Engine::new(
        setup,
        Parts { controller: parts.controller, code: parts.code, verifier: parts.verifier },
        shortest,
        observers,
    )?;
    engine.controller.start(&mut engine.context);
    setup.swarm.ids().for_each(|id| engine.context.wake(id));
    engine.take_requests();
    let ending = engine.run_to_the_end()?;
    Ok(engine.into_account(ending))
}

impl<'a, 'o> Engine<'a, 'o> {
    fn new(setup: &'a Setup, parts: Parts<'a>, shortest: Seconds, observers: Observers<'o>) -> Result<Self> {
        let swarm = &setup.swarm;
        let (nodes, coding) = (swarm.nodes.len(), parts.code.coding());
        let wire_size = swarm.chunk_size() + setup.code.header + parts.code.header();
        let clock = clock_for(setup, wire_size)?;
        let (roster, status) = Roster::new(swarm, move |time| clock.ticks(time));
        let mut chunks = ChunkTable::new(nodes, if coding == Coding::Pieces { swarm.chunks } else { 0 });
        for id in swarm.ids().filter(|_| coding == Coding::Pieces) {
            for piece in swarm.node(id).holds.clone().map(Chunk::piece) {
                chunks.mark_received(piece, id);
                chunks.mark_forwardable(piece, id);
            }
        }
        let missing = |node: &crate::model::Node| {
            if node.is_receiver() { node.chunks_needed() } else { swarm.chunks - node.holds.len() as u32 }
        };
        let context = Context {
            swarm,
            clock,
            now: 0,
            status,
            missing: swarm.nodes.iter().map(missing).collect(),
            chunks,
            coding,
            wire_size,
            latency: setup.latency,
            requests: Vec::new(),
            epochs: 0,
            traced: observers.trace.is_some(),
        };
        let stop = clock.ticks(setup.stop_time);
        let downlink = |id: NodeId| {
            Downlink::new(
                context.chunk_ticks(swarm.node(id).downlink),
                context.status(id),
                roster.online_until(id),
                stop,
            )
        };
        Ok(Self {
            controller: parts.controller,
            code: parts.code,
            queue: Calendar::new(nodes),
            parked: Parked::default(),
            uplinks: swarm.nodes.iter().map(|node| Uplink::new(context.chunk_ticks(node.uplink))).collect(),
            downlinks: swarm.ids().map(downlink).collect(),
            core: swarm.topology.as_ref().map(|topology| Core::new(topology, &context)),
            channels: Channels::new(setup.loss, nodes, setup.seed),
            counting_only: matches!(coding, Coding::Ideal | Coding::Pieces)
                && parts.verifier.is_none()
                && !swarm.has_parts()
                && !context.traced,
            sees_every_copy: coding == Coding::Recoded || parts.verifier.is_some(),
            is_direct: swarm.topology.is_none() && setup.loss.mean() == 0.0,
            has_parts: swarm.has_parts(),
            verifier: parts.verifier,
            latency: clock.ticks(setup.latency),
            stop,
            horizon: 0,
            finish: vec![None; nodes],
            counts: Counts::default(),
            queue_delays: Histogram::new(2).expect("two digits is a valid precision"),
            timeline: Timeline::new(shortest),
            fault: None,
            cause: None,
            roster,
            context,
            observers,
        })
    }

    fn run_to_the_end(&mut self) -> Result<RunStatus> {
        let (mut gains, mut fruitless) = (0, 0);
        let mut last_quiet = None;
        loop {
            if let Some(fault) = self.fault.take() {
                return Err(fault);
            }
            if self.roster.unresolved() == 0 {
                return Ok(RunStatus::Complete);
            }
            let next_change = self.roster.next_change().unwrap_or(NEVER);
            let was_empty = self.queue.is_empty();
            if was_empty {
                // The controller gets one chance for each state that the swarm falls quiet in.
                let state = Some((self.gains(), next_change));
                if std::mem::replace(&mut last_quiet, state) != state
                    && self.context.status.contains(&Status::Downloading)
                {
                    self.controller.quiet(&mut self.context);
                    self.take_requests();
                    continue;
                }
                if next_change == NEVER {
                    let through =
                        self.downlinks.iter().filter_map(Downlink::through_at).fold(self.context.now, Tick::max);
                    self.context.now = through.min(self.stop);
                    return Ok(RunStatus::Stalled);
                }
            }

            let next_sample = self.context.clock.ticks(self.timeline.next_time());
            let boundary = next_change.min(next_sample).min((self.stop + 1).min(NEVER));
            self.horizon = boundary;
            if self.run_events() {
                let before = std::mem::replace(&mut gains, self.gains());
                fruitless = if gains > before { 0 } else { fruitless + self.events_per_look() };
                if fruitless > FRUITLESS_EVENTS {
                    self.cause = Some("The controller keeps sending, but nothing that it sends is of use to them");
                    return Ok(RunStatus::Stalled);
                }
                self.report_progress(gains)?;
            } else if self.horizon == boundary && (was_empty || !self.queue.is_empty()) {
                if boundary == next_sample {
                    self.report_progress(self.gains())?;
                }
                if let Some(ending) = self.pass(boundary, next_sample) {
                    return Ok(ending);
                }
            }
        }
    }

    fn events_per_look(&self) -> usize {
        EVENTS_PER_LOOK + 16 * self.uplinks.len()
    }

    /// Runs events up to the horizon; true if it paused before that.
    #[inline(never)]
    fn run_events(&mut self) -> bool {
        for _ in 0..self.events_per_look() {
            let Some(key) = self.queue.pop_before(self.horizon) else { return false };
            self.context.now = calendar::time_of(key);
            self.fetch_ahead();
            let event = Event::of(key);
            if event.kind == Kind::Uplink {
                self.uplink_event(event.node);
            } else {
                self.other_event(event);
            }
            if !self.context.requests.is_empty() {
                self.take_requests();
            }
        }
        true
    }

    #[inline(never)]
    fn other_event(&mut self, event: Event) {
        match event.kind {
            Kind::Delivered => self.deliver(event.parked),
            Kind::Hop => self.hop(event.parked),
            Kind::Missed => self.report_miss(event.parked),
            Kind::Finished => self.finish_peer(event.node),
            Kind::Alarm | Kind::Uplink => self.controller.alarm(&mut self.context),
        }
    }

    /// Moves the clock to `boundary`, with no event before it, and does what is due there.
    fn pass(&mut self, boundary: Tick, next_sample: Tick) -> Option<RunStatus> {
        if boundary >= NEVER {
            self.cause = Some("What is under way would take longer than the clock can count");
            return Some(RunStatus::Stalled);
        }
        if boundary > self.stop {
            self.context.now = self.stop;
            return Some(RunStatus::Stopped);
        }
        self.context.now = boundary;
        if boundary == next_sample {
            let (context, downlinks) = (&self.context, &self.downlinks);
            self.timeline.record(context.swarm, &context.status, |id| progress(context, downlinks, &self.finish, id));
        }
        while let Some(node) = self.roster.apply_next(boundary, &mut self.context.status) {
            self.downlinks[node.index()].reset(
                self.context.status(node),
                boundary,
                self.roster.online_until(node),
                self.stop,
            );
            self.abort_sending(node);
            self.announce_change(node);
        }
        self.take_requests();
        None
    }

    fn announce_change(&mut self, node: NodeId) {
        tracing::trace!("at {} {node} is {:?}", self.context.now(), self.context.status(node));
        self.controller.changed(node, &mut self.context);
        self.context.wake(node);
    }

    fn finish_peer(&mut self, peer: NodeId) {
        let (now, swarm) = (self.context.now, self.context.swarm);
        self.finish[peer.index()] = Some(now);
        self.context.status[peer.index()] = Status::Seeding;
        self.roster.finish(peer, now + self.context.clock.ticks(swarm.node(peer).linger));
        if let Some(Err(failure)) = self.verifier.as_mut().map(|verifier| verifier.check(self.code, peer, swarm)) {
            self.fail(failure);
        }
        self.announce_change(peer);
        if self.roster.unresolved() == 0 || self.roster.next_change().is_some_and(|change| change < self.horizon) {
            self.horizon = 0;
        }
    }

    #[cold]
    fn fail(&mut self, fault: Error) {
        self.fault.get_or_insert(fault);
        self.horizon = 0;
    }

    #[inline(always)]
    fn schedule(&mut self, time: Tick, kind: Kind, node: NodeId, parked: u32) {
        if time < NEVER {
            self.queue.push(Event { kind, node, parked }.key(time));
        }
    }

    /// Keeps a packet until its event. Whoever takes it out unpins its chunk.
    fn park(&mut self, waiting: Waiting, time: Tick, kind: Kind, node: NodeId) {
        self.context.chunks.pin(waiting.packet.transfer.chunk);
        let parked = self.parked.put(waiting);
        self.schedule(time, kind, node, parked);
    }

    /// The useful chunks that receivers have had.
    fn gains(&self) -> u64 {
        self.context
            .swarm
            .receivers()
            .map(|id| &self.downlinks[id.index()])
            .map(|downlink| downlink.received - downlink.redundant)
            .sum()
    }

    #[inline(never)]
    fn take_requests(&mut self) {
        let mut requests = std::mem::take(&mut self.context.requests);
        for request in requests.drain(..) {
            match request {
                Request::Wake(node, time) => self.wake(node, time),
                Request::Alarm(time) => self.schedule(time, Kind::Alarm, NodeId::SOURCE, 0),
                Request::Epoch(rates) => {
                    self.observers.trace.iter_mut().for_each(|trace| trace.epoch(self.context.now(), &rates))
                }
            }
        }
        self.context.requests = requests;
    }

    fn report_progress(&mut self, gains: u64) -> Result<()> {
        let swarm = self.context.swarm;
        self.observers
            .progress
            .inspect(|report| report(gains as f64 / (swarm.peer_count() as f64 * f64::from(swarm.chunks))));
        self.observers.trace.as_mut().map_or(Ok(()), |trace| trace.check())
    }

    fn into_account(self, ending: RunStatus) -> Account {
        let (context, swarm) = (&self.context, self.context.swarm);
        let seconds = |ticks: Tick| context.clock.seconds(ticks);
        let part = |id: NodeId| progress(context, &self.downlinks, &self.finish, id);
        let node = |id: NodeId| {
            let (downlink, finish) = (&self.downlinks[id.index()], self.finish[id.index()]);
            // A finish is reported on the same side of the join as it happened, whatever the rounding.
            let finish = finish.map(|tick| seconds(tick).max(swarm.node(id).join));
            NodeAccount {
                finish,
                progress: part(id),
                received: downlink.received,
                useful: downlink.received - downlink.redundant,
                sent: self.uplinks[id.index()].sent,
            }
        };
        let delay =
            |level: f64| (!self.queue_delays.is_empty()).then(|| seconds(self.queue_delays.value_at_quantile(level)));
        let summary = Summary {
            status: ending,
            end_time: context.now(),
            deliveries: self.downlinks.iter().map(|downlink| downlink.received).sum::<u64>()
                + self.counts.after_decoding
                - self.counts.booked_ahead,
            lost: self.counts.lost,
            dropped: self.counts.dropped,
            in_flight: (self.parked.len() - self.counts.missed
                + self.uplinks.iter().filter(|uplink| uplink.is_busy()).count()) as u64,
            median_queue_delay: delay(0.5),
            p99_queue_delay: delay(0.99),
            epochs: context.epochs,
            wire_size: context.wire_size,
            verified: self.verifier.as_ref().map(|verifier| verifier.verified),
            ..Summary::default()
        };
        Account {
            summary,
            nodes: swarm.ids().map(node).collect(),
            timeline: self.timeline.close(context.now(), swarm, &context.status, part),
            link_loads: self.core.as_ref().map_or_else(Vec::new, |core| core.loads(context.now, context.wire_size)),
            status: context.status.clone(),
            gone: self.roster.into_gone(),
            cause: self.cause,
        }
    }
}

/// The part of its chunks that a receiver has; 1 only once it has finished.
fn progress(context: &Context<'_>, downlinks: &[Downlink], finish: &[Option<Tick>], peer: NodeId) -> f64 {
    let downlink = &downlinks[peer.index()];
    let part = (downlink.received - downlink.redundant) as f64 / f64::from(context.swarm.node(peer).chunks_needed());
    if finish[peer.index()].is_some() { 1.0 } else { part.min(0.999_999) }
}
