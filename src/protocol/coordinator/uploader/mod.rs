//! Carrying out a node's assignment, a chunk at a time.
//!
//! Whenever its uplink is free, a node sends one chunk: one that it must relay, or else one for the flow whose turn is due, or else a
//! requested piece that no flow covers. Turns are paced at the sum of the flows' rates. A flow with nothing to send loses its turn, since
//! in a plan that time is nobody else's. Only flows of requested pieces lend turns to each other.
//! `flows` says what a turn sends.

mod flows;

use std::collections::{BTreeSet, VecDeque};
use std::rc::Rc;

use fixedbitset::FixedBitSet;
use rustc_hash::FxHashMap;

use super::assignment::{AssignedFlow, Assignment};
use super::audiences::{AudienceId, Listing};
use super::dealer::SliceDealer;
use super::messages::{Host, Message, NodeTimer, Purpose};
use super::relayer::Relayer;
use super::timing::Timing;
use crate::code::Coding;
use crate::model::{NodeId, Seconds, Transport};
use crate::plan::{FairQueue, FeedSplitter, staggered};
use crate::protocol::{Arrival, Outlet, Payload, Timer};
use crate::util::log::log_decision;

/// A connection with this many chunks waiting is slower than its flow, and misses its turn.
const MOST_UNSENT: f64 = 4.0;
/// The packet engine's clock counts nanoseconds.
const TICK: Seconds = 1e-9;
/// An uplink that is down may come up at any time, so a node that sends over connections polls it at least this often.
const LONGEST_UPLINK_WAIT: Seconds = 1.0;

/// What a node keeps for one receiver of its flows, from one plan to the next.
#[derive(Default)]
struct ReceiverState {
    /// It picks how far each chunk goes that the receiver is fed as a relay.
    splitter: Option<FeedSplitter>,
    /// The listings that it has been sent, the latest first.
    listings: VecDeque<Rc<Listing>>,
    /// How much of the stock it has been sent or offered.
    served: usize,
    was_offered_all: bool,
    /// The pieces that it has asked for, the oldest first.
    requests: VecDeque<u32>,
}

/// A request for a piece that no flow covers.
struct LooseRequest {
    to: NodeId,
    piece: u32,
    is_fallback: bool,
}

/// The fields that a relay needs for every packet come first.
#[derive(Default)]
#[repr(C)]
pub(super) struct Uploader {
    is_uplink_busy: bool,
    /// Whether the node has had chunks to send, but passes nothing on. It then reports no uplink.
    pub has_proved_silent: bool,
    /// The peers that are known to have the file.
    done: FixedBitSet,
    relayer: Relayer,
    assignment: Rc<Assignment>,
    /// The turns of the flows that are still of use, by their places in the assignment.
    turns: Option<FairQueue<usize>>,
    /// The time between two turns.
    interval: Seconds,
    next_turn_at: Seconds,
    turn_timer: Option<Timer>,
    /// How many turns have gone to peers that have finished, since the flows were last pruned.
    wasted_turns: usize,
    /// How many turns in a row have sent nothing.
    empty_turns: usize,
    /// The chunks that its flows have sent since `heard_at`, with the copies that relays will make of them.
    unheard_deliveries: u64,
    /// Flows pause at this count until a message comes, so that a seed on a long path does not send without end.
    allowance: u64,
    heard_at: Seconds,
    receivers: FxHashMap<NodeId, ReceiverState>,
    /// The chunks that it keeps for sending later, in the order in which they came.
    stock: Vec<Payload>,
    loose_requests: VecDeque<LooseRequest>,
    pub dealer: SliceDealer,
}

/// Whether the node can send any piece of the file.
fn has_everything(host: &Host<'_, '_>) -> bool {
    let node = host.swarm().node(host.id());
    let whole = 0..host.swarm().chunks;
    node.holds == whole || (host.has_file() && node.wants == whole)
}

fn is_congested(to: NodeId, host: &Host<'_, '_>) -> bool {
    host.transport().has_congestion_control()
        && 8.0 * host.unsent_bytes(to) as f64 > MOST_UNSENT * host.swarm().chunk_size()
}

/// Following assignments.
impl Uploader {
    /// Forgets its assignment and all that was under way, and keeps its stock and its record of what it has dealt.
    pub(super) fn restart(&mut self, allowance: u64, host: &Host<'_, '_>) {
        let Self { mut stock, dealer, has_proved_silent, .. } = std::mem::take(self);
        if stock.is_empty() && host.coding() == Coding::Pieces && !has_everything(host) {
            stock.extend(host.swarm().node(host.id()).holds().map(Payload::numbered));
        }
        *self = Self { stock, dealer, has_proved_silent, allowance, ..Self::default() };
    }

    /// Whether the plan counts on it.
    pub(super) fn has_a_part(&self) -> bool {
        self.assignment.is_active()
    }

