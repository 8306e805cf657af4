//! Carrying out a node's orders, a chunk at a time.

use std::collections::{BTreeSet, VecDeque};
use std::rc::Rc;
use std::sync::Arc;

use fixedbitset::FixedBitSet;
use rustc_hash::FxHashMap;

use super::dealer::Dealer;
use super::messages::{Host, Message, Purpose, SLOT_DUE, UPLINK_FREE};
use super::orders::{Content, Orders};
use super::pulling;
use crate::code::Coding;
use crate::controller::dispatch::{FairQueue, GOLDEN, rotate, staggered};
use crate::model::{NodeId, Rate, Relay, Seconds, Transport};
use crate::protocol::{Outlet, Payload, Timer};

/// A relay this far behind drops its oldest symbols.
const LONGEST_BACKLOG: usize = 64;
/// A connection with this many chunks waiting is slower than its lane, and misses its turn.
const MOST_UNSENT: f64 = 4.0;

/// The chunk that a relay is passing round.
struct Round {
    payload: Payload,
    peers: Arc<[NodeId]>,
    count: usize,
    at: usize,
    left: usize,
}

/// What a node keeps for one receiver of its lanes, from one plan to the next.
#[derive(Default)]
struct Customer {
    /// Steps by the golden ratio, and picks how far each feed goes.
    threshold: f64,
    /// How much of the stock it has been sent or offered.
    served: usize,
    was_offered_all: bool,
    requests: VecDeque<u32>,
}

/// What a relay needs for every packet comes first.
#[derive(Default)]
#[repr(C)]
pub(super) struct Sender {
    is_uplink_busy: bool,
    pub last_sent: Seconds,
    done: FixedBitSet,
    round: Option<Round>,
    orders: Rc<Orders>,
    turns: Option<FairQueue<usize>>,
    /// The time between two turns, and when the next is due.
    interval: Seconds,
    due: Seconds,
    slot_timer: Option<Timer>,
    /// Turns given to peers that have finished, since the lanes were last pruned.
    wasted_turns: usize,
    customers: FxHashMap<NodeId, Customer>,
    backlog: VecDeque<(Payload, u16, Option<NodeId>)>,
    /// Where a round begins, so that relays do not all hit one downlink together.
    rotation: f64,
    stock: Vec<Payload>,
    /// Requests that no lane serves, which get the time that lanes leave.
    repairs: VecDeque<(NodeId, u32)>,
    pub dealer: Dealer,
}

impl Sender {
    /// Forgets its orders and all that was under way, and keeps its stock.
    pub(super) fn restart(&mut self, host: &Host<'_, '_>) {
        let mut stock = std::mem::take(&mut self.stock);
        if stock.is_empty() && host.coding() == Coding::Pieces && !self.has_everything(host) {
            stock.extend(host.swarm().node(host.id()).holds.clone().map(Payload::numbered));
        }
        *self = Self { stock, rotation: staggered(host.id().index()), ..Self::default() };
    }

    fn has_everything(&self, host: &Host<'_, '_>) -> bool {
        let (node, whole) = (host.swarm().node(host.id()), 0..host.swarm().chunks);
        node.holds == whole || (host.has_file() && node.wants == whole)
    }

    pub(super) fn has_lanes_or_audiences(&self) -> bool {
        !(self.orders.lanes.is_empty() && self.orders.audiences.is_empty())
    }

    pub(super) fn follow(&mut self, orders: Rc<Orders>, host: &mut Host<'_, '_>) {
        let old = Rc::clone(&self.orders);
        self.schedule(orders, host);
        for lane in old
            .lanes
            .iter()
            .filter(|lane| lane.content == Content::Held && host.coding() == Coding::Pieces)
            .collect::<Vec<_>>()
        {
            if !self.supplies(lane.to)
                && let Some(customer) = self.customers.remove(&lane.to)
            {
                self.repairs.extend(customer.requests.into_iter().map(|piece| (lane.to, piece)));
                Message::Withdraw.send(lane.to, host);
            }
        }
        self.pump(host);
    }

    fn supplies(&self, peer: NodeId) -> bool {
        self.orders.lanes.iter().any(|lane| lane.to == peer && lane.content == Content::Held)
    }

    /// Queues the lanes that are still of use. Each keeps its credit, or short plans would starve the slow ones.
    fn schedule(&mut self, orders: Rc<Orders>, host: &mut Host<'_, '_>) {
        let key =
            |orders: &Orders, at: usize| (orders.lanes[at].to, matches!(orders.lanes[at].content, Content::Feed(_)));
        let phases: FxHashMap<_, _> =
            self.turns.iter().flat_map(FairQueue::phases).map(|(at, phase)| (key(&self.orders, at), phase)).collect();
        let live = (0..orders.lanes.len()).filter(|&at| key(&orders, at).1 || !self.is_done(orders.lanes[at].to));
        let phase =
            |at: usize| phases.get(&key(&orders, at)).copied().unwrap_or_else(|| staggered(at + host.id().index()));
        let turns: Vec<_> = live.map(|at| (at, orders.lanes[at].rate, phase(at))).collect();
        self.interval = host.chunk_time(host.transport(), turns.iter().map(|turn| turn.1).sum());
        self.due = self.due.min(host.now() + self.interval).max(host.now());
        self.slot_timer.take().into_iter().for_each(|timer| host.cancel_timer(timer));
        (self.turns, self.wasted_turns) = ((!turns.is_empty()).then(|| FairQueue::new(turns)), 0);
        self.orders = orders;
    }

