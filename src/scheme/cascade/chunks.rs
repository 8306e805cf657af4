//! `cascade` at chunk level: every free uplink serves the first peer in the order that it can help.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use super::order::Order;
use super::stock::{Shelves, Stock, Taken};
use crate::cache::Whereabouts;
use crate::code::Coding;
use crate::controller::tournament::Tournament;
use crate::controller::{Chunk, Context, Controller, Delivery, Lineup, PendingChanges, Transfer};
use crate::model::{NEVER, NodeId, Rate, Seconds, Setup, Status, Tick};

/// How many chunks a downlink may be booked ahead. It evens out the senders' irregular timing.
const BOOKING_DEPTH: u64 = 12;

/// How much more relaying capacity is enlisted than the seeds can feed.
const RELAY_RESERVE: f64 = 1.2;

/// A good code all but surely decodes with this many more chunks than the file has.
const SPARE_CHUNKS: u32 = 2;

/// A peer as a receiver.
#[derive(Clone, Default)]
#[repr(align(64))]
struct Target {
    /// Chunks that it may still be sent.
    open: u32,
    downlink_ticks: Tick,
    /// When its downlink will be through with all that it has been sent.
    booked_until: Tick,
    /// Whether that has changed since it was entered among the filled peers.
    is_stale: bool,
    taken: Taken,
}

impl Target {
    fn room_at(&self) -> Tick {
        self.booked_until.saturating_sub(self.downlink_ticks.saturating_mul(BOOKING_DEPTH))
    }
}

