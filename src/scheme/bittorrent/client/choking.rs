//! Whom a client unchokes, in rounds and between them.

use rand::seq::SliceRandom;

use super::link::Link;
use super::messages::Message;
use super::state::Client;
use crate::model::{NodeId, Seconds};
use crate::scheme::bittorrent::choker::{Round, Slot, Standing};
use crate::scheme::bittorrent::rules::Flavour;
use crate::scheme::bittorrent::torrent::Torrent;
use crate::util::random::Keyed;

/// libtorrent's `seeding_piece_quota`, and the least time for which a peer keeps its slot.
const QUOTA_PIECES: u32 = 20;
const QUOTA_TIME: Seconds = 60.0;
/// Its `allowed_fast_set_size`.
const FAST_PIECES: usize = 5;

fn standing(peer: NodeId, link: &Link, now: Seconds, torrent: &Torrent) -> Standing {
    let up = &link.up;
    let has_had_quota = up.given_in_slot > QUOTA_PIECES.saturating_mul(torrent.blocks_per_piece)
        && up.last_unchoked.is_some_and(|time| now > time + QUOTA_TIME);
    Standing {
        peer: peer.index(),
        is_helper: link.is_helper,
        got: link.down.got,
        given: up.given,
        slot: match (up.is_unchoked, has_had_quota) {
            (false, _) => Slot::None,
            (true, false) => Slot::Held,
            (true, true) => Slot::Spent,
        },
        last_unchoked: up.last_unchoked,
        last_optimistic: up.last_optimistic,
    }
}

impl Client {
    fn is_seeding(&self) -> bool {
        !self.is_leecher() || self.is_helper()
    }

    fn merit(&self, at: usize) -> (bool, u32) {
        standing(self.peers[at], &self.links[at], self.now, &self.torrent).merit(self.is_seeding())
    }

    /// The least deserving of those in the regular slots.
    fn worst_regular(&self) -> Option<usize> {
        let is_regular = |at: &usize| self.choker.optimistic() != Some(self.peers[*at].index());
        self.slots.iter().rev().copied().filter(is_regular).min_by_key(|&at| self.merit(at))
    }

    pub(super) fn on_interested(&mut self, at: usize) {
        let up = &mut self.links[at].up;
        if !self.uploads || std::mem::replace(&mut up.is_interested, true) {
            return;
        }
        if up.is_unchoked {
            self.slots.push(at);
            let is_one_too_many = self.slots.len() > self.torrent.rules.slots;
            return self.worst_regular().filter(|_| is_one_too_many).into_iter().for_each(|worst| self.choke(worst));
        }
        self.waiting += 1;
        let grants_fast_set = self.torrent.rules.flavour == Flavour::Libtorrent && self.served.is_none();
        if grants_fast_set && !std::mem::replace(&mut up.was_sent_fast_set, true) {
            self.send_fast_set(at);
        }
        if self.slots.len() < self.torrent.rules.slots {
            self.unchoke(at);
        }
    }

    /// The set follows from the peer's address (BEP 6), so every client grants it the same pieces.
    fn send_fast_set(&mut self, at: usize) {
        let mut draws = Keyed::new(self.torrent.seed, self.peers[at].index() as u64);
        let pieces = self.torrent.pieces();
        let link = &mut self.links[at];
        while link.up.allowed.len() < FAST_PIECES.min(pieces as usize) {
            let piece = draws.below(pieces);
            if !link.up.allowed.contains(&piece) {
                link.up.allowed.push(piece);
            }
        }
        link.up.allowed.retain(|&piece| !link.has.contains(piece));
        if !link.up.allowed.is_empty() {
            let pieces = link.up.allowed.as_slice().into();
            self.send(at, Message::AllowedFast(pieces));
        }
    }

