//! The controller that moves whole pieces.

use rand::Rng;

use super::neighbourhood::Neighbourhood;
use super::pieces::Pieces;
use crate::controller::{Chunk, Context, Controller, Delivery, Seat, Seats, Transfer};
use crate::model::{NodeId, Seconds, Setup, Status, Swarm, Tick};
use crate::random::{self, Stream};
use crate::scheme::bittorrent::bitfield::TieBreak;
use crate::scheme::bittorrent::choker::Round;
use crate::scheme::bittorrent::counts::{self, Counts, NO_COUNTS};
use crate::scheme::bittorrent::rules::{HELPER_ADVANCE, Rules, SHARE_RATIO};
use crate::scheme::bittorrent::tracker::{self, Locality, Tracker};

/// Whether a node takes pieces.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Appetite {
    Receiver,
    /// Each piece that it fetches costs `SHARE_RATIO`, and each that it sends to a receiver earns 1.
    Helper {
        credit: u32,
    },
    Sated,
}

struct Client {
    appetite: Appetite,
    /// Whether it had nothing to send when last asked.
    idle: bool,
    /// When it last sent a chunk or met a peer.
    active_at: Tick,
    /// For a smart seed, how often it has served each piece. Empty for the others.
    served: Vec<Counts>,
}

pub(crate) struct WholePieces {
    settings: Rules,
    rng: Stream,
    seats: Seats,
    pieces: Pieces,
    /// Both by seat.
    nodes: Vec<Neighbourhood>,
    clients: Vec<Client>,
    tracker: Tracker,
    /// By node.
    localities: Vec<Locality>,
    round_time: Seconds,
    rechoke_ticks: Tick,
}

impl Client {
    fn takes_pieces(&self) -> bool {
        match self.appetite {
            Appetite::Receiver => true,
            Appetite::Helper { credit } => credit >= SHARE_RATIO,
            Appetite::Sated => false,
        }
    }

    /// Whether it asks for pieces that it has asked for elsewhere.
    fn asks_again(&self, seat: Seat, rules: &Rules, pieces: &Pieces) -> bool {
        rules.end_game && self.appetite == Appetite::Receiver && pieces.in_end_game(seat)
    }
}

impl WholePieces {
    pub(crate) fn new(settings: Rules, setup: &Setup) -> Self {
        Self {
            settings,
            rng: random::stream(setup.seed, "bittorrent"),
            seats: Seats::new(setup.swarm.nodes.len()),
            pieces: Pieces::new(setup.swarm.chunks),
            nodes: Vec::new(),
            clients: Vec::new(),
            tracker: Tracker::default(),
            localities: tracker::localities(&setup.swarm),
            round_time: settings.round_time(&setup.swarm),
            rechoke_ticks: 0,
        }
    }

    /// Seats a node that joins for the first time. A helper that could give nothing takes no part.
    fn admit(&mut self, id: NodeId, swarm: &Swarm) -> Option<Seat> {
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
        let served = vec![NO_COUNTS; if is_smart { self.pieces.words() } else { 0 }];
        let client = Client { appetite, idle: false, active_at: 0, served };
        if self.clients.len() < self.seats.len() {
            self.clients.push(client);
            self.nodes.push(Neighbourhood::default());
        } else {
            (self.clients[seat.index()], self.nodes[seat.index()]) = (client, Neighbourhood::default());
        }
        Some(seat)
    }

    fn join(&mut self, id: NodeId, context: &mut Context<'_>) {
        let Some(seat) = self.seats.of(id).or_else(|| self.admit(id, context.swarm)) else { return };
        let is_leecher = self.clients[seat.index()].appetite != Appetite::Sated;
        self.tracker.add(seat, self.localities[id.index()], is_leecher, !context.swarm.node(id).holds.is_empty());
        self.announce_soon(seat, context);
    }

    /// Two seeds have nothing to trade, and close their connection.
    fn finish(&mut self, seat: Seat, context: &mut Context<'_>) {
        self.clients[seat.index()].appetite = Appetite::Sated;
        self.tracker.finish(seat);
        for other in self.nodes[seat.index()].peers.clone() {
            if !self.tracker.is_leecher(other) {
                self.disconnect(seat, other);
                self.announce_soon(other, context);
                self.wake(other, context);
            }
        }
        self.announce_soon(seat, context);
    }

