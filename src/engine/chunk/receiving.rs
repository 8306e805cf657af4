//! What a chunk does for its receiver.
//!
//! A downlink is first-in first-out, so the time at which a chunk will be through is known when it enters, and so is
//! the end of the receiver's stay. A chunk that will get through to a downloading peer is therefore credited at once:
//! it is counted as received and given to the decoder. It needs a delivery event only if the controller or the code
//! must hear of its arrival. The peer still finishes, and may pass the chunk on, only when the chunk is through.
//!
//! Any other chunk is uncredited, and is dealt with when it is through. A chunk that is lost or dropped is a miss.

use super::downlink::Turn;
use super::events::{Event, InFlight, Stage, Transmission};
use super::state::ChunkEngine;
use crate::code::{Coding, Reception, Symbol};
use crate::controller::Transfer;
use crate::engine::{Fate, Journey};
use crate::model::{NEVER, NodeId, Status, Tick};
use crate::net::QueueId;

/// The wait in the queue is recorded for one in this many of a peer's chunks, which trades precision for speed.
const DELAY_SAMPLING: u64 = 64;

impl ChunkEngine<'_, '_> {
    /// Queues `copy`, which left its sender at `left_at`, on the downlink that it will reach after `uniform_latency`.
    #[inline(always)]
    pub(super) fn enter_downlink(&mut self, copy: Transmission, left_at: Tick) {
        let to = copy.transfer.to();
        let now = self.context.now;
        let downlink = &mut self.downlinks[to.index()];
        let arrival = now + self.uniform_latency;
        let turn = downlink.enqueue(arrival);
        if let Some(gauges) = &mut self.gauges {
            gauges.note(QueueId::Downlink(to), arrival, turn.end);
        }
        if !downlink.can_credit(turn.end) {
            return self.queue_uncredited(copy, left_at, turn);
        }
        // Adding the peer's number has different peers sample different chunks.
        if (downlink.received + to.index() as u64).is_multiple_of(DELAY_SAMPLING) {
            self.record_wait(turn.start - arrival);
        }
        let useful = self.credit(copy, left_at, turn.end);
        self.counts.useful += u64::from(useful);
        self.inquire_arrival(&copy, left_at, turn.end, useful);
        if copy.transfer.is_by_fallback() {
            self.counts.useful_by_fallback += u64::from(useful);
        }
        if !copy.transfer.is_last_hop() || self.sees_every_copy {
            self.await_delivery(copy, left_at, Some(useful), turn.end);
        }
    }

    /// Deals with a chunk that cannot be credited as it enters. It gets a delivery event, unless it is mere surplus.
    #[inline(never)]
    fn queue_uncredited(&mut self, copy: Transmission, left_at: Tick, turn: Turn) {
        let to = copy.transfer.to();
        self.inquire_uncredited(&copy, left_at, turn.end);
        let node = self.context.swarm.node(to);
        let is_unseen = copy.transfer.is_last_hop() && (self.counting_only || self.decoding_only);
        let stays = node.linger.is_infinite() && !node.may_leave_unfinished();
        let has_decoded = self.context.missing(to) == 0 && node.is_receiver() && self.context.is_online(to);
        if is_unseen && stays && has_decoded && turn.end < NEVER {
            self.surplus.add(to, turn, self.context.now);
        } else {
            self.await_delivery(copy, left_at, None, turn.end);
        }
    }

    #[inline(never)]
    fn record_wait(&mut self, wait: Tick) {
        _ = self.queue_delays.record(wait);
    }

    /// Gives a chunk a delivery event at `end`, or drops it if its receiver is offline. `was_useful` is `None` for an
    /// uncredited chunk.
    #[inline(never)]
    fn await_delivery(&mut self, copy: Transmission, left_at: Tick, was_useful: Option<bool>, end: Tick) {
        let to = copy.transfer.to();
        let now = self.context.now;
        if !self.context.is_online(to) {
            self.reset_downlink(to);
            return self.miss(copy, left_at, Fate::Dropped, now);
        }
        self.counts.credited_ahead += u64::from(was_useful.is_some());
        self.hold_until(end, InFlight { copy, left_at, stage: Stage::Downlink { entered: now, was_useful } });
    }

    /// Credits a chunk that is through at `end` to its receiver, and says whether it was useful.
    #[inline(always)]
    fn credit(&mut self, copy: Transmission, left_at: Tick, end: Tick) -> bool {
        let to = copy.transfer.to();
        let chunk = copy.transfer.chunk;
        self.downlinks[to.index()].received += 1;
        let is_new = if !copy.transfer.is_kept() {
            false
        } else if chunk.is_untracked() {
            true
        } else {
            self.context.chunks.mark_received(chunk, to)
        };
        let reception = if self.counting_only {
            self.count(to, is_new)
        } else if self.decoding_only && is_new && self.context.status(to) == Status::Downloading {
            self.give_to_decoder(to, copy.symbol(), &[])
        } else {
            self.decode(copy.transfer, copy.symbol, copy.from, is_new, (left_at, end))
        };
        if reception != Reception::Useful {
            self.note_redundant_or_decoded(to, reception, end);
        }
        reception != Reception::Redundant
    }

