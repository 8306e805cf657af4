//! The controller that moves whole pieces.

use super::pieces::Pieces;
use super::state::{Appetite, Client, WholePieces};
use crate::controller::{Context, Controller, Delivery, NextSenders, NodeSlot, Transfer};
use crate::model::{NodeId, Status};
use crate::scheme::bittorrent::choker::Round;
use crate::scheme::bittorrent::rules::SHARE_RATIO;
use crate::util::prefetch::{prefetch_at, prefetch_start, warm};

impl Controller for WholePieces {
    fn next(&mut self, id: NodeId, context: &mut Context<'_>) -> Option<Transfer> {
        let node = self.seats.of(id)?;
        let settings = self.settings;
        let rules = &settings;
        // The chunk that has just left will soon arrive.
        let around = &self.nodes[node.index()];
        if let Some(slot) = around.slots.get(around.turn.wrapping_sub(1)) {
            prefetch_start(&self.nodes[slot.peer.index()], 192);
        }
        let interested = |pieces: &Pieces, clients: &[Client], peer: NodeSlot| {
            let client = &clients[peer.index()];
            client.takes_pieces() && pieces.can_offer(node, peer, client.asks_again(peer, rules, pieces))
        };
        // Rounds are held when the uplink next comes free, so an idle node needs no timer.
        let around = &mut self.nodes[node.index()];
        if context.now >= around.next_rechoke && !around.peers.is_empty() {
            around.next_rechoke = context.now + self.rechoke_ticks;
            let is_seeding = context.status(id) != Status::Downloading;
            around.rechoke(
                rules,
                Round { now: context.now(), interval: self.round_time, is_seeding },
                |peer| interested(&self.pieces, &self.clients, peer),
                |peer| matches!(self.clients[peer.index()].appetite, Appetite::Helper { .. }),
                &mut self.rng,
            );
        }
        let transfer = self.serve(node, context).or_else(|| {
            let interested = |peer| interested(&self.pieces, &self.clients, peer);
            self.nodes[node.index()]
                .refill(rules.slots, interested, &mut self.rng)
                .then(|| self.serve(node, context))?
        });
        let client = &mut self.clients[node.index()];
        let around = &self.nodes[node.index()];
        client.idle = transfer.is_none();
        if transfer.is_some() {
            client.active_at = context.now;
        } else if around.slots.len() == rules.slots {
            // Every slot is stuck behind a slow link, and the next round may choose better. Rounds that
            // keep changing nothing grow rarer, or a link that takes years would take as long to simulate.
            let patience = (context.now - client.active_at) / 64;
            context.wake_at_tick(id, around.next_rechoke.max(context.now + patience));
        }
        transfer
    }

    fn start(&mut self, context: &mut Context<'_>) {
        let swarm = context.swarm;
        context.announce_next_senders();
        self.rechoke_ticks = context.clock.ticks(self.round_time).max(1);
        for id in swarm.ids() {
            if context.is_online(id) {
                self.join(id, context);
            }
        }
    }

    fn delivered(&mut self, delivery: Delivery, context: &mut Context<'_>) {
        let Some(to) = self.seats.of(delivery.to) else { return };
        self.pieces.gain(to, delivery.chunk.slot(), &self.nodes[to.index()].peers);
        if let Some(from) = self.seats.of(delivery.from) {
            self.nodes[to.index()].note_chunk(from);
        }
        self.end_transfer(delivery, context);
        if matches!(self.clients[to.index()].appetite, Appetite::Helper { .. }) && context.missing(delivery.to) == 0 {
            self.finish(to, context);
        }
    }

    fn lost(&mut self, delivery: Delivery, context: &mut Context<'_>) {
        self.end_transfer(delivery, context);
        if let Some(to) = self.seats.of(delivery.to) {
            self.pieces.unask(to, delivery.chunk.slot());
            self.credit(to, SHARE_RATIO, context);
            self.wake_neighbours(to, context);
        }
    }

    fn changed(&mut self, node: NodeId, context: &mut Context<'_>) {
        match (self.seats.of(node).filter(|&seat| self.tracker.is_online(seat)), context.is_online(node)) {
            (None, true) => self.join(node, context),
            (Some(seat), true) => self.finish(seat, context),
            (Some(seat), false) => self.leave(seat, context),
            (None, false) => {}
        }
        if context.is_gone(node) {
            self.seats.vacate(node);
        }
    }

    fn alarm(&mut self, context: &mut Context<'_>) {
        for seat in self.tracker.take_announcers(&mut self.rng) {
            self.announce(seat, context);
        }
    }

    fn prefetch(&self, senders: NextSenders) {
        if let Some(peer) = self.next_served(senders.farther) {
            prefetch_at(&self.nodes, peer.index());
            prefetch_at(&self.clients, peer.index());
            self.pieces.prefetch(peer);
        }
        if let Some(peer) = self.next_served(senders.nearer) {
            warm(&self.nodes[peer.index()].peers);
        }
    }

    /// A starving peer would keep asking the tracker until it met somebody with a piece for it.
    fn quiet(&mut self, context: &mut Context<'_>) {
        for peer in self.tracker.leechers().to_vec() {
            let can_help = |&other: &NodeSlot| {
                let node = context.swarm.node(self.seats.occupant(other));
                node.forwards && node.uplink > 0.0 && self.pieces.can_offer(other, peer, false)
            };
            let is_waiting = self.clients[peer.index()].appetite == Appetite::Receiver;
            let others = self.tracker.online().iter().copied();
            let Some(other) = is_waiting.then(|| others.into_iter().find(can_help)).flatten() else { continue };
            if self.nodes[peer.index()].position(other).is_none() {
                for seat in [peer, other] {
                    if self.nodes[seat.index()].peers.len() >= self.settings.max_neighbours {
                        self.disconnect(seat, self.nodes[seat.index()].peers[0]);
                    }
                }
                self.connect(peer, other, context);
            }
            context.wake(self.seats.occupant(other));
        }
    }
}
