//! The way of a chunk from the controller to the receiver's downlink.
//!
//! A free uplink asks the controller for a transfer. The engine checks it and loads the chunk: it puts the chunk's
//! symbol on the uplink, and pins its record in the chunk table. When the uplink is through, the chunk may be lost,
//! crosses the core link by link if there is one, and reaches the downlink, where `receiving` takes over.
//!
//! Loading is the costly part, and two common cases avoid it: a copy that needs no record, and a further copy of the
//! chunk that is loaded already.

use super::events::{Event, InFlight, NO_NODE, SentCopy, Stage, Transmission};
use super::state::ChunkEngine;
use super::uplink::Activity;
use crate::code::{Coding, Symbol};
use crate::controller::{Chunk, NextSenders, Transfer};
use crate::engine::Fate;
use crate::model::{LinkId, NodeId, RouterId, Tick};
use crate::net::QueueId;
use crate::util::prefetch::prefetch_at;

impl ChunkEngine<'_, '_> {
    /// Has `node` asked for a chunk at `time`, unless it is busy or will be asked sooner.
    pub(super) fn wake(&mut self, node: NodeId, time: Tick) {
        let needs_event = self.uplinks[node.index()].wake_at(time);
        if needs_event {
            self.schedule(Event::uplink_key(time, node, NO_NODE));
        }
    }

    /// Sends on the chunk that the uplink of `node` is through with, if there is one, and starts the next.
    #[inline(always)]
    pub(super) fn uplink_event(&mut self, node: NodeId) {
        let uplink = &mut self.uplinks[node.index()];
        match uplink.take_due(self.context.now) {
            Activity::Sending { transfer, until } => {
                let copy = Transmission { transfer, symbol: uplink.symbol, from: node };
                if self.is_direct { self.enter_downlink(copy, until) } else { self.enter_network(copy) }
            }
            Activity::Waking(_) if self.can_send(node) => {}
            _ => return,
        }
        // Without a core nothing holds up an uplink, so a node that has just sent a chunk can send another.
        if self.is_direct || self.can_send(node) {
            self.send_next(node);
        }
    }

    /// Has the cache fetch what the next few events will touch: first their links, then their chunks' marks.
    ///
    /// The marks are found through the uplink, so they are fetched for a nearer event, whose uplink is in the cache by
    /// now. The distances are tuned: a fetch must start early enough to be done in time.
    #[inline(always)]
    pub(super) fn fetch_ahead(&self) {
        let Some([nearest, _, near, _, _, far]) = self.queue.upcoming::<6>() else { return };
        let near = Event::nodes(*near);
        let far = Event::nodes(*far);
        prefetch_at(&self.uplinks, far.sender.index());
        prefetch_at(&self.downlinks, far.receiver.index());
        for table in &self.context.sender_tables {
            table.prefetch(far.sender.index());
        }
        if self.context.announces_senders {
            self.controller.prefetch(NextSenders { nearer: Event::nodes(*nearest).sender, farther: near.sender });
        }
        if self.context.chunks.has_rows()
            && let Some(uplink) = self.uplinks.get(near.sender.index())
        {
            self.context.chunks.fetch_marks(uplink.loaded, near.receiver);
        }
    }

    fn can_send(&self, node: NodeId) -> bool {
        self.uplinks[node.index()].can_start() && self.context.is_online(node) && !self.held_up.contains_key(&node)
    }

    /// Asks the controller what `node` sends next, if it can send.
    pub(super) fn ask(&mut self, node: NodeId) {
        if self.can_send(node) {
            self.send_next(node);
        }
    }

    /// Asks the controller what `node`, which can send, sends next, and starts that transfer.
    #[inline(always)]
    fn send_next(&mut self, node: NodeId) {
        let Some(mut transfer) = self.controller.next(node, &mut self.context) else { return };
        let to_a_peer = self.context.is_to_another_peer(node, transfer);
        if to_a_peer && self.needs_no_record(node, transfer) {
            if !self.counting_only {
                self.load_symbol(node, transfer);
            }
            transfer = transfer.untracked();
        } else if !(to_a_peer && self.is_loaded(node, transfer.chunk)) {
            let Some(loaded) = self.load(node, transfer, to_a_peer) else { return };
            transfer = loaded;
        }
        let due = self.uplinks[node.index()].start(transfer, self.context.now);
        self.gauge(QueueId::Uplink(node), self.context.now, due);
        self.schedule(Event::uplink_key(due, node, transfer.to()));
    }

