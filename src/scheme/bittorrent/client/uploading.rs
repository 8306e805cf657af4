//! The requests that a client serves.

use super::messages::Message;
use super::state::Client;
use crate::model::NodeId;

impl Client {
    pub(super) fn on_request(&mut self, at: usize, block: u32) {
        let second = self.second();
        let up = &mut self.links[at].up;
        if !(up.is_unchoked || up.allowed.contains(&self.torrent.piece_of(block))) {
            return self.send(at, Message::Reject([block].into()));
        }
        if up.outgoing.is_empty() {
            self.turns.push_back(at);
        }
        up.outgoing.push(block, second, &self.torrent);
    }

    pub(super) fn on_cancel(&mut self, at: usize, block: u32) {
        self.links[at].up.outgoing.withdraw(|other| other == block);
        self.drop_turn_if_served(at);
    }

    /// A smart seed suggests the piece that it has served least, and serves it even if it chokes the peer meanwhile
    /// (Bharambe, Herley and Padmanabhan, Analyzing and Improving BitTorrent Performance, 2005).
    pub(super) fn on_question(&mut self, at: usize) {
        let link = &mut self.links[at];
        let piece = self.served.as_mut().filter(|_| link.up.is_unchoked).and_then(|served| {
            let mut pieces = self.picker.have.clone();
            pieces.subtract(&link.has);
            let unwanted = (0..link.wants.start).chain(link.wants.end..self.torrent.pieces());
            for piece in unwanted.chain(link.up.allowed.iter().copied()) {
                pieces.remove(piece);
            }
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
        let second = self.second();
        let link = &mut self.links[at];
        let block = link.up.outgoing.pop(second, &self.torrent)?;
        self.outbox.extend(std::iter::from_fn(|| link.up.outgoing.next_message()).map(|next| (self.peers[at], next)));
        if !link.up.outgoing.is_empty() {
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
            for at in 0..self.links.len() {
                self.update_interest(at);
            }
            self.prompt_all();
        }
    }
}
