//! Carrying out a node's orders, a chunk at a time. Relaying comes first, then the lanes in turn, then repairs.

use std::collections::{BTreeSet, VecDeque};
use std::rc::Rc;

use fixedbitset::FixedBitSet;
use rustc_hash::FxHashMap;

use super::audiences::{AudienceId, Listing};
use super::dealer::Dealer;
use super::messages::{Host, Message, Purpose, SLOT_DUE, UPLINK_FREE};
use super::orders::{Content, Lane, Orders};
use super::pulling;
use super::relayer::{REMEMBERED_LISTINGS, Relayer};
use super::timing::Timing;
use crate::code::Coding;
use crate::model::{NodeId, Rate, Relay, Seconds, Transport};
use crate::plan::{FairQueue, GOLDEN, rotate, staggered};
use crate::protocol::{Arrival, Outlet, Payload, Timer};

/// A connection with this many chunks waiting is slower than its lane, and misses its turn.
const MOST_UNSENT: f64 = 4.0;
/// An empty lane offers its turn to so many others, which bounds the work of a turn.
const LENDING_REACH: usize = 32;
/// The packet engine's clock counts nanoseconds.
const TICK: Seconds = 1e-9;

/// What a node keeps for one receiver of its lanes, from one plan to the next.
#[derive(Default)]
struct Customer {
    /// Steps by the golden ratio, and picks how far each feed goes.
    threshold: Option<f64>,
    /// The listings that it has been sent, the latest first.
    listings: VecDeque<Rc<Listing>>,
    /// How much of the stock it has been sent or offered.
    served: usize,
    was_offered_all: bool,
    requests: VecDeque<u32>,
}

impl Customer {
    /// Whether a node with so many chunks in `stock`, or with all of them, has any that it has not sent or offered.
    fn is_due_news(&self, has_all: bool, stock: usize) -> bool {
        !self.was_offered_all && (has_all || self.served < stock)
    }
}

/// A request that no lane serves.
struct Errand {
    to: NodeId,
    piece: u32,
    is_fallback: bool,
}

/// What a relay needs for every packet comes first.
#[derive(Default)]
#[repr(C)]
pub(super) struct Sender {
    is_uplink_busy: bool,
    /// Whether it has had chunks to send, and none has left.
    pub has_proved_silent: bool,
    /// The peers that have the file.
    done: FixedBitSet,
    relayer: Relayer,
    orders: Rc<Orders>,
    turns: Option<FairQueue<usize>>,
    /// The time between two turns, and when the next is due.
    interval: Seconds,
    due: Seconds,
    slot_timer: Option<Timer>,
    /// Turns given to peers that have finished, since the lanes were last pruned.
    wasted_turns: usize,
    /// Turns in a row in which nothing was sent.
    empty_turns: usize,
    /// The deliveries that its lanes have set off since `heard_at`, and the most that they may.
    unheard: u64,
    allowance: u64,
    heard_at: Seconds,
    customers: FxHashMap<NodeId, Customer>,
    stock: Vec<Payload>,
    errands: VecDeque<Errand>,
    pub dealer: Dealer,
}

/// Whether the node can send any piece of the file.
pub(super) fn has_everything(host: &Host<'_, '_>) -> bool {
    let node = host.swarm().node(host.id());
    let whole = 0..host.swarm().chunks;
    node.holds == whole || (host.has_file() && node.wants == whole)
}

fn is_congested(to: NodeId, host: &Host<'_, '_>) -> bool {
    host.transport() == Transport::Tcp && 8.0 * host.unsent_bytes(to) as f64 > MOST_UNSENT * host.swarm().chunk_size()
}

impl Sender {
    /// Forgets its orders and all that was under way, and keeps its stock and its record of what it has dealt.
    pub(super) fn restart(&mut self, allowance: u64, host: &Host<'_, '_>) {
        let Self { mut stock, dealer, has_proved_silent, .. } = std::mem::take(self);
        if stock.is_empty() && host.coding() == Coding::Pieces && !has_everything(host) {
            stock.extend(host.swarm().node(host.id()).holds.clone().map(Payload::numbered));
        }
        *self = Self { stock, dealer, has_proved_silent, allowance, ..Self::default() };
    }

