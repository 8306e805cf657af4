//! Whom a client unchokes, and the requests that it serves.

use rand::seq::IteratorRandom;

use super::messages::Message;
use super::state::Client;
use crate::model::{NodeId, Seconds};
use crate::random::Keyed;
use crate::scheme::bittorrent::bitfield::PieceSet;
use crate::scheme::bittorrent::choker::{Round, Slot, Standing};
use crate::scheme::bittorrent::rules::Flavour;

/// libtorrent's `seeding_piece_quota`, and the least time for which a peer keeps its slot.
const QUOTA_PIECES: u32 = 20;
const QUOTA_TIME: Seconds = 60.0;
/// Its `allowed_fast_set_size`.
const FAST_PIECES: usize = 5;

impl Client {
    pub(super) fn on_interested(&mut self, at: usize) {
        let up = &mut self.links[at].up;
        if !self.uploads || std::mem::replace(&mut up.is_interested, true) {
            return;
        }
        self.waiting += usize::from(up.is_waiting());
        let grants_fast_set = self.torrent.rules.flavour == Flavour::Libtorrent && self.served.is_none();
        if grants_fast_set && !std::mem::replace(&mut up.was_sent_fast_set, true) {
            self.send_fast_set(at);
        }
        if self.links[at].up.is_waiting() && self.find_slot() {
            self.unchoke(at);
        }
    }

    /// The set follows from the peer's address (BEP 6), so every client grants it the same pieces.
    fn send_fast_set(&mut self, at: usize) {
        let (mut draws, pieces) = (Keyed::new(self.torrent.seed, self.peers[at].index() as u64), self.torrent.pieces());
        let link = &mut self.links[at];
        while link.up.allowed.len() < FAST_PIECES.min(pieces as usize) {
            let piece = draws.below(pieces);
            if !link.up.allowed.contains(&piece) {
                link.up.allowed.push(piece);
            }
        }
        link.up.allowed.retain(|&piece| !link.has.contains(piece));
        if !link.up.allowed.is_empty() {
            self.outbox.push((self.peers[at], Message::AllowedFast(link.up.allowed.as_slice().into())));
        }
    }

    /// Whether a slot is free, if need be at the cost of a peer that has lost interest.
    fn find_slot(&mut self) -> bool {
        if self.unchoked.len() >= self.torrent.rules.slots
            && let Some(&idle) = self.unchoked.iter().find(|&&at| !self.links[at].up.is_interested)
        {
            self.choke(idle);
        }
        self.unchoked.len() < self.torrent.rules.slots
    }

    pub(super) fn on_not_interested(&mut self, at: usize) {
        let up = &mut self.links[at].up;
        self.waiting -= usize::from(up.is_waiting());
        up.is_interested = false;
        if up.is_unchoked {
            if self.torrent.rules.flavour == Flavour::Libtorrent {
                self.choke(at);
            }
            self.slot_came_free();
        }
    }

    /// The original client fills it at once, at random. libtorrent holds a round at its next tick.
    pub(super) fn slot_came_free(&mut self) {
        if self.torrent.rules.flavour == Flavour::Libtorrent {
            self.next_round = self.next_round.min(self.tick_from(self.now));
        } else if self.waiting > 0 && self.find_slot() {
            let waiting = (0..self.links.len()).filter(|&at| self.links[at].up.is_waiting());
            waiting.choose(&mut self.rng).into_iter().for_each(|at| self.unchoke(at));
        }
    }

    fn unchoke(&mut self, at: usize) {
        let up = &mut self.links[at].up;
        self.waiting -= usize::from(up.is_waiting());
        (up.is_unchoked, up.given_in_slot, up.last_unchoked) = (true, 0, Some(self.now));
        self.unchoked.push(at);
        self.send(at, Message::Unchoke);
    }

    fn choke(&mut self, at: usize) {
        self.send(at, Message::Choke);
        self.unchoked.retain(|&other| other != at);
        let up = &mut self.links[at].up;
        up.is_unchoked = false;
        self.waiting += usize::from(up.is_waiting());
        let is_allowed = |block: &u32| up.allowed.contains(&self.torrent.piece_of(*block));
        let (kept, rejected): (Vec<u32>, Vec<u32>) = up.requests.drain(..).partition(is_allowed);
        up.requests.extend(kept);
        self.drop_turn_if_served(at);
        if !rejected.is_empty() {
            self.send(at, Message::Reject(rejected.into()));
        }
    }

    fn drop_turn_if_served(&mut self, at: usize) {
        if self.links[at].up.requests.is_empty() {
            self.turns.retain(|&other| other != at);
        }
    }

