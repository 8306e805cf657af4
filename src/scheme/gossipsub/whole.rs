//! Plain gossipsub: each of the file's chunks is a message, which goes whole to every mesh peer.

use std::collections::{BTreeSet, VecDeque};
use std::ops::Range;

use super::messages::{Host, Message};
use super::rules::Rules;
use super::spreading::{OWN_TIMER, Spreading};
use crate::model::{Bits, NodeId, Transport};
use crate::protocol::{Arrival, Outlet, Payload, Timer};

/// A smaller message is not worth an IDONTWANT.
const IDONTWANT_FROM: Bits = 8.0 * 1024.0;

pub(super) struct Whole {
    rules: Rules,
    /// Connections with no window would share the uplink packet by packet, where a host's queue sends one write after
    /// another. So there a copy waits until the one before it has left.
    takes_turns: bool,
    waiting: VecDeque<(NodeId, u32)>,
    /// Whose turn it is, and the timer that ends the turn should its connection stall.
    turn: Option<(NodeId, Timer)>,
    unwanted: BTreeSet<(NodeId, u32)>,
}

impl Whole {
    pub(super) fn new(rules: Rules, takes_turns: bool) -> Self {
        Self { rules, takes_turns, waiting: VecDeque::new(), turn: None, unwanted: BTreeSet::new() }
    }

    fn send(&mut self, index: u32, to: NodeId, host: &mut Host<'_, '_>) {
        if host.forwards() && to != NodeId::SOURCE && !self.unwanted.contains(&(to, index)) {
            self.waiting.push_back((to, index));
            self.hand_over(host);
        }
    }

    fn hand_over(&mut self, host: &mut Host<'_, '_>) {
        while self.turn.is_none()
            && let Some((to, index)) = self.waiting.pop_front()
        {
            if self.rules.cancels_queued && self.unwanted.contains(&(to, index)) {
                continue;
            }
            host.send_chunk(Transport::Tcp, to, &Payload::numbered(index), 0);
            if self.takes_turns {
                let sending = host.chunk_time(Transport::Tcp, host.swarm().node(host.id()).uplink);
                self.turn = Some((to, host.set_timer(2.0 * sending, OWN_TIMER)));
                host.when_ready(Outlet::Connection(to));
            }
        }
    }
}

impl Spreading for Whole {
    fn publish(&mut self, audience: &[NodeId], host: &mut Host<'_, '_>) -> Range<u32> {
        let messages = 0..host.swarm().chunks;
        for index in messages.clone() {
            for &peer in audience {
                self.send(index, peer, host);
            }
        }
        messages
    }

    fn noticed(&mut self, arrival: &Arrival, mesh: &[NodeId], host: &mut Host<'_, '_>) {
        let is_worth_it = self.rules.sends_idontwant && host.swarm().chunk_size() >= IDONTWANT_FROM;
        if let Some(index) = arrival.payload.index().filter(|_| arrival.is_new && is_worth_it) {
            let others = mesh.iter().filter(|&&peer| peer != arrival.from);
            for &peer in others {
                Message::IDontWant(index).send(peer, host);
            }
        }
    }

    fn validated(&mut self, arrival: Arrival, mesh: &[NodeId], host: &mut Host<'_, '_>) -> Option<u32> {
        let index = arrival.payload.index().filter(|_| arrival.is_new)?;
        for &peer in mesh.iter().filter(|&&peer| peer != arrival.from) {
            self.send(index, peer, host);
        }
        Some(index)
    }

    fn message(&mut self, from: NodeId, message: Message, host: &mut Host<'_, '_>) {
        match message {
            Message::IHave(mut offered) => {
                offered.retain(|&index| !host.holds(&Payload::numbered(index)));
                if !offered.is_empty() {
                    Message::IWant(offered).send(from, host);
                }
            }
            Message::IWant(wanted) => wanted.into_iter().for_each(|index| self.send(index, from, host)),
            Message::IDontWant(index) => {
                self.unwanted.insert((from, index));
                if self.rules.cancels_queued {
                    host.cancel_chunks(from, |payload, _| payload.index() == Some(index));
                }
            }
            _ => {}
        }
    }

    fn ready(&mut self, peer: NodeId, host: &mut Host<'_, '_>) {
        if let Some((_, timer)) = self.turn.take_if(|turn| turn.0 == peer) {
            host.cancel_timer(timer);
            self.hand_over(host);
        }
    }

    fn timer(&mut self, host: &mut Host<'_, '_>) {
        self.turn = None;
        self.hand_over(host);
    }

    fn forget(&mut self, peer: NodeId) {
        self.waiting.retain(|copy| copy.0 != peer);
    }

    fn restart(&mut self) {
        self.waiting.clear();
        self.turn = None;
    }
}