    /// A message has come. That renews its allowance, at most once in a beat.
    pub(super) fn note_word(&mut self, timing: Timing, host: &mut Host<'_, '_>) {
        if host.now() - self.heard_at >= timing.beat {
            self.heard_at = host.now();
            if std::mem::take(&mut self.unheard) >= self.allowance {
                self.pump(host);
            }
        }
    }

    pub(super) fn has_a_part(&self) -> bool {
        self.orders.is_active()
    }

    pub(super) fn follow(&mut self, orders: Rc<Orders>, host: &mut Host<'_, '_>) {
        let old = Rc::clone(&self.orders);
        self.schedule(orders, host);
        if host.coding() == Coding::Pieces {
            self.withdraw_offers(&old, host);
            self.take_up_slice(host);
        }
        self.pump(host);
    }

    /// Tells the customers of `old` that it no longer supplies. What they have asked for is still sent.
    fn withdraw_offers(&mut self, old: &Orders, host: &mut Host<'_, '_>) {
        let held = |orders: &Orders| -> BTreeSet<NodeId> {
            orders.lanes.iter().filter(|lane| lane.content == Content::Held).map(|lane| lane.to).collect()
        };
        for &to in held(old).difference(&held(&self.orders)) {
            let Some(customer) = self.customers.remove(&to) else { continue };
            let errand = |piece: u32| Errand { to, piece, is_fallback: old.is_fallback };
            self.errands.extend(customer.requests.into_iter().map(errand));
            Message::Withdraw.send(to, host);
        }
    }

    fn take_up_slice(&mut self, host: &mut Host<'_, '_>) {
        let swarm = host.swarm();
        let own = host.id();
        if self.orders.slice.as_ref().is_some_and(|slice| self.dealer.assign(slice, swarm)) {
            for peer in swarm.receivers().filter(|&peer| peer != own && !self.done.contains(peer.index())) {
                Message::Survey.send(peer, host);
            }
        }
    }

    fn supplies(&self, peer: NodeId) -> bool {
        self.orders.lanes.iter().any(|lane| lane.to == peer && lane.content == Content::Held)
    }

    /// Queues the lanes that are still of use. Each keeps its credit, or short plans would starve the slow ones.
    fn schedule(&mut self, orders: Rc<Orders>, host: &mut Host<'_, '_>) {
        let is_feed = |lane: &Lane| matches!(lane.content, Content::Feed(_));
        let key = |lane: &Lane| (lane.to, is_feed(lane));
        let old_turns = self.turns.iter().flat_map(FairQueue::phases);
        let phases: FxHashMap<_, _> = old_turns.map(|(at, phase)| (key(&self.orders.lanes[at]), phase)).collect();
        let offset = host.random().fraction();
        let turn = |(at, lane): (usize, &Lane)| {
            (at, lane.rate, phases.get(&key(lane)).copied().unwrap_or_else(|| (staggered(at) + offset).fract()))
        };
        let live = orders.lanes.iter().enumerate().filter(|(_, lane)| is_feed(lane) || !self.is_done(lane.to));
        let turns: Vec<_> = live.map(turn).collect();
        self.interval = host.chunk_time(host.transport(), turns.iter().map(|turn| turn.1).sum());
        self.due = self.due.min(host.now() + self.interval).max(host.now());
        if let Some(timer) = self.slot_timer.take() {
            host.cancel_timer(timer);
        }
        self.turns = (!turns.is_empty()).then(|| FairQueue::new(turns));
        self.wasted_turns = 0;
        self.empty_turns = 0;
        self.orders = orders;
    }

    fn is_done(&self, peer: NodeId) -> bool {
        self.done.contains(peer.index())
    }

    pub(super) fn note_done(&mut self, peer: NodeId, host: &mut Host<'_, '_>) {
        self.done.grow_and_insert(peer.index());
        host.cancel_chunks(peer, |_, tag| Purpose::of(tag) == Purpose::Keep);
    }

    pub(super) fn note_request(
        &mut self,
        from: NodeId,
        mut pieces: Vec<u32>,
        is_repair: bool,
        host: &mut Host<'_, '_>,
    ) {
        pieces.retain(|&piece| host.holds(&Payload::numbered(piece)));
        let asked: BTreeSet<u32> = pieces.iter().copied().collect();
        if self.supplies(from) {
            let requests = &mut self.customers.entry(from).or_default().requests;
            requests.retain(|piece| !asked.contains(piece));
            requests.extend(pieces);
        } else {
            let is_fallback = is_repair && self.orders.is_repair_a_fallback;
            self.errands.retain(|errand| errand.to != from || !asked.contains(&errand.piece));
            self.errands.extend(pieces.into_iter().map(|piece| Errand { to: from, piece, is_fallback }));
        }
        self.pump(host);
    }