    /// The original client leaves the peer unchoked, but it holds no slot while it wants nothing (BEP 3).
    pub(super) fn on_not_interested(&mut self, at: usize) {
        let up = &mut self.links[at].up;
        self.waiting -= usize::from(up.is_waiting());
        if std::mem::take(&mut up.is_interested) && up.is_unchoked {
            self.slots.retain(|&other| other != at);
            if self.is_libtorrent() {
                self.choke(at);
            }
            self.slot_came_free();
        }
    }

    /// The original client fills it at once. libtorrent holds a round at its next tick.
    pub(super) fn slot_came_free(&mut self) {
        if self.is_libtorrent() {
            self.next_round = self.next_round.min(self.tick_from(self.now));
        } else if self.waiting > 0 && self.slots.len() < self.torrent.rules.slots {
            let mut waiting: Vec<usize> = (0..self.links.len()).filter(|&at| self.links[at].up.is_waiting()).collect();
            waiting.shuffle(&mut self.rng);
            if let Some(best) = waiting.into_iter().max_by_key(|&at| self.merit(at)) {
                self.unchoke(best);
            }
        }
    }

    fn unchoke(&mut self, at: usize) {
        let up = &mut self.links[at].up;
        if up.is_unchoked {
            return;
        }
        up.is_unchoked = true;
        up.given_in_slot = 0;
        up.last_unchoked = Some(self.now);
        if up.is_interested {
            self.waiting -= 1;
            self.slots.push(at);
        }
        self.send(at, Message::Unchoke);
    }

    fn choke(&mut self, at: usize) {
        let up = &mut self.links[at].up;
        if !std::mem::take(&mut up.is_unchoked) {
            return;
        }
        self.waiting += usize::from(up.is_interested);
        self.slots.retain(|&other| other != at);
        let rejected = up.outgoing.withdraw(|block| !up.allowed.contains(&self.torrent.piece_of(block)));
        self.drop_turn_if_served(at);
        self.send(at, Message::Choke);
        if !rejected.is_empty() {
            self.send(at, Message::Reject(rejected.into()));
        }
    }

    /// A round needs an alarm only if somebody waits for it. Rounds in which nothing is sent grow rarer, or a link that
    /// takes years would take as long to simulate.
    pub(super) fn round_alarm(&self) -> Option<Seconds> {
        (self.waiting > 0).then(|| self.next_round.max(self.last_round + (self.last_round - self.active_at) / 64.0))
    }

    pub(super) fn hold_round_if_due(&mut self) {
        if self.now < self.next_round || !self.uploads {
            return;
        }
        let is_seeding = self.is_seeding();
        let torrent = &*self.torrent;
        let now = self.now;
        self.last_round = now;
        self.next_round = now + torrent.round_time;
        let round = Round { now, interval: torrent.round_time, is_seeding };
        let interested = (0..self.links.len()).filter(|&at| self.links[at].up.is_interested).collect();
        let standing = |at: usize| standing(self.peers[at], &self.links[at], now, torrent);
        let chosen = self.choker.choose(&torrent.rules, round, interested, standing, &mut self.rng);
        for at in self.slots.clone().into_iter().filter(|at| !chosen.contains(at)) {
            self.choke(at);
        }
        for at in chosen {
            self.unchoke(at);
            if self.choker.optimistic() == Some(self.peers[at].index()) {
                self.links[at].up.last_optimistic = Some(now);
            }
        }
        if !self.is_libtorrent() && self.waiting > 0 {
            self.unchoke_the_deserving();
        }
        for link in &mut self.links {
            link.down.got = [0, link.down.got[0]];
            link.up.given = [0, link.up.given[0]];
        }
    }

    /// Of the peers that want nothing, those stay unchoked that would displace somebody if they did (BEP 3).
    fn unchoke_the_deserving(&mut self) {
        let bar = self.worst_regular().map(|at| self.merit(at));
        for at in 0..self.links.len() {
            if self.links[at].up.is_interested || self.links[at].dialled.is_some() {
                continue;
            }
            if bar.is_some_and(|bar| self.merit(at) > bar) { self.unchoke(at) } else { self.choke(at) }
        }
    }
}
