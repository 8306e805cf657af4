//! `cascade` at chunk level: every free uplink serves the first peer in the order that it can help.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::order::Order;
use crate::code::Coding;
use crate::controller::tournament::Tournament;
use crate::controller::{Chunk, Context, Controller, Delivery, PendingChanges, State, Transfer};
use crate::model::{NEVER, NodeId, Rate, Seconds, Setup, Status, Tick};

/// How many chunks a downlink may be booked ahead. It evens out the senders' irregular timing.
const BOOKING_DEPTH: u64 = 12;

/// How much more relaying capacity is enlisted than the seeds can feed.
const RELAY_RESERVE: f64 = 1.2;

/// A peer as a receiver.
#[derive(Clone, Default)]
struct Target {
    /// Chunks that it may still be sent.
    open: u32,
    downlink_ticks: Tick,
    /// When its downlink will be through with all that it has been sent.
    booked_until: Tick,
    /// Whether that has changed since it was entered among the filled peers.
    is_stale: bool,
    /// By relay, how much of its stock has been sent here. Empty until one has sent any.
    taken: Vec<u32>,
}

impl Target {
    fn room_at(&self) -> Tick {
        self.booked_until.saturating_sub(self.downlink_ticks.saturating_mul(BOOKING_DEPTH))
    }
}

/// A node as a sender.
#[derive(Clone, Default)]
struct Sender {
    uplink_ticks: Tick,
    /// The chunks that only it has had from the seeds.
    stock: Vec<Chunk>,
    /// Stock on its way to it.
    expected: u32,
    /// It asks for more when less than this is left for the peer that it serves.
    low_water: u32,
    asking: bool,
    /// No peer before this position in the order lacks any of its stock.
    resume_at: usize,
    /// Times in a row that it found every downlink full.
    refusals: u32,
}

pub(super) struct ChunkCascade {
    order: Order,
    delay: Seconds,
    pending: PendingChanges<Tick>,
    targets: Vec<Target>,
    senders: Vec<Sender>,
    /// The first peers, whose downlinks the swarm can fill together, by when each has room.
    filled: Tournament,
    filled_count: usize,
    /// Relays that ask for stock, by how long what they have had takes to upload.
    asking: BinaryHeap<Reverse<(Tick, NodeId)>>,
    /// Whether stock is of any use: not when the seeds alone can fill every downlink.
    stocking: bool,
    /// Relays slower than this are not stocked: the faster ones can pass on all that the seeds send.
    slowest_relay: Tick,
    fastest_first: Vec<NodeId>,
    fastest_seed: NodeId,
    /// The time of one chunk at the whole swarm's upload rate, and at a typical node's.
    swarm_ticks: Tick,
    typical_ticks: Tick,
    /// Whether a peer needs exactly a file's worth of chunks.
    exact: bool,
}

impl ChunkCascade {
    pub(super) fn new(setup: &Setup) -> Self {
        Self {
            order: Order::new(&setup.swarm),
            delay: setup.replan_delay,
            pending: PendingChanges::new(),
            targets: Vec::new(),
            senders: Vec::new(),
            filled: Tournament::new(std::iter::empty()),
            filled_count: 0,
            asking: BinaryHeap::new(),
            stocking: false,
            slowest_relay: NEVER,
            fastest_first: setup.swarm.fastest_first(setup.swarm.peers()),
            fastest_seed: NodeId::SOURCE,
            swarm_ticks: 0,
            typical_ticks: 0,
            exact: false,
        }
    }