    pub(super) fn follow(&mut self, assignment: Rc<Assignment>, host: &mut Host<'_, '_>) {
        let old = Rc::clone(&self.assignment);
        if old.is_active() || assignment.is_active() {
            log_decision!(DEBUG, host, "follows an assignment of {} flows", assignment.flows.len());
        }
        self.schedule(assignment, host);
        if host.coding() == Coding::Pieces {
            self.withdraw_offers(&old, host);
            self.take_up_slice(host);
        }
        self.pump(host);
    }

    /// Tells the receivers of `old` that it no longer supplies them. What they have asked for is still sent.
    fn withdraw_offers(&mut self, old: &Assignment, host: &mut Host<'_, '_>) {
        let before: BTreeSet<NodeId> = old.supplied_from_stock().collect();
        let after: BTreeSet<NodeId> = self.assignment.supplied_from_stock().collect();
        for &to in before.difference(&after) {
            let Some(receiver) = self.receivers.remove(&to) else { continue };
            let loose = |piece: u32| LooseRequest { to, piece, is_fallback: old.is_fallback };
            self.loose_requests.extend(receiver.requests.into_iter().map(loose));
            Message::Withdraw.send(to, host);
        }
    }

    fn take_up_slice(&mut self, host: &mut Host<'_, '_>) {
        let Some(slice) = &self.assignment.slice else { return };
        let swarm = host.swarm();
        let own = host.id();
        let must_survey = self.dealer.assign(slice, swarm);
        if must_survey {
            log_decision!(DEBUG, host, "takes over another slice of the file, and asks the peers what they lack");
            for peer in swarm.receivers().filter(|&peer| peer != own && !self.is_done(peer)) {
                Message::Survey.send(peer, host);
            }
        }
    }

    /// Queues the flows that are still of use. Each keeps its phase, or short plans would starve the slow ones.
    fn schedule(&mut self, assignment: Rc<Assignment>, host: &mut Host<'_, '_>) {
        let key = |flow: &AssignedFlow| (flow.to, flow.is_feed());
        let old_turns = self.turns.iter().flat_map(FairQueue::phases);
        let phases: FxHashMap<_, _> = old_turns.map(|(at, phase)| (key(&self.assignment.flows[at]), phase)).collect();
        // Seeds that began at the same phases would all feed the same relay first.
        let offset = host.random().fraction();
        let mut turns = Vec::new();
        for (at, flow) in assignment.flows.iter().enumerate() {
            if flow.is_feed() || !self.is_done(flow.to) {
                let phase = phases.get(&key(flow)).copied().unwrap_or_else(|| (staggered(at) + offset).fract());
                turns.push((at, flow.rate, phase));
            }
        }
        self.interval = host.chunk_time(host.transport(), turns.iter().map(|&(_, rate, _)| rate).sum());
        self.next_turn_at = self.next_turn_at.min(host.now() + self.interval).max(host.now());
        if let Some(timer) = self.turn_timer.take() {
            host.cancel_timer(timer);
        }
        self.turns = (!turns.is_empty()).then(|| FairQueue::new(turns));
        self.wasted_turns = 0;
        self.empty_turns = 0;
        self.assignment = assignment;
    }

    fn is_done(&self, peer: NodeId) -> bool {
        self.done.contains(peer.index())
    }
}

/// What reaches the node.
impl Uploader {
    /// Any message shows that the others are still there. That renews its allowance, at most once in a heartbeat.
    pub(super) fn note_message(&mut self, timing: Timing, host: &mut Host<'_, '_>) {
        if host.now() - self.heard_at < timing.heartbeat {
            return;
        }
        let had_paused = self.unheard_deliveries >= self.allowance;
        self.heard_at = host.now();
        self.unheard_deliveries = 0;
        if had_paused {
            self.pump(host);
        }
    }

    pub(super) fn note_done(&mut self, peer: NodeId, host: &mut Host<'_, '_>) {
        self.done.grow_and_insert(peer.index());
        host.cancel_chunks(peer, |_, tag| Purpose::of(tag) == Purpose::Keep);
    }

    /// A piece that is asked for again moves to the back of the queue.
    pub(super) fn note_request(
        &mut self,
        from: NodeId,
        mut pieces: Vec<u32>,
        is_repair: bool,
        host: &mut Host<'_, '_>,
    ) {
        pieces.retain(|&piece| host.holds(&Payload::numbered(piece)));
        let asked: BTreeSet<u32> = pieces.iter().copied().collect();
        if self.assignment.supplied_from_stock().any(|peer| peer == from) {
            let requests = &mut self.receivers.entry(from).or_default().requests;
            requests.retain(|piece| !asked.contains(piece));
            requests.extend(pieces);
        } else {
            let is_fallback = is_repair && self.assignment.is_repair_a_fallback;
            self.loose_requests.retain(|request| request.to != from || !asked.contains(&request.piece));
            self.loose_requests.extend(pieces.into_iter().map(|piece| LooseRequest { to: from, piece, is_fallback }));
        }
        self.pump(host);
    }

