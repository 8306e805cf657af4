//! What a controller can see of the chunk engine, and ask of it.
//!
//! The [`Context`] is the part of the engine's state that both use: the time, what each node is doing and lacks, and
//! who has which chunk. A controller cannot reach the event queue. What it asks for is noted as a [`Request`], and a
//! time in the past is taken to mean now.

use super::chunks::ChunkTable;
use super::timers::{Alarm, Timers};
use super::transfer::{Chunk, Transfer};
use super::windows::Windows;
use crate::code::{Coding, Shortfall};
use crate::error::{Error, ErrorKind};
use crate::model::{Bits, Clock, NodeId, Rate, Seconds, Setup, Status, Swarm, Tick};
use crate::util::prefetch::PrefetchHint;
use crate::util::random::Random;

/// Something that a controller has asked for, which the engine takes up when the call returns.
pub(crate) enum Request {
    /// The node is to be asked at this tick what it sends.
    Wake(NodeId, Tick),
    /// A timer without a token is to expire at this tick.
    Timer(Tick),
    /// A timer with a token is to expire at this tick.
    TokenTimer(Alarm, Tick),
    /// The trace is to record a new plan, with each node's useful rate.
    Epoch(Vec<Rate>),
}

/// The swarm as it is now, and a [`Controller`](super::Controller)'s means of waking nodes and setting alarms.
pub struct Context<'a> {
    pub(crate) setup: &'a Setup,
    pub(crate) swarm: &'a Swarm,
    pub(crate) clock: Clock,
    pub(crate) now: Tick,
    /// What each node is doing.
    pub(crate) status: Vec<Status>,
    /// Whether each node has left for good.
    gone: Vec<bool>,
    /// How many more chunks each node needs.
    pub(crate) missing: Vec<Shortfall>,
    pub(crate) chunks: ChunkTable,
    /// The senders' windows on the core, if there is a topology.
    pub(crate) windows: Option<Windows<'a>>,
    /// Whether the controller hears of a loss as it happens, and not a round trip later.
    pub(crate) reports_losses_at_once: bool,
    pub(crate) coding: Coding,
    /// What one chunk takes on a link.
    pub(crate) wire_size: Bits,
    pub(crate) timers: Timers,
    random: Random,
    /// What the controller has asked for and the engine has not yet taken up.
    pub(crate) requests: Vec<Request>,
    /// How many plans the controller has begun.
    pub(crate) epochs: u64,
    /// Whether the run writes a trace.
    pub(crate) traced: bool,
    /// The controller's tables from which the engine prefetches a node's entry before it asks what that node sends.
    pub(crate) sender_tables: [PrefetchHint; 2],
    /// Whether the controller is also told who is next, to fetch what those entries refer to.
    pub(crate) announces_senders: bool,
}

impl<'a> Context<'a> {
    /// The swarm at time 0, with each node's `status`.
    pub(crate) fn new(setup: &'a Setup, clock: Clock, status: Vec<Status>, coding: Coding, wire_size: Bits) -> Self {
        let swarm = &setup.swarm;
        let pieces = if coding == Coding::Pieces { swarm.chunks } else { 0 };
        let mut context = Self {
            setup,
            swarm,
            clock,
            now: 0,
            status,
            gone: vec![false; swarm.nodes.len()],
            missing: swarm.ids().map(|id| Shortfall::at_start(swarm, id)).collect(),
            chunks: ChunkTable::new(swarm, pieces),
            windows: Windows::new(swarm, wire_size),
            reports_losses_at_once: false,
            coding,
            wire_size,
            timers: Timers::default(),
            random: Random::new(setup.seed, "controller"),
            requests: Vec::new(),
            epochs: 0,
            traced: false,
            sender_tables: Default::default(),
            announces_senders: false,
        };
        for id in swarm.ids() {
            if context.is_online(id) {
                context.admit(id);
            }
        }
        context
    }

    /// Makes room in the chunk table for `node`, which has come online, and enters the pieces that it starts with.
    pub(crate) fn admit(&mut self, node: NodeId) {
        self.chunks.admit(node);
        if self.coding == Coding::Pieces {
            for piece in self.swarm.node(node).holds.clone().map(Chunk::piece) {
                self.chunks.mark_received(piece, node);
                self.chunks.mark_forwardable(piece, node);
            }
        }
    }

    /// Frees the records of `node`, which has left for good.
    pub(crate) fn dismiss(&mut self, node: NodeId) {
        self.gone[node.index()] = true;
        self.chunks.dismiss(node);
    }