    fn is_done(&self, peer: NodeId) -> bool {
        self.done.contains(peer.index())
    }

    pub(super) fn note_done(&mut self, peer: NodeId, host: &mut Host<'_, '_>) {
        self.done.grow_and_insert(peer.index());
        host.cancel_chunks(peer, |_, tag| Purpose::of(tag) == Purpose::Keep);
    }

    pub(super) fn note_request(&mut self, from: NodeId, pieces: Vec<u32>, host: &mut Host<'_, '_>) {
        let asked: BTreeSet<u32> = pieces.iter().copied().collect();
        let is_repeated = |piece: &u32| asked.contains(piece);
        if self.supplies(from) {
            let requests = &mut self.customers.entry(from).or_default().requests;
            requests.retain(|piece| !is_repeated(piece));
            requests.extend(pieces);
        } else {
            self.repairs.retain(|repair| repair.0 != from || !is_repeated(&repair.1));
            self.repairs.extend(pieces.into_iter().map(|piece| (from, piece)));
        }
        self.pump(host);
    }

    /// What `peer` was offered and has asked for went with the connection.
    pub(super) fn note_closing(&mut self, peer: NodeId, host: &Host<'_, '_>) {
        if host.coding() == Coding::Pieces {
            self.customers.remove(&peer);
            self.repairs.retain(|repair| repair.0 != peer);
        }
    }

    #[inline]
    pub(super) fn note_arrival(&mut self, payload: Payload, purpose: Purpose, is_new: bool, host: &mut Host<'_, '_>) {
        let is_piece = host.coding() == Coding::Pieces;
        if purpose == Purpose::Keep && !is_piece {
            return;
        }
        if host.has_file() && self.has_everything(host) {
            self.stock = Vec::new();
        } else if is_new && (is_piece || purpose == Purpose::Stock) {
            self.stock.push(payload.clone());
        }
        if let Purpose::Relay { audience, last } = purpose {
            if self.backlog.len() == LONGEST_BACKLOG && !is_piece {
                self.backlog.pop_front();
            }
            self.backlog.push_back((payload, audience, last));
            self.pump(host);
        }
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
        if self.is_uplink_busy || !host.forwards() {
            return;
        }
        let Some(()) = self.relay(host).or_else(|| self.take_turn(host)).or_else(|| self.repair(host)) else {
            return;
        };
        (self.is_uplink_busy, self.last_sent) = (true, host.now());
        match host.transport() {
            Transport::Udp => host.when_ready(Outlet::Uplink),
            Transport::Tcp => {
                _ = host
                    .set_timer(host.backlog().max(host.chunk_time(Transport::Tcp, host.uplink())).min(1.0), UPLINK_FREE)
            }
        }
    }

    fn is_congested(to: NodeId, host: &Host<'_, '_>) -> bool {
        host.transport() == Transport::Tcp
            && 8.0 * host.unsent_bytes(to) as f64 > MOST_UNSENT * host.swarm().chunk_size()
    }

    #[inline]
    fn relay(&mut self, host: &mut Host<'_, '_>) -> Option<()> {
        loop {
            while let Some(round) = self.round.as_mut().filter(|round| round.left > 0) {
                let to = round.peers[round.at];
                (round.at, round.left) = (if round.at + 1 == round.count { 0 } else { round.at + 1 }, round.left - 1);
                // Another symbol will do, but a piece must get there.
                let can_be_spared = host.coding() != Coding::Pieces && Self::is_congested(to, host);
                if to != host.id() && !self.done.contains(to.index()) && !can_be_spared {
                    host.send_chunk(host.transport(), to, &round.payload, Purpose::Keep.tag());
                    return Some(());
                }
            }
            // A feed may have overtaken the orders that it belongs to.
            let audiences = &self.orders.audiences;
            self.round = None;
            let (payload, audience, last) = (!audiences.is_empty()).then(|| self.backlog.pop_front())??;
            let peers = Arc::clone(&audiences.get(usize::from(audience)).unwrap_or(&audiences[0]).peers);
            let count =
                last.and_then(|last| peers.iter().position(|&peer| peer == last)).map_or(peers.len(), |at| at + 1);
            let at = (rotate(&mut self.rotation, std::f64::consts::FRAC_1_SQRT_2) * count as f64) as usize;
            self.round = Some(Round { payload, peers, count, at, left: count });
        }
    }

