//! `bittorrent` in the chunk engine.

use super::bitfield::TieBreak;
use super::counts::{Counts, NO_COUNTS, count_of};
use super::neighbourhood::Neighbourhood;
use super::pieces::Pieces;
use rand::{Rng, RngExt};

use crate::controller::{Chunk, Context, Controller, Delivery, Transfer};
use crate::model::{NodeId, Seconds, Setup, Status, Swarm, Tick, Units};
use crate::random::{self, Stream};

#[derive(Clone, Copy, Debug)]
pub(super) struct Rules {
    pub slots: usize,
    pub min_neighbours: usize,
    pub max_neighbours: usize,
    pub rechoke: Option<Seconds>,
    pub smart_seed: bool,
    pub end_game: bool,
}

pub(super) struct BitTorrent {
    settings: Rules,
    rng: Stream,
    pieces: Pieces,
    nodes: Vec<Neighbourhood>,
    /// The tracker's list of who is online.
    tracked: Vec<NodeId>,
    rechoke_ticks: Tick,
    /// By node, how many chunks it may have under way on one connection.
    pipeline: Vec<u32>,
    /// By node, whether it had nothing to send when last asked.
    idle: Vec<bool>,

    /// For each smart seed, how often it has served each piece. Empty for the others.
    served: Vec<Vec<Counts>>,
}

/// 10 s as in the original client; without units, a hundredth of a download at the mean uplink.
fn default_rechoke(swarm: &Swarm) -> Seconds {
    let mean_uplink = swarm.total_uplink() / swarm.nodes.len() as f64;
    if swarm.units == Units::Physical { 10.0 } else { swarm.size / mean_uplink / 100.0 }
}

impl BitTorrent {
    pub(super) fn new(settings: Rules, setup: &Setup) -> Self {
        let swarm = &setup.swarm;
        let pieces = Pieces::new(swarm);
        let is_smart = |node: &crate::model::Node| settings.smart_seed && !node.is_receiver() && !node.holds.is_empty();
        Self {
            settings,
            rng: random::stream(setup.seed, "bittorrent"),
            served: swarm
                .nodes
                .iter()
                .map(|node| vec![NO_COUNTS; if is_smart(node) { pieces.words() } else { 0 }])
                .collect(),
            pieces,
            nodes: vec![Neighbourhood::default(); swarm.nodes.len()],
            tracked: Vec::new(),
            rechoke_ticks: 0,
            pipeline: Vec::new(),
            idle: vec![false; swarm.nodes.len()],
        }
    }

    /// A helper with nothing to give takes no part.
    fn takes_part(node: NodeId, context: &Context<'_>) -> bool {
        context.is_online(node)
            && (context.swarm.node(node).is_receiver() || !context.swarm.node(node).holds.is_empty())
    }

    fn connect(&mut self, a: NodeId, b: NodeId, context: &mut Context<'_>) {
        for (node, other) in [(a, b), (b, a)] {
            self.nodes[node.index()].add(other);
            self.pieces.count_neighbour(node, other, true);
            self.wake(node, context);
        }
    }

    fn disconnect(&mut self, a: NodeId, b: NodeId) {
        for (node, other) in [(a, b), (b, a)] {
            self.nodes[node.index()].remove(other);
            self.pieces.count_neighbour(node, other, false);
        }
    }

    fn wake(&mut self, node: NodeId, context: &mut Context<'_>) {
        if std::mem::take(&mut self.idle[node.index()]) {
            context.wake(node);
        }
    }

    /// Asks the tracker for random peers with a connection to spare, until `node` has enough.
    fn announce(&mut self, node: NodeId, context: &mut Context<'_>) {
        for drawn in 0..self.tracked.len().min(8 * self.settings.max_neighbours) {
            if self.nodes[node.index()].peers.len() >= self.settings.min_neighbours {
                break;
            }
            let pick = self.rng.random_range(drawn..self.tracked.len());
            self.tracked.swap(drawn, pick);
            let other = self.tracked[drawn];
            let has_room = self.nodes[other.index()].peers.len() < self.settings.max_neighbours;
            if other != node && has_room && self.nodes[node.index()].position(other).is_none() {
                self.connect(node, other, context);
            }
        }
    }

    /// Serves the next unchoked peer that can take a chunk.
    fn serve(&mut self, node: NodeId, context: &mut Context<'_>) -> Option<Transfer> {
        let (first, slots) = (self.nodes[node.index()].turn, self.nodes[node.index()].unchoked.len());
        for turn in (first..slots).chain(0..first.min(slots)) {
            let around = &self.nodes[node.index()];
            let at = around.unchoked[turn];
            let (peer, in_flight) = (around.peers[at], around.connections[at].in_flight);
            let again = self.settings.end_game && self.pieces.in_end_game(peer);
            if in_flight >= if again { 1 } else { self.pipeline[node.index()] } || !context.wants_more(peer) {
                continue;
            }
            let Some(piece) = self.choose(node, peer, again) else { continue };
            let around = &mut self.nodes[node.index()];
            let connection = &mut around.connections[at];
            connection.in_flight += 1;
            connection.given[0] = connection.given[0].saturating_add(1);
            around.turn = turn + 1;
            self.pieces.ask(peer, piece);
            if !again && self.settings.end_game && self.pieces.in_end_game(peer) {
                self.wake_neighbours(peer, context);
            }
            return Some(Transfer::new(Chunk::piece(piece), peer).tagged(at as u16));
        }
        None
    }