    pub(super) fn note_lacking(&mut self, peer: NodeId, pieces: &FixedBitSet, host: &mut Host<'_, '_>) {
        self.dealer.note_lacking(peer, pieces.ones());
        self.pump(host);
    }

    pub(super) fn note_listing(&mut self, listing: &Listing, host: &mut Host<'_, '_>) {
        self.relayer.note_listing(listing, host);
        self.pump(host);
    }

    pub(super) fn repeat_listing(&self, relay: NodeId, audience: AudienceId, host: &mut Host<'_, '_>) {
        let Some(receiver) = self.receivers.get(&relay) else { return };
        if let Some(listing) = receiver.listings.iter().find(|listing| listing.id == audience) {
            Message::Audience(Rc::clone(listing)).send(relay, host);
        }
    }

    /// What `peer` was offered and has asked for went with the connection.
    pub(super) fn note_closing(&mut self, peer: NodeId, host: &mut Host<'_, '_>) {
        if host.coding() == Coding::Pieces {
            self.receivers.remove(&peer);
            self.loose_requests.retain(|request| request.to != peer);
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
            self.relayer.note_feed(arrival.from, arrival.payload, audience, positions, host);
        }
        self.pump(host);
    }

    #[inline]
    pub(super) fn note_free_uplink(&mut self, host: &mut Host<'_, '_>) {
        self.is_uplink_busy = false;
        self.pump(host);
    }

    pub(super) fn note_due_turn(&mut self, host: &mut Host<'_, '_>) {
        self.turn_timer = None;
        self.pump(host);
    }
}

/// Sending. Each method that may send a chunk says whether it did.
impl Uploader {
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
        let has_sent = self.relay(host) || self.take_turn(host) || self.answer_loose_request(host);
        self.is_uplink_busy = has_sent;
        if !has_sent {
            return;
        }
        match host.transport() {
            Transport::Udp => host.when_ready(Outlet::Uplink),
            transport @ (Transport::Tcp | Transport::QuicDatagram) => {
                // A connection takes a chunk at once, so the node must estimate when the uplink will be free.
                let wait = host.backlog().max(host.chunk_time(transport, host.uplink_rate()));
                host.set_timer(wait.min(LONGEST_UPLINK_WAIT), NodeTimer::UplinkFree.token());
            }
        }
    }

    #[inline]
    fn relay(&mut self, host: &mut Host<'_, '_>) -> bool {
        // Another symbol will do for a congested peer, but a piece must get there.
        let can_be_spared = |to: NodeId| host.coding() != Coding::Pieces && is_congested(to, host);
        let is_skipped = |to: NodeId| to == host.id() || self.done.contains(to.index()) || can_be_spared(to);
        let Some((to, payload)) = self.relayer.next(is_skipped) else { return false };
        host.send_chunk(host.transport(), to, payload, Purpose::Keep.tag());
        true
    }

    fn answer_loose_request(&mut self, host: &mut Host<'_, '_>) -> bool {
        while let Some(LooseRequest { to, piece, is_fallback }) = self.loose_requests.pop_front() {
            if !self.is_done(to) {
                let payload = Payload::numbered(piece).by_fallback(is_fallback);
                host.send_chunk(host.transport(), to, &payload, Purpose::Keep.tag());
                return true;
            }
        }
        false
    }

    /// Gives flows the turns that are due, until one sends. If none does, it sets the timer for the next turn.
    fn take_turn(&mut self, host: &mut Host<'_, '_>) -> bool {
        if self.unheard_deliveries >= self.allowance {
            return false;
        }
        while self.next_turn_at <= host.now() + TICK {
            let Some(at) = self.turns.as_mut().and_then(FairQueue::next) else { return false };
            // A turn that had to wait for the uplink does not put off the next.
            self.next_turn_at = self.next_turn_at.max(host.now() - self.interval) + self.interval;
            if self.use_flow(at, host) || self.lend_turn(at, host) {
                self.empty_turns = 0;
                self.unheard_deliveries += 1;
                return true;
            }
            self.empty_turns += 1;
        }
        let Some(flows) = self.turns.as_ref().map(FairQueue::len) else { return false };
        if self.turn_timer.is_some() {
            return false;
        }
        if self.empty_turns > flows {
            // Whatever could give a flow something to send also calls `pump`, so no timer need tick until then.
            if !self.may_have_work(host) {
                return false;
            }
            self.empty_turns = 0;
        }
        let wait = (self.next_turn_at - host.now()).max(TICK);
        self.turn_timer = Some(host.set_timer(wait, NodeTimer::TurnDue.token()));
        false
    }
}
