//! What a flow sends in its turn.
//!
//! A seed's flow sends a fresh chunk, directly or as a feed. A flow from stock sends what the node has kept. Without a code the
//! receiver must ask for that, since others supply it too. Each method that may send a chunk says whether it did.

use std::rc::Rc;

use super::{ReceiverState, Uploader, has_everything, is_congested};
use crate::code::Coding;
use crate::model::{NodeId, Rate, Relay};
use crate::plan::{FairQueue, FeedSplitter, Route};
use crate::protocol::Payload;
use crate::protocol::coordinator::assignment::{AssignedFlow, Content};
use crate::protocol::coordinator::audiences::Listing;
use crate::protocol::coordinator::messages::{Host, Message, Purpose};
use crate::protocol::coordinator::pulling;
use crate::protocol::coordinator::relayer::REMEMBERED_LISTINGS;
use crate::util::log::log_decision;

/// An empty flow offers its turn to so many others, which bounds the work of a turn.
const LENDING_REACH: usize = 32;
/// Flows to finished peers are pruned once they have wasted one turn in so many of a round. The cost is then constant for a turn.
const TURNS_PER_WASTED: usize = 4;

impl ReceiverState {
    /// Whether a node with so many chunks in `stock`, or with all of them, has any that it has not sent or offered.
    fn has_missed_any(&self, has_all: bool, stock: usize) -> bool {
        !self.was_offered_all && (has_all || self.served < stock)
    }
}

impl Uploader {
    /// Gives the flow at the place `at` of the assignment a turn.
    pub(super) fn use_flow(&mut self, at: usize, host: &mut Host<'_, '_>) -> bool {
        let assignment = Rc::clone(&self.assignment);
        let AssignedFlow { to, rate, ref content } = assignment.flows[at];
        match content {
            _ if is_congested(to, host) => false,
            Content::Feed(entries) => self.feed(to, entries, host),
            _ if self.is_done(to) => {
                self.wasted_turns += 1;
                if TURNS_PER_WASTED * self.wasted_turns >= self.turns.as_ref().map_or(0, FairQueue::len) {
                    self.schedule(Rc::clone(&assignment), host);
                }
                false
            }
            Content::Fresh { is_stock: true } => self.send_fresh(to, &Purpose::Stock, to, host).is_some(),
            Content::Fresh { is_stock: false } => self.send_fresh(to, &Purpose::Keep, to, host).is_some(),
            Content::Held if host.coding() == Coding::Pieces => self.answer_and_offer(to, rate, host),
            Content::Held => self.send_from_stock(to, host),
        }
    }

    /// Pieces come to a node in fits and starts, and a flow that waited for one could never make up for its lost turns. So among
    /// flows on which pieces are asked for, the empty one at `from` lends its turn to the next that has a request.
    pub(super) fn lend_turn(&mut self, from: usize, host: &mut Host<'_, '_>) -> bool {
        let flows = &self.assignment.flows;
        if host.coding() != Coding::Pieces || flows[from].content != Content::Held {
            return false;
        }
        let has_request = |&at: &usize| {
            let receiver = self.receivers.get(&flows[at].to);
            flows[at].content == Content::Held && receiver.is_some_and(|receiver| !receiver.requests.is_empty())
        };
        let mut others = (from + 1..flows.len()).chain(0..from).take(LENDING_REACH);
        others.find(has_request).is_some_and(|at| self.use_flow(at, host))
    }

    /// Whether any flow could send something if its turn came now.
    pub(super) fn may_have_work(&mut self, host: &Host<'_, '_>) -> bool {
        let assignment = Rc::clone(&self.assignment);
        let mut members = assignment.audiences.values().flat_map(|listed| listed.audience.peers.iter());
        members.any(|&peer| self.is_due_fresh(peer, host))
            || assignment.flows.iter().any(|flow| match flow.content {
                Content::Held => !self.is_done(flow.to) && self.has_stock_for(flow.to, host),
                _ => self.is_due_fresh(flow.to, host),
            })
    }

    fn is_due_fresh(&mut self, peer: NodeId, host: &Host<'_, '_>) -> bool {
        !self.is_done(peer) && (host.coding() != Coding::Pieces || self.dealer.owes(peer, host.swarm()))
    }

    fn has_stock_for(&mut self, peer: NodeId, host: &Host<'_, '_>) -> bool {
        let receiver = self.receivers.entry(peer).or_default();
        let has_all = if host.coding() == Coding::Pieces { has_everything(host) } else { host.holds(&Payload::FRESH) };
        receiver.has_missed_any(has_all, self.stock.len()) || !receiver.requests.is_empty()
    }

