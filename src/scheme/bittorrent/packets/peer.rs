//! The protocol that runs a [`Client`] on a host of the packet engine.
//!
//! Every event is handled in the same way: the client is told the time and the event, and then its messages are sent,
//! its blocks are sent, and its timer is set. Blocks leave at the uplink's rate, as under a real client's upload limit,
//! so that messages do not wait behind many of them.

use std::rc::Rc;

use super::discovery::{Discovery, PriorKnowledge};
use super::wire::{Host, PeerTimer, WireMessage};
use crate::model::{Node, NodeId, Seconds, Setup, Transport};
use crate::protocol::{Arrival, Outlet, Payload, Protocol, Protocols, Timer};
use crate::scheme::bittorrent::client::{BLOCK_HEADER, Client, Message};
use crate::scheme::bittorrent::torrent::Torrent;
use crate::scheme::bittorrent::tracker;
use crate::util::log::log_decision;

/// The longest pause between two blocks. The uplink's rate may change, so a longer wait is not trusted.
const LONGEST_PAUSE: Seconds = 1.0;
/// The shortest pause between two blocks, so that time moves on during every pause.
const SHORTEST_PAUSE: Seconds = 1e-9;
/// The shortest delay of the client's timer, so that time moves on even if the timer is overdue.
const SHORTEST_TIMER: Seconds = 1e-6;
/// A block's number says all that its receiver needs, so its tag is not used.
const UNUSED_TAG: u64 = 0;

pub(crate) fn protocols(torrent: Torrent, setup: &Setup) -> Protocols<'static> {
    let swarm = &setup.swarm;
    let known = Rc::new(PriorKnowledge {
        torrent: Rc::new(torrent),
        localities: tracker::localities(swarm),
        founders: swarm.ids().filter(|&id| swarm.node(id).join == 0.0).collect(),
        mirrors: swarm.mirrors().collect(),
    });
    let has_instant_messages = setup.packets.has_instant_messages;
    Protocols::new(move |_| TorrentPeer { known: Rc::clone(&known), has_instant_messages, session: None })
        .with_header(BLOCK_HEADER)
}

struct TorrentPeer {
    known: Rc<PriorKnowledge>,
    has_instant_messages: bool,
    /// This is `None` until the node starts, and stays so if the node can neither take nor give anything.
    session: Option<PeerSession>,
}

/// A node's state for one stay online. Only the client, with its pieces, is carried over to the next.
struct PeerSession {
    client: Client,
    discovery: Discovery,
    client_timer: Option<ClientTimer>,
    /// Whether the next block has to wait for a [`PeerTimer::Upload`].
    is_pausing: bool,
}

/// The timer that is set for the client.
#[derive(Clone, Copy)]
struct ClientTimer {
    due: Seconds,
    handle: Timer,
}

impl TorrentPeer {
    /// Lets the session `handle` an event, and then sends what there is to send and sets the client's timer.
    fn drive(&mut self, host: &mut Host<'_, '_>, handle: impl FnOnce(&mut PeerSession, &mut Host<'_, '_>)) {
        let Some(session) = &mut self.session else { return };
        session.client.advance_to(host.now());
        handle(session, host);
        let pieces = self.known.torrent.pieces();
        session.send_messages(pieces, self.has_instant_messages, host);
        while !session.is_pausing && session.client.has_requests() {
            let has_sent = session.send_block(host);
            if !has_sent {
                break;
            }
            session.send_messages(pieces, self.has_instant_messages, host);
        }
        session.set_client_timer(host);
    }
}

/// The most blocks that `peer` could bring this node between a request and the use of its block.
fn blocks_in_round_trip(peer: NodeId, torrent: &Torrent, host: &Host<'_, '_>) -> u32 {
    let sender = host.swarm().node(peer);
    let receiver = host.swarm().node(host.id());
    torrent.blocks_within(host.round_trip(peer) + receiver.processing, sender, receiver)
}

impl PeerSession {
    fn send_messages(&mut self, pieces: u32, has_instant_messages: bool, host: &mut Host<'_, '_>) {
        for (to, message) in self.client.outbox.drain(..) {
            let is_close = matches!(message, Message::Close);
            // TCP itself tells the peer of a close. Instant messages open no connection, so then a message has to.
            if !is_close || has_instant_messages {
                host.send(Transport::Tcp, to, message.bytes(pieces), WireMessage::Peer(message));
            }
            if is_close {
                host.close(to);
                self.discovery.note_closed(to, None, host);
            }
        }
    }