    /// Whether `transfer` is allowed, is new to its receiver, and ends there, so that nobody will ask who has its
    /// chunk.
    #[inline(always)]
    fn needs_no_record(&mut self, node: NodeId, transfer: Transfer) -> bool {
        let context = &mut self.context;
        let chunk = transfer.chunk;
        if self.sees_every_copy {
            return false;
        }
        if transfer.is_only_copy() {
            // Only debug builds mark such a copy as received, so as to catch a second one.
            debug_assert!(
                context.holds(node, chunk) && context.chunks.mark_received(chunk, transfer.to()),
                "a false `only_copy`"
            );
            return true;
        }
        chunk == Chunk::FRESH && transfer.is_last_hop() && context.holds(node, chunk)
    }

    /// Whether `chunk` can be sent again without a check. A relay sends one chunk many times over, and a chunk that it
    /// held once it holds until the controller releases that.
    #[inline(always)]
    fn is_loaded(&self, node: NodeId, chunk: Chunk) -> bool {
        self.uplinks[node.index()].loaded == chunk && self.context.chunks.is_open(chunk) && !self.sees_every_copy
    }

    /// Puts on the uplink only the symbol of a transfer that needs no record.
    #[inline(always)]
    fn load_symbol(&mut self, node: NodeId, transfer: Transfer) {
        let copied = self.context.chunks.symbol(transfer.chunk);
        let fresh = transfer.chunk == Chunk::FRESH;
        let symbol = if fresh { self.encode(node, transfer, copied, fresh) } else { copied };
        let uplink = &mut self.uplinks[node.index()];
        uplink.symbol = symbol;
        let previous = uplink.unload();
        self.context.chunks.unpin(previous);
    }

    /// Checks a transfer and puts its chunk on the uplink. A fresh chunk that may be passed on gets a record, which the
    /// returned transfer names. If the transfer is not allowed, the run fails and the result is `None`.
    #[inline(never)]
    fn load(&mut self, node: NodeId, mut transfer: Transfer, to_a_peer: bool) -> Option<Transfer> {
        let is_vouched_for = transfer.is_held() && !self.sees_every_copy && !cfg!(debug_assertions);
        let is_allowed = to_a_peer && (is_vouched_for || self.context.holds(node, transfer.chunk));
        if !is_allowed {
            self.fail(self.context.refusal(node, transfer));
            return None;
        }
        let fresh = transfer.chunk == Chunk::FRESH;
        if fresh && !transfer.is_last_hop() {
            let recorded = self.context.chunks.open();
            transfer = transfer.with_new_record(recorded);
        }
        self.context.chunks.pin(transfer.chunk);
        let mut symbol = self.context.chunks.symbol(transfer.chunk);
        if !self.counting_only && (fresh || self.sees_every_copy) {
            symbol = self.encode(node, transfer, symbol, fresh);
        }
        let uplink = &mut self.uplinks[node.index()];
        uplink.symbol = symbol;
        let previous = uplink.load(transfer.chunk);
        self.context.chunks.unpin(previous);
        Some(transfer)
    }

    /// The symbol that goes on the wire: a new one if the chunk is fresh or the code recodes, else `copied`.
    #[inline(never)]
    fn encode(&mut self, from: NodeId, transfer: Transfer, copied: u64, fresh: bool) -> u64 {
        let mut symbol = Symbol { id: copied, slot: transfer.chunk.slot() };
        if fresh || self.context.coding == Coding::Recoded {
            symbol.id = self.code.emit(Symbol { id: self.counts.symbols, ..symbol }, from, transfer.to());
            self.counts.symbols += 1;
            if fresh && transfer.chunk != Chunk::FRESH {
                self.context.chunks.set_symbol(transfer.chunk, symbol.id);
            }
        }
        if let Some(verifier) = &mut self.verifier {
            let sent = verifier.send(self.code, symbol, from, transfer.to());
            if let Err(failure) = sent {
                self.fail(failure);
            }
        }
        symbol.id
    }

