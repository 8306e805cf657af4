//! The answers that the controller of whole pieces gives to the chunk engine.
//!
//! When a node's uplink comes free, the node holds a choking round if one is due, and then serves the next of its
//! upload slots. Rounds are held only then, so an idle node needs no timer.

use super::pieces::Wanted;
use super::state::{PeerRole, WholePieces};
use crate::controller::{Context, Controller, Delivery, NextSenders, NodeSlot, Transfer};
use crate::model::{NodeId, Status, Tick};
use crate::scheme::bittorrent::choker::{ChokingRound, IDLE_BACKOFF};
use crate::scheme::bittorrent::membership::ManagesPeers;
use crate::scheme::bittorrent::rules::SHARE_RATIO;
use crate::util::prefetch::{prefetch_at, prefetch_start, warm};

/// The first three cache lines of a neighbourhood, which hold what the arrival of a chunk needs.
const ARRIVAL_BYTES: usize = 192;

impl WholePieces {
    /// Prefetches the neighbourhood of the peer that `node` served last, at which that chunk will soon arrive.
    #[inline(always)]
    fn prefetch_last_served(&self, node: NodeSlot) {
        if let Some(peer) = self.neighbourhoods[node.index()].last_served() {
            prefetch_start(&self.neighbourhoods[peer.index()], ARRIVAL_BYTES);
        }
    }

    #[inline(always)]
    fn hold_round_if_due(&mut self, id: NodeId, node: NodeSlot, context: &Context<'_>) {
        let neighbourhood = &mut self.neighbourhoods[node.index()];
        if context.now < neighbourhood.next_round || neighbourhood.peers.is_empty() {
            return;
        }
        neighbourhood.next_round = context.now + self.round_ticks;
        let is_seeding = context.status(id) != Status::Downloading;
        neighbourhood.hold_round(
            &self.rules,
            ChokingRound { now: context.now(), interval: self.round_time, is_seeding },
            |peer| self.states[peer.index()].is_interested(peer, node, &self.rules, &self.pieces),
            |peer| self.states[peer.index()].is_helper(),
            &mut self.membership.rng,
        );
    }

    /// Gives the unused upload slots of `node` to interested peers, and serves one of them if it found any.
    #[inline(always)]
    fn refill_and_serve(&mut self, node: NodeSlot, context: &mut Context<'_>) -> Option<Transfer> {
        let has_unchoked = self.neighbourhoods[node.index()].refill(
            self.rules.upload_slots,
            |peer| self.states[peer.index()].is_interested(peer, node, &self.rules, &self.pieces),
            &mut self.membership.rng,
        );
        if has_unchoked { self.serve(node, context) } else { None }
    }

    /// An online node that could send `peer` a piece which it has not asked for.
    fn find_sender(&self, peer: NodeSlot, context: &Context<'_>) -> Option<NodeSlot> {
        self.membership.tracker().online().iter().copied().find(|&other| {
            let node = context.swarm.node(self.membership.slots.occupant(other));
            node.forwards && node.uplink > 0.0 && self.pieces.can_offer(other, peer, Wanted::Unasked)
        })
    }
}

impl Controller for WholePieces {
    fn next(&mut self, id: NodeId, context: &mut Context<'_>) -> Option<Transfer> {
        let node = self.membership.slots.of(id)?;
        self.prefetch_last_served(node);
        self.hold_round_if_due(id, node, context);
        let mut transfer = self.serve(node, context);
        if transfer.is_none() {
            transfer = self.refill_and_serve(node, context);
        }
        let state = &mut self.states[node.index()];
        let neighbourhood = &self.neighbourhoods[node.index()];
        state.is_idle = transfer.is_none();
        if transfer.is_some() {
            state.active_at = context.now;
        } else if neighbourhood.upload_slots.len() == self.rules.upload_slots {
            // Every upload slot is stuck behind a slow link, and the next round may choose better.
            let backoff = (context.now - state.active_at) / Tick::from(IDLE_BACKOFF);
            context.wake_at_tick(id, neighbourhood.next_round.max(context.now + backoff));
        }
        transfer
    }

    fn start(&mut self, context: &mut Context<'_>) {
        context.announce_next_senders();
        self.round_ticks = context.clock.ticks(self.round_time).max(1);
        self.join_initial_nodes(context);
    }

    fn delivered(&mut self, delivery: Delivery, context: &mut Context<'_>) {
        let Some(to) = self.membership.slots.of(delivery.to) else { return };
        self.pieces.receive(to, delivery.chunk.slot(), &self.neighbourhoods[to.index()].peers);
        if let Some(from) = self.membership.slots.of(delivery.from) {
            self.neighbourhoods[to.index()].count_chunk_from(from);
        }
        self.end_transfer(delivery, context);
        // The engine reports only a receiver's finish, so a helper's has to be noticed here.
        if self.states[to.index()].is_helper() && context.missing(delivery.to) == 0 {
            self.on_finished(to, context);
        }
    }

    fn lost(&mut self, delivery: Delivery, context: &mut Context<'_>) {
        self.end_transfer(delivery, context);
        if let Some(to) = self.membership.slots.of(delivery.to) {
            self.pieces.forget_request(to, delivery.chunk.slot());
            // A helper gets back what it paid for the piece.
            self.add_credit(to, SHARE_RATIO, context);
            self.wake_neighbours(to, context);
        }
    }

    fn changed(&mut self, id: NodeId, context: &mut Context<'_>) {
        self.follow_change(id, context);
    }

    fn alarm(&mut self, context: &mut Context<'_>) {
        self.serve_announcers(context);
    }

    /// Prefetches in two steps, since a peer's list of neighbours can be found only through its neighbourhood.
    fn prefetch(&self, senders: NextSenders) {
        if let Some(peer) = self.next_served(senders.farther) {
            prefetch_at(&self.neighbourhoods, peer.index());
            prefetch_at(&self.states, peer.index());
            self.pieces.prefetch(peer);
        }
        if let Some(peer) = self.next_served(senders.nearer) {
            warm(&self.neighbourhoods[peer.index()].peers);
        }
    }

    /// Connects each starving receiver to a node that has a piece for it. A real peer would keep asking the tracker
    /// until it met one.
    fn quiet(&mut self, context: &mut Context<'_>) {
        for starving in self.membership.tracker().leechers().to_vec() {
            if self.states[starving.index()].role != PeerRole::Receiver {
                continue;
            }
            let Some(sender) = self.find_sender(starving, context) else { continue };
            if self.neighbourhoods[starving.index()].position(sender).is_none() {
                self.make_room(starving);
                self.make_room(sender);
                self.connect(starving, sender, context);
            }
            context.wake(self.membership.slots.occupant(sender));
        }
    }
}
