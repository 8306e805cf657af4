//! The opening and closing of a client's connections, and the dispatch of the messages and timers that reach it.
//!
//! A client *dials* a peer by sending a handshake. The peer answers with its own, or refuses by closing. Until the
//! answer comes, the connection takes up a place but carries nothing. If two peers dial each other at once, each takes
//! the other's handshake as the answer.

use rand::seq::IteratorRandom;

use super::messages::{Handshake, Message};
use super::peer_connection::{Download, PeerConnection, Suggestions, Upload};
use super::pipeline::Pipeline;
use super::state::Client;
use crate::model::{NodeId, Seconds};
use crate::scheme::bittorrent::bitfield::PieceSet;
use crate::scheme::bittorrent::counts::Adjustment;
use crate::scheme::bittorrent::rules::Flavour;
use crate::util::log::log_at;

/// Why a client closes a connection. It matters only to the log.
#[derive(Clone, Copy)]
enum CloseReason {
    Full,
    BothSeeds,
    MakingRoom,
    UnknownConnection,
}

impl CloseReason {
    fn describe(self) -> &'static str {
        match self {
            Self::Full => "it has no connection to spare",
            Self::BothSeeds => "both are seeds",
            Self::MakingRoom => "it needs room for another peer",
            Self::UnknownConnection => "it has no record of that connection",
        }
    }
}

impl Client {
    /// Starts the client, whose node has come online.
    pub(crate) fn start(&mut self) {
        debug_assert!(self.connections.is_empty());
        self.started = self.now;
        self.next_round = match self.torrent.rules.flavour {
            Flavour::Original => self.now + self.torrent.round_time,
            Flavour::Libtorrent => self.tick_from(self.now),
        };
    }

    /// Drops every connection without a word, since the node has gone offline. The client keeps its blocks.
    pub(crate) fn stop(&mut self) {
        for at in (0..self.connections.len()).rev() {
            self.remove_connection(at);
        }
        self.outbox.clear();
        self.next_poll = None;
    }

    fn send_handshake(&mut self, peer: NodeId, is_answer: bool) {
        let handshake = Handshake {
            is_answer,
            has: self.picker.have.clone(),
            wants: self.wants.clone(),
            is_helper: self.is_helper(),
            is_upload_only: !self.is_leecher(),
            is_smart_seed: self.is_smart_seed(),
        };
        self.outbox.push((peer, Message::Handshake(Box::new(handshake))));
    }

    /// Opens a connection to `peer`.
    pub(crate) fn dial(&mut self, peer: NodeId) {
        debug_assert!(!self.is_neighbour(peer));
        log_at!(DEBUG, self.now, self.id, "dials {peer}");
        self.add_connection(peer);
        self.send_handshake(peer, false);
    }

    /// Adds a connection that knows nothing of `peer` yet, and returns its index.
    fn add_connection(&mut self, peer: NodeId) -> usize {
        self.peers.push(peer);
        self.connections.push(PeerConnection {
            dialled_at: Some(self.now),
            has: PieceSet::empty(self.torrent.pieces()),
            wants: 0..0,
            is_helper: false,
            is_upload_only: false,
            down: Download::new(0, Pipeline::new(&self.torrent, 0), Suggestions::NotOffered),
            up: Upload::default(),
        });
        self.connections.len() - 1
    }

    /// The neighbours, without those that were dialled before `cutoff` and have not answered.
    pub(crate) fn live_neighbours(&self, cutoff: Seconds) -> impl Iterator<Item = NodeId> {
        self.peers.iter().zip(&self.connections).filter_map(move |(&peer, connection)| {
            let is_live = connection.dialled_at.is_none_or(|time| time >= cutoff);
            is_live.then_some(peer)
        })
    }

    /// When the client dialled `peer`, if that peer has yet to answer.
    pub(crate) fn dialled_at(&self, peer: NodeId) -> Option<Seconds> {
        let at = self.index_of(peer)?;
        self.connections[at].dialled_at
    }

