//! The clients in the chunk engine, where a chunk is a block and messages take neither time nor bandwidth.

use std::collections::VecDeque;
use std::rc::Rc;

use super::client::{Client, Message};
use super::torrent::Torrent;
use super::tracker::{self, Locality, Tracker};
use crate::controller::{Alarm, Chunk, Context, Controller, Delivery, NodeSlot, NodeSlots, Transfer};
use crate::model::{NodeId, Seconds, Setup};
use crate::util::random::{self, Stream};

struct Member {
    client: Client,
    /// Whether it had nothing to send when last asked.
    is_idle: bool,
    alarm: Option<(Seconds, Alarm)>,
}

pub(super) struct Blocks {
    torrent: Rc<Torrent>,
    rng: Stream,
    seats: NodeSlots,
    /// By seat.
    members: Vec<Member>,
    tracker: Tracker,
    /// By node.
    localities: Vec<Locality>,
    /// Sender, receiver and message.
    mail: VecDeque<(NodeId, NodeId, Message)>,
}

impl Blocks {
    pub(super) fn new(torrent: Torrent, setup: &Setup) -> Self {
        Self {
            torrent: Rc::new(torrent),
            rng: random::stream(setup.seed, "bittorrent"),
            seats: NodeSlots::new(setup.swarm.nodes.len()),
            members: Vec::new(),
            tracker: Tracker::default(),
            localities: tracker::localities(&setup.swarm),
            mail: VecDeque::new(),
        }
    }

    fn client(&self, seat: NodeSlot) -> &Client {
        &self.members[seat.index()].client
    }

    fn act<T>(&mut self, seat: NodeSlot, context: &mut Context<'_>, act: impl FnOnce(&mut Client) -> T) -> T {
        let result = act(self.members[seat.index()].client.at(context.now()));
        self.deliver(seat, context);
        result
    }

    /// Delivers a client's messages, and all that follow from them.
    fn deliver(&mut self, seat: NodeSlot, context: &mut Context<'_>) {
        let now = context.now();
        self.attend(seat, context);
        while let Some((from, to, message)) = self.mail.pop_front() {
            let Some(seat) = self.seats.of(to) else { continue };
            let client = self.members[seat.index()].client.at(now);
            match message {
                Message::Handshake(greeting) => {
                    let sender = context.swarm.node(from);
                    let receiver = context.swarm.node(to);
                    let delay = context.latency(from, to) + receiver.processing;
                    client.greet(from, *greeting, self.torrent.blocks_within(delay, sender, receiver));
                }
                Message::Close => {
                    client.closed(from);
                    self.announce_soon(seat, context);
                    if let Some(other) = self.seats.of(from) {
                        self.announce_soon(other, context);
                    }
                }
                message => client.hear(from, message),
            }
            self.attend(seat, context);
        }
    }

    /// Takes a client's messages, and sees to its uplink and its alarm.
    #[inline]
    fn attend(&mut self, seat: NodeSlot, context: &mut Context<'_>) {
        let id = self.seats.occupant(seat);
        let member = &mut self.members[seat.index()];
        if !member.client.outbox.is_empty() {
            self.mail.extend(member.client.outbox.drain(..).map(|(to, message)| (id, to, message)));
        }
        if member.client.has_requests() && std::mem::take(&mut member.is_idle) {
            context.wake(id);
        }
        if let Some(due) = member.client.alarm().filter(|&due| member.alarm.is_none_or(|(set, _)| due < set)) {
            if let Some((_, alarm)) = member.alarm {
                context.cancel_alarm(alarm);
            }
            let next_tick = context.clock.seconds(context.now + 1);
            member.alarm = Some((due, context.set_alarm_for(seat.index() as u64, due.max(next_tick))));
        }
    }

    fn admit(&mut self, id: NodeId, context: &Context<'_>) -> Option<NodeSlot> {
        let client = Client::new(&self.torrent, id, context.swarm.node(id))?;
        let seat = self.seats.take(id);
        let member = Member { client, is_idle: true, alarm: None };
        match self.members.get_mut(seat.index()) {
            Some(earlier) => *earlier = member,
            None => self.members.push(member),
        }
        Some(seat)
    }

    fn join(&mut self, id: NodeId, context: &mut Context<'_>) {
        let Some(seat) = self.seats.of(id).or_else(|| self.admit(id, context)) else { return };
        self.act(seat, context, Client::start);
        let is_publisher = !context.swarm.node(id).holds.is_empty();
        self.tracker.add(seat, self.localities[id.index()], self.client(seat).is_leecher(), is_publisher);
        self.announce_soon(seat, context);
    }

