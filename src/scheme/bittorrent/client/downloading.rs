//! A client's interest, its requests, and the blocks that answer them.

use super::link::{Guidance, Request};
use super::messages::Message;
use super::picker::Order;
use super::state::Client;
use crate::model::{NodeId, Seconds};
use crate::scheme::bittorrent::bitfield::PieceSet;

/// libtorrent looks for work for an idle connection this often (`peer_connection::second_tick`).
const IDLE_TIME: Seconds = 5.0;
/// Its `piece_timeout`: a peer that sends no block for so long is snubbed.
const PIECE_TIMEOUT: Seconds = 20.0;

impl Client {
    pub(super) fn update_interest(&mut self, at: usize) {
        let is_interested = self.links[at].down.useful > 0 && self.most_begun() > 0;
        if std::mem::replace(&mut self.links[at].down.is_interested, is_interested) == is_interested {
            return;
        }
        if is_interested {
            self.send(at, Message::Interested);
            self.request(at);
        } else {
            self.links[at].down.pipeline.end_slow_start();
            self.send(at, Message::NotInterested);
        }
    }

    pub(super) fn on_have(&mut self, at: usize, piece: u32) {
        let link = &mut self.links[at];
        if !link.has.insert(piece) {
            return;
        }
        if self.served.is_some() {
            link.up.allowed.retain(|&other| other != piece);
        }
        self.picker.copies.raise(piece);
        if self.picker.lacking.contains(piece) {
            link.down.useful += 1;
            if link.down.is_interested { self.prompt(at) } else { self.update_interest(at) }
        }
    }

    pub(super) fn on_choke(&mut self, at: usize) {
        self.advance_pipeline(at);
        self.links[at].down.is_choked = true;
        if self.release_reserved(at) {
            self.prompt_all();
        }
    }

    /// Says whether there were any.
    fn release_reserved(&mut self, at: usize) -> bool {
        self.links[at].down.reserved.drain(..).map(|block| self.picker.release(block)).count() > 0
    }

    pub(super) fn on_unchoke(&mut self, at: usize) {
        self.advance_pipeline(at);
        let down = &mut self.links[at].down;
        down.is_choked = false;
        if down.guidance == Guidance::Exhausted {
            down.guidance = Guidance::Offered;
        }
        self.request(at);
    }

    pub(super) fn on_allowed_fast(&mut self, at: usize, pieces: Box<[u32]>) {
        self.links[at].down.allowed_fast = pieces;
        self.request(at);
    }

    pub(super) fn on_reject(&mut self, at: usize, blocks: &[u32]) {
        for &block in blocks {
            if self.links[at].down.take_request(block).is_some_and(|request| !request.is_timed_out) {
                self.picker.release(block);
            }
        }
        self.request(at);
        self.prompt_all();
    }

    /// A block that `peer` sent will not arrive.
    pub(crate) fn miss(&mut self, peer: NodeId, block: u32) {
        if let Some(at) = self.place_of(peer) {
            self.on_reject(at, &[block]);
        }
    }

    pub(super) fn on_suggestion(&mut self, at: usize, piece: Option<u32>) {
        let was_in_end_game = self.picker.is_in_end_game();
        let down = &mut self.links[at].down;
        down.questions = down.questions.saturating_sub(1);
        match piece {
            Some(piece) => self.picker.take(piece, usize::MAX, self.peers[at], &mut down.reserved),
            None => down.guidance = Guidance::Exhausted,
        }
        self.send_requests(at, usize::MAX);
        self.request(at);
        self.prompt_if_end_game_began(was_in_end_game);
    }

    fn advance_pipeline(&mut self, at: usize) {
        let second = self.second();
        let down = &mut self.links[at].down;
        down.pipeline.advance(second, down.is_choked, &self.torrent);
    }

    /// Fills the connection's pipeline.
    fn request(&mut self, at: usize) {
        if !self.links[at].down.may_request() {
            return;
        }
        self.advance_pipeline(at);
        let was_in_end_game = self.picker.is_in_end_game();
        let down = &self.links[at].down;
        let depth = down.pipeline.depth() as usize;
        let asked_for = down.questions as usize * self.torrent.blocks_per_piece as usize;
        let room = depth.saturating_sub(down.requested.len() + down.reserved.len() + asked_for);
        let has_credit = self.picker.begun() + down.questions < self.most_begun();
        if down.guidance == Guidance::Offered && !down.is_choked && has_credit {
            let questions = room.div_ceil(self.torrent.blocks_per_piece as usize);
            for _ in 0..if self.is_helper() { questions.min(1) } else { questions } {
                self.ask_for_piece(at);
            }
        } else if room > 0 {
            self.pick(at, room);
        }
        self.send_requests(at, depth);
        self.prompt_if_end_game_began(was_in_end_game);
    }

    fn ask_for_piece(&mut self, at: usize) {
        self.links[at].down.questions += 1;
        self.send(at, Message::AskForPiece);
    }