    /// Whether `node` will never be back. It serves to free memory: no decision may rest on it.
    pub(crate) fn is_gone(&self, node: NodeId) -> bool {
        self.gone[node.index()]
    }

    /// The file and the nodes.
    pub fn swarm(&self) -> &'a Swarm {
        self.swarm
    }

    /// What the code's chunks are.
    pub fn coding(&self) -> Coding {
        self.coding
    }

    /// What one chunk takes on a link, with its headers.
    pub fn wire_size(&self) -> Bits {
        self.wire_size
    }

    /// Has [`Controller::lost`](super::Controller::lost) called as a chunk is lost, and not a round trip later.
    /// That suits a scheme whose senders would not wait for word of a loss, but send until the receiver has
    /// enough.
    pub fn report_losses_at_once(&mut self) {
        self.reports_losses_at_once = true;
    }

    /// Has the engine fetch a node's entry of `table` into the processor's cache shortly before it asks what that
    /// node sends. It changes no result. If the table moves, name it again.
    pub fn prefetch_by_sender<T>(&mut self, table: &[T]) {
        let hint = PrefetchHint::of(table);
        self.sender_tables = [hint, hint.second_line()];
    }

    /// Adds a second table to that of [`Context::prefetch_by_sender`]. Of each entry of the two, only the first cache
    /// line is then fetched.
    pub fn also_prefetch_by_sender<T>(&mut self, table: &[T]) {
        self.sender_tables[1] = PrefetchHint::of(table);
    }

    /// Has [`Controller::prefetch`](super::Controller::prefetch) called before each event. It changes no result.
    pub fn announce_next_senders(&mut self) {
        self.announces_senders = true;
    }

    /// The simulated time since the run began.
    pub fn now(&self) -> Seconds {
        self.clock.seconds(self.now)
    }

    /// The one-way delay from one node to another, without any queueing.
    pub fn latency(&self, from: NodeId, to: NodeId) -> Seconds {
        self.setup.latency(from, to)
    }

    /// The controller's own random numbers.
    pub fn random(&mut self) -> &mut Random {
        &mut self.random
    }

    /// What `node` is doing.
    #[inline]
    pub fn status(&self, node: NodeId) -> Status {
        self.status[node.index()]
    }

    /// The fewest further chunks that `node` needs. Those already in its downlink's queue count as received.
    #[inline]
    pub fn missing(&self, node: NodeId) -> u32 {
        self.missing[node.index()].chunks()
    }

    /// Whether `node` is downloading and another chunk can still help it.
    #[inline]
    pub fn wants_more(&self, node: NodeId) -> bool {
        self.status(node) == Status::Downloading && self.missing(node) > 0
    }

    /// Whether the engine would let `node` send `chunk`.
    ///
    /// A fresh chunk needs a node with the whole file, or a code that recodes. Any other chunk must not have been
    /// released, and must have reached the node by a transfer that was no last hop, or be a piece that the node owns.
    #[inline(always)]
    pub fn holds(&self, node: NodeId, chunk: Chunk) -> bool {
        if chunk == Chunk::FRESH {
            return self.coding == Coding::Recoded
                || (self.coding != Coding::Pieces && self.status(node) == Status::Seeding);
        }
        let has_finished = || self.status(node) == Status::Seeding;
        let owns_it =
            || chunk.piece_index().is_some_and(|piece| self.swarm.node(node).has_piece(piece, has_finished()));
        self.chunks.is_open(chunk) && (self.chunks.is_forwardable(chunk, node) || owns_it())
    }

    /// Promises never to send the coded `chunk` again, which frees its record.
    pub fn release(&mut self, chunk: Chunk) {
        self.chunks.release(chunk);
    }

    /// Has `node` asked for its next transfer now, if its uplink is free.
    pub fn wake(&mut self, node: NodeId) {
        self.wake_at_tick(node, self.now);
    }

    /// Has `node` asked at `time`, unless it is asked or starts sending before that.
    pub fn wake_at(&mut self, node: NodeId, time: Seconds) {
        self.wake_at_tick(node, self.clock.ticks(time));
    }

    /// Has [`Controller::alarm`](super::Controller::alarm) called at `time`.
    pub fn set_alarm(&mut self, time: Seconds) {
        self.set_alarm_tick(self.clock.ticks(time));
    }

    /// Has [`Controller::alarm_for`](super::Controller::alarm_for) called with `token` at `time`.
    ///
    /// Alarms for one time ring in the order in which they were set.
    pub fn set_alarm_for(&mut self, token: u64, time: Seconds) -> Alarm {
        let alarm = self.timers.set(token);
        let due = self.clock.ticks(time).max(self.now);
        self.requests.push(Request::TokenTimer(alarm, due));
        alarm
    }

    /// Keeps `alarm` from ringing. It is harmless after it has rung.
    pub fn cancel_alarm(&mut self, alarm: Alarm) {
        self.timers.cancel(alarm);
    }

    /// Whether `transfer` goes to a peer of the swarm other than `from`. The source is no peer.
    #[inline(always)]
    pub(crate) fn is_to_another_peer(&self, from: NodeId, transfer: Transfer) -> bool {
        // The source's number, 0, wraps around, so one comparison checks both ends of the range.
        transfer.to() != from && transfer.to().index().wrapping_sub(1) < self.status.len() - 1
    }

    /// The error that says why `node` may not make `transfer`.
    #[cold]
    pub(crate) fn refusal(&self, node: NodeId, transfer: Transfer) -> Error {
        let uncoded = self.coding == Coding::Pieces;
        let what = match transfer.chunk.piece_index() {
            _ if !self.is_to_another_peer(node, transfer) => {
                format!("to {}, which is not another peer of the swarm", transfer.to())
            }
            Some(piece) if uncoded => format!("piece {piece}, which it does not hold"),
            Some(piece) => format!("piece {piece}, but only the code `none` sends the file's own pieces"),
            None if uncoded => "a coded chunk, but the code is `none`".into(),
            None if transfer.chunk == Chunk::FRESH => {
                "a fresh chunk, but it cannot encode before it has the file".into()
            }
            None => "a chunk that it does not hold".into(),
        };
        let time = self.swarm.units.time(self.now());
        Error::new(ErrorKind::Controller, format!("at {time} the controller told {node} to send {what}"))
    }

    /// Does what [`Context::wake_at`] does, for a time in ticks.
    pub(crate) fn wake_at_tick(&mut self, node: NodeId, tick: Tick) {
        self.requests.push(Request::Wake(node, tick.max(self.now)));
    }

    /// Does what [`Context::set_alarm`] does, for a time in ticks.
    pub(crate) fn set_alarm_tick(&mut self, tick: Tick) {
        self.requests.push(Request::Timer(tick.max(self.now)));
    }

    /// Whether `node` passes nothing on although it has an uplink. A controller may ask once the node has had
    /// its chance to send.
    pub fn is_silent(&self, node: NodeId) -> bool {
        !self.swarm.node(node).forwards
    }

    /// Whether `node` has the file and has left its uplink idle so far, so that no fallback can count on it.
    pub(crate) fn is_silent_seed(&self, node: NodeId) -> bool {
        self.is_silent(node) && self.status(node) == Status::Seeding
    }

    /// Whether `node` is downloading, helping or seeding.
    pub fn is_online(&self, node: NodeId) -> bool {
        self.status(node) != Status::Offline
    }

    /// Whether a chunk from `from` to `to` would enter the core at once. If not, sending it holds up the uplink until
    /// it can.
    ///
    /// With a topology, each sender has a window on each link of the core: a limit on its chunks that have yet to cross
    /// that link. The sender is woken whenever a full window opens.
    #[inline(always)]
    pub fn has_room(&self, from: NodeId, to: NodeId) -> bool {
        self.windows.as_ref().is_none_or(|windows| windows.have_room(from, to))
    }

    /// Whether there is any destination for which `sender` has no room.
    pub fn is_congested(&self, sender: NodeId) -> bool {
        self.windows.as_ref().is_some_and(|windows| windows.any_is_full(sender))
    }

    /// How long one chunk takes at `rate`.
    pub(crate) fn chunk_ticks(&self, rate: Rate) -> Tick {
        self.clock.ticks(self.wire_size / rate)
    }

    /// What each node still lacks.
    pub(crate) fn remaining(&self) -> Vec<Bits> {
        self.missing.iter().map(|missing| f64::from(missing.chunks()) * self.swarm.chunk_size()).collect()
    }

    /// Counts a new plan in `epochs`. `rates` gives each node's useful rate, and is called only for a trace.
    pub fn begin_epoch(&mut self, rates: impl FnOnce() -> Vec<Rate>) {
        self.epochs += 1;
        if self.traced {
            self.requests.push(Request::Epoch(rates()));
        }
    }
}