    /// Clears the uplink of a node that has joined or left. The chunk that it was sending is dropped.
    pub(super) fn abort_sending(&mut self, node: NodeId) {
        let uplink = &mut self.uplinks[node.index()];
        self.counts.cut_short += uplink.part_to_go(self.context.now);
        let aborted = uplink.abort();
        if let Activity::Sending { transfer, until: left_at } = aborted {
            let copy = Transmission { transfer, symbol: uplink.symbol, from: node };
            self.miss(copy, left_at, Fate::Dropped, self.context.now);
        }
        let previous = self.uplinks[node.index()].unload();
        self.context.chunks.unpin(previous);
    }

    /// Takes a chunk that has just left its uplink. It is lost, enters the core, or is held up until there is room.
    #[inline(never)]
    fn enter_network(&mut self, copy: Transmission) {
        let now = self.context.now;
        let from = copy.from;
        let to = copy.transfer.to();
        let is_lost = match &mut self.channels {
            Some(channels) => channels.loses(to),
            None => false,
        };
        if is_lost {
            let round_trip = || self.context.latency(from, to) + self.context.latency(to, from);
            let wait = if self.context.reports_losses_at_once { 0 } else { self.context.clock.ticks(round_trip()) };
            return self.miss(copy, now, Fate::Lost, now + wait);
        }
        if self.context.has_room(from, to) {
            self.enter_core(copy, now);
        } else {
            self.context.chunks.pin(copy.transfer.chunk);
            self.held_up.insert(from, SentCopy { copy, left_at: now });
        }
    }

    /// Counts a chunk in its sender's windows and starts it across the core. Without a core it goes straight on.
    fn enter_core(&mut self, copy: Transmission, left_at: Tick) {
        let (Some(core), Some(windows)) = (&self.core, &mut self.context.windows) else {
            return self.approach_downlink(copy, left_at);
        };
        windows.enter(copy.from, copy.transfer.to());
        self.route(copy, left_at, core.topology.router(copy.from));
    }

    /// Passes on a chunk that is across `link`. That makes room in its sender's window, perhaps for a held-up chunk.
    pub(super) fn leave_link(&mut self, copy: Transmission, left_at: Tick, link: LinkId) {
        let (Some(core), Some(windows)) = (&self.core, &mut self.context.windows) else { return };
        let has_opened = windows.leave(copy.from, link);
        self.route(copy, left_at, core.topology.links[link].to);
        if !has_opened {
            return;
        }
        self.context.wake(copy.from);
        if let Some(&SentCopy { copy: waiting, left_at }) = self.held_up.get(&copy.from)
            && self.context.has_room(copy.from, waiting.transfer.to())
        {
            self.held_up.remove(&copy.from);
            self.enter_core(waiting, left_at);
            self.context.chunks.unpin(waiting.transfer.chunk);
        }
    }

    /// Passes a chunk on from the router that it has reached.
    fn route(&mut self, copy: Transmission, left_at: Tick, router: RouterId) {
        let Some(core) = &mut self.core else { return };
        match core.topology.next_link(router, core.topology.site(copy.transfer.to())) {
            Some(link) => {
                let arrival = core.cross(link, self.context.now);
                let through = core.through_at(link);
                self.gauge(QueueId::Core(link), self.context.now, through);
                self.hold_until(arrival, InFlight { copy, left_at, stage: Stage::Core(link) });
            }
            None => self.approach_downlink(copy, left_at),
        }
    }

    /// The latency between two nodes, without that of the core's links.
    fn delay(&self, from: NodeId, to: NodeId) -> Tick {
        self.context.clock.ticks(self.context.setup.latency.between(from, to))
    }

    /// Has a chunk travel for its latency. With unequal latencies it may be overtaken, so it joins its downlink's queue
    /// only when it is there.
    fn approach_downlink(&mut self, copy: Transmission, left_at: Tick) {
        if self.context.setup.latency.is_uniform() {
            return self.enter_downlink(copy, left_at);
        }
        let now = self.context.now;
        let arrival = now + self.delay(copy.from, copy.transfer.to());
        self.hold_until(arrival, InFlight { copy, left_at, stage: Stage::Approaching { entered: now } });
    }

    /// Queues a chunk whose latency has passed. As with one latency for all, it is dropped unless its receiver has been
    /// online since it set out.
    pub(super) fn reach_downlink(&mut self, copy: Transmission, left_at: Tick, entered: Tick) {
        if self.downlinks[copy.transfer.to().index()].was_open_since(entered) {
            self.enter_downlink(copy, left_at);
        } else {
            self.miss(copy, left_at, Fate::Dropped, self.context.now);
        }
    }
}