    /// Sends the next block if the uplink and some connection can take it, and says whether it did.
    fn send_block(&mut self, host: &mut Host<'_, '_>) -> bool {
        let block_time = host.chunk_time(Transport::Tcp, host.uplink_rate());
        // The uplink's queue may hold one block's time. A block takes for ever while the uplink is down.
        let excess_backlog = if block_time.is_finite() { host.backlog() - block_time } else { LONGEST_PAUSE };
        if excess_backlog > 0.0 {
            self.pause(excess_backlog + block_time / 2.0, host);
            return false;
        }
        let next = self.client.next_block(|peer| {
            // Less than a packet is only a few messages, or the end of a block that waits for more to fill its segment.
            let is_clear = host.unsent_bytes(peer) < host.setup().mtu().into();
            // A connection that is passed over calls back when it has drained.
            if !is_clear {
                host.when_ready(Outlet::Connection(peer));
            }
            is_clear
        });
        let Some((to, block)) = next else { return false };
        log_decision!(TRACE, host, "sends block {block} to {to}");
        host.send_chunk(Transport::Tcp, to, &Payload::numbered(block), UNUSED_TAG);
        if block_time > 0.0 {
            self.pause(block_time, host);
        }
        true
    }

    fn pause(&mut self, time: Seconds, host: &mut Host<'_, '_>) {
        self.is_pausing = true;
        host.set_timer(time.clamp(SHORTEST_PAUSE, LONGEST_PAUSE), PeerTimer::Upload.token());
    }

    /// Sets the client's timer, or moves it to an earlier time. A timer that fires too early is harmless.
    fn set_client_timer(&mut self, host: &mut Host<'_, '_>) {
        if let Some(due) = self.client.next_timer()
            && self.client_timer.is_none_or(|set| due < set.due)
        {
            if let Some(set) = self.client_timer {
                host.cancel_timer(set.handle);
            }
            let delay = (due - host.now()).max(SHORTEST_TIMER);
            let handle = host.set_timer(delay, PeerTimer::Client.token());
            self.client_timer = Some(ClientTimer { due, handle });
        }
    }

    fn on_closed(&mut self, peer: NodeId, host: &mut Host<'_, '_>) {
        self.discovery.note_closed(peer, self.client.dialled_at(peer), host);
        self.client.on_closed(peer);
    }
}

impl Protocol for TorrentPeer {
    type Message = WireMessage;

    fn start(&mut self, host: &mut Host<'_, '_>) {
        // The list of members does not say who passes nothing on, but a node knows that of itself.
        let own = Node { forwards: host.forwards(), ..host.swarm().node(host.id()).clone() };
        let client = match self.session.take() {
            Some(earlier) => Some(earlier.client),
            None => Client::new(&self.known.torrent, host.id(), &own),
        };
        let Some(client) = client else { return };
        // Real clients leave it on. Without it, the news of each piece would be a packet for every neighbour.
        host.use_nagle();
        let discovery = Discovery::new(&self.known);
        self.session = Some(PeerSession { client, discovery, client_timer: None, is_pausing: false });
        self.drive(host, |PeerSession { client, discovery, .. }, host| {
            // A node is not told when it goes offline, so a client that returns still has its old connections.
            client.stop();
            client.start();
            discovery.start(client, host);
        });
    }

    fn chunk(&mut self, arrival: Arrival, host: &mut Host<'_, '_>) {
        let Some(block) = arrival.payload.index() else { return };
        self.drive(host, |PeerSession { client, discovery, .. }, host| {
            let is_new = client.on_block(arrival.from, block);
            if is_new {
                discovery.note_useful_block(host.now());
                if !client.is_leecher() {
                    discovery.announce(client, host);
                }
            }
        });
    }

    fn message(&mut self, from: NodeId, message: WireMessage, host: &mut Host<'_, '_>) {
        if self.session.is_none() {
            log_decision!(DEBUG, host, "closes the connection to {from}: it can neither take nor give anything");
            host.close(from);
            return;
        }
        self.drive(host, |session, host| match message {
            WireMessage::Peer(Message::Handshake(handshake)) => {
                let blocks = blocks_in_round_trip(from, session.client.torrent(), host);
                session.client.on_handshake(from, *handshake, blocks);
            }
            WireMessage::Peer(Message::Close) => session.on_closed(from, host),
            WireMessage::Peer(message) => session.client.on_message(from, message),
            WireMessage::Announce(announce) => session.discovery.on_announce(from, announce, &mut session.client, host),
            WireMessage::Stopped => session.discovery.on_stopped(from),
            WireMessage::Peers(peers) => session.discovery.on_answer(peers, &mut session.client, host),
        });
    }

    fn timer(&mut self, token: u32, host: &mut Host<'_, '_>) {
        self.drive(host, |session, host| match PeerTimer::of(token) {
            PeerTimer::Client => {
                if let Some(timer) = session.client_timer.take() {
                    session.client.on_timer(timer.due);
                }
            }
            PeerTimer::Upload => session.is_pausing = false,
            PeerTimer::Discovery => session.discovery.poll(&mut session.client, host),
        });
    }

    /// A connection has drained, so `drive` may find a block to send although the client has nothing to hear.
    fn ready(&mut self, _outlet: Outlet, host: &mut Host<'_, '_>) {
        self.drive(host, |_, _| {});
    }

    fn closed(&mut self, peer: NodeId, host: &mut Host<'_, '_>) {
        self.drive(host, |session, host| session.on_closed(peer, host));
    }

    fn farewell(&mut self, host: &mut Host<'_, '_>) {
        if let Some(session) = &self.session {
            session.discovery.farewell(host);
        }
    }
}
