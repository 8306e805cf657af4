//! The controller that runs a [`Client`] on every node of the chunk engine, where a chunk is a block.
//!
//! Only blocks use the links. The clients' messages take neither time nor bandwidth: after each call of a client, its
//! messages and all that follow from them are delivered in order. So none is in transit when the engine goes on.

use std::collections::VecDeque;
use std::rc::Rc;

use super::client::{Client, Message};
use super::membership::{ManagesPeers, Membership};
use super::torrent::Torrent;
use crate::controller::{Alarm, Chunk, Context, Controller, Delivery, NodeSlot, NodeSlots, Transfer};
use crate::model::{NodeId, Seconds, Setup, Swarm};

/// A client, with what the engine has been told on its behalf.
struct DrivenClient {
    client: Client,
    /// Whether the client had nothing to send when last asked, so that the engine must be told when it has.
    is_idle: bool,
    timer: Option<ClientTimer>,
}

/// The timer that is set for a client. Its token is the index of the client's slot.
#[derive(Clone, Copy)]
struct ClientTimer {
    due: Seconds,
    handle: Alarm,
}

struct MessageInTransit {
    from: NodeId,
    to: NodeId,
    message: Message,
}

pub(super) struct Blocks {
    torrent: Rc<Torrent>,
    membership: Membership,
    /// The client of each node, indexed by its slot.
    clients: Vec<DrivenClient>,
    in_transit: VecDeque<MessageInTransit>,
}

impl Blocks {
    pub(super) fn new(torrent: Torrent, setup: &Setup) -> Self {
        Self {
            membership: Membership::new(torrent.rules, setup),
            torrent: Rc::new(torrent),
            clients: Vec::new(),
            in_transit: VecDeque::new(),
        }
    }

    fn client(&self, node: NodeSlot) -> &Client {
        &self.clients[node.index()].client
    }

    /// Makes a `call` on the client of `node`, and delivers the messages that result.
    fn drive(&mut self, node: NodeSlot, context: &mut Context<'_>, call: impl FnOnce(&mut Client)) {
        let client = &mut self.clients[node.index()].client;
        client.advance_to(context.now());
        call(client);
        self.deliver_messages(node, context);
    }

    /// Delivers the messages of the client of `node`, and all that follow from them.
    fn deliver_messages(&mut self, node: NodeSlot, context: &mut Context<'_>) {
        let now = context.now();
        self.collect_output(node, context);
        while let Some(MessageInTransit { from, to, message }) = self.in_transit.pop_front() {
            let Some(recipient) = self.membership.slots.of(to) else { continue };
            let client = &mut self.clients[recipient.index()].client;
            client.advance_to(now);
            match message {
                Message::Handshake(handshake) => {
                    let sender = context.swarm.node(from);
                    let receiver = context.swarm.node(to);
                    // A request takes no time here, so a round trip is only the block's way back.
                    let round_trip = context.latency(from, to) + receiver.processing;
                    client.on_handshake(from, *handshake, self.torrent.blocks_within(round_trip, sender, receiver));
                }
                Message::Close => {
                    client.on_closed(from);
                    self.membership.announce_soon(recipient, context);
                    if let Some(closer) = self.membership.slots.of(from) {
                        self.membership.announce_soon(closer, context);
                    }
                }
                message => client.on_message(from, message),
            }
            self.collect_output(recipient, context);
        }
    }

    /// Takes the messages of the client of `node`, wakes its uplink if it has a block to send, and sets its timer.
    #[inline]
    fn collect_output(&mut self, node: NodeSlot, context: &mut Context<'_>) {
        let id = self.membership.slots.occupant(node);
        let DrivenClient { client, is_idle, timer } = &mut self.clients[node.index()];
        if !client.outbox.is_empty() {
            let messages = client.outbox.drain(..);
            self.in_transit.extend(messages.map(|(to, message)| MessageInTransit { from: id, to, message }));
        }
        if client.has_requests() && *is_idle {
            *is_idle = false;
            context.wake(id);
        }
        // A timer that fires too early is harmless, so it is only ever moved to an earlier time.
        if let Some(due) = client.next_timer()
            && timer.is_none_or(|set| due < set.due)
        {
            if let Some(set) = timer {
                context.cancel_alarm(set.handle);
            }
            let next_tick = context.clock.seconds(context.now + 1);
            let handle = context.set_alarm_for(node.index() as u64, due.max(next_tick));
            *timer = Some(ClientTimer { due, handle });
        }
    }
}

impl ManagesPeers for Blocks {
    fn membership(&mut self) -> &mut Membership {
        &mut self.membership
    }