    /// The piece that is rarest around `peer`; from a smart seed, the one that it has served least.
    fn choose(&mut self, node: NodeId, peer: NodeId, again: bool) -> Option<u32> {
        let (served, ties) = (&mut self.served[node.index()], TieBreak(self.rng.next_u64()));
        if served.is_empty() {
            return self.pieces.rarest(node, peer, again, &self.nodes[peer.index()].peers, ties);
        }
        self.pieces.lowest(node, peer, again, served, ties).inspect(|&piece| count_serving(served, piece))
    }

    fn wake_neighbours(&mut self, node: NodeId, context: &mut Context<'_>) {
        (0..self.nodes[node.index()].peers.len()).for_each(|at| self.wake(self.nodes[node.index()].peers[at], context));
    }

    fn end_transfer(&mut self, delivery: Delivery, context: &mut Context<'_>) {
        let sender = &mut self.nodes[delivery.from.index()];
        // The tag is the connection's position, unless a departure has moved it since.
        let tagged = Some(usize::from(delivery.tag)).filter(|&at| sender.peers.get(at) == Some(&delivery.to));
        if let Some(at) = tagged.or_else(|| sender.position(delivery.to)) {
            sender.connections[at].in_flight = sender.connections[at].in_flight.saturating_sub(1);
        }
        self.wake(delivery.from, context);
    }
}

/// Halves all counts before one would overflow; their order is all that matters.
fn count_serving(served: &mut [Counts], piece: u32) {
    let count = count_of(served, piece);
    *count += 1;
    if *count == u8::MAX - 1 {
        served.as_flattened_mut().iter_mut().flat_map(|row| &mut row.0).for_each(|count| *count /= 2);
    }
}

impl Controller for BitTorrent {
    fn next(&mut self, node: NodeId, context: &mut Context<'_>) -> Option<Transfer> {
        let Rules { slots, end_game, .. } = self.settings;
        let interested = |pieces: &Pieces, context: &Context<'_>, peer: NodeId| {
            pieces.can_offer(node, peer, end_game && pieces.in_end_game(peer)) && context.wants_more(peer)
        };
        // Rounds are held when the uplink next comes free, so an idle node needs no timer.
        let around = &mut self.nodes[node.index()];
        if context.now >= around.next_rechoke {
            around.next_rechoke = context.now + self.rechoke_ticks;
            around.rechoke(
                slots,
                context.status(node) != Status::Downloading,
                |peer| interested(&self.pieces, context, peer),
                &mut self.rng,
            );
        }
        let transfer = self.serve(node, context).or_else(|| {
            let found =
                self.nodes[node.index()].refill(slots, |peer| interested(&self.pieces, context, peer), &mut self.rng);
            found.then(|| self.serve(node, context))?
        });
        self.idle[node.index()] = transfer.is_none();
        let around = &self.nodes[node.index()];
        if transfer.is_none() && around.unchoked.len() == slots {
            // Every slot is stuck behind a slow link, and the next round may choose better.
            let longest_wait = (context.now / 64).max(self.rechoke_ticks);
            context.wake_at_tick(node, context.now + longest_wait);
        }
        transfer
    }

    fn start(&mut self, context: &mut Context<'_>) {
        let swarm = context.swarm;
        self.rechoke_ticks = context.clock.ticks(self.settings.rechoke.unwrap_or(default_rechoke(swarm))).max(1);
        let across = swarm
            .topology
            .iter()
            .flat_map(|topology| topology.path_sums(|link| topology.links[link].latency))
            .fold(0.0, f64::max);
        let depth = |node: &crate::model::Node| {
            2 + ((context.setup.latency.longest() + across) * node.uplink / context.wire_size).min(1e6) as u32
        };
        self.pipeline = swarm.nodes.iter().map(depth).collect();
        self.tracked = swarm.ids().filter(|&id| Self::takes_part(id, context)).collect();
        self.tracked.clone().into_iter().for_each(|node| self.announce(node, context));
    }

    fn delivered(&mut self, delivery: Delivery, context: &mut Context<'_>) {
        let receiver = &mut self.nodes[delivery.to.index()];
        self.pieces.gain(delivery.to, delivery.chunk.slot(), &receiver.peers);
        if let Some(at) = receiver.position(delivery.from) {
            receiver.connections[at].got[0] = receiver.connections[at].got[0].saturating_add(1);
        }
        self.end_transfer(delivery, context);
    }

    fn lost(&mut self, delivery: Delivery, context: &mut Context<'_>) {
        self.pieces.unask(delivery.to, delivery.chunk.slot());
        self.end_transfer(delivery, context);
        self.wake_neighbours(delivery.to, context);
    }

    fn changed(&mut self, node: NodeId, context: &mut Context<'_>) {
        if !context.is_online(node) {
            self.tracked.retain(|&other| other != node);
            for other in self.nodes[node.index()].peers.clone() {
                self.disconnect(node, other);
                self.announce(other, context);
                self.wake(other, context);
            }
        } else if Self::takes_part(node, context) && !self.tracked.contains(&node) {
            self.tracked.push(node);
            self.announce(node, context);
        }
    }

    /// A starving peer would keep asking the tracker until it met somebody with a piece for it.
    fn quiet(&mut self, context: &mut Context<'_>) {
        for peer in self.tracked.iter().copied().filter(|&peer| context.wants_more(peer)).collect::<Vec<_>>() {
            let can_help =
                |&other: &NodeId| context.swarm.node(other).uplink > 0.0 && self.pieces.can_offer(other, peer, false);
            let Some(other) = self.tracked.iter().copied().find(can_help) else { continue };
            if self.nodes[peer.index()].position(other).is_none() {
                for node in [peer, other] {
                    if self.nodes[node.index()].peers.len() >= self.settings.max_neighbours {
                        self.disconnect(node, self.nodes[node.index()].peers[0]);
                    }
                }
                self.connect(peer, other, context);
            }
            context.wake(other);
        }
    }
}
