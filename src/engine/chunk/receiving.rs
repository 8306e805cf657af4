//! What a chunk does for its receiver.
//!
//! A FIFO's departure time is known on arrival, and so is the end of the receiver's stay. A chunk
//! that will get through is therefore booked at once, and needs an event of its own only if the
//! controller wants to hear of it.

use super::events::{Event, InFlight, Stage, Transmission};
use super::state::Engine;
use crate::code::{Coding, Reception, Symbol};
use crate::controller::Transfer;
use crate::engine::{Fate, Journey};
use crate::model::{NEVER, NodeId, Status, Tick};

/// For one in this many of a peer's chunks, the wait in the queue is recorded.
const DELAY_SAMPLING: u64 = 64;

impl Engine<'_, '_> {
    /// `copy`, which left its sender at `left_at`, is one latency away from the downlink.
    #[inline(always)]
    pub(super) fn enter_downlink(&mut self, copy: Transmission, left_at: Tick) {
        let to = copy.transfer.to();
        let now = self.context.now;
        let downlink = &mut self.downlinks[to.index()];
        let arrival = now + self.latency;
        let (start, end) = downlink.enqueue(arrival);
        if !downlink.can_book(end) {
            return self.queue_unbooked(copy, left_at, (start, end));
        }
        if (downlink.received + to.index() as u64).is_multiple_of(DELAY_SAMPLING) {
            self.record_wait(start - arrival);
        }
        let useful = self.book(copy, left_at, end);
        self.counts.gains += u64::from(useful);
        if copy.transfer.is_by_fallback() {
            self.counts.fallback_gains += u64::from(useful);
        }
        if !copy.transfer.is_last_hop() || self.sees_every_copy {
            self.await_delivery(copy, left_at, Some(useful), end);
        }
    }

    #[inline(never)]
    fn queue_unbooked(&mut self, copy: Transmission, left_at: Tick, (start, end): (Tick, Tick)) {
        let to = copy.transfer.to();
        let node = self.context.swarm.node(copy.transfer.to());
        let is_unseen = copy.transfer.is_last_hop() && (self.counting_only || self.decoding_only);
        let stays = node.linger.is_infinite() && !node.may_leave_unfinished();
        let has_decoded = self.context.missing(to) == 0 && node.is_receiver() && self.context.is_online(to);
        if is_unseen && stays && has_decoded && end < NEVER {
            self.surplus.add(to, (start, end), self.context.now);
        } else {
            self.await_delivery(copy, left_at, None, end);
        }
    }

    #[inline(never)]
    fn record_wait(&mut self, wait: Tick) {
        _ = self.queue_delays.record(wait);
    }

    #[inline(never)]
    fn await_delivery(&mut self, copy: Transmission, left_at: Tick, was_useful: Option<bool>, end: Tick) {
        let to = copy.transfer.to();
        let now = self.context.now;
        if !self.context.is_online(to) {
            self.reset_downlink(to);
            return self.miss(copy, left_at, Fate::Dropped, now);
        }
        self.counts.booked_ahead += u64::from(was_useful.is_some());
        self.hold_until(end, InFlight { copy, left_at, stage: Stage::Downlink { entered: now, was_useful } });
    }

    /// Enters a chunk that is through at `end` in its receiver's books, and says whether it was useful.
    #[inline(always)]
    fn book(&mut self, copy: Transmission, left_at: Tick, end: Tick) -> bool {
        let to = copy.transfer.to();
        let chunk = copy.transfer.chunk;
        self.downlinks[to.index()].received += 1;
        let is_new = copy.transfer.is_kept() && (chunk.is_untracked() || self.context.chunks.mark_received(chunk, to));
        let reception = if self.counting_only {
            self.count(to, is_new)
        } else if self.decoding_only && is_new && self.context.status(to) == Status::Downloading {
            self.give_to_decoder(to, copy.symbol(), &[])
        } else {
            self.decode(copy.transfer, copy.symbol, copy.from, is_new, (left_at, end))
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
        } else if downlink.stop_booking() {
            self.schedule(Event::finish_key(end, peer));
        }
    }

    /// The reception under a code for which any K distinct chunks do.
    #[inline]
    fn count(&mut self, peer: NodeId, is_new: bool) -> Reception {
        self.context.missing[peer.index()].count(is_new)
    }