    /// Counts a redundant chunk, or has `peer` finish at `end`, when the chunk that lets it decode is through.
    #[inline(never)]
    fn note_redundant_or_decoded(&mut self, peer: NodeId, reception: Reception, end: Tick) {
        let downlink = &mut self.downlinks[peer.index()];
        if reception == Reception::Redundant {
            downlink.redundant += 1;
            return;
        }
        // A helper can have enough chunks too, but it is not being credited and does not finish.
        let was_crediting = downlink.stop_crediting();
        if was_crediting {
            self.schedule(Event::finish_key(end, peer));
        }
    }

    /// Takes a chunk under a code for which any K distinct chunks do, so that no decoder need be asked.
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

    /// Takes a chunk in the general case, in which the decoder, the verifier and the trace may all need to see it.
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
        let payload = self.take_payload(&copy);
        // A helper never decodes, so only recoding makes its rank matter.
        let needs_decoder = match self.context.coding {
            Coding::Recoded => self.context.missing(to) > 0,
            Coding::Rateless => is_new && self.context.status(to) == Status::Downloading,
            _ => false,
        };
        let reception = if needs_decoder {
            self.give_to_decoder(to, symbol, payload.as_deref().unwrap_or_default())
        } else {
            self.code.discard(symbol);
            let is_wanted = || !self.splits_the_file || self.context.swarm.node(to).wants.contains(&symbol.slot);
            self.count(to, is_new && is_wanted())
        };
        if let (Some(verifier), Some(payload)) = (&mut self.verifier, payload) {
            verifier.keep(to, symbol.id, payload);
        }
        let fate = if reception == Reception::Redundant { Fate::Redundant } else { Fate::Useful };
        self.record_journey(&copy, left_at, end, fate);
        reception
    }

    /// In a verified run, takes the bytes of `copy` off the wire.
    #[inline(always)]
    fn take_payload(&mut self, copy: &Transmission) -> Option<Vec<u8>> {
        let verifier = self.verifier.as_mut()?;
        Some(verifier.take(copy.symbol, copy.from, copy.transfer.to()))
    }

    /// Handles the event of a chunk that is through the downlink that it `entered`. Unless this was its last hop, the
    /// controller is told and the receiver may pass it on. `was_useful` is `None` for an uncredited chunk.
    pub(super) fn deliver(&mut self, chunk: InFlight, entered: Tick, was_useful: Option<bool>) {
        let InFlight { copy, left_at, .. } = chunk;
        let to = copy.transfer.to();
        let now = self.context.now;
        if !self.downlinks[to.index()].was_open_since(entered) {
            debug_assert!(was_useful.is_none(), "a credited chunk comes through");
            self.miss(copy, left_at, Fate::Dropped, now);
            return self.context.chunks.unpin(copy.transfer.chunk);
        }
        let useful = match was_useful {
            Some(useful) => useful,
            None => self.receive_uncredited(&copy, left_at),
        };
        if useful && self.context.coding == Coding::Recoded {
            self.code.settle(to);
        }
        self.counts.credited_ahead -= u64::from(was_useful.is_some());
        if !copy.transfer.is_last_hop() {
            self.context.chunks.mark_forwardable(copy.transfer.chunk, to);
            self.controller.delivered(copy.delivery(), &mut self.context);
        }
        self.context.chunks.unpin(copy.transfer.chunk);
        if !copy.transfer.is_last_hop() {
            self.ask(to);
        }
    }

    /// Takes a chunk for a helper, or for a peer that has decoded and at most relays it. Says whether it was useful.
    fn receive_uncredited(&mut self, copy: &Transmission, left_at: Tick) -> bool {
        let to = copy.transfer.to();
        let now = self.context.now;
        if self.context.status(to) == Status::Helping {
            return self.credit(*copy, left_at, now);
        }
        if let Some(verifier) = &mut self.verifier {
            let payload = verifier.take(copy.symbol, copy.from, to);
            if self.finish[to.index()].is_some() {
                verifier.keep(to, copy.symbol, payload);
            }
        }
        self.counts.after_decoding += 1;
        self.code.discard(copy.symbol());
        self.record_journey(copy, left_at, now, Fate::Redundant);
        false
    }

    /// Gives up `copy`, whose `fate` is to be lost or dropped. The controller hears of it at `reported`.
    pub(super) fn miss(&mut self, copy: Transmission, left_at: Tick, fate: Fate, reported: Tick) {
        if fate == Fate::Lost {
            self.counts.lost += 1;
            self.inquire_loss(copy.transfer.to());
        } else {
            self.counts.dropped += 1;
            self.inquire_drop(&copy, left_at);
        }
        self.code.discard(copy.symbol());
        self.take_payload(&copy);
        self.record_journey(&copy, left_at, self.context.now, fate);
        self.counts.missed += 1;
        self.hold_until(reported, InFlight { copy, left_at, stage: Stage::Missed });
    }

    /// Tells the controller that `copy` did not arrive.
    pub(super) fn report_miss(&mut self, copy: Transmission) {
        self.counts.missed -= 1;
        self.controller.lost(copy.delivery(), &mut self.context);
        // If this was the first copy of a fresh chunk, nobody holds the chunk, and it can never be sent again.
        if copy.transfer.opens_record() {
            self.context.chunks.release(copy.transfer.chunk);
        }
    }

    /// Enters what became of `copy` in the traffic between regions and in the trace, if the run has those.
    pub(super) fn record_journey(&mut self, copy: &Transmission, left_at: Tick, end: Tick, fate: Fate) {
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
