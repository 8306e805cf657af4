//! Joining, leaving, and who is connected to whom.

use super::neighbourhood::Neighbourhood;
use super::state::{Appetite, Client, WholePieces};
use crate::controller::{Context, NodeSlot};
use crate::model::{NodeId, Swarm};
use crate::scheme::bittorrent::counts::NO_COUNTS;
use crate::scheme::bittorrent::rules::{HELPER_ADVANCE, SHARE_RATIO};

impl WholePieces {
    /// Seats a node that joins for the first time. A helper that could give nothing takes no part.
    fn admit(&mut self, id: NodeId, swarm: &Swarm) -> Option<NodeSlot> {
        let node = swarm.node(id);
        let appetite = match (node.is_receiver(), node.holds.is_empty()) {
            (true, _) if node.downlink > 0.0 => Appetite::Receiver,
            (_, false) => Appetite::Sated,
            _ if node.forwards && node.relay_uplink() > 0.0 => {
                Appetite::Helper { credit: HELPER_ADVANCE * SHARE_RATIO }
            }
            _ => return None,
        };
        let seat = self.seats.take(id);
        self.pieces.admit(seat, node, appetite != Appetite::Sated);
        let is_smart = self.settings.smart_seed && appetite == Appetite::Sated;
        if is_smart {
            self.served.insert(seat, vec![NO_COUNTS; self.pieces.words()]);
        }
        let client = Client { appetite, idle: false, is_open: false, is_smart, active_at: 0 };
        if self.clients.len() < self.seats.len() {
            self.clients.push(client);
            self.nodes.push(Neighbourhood::default());
        } else {
            self.clients[seat.index()] = client;
            self.nodes[seat.index()] = Neighbourhood::default();
        }
        Some(seat)
    }

    pub(super) fn join(&mut self, id: NodeId, context: &mut Context<'_>) {
        let Some(seat) = self.seats.of(id).or_else(|| self.admit(id, context.swarm)) else { return };
        let is_leecher = self.clients[seat.index()].appetite != Appetite::Sated;
        self.tracker.add(seat, self.localities[id.index()], is_leecher, !context.swarm.node(id).holds.is_empty());
        self.count_if_open(seat);
        self.announce_soon(seat, context);
        // Those who are there from the start mostly have the seats of their own numbers.
        context.prefetch_by_sender(&self.nodes);
    }

    /// Two seeds have nothing to trade, and close their connection.
    pub(super) fn finish(&mut self, seat: NodeSlot, context: &mut Context<'_>) {
        self.clients[seat.index()].appetite = Appetite::Sated;
        self.tracker.finish(seat);
        self.count_if_open(seat);
        for other in self.nodes[seat.index()].peers.clone() {
            if !self.tracker.is_leecher(other) {
                self.disconnect(seat, other);
                self.announce_soon(other, context);
                self.wake(other, context);
            }
        }
        self.announce_soon(seat, context);
    }

    pub(super) fn leave(&mut self, seat: NodeSlot, context: &mut Context<'_>) {
        self.tracker.remove(seat);
        self.count_if_open(seat);
        for other in self.nodes[seat.index()].peers.clone() {
            self.disconnect(seat, other);
            self.announce_soon(other, context);
            self.wake(other, context);
        }
    }

    pub(super) fn connect(&mut self, a: NodeSlot, b: NodeSlot, context: &mut Context<'_>) {
        for (seat, other) in [(a, b), (b, a)] {
            // Enough to keep sending while the first chunk travels.
            let from = self.seats.occupant(seat);
            let to = self.seats.occupant(other);
            let travelling = context.latency(from, to) * context.swarm.node(from).uplink / context.wire_size;
            self.nodes[seat.index()].add(other, 2 + (travelling + 1e-9).min(1e6) as u32);
            self.pieces.count_neighbour(seat, other, true);
            self.count_if_open(seat);
            self.clients[seat.index()].active_at = context.now;
            self.wake(seat, context);
        }
    }

    pub(super) fn disconnect(&mut self, a: NodeSlot, b: NodeSlot) {
        for (seat, other) in [(a, b), (b, a)] {
            self.nodes[seat.index()].remove(other);
            self.pieces.count_neighbour(seat, other, false);
            self.count_if_open(seat);
        }
    }

    fn count_if_open(&mut self, seat: NodeSlot) {
        let has_room = self.nodes[seat.index()].peers.len() < self.settings.max_neighbours;
        let is_open = has_room && self.tracker.is_leecher(seat);
        let was_open = std::mem::replace(&mut self.clients[seat.index()].is_open, is_open);
        self.open_leechers = self.open_leechers + usize::from(is_open) - usize::from(was_open);
    }

    fn announce_soon(&mut self, seat: NodeSlot, context: &mut Context<'_>) {
        if self.tracker.expect(seat) {
            context.set_alarm_tick(context.now);
        }
    }

    /// Asks the tracker for peers with a connection to spare, if `seat` has too few.
    pub(super) fn announce(&mut self, seat: NodeSlot, context: &mut Context<'_>) {
        let around = &self.nodes[seat.index()];
        let rules = &self.settings;
        let is_leecher = self.tracker.is_leecher(seat);
        if around.peers.len() >= rules.min_neighbours || (!is_leecher && self.open_leechers == 0) {
            return;
        }
        let has = self.tracker.count(seat, around.peers.iter().copied());
        let suits = |other: NodeSlot| {
            let is_open = self.clients[other.index()].is_open;
            let has_room = is_open || (is_leecher && self.nodes[other.index()].peers.len() < rules.max_neighbours);
            has_room && around.position(other).is_none()
        };
        for other in self.tracker.introduce(seat, has, rules, suits, &mut self.rng) {
            self.connect(seat, other, context);
        }
    }
}
