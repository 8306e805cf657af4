//! Downlinks, and what a chunk does for its receiver.
//!
//! A FIFO's departure time is known on arrival, and so is the end of the receiver's stay. A chunk
//! that will get through is therefore booked at once, and needs an event of its own only if the
//! controller wants to hear of it.

use super::Engine;
use super::events::{Kind, Packet, Waiting};
use crate::code::{Coding, Reception, Symbol};
use crate::controller::{Chunk, Transfer};
use crate::engine::{Fate, Journey};
use crate::model::{NEVER, NodeId, Status, Tick};

/// For one in this many of a peer's chunks, the wait in the queue is recorded.
const DELAY_SAMPLING: u64 = 64;

/// One cache line.
#[repr(align(64))]
pub(super) struct Downlink {
    /// The time of one chunk.
    ticks: Tick,
    free_at: Tick,
    /// Chunks that are through before this can be booked on arrival; 0 unless the peer is downloading.
    bookable_until: Tick,
    online_since: Tick,
    pub received: u64,
    pub redundant: u64,
}

impl Downlink {
    pub(super) fn new(ticks: Tick, status: Status, online_until: Tick, stop: Tick) -> Self {
        let mut downlink = Self { ticks, free_at: 0, bookable_until: 0, online_since: 0, received: 0, redundant: 0 };
        downlink.reset(status, 0, online_until, stop);
        downlink
    }

    /// Its peer has joined or left.
    pub(super) fn reset(&mut self, status: Status, now: Tick, online_until: Tick, stop: Tick) {
        self.free_at = now;
        self.online_since = if status == Status::Offline { Tick::MAX } else { now };
        self.bookable_until = if status == Status::Downloading { online_until.min(stop + 1).min(NEVER) } else { 0 };
    }

    /// When it will be through with its queue, if ever.
    pub(super) fn through_at(&self) -> Option<Tick> {
        (self.free_at < NEVER).then_some(self.free_at)
    }
}

impl Engine<'_, '_> {
    /// `packet`, which left its sender at `left_at`, is one latency away from the downlink.
    #[inline(always)]
    pub(super) fn enter_downlink(&mut self, packet: Packet, left_at: Tick) {
        let (to, now) = (packet.transfer.to(), self.context.now);
        let downlink = &mut self.downlinks[to.index()];
        let arrival = now + self.latency;
        let start = downlink.free_at.max(arrival).min(NEVER);
        let end = start + downlink.ticks;
        downlink.free_at = end;
        if end >= downlink.bookable_until {
            return self.await_delivery(Waiting { packet, left_at, mark: now, booked: None }, end);
        }
        if (downlink.received + to.index() as u64).is_multiple_of(DELAY_SAMPLING) {
            self.record_wait(start - arrival);
        }
        let useful = self.book(packet, left_at, end);
        if !packet.transfer.is_last_hop() || self.sees_every_copy {
            self.await_delivery(Waiting { packet, left_at, mark: now, booked: Some(useful) }, end);
        }
    }

    #[inline(never)]
    fn record_wait(&mut self, wait: Tick) {
        _ = self.queue_delays.record(wait);
    }

    #[inline(never)]
    fn await_delivery(&mut self, waiting: Waiting, end: Tick) {
        let to = waiting.packet.transfer.to();
        if !self.context.is_online(to) {
            self.downlinks[to.index()].free_at = self.context.now;
            return self.miss(waiting.packet, waiting.left_at, Fate::Dropped, self.context.now);
        }
        self.counts.booked_ahead += u64::from(waiting.booked.is_some());
        self.park(waiting, end, Kind::Delivered, to);
    }

    /// Enters a chunk that is through at `end` in its receiver's books, and says whether it was useful.
    #[inline(always)]
    fn book(&mut self, packet: Packet, left_at: Tick, end: Tick) -> bool {
        let (to, chunk) = (packet.transfer.to(), packet.transfer.chunk);
        self.downlinks[to.index()].received += 1;
        let is_new =
            packet.transfer.is_kept() && (chunk == Chunk::FRESH || self.context.chunks.mark_received(chunk, to));
        let reception = if self.counting_only {
            self.count(to, is_new)
        } else {
            self.decode(packet.transfer, packet.symbol, packet.from, is_new, (left_at, end))
        };
        if reception != Reception::Useful {
            self.note_unusual(to, reception, end);
        }
        reception != Reception::Redundant
    }

    #[inline(never)]
    fn note_unusual(&mut self, peer: NodeId, reception: Reception, end: Tick) {
        let downlink = &mut self.downlinks[peer.index()];
        if reception == Reception::Redundant {
            downlink.redundant += 1;
        } else if std::mem::take(&mut downlink.bookable_until) > 0 {
            self.schedule(end, Kind::Finished, peer, 0);
        }
    }

    /// The reception under a code for which any K distinct chunks do.
    #[inline]
    fn count(&mut self, peer: NodeId, is_new: bool) -> Reception {
        let missing = &mut self.context.missing[peer.index()];
        if !is_new || *missing == 0 {
            return Reception::Redundant;
        }
        *missing -= 1;
        if *missing == 0 { Reception::Decoded } else { Reception::Useful }
    }