    /// Whether the client has all the neighbours that it may have. Peers that have yet to answer do not count.
    fn is_full(&self) -> bool {
        let most = self.torrent.rules.max_neighbours;
        let established = self.connections.iter().filter(|connection| connection.dialled_at.is_none());
        self.connections.len() >= most && established.count() >= most
    }

    /// Accepts or refuses the handshake of `peer`, which could send `blocks_in_round_trip` blocks in one round trip.
    pub(crate) fn on_handshake(&mut self, peer: NodeId, handshake: Handshake, blocks_in_round_trip: u32) {
        let dialled = match self.index_of(peer) {
            Some(at) if self.connections[at].dialled_at.is_some() => Some(at),
            Some(_) if handshake.is_answer => return,
            // The peer has been away, and the client never heard that the old connection had ended.
            Some(at) => {
                self.remove_connection(at);
                None
            }
            None => None,
        };
        if self.is_full() {
            self.close(peer, CloseReason::Full);
        } else if handshake.is_upload_only && !self.is_leecher() {
            self.close(peer, CloseReason::BothSeeds);
        } else if let Some(at) = dialled {
            self.establish(at, handshake, blocks_in_round_trip);
        } else if handshake.is_answer {
            self.close(peer, CloseReason::UnknownConnection);
        } else {
            log_at!(DEBUG, self.now, self.id, "accepts a connection from {peer}");
            self.send_handshake(peer, true);
            let at = self.add_connection(peer);
            self.establish(at, handshake, blocks_in_round_trip);
        }
    }

    /// Fills in a connection from the peer's handshake, after which it can be used.
    fn establish(&mut self, at: usize, handshake: Handshake, blocks_in_round_trip: u32) {
        let Handshake { has, wants, is_helper, is_upload_only, is_smart_seed, .. } = handshake;
        let suggestions = if is_smart_seed { Suggestions::Offered } else { Suggestions::NotOffered };
        // A suggestion takes a round trip of its own.
        let round_trips = if is_smart_seed { 2 } else { 1 };
        let pipeline = Pipeline::new(&self.torrent, blocks_in_round_trip.saturating_mul(round_trips));
        let down = Download::new(has.overlap(&self.picker.lacking), pipeline, suggestions);
        self.picker.copies.adjust_each(&has, Adjustment::Add);
        self.connections[at] =
            PeerConnection { dialled_at: None, has, wants, is_helper, is_upload_only, down, up: Upload::default() };
        self.active_at = self.now;
        self.update_interest(at);
    }

    fn close(&mut self, peer: NodeId, reason: CloseReason) {
        log_at!(DEBUG, self.now, self.id, "closes the connection to {peer}: {}", reason.describe());
        self.outbox.push((peer, Message::Close));
        if let Some(at) = self.index_of(peer) {
            self.end_connection(at);
        }
    }

    /// Handles the end of the connection to `peer`, which the peer or the network has brought about.
    pub(crate) fn on_closed(&mut self, peer: NodeId) {
        if let Some(at) = self.index_of(peer) {
            log_at!(DEBUG, self.now, self.id, "loses the connection to {peer}");
            self.end_connection(at);
        }
    }

    /// Removes a connection, and offers its blocks and its upload slot to the others.
    fn end_connection(&mut self, at: usize) {
        let PeerConnection { down, up, .. } = self.remove_connection(at);
        if down.pending_blocks() > 0 {
            self.prompt_all();
        }
        if up.is_unchoked {
            self.fill_free_slot();
        }
    }

    /// Closes a connection if the client has none to spare. It prefers a random peer that has nothing for it.
    pub(crate) fn make_room(&mut self) {
        if self.connections.len() < self.torrent.rules.max_neighbours {
            return;
        }
        let useless = (0..self.connections.len()).filter(|&at| self.connections[at].down.useful_pieces == 0);
        let at = useless.choose(&mut self.rng).unwrap_or(0);
        self.close(self.peers[at], CloseReason::MakingRoom);
    }