/// A node as a sender.
#[derive(Clone, Default)]
#[repr(align(64))]
struct Sender {
    uplink_ticks: Tick,
    stock: Stock,
    /// Stock on its way to it.
    expected: u32,
    /// It asks for more when less than this is left for the peer that it serves.
    low_water: u32,
    asking: bool,
    /// No peer before this position in the order lacks any of its stock, if it was found in this round.
    resume_at: u32,
    round: u32,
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
    /// How many of the order may be served: all, unless the plan has been overtaken by a change that is not known yet.
    reach: usize,
    /// The time of a chunk at the rate that the plan gives the first peer after the filled ones.
    planned_ticks: Tick,
    /// That peer, while it is held to that rate.
    paced: Option<NodeId>,
    /// Counts the times that earlier peers may have come to lack stock again.
    round: u32,
    shelves: Shelves,
    /// Relays that asked for stock when there was no room in the core.
    put_off: VecDeque<NodeId>,
    /// Relays that ask for stock, by how long what they have had takes to upload.
    asking: BinaryHeap<Reverse<(Tick, NodeId)>>,
    /// Whether stock is of any use: not when the seeds alone can fill every downlink.
    stocking: bool,
    /// Relays slower than this are not stocked: the faster ones can pass on all that the seeds send.
    slowest_relay: Tick,
    fastest_first: Lineup,
    fastest_seed: NodeId,
    /// The time of one chunk at the whole swarm's upload rate, and at a typical node's.
    swarm_ticks: Tick,
    typical_ticks: Tick,
    /// No less than the time of a chunk at any downlink in the order, nor than `swarm_ticks`.
    slowest_ticks: Tick,
    /// Whether it stops sending to a peer after a set number of chunks. Otherwise the engine says when to stop.
    rationed: bool,
    /// Under a code that may need more than its ration, how long after the last of it that is known.
    verdict_ticks: Option<Tick>,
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
            reach: 0,
            planned_ticks: 0,
            paced: None,
            round: 0,
            shelves: Shelves::default(),
            put_off: VecDeque::new(),
            asking: BinaryHeap::new(),
            stocking: false,
            slowest_relay: NEVER,
            fastest_first: Lineup::new(&setup.swarm),
            fastest_seed: NodeId::SOURCE,
            swarm_ticks: 0,
            typical_ticks: 0,
            slowest_ticks: 0,
            rationed: false,
            verdict_ticks: None,
        }
    }

    fn replan(&mut self, context: &mut Context<'_>) {
        let swarm = context.swarm;
        if let Some(peer) = self.paced.take() {
            let target = &mut self.targets[peer.index()];
            target.downlink_ticks = context.chunk_ticks(swarm.node(peer).downlink);
            let deepest = context.now.saturating_add(target.downlink_ticks.saturating_mul(BOOKING_DEPTH + 1));
            target.booked_until = target.booked_until.min(deepest);
        }
        let state = self.pending.state_of(context);
        self.order.update(&state, |id| self.senders[id.index()].stock.len() as f64 * swarm.chunk_size());
        let online = || state.online.iter().copied();
        let capacity: Rate = online().map(|id| swarm.node(id).uplink).sum();
        self.swarm_ticks = context.chunk_ticks(capacity);
        self.typical_ticks = context.chunk_ticks(capacity / online().count().max(1) as f64);
        let downlinks = self.order.peers.iter().map(|id| self.targets[id.index()].downlink_ticks);
        self.slowest_ticks = downlinks.fold(self.swarm_ticks, Tick::max);
        let seeds: Rate = state.nodes(Status::Seeding).map(|id| swarm.node(id).uplink).sum();
        self.fastest_seed = state
            .nodes(Status::Seeding)
            .min_by_key(|id| self.senders[id.index()].uplink_ticks)
            .unwrap_or(NodeId::SOURCE);
        let wanted: Rate = self.order.peers.iter().map(|&id| swarm.node(id).downlink).sum();
        self.stocking = self.order.peers.len() > 1 && wanted > seeds;
        let mut to_relay =
            RELAY_RESERVE * self.order.peers.iter().map(|&id| swarm.node(id).downlink.min(seeds)).sum::<Rate>();
        self.fastest_first
            .update_fastest_first(&state, |id| state.is(id, Status::Downloading) || state.is(id, Status::Helping));
        let last_needed = self.fastest_first.iter().find(|&&id| {
            to_relay -= swarm.node(id).relay_uplink();
            to_relay < 0.0
        });
        self.slowest_relay = last_needed.map_or(NEVER, |id| self.senders[id.index()].uplink_ticks);

        let mut rates = vec![0.0; if context.traced { swarm.nodes.len() } else { 0 }];
        let (mut left, mut filled) = (capacity, Vec::new());
        for &id in self.order.peers.iter() {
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

        (self.reach, self.planned_ticks) = (self.order.peers.len(), context.chunk_ticks(left));
        self.round = self.round.wrapping_add(1);
        for at in 0..self.pending.online().len() {
            let id = self.pending.online()[at];
            let sender = &mut self.senders[id.index()];
            let was_idle = std::mem::take(&mut sender.refusals) > 0;
            if was_idle {
                context.wake(id);
            }
            if sender.stock.len() == 0 && self.pending.known(id) != Status::Seeding {
                self.ask_for_stock(id, 0);
            }
        }
    }

    /// A peer has finished or left, and the controller does not know yet. If the plan served it, its share goes unused:
    /// the last peer that the plan serves is held to its rate, and those after it get nothing.
    fn keep_to_the_plan(&mut self, gone: NodeId) {
        let served = &self.order.peers[..self.order.peers.len().min(self.filled_count + 1)];
        if !served.contains(&gone) {
            return;
        }
        self.reach = served.len();
        self.paced = served.get(self.filled_count).copied();
        if let Some(peer) = self.paced {
            let target = &mut self.targets[peer.index()];
            target.downlink_ticks = target.downlink_ticks.max(self.planned_ticks);
            self.slowest_ticks = self.slowest_ticks.max(self.planned_ticks);
        }
    }

    /// Where `sender` need not look before.
    fn resume_at(&self, sender: NodeId) -> usize {
        let sender = &self.senders[sender.index()];
        if sender.round == self.round { self.reach.min(sender.resume_at as usize) } else { 0 }
    }

    /// Queues `relay` for the seeds if the `left` chunks for the peer that it serves are too few.
    #[inline(always)]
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
    #[inline(always)]
    fn unsent(&self, relay: NodeId, peer: NodeId) -> usize {
        if relay == peer {
            0
        } else {
            self.senders[relay.index()].stock.unsent(&self.targets[peer.index()].taken).len()
        }
    }

    /// Whether `peer` can use a chunk from `from`, and would not end up waiting for it.
    #[inline(always)]
    fn is_worth_sending(&self, from: NodeId, peer: NodeId, context: &Context<'_>) -> bool {
        let target = &self.targets[peer.index()];
        (target.open > 0 && context.wants_more(peer) && context.has_room(from, peer))
            && self.is_in_time(from, context.missing(peer), target.downlink_ticks.max(self.swarm_ticks))
    }

    /// Whether a chunk from `from` is of use to a peer that gets its `missing` ones `ticks` apart.
    #[inline]
    fn is_in_time(&self, from: NodeId, missing: u32, ticks: Tick) -> bool {
        let own_ticks = self.senders[from.index()].uplink_ticks;
        own_ticks <= 2 * self.typical_ticks
            || own_ticks <= u64::from(missing).saturating_mul(ticks)
            || own_ticks <= self.senders[self.fastest_seed.index()].uplink_ticks
    }

    /// What most transfers are: the filled peer that has room first, if it has room now and `from` `has` something
    /// for it. This books it, and finds the next such peer while the engine is busy with other things.
    #[inline(always)]
    fn book_soonest(
        &mut self,
        from: NodeId,
        context: &mut Context<'_>,
        has: impl Fn(&Self, NodeId) -> bool,
    ) -> Option<NodeId> {
        let position = self.filled.winner()?;
        let peer = self.order.peers[position];
        let target = &self.targets[peer.index()];
        let has_room = !target.is_stale && target.room_at() <= context.now;
        if !(has_room && has(self, peer) && self.is_worth_sending(from, peer, context)) {
            return None;
        }
        self.book(peer, context);
        let target = &mut self.targets[peer.index()];
        target.is_stale = false;
        self.filled.set(position, target.room_at() as i64 as f64);
        Some(peer)
    }

    /// The peer that `from` should serve, among those for which it `has` something; and whether it
    /// is one of those that would take all the swarm's capacity.
    #[inline(never)]
    fn choose(
        &mut self,
        from: NodeId,
        context: &Context<'_>,
        has: impl Fn(&Self, NodeId) -> bool,
    ) -> Option<(NodeId, bool)> {
        let mut start = self.resume_at(from);
        start += self.order.peers[start..self.reach]
            .iter()
            .take_while(|&&peer| !has(self, peer) || self.targets[peer.index()].open == 0)
            .count();
        let sender = &mut self.senders[from.index()];
        (sender.resume_at, sender.round) = (start as u32, self.round);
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
        // With few chunks a slow sender is of use to nobody, which is known without asking each.
        if !self.is_in_time(from, context.swarm.chunks, self.slowest_ticks) {
            return None;
        }
        let suits = |&peer: &NodeId| {
            self.targets[peer.index()].room_at() <= context.now
                && has(self, peer)
                && self.is_worth_sending(from, peer, context)
        };
        let position = start + self.order.peers[start..self.reach].iter().position(suits)?;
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

    #[inline(always)]
    fn book(&mut self, peer: NodeId, context: &mut Context<'_>) {
        let now = context.now;
        let target = &mut self.targets[peer.index()];
        target.booked_until = (target.booked_until.max(now) + target.downlink_ticks).min(NEVER);
        target.is_stale = true;
        target.open -= u32::from(self.rationed);
        if let Some(wait) = self.verdict_ticks.filter(|_| target.open == 0) {
            let due = now.saturating_add(wait).saturating_add(self.typical_ticks.saturating_mul(2));
            context.set_alarm_for(peer.index() as u64, context.clock.seconds(due));
        }
    }

    /// Lets `peer` be sent `more` chunks. Says whether it had been closed.
    fn reopen(&mut self, peer: NodeId, more: u32, context: &mut Context<'_>) -> bool {
        let target = &mut self.targets[peer.index()];
        target.open += more;
        if target.open > more {
            return false;
        }
        if let Some(position) = self.order.peers[..self.filled_count].iter().position(|&other| other == peer) {
            self.filled.set(position, target.room_at() as f64);
        }
        self.round = self.round.wrapping_add(1);
        context.wake(self.fastest_seed);
        true
    }

    /// The relay that `seed` should feed next, of those that it has room to send to.
    fn next_asking(&mut self, seed: NodeId, context: &Context<'_>) -> Option<NodeId> {
        if self.put_off.front().is_some_and(|&relay| context.has_room(seed, relay)) {
            return self.put_off.pop_front();
        }
        loop {
            let Reverse((_, relay)) = self.asking.pop()?;
            if context.has_room(seed, relay) {
                return Some(relay);
            }
            self.put_off.push_back(relay);
        }
    }

    #[inline(never)]
    fn feed(&mut self, seed: NodeId, context: &mut Context<'_>) -> Option<Transfer> {
        while self.stocking {
            let relay = self.next_asking(seed, context)?;
            self.senders[relay.index()].asking = false;
            let helping = context.status(relay) == Status::Helping;
            if helping || (context.wants_more(relay) && self.targets[relay.index()].open > 0) {
                self.targets[relay.index()].open += u32::from(helping && self.rationed);
                self.book(relay, context);
                self.senders[relay.index()].expected += 1;
                self.ask_if_short(relay, context);
                return Some(Transfer::new(Chunk::FRESH, relay).tagged(1));
            }
        }
        None
    }

    /// Asks for stock if `relay` has too little for the foremost peer that it could serve.
    #[inline(never)]
    fn ask_if_short(&mut self, relay: NodeId, context: &Context<'_>) {
        let open = |&&peer: &&NodeId| peer != relay && self.targets[peer.index()].open > 0 && context.wants_more(peer);
        if let Some(&foremost) = self.order.peers[..self.reach].iter().find(open) {
            self.ask_for_stock(relay, self.unsent(relay, foremost));
        }
    }

    fn relay(&mut self, node: NodeId, context: &mut Context<'_>) -> Option<Transfer> {
        let has = |cascade: &Self, peer: NodeId| cascade.unsent(node, peer) > 0;
        let chosen = match self.book_soonest(node, context, has) {
            Some(peer) => Some((peer, true)),
            None => self.choose(node, context, has).inspect(|&(peer, _)| self.book(peer, context)),
        };
        let was_asking = self.senders[node.index()].asking;
        if let Some((peer, foremost)) = chosen {
            let (chunk, left) =
                self.senders[node.index()].stock.take(&mut self.targets[peer.index()].taken, &self.shelves)?;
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
        let peer = self.book_soonest(node, context, |_, _| true).or_else(|| {
            self.choose(node, context, |_, _| true).map(|(peer, _)| peer).inspect(|&peer| self.book(peer, context))
        })?;
        Some(Transfer::new(Chunk::FRESH, peer).last_hop())
    }

    /// Tries again when a downlink has room. All but the fastest seed wait twice as long each time,
    /// so that idle uplinks cost next to nothing.
    #[inline(never)]
    fn retry_later(&mut self, node: NodeId, context: &mut Context<'_>) {
        let sender = &mut self.senders[node.index()];
        sender.refusals += 1;
        let patience = if node == self.fastest_seed && !context.is_congested(node) {
            1
        } else {
            sender.uplink_ticks.saturating_mul(1 << (sender.refusals - 1).min(60)).min(NEVER)
        };
        if self.resume_at(node) == self.reach {
            return;
        }
        let unfilled = self.order.peers[self.filled_count..self.reach]
            .iter()
            .filter(|peer| self.targets[peer.index()].open > 0 && context.wants_more(**peer));
        let mut soonest: Option<Tick> = None;
        for room_at in unfilled.map(|peer| self.targets[peer.index()].room_at()) {
            soonest = Some(soonest.map_or(room_at, |earlier| earlier.min(room_at)));
            if room_at <= context.now + patience {
                break;
            }
        }
        if let Some(room_at) = soonest.into_iter().chain(self.soonest_room(context).map(|entry| entry.0)).min() {
            context.wake_at_tick(node, room_at.max(context.now + patience));
        }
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
        let (is_ideal, longest) = (context.coding == Coding::Ideal, context.setup.longest_latency());
        let counts_late = longest > context.setup.latency.longest() || !context.setup.latency.is_uniform();
        self.rationed = is_ideal || counts_late;
        self.verdict_ticks = (!is_ideal && counts_late).then(|| context.clock.ticks(longest));
        // Under other codes it sends until the peer has enough, so a loss never waits for a round trip. Nor does it here.
        context.sees_losses = true;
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
        context.senders = Whereabouts::of(&self.senders);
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
            self.targets[node.index()].taken = Taken::default();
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
