//! Plain gossipsub: each of the file's chunks is a message, which goes whole to every mesh peer.
//!
//! A node that gets a new message first sends IDONTWANT to its mesh, then validates the message, and then relays it. It
//! sends no copy to the message's sender, to the author, or to a peer that has said IDONTWANT.
//!
//! Warm connections have no window, and would share the uplink packet by packet, where a real host's queue sends one
//! write after another. So on those the copies take turns: each waits until the one before it has left.
//!
//! Go's program keeps a short queue for each peer, and drops what does not fit. A copy leaves it only when the connection has room,
//! so an IDONTWANT, which goes to the connection at once, overtakes it.

use std::collections::{BTreeSet, VecDeque};
use std::ops::Range;

use super::messages::{Host, Message};
use super::rules::GossipRules;
use super::spreading::{GossipTimer, Spreading};
use crate::model::{Findings, NodeId, Transport};
use crate::protocol::{Arrival, Outlet, Payload, Timer};
use crate::util::log::log_decision;

/// A program can write so many bytes ahead of what has been sent: the window of a yamux stream.
const STREAM_BUFFER: u64 = 256 * 1024;
/// A turn lasts at most so many times what its copy needs on the uplink, so a stalled connection cannot block the rest.
const TURN_TIMEOUT_FACTOR: f64 = 2.0;

/// One message, by its index, for one peer.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct MessageCopy {
    to: NodeId,
    index: u32,
}

/// The time in which one copy has the uplink to itself.
struct Turn {
    peer: NodeId,
    /// The timer that ends the turn should the connection stall.
    timeout: Timer,
}

pub(super) struct WholeMessages {
    rules: GossipRules,
    /// Whether a copy waits until the one before it has left.
    takes_turns: bool,
    /// The copies that wait for their turn, or for room on their connection.
    waiting: VecDeque<MessageCopy>,
    turn: Option<Turn>,
    /// The copies that peers have declined with IDONTWANT.
    unwanted: BTreeSet<MessageCopy>,
    /// How many copies have met a full queue.
    dropped: u32,
}

impl WholeMessages {
    pub(super) fn new(rules: GossipRules, takes_turns: bool) -> Self {
        Self { rules, takes_turns, waiting: VecDeque::new(), turn: None, unwanted: BTreeSet::new(), dropped: 0 }
    }

    /// Queues message `index` for the peer `to`, unless that peer is known to have it.
    fn enqueue(&mut self, index: u32, to: NodeId, host: &mut Host<'_, '_>) {
        if !host.forwards() || to == NodeId::SOURCE {
            return;
        }
        let copy = MessageCopy { to, index };
        if self.unwanted.contains(&copy) {
            log_decision!(TRACE, host, "skips message {index} for {to}, after its IDONTWANT");
            return;
        }
        if self.is_queue_full(to, host) {
            log_decision!(DEBUG, host, "drops message {index} for {to}, whose queue is full");
            self.dropped += 1;
            return;
        }
        self.waiting.push_back(copy);
        if self.has_room(to, host) {
            self.send_waiting(host);
        } else {
            host.when_ready(Outlet::Connection(to));
        }
    }

    /// Copies that only wait for their turn stand for what the connection holds, so they take no place in the queue.
    fn is_queue_full(&self, peer: NodeId, host: &Host<'_, '_>) -> bool {
        let Some(places) = self.rules.profile.peer_queue else { return false };
        let room = STREAM_BUFFER.saturating_sub(host.unsent_bytes(peer));
        let fitting = (8.0 * room as f64 / host.swarm().chunk_size()).ceil() as usize;
        self.waiting.iter().filter(|copy| copy.to == peer).count() >= fitting + places
    }

    fn has_room(&self, peer: NodeId, host: &Host<'_, '_>) -> bool {
        self.rules.profile.peer_queue.is_none() || host.unsent_bytes(peer) < STREAM_BUFFER
    }

