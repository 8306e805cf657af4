//! The choking and unchoking of a client's neighbours.
//!
//! In each round, the `choker` gives out all the upload slots. Between rounds, a free slot goes to a peer that wants
//! one. A peer holds a slot only while it is both unchoked and interested. Every change of either keeps the client's
//! `upload_slots` and its count of `waiting` peers up to date.
//!
//! `at` is a neighbour's index among the client's peers. A tick is libtorrent's once-a-second timer.

use rand::seq::SliceRandom;

use super::messages::Message;
use super::peer_connection::PeerConnection;
use super::state::Client;
use crate::model::{NodeId, Seconds};
use crate::scheme::bittorrent::choker::{ChokingRound, IDLE_BACKOFF, Merit, Standing, Tenure};
use crate::scheme::bittorrent::torrent::Torrent;
use crate::util::log::log_at;
use crate::util::random::Keyed;

/// The pieces that a peer may take in one slot before it should make way (libtorrent's `seeding_piece_quota`).
const QUOTA_PIECES: u32 = 20;
/// A peer's quota is not spent before it has had its slot for this long.
const QUOTA_TIME: Seconds = 60.0;
/// The number of pieces in a fast set, which a peer may request while choked (libtorrent's `allowed_fast_set_size`).
const FAST_PIECES: usize = 5;

fn standing(peer: NodeId, connection: &PeerConnection, now: Seconds, torrent: &Torrent) -> Standing {
    let up = &connection.up;
    let has_had_quota = up.given_in_slot > QUOTA_PIECES.saturating_mul(torrent.blocks_per_piece)
        && up.last_unchoked.is_some_and(|time| now > time + QUOTA_TIME);
    let tenure = if !up.is_unchoked {
        Tenure::Choked
    } else if has_had_quota {
        Tenure::QuotaSpent
    } else {
        Tenure::Unchoked
    };
    Standing {
        peer: peer.index(),
        is_helper: connection.is_helper,
        got: connection.down.got,
        given: up.given,
        tenure,
        last_unchoked: up.last_unchoked,
        last_optimistic: up.last_optimistic,
    }
}

impl Client {
    /// Whether the client ranks its neighbours as a seed does. A helper does, since it wants nothing for itself.
    fn is_seeding(&self) -> bool {
        !self.is_leecher() || self.is_helper()
    }

    fn merit(&self, at: usize) -> Merit {
        standing(self.peers[at], &self.connections[at], self.now, &self.torrent).merit(self.is_seeding())
    }

    fn is_optimistic(&self, at: usize) -> bool {
        self.choker.is_optimistic(self.peers[at].index())
    }

    /// The connection with the least merit among those in the regular slots. In a tie it is the latest to get its slot.
    fn worst_regular(&self) -> Option<usize> {
        let regular = self.upload_slots.iter().rev().copied().filter(|&at| !self.is_optimistic(at));
        regular.min_by_key(|&at| self.merit(at))
    }

    fn has_free_slot(&self) -> bool {
        self.upload_slots.len() < self.torrent.rules.upload_slots
    }

    pub(super) fn on_interested(&mut self, at: usize) {
        let grants_fast_sets = self.is_libtorrent() && !self.is_smart_seed();
        let up = &mut self.connections[at].up;
        if !self.uploads || up.is_interested {
            return;
        }
        up.is_interested = true;
        if up.is_unchoked {
            // The peer was left unchoked while it wanted nothing, and now displaces the worst (BEP 3).
            self.upload_slots.push(at);
            let is_one_too_many = self.upload_slots.len() > self.torrent.rules.upload_slots;
            if is_one_too_many && let Some(worst) = self.worst_regular() {
                self.choke(worst);
            }
            return;
        }
        self.waiting += 1;
        if grants_fast_sets && !up.was_sent_fast_set {
            up.was_sent_fast_set = true;
            self.send_fast_set(at);
        }
        if self.has_free_slot() {
            self.unchoke(at);
        }
    }

    /// A peer's fast set follows from its address (BEP 6), so every client grants it the same pieces.
    fn send_fast_set(&mut self, at: usize) {
        let mut draws = Keyed::new(self.torrent.random_seed, self.peers[at].index() as u64);
        let pieces = self.torrent.pieces();
        let PeerConnection { has, up, .. } = &mut self.connections[at];
        while up.allowed.len() < FAST_PIECES.min(pieces as usize) {
            let piece = draws.below(pieces);
            if !up.allowed.contains(&piece) {
                up.allowed.push(piece);
            }
        }
        up.allowed.retain(|&piece| !has.contains(piece));
        if !up.allowed.is_empty() {
            let fast_set = up.allowed.as_slice().into();
            self.send(at, Message::AllowedFast(fast_set));
        }
    }