    fn admit(&mut self, id: NodeId, swarm: &Swarm) -> Option<NodeSlot> {
        let client = Client::new(&self.torrent, id, swarm.node(id))?;
        let node = self.membership.slots.take(id);
        let driven = DrivenClient { client, is_idle: true, timer: None };
        match self.clients.get_mut(node.index()) {
            Some(earlier) => *earlier = driven,
            None => self.clients.push(driven),
        }
        Some(node)
    }

    fn is_leecher(&self, node: NodeSlot) -> bool {
        self.client(node).is_leecher()
    }

    fn on_joined(&mut self, node: NodeSlot, context: &mut Context<'_>) {
        self.drive(node, context, Client::start);
    }

    /// A client sees for itself when it has finished, and `delivered` then tells the tracker.
    fn on_finished(&mut self, _node: NodeSlot, _context: &mut Context<'_>) {}

    fn on_left(&mut self, node: NodeSlot, context: &mut Context<'_>) {
        let id = self.membership.slots.occupant(node);
        let driven = &mut self.clients[node.index()];
        for &neighbour in driven.client.neighbours() {
            self.in_transit.push_back(MessageInTransit { from: id, to: neighbour, message: Message::Close });
        }
        if let Some(timer) = driven.timer.take() {
            context.cancel_alarm(timer.handle);
        }
        self.drive(node, context, Client::stop);
    }

    fn announce(&mut self, node: NodeSlot, context: &mut Context<'_>) {
        let client = &self.clients[node.index()].client;
        let is_suitable = |other: NodeSlot| {
            let other = &self.clients[other.index()].client;
            other.neighbours().len() < self.torrent.rules.max_neighbours && !client.is_neighbour(other.id())
        };
        for other in self.membership.ask_for_peers(node, client.neighbours(), NodeSlots::of, is_suitable) {
            let other = self.membership.slots.occupant(other);
            self.drive(node, context, |client| client.dial(other));
        }
    }
}

impl Controller for Blocks {
    fn next(&mut self, id: NodeId, context: &mut Context<'_>) -> Option<Transfer> {
        let node = self.membership.slots.of(id)?;
        let driven = &mut self.clients[node.index()];
        driven.client.advance_to(context.now());
        let sending = driven.client.next_block(|to| context.has_room(id, to));
        driven.is_idle = sending.is_none();
        let (to, block) = sending?;
        self.deliver_messages(node, context);
        Some(Transfer::new(Chunk::piece(block), to))
    }

    fn start(&mut self, context: &mut Context<'_>) {
        self.join_initial_nodes(context);
    }

    fn delivered(&mut self, delivery: Delivery, context: &mut Context<'_>) {
        let Some(node) = self.membership.slots.of(delivery.to) else { return };
        self.drive(node, context, |client| {
            client.on_block(delivery.from, delivery.chunk.slot());
        });
        let has_just_finished = !self.is_leecher(node) && self.membership.tracker().is_leecher(node);
        if has_just_finished {
            self.membership.become_seed(node, context);
        }
    }

    fn lost(&mut self, delivery: Delivery, context: &mut Context<'_>) {
        if let Some(node) = self.membership.slots.of(delivery.to) {
            self.drive(node, context, |client| client.on_block_lost(delivery.from, delivery.chunk.slot()));
        }
    }

    fn changed(&mut self, id: NodeId, context: &mut Context<'_>) {
        self.follow_change(id, context);
    }

    fn alarm(&mut self, context: &mut Context<'_>) {
        self.serve_announcers(context);
    }

    fn alarm_for(&mut self, token: u64, context: &mut Context<'_>) {
        let node = NodeSlot::new(token as usize);
        if let Some(timer) = self.clients[node.index()].timer.take() {
            self.drive(node, context, |client| client.on_timer(timer.due));
        }
    }

    /// Connects each starving receiver to a node that has a piece for it. A real peer would keep asking the tracker
    /// until it met one.
    fn quiet(&mut self, context: &mut Context<'_>) {
        for starving in self.membership.tracker().leechers().to_vec() {
            let client = self.client(starving);
            if client.is_helper() {
                continue;
            }
            let online = self.membership.tracker().online();
            let Some(&sender) = online.iter().find(|&&other| self.client(other).could_serve(client)) else { continue };
            let sender_id = self.membership.slots.occupant(sender);
            if !client.is_neighbour(sender_id) {
                self.drive(starving, context, Client::make_room);
                self.drive(sender, context, Client::make_room);
                self.drive(starving, context, |client| client.dial(sender_id));
            }
        }
    }
}