    /// Hands waiting copies to TCP until one of them begins a turn.
    fn send_waiting(&mut self, host: &mut Host<'_, '_>) {
        while self.turn.is_none() {
            let first_with_room = self.waiting.iter().position(|copy| self.has_room(copy.to, host));
            let Some(copy) = first_with_room.and_then(|at| self.waiting.remove(at)) else { return };
            let MessageCopy { to, index } = copy;
            if self.rules.cancels_queued && self.unwanted.contains(&copy) {
                log_decision!(TRACE, host, "drops the queued message {index} for {to}, after its IDONTWANT");
                continue;
            }
            log_decision!(TRACE, host, "sends message {index} to {to}");
            host.send_chunk(Transport::Tcp, to, &Payload::numbered(index), 0);
            if self.takes_turns {
                let sending_time = host.chunk_time(Transport::Tcp, host.swarm().node(host.id()).uplink);
                let timeout = host.set_timer(TURN_TIMEOUT_FACTOR * sending_time, GossipTimer::Spreading.token());
                self.turn = Some(Turn { peer: to, timeout });
            }
            if self.takes_turns || !self.has_room(to, host) {
                host.when_ready(Outlet::Connection(to));
            }
        }
    }
}

impl Spreading for WholeMessages {
    fn publish(&mut self, audience: &[NodeId], host: &mut Host<'_, '_>) -> Range<u32> {
        let messages = 0..host.swarm().chunks;
        for index in messages.clone() {
            for &peer in audience {
                self.enqueue(index, peer, host);
            }
        }
        messages
    }

    fn noticed(&mut self, arrival: &Arrival, mesh: &[NodeId], host: &mut Host<'_, '_>) {
        let Some(index) = arrival.payload.index() else { return };
        let is_worth_telling =
            self.rules.sends_idontwant && host.swarm().chunk_size() >= self.rules.profile.idontwant_from;
        if arrival.is_new && is_worth_telling {
            for &peer in mesh.iter().filter(|&&peer| peer != arrival.from) {
                log_decision!(TRACE, host, "sends IDONTWANT for message {index} to {peer}");
                Message::IDontWant(index).send(peer, host);
            }
        }
    }

    fn validated(&mut self, arrival: Arrival, mesh: &[NodeId], host: &mut Host<'_, '_>) -> Option<u32> {
        let index = arrival.payload.index().filter(|_| arrival.is_new)?;
        for &peer in mesh.iter().filter(|&&peer| peer != arrival.from) {
            self.enqueue(index, peer, host);
        }
        Some(index)
    }

    fn message(&mut self, from: NodeId, message: Message, host: &mut Host<'_, '_>) {
        match message {
            Message::IHave(mut offered) => {
                offered.retain(|&index| !host.holds(&Payload::numbered(index)));
                if !offered.is_empty() {
                    log_decision!(DEBUG, host, "sends IWANT for messages {offered:?} to {from}");
                    Message::IWant(offered).send(from, host);
                }
            }
            Message::IWant(wanted) => {
                log_decision!(DEBUG, host, "answers the IWANT of {from} for messages {wanted:?}");
                for index in wanted {
                    self.enqueue(index, from, host);
                }
            }
            Message::IDontWant(index) => {
                self.unwanted.insert(MessageCopy { to: from, index });
                if self.rules.cancels_queued {
                    host.cancel_chunks(from, |payload, _| payload.index() == Some(index));
                }
            }
            _ => {}
        }
    }

    fn ready(&mut self, peer: NodeId, host: &mut Host<'_, '_>) {
        if let Some(turn) = &self.turn
            && turn.peer == peer
        {
            host.cancel_timer(turn.timeout);
            self.turn = None;
        }
        self.send_waiting(host);
    }

    fn timer(&mut self, host: &mut Host<'_, '_>) {
        log_decision!(TRACE, host, "ends a turn that has timed out");
        self.turn = None;
        self.send_waiting(host);
    }

    fn forget(&mut self, peer: NodeId) {
        self.waiting.retain(|copy| copy.to != peer);
    }

    fn report(&self, findings: &mut Findings) {
        if self.rules.profile.peer_queue.is_some() {
            findings.add("queue_drops", self.dropped.into());
        }
    }

    fn restart(&mut self) {
        self.waiting.clear();
        self.turn = None;
    }
}
