//! What a controller can see of the chunk engine, and ask of it.

use super::alarms::{Alarm, Alarms};
use super::chunks::ChunkTable;
use super::transfer::{Chunk, Transfer};
use super::windows::Windows;
use crate::code::{Coding, Shortfall};
use crate::error::{Error, ErrorKind};
use crate::model::{Bits, Clock, NodeId, Rate, Seconds, Setup, Status, Swarm, Tick};
use crate::util::prefetch::PrefetchHint;
use crate::util::random::Random;

/// Something that a controller has asked for, which the engine takes up when the call returns.
pub(crate) enum Request {
    Wake(NodeId, Tick),
    Alarm(Tick),
    AlarmFor(Alarm, Tick),
    /// For the trace: a new plan, with each node's rate.
    Epoch(Vec<Rate>),
}

/// The swarm as it is now.
pub struct Context<'a> {
    pub(crate) setup: &'a Setup,
    pub(crate) swarm: &'a Swarm,
    pub(crate) clock: Clock,
    pub(crate) now: Tick,
    pub(crate) status: Vec<Status>,
    gone: Vec<bool>,
    pub(crate) missing: Vec<Shortfall>,
    pub(crate) chunks: ChunkTable,
    pub(crate) windows: Option<Windows<'a>>,
    /// Whether the controller hears of a loss as it happens, and not a round trip later.
    pub(crate) reports_losses_at_once: bool,
    pub(crate) coding: Coding,
    /// What one chunk takes on a link.
    pub(crate) wire_size: Bits,
    pub(crate) alarms: Alarms,
    random: Random,
    pub(crate) requests: Vec<Request>,
    pub(crate) epochs: u64,
    pub(crate) traced: bool,
    /// Tables of the controller's, by node, whose entries the engine has fetched before it asks what that node sends.
    pub(crate) senders: [PrefetchHint; 2],
    /// Whether the controller is also told who is next, to fetch what those entries refer to.
    pub(crate) takes_hints: bool,
}

impl<'a> Context<'a> {
    /// The swarm at time 0, with each node's `status`.
    pub(crate) fn new(setup: &'a Setup, clock: Clock, status: Vec<Status>, coding: Coding, wire_size: Bits) -> Self {
        let swarm = &setup.swarm;
        let chunks = ChunkTable::new(swarm, if coding == Coding::Pieces { swarm.chunks } else { 0 });
        let mut context = Self {
            setup,
            swarm,
            clock,
            now: 0,
            status,
            gone: vec![false; swarm.nodes.len()],
            missing: swarm.ids().map(|id| Shortfall::at_start(swarm, id)).collect(),
            chunks,
            windows: Windows::new(swarm, wire_size),
            reports_losses_at_once: false,
            coding,
            wire_size,
            alarms: Alarms::default(),
            random: Random::new(setup.seed, "controller"),
            requests: Vec::new(),
            epochs: 0,
            traced: false,
            senders: Default::default(),
            takes_hints: false,
        };
        for id in swarm.ids() {
            if context.is_online(id) {
                context.admit(id);
            }
        }
        context
    }

    /// Makes room in the books for `node`, which has come online.
    pub(crate) fn admit(&mut self, node: NodeId) {
        self.chunks.admit(node);
        if self.coding == Coding::Pieces {
            for piece in self.swarm.node(node).holds.clone().map(Chunk::piece) {
                self.chunks.mark_received(piece, node);
                self.chunks.mark_forwardable(piece, node);
            }
        }
    }

    /// Closes the books of `node`, which has left for good.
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

    /// Has [`Controller::lost`](super::Controller::lost) called as a chunk is lost, and not a round trip later. That suits a
    /// scheme whose senders would not wait for word of a loss, but send until the receiver has enough.
    pub fn report_losses_at_once(&mut self) {
        self.reports_losses_at_once = true;
    }

    /// Has the engine fetch a node's entry of `table` into the processor's cache shortly before it asks what that node sends.
    /// It changes no result. If the table moves, name it again.
    pub fn prefetch_by_sender<T>(&mut self, table: &[T]) {
        let hint = PrefetchHint::of(table);
        self.senders = [hint, hint.second_line()];
    }

    /// The same for a second table. Of each entry of the two, only the first cache line is then fetched.
    pub fn also_prefetch_by_sender<T>(&mut self, table: &[T]) {
        self.senders[1] = PrefetchHint::of(table);
    }

    /// Has [`Controller::prefetch`](super::Controller::prefetch) called before each event. It changes no result.
    pub fn announce_next_senders(&mut self) {
        self.takes_hints = true;
    }

    /// The time.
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
        let alarm = self.alarms.set(token);
        self.requests.push(Request::AlarmFor(alarm, self.clock.ticks(time).max(self.now)));
        alarm
    }

    /// Keeps `alarm` from ringing. It is harmless after it has rung.
    pub fn cancel_alarm(&mut self, alarm: Alarm) {
        self.alarms.cancel(alarm);
    }

    #[inline(always)]
    pub(crate) fn is_to_another_peer(&self, from: NodeId, transfer: Transfer) -> bool {
        transfer.to() != from && transfer.to().index().wrapping_sub(1) < self.status.len() - 1
    }

    /// Why `node` may not make `transfer`.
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

    pub(crate) fn wake_at_tick(&mut self, node: NodeId, tick: Tick) {
        self.requests.push(Request::Wake(node, tick.max(self.now)));
    }

    pub(crate) fn set_alarm_tick(&mut self, tick: Tick) {
        self.requests.push(Request::Alarm(tick.max(self.now)));
    }

    /// Whether `node` passes nothing on although it has an uplink. A controller may ask once the node has had its chance.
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

    /// Whether a chunk from `from` to `to` would enter the core at once. If not, sending it holds up the uplink until it can.
    ///
    /// The sender is woken whenever a full window opens.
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
