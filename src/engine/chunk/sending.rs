//! The way of a chunk from the controller to the receiver's downlink.

use super::events::{Event, InFlight, Stage, Transmission};
use super::state::Engine;
use super::uplink::Activity;
use crate::code::{Coding, Symbol};
use crate::controller::{Chunk, NextSenders, Transfer};
use crate::engine::Fate;
use crate::model::{LinkId, NodeId, RouterId, Tick};
use crate::util::prefetch::prefetch_at;

impl Engine<'_, '_> {
    pub(super) fn wake(&mut self, node: NodeId, time: Tick) {
        if self.uplinks[node.index()].wake_at(time) {
            self.schedule(Event::uplink_key(time, node, NodeId::SOURCE));
        }
    }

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
        if self.is_direct || self.can_send(node) {
            self.send_next(node);
        }
    }

    /// Has the cache fetch what the next few events will touch: first their links, then their chunks' marks.
    #[inline(always)]
    pub(super) fn fetch_ahead(&self) {
        let Some([nearest, _, near, _, _, far]) = self.queue.upcoming::<6>() else { return };
        let (near_sender, near_receiver) = Event::hint(*near);
        let (far_sender, far_receiver) = Event::hint(*far);
        prefetch_at(&self.uplinks, far_sender.index());
        prefetch_at(&self.downlinks, far_receiver.index());
        for table in &self.context.senders {
            table.prefetch(far_sender.index());
        }
        if self.context.takes_hints {
            self.controller.prefetch(NextSenders { nearer: Event::hint(*nearest).0, farther: near_sender });
        }
        if self.context.chunks.has_rows()
            && let Some(uplink) = self.uplinks.get(near_sender.index())
        {
            self.context.chunks.fetch_marks(uplink.loaded, near_receiver);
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
        self.schedule(Event::uplink_key(due, node, transfer.to()));
    }

    /// Whether `transfer` is allowed, is new to its receiver, and ends there.
    #[inline(always)]
    fn needs_no_record(&mut self, node: NodeId, transfer: Transfer) -> bool {
        let context = &mut self.context;
        let chunk = transfer.chunk;
        if self.sees_every_copy {
            return false;
        }
        if transfer.is_only_copy() {
            debug_assert!(context.holds(node, chunk) && context.chunks.mark_received(chunk, transfer.to()));
            return true;
        }
        chunk == Chunk::FRESH && transfer.is_last_hop() && context.holds(node, chunk)
    }

    /// A relay sends one chunk many times over, and what it held once it holds until that is released.
    #[inline(always)]
    fn is_loaded(&self, node: NodeId, chunk: Chunk) -> bool {
        self.uplinks[node.index()].loaded == chunk && self.context.chunks.is_open(chunk) && !self.sees_every_copy
    }

    #[inline(always)]
    fn load_symbol(&mut self, node: NodeId, transfer: Transfer) {
        let copied = self.context.chunks.symbol(transfer.chunk);
        let fresh = transfer.chunk == Chunk::FRESH;
        let symbol = if fresh { self.encode(node, transfer, copied, fresh) } else { copied };
        let uplink = &mut self.uplinks[node.index()];
        uplink.symbol = symbol;
        self.context.chunks.unpin(std::mem::replace(&mut uplink.loaded, Chunk::FRESH));
    }

    /// Checks a transfer and puts its chunk on the uplink; `None` if it is not allowed.
    #[inline(never)]
    fn load(&mut self, node: NodeId, mut transfer: Transfer, to_a_peer: bool) -> Option<Transfer> {
        debug_assert!(!transfer.is_held() || self.context.holds(node, transfer.chunk));
        if !(to_a_peer && (transfer.is_held() || self.context.holds(node, transfer.chunk))) {
            self.fail(self.context.refusal(node, transfer));
            return None;
        }
        let fresh = transfer.chunk == Chunk::FRESH;
        if fresh && !transfer.is_last_hop() {
            transfer = transfer.opening(self.context.chunks.open());
        }
        self.context.chunks.pin(transfer.chunk);
        let mut symbol = self.context.chunks.symbol(transfer.chunk);
        if !self.counting_only && (fresh || self.sees_every_copy) {
            symbol = self.encode(node, transfer, symbol, fresh);
        }
        let uplink = &mut self.uplinks[node.index()];
        uplink.symbol = symbol;
        self.context.chunks.unpin(std::mem::replace(&mut uplink.loaded, transfer.chunk));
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
        if let Some(Err(failure)) =
            self.verifier.as_mut().map(|verifier| verifier.send(self.code, symbol, from, transfer.to()))
        {
            self.fail(failure);
        }
        symbol.id
    }

    /// A node that leaves loses the chunk that it was sending.
    pub(super) fn abort_sending(&mut self, node: NodeId) {
        let uplink = &mut self.uplinks[node.index()];
        if let Activity::Sending { transfer, until: left_at } = uplink.abort() {
            let copy = Transmission { transfer, symbol: uplink.symbol, from: node };
            self.miss(copy, left_at, Fate::Dropped, self.context.now);
        }
        self.context.chunks.unpin(std::mem::replace(&mut self.uplinks[node.index()].loaded, Chunk::FRESH));
    }

    #[inline(never)]
    fn enter_network(&mut self, copy: Transmission) {
        let now = self.context.now;
        if self.channels.as_mut().is_some_and(|channels| channels.loses(copy.transfer.to())) {
            let from = copy.from;
            let to = copy.transfer.to();
            let round_trip = || self.context.latency(from, to) + self.context.latency(to, from);
            let wait = if self.context.reports_losses_at_once { 0 } else { self.context.clock.ticks(round_trip()) };
            return self.miss(copy, now, Fate::Lost, now + wait);
        }
        if self.context.has_room(copy.from, copy.transfer.to()) {
            self.enter_core(copy, now);
        } else {
            self.context.chunks.pin(copy.transfer.chunk);
            self.held_up.insert(copy.from, (copy, now));
        }
    }

    fn enter_core(&mut self, copy: Transmission, left_at: Tick) {
        let (Some(core), Some(windows)) = (&self.core, &mut self.context.windows) else {
            return self.approach_downlink(copy, left_at);
        };
        windows.enter(copy.from, copy.transfer.to());
        self.route(copy, left_at, core.topology.router(copy.from));
    }

    /// A chunk is across `link`, which makes room in its sender's window.
    pub(super) fn leave_link(&mut self, copy: Transmission, left_at: Tick, link: LinkId) {
        let (Some(core), Some(windows)) = (&self.core, &mut self.context.windows) else { return };
        let has_opened = windows.leave(copy.from, link);
        self.route(copy, left_at, core.topology.links[link].to);
        if !has_opened {
            return;
        }
        self.context.wake(copy.from);
        if let Some(&(waiting, left_at)) = self.held_up.get(&copy.from)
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
                self.hold_until(arrival, InFlight { copy, left_at, stage: Stage::Core(link) });
            }
            None => self.approach_downlink(copy, left_at),
        }
    }

    fn delay(&self, from: NodeId, to: NodeId) -> Tick {
        self.context.clock.ticks(self.context.setup.latency.between(from, to))
    }

    /// With unequal latencies a chunk may be overtaken, so it joins its downlink's queue only when it is there.
    fn approach_downlink(&mut self, copy: Transmission, left_at: Tick) {
        if self.context.setup.latency.is_uniform() {
            return self.enter_downlink(copy, left_at);
        }
        let now = self.context.now;
        let arrival = now + self.delay(copy.from, copy.transfer.to());
        self.hold_until(arrival, InFlight { copy, left_at, stage: Stage::Approaching { entered: now } });
    }

    /// As with one latency for all, a chunk is dropped unless its receiver has been online since it set out.
    pub(super) fn reach_downlink(&mut self, copy: Transmission, left_at: Tick, entered: Tick) {
        if self.downlinks[copy.transfer.to().index()].was_open_since(entered) {
            self.enter_downlink(copy, left_at);
        } else {
            self.miss(copy, left_at, Fate::Dropped, self.context.now);
        }
    }
}
