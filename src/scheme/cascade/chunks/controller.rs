//! What the variant `ordered-chunks` does when the chunk engine calls.
//!
//! A free uplink is answered as a seed or as a relay. Only stock is sent with a report of its arrival; every other
//! chunk is on its last hop, and the controller hears of it again only if it is lost.

use super::choosing::Choice;
use super::feeding::STOCK_TAG;
use super::state::{ChunkCascade, ChunkReceiver, ChunkSender};
use crate::code::Coding;
use crate::controller::{Chunk, Context, Controller, Delivery, Transfer};
use crate::model::{NodeId, Status};

/// A good code all but surely decodes with this many more chunks than the file has.
const SPARE_CHUNKS: u32 = 2;
/// An allowance that proves too small grows by so many times √K for K chunks, which is about what an LT code needs
/// beyond the file.
const TOP_UP_ROOTS: u32 = 4;
/// A relay's low-water mark is this many chunks, and those that it sends while new stock travels to it.
const LEAST_LOW_WATER: u32 = 2;
/// A cap on the chunks that count as sent while stock travels, which keeps the low-water mark within its type.
const MOST_IN_TRANSIT: u64 = 1 << 20;

impl ChunkCascade {
    /// The next transfer of a node without the file, which sends from its stock and asks for more as that runs out.
    fn next_of_relay(&mut self, node: NodeId, context: &mut Context<'_>) -> Option<Transfer> {
        let has_chunk_for = |cascade: &Self, peer: NodeId| {
            let stock = &cascade.senders[node.index()].stock;
            let cursors = &cascade.receivers[peer.index()].cursors;
            stock.has_unsent(cursors, &cascade.stock_slots) && peer != node
        };
        let choice = self.choose(node, context, has_chunk_for);
        let was_asking = self.senders[node.index()].is_asking;
        if let Some(Choice { peer, is_foremost }) = choice {
            let cursors = &mut self.receivers[peer.index()].cursors;
            let (chunk, left) = self.senders[node.index()].stock.take(cursors, &mut self.stock_slots)?;
            self.book(peer, context);
            if is_foremost {
                self.ask_for_stock(node, left);
            } else if !was_asking {
                self.ask_if_short(node, context);
            }
            return Some(Transfer::new(chunk, peer).only_copy());
        }
        self.ask_if_short(node, context);
        if !was_asking && self.senders[node.index()].is_asking {
            context.wake(self.fastest_seed);
        }
        None
    }

    /// The next transfer of a node with the file, which feeds relays before it serves any peer itself.
    fn next_of_seed(&mut self, node: NodeId, context: &mut Context<'_>) -> Option<Transfer> {
        let is_asked = !(self.asking.is_empty() && self.deferred.is_empty());
        if is_asked {
            let stock = self.feed(node, context);
            if stock.is_some() {
                return stock;
            }
        }
        let Choice { peer, .. } = self.choose(node, context, |_, _| true)?;
        self.book(peer, context);
        Some(Transfer::new(Chunk::FRESH, peer).last_hop())
    }
}

impl Controller for ChunkCascade {
    fn next(&mut self, node: NodeId, context: &mut Context<'_>) -> Option<Transfer> {
        if self.pending.known(node) == Status::Offline {
            // The node has just joined or finished. Counting it as idle has it woken by the plan that knows of that.
            self.senders[node.index()].refusals = 1;
            return None;
        }
        let transfer = if context.status(node) != Status::Seeding {
            self.next_of_relay(node, context)
        } else {
            self.next_of_seed(node, context)
        };
        match transfer {
            Some(_) => self.senders[node.index()].refusals = 0,
            None => self.retry_later(node, context),
        }
        transfer
    }

    fn start(&mut self, context: &mut Context<'_>) {
        // With one latency for all, the engine counts a chunk as it leaves. Otherwise it does so on arrival, and
        // sending until then would waste a latency of the whole swarm's capacity on every peer.
        let is_ideal = context.coding == Coding::Ideal;
        let longest = context.setup.longest_latency();
        let counts_late = longest > context.setup.latency.longest() || !context.setup.latency.is_uniform();
        self.counts_allowances = is_ideal || counts_late;
        self.feedback_delay = (!is_ideal && counts_late).then(|| context.clock.ticks(longest));
        // Without allowances a peer is sent chunks until it has enough, so a loss never waits for a round trip. With
        // them it must not either.
        context.report_losses_at_once();
        let latency = context.clock.ticks(longest);
        self.senders.reserve_exact(context.swarm.nodes.len());
        self.receivers.reserve_exact(context.swarm.nodes.len());
        for node in &context.swarm.nodes {
            let uplink_ticks = context.chunk_ticks(node.uplink).max(1);
            // A relay needs enough stock to keep sending while the next chunk travels to it.
            let in_transit = (latency / uplink_ticks).min(MOST_IN_TRANSIT) as u32;
            let low_water = if node.relay_uplink() > 0.0 { LEAST_LOW_WATER + in_transit } else { 0 };
            self.senders.push(ChunkSender { uplink_ticks, low_water, ..ChunkSender::default() });
            self.receivers.push(ChunkReceiver {
                allowance: context.swarm.chunks + if is_ideal { 0 } else { SPARE_CHUNKS },
                downlink_ticks: context.chunk_ticks(node.downlink),
                ..ChunkReceiver::default()
            });
        }
        context.prefetch_by_sender(&self.senders);
        self.replan(context);
    }

    fn delivered(&mut self, delivery: Delivery, context: &mut Context<'_>) {
        let relay = &mut self.senders[delivery.to.index()];
        relay.expected -= 1;
        relay.resume_at = 0;
        if context.status(delivery.to) == Status::Seeding {
            context.release(delivery.chunk)
        } else {
            relay.stock.push(delivery.chunk, &mut self.stock_slots)
        }
    }

    fn lost(&mut self, delivery: Delivery, context: &mut Context<'_>) {
        if self.counts_allowances && context.swarm.node(delivery.to).is_receiver() {
            let was_spent = self.reopen(delivery.to, 1, context);
            if was_spent {
                context.wake(delivery.from);
            }
        }
        if delivery.tag == STOCK_TAG {
            self.senders[delivery.to.index()].expected -= 1;
            self.ask_if_short(delivery.to, context);
        }
    }

    fn changed(&mut self, node: NodeId, context: &mut Context<'_>) {
        self.receivers[node.index()].booked_until = 0;
        if context.status(node) == Status::Seeding || context.is_gone(node) {
            self.stock_slots.forget(&mut self.receivers[node.index()].cursors);
            self.senders[node.index()].stock.clear(&mut self.stock_slots, context);
        }
        if self.replan_delay > 0.0 && self.pending.known(node) == Status::Downloading {
            self.keep_to_the_plan(node);
        }
        self.pending.post_after(node, self.replan_delay, context);
    }

    /// The whole allowance of the peer whose index is `token` has arrived. If that was not enough, it gets more.
    fn alarm_for(&mut self, token: u64, context: &mut Context<'_>) {
        let peer = NodeId::new(token as usize);
        if self.receivers[peer.index()].allowance == 0 && context.missing(peer) > 0 && !context.is_gone(peer) {
            self.reopen(peer, TOP_UP_ROOTS * context.swarm.chunks.isqrt(), context);
            for &id in self.pending.online().iter().filter(|id| self.senders[id.index()].refusals > 0) {
                context.wake(id);
            }
        }
    }

    /// The `replan_delay` of a change has passed.
    fn alarm(&mut self, context: &mut Context<'_>) {
        let knows_of_a_change = self.pending.take(context.now);
        if knows_of_a_change {
            self.replan(context);
        }
    }
}