    fn leave(&mut self, seat: Seat, context: &mut Context<'_>) {
        self.tracker.remove(seat);
        for other in self.nodes[seat.index()].peers.clone() {
            self.disconnect(seat, other);
            self.announce_soon(other, context);
            self.wake(other, context);
        }
    }

    fn connect(&mut self, a: Seat, b: Seat, context: &mut Context<'_>) {
        for (seat, other) in [(a, b), (b, a)] {
            // Enough to keep sending while the first chunk travels.
            let (from, to) = (self.seats.tenant(seat), self.seats.tenant(other));
            let travelling = context.latency(from, to) * context.swarm.node(from).uplink / context.wire_size;
            self.nodes[seat.index()].add(other, 2 + (travelling + 1e-9).min(1e6) as u32);
            self.pieces.count_neighbour(seat, other, true);
            self.clients[seat.index()].active_at = context.now;
            self.wake(seat, context);
        }
    }

    fn disconnect(&mut self, a: Seat, b: Seat) {
        for (seat, other) in [(a, b), (b, a)] {
            self.nodes[seat.index()].remove(other);
            self.pieces.count_neighbour(seat, other, false);
        }
    }

    fn wake(&mut self, seat: Seat, context: &mut Context<'_>) {
        if std::mem::take(&mut self.clients[seat.index()].idle) {
            context.wake(self.seats.tenant(seat));
        }
    }

    fn announce_soon(&mut self, seat: Seat, context: &mut Context<'_>) {
        if self.tracker.expect(seat) {
            context.set_alarm_tick(context.now);
        }
    }

    /// Asks the tracker for peers with a connection to spare, if `seat` has too few.
    fn announce(&mut self, seat: Seat, context: &mut Context<'_>) {
        let (around, rules) = (&self.nodes[seat.index()], &self.settings);
        if around.peers.len() >= rules.min_neighbours {
            return;
        }
        let has = self.tracker.count(seat, around.peers.iter().copied());
        let suits = |other: Seat| {
            self.nodes[other.index()].peers.len() < rules.max_neighbours && around.position(other).is_none()
        };
        for other in self.tracker.introduce(seat, has, rules, suits, &mut self.rng) {
            self.connect(seat, other, context);
        }
    }

    /// Serves the next unchoked peer that can take a chunk.
    fn serve(&mut self, node: Seat, context: &mut Context<'_>) -> Option<Transfer> {
        let (first, slots) = (self.nodes[node.index()].turn, self.nodes[node.index()].unchoked.len());
        for turn in (first..slots).chain(0..first.min(slots)) {
            let around = &self.nodes[node.index()];
            let at = around.unchoked[turn];
            let (peer, connection) = (around.peers[at], around.connections[at]);
            let client = &self.clients[peer.index()];
            let again = client.asks_again(peer, &self.settings, &self.pieces);
            if connection.in_flight >= if again { 1 } else { connection.pipeline } || !client.takes_pieces() {
                continue;
            }
            if context.windows.is_some() && !context.has_room(self.seats.tenant(node), self.seats.tenant(peer)) {
                continue;
            }
            let Some(piece) = self.choose(node, peer, again) else { continue };
            let around = &mut self.nodes[node.index()];
            let connection = &mut around.connections[at];
            connection.in_flight += 1;
            connection.given[0] = connection.given[0].saturating_add(1);
            around.turn = turn + 1;
            self.pieces.ask(peer, piece);
            if !again && self.clients[peer.index()].asks_again(peer, &self.settings, &self.pieces) {
                self.wake_neighbours(peer, context);
            }
            match &mut self.clients[peer.index()].appetite {
                Appetite::Helper { credit } => *credit -= SHARE_RATIO,
                _ => self.credit(node, 1, context),
            }
            return Some(Transfer::new(Chunk::piece(piece), self.seats.tenant(peer)).tagged(at as u16));
        }
        None
    }