    #[inline(never)]
    fn decode(
        &mut self,
        transfer: Transfer,
        symbol: u64,
        from: NodeId,
        is_new: bool,
        (left_at, end): (Tick, Tick),
    ) -> Reception {
        let packet = Packet { transfer, symbol, from };
        let (to, symbol) = (packet.transfer.to(), symbol_of(&packet));
        let payload = self.verifier.as_mut().map(|verifier| verifier.take(symbol.id, packet.from, to));
        let coding = self.context.coding;
        // A helper never decodes, so only recoding makes its rank matter.
        let needs_decoder = match coding {
            Coding::Recoded => self.context.missing(to) > 0,
            Coding::Rateless => is_new && self.context.status(to) == Status::Downloading,
            _ => false,
        };
        let reception = if needs_decoder {
            let reception = self.code.receive(to, symbol, payload.as_deref().unwrap_or_default());
            let missing = &mut self.context.missing[to.index()];
            *missing = if reception == Reception::Decoded {
                0
            } else {
                (*missing - u32::from(reception == Reception::Useful)).max(1)
            };
            reception
        } else {
            self.code.discard(symbol);
            self.count(to, is_new && (!self.has_parts || self.context.swarm.node(to).wants.contains(&symbol.slot)))
        };
        if let (Some(verifier), Some(payload)) = (&mut self.verifier, payload) {
            verifier.keep(to, symbol.id, payload);
        }
        self.trace(
            &packet,
            left_at,
            end,
            if reception == Reception::Redundant { Fate::Redundant } else { Fate::Useful },
        );
        reception
    }

    pub(super) fn deliver(&mut self, parked: u32) {
        let Waiting { packet, left_at, mark: entered, booked } = self.parked.take(parked);
        let (to, now) = (packet.transfer.to(), self.context.now);
        if entered < self.downlinks[to.index()].online_since {
            self.miss(packet, left_at, Fate::Dropped, now);
            return self.context.chunks.unpin(packet.transfer.chunk);
        }
        let useful = booked.unwrap_or_else(|| self.receive_unbooked(&packet, left_at));
        if useful && self.context.coding == Coding::Recoded {
            self.code.settle(to);
        }
        self.counts.booked_ahead -= u64::from(booked.is_some());
        if !packet.transfer.is_last_hop() {
            self.context.chunks.mark_forwardable(packet.transfer.chunk, to);
            self.controller.delivered(packet.delivery(), &mut self.context);
        }
        self.context.chunks.unpin(packet.transfer.chunk);
        if !packet.transfer.is_last_hop() {
            self.ask(to);
        }
    }

    /// A chunk for a helper, or for a peer that has decoded and at most relays it.
    fn receive_unbooked(&mut self, packet: &Packet, left_at: Tick) -> bool {
        let (to, now) = (packet.transfer.to(), self.context.now);
        if self.context.status(to) == Status::Helping {
            return self.book(*packet, left_at, now);
        }
        if let Some(verifier) = &mut self.verifier {
            let payload = verifier.take(packet.symbol, packet.from, to);
            if self.finish[to.index()].is_some() {
                verifier.keep(to, packet.symbol, payload);
            }
        }
        self.counts.after_decoding += 1;
        self.code.discard(symbol_of(packet));
        self.trace(packet, left_at, now, Fate::Redundant);
        false
    }

    /// `packet` will not arrive; the controller hears of it at `reported`.
    pub(super) fn miss(&mut self, packet: Packet, left_at: Tick, fate: Fate, reported: Tick) {
        *(if fate == Fate::Lost { &mut self.counts.lost } else { &mut self.counts.dropped }) += 1;
        self.code.discard(symbol_of(&packet));
        self.verifier.as_mut().map(|verifier| verifier.take(packet.symbol, packet.from, packet.transfer.to()));
        self.trace(&packet, left_at, self.context.now, fate);
        self.counts.missed += 1;
        self.park(Waiting { packet, left_at, mark: 0, booked: None }, reported, Kind::Missed, packet.from);
    }

    pub(super) fn report_miss(&mut self, parked: u32) {
        let packet = self.parked.take(parked).packet;
        self.counts.missed -= 1;
        self.controller.lost(packet.delivery(), &mut self.context);
        if packet.transfer.opens_record() {
            self.context.chunks.release(packet.transfer.chunk);
        }
        self.context.chunks.unpin(packet.transfer.chunk);
    }

    fn trace(&mut self, packet: &Packet, left_at: Tick, end: Tick, fate: Fate) {
        if let Some(trace) = &mut self.observers.trace {
            let start = self.context.clock.seconds(left_at - self.uplinks[packet.from.index()].ticks);
            trace.journey(Journey {
                start,
                end: self.context.clock.seconds(end),
                from: packet.from,
                to: packet.transfer.to(),
                symbol: packet.symbol,
                fate,
            });
        }
    }
}

fn symbol_of(packet: &Packet) -> Symbol {
    Symbol { id: packet.symbol, slot: packet.transfer.chunk.slot() }
}
