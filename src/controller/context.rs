//! What a controller can see of the chunk engine, and ask of it.

use super::chunks::ChunkTable;
use super::transfer::Chunk;
use crate::code::Coding;
use crate::model::{Bits, Clock, NodeId, Rate, Seconds, Status, Swarm, Tick};

/// Something that a controller has asked for, which the engine takes up when the call returns.
pub(crate) enum Request {
    Wake(NodeId, Tick),
    Alarm(Tick),
    /// For the trace: a new plan, with each node's rate.
    Epoch(Vec<Rate>),
}

/// The swarm as it is now.
pub struct Context<'a> {
    pub(crate) swarm: &'a Swarm,
    pub(crate) clock: Clock,
    pub(crate) now: Tick,
    pub(crate) status: Vec<Status>,
    pub(crate) missing: Vec<u32>,
    pub(crate) chunks: ChunkTable,
    pub(crate) coding: Coding,
    /// What one chunk takes on a link.
    pub(crate) wire_size: Bits,
    pub(crate) latency: Seconds,
    pub(crate) requests: Vec<Request>,
    pub(crate) epochs: u64,
    pub(crate) traced: bool,
}

impl<'a> Context<'a> {
    /// The file and the nodes.
    pub fn swarm(&self) -> &'a Swarm {
        self.swarm
    }

    /// The time.
    pub fn now(&self) -> Seconds {
        self.clock.seconds(self.now)
    }

    /// What `node` is doing.
    #[inline]
    pub fn status(&self, node: NodeId) -> Status {
        self.status[node.index()]
    }

    /// The fewest further chunks that `node` needs. Those already in its downlink's queue count as received.
    #[inline]
    pub fn missing(&self, node: NodeId) -> u32 {
        self.missing[node.index()]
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
        let has_decoded_it = || {
            self.status(node) == Status::Seeding
                && chunk.piece_index().is_some_and(|piece| self.swarm.node(node).wants.contains(&piece))
        };
        self.chunks.is_open(chunk) && (self.chunks.is_forwardable(chunk, node) || has_decoded_it())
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

    pub(crate) fn wake_at_tick(&mut self, node: NodeId, tick: Tick) {
        self.requests.push(Request::Wake(node, tick.max(self.now)));
    }

    pub(crate) fn set_alarm_tick(&mut self, tick: Tick) {
        self.requests.push(Request::Alarm(tick.max(self.now)));
    }

    pub(crate) fn is_online(&self, node: NodeId) -> bool {
        self.status(node) != Status::Offline
    }

    /// How long one chunk takes at `rate`.
    pub(crate) fn chunk_ticks(&self, rate: Rate) -> Tick {
        self.clock.ticks(self.wire_size / rate)
    }

    /// What each node still lacks.
    pub(crate) fn remaining(&self) -> Vec<Bits> {
        self.missing.iter().map(|&missing| f64::from(missing) * self.swarm.chunk_size()).collect()
    }

    /// Counts a new plan; `rates` is called only for the trace.
    pub(crate) fn begin_epoch(&mut self, rates: impl FnOnce() -> Vec<Rate>) {
        self.epochs += 1;
        if self.traced {
            self.requests.push(Request::Epoch(rates()));
        }
    }
}
