//! What `cascade` does when the chunk engine calls.

use super::state::{ChunkCascade, Sender, Target};
use crate::code::Coding;
use crate::controller::{Chunk, Context, Controller, Delivery, Transfer};
use crate::model::{NodeId, Status};

/// A good code all but surely decodes with this many more chunks than the file has.
const SPARE_CHUNKS: u32 = 2;

impl ChunkCascade {
    fn relay(&mut self, node: NodeId, context: &mut Context<'_>) -> Option<Transfer> {
        let has = |cascade: &Self, peer: NodeId| {
            let stock = &cascade.senders[node.index()].stock;
            let taken = &cascade.targets[peer.index()].taken;
            stock.has_unsent(taken, &cascade.shelves) && peer != node
        };
        let chosen = self.choose(node, context, has);
        let was_asking = self.senders[node.index()].asking;
        if let Some((peer, foremost)) = chosen {
            let (chunk, left) =
                self.senders[node.index()].stock.take(&mut self.targets[peer.index()].taken, &mut self.shelves)?;
            self.book(peer, context);
            if foremost {
                self.ask_for_stock(node, left);
            } else if !was_asking {
                self.ask_if_short(node, context);
            }
            return Some(Transfer::new(chunk, peer).only_copy());
        }
        self.ask_if_short(node, context);
        if !was_asking && self.senders[node.index()].asking {
            context.wake(self.fastest_seed);
        }
        None
    }

    fn seed(&mut self, node: NodeId, context: &mut Context<'_>) -> Option<Transfer> {
        let is_asked = !(self.asking.is_empty() && self.put_off.is_empty());
        if is_asked && let Some(feed) = self.feed(node, context) {
            return Some(feed);
        }
        let (peer, _) = self.choose(node, context, |_, _| true)?;
        self.book(peer, context);
        Some(Transfer::new(Chunk::FRESH, peer).last_hop())
    }
}

impl Controller for ChunkCascade {
    fn next(&mut self, node: NodeId, context: &mut Context<'_>) -> Option<Transfer> {
        if self.pending.known(node) == Status::Offline {
            // It has just joined or finished, and is woken by the plan that knows it.
            self.senders[node.index()].refusals = 1;
            return None;
        }
        let transfer =
            if context.status(node) != Status::Seeding { self.relay(node, context) } else { self.seed(node, context) };
        match transfer {
            Some(_) => self.senders[node.index()].refusals = 0,
            None => self.retry_later(node, context),
        }
        transfer
    }

    fn start(&mut self, context: &mut Context<'_>) {
        // With one latency for all, the engine counts a chunk as it leaves. Otherwise it does so on arrival, and sending
        // until then would waste a latency of the whole swarm's capacity on every peer.
        let is_ideal = context.coding == Coding::Ideal;
        let longest = context.setup.longest_latency();
        let counts_late = longest > context.setup.latency.longest() || !context.setup.latency.is_uniform();
        self.rationed = is_ideal || counts_late;
        self.verdict_ticks = (!is_ideal && counts_late).then(|| context.clock.ticks(longest));
        // Under other codes it sends until the peer has enough, so a loss never waits for a round trip. Nor does it here.
        context.report_losses_at_once();
        let latency = context.clock.ticks(longest);
        self.senders.reserve_exact(context.swarm.nodes.len());
        self.targets.reserve_exact(context.swarm.nodes.len());
        for node in &context.swarm.nodes {
            let uplink_ticks = context.chunk_ticks(node.uplink).max(1);
            // Enough to keep sending while the next chunk travels.
            let in_transit = latency / uplink_ticks;
            let low_water = if node.relay_uplink() > 0.0 { 2 + in_transit.min(1 << 20) as u32 } else { 0 };
            self.senders.push(Sender { uplink_ticks, low_water, ..Sender::default() });
            self.targets.push(Target {
                open: context.swarm.chunks + if is_ideal { 0 } else { SPARE_CHUNKS },
                downlink_ticks: context.chunk_ticks(node.downlink),
                ..Target::default()
            });
        }
        context.prefetch_by_sender(&self.senders);
        self.replan(context);
    }

    fn delivered(&mut self, delivery: Delivery, context: &mut Context<'_>) {
        let sender = &mut self.senders[delivery.to.index()];
        sender.expected -= 1;
        sender.resume_at = 0;
        if context.status(delivery.to) == Status::Seeding {
            context.release(delivery.chunk)
        } else {
            sender.stock.push(delivery.chunk, &mut self.shelves)
        }
    }

    fn lost(&mut self, delivery: Delivery, context: &mut Context<'_>) {
        let is_counted = self.rationed && context.swarm.node(delivery.to).is_receiver();
        if is_counted && self.reopen(delivery.to, 1, context) {
            context.wake(delivery.from);
        }
        if delivery.tag == 1 {
            self.senders[delivery.to.index()].expected -= 1;
            self.ask_if_short(delivery.to, context);
        }
    }

    fn changed(&mut self, node: NodeId, context: &mut Context<'_>) {
        self.targets[node.index()].booked_until = 0;
        if context.status(node) == Status::Seeding || context.is_gone(node) {
            self.shelves.forget(&mut self.targets[node.index()].taken);
            self.senders[node.index()].stock.clear(&mut self.shelves, context);
        }
        if self.delay > 0.0 && self.pending.known(node) == Status::Downloading {
            self.keep_to_the_plan(node);
        }
        self.pending.post_after(node, self.delay, context);
    }

    /// A peer's ration has arrived. If that was not enough, it gets about what an LT code needs beyond the file.
    fn alarm_for(&mut self, token: u64, context: &mut Context<'_>) {
        let peer = NodeId::new(token as usize);
        if self.targets[peer.index()].open == 0 && context.missing(peer) > 0 && !context.is_gone(peer) {
            self.reopen(peer, 4 * context.swarm.chunks.isqrt(), context);
            for &id in self.pending.online().iter().filter(|id| self.senders[id.index()].refusals > 0) {
                context.wake(id);
            }
        }
    }

    fn alarm(&mut self, context: &mut Context<'_>) {
        if self.pending.take(context.now) {
            self.replan(context);
        }
    }
}