    fn replan(&mut self, status: &[Status], context: &mut Context<'_>) {
        let swarm = context.swarm;
        let state = State { swarm, status, remaining: &context.remaining(), elapsed: 0.0 };
        self.order.update(&state, |id| self.senders[id.index()].stock.len() as f64 * swarm.chunk_size());
        let online = || swarm.ids().filter(|id| status[id.index()] != Status::Offline);
        let capacity: Rate = online().map(|id| swarm.node(id).uplink).sum();
        self.swarm_ticks = context.chunk_ticks(capacity);
        self.typical_ticks = context.chunk_ticks(capacity / online().count().max(1) as f64);
        let seeds: Rate = state.nodes(Status::Seeding).map(|id| swarm.node(id).uplink).sum();
        self.fastest_seed = state
            .nodes(Status::Seeding)
            .min_by_key(|id| self.senders[id.index()].uplink_ticks)
            .unwrap_or(NodeId::SOURCE);
        let wanted: Rate = self.order.peers.iter().map(|&id| swarm.node(id).downlink).sum();
        self.stocking = self.order.peers.len() > 1 && wanted > seeds;
        let mut to_relay =
            RELAY_RESERVE * self.order.peers.iter().map(|&id| swarm.node(id).downlink.min(seeds)).sum::<Rate>();
        let mut relays =
            self.fastest_first.iter().filter(|&&id| state.is(id, Status::Downloading) || state.is(id, Status::Helping));
        let last_needed = relays.find(|&&id| {
            to_relay -= swarm.node(id).relay_uplink();
            to_relay < 0.0
        });
        self.slowest_relay = last_needed.map_or(NEVER, |id| self.senders[id.index()].uplink_ticks);

        let mut rates = vec![0.0; if context.traced { status.len() } else { 0 }];
        let (mut left, mut filled) = (capacity, Vec::new());
        for &id in &self.order.peers {
            let downlink = swarm.node(id).downlink;
            rates.get_mut(id.index()).into_iter().for_each(|rate| *rate = downlink.min(left));
            if downlink > left {
                break;
            }
            left -= downlink;
            filled.push(self.targets[id.index()].room_at() as f64);
        }
        (self.filled_count, self.filled) = (filled.len(), Tournament::new(filled.into_iter()));
        context.begin_epoch(|| rates);

        self.senders.iter_mut().for_each(|sender| sender.resume_at = 0);
        for id in online() {
            let sender = &mut self.senders[id.index()];
            let was_idle = std::mem::take(&mut sender.refusals) > 0;
            if was_idle {
                context.wake(id);
            }
            if sender.stock.is_empty() && status[id.index()] != Status::Seeding {
                self.ask_for_stock(id, 0);
            }
        }
    }

    /// Queues `relay` for the seeds if the `left` chunks for the peer that it serves are too few.
    fn ask_for_stock(&mut self, relay: NodeId, left: usize) {
        let sender = &mut self.senders[relay.index()];
        if !sender.asking
            && sender.uplink_ticks <= self.slowest_relay
            && left + (sender.expected as usize) < sender.low_water as usize
        {
            sender.asking = true;
            let level = (2 * (sender.stock.len() as u64 + u64::from(sender.expected)) + 1)
                .saturating_mul(sender.uplink_ticks / 2 + 1);
            self.asking.push(Reverse((level, relay)));
        }
    }

    /// How much of `relay`'s stock `peer` has not been sent.
    fn unsent(&self, relay: NodeId, peer: NodeId) -> usize {
        let taken = self.targets[peer.index()].taken.get(relay.index()).copied().unwrap_or(0);
        if relay == peer { 0 } else { self.senders[relay.index()].stock.len().saturating_sub(taken as usize) }
    }

    /// Whether `peer` can use a chunk from `from`, and would not end up waiting for it.
    fn is_worth_sending(&self, from: NodeId, peer: NodeId, context: &Context<'_>) -> bool {
        let (target, own_ticks) = (&self.targets[peer.index()], self.senders[from.index()].uplink_ticks);
        if target.open == 0 || !context.wants_more(peer) {
            return false;
        }
        if own_ticks <= 2 * self.typical_ticks || from == self.fastest_seed {
            return true;
        }
        let left = u64::from(context.missing(peer)).saturating_mul(target.downlink_ticks.max(self.swarm_ticks));
        own_ticks <= left.max(self.senders[self.fastest_seed.index()].uplink_ticks)
    }

