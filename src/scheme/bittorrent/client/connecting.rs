//! A client's connections, and the messages and alarms that reach it.

use rand::seq::IteratorRandom;

use super::link::{Download, Guidance, Link, Upload};
use super::messages::{Greeting, Message};
use super::pipeline::Pipeline;
use super::state::Client;
use crate::model::{NodeId, Seconds};
use crate::scheme::bittorrent::bitfield::PieceSet;
use crate::scheme::bittorrent::rules::Flavour;

impl Client {
    /// The node has come online.
    pub(crate) fn start(&mut self) {
        debug_assert!(self.links.is_empty());
        self.started = self.now;
        self.next_round = match self.torrent.rules.flavour {
            Flavour::Original => self.now + self.torrent.round_time,
            Flavour::Libtorrent => self.tick_from(self.now),
        };
    }

    /// The node has gone offline, and says nothing more.
    pub(crate) fn stop(&mut self) {
        while let Some(at) = self.links.len().checked_sub(1) {
            self.remove_link(at);
        }
        self.outbox.clear();
        self.next_look = None;
    }

    fn greeting(&self, is_answer: bool) -> Message {
        Message::Handshake(Box::new(Greeting {
            is_answer,
            has: self.picker.have.clone(),
            wants: self.wants.clone(),
            is_helper: self.is_helper(),
            is_upload_only: !self.is_leecher(),
            suggests: self.served.is_some(),
        }))
    }

    /// Opens a connection to `peer`.
    pub(crate) fn dial(&mut self, peer: NodeId) {
        debug_assert!(!self.is_neighbour(peer));
        self.add_link(peer);
        self.outbox.push((peer, self.greeting(false)));
    }

    fn add_link(&mut self, peer: NodeId) -> usize {
        self.peers.push(peer);
        self.links.push(Link {
            dialled: Some(self.now),
            has: PieceSet::of(self.torrent.pieces(), 0..0),
            wants: 0..0,
            is_helper: false,
            is_upload_only: false,
            down: Download::new(0, Pipeline::new(&self.torrent, 0), Guidance::None),
            up: Upload::default(),
        });
        self.links.len() - 1
    }

    /// Its neighbours, without those that were dialled before `time` and have not answered.
    pub(crate) fn neighbours_since(&self, time: Seconds) -> impl Iterator<Item = NodeId> {
        let counts = move |link: &Link| link.dialled.is_none_or(|dialled| dialled >= time);
        self.peers.iter().zip(&self.links).filter(move |(_, link)| counts(link)).map(|(&peer, _)| peer)
    }

    /// When it dialled `peer`, if that has yet to answer.
    pub(crate) fn dialled(&self, peer: NodeId) -> Option<Seconds> {
        self.links[self.place_of(peer)?].dialled
    }

    /// A handshake from a peer that could bring so many blocks `in_a_round_trip`.
    pub(crate) fn greet(&mut self, peer: NodeId, greeting: Greeting, in_a_round_trip: u32) {
        let at = match self.place_of(peer) {
            Some(at) if self.links[at].dialled.is_some() => Some(at),
            Some(_) if greeting.is_answer => return,
            // The peer has been away, and the news of that was lost.
            Some(at) => {
                self.remove_link(at);
                None
            }
            None => None,
        };
        let most = self.torrent.rules.max_neighbours;
        let is_full = self.links.len() >= most && self.neighbours_since(f64::INFINITY).count() >= most;
        if is_full || (greeting.is_upload_only && !self.is_leecher()) || (greeting.is_answer && at.is_none()) {
            return self.close(peer);
        }
        let at = at.unwrap_or_else(|| {
            self.outbox.push((peer, self.greeting(true)));
            self.add_link(peer)
        });
        let Greeting { has, wants, is_helper, is_upload_only, suggests, .. } = greeting;
        // A suggestion takes a round trip of its own.
        let (guidance, round_trips) = if suggests { (Guidance::Offered, 2) } else { (Guidance::None, 1) };
        let pipeline = Pipeline::new(&self.torrent, in_a_round_trip.saturating_mul(round_trips));
        let down = Download::new(has.overlap(&self.picker.lacking), pipeline, guidance);
        self.picker.copies.add_each(&has, true);
        self.links[at] = Link { dialled: None, has, wants, is_helper, is_upload_only, down, up: Upload::default() };
        self.active_at = self.now;
        self.update_interest(at);
    }

    fn close(&mut self, peer: NodeId) {
        self.outbox.push((peer, Message::Close));
        self.closed(peer);
    }

    /// The connection to `peer` has ended.
    pub(crate) fn closed(&mut self, peer: NodeId) {
        let Some(at) = self.place_of(peer) else { return };
        let Link { down, up, .. } = self.remove_link(at);
        if !(down.requested.is_empty() && down.reserved.is_empty()) {
            self.prompt_all();
        }
        if up.is_unchoked {
            self.slot_came_free();
        }
    }

    /// If it is full, closes a connection, by preference one that has nothing for it.
    pub(crate) fn make_room(&mut self) {
        if self.links.len() < self.torrent.rules.max_neighbours {
            return;
        }
        let useless = (0..self.links.len()).filter(|&at| self.links[at].down.useful == 0).choose(&mut self.rng);
        self.close(self.peers[useless.unwrap_or(0)]);
    }

    fn remove_link(&mut self, at: usize) -> Link {
        self.peers.swap_remove(at);
        let link = self.links.swap_remove(at);
        self.slots.retain(|&other| other != at);
        self.turns.retain(|&other| other != at);
        let moved = self.links.len();
        for other in self.slots.iter_mut().chain(&mut self.turns).filter(|other| **other == moved) {
            *other = at;
        }
        self.waiting -= usize::from(link.up.is_waiting());
        self.picker.copies.add_each(&link.has, false);
        let open = link.down.requested.iter().filter(|request| !request.is_timed_out).map(|request| request.block);
        for block in open.chain(link.down.reserved.iter().copied()) {
            self.picker.release(block);
        }
        if let Some(served) = &mut self.served {
            for &piece in &link.up.allowed {
                served.lower(piece);
            }
        }
        link
    }

    /// Two seeds have nothing to trade, and close their connection.
    pub(super) fn become_seed(&mut self) {
        for at in (0..self.links.len()).rev() {
            if self.links[at].is_upload_only { self.close(self.peers[at]) } else { self.send(at, Message::UploadOnly) }
        }
    }

    /// Any message but a handshake, which goes to [`Client::greet`].
    pub(crate) fn hear(&mut self, peer: NodeId, message: Message) {
        let Some(at) = self.place_of(peer) else {
            return self.outbox.extend((!matches!(message, Message::Close)).then_some((peer, Message::Close)));
        };
        match message {
            Message::Close => self.closed(peer),
            // What is left of an earlier connection.
            _ if self.links[at].dialled.is_some() => {}
            Message::Handshake(_) => unreachable!("the driver hands handshakes to `greet`"),
            Message::UploadOnly if self.is_leecher() => self.links[at].is_upload_only = true,
            Message::UploadOnly => self.close(peer),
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
            Message::AskForPiece => self.on_question(at),
        }
    }

    /// When [`Client::ring`] should be called. An idle client needs no alarm.
    pub(crate) fn alarm(&self) -> Option<Seconds> {
        self.round_alarm().into_iter().chain(self.next_look).reduce(f64::min)
    }

    pub(crate) fn ring(&mut self) {
        self.hold_round_if_due();
        if self.next_look.is_some_and(|due| due <= self.now) {
            self.look_at_requests();
        }
    }
}