    #[inline(always)]
    fn give_to_decoder(&mut self, peer: NodeId, symbol: Symbol, payload: &[u8]) -> Reception {
        let reception = self.code.receive(peer, symbol, payload);
        self.context.missing[peer.index()].follow(reception);
        reception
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
        let copy = Transmission { transfer, symbol, from };
        let to = copy.transfer.to();
        let symbol = copy.symbol();
        let payload = self.verifier.as_mut().map(|verifier| verifier.take(symbol.id, copy.from, to));
        let coding = self.context.coding;
        // A helper never decodes, so only recoding makes its rank matter.
        let needs_decoder = match coding {
            Coding::Recoded => self.context.missing(to) > 0,
            Coding::Rateless => is_new && self.context.status(to) == Status::Downloading,
            _ => false,
        };
        let reception = if needs_decoder {
            self.give_to_decoder(to, symbol, payload.as_deref().unwrap_or_default())
        } else {
            self.code.discard(symbol);
            self.count(to, is_new && (!self.has_parts || self.context.swarm.node(to).wants.contains(&symbol.slot)))
        };
        if let (Some(verifier), Some(payload)) = (&mut self.verifier, payload) {
            verifier.keep(to, symbol.id, payload);
        }
        self.record(
            &copy,
            left_at,
            end,
            if reception == Reception::Redundant { Fate::Redundant } else { Fate::Useful },
        );
        reception
    }

    pub(super) fn deliver(&mut self, InFlight { copy, left_at, .. }: InFlight, entered: Tick, booked: Option<bool>) {
        let to = copy.transfer.to();
        let now = self.context.now;
        if !self.downlinks[to.index()].was_open_since(entered) {
            debug_assert!(booked.is_none(), "a booked chunk comes through");
            self.miss(copy, left_at, Fate::Dropped, now);
            return self.context.chunks.unpin(copy.transfer.chunk);
        }
        let useful = booked.unwrap_or_else(|| self.receive_unbooked(&copy, left_at));
        if useful && self.context.coding == Coding::Recoded {
            self.code.settle(to);
        }
        self.counts.booked_ahead -= u64::from(booked.is_some());
        if !copy.transfer.is_last_hop() {
            self.context.chunks.mark_forwardable(copy.transfer.chunk, to);
            self.controller.delivered(copy.delivery(), &mut self.context);
        }
        self.context.chunks.unpin(copy.transfer.chunk);
        if !copy.transfer.is_last_hop() {
            self.ask(to);
        }
    }

    /// A chunk for a helper, or for a peer that has decoded and at most relays it.
    fn receive_unbooked(&mut self, copy: &Transmission, left_at: Tick) -> bool {
        let to = copy.transfer.to();
        let now = self.context.now;
        if self.context.status(to) == Status::Helping {
            return self.book(*copy, left_at, now);
        }
        if let Some(verifier) = &mut self.verifier {
            let payload = verifier.take(copy.symbol, copy.from, to);
            if self.finish[to.index()].is_some() {
                verifier.keep(to, copy.symbol, payload);
            }
        }
        self.counts.after_decoding += 1;
        self.code.discard(copy.symbol());
        self.record(copy, left_at, now, Fate::Redundant);
        false
    }

    /// `copy` will not arrive; the controller hears of it at `reported`.
    pub(super) fn miss(&mut self, copy: Transmission, left_at: Tick, fate: Fate, reported: Tick) {
        *(if fate == Fate::Lost { &mut self.counts.lost } else { &mut self.counts.dropped }) += 1;
        self.code.discard(copy.symbol());
        self.verifier.as_mut().map(|verifier| verifier.take(copy.symbol, copy.from, copy.transfer.to()));
        self.record(&copy, left_at, self.context.now, fate);
        self.counts.missed += 1;
        self.hold_until(reported, InFlight { copy, left_at, stage: Stage::Missed });
    }

    pub(super) fn report_miss(&mut self, copy: Transmission) {
        self.counts.missed -= 1;
        self.controller.lost(copy.delivery(), &mut self.context);
        if copy.transfer.opens_record() {
            self.context.chunks.release(copy.transfer.chunk);
        }
    }

    pub(super) fn record(&mut self, copy: &Transmission, left_at: Tick, end: Tick, fate: Fate) {
        if let (Some(traffic), Fate::Useful | Fate::Redundant) = (&mut self.region_traffic, fate) {
            traffic.count(copy.from, copy.transfer.to());
        }
        if let Some(trace) = &mut self.observers.trace {
            let start = self.context.clock.seconds(left_at - self.uplinks[copy.from.index()].ticks);
            trace.journey(Journey {
                start,
                end: self.context.clock.seconds(end),
                from: copy.from,
                to: copy.transfer.to(),
                symbol: copy.symbol,
                fate,
            });
        }
    }
}
