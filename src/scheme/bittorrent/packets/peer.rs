//! A client on a host: its messages, its alarm, and the pace of its uploads.

use std::rc::Rc;

use super::discovery::{Common, Discovery};
use super::wire::{Host, Reminder, Wire};
use crate::model::{Node, NodeId, Seconds, Setup, Transport};
use crate::protocol::{Arrival, Outlet, Payload, Protocol, Protocols, Timer};
use crate::scheme::bittorrent::client::{BLOCK_HEADER, Client, Message};
use crate::scheme::bittorrent::torrent::Torrent;
use crate::scheme::bittorrent::tracker;

/// A connection with more than this still to send gets no further block. Less is only a few messages.
const UNSENT_BYTES: u64 = 1000;
/// The uplink's rate may change, so a wait for it is never longer.
const LONGEST_PAUSE: Seconds = 1.0;
const SHORTEST_ALARM: Seconds = 1e-6;

pub(crate) fn protocols(torrent: Torrent, setup: &Setup) -> Protocols<'static> {
    let swarm = &setup.swarm;
    let common = Rc::new(Common {
        torrent: Rc::new(torrent),
        localities: tracker::localities(swarm),
        founders: swarm.ids().filter(|&id| swarm.node(id).join == 0.0).collect(),
        mirrors: swarm.mirrors().collect(),
    });
    let has_instant_messages = setup.packets.has_instant_messages;
    Protocols::new(move |_| Peer { common: Rc::clone(&common), has_instant_messages, session: None })
        .with_header(BLOCK_HEADER)
}

struct Peer {
    common: Rc<Common>,
    has_instant_messages: bool,
    /// From its start, unless it can neither take nor give anything.
    session: Option<Session>,
}

struct Session {
    client: Client,
    discovery: Discovery,
    alarm: Option<(Seconds, Timer)>,
    /// Whether a timer is set for the next block.
    is_pausing: bool,
}

impl Peer {
    /// Lets the session `act`, and then sends what there is to send and sets the client's alarm.
    fn act(&mut self, host: &mut Host<'_, '_>, act: impl FnOnce(&mut Session, &mut Host<'_, '_>)) {
        let Some(session) = &mut self.session else { return };
        session.client.at(host.now());
        act(session, host);
        let pieces = self.common.torrent.pieces();
        session.send_messages(pieces, self.has_instant_messages, host);
        while !session.is_pausing && session.client.has_requests() && session.send_block(host) {
            session.send_messages(pieces, self.has_instant_messages, host);
        }
        if let Some(due) = session.client.alarm().filter(|&due| session.alarm.is_none_or(|(set, _)| due < set)) {
            if let Some((_, timer)) = session.alarm {
                host.cancel_timer(timer);
            }
            let delay = (due - host.now()).max(SHORTEST_ALARM);
            session.alarm = Some((due, host.set_timer(delay, Reminder::Client as u32)));
        }
    }
}

impl Session {
    fn send_messages(&mut self, pieces: u32, has_instant_messages: bool, host: &mut Host<'_, '_>) {
        for (to, message) in self.client.outbox.drain(..) {
            let is_close = matches!(message, Message::Close);
            // Instant messages open no connection whose end would be news.
            if !is_close || has_instant_messages {
                host.send(Transport::Tcp, to, message.bytes(pieces), Wire::Peer(message));
            }
            if is_close {
                host.close(to);
                self.discovery.note_loss(to, None, host);
            }
        }
    }

    /// Blocks leave at the uplink's rate, as under a client's upload limit, so messages do not wait behind many.
    fn send_block(&mut self, host: &mut Host<'_, '_>) -> bool {
        let block_time = host.chunk_time(Transport::Tcp, host.uplink_rate());
        let excess = if block_time.is_finite() { host.backlog() - block_time } else { LONGEST_PAUSE };
        if excess > 0.0 {
            self.pause(excess + block_time / 2.0, host);
            return false;
        }
        let can_take = |peer: NodeId| {
            let is_clear = host.unsent_bytes(peer) <= UNSENT_BYTES;
            if !is_clear {
                host.when_ready(Outlet::Connection(peer));
            }
            is_clear
        };
        let Some((to, block)) = self.client.next_block(can_take) else { return false };
        host.send_chunk(Transport::Tcp, to, &Payload::numbered(block), 0);
        if block_time > 0.0 {
            self.pause(block_time, host);
        }
        true
    }

