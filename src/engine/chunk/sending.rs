//! Uplinks, and the way from them to the receiver's downlink.

use super::Engine;
use super::events::{Event, Kind, Packet, Waiting};
use crate::cache::prefetch_at;
use crate::code::{Coding, Symbol};
use crate::controller::{Chunk, Transfer};
use crate::engine::Fate;
use crate::error::{Error, ErrorKind};
use crate::model::{NEVER, NodeId, Tick};

/// One cache line.
#[repr(align(64))]
pub(super) struct Uplink {
    /// The time of one chunk.
    pub ticks: Tick,
    /// When its one live event is due: the end of the chunk being sent, or else a wake-up.
    due: Tick,
    sending: Option<Transfer>,
    symbol: u64,
    /// The chunk being sent or last sent, which stays pinned so that further copies cost nothing.
    loaded: Chunk,
    pub sent: u64,
}

impl Uplink {
    pub(super) fn new(ticks: Tick) -> Self {
        Self { ticks: ticks.max(1), due: Tick::MAX, sending: None, symbol: 0, loaded: Chunk::FRESH, sent: 0 }
    }

    pub(super) fn is_busy(&self) -> bool {
        self.sending.is_some()
    }
}

impl Engine<'_, '_> {
    pub(super) fn wake(&mut self, node: NodeId, time: Tick) {
        let uplink = &mut self.uplinks[node.index()];
        if !uplink.is_busy() && time < uplink.due {
            uplink.due = time;
            self.schedule(time, Kind::Uplink, node, 0);
        }
    }

    #[inline(always)]
    pub(super) fn uplink_event(&mut self, node: NodeId) {
        let uplink = &mut self.uplinks[node.index()];
        // Superseded events are left in the queue and skipped here.
        if uplink.due != self.context.now {
            return;
        }
        uplink.due = Tick::MAX;
        if let Some(transfer) = uplink.sending.take() {
            let packet = Packet { transfer, symbol: uplink.symbol, from: node };
            if self.is_direct { self.enter_downlink(packet, self.context.now) } else { self.enter_network(packet) }
        } else if !self.can_send(node) {
            return;
        }
        if self.is_direct || self.can_send(node) {
            self.send_next(node);
        }
    }

    /// Has the cache fetch what the next few events will touch: first their links, then their chunks' marks.
    #[inline(always)]
    pub(super) fn fetch_ahead(&self) {
        let Some([.., near, _, _, far]) = self.queue.upcoming::<6>() else { return };
        let (near, far) = (Event::of(*near), Event::of(*far));
        prefetch_at(&self.uplinks, far.node.index());
        prefetch_at(&self.downlinks, far.parked as usize);
        if let Some(uplink) = self.uplinks.get(near.node.index()) {
            self.context.chunks.fetch_marks(uplink.loaded, NodeId::new(near.parked as usize));
        }
    }

    fn can_send(&self, node: NodeId) -> bool {
        let uplink = &self.uplinks[node.index()];
        let is_blocked = self.core.as_ref().is_some_and(|core| core.is_blocked(node));
        !uplink.is_busy() && uplink.ticks < NEVER && self.context.is_online(node) && !is_blocked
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
        let to_a_peer = transfer.to() != node && transfer.to().index().wrapping_sub(1) < self.uplinks.len() - 1;
        // A relay sends one chunk many times over, and what it held once it holds until that is released.
        let again = self.uplinks[node.index()].loaded == transfer.chunk && self.context.chunks.is_open(transfer.chunk);
        if !(to_a_peer && again && !self.sees_every_copy) {
            let Some(loaded) = self.load(node, transfer, to_a_peer) else { return };
            transfer = loaded;
        }
        let uplink = &mut self.uplinks[node.index()];
        let due = self.context.now + uplink.ticks;
        (uplink.sending, uplink.due) = (Some(transfer), due);
        uplink.sent += 1;
        self.schedule(due, Kind::Uplink, node, transfer.to().index() as u32);
    }

    /// Checks a transfer and puts its chunk on the uplink; `None` if it is not allowed.
    #[inline(never)]
    fn load(&mut self, node: NodeId, mut transfer: Transfer, to_a_peer: bool) -> Option<Transfer> {
        if !(to_a_peer && self.context.holds(node, transfer.chunk)) {
            self.refuse(node, transfer, to_a_peer);
            return None;
        }
        let fresh = transfer.chunk == Chunk::FRESH;
        if fresh && !transfer.is_last_hop() {
            transfer = transfer.opening(self.context.chunks.open());
        }
        let mut symbol = self.context.chunks.pin(transfer.chunk);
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

    #[cold]
    fn refuse(&mut self, node: NodeId, transfer: Transfer, to_a_peer: bool) {
        let uncoded = self.context.coding == Coding::Pieces;
        let what = match transfer.chunk.piece_index() {
            _ if !to_a_peer => format!("to {}, which is not another peer of the swarm", transfer.to()),
            Some(piece) if uncoded => format!("piece {piece}, which it does not hold"),
            Some(piece) => format!("piece {piece}, but only the code `none` sends the file's own pieces"),
            None if uncoded => "a coded chunk, but the code is `none`".into(),
            None if transfer.chunk == Chunk::FRESH => {
                "a fresh chunk, but it cannot encode before it has the file".into()
            }
            None => "a chunk that it does not hold".into(),
        };
        let time = self.context.swarm.units.time(self.context.now());
        self.fail(Error::new(ErrorKind::Controller, format!("at {time} the controller told {node} to send {what}")));
    }

    /// A node that leaves loses the chunk that it was sending.
    pub(super) fn abort_sending(&mut self, node: NodeId) {
        let uplink = &mut self.uplinks[node.index()];
        let left_at = std::mem::replace(&mut uplink.due, Tick::MAX);
        if let Some(transfer) = uplink.sending.take() {
            let packet = Packet { transfer, symbol: uplink.symbol, from: node };
            self.miss(packet, left_at, Fate::Dropped, self.context.now);
        }
    }

    #[inline(never)]
    fn enter_network(&mut self, packet: Packet) {
        let now = self.context.now;
        if self.channels.as_mut().is_some_and(|channels| channels.loses(packet.transfer.to())) {
            // The sender learns of it after a round trip.
            return self.miss(packet, now, Fate::Lost, (now + self.latency).saturating_add(self.latency));
        }
        match &mut self.core {
            Some(core) if core.topology.site(packet.from) != core.topology.site(packet.transfer.to()) => {
                core.enter(packet.from);
                let mark = core.topology.router(packet.from) as u64;
                self.route(Waiting { packet, left_at: now, mark, booked: None });
            }
            _ => self.enter_downlink(packet, now),
        }
    }

    pub(super) fn hop(&mut self, parked: u32) {
        let waiting = self.parked.take(parked);
        self.route(waiting);
        self.context.chunks.unpin(waiting.packet.transfer.chunk);
    }

    /// Passes a packet on from the router that it has reached.
    fn route(&mut self, waiting: Waiting) {
        let Some(core) = &mut self.core else { return };
        let (from, to) = (waiting.packet.from, waiting.packet.transfer.to());
        if let Some(link) = core.topology.next_link(waiting.mark as usize, core.topology.site(to)) {
            let arrival = core.cross(link, self.context.now);
            let mark = core.topology.links[link].to as u64;
            return self.park(Waiting { mark, ..waiting }, arrival, Kind::Hop, to);
        }
        if core.leave(from) {
            self.context.wake(from);
        }
        self.enter_downlink(waiting.packet, waiting.left_at);
    }
}