    pub(super) fn note_lacking(&mut self, peer: NodeId, pieces: FixedBitSet, host: &mut Host<'_, '_>) {
        self.dealer.note_lacking(peer, pieces);
        self.pump(host);
    }

    pub(super) fn note_listing(&mut self, listing: &Listing, host: &mut Host<'_, '_>) {
        self.relayer.note_listing(listing, host);
        self.pump(host);
    }

    pub(super) fn repeat_listing(&self, relay: NodeId, audience: AudienceId, host: &mut Host<'_, '_>) {
        let mut sent = self.customers.get(&relay).into_iter().flat_map(|customer| &customer.listings);
        if let Some(listing) = sent.find(|listing| listing.id == audience) {
            Message::Audience(Rc::clone(listing)).send(relay, host);
        }
    }

    /// What `peer` was offered and has asked for went with the connection.
    pub(super) fn note_closing(&mut self, peer: NodeId, host: &mut Host<'_, '_>) {
        if host.coding() == Coding::Pieces {
            self.customers.remove(&peer);
            self.errands.retain(|errand| errand.to != peer);
            self.pump(host);
        }
    }

    #[inline]
    pub(super) fn note_arrival(&mut self, arrival: Arrival, host: &mut Host<'_, '_>) {
        let purpose = Purpose::of(arrival.tag);
        let is_piece = host.coding() == Coding::Pieces;
        if purpose == Purpose::Keep && !is_piece && self.turns.is_none() {
            return;
        }
        if host.has_file() && has_everything(host) {
            self.stock = Vec::new();
        } else if arrival.is_new && (is_piece || purpose == Purpose::Stock) {
            self.stock.push(arrival.payload.clone());
        }
        if let Purpose::Relay { audience, positions } = purpose {
            self.relayer.note_feed(arrival.from, arrival.payload, (audience, positions), host);
        }
        self.pump(host);
    }

    #[inline]
    pub(super) fn note_free_uplink(&mut self, host: &mut Host<'_, '_>) {
        self.is_uplink_busy = false;
        self.pump(host);
    }

    pub(super) fn note_due_slot(&mut self, host: &mut Host<'_, '_>) {
        self.slot_timer = None;
        self.pump(host);
    }

    /// Sends the next chunk, if the uplink is free and there is one.
    #[inline]
    fn pump(&mut self, host: &mut Host<'_, '_>) {
        if self.is_uplink_busy {
            return;
        }
        if !host.forwards() {
            self.has_proved_silent |= self.relayer.has_work() || self.turns.is_some();
            return;
        }
        if self.relay(host).or_else(|| self.take_turn(host)).or_else(|| self.run_errand(host)).is_none() {
            return;
        }
        self.is_uplink_busy = true;
        match host.transport() {
            Transport::Udp => host.when_ready(Outlet::Uplink),
            Transport::Tcp => {
                // An uplink that is down may come up at any time, so it is looked at every second.
                let wait = host.backlog().max(host.chunk_time(Transport::Tcp, host.uplink_rate()));
                host.set_timer(wait.min(1.0), UPLINK_FREE);
            }
        }
    }

    #[inline]
    fn relay(&mut self, host: &mut Host<'_, '_>) -> Option<()> {
        let can_be_spared = |to: NodeId| host.coding() != Coding::Pieces && is_congested(to, host);
        let is_skipped = |to: NodeId| to == host.id() || self.done.contains(to.index()) || can_be_spared(to);
        let (to, payload) = self.relayer.next(is_skipped)?;
        host.send_chunk(host.transport(), to, payload, Purpose::Keep.tag());
        Some(())
    }

    fn run_errand(&mut self, host: &mut Host<'_, '_>) -> Option<()> {
        let mut errands = std::iter::from_fn(|| self.errands.pop_front());
        let Errand { to, piece, is_fallback } = errands.find(|errand| !self.done.contains(errand.to.index()))?;
        host.send_chunk(host.transport(), to, &Payload::numbered(piece).by_fallback(is_fallback), Purpose::Keep.tag());
        Some(())
    }