    /// Adds to the credit of `seat`, if it is a helper.
    fn credit(&mut self, seat: Seat, earned: u32, context: &mut Context<'_>) {
        let Appetite::Helper { credit } = &mut self.clients[seat.index()].appetite else { return };
        let was_short = *credit < SHARE_RATIO;
        *credit = credit.saturating_add(earned);
        if was_short && *credit >= SHARE_RATIO {
            self.wake_neighbours(seat, context);
        }
    }

    /// The piece that is rarest around `peer`; from a smart seed, the one that it has served least.
    fn choose(&mut self, node: Seat, peer: Seat, again: bool) -> Option<u32> {
        let (served, ties) = (&mut self.clients[node.index()].served, TieBreak(self.rng.next_u64()));
        if served.is_empty() {
            return self.pieces.rarest(node, peer, again, &self.nodes[peer.index()].peers, ties);
        }
        self.pieces.lowest(node, peer, again, served, ties).inspect(|&piece| counts::raise_in_order(served, piece))
    }

    fn wake_neighbours(&mut self, node: Seat, context: &mut Context<'_>) {
        (0..self.nodes[node.index()].peers.len()).for_each(|at| self.wake(self.nodes[node.index()].peers[at], context));
    }

    fn end_transfer(&mut self, delivery: Delivery, context: &mut Context<'_>) {
        let Some(from) = self.seats.of(delivery.from) else { return };
        if let Some(to) = self.seats.of(delivery.to) {
            let sender = &mut self.nodes[from.index()];
            // The tag is the connection's position, unless a departure has moved it since.
            let tagged = Some(usize::from(delivery.tag)).filter(|&at| sender.peers.get(at) == Some(&to));
            if let Some(at) = tagged.or_else(|| sender.position(to)) {
                sender.connections[at].in_flight = sender.connections[at].in_flight.saturating_sub(1);
            }
        }
        self.wake(from, context);
    }
}

impl Controller for WholePieces {
    fn next(&mut self, id: NodeId, context: &mut Context<'_>) -> Option<Transfer> {
        let (node, settings) = (self.seats.of(id)?, self.settings);
        let rules = &settings;
        let interested = |pieces: &Pieces, clients: &[Client], peer: Seat| {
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
        let (client, around) = (&mut self.clients[node.index()], &self.nodes[node.index()]);
        client.idle = transfer.is_none();
        if transfer.is_some() {
            client.active_at = context.now;
        } else if around.unchoked.len() == rules.slots {
            // Every slot is stuck behind a slow link, and the next round may choose better. Rounds that
            // keep changing nothing grow rarer, or a link that takes years would take as long to simulate.
            let patience = (context.now - client.active_at) / 64;
            context.wake_at_tick(id, around.next_rechoke.max(context.now + patience));
        }
        transfer
    }

    fn start(&mut self, context: &mut Context<'_>) {
        let swarm = context.swarm;
        self.rechoke_ticks = context.clock.ticks(self.round_time).max(1);
        for id in swarm.ids() {
            if context.is_online(id) {
                self.join(id, context);
            }
        }
    }

    fn delivered(&mut self, delivery: Delivery, context: &mut Context<'_>) {
        let Some(to) = self.seats.of(delivery.to) else { return };
        let receiver = &mut self.nodes[to.index()];
        self.pieces.gain(to, delivery.chunk.slot(), &receiver.peers);
        if let Some(at) = self.seats.of(delivery.from).and_then(|from| receiver.position(from)) {
            receiver.connections[at].got[0] = receiver.connections[at].got[0].saturating_add(1);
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
        self.tracker.take_announcers(&mut self.rng).into_iter().for_each(|seat| self.announce(seat, context));
    }

    /// A starving peer would keep asking the tracker until it met somebody with a piece for it.
    fn quiet(&mut self, context: &mut Context<'_>) {
        for peer in self.tracker.leechers().to_vec() {
            let can_help = |&other: &Seat| {
                let node = context.swarm.node(self.seats.tenant(other));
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
            context.wake(self.seats.tenant(other));
        }
    }
}