    /// A round needs an alarm only if somebody waits for it. Rounds in which nothing is sent grow rarer, or a link that
    /// takes years would take as long to simulate.
    pub(super) fn round_alarm(&self) -> Option<Seconds> {
        (self.waiting > 0).then(|| self.next_round.max(self.last_round + (self.last_round - self.active_at) / 64.0))
    }

    pub(super) fn hold_round_if_due(&mut self) {
        if self.now < self.next_round {
            return;
        }
        let (torrent, now) = (&*self.torrent, self.now);
        (self.last_round, self.next_round) = (now, now + torrent.round_time);
        let standing = |at: usize| {
            let (link, up) = (&self.links[at], &self.links[at].up);
            let has_had_quota = up.given_in_slot > QUOTA_PIECES.saturating_mul(torrent.blocks_per_piece)
                && up.last_unchoked.is_some_and(|time| now > time + QUOTA_TIME);
            Standing {
                peer: self.peers[at].index(),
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
        };
        let round = Round { now, interval: torrent.round_time, is_seeding: !self.is_leecher() || self.is_helper() };
        let interested = (0..self.links.len()).filter(|&at| self.links[at].up.is_interested).collect();
        let chosen = self.choker.choose(&torrent.rules, round, interested, standing, &mut self.rng);
        for at in self.unchoked.clone() {
            if self.links[at].up.is_interested && !chosen.contains(&at) {
                self.choke(at);
            }
        }
        for at in chosen {
            if !self.links[at].up.is_unchoked && self.find_slot() {
                self.unchoke(at);
            }
            if self.choker.optimistic() == Some(self.peers[at].index()) {
                self.links[at].up.last_optimistic = Some(now);
            }
        }
        for link in &mut self.links {
            (link.down.got, link.up.given) = ([0, link.down.got[0]], [0, link.up.given[0]]);
        }
    }

    pub(super) fn on_request(&mut self, at: usize, block: u32) {
        let up = &mut self.links[at].up;
        if !(up.is_unchoked || up.allowed.contains(&self.torrent.piece_of(block))) {
            return self.send(at, Message::Reject([block].into()));
        }
        if up.requests.is_empty() {
            self.turns.push_back(at);
        }
        up.requests.push_back(block);
    }

    pub(super) fn on_cancel(&mut self, at: usize, block: u32) {
        self.links[at].up.requests.retain(|&other| other != block);
        self.drop_turn_if_served(at);
    }

    /// A smart seed suggests the piece that it has served least, and serves it even if it chokes the peer meanwhile
    /// (Bharambe, Herley and Padmanabhan, Analyzing and Improving BitTorrent Performance, 2005).
    pub(super) fn on_question(&mut self, at: usize) {
        let link = &mut self.links[at];
        let piece = self.served.as_mut().filter(|_| link.up.is_unchoked).and_then(|served| {
            let mut pieces = PieceSet::clone(&self.picker.have);
            pieces.subtract(&link.has);
            let unwanted = (0..link.wants.start).chain(link.wants.end..self.torrent.pieces());
            unwanted.chain(link.up.allowed.iter().copied()).for_each(|piece| _ = pieces.remove(piece));
            served.keep_lowest(&mut pieces);
            pieces.draw(&mut self.rng).inspect(|&piece| served.raise(piece))
        });
        link.up.allowed.extend(piece);
        self.send(at, Message::Suggest(piece));
    }

    pub(crate) fn has_requests(&self) -> bool {
        !self.turns.is_empty()
    }

    /// The next block to send, to the next in turn of the peers whose connections `can_take` one.
    pub(crate) fn next_block(&mut self, mut can_take: impl FnMut(NodeId) -> bool) -> Option<(NodeId, u32)> {
        let turn = self.turns.iter().position(|&at| can_take(self.peers[at]))?;
        let at = self.turns.remove(turn)?;
        let link = &mut self.links[at];
        let block = link.up.requests.pop_front()?;
        if !link.up.requests.is_empty() {
            self.turns.push_back(at);
        }
        link.up.given[0] += 1;
        link.up.given_in_slot += 1;
        self.active_at = self.now;
        if !link.is_helper {
            self.earn();
        }
        // Without an alarm, a round still has to start the counts afresh.
        if self.waiting == 0 {
            self.hold_round_if_due();
        }
        Some((self.peers[at], block))
    }

    fn earn(&mut self) {
        let before = self.most_begun();
        self.earnings = self.earnings.map(|earnings| earnings + 1);
        if self.most_begun() > before {
            (0..self.links.len()).for_each(|at| self.update_interest(at));
            self.prompt_all();
        }
    }
}