    fn pick(&mut self, at: usize, blocks: usize) {
        let most_begun = self.most_begun();
        let neighbours = self.links.len();
        // libtorrent's strict end game asks again only on an idle connection, and for one block.
        let most_in_end_game = if self.is_libtorrent() { 1 } else { 2 };
        let asks_again = self.torrent.rules.end_game && !self.is_helper();
        let link = &mut self.links[at];
        let down = &mut link.down;
        let fast_set = &mut None;
        let offered = if down.is_choked {
            let mut pieces = down.allowed_fast.iter().copied().filter(|&piece| link.has.contains(piece));
            if !pieces.clone().any(|piece| self.picker.lacking.contains(piece)) {
                return;
            }
            fast_set.insert(PieceSet::of(self.torrent.pieces(), &mut pieces))
        } else {
            &link.has
        };
        let whole_pieces = down.pipeline.whole_pieces(&self.torrent);
        let order = Order { peer: self.peers[at], offered, blocks, whole_pieces, most_begun, neighbours };
        self.picker.pick(order, &mut down.reserved, &mut self.rng);
        if asks_again && self.picker.is_in_end_game() && down.reserved.is_empty() {
            while down.requested.len() + down.reserved.len() < most_in_end_game {
                let is_asked_here = |block: u32| {
                    down.reserved.contains(&block) || down.requested.iter().any(|request| request.block == block)
                };
                let Some(block) = self.picker.pick_again(offered, is_asked_here, &mut self.rng) else { break };
                down.reserved.push_back(block);
            }
        }
    }

    fn send_requests(&mut self, at: usize, depth: usize) {
        while self.links[at].down.requested.len() < depth
            && let Some(block) = self.links[at].down.reserved.pop_front()
        {
            let down = &mut self.links[at].down;
            down.requested.push_back(Request { block, is_timed_out: false });
            down.last_request = self.now;
            self.send(at, Message::Request(block));
            self.look_at(at, self.now + PIECE_TIMEOUT);
        }
    }

    /// Has libtorrent look at the connection at its first tick from `time`, and not before.
    fn look_at(&mut self, at: usize, time: Seconds) {
        if self.is_libtorrent() {
            let due = self.tick_from(time);
            self.links[at].down.next_look = Some(due);
            self.next_look = Some(self.next_look.map_or(due, |other| other.min(due)));
        }
    }

    /// There may be new work for a connection. libtorrent finds out with its next block, or else at its next look.
    fn prompt(&mut self, at: usize) {
        let down = &self.links[at].down;
        if !self.is_libtorrent() {
            self.request(at);
        } else if down.may_request() && down.requested.is_empty() {
            let looks = ((self.now - down.last_request) / IDLE_TIME).floor() + 1.0;
            self.look_at(at, down.last_request + looks * IDLE_TIME);
        }
    }

    pub(super) fn prompt_all(&mut self) {
        for at in 0..self.links.len() {
            self.prompt(at);
        }
    }

    fn prompt_if_end_game_began(&mut self, was_in_end_game: bool) {
        if !was_in_end_game && self.picker.is_in_end_game() {
            self.prompt_all();
        }
    }

    pub(super) fn look_at_requests(&mut self) {
        for at in 0..self.links.len() {
            if self.links[at].down.next_look.take_if(|due| *due <= self.now).is_some() {
                if self.links[at].down.requested.is_empty() { self.request(at) } else { self.snub(at) }
            }
        }
        self.next_look = self.links.iter().filter_map(|link| link.down.next_look).reduce(f64::min);
    }

    /// Each second, libtorrent lets others have the last block that a silent peer holds up (`snub_peer`).
    fn snub(&mut self, at: usize) {
        let mut has_released = self.release_reserved(at);
        let down = &mut self.links[at].down;
        down.pipeline.snub();
        if let Some(request) = down.requested.iter_mut().rfind(|request| !request.is_timed_out) {
            let holds_up_a_piece = self.picker.is_fully_asked(request.block);
            if holds_up_a_piece {
                request.is_timed_out = true;
                self.picker.release(request.block);
                has_released = true;
            }
            self.look_at(at, self.now + if holds_up_a_piece { 0.0 } else { IDLE_TIME });
        }
        if has_released {
            self.prompt_all();
        }
    }

    /// Lets any block be asked of others, since the peers that were asked may be gone.
    pub(crate) fn time_out_requests(&mut self) {
        for at in 0..self.links.len() {
            self.release_reserved(at);
            for request in self.links[at].down.requested.iter_mut().filter(|request| !request.is_timed_out) {
                request.is_timed_out = true;
                self.picker.release(request.block);
            }
        }
        self.prompt_all();
    }

    /// `block` has arrived from `peer`. Says whether it was new.
    pub(crate) fn receive(&mut self, peer: NodeId, block: u32) -> bool {
        let was_in_end_game = self.picker.is_in_end_game();
        let at = self.place_of(peer);
        let request = at.and_then(|at| {
            self.advance_pipeline(at);
            let down = &mut self.links[at].down;
            down.pipeline.count_block(&self.torrent);
            down.got[0] += 1;
            down.take_request(block)
        });
        let requests = self.picker.receive(block);
        if requests > Some(u8::from(request.is_some_and(|request| !request.is_timed_out))) {
            self.cancel(block);
        }
        let piece = self.torrent.piece_of(block);
        if requests.is_some() && self.picker.have.contains(piece) {
            self.announce(piece);
        }
        if let Some(at) = at.filter(|_| self.is_leecher()) {
            self.links[at].down.next_look = None;
            self.request(at);
            if !self.links[at].down.requested.is_empty() {
                self.look_at(at, self.now + PIECE_TIMEOUT);
            }
        }
        self.prompt_if_end_game_began(was_in_end_game);
        requests.is_some()
    }

    fn cancel(&mut self, block: u32) {
        for at in 0..self.links.len() {
            self.links[at].down.reserved.retain(|&other| other != block);
            if self.links[at].down.take_request(block).is_some() {
                self.send(at, Message::Cancel(block));
                self.request(at);
            }
        }
    }

    fn announce(&mut self, piece: u32) {
        for at in 0..self.links.len() {
            self.send(at, Message::Have(piece));
            let link = &mut self.links[at];
            link.down.useful -= u32::from(link.has.contains(piece));
            self.update_interest(at);
        }
        if !self.is_leecher() {
            self.next_look = None;
            self.become_seed();
        }
    }
}