    /// A lane with nothing to send loses its turn: in a plan that time is nobody else's.
    fn take_turn(&mut self, host: &mut Host<'_, '_>) -> Option<()> {
        if self.unheard >= self.allowance {
            return None;
        }
        while self.due <= host.now() + TICK {
            let at = self.turns.as_mut()?.next()?;
            // A turn that had to wait for the uplink does not put off the next.
            self.due = self.due.max(host.now() - self.interval) + self.interval;
            if self.use_lane(at, host).or_else(|| self.lend_turn(at, host)).is_some() {
                self.empty_turns = 0;
                self.unheard += 1;
                return Some(());
            }
            self.empty_turns += 1;
        }
        let lanes = self.turns.as_ref()?.len();
        // Whatever could give a lane something to send also calls `pump`, so no timer need tick until then.
        if self.slot_timer.is_none() && (self.empty_turns <= lanes || self.may_have_work(host)) {
            self.slot_timer = Some(host.set_timer((self.due - host.now()).max(TICK), SLOT_DUE));
        }
        None
    }

    /// Pieces come to a node in fits and starts, and a lane that waited for one could never make up for its lost turns.
    /// So among lanes on which pieces are asked for, an empty one lends its turn to the next that has a request.
    fn lend_turn(&mut self, from: usize, host: &mut Host<'_, '_>) -> Option<()> {
        let lanes = &self.orders.lanes;
        let is_asked_for = |lane: &Lane| lane.content == Content::Held && host.coding() == Coding::Pieces;
        let has_request = |lane: &Lane| self.customers.get(&lane.to).is_some_and(|own| !own.requests.is_empty());
        let others = is_asked_for(&lanes[from]).then(|| (from + 1..lanes.len()).chain(0..from))?;
        let next = others.take(LENDING_REACH).find(|&at| is_asked_for(&lanes[at]) && has_request(&lanes[at]))?;
        self.use_lane(next, host)
    }

    fn use_lane(&mut self, at: usize, host: &mut Host<'_, '_>) -> Option<()> {
        let orders = Rc::clone(&self.orders);
        let Lane { to, rate, ref content } = orders.lanes[at];
        match content {
            _ if is_congested(to, host) => None,
            Content::Feed(entries) => self.feed(to, entries, host),
            _ if self.is_done(to) => {
                // Pruning after a quarter of a round makes its cost constant for each turn.
                self.wasted_turns += 1;
                if 4 * self.wasted_turns >= self.turns.as_ref()?.len() {
                    self.schedule(Rc::clone(&orders), host);
                }
                None
            }
            Content::Fresh { is_stock: true } => self.send_fresh(to, &Purpose::Stock, to, host).map(drop),
            Content::Fresh { is_stock: false } => self.send_fresh(to, &Purpose::Keep, to, host).map(drop),
            Content::Held if host.coding() == Coding::Pieces => self.supply(to, rate, host),
            Content::Held => self.send_from_stock(to, host),
        }
    }

    /// Whether any lane could send something if its turn came now.
    fn may_have_work(&mut self, host: &Host<'_, '_>) -> bool {
        let orders = Rc::clone(&self.orders);
        let mut audiences = orders.audiences.values().flat_map(|listed| listed.audience.peers.iter());
        let has_work = audiences.any(|&peer| self.is_due_fresh(peer, host))
            || orders.lanes.iter().any(|lane| match lane.content {
                Content::Held => !self.is_done(lane.to) && self.has_held_for(lane.to, host),
                _ => self.is_due_fresh(lane.to, host),
            });
        if has_work {
            self.empty_turns = 0;
        }
        has_work
    }

    fn is_due_fresh(&mut self, peer: NodeId, host: &Host<'_, '_>) -> bool {
        !self.is_done(peer) && (host.coding() != Coding::Pieces || !self.dealer.open(peer, host.swarm()).is_empty())
    }

    fn has_held_for(&mut self, peer: NodeId, host: &Host<'_, '_>) -> bool {
        let customer = self.customers.entry(peer).or_default();
        let has_all = if host.coding() == Coding::Pieces { has_everything(host) } else { host.holds(&Payload::FRESH) };
        let has_news = customer.is_due_news(has_all, self.stock.len());
        has_news || !customer.requests.is_empty()
    }