    /// The peer that `from` should serve, among those for which it `has` something; and whether it
    /// is one of those that would take all the swarm's capacity.
    fn choose(
        &mut self,
        from: NodeId,
        context: &Context<'_>,
        has: impl Fn(&Self, NodeId) -> bool,
    ) -> Option<(NodeId, bool)> {
        let mut start = self.senders[from.index()].resume_at;
        start += self.order.peers[start..]
            .iter()
            .take_while(|&&peer| !has(self, peer) || self.targets[peer.index()].open == 0)
            .count();
        self.senders[from.index()].resume_at = start;
        if start < self.filled_count {
            match self.soonest_room(context) {
                Some((room_at, peer)) if room_at <= context.now => {
                    if has(self, peer) && self.is_worth_sending(from, peer, context) {
                        return Some((peer, true));
                    }
                }
                _ => start = self.filled_count,
            }
        }
        let suits = |&peer: &NodeId| {
            self.targets[peer.index()].room_at() <= context.now
                && has(self, peer)
                && self.is_worth_sending(from, peer, context)
        };
        let position = start + self.order.peers[start..].iter().position(suits)?;
        Some((self.order.peers[position], position <= self.filled_count))
    }

    /// The filled peer whose downlink has room first, and when. Entries go stale as downlinks are
    /// booked, and each is put right when it comes out on top.
    fn soonest_room(&mut self, context: &Context<'_>) -> Option<(Tick, NodeId)> {
        loop {
            let position = self.filled.winner()?;
            let peer = self.order.peers[position];
            let target = &mut self.targets[peer.index()];
            if target.open == 0 || !context.wants_more(peer) {
                self.filled.set(position, f64::INFINITY);
            } else if std::mem::take(&mut target.is_stale) {
                self.filled.set(position, target.room_at() as f64);
            } else {
                return Some((target.room_at(), peer));
            }
        }
    }

    fn book(&mut self, peer: NodeId, now: Tick) {
        let target = &mut self.targets[peer.index()];
        target.booked_until = (target.booked_until.max(now) + target.downlink_ticks).min(NEVER);
        target.is_stale = true;
        target.open -= u32::from(self.exact);
    }

    fn feed(&mut self, context: &Context<'_>) -> Option<Transfer> {
        while self.stocking {
            let Reverse((_, relay)) = self.asking.pop()?;
            self.senders[relay.index()].asking = false;
            let helping = context.status(relay) == Status::Helping;
            if helping || (context.wants_more(relay) && self.targets[relay.index()].open > 0) {
                self.targets[relay.index()].open += u32::from(helping && self.exact);
                self.book(relay, context.now);
                self.senders[relay.index()].expected += 1;
                self.ask_if_short(relay, context);
                return Some(Transfer::new(Chunk::FRESH, relay).tagged(1));
            }
        }
        None
    }

    /// Asks for stock if `relay` has too little for the foremost peer that it could serve.
    fn ask_if_short(&mut self, relay: NodeId, context: &Context<'_>) {
        let open = |&&peer: &&NodeId| peer != relay && self.targets[peer.index()].open > 0 && context.wants_more(peer);
        if let Some(&foremost) = self.order.peers.iter().find(open) {
            self.ask_for_stock(relay, self.unsent(relay, foremost));
        }
    }

    fn relay(&mut self, node: NodeId, context: &mut Context<'_>) -> Option<Transfer> {
        let chosen = self.choose(node, context, |cascade, peer| cascade.unsent(node, peer) > 0);
        let was_asking = self.senders[node.index()].asking;
        if let Some((peer, foremost)) = chosen {
            let left = self.unsent(node, peer) - 1;
            let stock = &self.senders[node.index()].stock;
            let chunk = stock[stock.len() - 1 - left];
            self.targets[peer.index()].taken.resize(self.senders.len(), 0);
            self.targets[peer.index()].taken[node.index()] += 1;
            self.book(peer, context.now);
            if foremost {
                self.ask_for_stock(node, left);
            } else if !was_asking {
                self.ask_if_short(node, context);
            }
            return Some(Transfer::new(chunk, peer).last_hop());
        }
        self.ask_if_short(node, context);
        if !was_asking && self.senders[node.index()].asking {
            context.wake(self.fastest_seed);
        }
        None
    }