    /// Sends along a flow, so that the chunk counts as a fallback's if the assignment is one.
    fn send(&self, to: NodeId, payload: Payload, purpose: &Purpose, host: &mut Host<'_, '_>) -> Payload {
        let payload = payload.by_fallback(self.assignment.is_fallback);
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
                let route = if matches!(purpose, Purpose::Relay { .. }) { Route::Tree } else { Route::Direct };
                let piece = self.dealer.next_piece(leader, route, host.swarm())?;
                self.dealer.deal(piece, to, host.swarm());
                Payload::numbered(piece)
            }
            (_, Purpose::Keep) => Payload::FRESH,
            _ => host.encode()?,
        };
        host.holds(&payload).then(|| self.send(to, payload, purpose, host))
    }

    /// Sends `relay` a chunk whose tag says which members of its audience to pass it to.
    fn feed(&mut self, relay: NodeId, entries: &[Relay], host: &mut Host<'_, '_>) -> bool {
        let assignment = Rc::clone(&self.assignment);
        let receiver = self.receivers.entry(relay).or_default();
        let splitter = receiver.splitter.get_or_insert_with(|| FeedSplitter::new(relay.index() + host.id().index()));
        let Some(reach) = splitter.next(entries, |number| &assignment.audiences[&number].audience) else {
            return false;
        };
        let listed = &assignment.audiences[&reach.entry.audience];
        let members = &listed.audience.peers[..reach.members];
        let mut receivers = members.iter().copied().chain([relay]);
        let Some(leader) = receivers.find(|&peer| self.is_due_fresh(peer, host)) else { return false };
        let purpose = if members.is_empty() {
            Purpose::Keep
        } else {
            self.introduce(&listed.listing, relay, host);
            self.unheard_deliveries += members.len() as u64;
            Purpose::Relay { audience: listed.listing.id, positions: listed.start()..listed.start() + members.len() }
        };
        let Some(payload) = self.send_fresh(relay, &purpose, leader, host) else { return false };
        log_decision!(TRACE, host, "feeds {relay} a chunk for {} others", members.len());
        if let Some(piece) = payload.index() {
            for &peer in members {
                self.dealer.deal(piece, peer, host.swarm());
            }
        }
        true
    }

    /// Sends `relay` the listing, unless it has lately had it.
    fn introduce(&mut self, listing: &Rc<Listing>, relay: NodeId, host: &mut Host<'_, '_>) {
        let sent = &mut self.receivers.entry(relay).or_default().listings;
        if !sent.iter().any(|known| Rc::ptr_eq(known, listing)) {
            // Other feeders send the relay listings too, so this one counts on only half of its memory.
            sent.truncate(REMEMBERED_LISTINGS / 2 - 1);
            sent.push_front(Rc::clone(listing));
            Message::Audience(Rc::clone(listing)).send(relay, host);
        }
    }

    /// Sends `to` a fresh symbol if the node can make one, and otherwise the next of its stock.
    fn send_from_stock(&mut self, to: NodeId, host: &mut Host<'_, '_>) -> bool {
        let payload = if host.holds(&Payload::FRESH) {
            Payload::FRESH
        } else {
            let served = &mut self.receivers.entry(to).or_default().served;
            let Some(payload) = self.stock.get(*served) else { return false };
            *served += 1;
            payload.clone()
        };
        self.send(to, payload, &Purpose::Keep, host);
        true
    }

    /// Answers `to`'s oldest request, and offers it more pieces once its requests fill under half of its window.
    fn answer_and_offer(&mut self, to: NodeId, rate: Rate, host: &mut Host<'_, '_>) -> bool {
        let has_everything = has_everything(host);
        let window = pulling::window(host.id(), to, rate, host);
        let receiver = self.receivers.entry(to).or_default();
        if receiver.has_missed_any(has_everything, self.stock.len()) && 2 * receiver.requests.len() < window {
            let not_yet_offered = || self.stock[receiver.served..].iter().filter_map(Payload::index).collect();
            let pieces = (!has_everything).then(not_yet_offered);
            receiver.served = self.stock.len();
            receiver.was_offered_all = has_everything;
            Message::Offer { pieces, window }.send(to, host);
        }
        let Some(piece) = receiver.requests.pop_front() else { return false };
        self.send(to, Payload::numbered(piece), &Purpose::Keep, host);
        true
    }
}