    /// Sends along a lane, so that the chunk counts as its orders do.
    fn send(&self, to: NodeId, payload: Payload, purpose: &Purpose, host: &mut Host<'_, '_>) -> Payload {
        let payload = payload.by_fallback(self.orders.is_fallback);
        host.send_chunk(host.transport(), to, &payload, purpose.tag());
        payload
    }

    /// Sends `to` a new symbol, or a piece that `leader` lacks. Returns what it sent.
    fn send_fresh(
        &mut self,
        to: NodeId,
        purpose: &Purpose,
        leader: NodeId,
        host: &mut Host<'_, '_>,
    ) -> Option<Payload> {
        let payload = match (host.coding(), purpose) {
            (Coding::Pieces, _) => {
                let mut open = self.dealer.open(leader, host.swarm());
                let piece = if matches!(purpose, Purpose::Relay { .. }) { open.next() } else { open.next_back() }?;
                self.dealer.deal(piece, to, host.swarm());
                Payload::numbered(piece)
            }
            (_, Purpose::Keep) => Payload::FRESH,
            _ => host.encode()?,
        };
        host.holds(&payload).then(|| self.send(to, payload, purpose, host))
    }

    fn feed(&mut self, relay: NodeId, entries: &[Relay], host: &mut Host<'_, '_>) -> Option<()> {
        let threshold = &mut self.customers.entry(relay).or_default().threshold;
        // Neighbours start far apart, so that the feeds of one round reach evenly far. The root of 3 shares no rhythm with
        // the golden ratio.
        let threshold =
            threshold.get_or_insert_with(|| ((relay.index() + host.id().index()) as f64 * 3f64.sqrt()).fract());
        let (entry, share) = Relay::pick(entries, rotate(threshold, GOLDEN))?;
        let listed = Rc::clone(&self.orders.audiences[&entry.audience]);
        let members = &listed.audience.peers[..entry.reach(&listed.audience, share)];
        let leader = members.iter().copied().chain([relay]).find(|&peer| self.is_due_fresh(peer, host))?;
        let purpose = if members.is_empty() {
            Purpose::Keep
        } else {
            self.introduce(&listed.listing, relay, host);
            self.unheard += members.len() as u64;
            Purpose::Relay { audience: listed.listing.id, positions: listed.start()..listed.start() + members.len() }
        };
        if let Some(piece) = self.send_fresh(relay, &purpose, leader, host)?.index() {
            for &peer in members {
                self.dealer.deal(piece, peer, host.swarm());
            }
        }
        Some(())
    }

    /// Sends `relay` the listing, unless it has lately had it.
    fn introduce(&mut self, listing: &Rc<Listing>, relay: NodeId, host: &mut Host<'_, '_>) {
        let sent = &mut self.customers.entry(relay).or_default().listings;
        if !sent.iter().any(|known| Rc::ptr_eq(known, listing)) {
            sent.truncate(REMEMBERED_LISTINGS / 2 - 1);
            sent.push_front(Rc::clone(listing));
            Message::Audience(Rc::clone(listing)).send(relay, host);
        }
    }

    fn send_from_stock(&mut self, to: NodeId, host: &mut Host<'_, '_>) -> Option<()> {
        let payload = if host.holds(&Payload::FRESH) {
            Payload::FRESH
        } else {
            let served = &mut self.customers.entry(to).or_default().served;
            self.stock.get(*served).inspect(|_| *served += 1)?.clone()
        };
        self.send(to, payload, &Purpose::Keep, host);
        Some(())
    }

    /// Answers `to`'s oldest request, and offers it more when its requests run low.
    fn supply(&mut self, to: NodeId, rate: Rate, host: &mut Host<'_, '_>) -> Option<()> {
        let has_everything = has_everything(host);
        let window = pulling::window(host.id(), to, rate, host);
        let customer = self.customers.entry(to).or_default();
        let has_news = customer.is_due_news(has_everything, self.stock.len());
        if has_news && 2 * customer.requests.len() < window {
            let news = || self.stock[customer.served..].iter().filter_map(Payload::index).collect();
            let pieces = (!has_everything).then(news);
            customer.served = self.stock.len();
            customer.was_offered_all = has_everything;
            Message::Offer { pieces, window }.send(to, host);
        }
        let piece = customer.requests.pop_front()?;
        self.send(to, Payload::numbered(piece), &Purpose::Keep, host);
        Some(())
    }
}