    fn leave(&mut self, seat: NodeSlot, context: &mut Context<'_>) {
        self.tracker.remove(seat);
        let id = self.seats.occupant(seat);
        let member = &mut self.members[seat.index()];
        self.mail.extend(member.client.neighbours().iter().map(|&other| (id, other, Message::Close)));
        if let Some((_, alarm)) = member.alarm.take() {
            context.cancel_alarm(alarm);
        }
        self.act(seat, context, Client::stop);
    }

    fn announce_soon(&mut self, seat: NodeSlot, context: &mut Context<'_>) {
        if self.tracker.expect(seat) {
            context.set_alarm_tick(context.now);
        }
    }

    /// Asks the tracker for peers with a connection to spare, if `seat` has too few.
    fn announce(&mut self, seat: NodeSlot, context: &mut Context<'_>) {
        let client = &self.members[seat.index()].client;
        let rules = &self.torrent.rules;
        if client.neighbours().len() >= rules.min_neighbours {
            return;
        }
        let has = self.tracker.count(seat, client.neighbours().iter().filter_map(|&other| self.seats.of(other)));
        let suits = |other: NodeSlot| {
            self.members[other.index()].client.neighbours().len() < rules.max_neighbours
                && !client.is_neighbour(self.seats.occupant(other))
        };
        for other in self.tracker.introduce(seat, has, rules, suits, &mut self.rng) {
            let other = self.seats.occupant(other);
            self.act(seat, context, |client| client.dial(other));
        }
    }
}

impl Controller for Blocks {
    fn next(&mut self, id: NodeId, context: &mut Context<'_>) -> Option<Transfer> {
        let seat = self.seats.of(id)?;
        let member = &mut self.members[seat.index()];
        let sending = member.client.at(context.now()).next_block(|to| context.has_room(id, to));
        member.is_idle = sending.is_none();
        let (to, block) = sending?;
        self.deliver(seat, context);
        Some(Transfer::new(Chunk::piece(block), to))
    }

    fn start(&mut self, context: &mut Context<'_>) {
        for id in context.swarm.ids() {
            if context.is_online(id) {
                self.join(id, context);
            }
        }
    }

    fn delivered(&mut self, delivery: Delivery, context: &mut Context<'_>) {
        let Some(seat) = self.seats.of(delivery.to) else { return };
        self.act(seat, context, |client| client.receive(delivery.from, delivery.chunk.slot()));
        if !self.client(seat).is_leecher() && self.tracker.is_leecher(seat) {
            self.tracker.finish(seat);
            self.announce_soon(seat, context);
        }
    }

    fn lost(&mut self, delivery: Delivery, context: &mut Context<'_>) {
        if let Some(seat) = self.seats.of(delivery.to) {
            self.act(seat, context, |client| client.miss(delivery.from, delivery.chunk.slot()));
        }
    }

    fn changed(&mut self, node: NodeId, context: &mut Context<'_>) {
        match (self.seats.of(node).filter(|&seat| self.tracker.is_online(seat)), context.is_online(node)) {
            (None, true) => self.join(node, context),
            (Some(seat), false) => self.leave(seat, context),
            _ => {}
        }
        if context.is_gone(node) {
            self.seats.vacate(node);
        }
    }

    fn alarm(&mut self, context: &mut Context<'_>) {
        for seat in self.tracker.take_announcers(&mut self.rng) {
            self.announce(seat, context);
        }
    }

    fn alarm_for(&mut self, token: u64, context: &mut Context<'_>) {
        let seat = NodeSlot::new(token as usize);
        if let Some((due, _)) = self.members[seat.index()].alarm.take() {
            self.act(seat, context, |client| client.at(due).ring());
        }
    }

    /// A starving peer would keep asking the tracker until it met somebody with a piece for it.
    fn quiet(&mut self, context: &mut Context<'_>) {
        for seat in self.tracker.leechers().to_vec() {
            let client = self.client(seat);
            let can_help = |other: &NodeSlot| self.client(*other).could_serve(client);
            let mut others = self.tracker.online().iter().copied().filter(|_| !client.is_helper());
            let Some(other) = others.find(can_help) else { continue };
            let helper = self.seats.occupant(other);
            if !client.is_neighbour(helper) {
                for seat in [seat, other] {
                    self.act(seat, context, Client::make_room);
                }
                self.act(seat, context, |client| client.dial(helper));
            }
        }
    }
}
