//! The serving of the requests that a client gets.
//!
//! Requests queue on their connections, and the connections take turns, one block at a time. A connection is in the
//! client's `turns` exactly while it has a request to serve.

use super::messages::Message;
use super::state::Client;
use crate::model::NodeId;

impl Client {
    pub(super) fn on_request(&mut self, at: usize, block: u32) {
        let second = self.second();
        let up = &mut self.connections[at].up;
        let is_allowed = up.is_unchoked || up.allowed.contains(&self.torrent.piece_of(block));
        if !is_allowed {
            self.send(at, Message::Reject([block].into()));
            return;
        }
        if up.outgoing.is_empty() {
            self.turns.push_back(at);
        }
        up.outgoing.push(block, second, &self.torrent);
    }

    pub(super) fn on_cancel(&mut self, at: usize, block: u32) {
        self.connections[at].up.outgoing.withdraw(|other| other == block);
        self.drop_turn_if_served(at);
    }

    /// A smart seed suggests the piece that it has served least, and serves it even if it chokes the peer meanwhile
    /// (Bharambe, Herley and Padmanabhan, Analyzing and Improving BitTorrent Performance, 2005).
    pub(super) fn on_ask_for_piece(&mut self, at: usize) {
        let piece = self.choose_suggestion(at);
        if let Some(piece) = piece {
            self.connections[at].up.allowed.push(piece);
        }
        self.send(at, Message::Suggest(piece));
    }

    /// Chooses a least suggested piece among those that the peer needs, and counts it. A choked peer gets none.
    fn choose_suggestion(&mut self, at: usize) -> Option<u32> {
        let connection = &self.connections[at];
        let suggested = self.suggested.as_mut()?;
        if !connection.up.is_unchoked {
            return None;
        }
        let mut candidates = self.picker.have.clone();
        candidates.subtract(&connection.has);
        for unwanted in (0..connection.wants.start).chain(connection.wants.end..self.torrent.pieces()) {
            candidates.remove(unwanted);
        }
        for &already_suggested in &connection.up.allowed {
            candidates.remove(already_suggested);
        }
        suggested.keep_lowest(&mut candidates);
        let piece = candidates.draw(&mut self.rng)?;
        suggested.raise(piece);
        Some(piece)
    }

    /// Whether any neighbour is waiting for a block.
    pub(crate) fn has_requests(&self) -> bool {
        !self.turns.is_empty()
    }

    /// Takes the next block to send, and returns its recipient and its number. The recipient is the first in turn of
    /// the peers whose connections `can_take` a block.
    pub(crate) fn next_block(&mut self, mut can_take: impl FnMut(NodeId) -> bool) -> Option<(NodeId, u32)> {
        let turn = self.turns.iter().position(|&at| can_take(self.peers[at]))?;
        let at = self.turns.remove(turn)?;
        let peer = self.peers[at];
        let second = self.second();
        let connection = &mut self.connections[at];
        let up = &mut connection.up;
        let block = up.outgoing.pop(second, &self.torrent)?;
        while let Some(message) = up.outgoing.next_message() {
            self.outbox.push((peer, message));
        }
        if !up.outgoing.is_empty() {
            self.turns.push_back(at);
        }
        up.given.current += 1;
        up.given_in_slot += 1;
        self.active_at = self.now;
        if !connection.is_helper {
            self.earn();
        }
        // While nobody waits, rounds have no timer, but they still have to start the counts afresh.
        if self.waiting == 0 {
            self.hold_round_if_due();
        }
        Some((peer, block))
    }

    /// Credits a helper with a block that it has sent to a receiver. That may let it fetch another piece.
    fn earn(&mut self) {
        let limit_before = self.most_begun();
        if let Some(earnings) = &mut self.helper_earnings {
            *earnings += 1;
        }
        if self.most_begun() > limit_before {
            for at in 0..self.connections.len() {
                self.update_interest(at);
            }
            self.prompt_all();
        }
    }
}