    fn repair(&mut self, host: &mut Host<'_, '_>) -> Option<()> {
        let (to, piece) =
            std::iter::from_fn(|| self.repairs.pop_front()).find(|repair| !self.done.contains(repair.0.index()))?;
        host.send_chunk(host.transport(), to, &Payload::numbered(piece), Purpose::Keep.tag());
        Some(())
    }

    /// A lane with nothing to send loses its turn: in a plan that time is nobody else's.
    fn take_turn(&mut self, host: &mut Host<'_, '_>) -> Option<()> {
        while self.due <= host.now() + 1e-9 {
            let at = self.turns.as_mut()?.next()?;
            // A turn that had to wait for the uplink does not put off the next.
            self.due = self.due.max(host.now() - self.interval) + self.interval;
            let orders = Rc::clone(&self.orders);
            let (to, rate) = (orders.lanes[at].to, orders.lanes[at].rate);
            let sent = match &orders.lanes[at].content {
                _ if Self::is_congested(to, host) => None,
                Content::Feed(entries) => self.feed(to, entries, host),
                _ if self.is_done(to) => {
                    self.wasted_turns += 1;
                    if 4 * self.wasted_turns >= self.turns.as_ref()?.len() {
                        self.schedule(Rc::clone(&orders), host);
                    }
                    None
                }
                Content::Fresh { is_stock } => {
                    self.send_fresh(to, if *is_stock { Purpose::Stock } else { Purpose::Keep }, to, host).map(drop)
                }
                Content::Held if host.coding() == Coding::Pieces => self.supply(to, rate, host),
                Content::Held => self.send_from_stock(to, host),
            };
            if sent.is_some() {
                return sent;
            }
        }
        if self.turns.is_some() && self.slot_timer.is_none() {
            self.slot_timer = Some(host.set_timer((self.due - host.now()).max(1e-9), SLOT_DUE));
        }
        None
    }

    /// Sends `to` a new symbol, or a piece that `leader` lacks. Returns what it sent.
    fn send_fresh(&mut self, to: NodeId, purpose: Purpose, leader: NodeId, host: &mut Host<'_, '_>) -> Option<Payload> {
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
        host.holds(&payload).then(|| {
            host.send_chunk(host.transport(), to, &payload, purpose.tag());
            payload
        })
    }

    fn feed(&mut self, relay: NodeId, entries: &[Relay], host: &mut Host<'_, '_>) -> Option<()> {
        let threshold = &mut self
            .customers
            .entry(relay)
            .or_insert_with(|| Customer {
                threshold: (relay.index() as f64 * 3f64.sqrt()).fract(),
                ..Customer::default()
            })
            .threshold;
        let (entry, share) = Relay::pick(entries, rotate(threshold, GOLDEN))?;
        let orders = Rc::clone(&self.orders);
        let audience = &orders.audiences[entry.audience];
        let members = &audience.peers[..entry.reach(audience, share)];
        let purpose = match members.last() {
            None => Purpose::Keep,
            last => Purpose::Relay {
                audience: entry.audience as u16,
                last: last.copied().filter(|_| members.len() < audience.peers.len()),
            },
        };
        let is_piece = host.coding() == Coding::Pieces;
        let mut wants = |peer: &NodeId| {
            !self.done.contains(peer.index()) && (!is_piece || !self.dealer.open(*peer, host.swarm()).is_empty())
        };
        let leader = members.iter().copied().chain([relay]).find(&mut wants)?;
        if let Some(piece) = self.send_fresh(relay, purpose, leader, host)?.index() {
            members.iter().for_each(|&peer| self.dealer.deal(piece, peer, host.swarm()));
        }
        Some(())
    }

    fn send_from_stock(&mut self, to: NodeId, host: &mut Host<'_, '_>) -> Option<()> {
        let payload = if host.holds(&Payload::FRESH) {
            &Payload::FRESH
        } else {
            let served = &mut self.customers.entry(to).or_default().served;
            self.stock.get(*served).inspect(|_| *served += 1)?
        };
        host.send_chunk(host.transport(), to, payload, Purpose::Keep.tag());
        Some(())
    }

    /// Answers `to`'s oldest request, and offers it more when its requests run low.
    fn supply(&mut self, to: NodeId, rate: Rate, host: &mut Host<'_, '_>) -> Option<()> {
        let has_everything = self.has_everything(host);
        let window = pulling::window(host.id(), to, rate, host);
        let customer = self.customers.entry(to).or_default();
        if 2 * customer.requests.len() < window
            && !customer.was_offered_all
            && (has_everything || customer.served < self.stock.len())
        {
            let pieces =
                (!has_everything).then(|| self.stock[customer.served..].iter().filter_map(Payload::index).collect());
            (customer.served, customer.was_offered_all) = (self.stock.len(), has_everything);
            Message::Offer { pieces, window }.send(to, host);
        }
        host.send_chunk(host.transport(), to, &Payload::numbered(customer.requests.pop_front()?), Purpose::Keep.tag());
        Some(())
    }
}