    /// Tries again when a downlink has room. All but the fastest seed wait twice as long each time,
    /// so that idle uplinks cost next to nothing.
    fn retry_later(&mut self, node: NodeId, context: &mut Context<'_>) {
        let sender = &mut self.senders[node.index()];
        sender.refusals += 1;
        let patience = if node == self.fastest_seed {
            1
        } else {
            sender.uplink_ticks.saturating_mul(1 << (sender.refusals - 1).min(60)).min(NEVER)
        };
        if sender.resume_at == self.order.peers.len() {
            return;
        }
        let unfilled = self.order.peers[self.filled_count..]
            .iter()
            .filter(|peer| self.targets[peer.index()].open > 0 && context.wants_more(**peer));
        let soonest = unfilled.map(|peer| self.targets[peer.index()].room_at()).min();
        if let Some(room_at) = soonest.into_iter().chain(self.soonest_room(context).map(|entry| entry.0)).min() {
            context.wake_at_tick(node, room_at.max(context.now + patience));
        }
    }
}

impl Controller for ChunkCascade {
    fn next(&mut self, node: NodeId, context: &mut Context<'_>) -> Option<Transfer> {
        let transfer = if context.status(node) != Status::Seeding {
            self.relay(node, context)
        } else if let Some(feed) = self.feed(context) {
            Some(feed)
        } else {
            let chosen = self.choose(node, context, |_, _| true);
            chosen
                .inspect(|&(peer, _)| self.book(peer, context.now))
                .map(|(peer, _)| Transfer::new(Chunk::FRESH, peer).last_hop())
        };
        match transfer {
            Some(_) => self.senders[node.index()].refusals = 0,
            None => self.retry_later(node, context),
        }
        transfer
    }

    fn start(&mut self, context: &mut Context<'_>) {
        self.exact = context.coding == Coding::Ideal;
        for node in &context.swarm.nodes {
            let uplink_ticks = context.chunk_ticks(node.uplink).max(1);
            // Enough to keep sending while the next chunk travels.
            let in_transit = context.clock.ticks(context.setup.latency.longest()) / uplink_ticks;
            let low_water = if node.relay_uplink() > 0.0 { 2 + in_transit.min(1 << 20) as u32 } else { 0 };
            self.senders.push(Sender { uplink_ticks, low_water, ..Sender::default() });
            self.targets.push(Target {
                open: context.swarm.chunks,
                downlink_ticks: context.chunk_ticks(node.downlink),
                ..Target::default()
            });
        }
        self.replan(&context.status.clone(), context);
    }

    fn delivered(&mut self, delivery: Delivery, context: &mut Context<'_>) {
        let sender = &mut self.senders[delivery.to.index()];
        sender.expected -= 1;
        sender.resume_at = 0;
        if context.status(delivery.to) == Status::Seeding {
            context.release(delivery.chunk)
        } else {
            sender.stock.push(delivery.chunk)
        }
    }

    fn lost(&mut self, delivery: Delivery, context: &mut Context<'_>) {
        let target = &mut self.targets[delivery.to.index()];
        target.open += u32::from(self.exact && context.swarm.node(delivery.to).is_receiver());
        let reopened = self.exact && target.open == 1;
        if let Some(position) = reopened
            .then(|| self.order.peers[..self.filled_count].iter().position(|&peer| peer == delivery.to))
            .flatten()
        {
            self.filled.set(position, target.room_at() as f64);
        }
        if delivery.tag == 1 {
            self.senders[delivery.to.index()].expected -= 1;
            self.ask_if_short(delivery.to, context);
        }
        if reopened {
            self.senders.iter_mut().for_each(|sender| sender.resume_at = 0);
            context.wake(self.fastest_seed);
            context.wake(delivery.from);
        }
    }

    fn changed(&mut self, node: NodeId, context: &mut Context<'_>) {
        self.targets[node.index()].booked_until = 0;
        if context.status(node) == Status::Seeding {
            self.targets[node.index()].taken = Vec::new();
            self.senders[node.index()].resume_at = 0;
            std::mem::take(&mut self.senders[node.index()].stock).into_iter().for_each(|chunk| context.release(chunk));
        }
        self.pending.post_after(node, self.delay, context);
    }

    fn alarm(&mut self, context: &mut Context<'_>) {
        if let Some(status) = self.pending.take(context.now, &context.status) {
            self.replan(&status, context);
        }
    }
}