    /// Removes a connection, and takes it out of every list and count of the client's.
    fn remove_connection(&mut self, at: usize) -> PeerConnection {
        self.peers.swap_remove(at);
        let connection = self.connections.swap_remove(at);
        self.upload_slots.retain(|&other| other != at);
        self.turns.retain(|&other| other != at);
        // The connection that was last now has the index `at`.
        let moved = self.connections.len();
        for other in self.upload_slots.iter_mut().chain(&mut self.turns) {
            if *other == moved {
                *other = at;
            }
        }
        self.waiting -= usize::from(connection.up.is_waiting());
        self.picker.copies.adjust_each(&connection.has, Adjustment::Subtract);
        for request in &connection.down.requested {
            if !request.is_timed_out {
                self.picker.release(request.block);
            }
        }
        for &block in &connection.down.reserved {
            self.picker.release(block);
        }
        // A suggested piece that the peer never completed does not count as served.
        if let Some(suggested) = &mut self.suggested {
            for &piece in &connection.up.allowed {
                suggested.lower(piece);
            }
        }
        connection
    }

    /// Tells the leechers that the client takes no more pieces. It has nothing to trade with other seeds, and closes
    /// its connections to them.
    pub(super) fn become_seed(&mut self) {
        log_at!(DEBUG, self.now, self.id, "has all the pieces that it wants, and becomes a seed");
        // Going backwards, a close moves only a connection that has been dealt with.
        for at in (0..self.connections.len()).rev() {
            if self.connections[at].is_upload_only {
                self.close(self.peers[at], CloseReason::BothSeeds);
            } else {
                self.send(at, Message::UploadOnly);
            }
        }
    }

    /// Handles any message but a handshake, which goes to [`Client::on_handshake`].
    pub(crate) fn on_message(&mut self, peer: NodeId, message: Message) {
        let Some(at) = self.index_of(peer) else {
            if !matches!(message, Message::Close) {
                self.close(peer, CloseReason::UnknownConnection);
            }
            return;
        };
        match message {
            Message::Close => self.on_closed(peer),
            // A message that comes before the peer's handshake is left over from an earlier connection.
            _ if self.connections[at].dialled_at.is_some() => {}
            Message::Handshake(_) => unreachable!("the driver hands handshakes to `on_handshake`"),
            Message::UploadOnly if self.is_leecher() => self.connections[at].is_upload_only = true,
            Message::UploadOnly => self.close(peer, CloseReason::BothSeeds),
            Message::Have(piece) => self.on_have(at, piece),
            Message::Choke => self.on_choke(at),
            Message::Unchoke => self.on_unchoke(at),
            Message::Reject(blocks) => self.on_reject(at, &blocks),
            Message::AllowedFast(pieces) => self.on_allowed_fast(at, pieces),
            Message::Suggest(piece) => self.on_suggestion(at, piece),
            Message::Interested => self.on_interested(at),
            Message::NotInterested => self.on_not_interested(at),
            Message::Request(block) => self.on_request(at, block),
            Message::Cancel(block) => self.on_cancel(at, block),
            Message::AskForPiece => self.on_ask_for_piece(at),
        }
    }

    /// When the driver should call [`Client::on_timer`]. An idle client needs no timer.
    pub(crate) fn next_timer(&self) -> Option<Seconds> {
        match (self.round_timer(), self.next_poll) {
            (Some(round), Some(poll)) => Some(round.min(poll)),
            (round, poll) => round.or(poll),
        }
    }

    /// Does the work that is due at the time for which a timer was set.
    pub(crate) fn on_timer(&mut self, due: Seconds) {
        // An engine rounds times to its own clock, so its timer may fire a little early.
        self.advance_to(due);
        self.hold_round_if_due();
        if self.next_poll.is_some_and(|poll| poll <= self.now) {
            self.poll_connections();
        }
    }
}