    fn pause(&mut self, time: Seconds, host: &mut Host<'_, '_>) {
        self.is_pausing = true;
        host.set_timer(time.clamp(1e-9, LONGEST_PAUSE), Reminder::Upload as u32);
    }

    fn closed(&mut self, peer: NodeId, host: &mut Host<'_, '_>) {
        self.discovery.note_loss(peer, self.client.dialled(peer), host);
        self.client.closed(peer);
    }
}

impl Protocol for Peer {
    type Message = Wire;

    fn start(&mut self, host: &mut Host<'_, '_>) {
        // The list of members does not say who is silent, but a node knows it of itself.
        let own = Node { forwards: host.forwards(), ..host.swarm().node(host.id()).clone() };
        let new = || Client::new(&self.common.torrent, host.id(), &own);
        let client = self.session.take().map(|earlier| earlier.client).or_else(new);
        let discovery = Discovery::new(&self.common);
        self.session = client.map(|client| Session { client, discovery, alarm: None, is_pausing: false });
        self.act(host, |Session { client, discovery, .. }, host| {
            client.stop();
            client.start();
            discovery.start(client, host);
        });
    }

    fn chunk(&mut self, arrival: Arrival, host: &mut Host<'_, '_>) {
        let Some(block) = arrival.payload.index() else { return };
        self.act(host, |Session { client, discovery, .. }, host| {
            if client.receive(arrival.from, block) {
                discovery.note_gain(host.now());
                if !client.is_leecher() {
                    discovery.announce(client, host);
                }
            }
        });
    }

    fn message(&mut self, from: NodeId, message: Wire, host: &mut Host<'_, '_>) {
        if self.session.is_none() {
            return host.close(from);
        }
        let round_trip = |host: &Host<'_, '_>| host.round_trip(from) + host.swarm().node(host.id()).processing;
        let in_a_round_trip = match message {
            Wire::Peer(Message::Handshake(_)) => {
                let sender = host.swarm().node(from);
                let receiver = host.swarm().node(host.id());
                self.common.torrent.blocks_within(round_trip(host), sender, receiver)
            }
            _ => 0,
        };
        self.act(host, |session, host| match message {
            Wire::Peer(Message::Handshake(greeting)) => session.client.greet(from, *greeting, in_a_round_trip),
            Wire::Peer(Message::Close) => session.closed(from, host),
            Wire::Peer(message) => session.client.hear(from, message),
            Wire::Announce(announce) => session.discovery.on_announce(from, announce, &mut session.client, host),
            Wire::Stopped => session.discovery.on_stopped(from),
            Wire::Peers(peers) => session.discovery.on_answer(peers, &mut session.client, host),
        });
    }

    fn timer(&mut self, token: u32, host: &mut Host<'_, '_>) {
        self.act(host, |session, host| match Reminder::of(token) {
            Reminder::Client => session.alarm.take().into_iter().for_each(|(due, _)| session.client.at(due).ring()),
            Reminder::Upload => session.is_pausing = false,
            Reminder::Discovery => session.discovery.look(&mut session.client, host),
        });
    }

    fn ready(&mut self, _outlet: Outlet, host: &mut Host<'_, '_>) {
        self.act(host, |_, _| {});
    }

    fn closed(&mut self, peer: NodeId, host: &mut Host<'_, '_>) {
        self.act(host, |session, host| session.closed(peer, host));
    }

    fn farewell(&mut self, host: &mut Host<'_, '_>) {
        if let Some(session) = &self.session {
            session.discovery.farewell(host);
        }
    }
}