    /// A peer that wants nothing gives up its slot. libtorrent chokes it, and the original client does not (BEP 3).
    pub(super) fn on_not_interested(&mut self, at: usize) {
        let up = &mut self.connections[at].up;
        let had_slot = up.is_interested && up.is_unchoked;
        self.waiting -= usize::from(up.is_waiting());
        up.is_interested = false;
        if had_slot {
            self.upload_slots.retain(|&other| other != at);
            if self.is_libtorrent() {
                self.choke(at);
            }
            self.fill_free_slot();
        }
    }

    /// The original client gives a free slot to the best waiting peer at once. libtorrent holds a round in its next
    /// tick.
    pub(super) fn fill_free_slot(&mut self) {
        if self.is_libtorrent() {
            self.next_round = self.next_round.min(self.tick_from(self.now));
        } else if self.waiting > 0 && self.has_free_slot() {
            let is_waiting = |&at: &usize| self.connections[at].up.is_waiting();
            let mut waiting: Vec<usize> = (0..self.connections.len()).filter(is_waiting).collect();
            waiting.shuffle(&mut self.rng);
            if let Some(best) = waiting.into_iter().max_by_key(|&at| self.merit(at)) {
                self.unchoke(best);
            }
        }
    }

    fn unchoke(&mut self, at: usize) {
        if self.connections[at].up.is_unchoked {
            return;
        }
        log_at!(
            DEBUG,
            self.now,
            self.id,
            "unchokes {}{}",
            self.peers[at],
            if self.is_optimistic(at) { " optimistically" } else { "" }
        );
        let up = &mut self.connections[at].up;
        up.is_unchoked = true;
        up.given_in_slot = 0;
        up.last_unchoked = Some(self.now);
        if up.is_interested {
            self.waiting -= 1;
            self.upload_slots.push(at);
        }
        self.send(at, Message::Unchoke);
    }

    /// Chokes a peer, and rejects its requests except those for pieces that it may have while choked.
    fn choke(&mut self, at: usize) {
        let up = &mut self.connections[at].up;
        if !up.is_unchoked {
            return;
        }
        log_at!(DEBUG, self.now, self.id, "chokes {}", self.peers[at]);
        up.is_unchoked = false;
        self.waiting += usize::from(up.is_interested);
        self.upload_slots.retain(|&other| other != at);
        let rejected = up.outgoing.withdraw(|block| !up.allowed.contains(&self.torrent.piece_of(block)));
        self.drop_turn_if_served(at);
        self.send(at, Message::Choke);
        if !rejected.is_empty() {
            self.send(at, Message::Reject(rejected.into()));
        }
    }

    /// The time of the next round. A round needs a timer only if some peer is waiting for a slot.
    pub(super) fn round_timer(&self) -> Option<Seconds> {
        if self.waiting == 0 {
            return None;
        }
        let backoff = (self.last_round - self.active_at) / f64::from(IDLE_BACKOFF);
        Some(self.next_round.max(self.last_round + backoff))
    }

    pub(super) fn hold_round_if_due(&mut self) {
        if self.now < self.next_round || !self.uploads {
            return;
        }
        self.last_round = self.now;
        self.next_round = self.now + self.torrent.round_time;
        let round = ChokingRound { now: self.now, interval: self.torrent.round_time, is_seeding: self.is_seeding() };
        let interested = (0..self.connections.len()).filter(|&at| self.connections[at].up.is_interested).collect();
        let standing = |at: usize| standing(self.peers[at], &self.connections[at], round.now, &self.torrent);
        let chosen = self.choker.choose(&self.torrent.rules, round, interested, standing, &mut self.rng);
        for at in self.upload_slots.clone() {
            if !chosen.contains(&at) {
                self.choke(at);
            }
        }
        for at in chosen {
            self.unchoke(at);
            if self.is_optimistic(at) {
                self.connections[at].up.last_optimistic = Some(self.now);
            }
        }
        if !self.is_libtorrent() && self.waiting > 0 {
            self.rechoke_uninterested();
        }
        for connection in &mut self.connections {
            connection.down.got.start_round();
            connection.up.given.start_round();
        }
    }

    /// Of the peers that want nothing, unchokes those that would displace somebody if they became interested, and
    /// chokes the others (BEP 3).
    fn rechoke_uninterested(&mut self) {
        let worst_merit = self.worst_regular().map(|at| self.merit(at));
        for at in 0..self.connections.len() {
            let connection = &self.connections[at];
            if connection.up.is_interested || connection.dialled_at.is_some() {
                continue;
            }
            if worst_merit.is_some_and(|worst| self.merit(at) > worst) {
                self.unchoke(at);
            } else {
                self.choke(at);
            }
        }
    }
}
