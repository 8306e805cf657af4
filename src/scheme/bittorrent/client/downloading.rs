//! A client's interest in its neighbours, its requests, and the blocks that answer them.
//!
//! The client keeps each connection's pipeline full: the picker reserves blocks for it, and those are requested as room
//! comes free. A block that will not come is *released* to the picker, so that another connection can ask for it.
//!
//! When there may be new work for a connection, the connection is *prompted*. The original client then requests at
//! once. libtorrent finds the work only when the next block arrives, or when it *polls* the connection in a tick. A
//! poll also finds a peer that has kept the client waiting, which is then *snubbed*.

use super::messages::Message;
use super::peer_connection::{OpenRequest, PeerConnection, Suggestions};
use super::picker::{ALL_BLOCKS, PickQuery};
use super::state::Client;
use crate::model::{NodeId, Seconds};
use crate::scheme::bittorrent::bitfield::PieceSet;
use crate::util::log::log_at;

/// libtorrent looks for work for an idle connection this often (`peer_connection::second_tick`).
const IDLE_TIME: Seconds = 5.0;
/// libtorrent snubs a peer that sends no block for this long (`piece_timeout`).
const PIECE_TIMEOUT: Seconds = 20.0;
/// In the end game, the original client asks for blocks again until a connection has this many pending.
const END_GAME_DEPTH: usize = 2;
/// libtorrent's strict end game asks again only on an idle connection, and for one block.
const LIBTORRENT_END_GAME_DEPTH: usize = 1;

impl Client {
    /// Tells a peer if the client's interest in it has changed. A helper without credit is interested in nobody.
    pub(super) fn update_interest(&mut self, at: usize) {
        let is_interested = self.connections[at].down.useful_pieces > 0 && self.most_begun() > 0;
        let down = &mut self.connections[at].down;
        if down.is_interested == is_interested {
            return;
        }
        down.is_interested = is_interested;
        if is_interested {
            self.send(at, Message::Interested);
            self.fill_pipeline(at);
        } else {
            down.pipeline.end_slow_start();
            self.send(at, Message::NotInterested);
        }
    }

    pub(super) fn on_have(&mut self, at: usize, piece: u32) {
        let is_smart_seed = self.is_smart_seed();
        let connection = &mut self.connections[at];
        let is_new = connection.has.insert(piece);
        if !is_new {
            return;
        }
        if is_smart_seed {
            connection.up.allowed.retain(|&other| other != piece);
        }
        self.picker.copies.raise(piece);
        if self.picker.lacking.contains(piece) {
            connection.down.useful_pieces += 1;
            if connection.down.is_interested {
                self.prompt(at);
            } else {
                self.update_interest(at);
            }
        }
    }

    /// Releases only the reserved blocks. The requests stay open until the peer serves or rejects them (BEP 6).
    pub(super) fn on_choke(&mut self, at: usize) {
        self.advance_pipeline(at);
        self.connections[at].down.is_choked = true;
        let has_released = self.release_reserved(at);
        if has_released {
            self.prompt_all();
        }
    }

    /// Releases the blocks that are reserved for a connection, and says whether there were any.
    fn release_reserved(&mut self, at: usize) -> bool {
        let reserved = &mut self.connections[at].down.reserved;
        let had_any = !reserved.is_empty();
        for block in reserved.drain(..) {
            self.picker.release(block);
        }
        had_any
    }

    pub(super) fn on_unchoke(&mut self, at: usize) {
        self.advance_pipeline(at);
        let down = &mut self.connections[at].down;
        down.is_choked = false;
        if down.suggestions == Suggestions::Exhausted {
            down.suggestions = Suggestions::Offered;
        }
        self.fill_pipeline(at);
    }

    pub(super) fn on_allowed_fast(&mut self, at: usize, pieces: Box<[u32]>) {
        self.connections[at].down.allowed_fast = pieces;
        self.fill_pipeline(at);
    }

    pub(super) fn on_reject(&mut self, at: usize, blocks: &[u32]) {
        for &block in blocks {
            let request = self.connections[at].down.take_request(block);
            // The block of a request that has timed out was released then.
            if request.is_some_and(|request| !request.is_timed_out) {
                self.picker.release(block);
            }
        }
        self.fill_pipeline(at);
        self.prompt_all();
    }

    /// Handles the loss of a block that `peer` sent, as if the peer had rejected the request.
    pub(crate) fn on_block_lost(&mut self, peer: NodeId, block: u32) {
        if let Some(at) = self.index_of(peer) {
            self.on_reject(at, &[block]);
        }
    }

    /// Requests all the free blocks of the piece that a smart seed suggests, however deep the pipeline is.
    pub(super) fn on_suggestion(&mut self, at: usize, piece: Option<u32>) {
        let was_in_end_game = self.picker.is_in_end_game();
        let down = &mut self.connections[at].down;
        down.awaited_suggestions = down.awaited_suggestions.saturating_sub(1);
        match piece {
            Some(piece) => self.picker.reserve(piece, ALL_BLOCKS, self.peers[at], &mut down.reserved),
            None => down.suggestions = Suggestions::Exhausted,
        }
        self.send_requests(at, ALL_BLOCKS);
        // `fill_pipeline` may itself find that the end game begins, so only a beginning before it is logged here.
        self.log_if_end_game_began(was_in_end_game);
        self.fill_pipeline(at);
        self.prompt_if_end_game_began(was_in_end_game);
    }

    fn advance_pipeline(&mut self, at: usize) {
        let second = self.second();
        let down = &mut self.connections[at].down;
        down.pipeline.advance(second, down.is_choked, &self.torrent);
    }

    /// Requests blocks until the connection's pipeline is full. A smart seed is first asked which pieces to request.
    fn fill_pipeline(&mut self, at: usize) {
        if !self.connections[at].down.may_request() {
            return;
        }
        self.advance_pipeline(at);
        let was_in_end_game = self.picker.is_in_end_game();
        let blocks_per_piece = self.torrent.blocks_per_piece as usize;
        let down = &self.connections[at].down;
        let depth = down.pipeline.depth() as usize;
        let awaited_blocks = down.awaited_suggestions as usize * blocks_per_piece;
        let room = depth.saturating_sub(down.pending_blocks() + awaited_blocks);
        let may_begin_piece = self.picker.begun() + down.awaited_suggestions < self.most_begun();
        if down.suggestions == Suggestions::Offered && !down.is_choked && may_begin_piece {
            let mut pieces = room.div_ceil(blocks_per_piece);
            // A helper's credit is only known to cover one more piece.
            if self.is_helper() {
                pieces = pieces.min(1);
            }
            for _ in 0..pieces {
                self.ask_for_piece(at);
            }
        } else if room > 0 {
            self.reserve_blocks(at, room);
        }
        self.log_if_end_game_began(was_in_end_game);
        self.send_requests(at, depth);
        self.prompt_if_end_game_began(was_in_end_game);
    }

    fn ask_for_piece(&mut self, at: usize) {
        self.connections[at].down.awaited_suggestions += 1;
        self.send(at, Message::AskForPiece);
    }

    /// Has the picker reserve about `blocks` blocks for a connection. If it finds none in the end game, it reserves
    /// blocks that are already asked of other peers.
    fn reserve_blocks(&mut self, at: usize, blocks: usize) {
        let peer = self.peers[at];
        let most_begun = self.most_begun();
        let neighbours = self.connections.len();
        let end_game_depth = if self.is_libtorrent() { LIBTORRENT_END_GAME_DEPTH } else { END_GAME_DEPTH };
        let plays_end_game = self.plays_end_game();
        let PeerConnection { has, down, .. } = &mut self.connections[at];
        let fast_set;
        let offered = if down.is_choked {
            let fast_pieces = down.allowed_fast.iter().copied().filter(|&piece| has.contains(piece));
            if !fast_pieces.clone().any(|piece| self.picker.lacking.contains(piece)) {
                return;
            }
            fast_set = PieceSet::of(self.torrent.pieces(), fast_pieces);
            &fast_set
        } else {
            &*has
        };
        let whole_pieces = down.pipeline.whole_pieces(&self.torrent);
        let query = PickQuery { peer, offered, blocks, whole_pieces, most_begun, neighbours };
        self.picker.pick(query, &mut down.reserved, &mut self.rng);
        if plays_end_game && self.picker.is_in_end_game() && down.reserved.is_empty() {
            while down.pending_blocks() < end_game_depth {
                let duplicate = self.picker.pick_again(offered, |block| down.is_pending(block), &mut self.rng);
                let Some(block) = duplicate else { break };
                log_at!(TRACE, self.now, self.id, "asks {peer} too for block {block}, in the end game");
                down.reserved.push_back(block);
            }
        }
    }

    /// Requests reserved blocks until the connection has `depth` open requests.
    fn send_requests(&mut self, at: usize, depth: usize) {
        while self.connections[at].down.requested.len() < depth {
            let down = &mut self.connections[at].down;
            let Some(block) = down.reserved.pop_front() else { break };
            down.requested.push_back(OpenRequest { block, is_timed_out: false });
            down.last_request = self.now;
            self.send(at, Message::Request(block));
            self.schedule_poll(at, self.now + PIECE_TIMEOUT);
        }
    }

    /// Has libtorrent poll the connection at its first tick from `time`, in place of any poll that was planned.
    fn schedule_poll(&mut self, at: usize, time: Seconds) {
        if self.is_libtorrent() {
            let due = self.tick_from(time);
            self.connections[at].down.next_poll = Some(due);
            self.next_poll = Some(self.next_poll.map_or(due, |other| other.min(due)));
        }
    }

    /// Reacts to the chance that there is new work for a connection.
    fn prompt(&mut self, at: usize) {
        let down = &self.connections[at].down;
        if !self.is_libtorrent() {
            self.fill_pipeline(at);
        } else if down.may_request() && down.requested.is_empty() {
            // libtorrent would have polled at every `IDLE_TIME` since its last request. Only the next poll is needed.
            let intervals = ((self.now - down.last_request) / IDLE_TIME).floor() + 1.0;
            self.schedule_poll(at, down.last_request + intervals * IDLE_TIME);
        }
    }

    pub(super) fn prompt_all(&mut self) {
        for at in 0..self.connections.len() {
            self.prompt(at);
        }
    }

    /// Whether the client asks several peers for its last blocks. A helper never does.
    fn plays_end_game(&self) -> bool {
        self.torrent.rules.end_game && !self.is_helper()
    }

    fn has_end_game_begun(&self, was_in_end_game: bool) -> bool {
        !was_in_end_game && self.picker.is_in_end_game()
    }

    fn log_if_end_game_began(&self, was_in_end_game: bool) {
        if self.has_end_game_begun(was_in_end_game) && self.plays_end_game() && self.is_leecher() {
            log_at!(DEBUG, self.now, self.id, "enters the end game (pieces lacking: {})", self.picker.lacking.len());
        }
    }

    /// In the end game, connections that had nothing to ask for may ask for blocks again.
    fn prompt_if_end_game_began(&mut self, was_in_end_game: bool) {
        if self.has_end_game_begun(was_in_end_game) {
            self.prompt_all();
        }
    }

    /// Polls the connections that are due. An idle one looks for work, and one with open requests has waited too long.
    pub(super) fn poll_connections(&mut self) {
        for at in 0..self.connections.len() {
            let down = &mut self.connections[at].down;
            let is_due = down.next_poll.is_some_and(|due| due <= self.now);
            if !is_due {
                continue;
            }
            down.next_poll = None;
            if down.requested.is_empty() {
                self.fill_pipeline(at);
            } else {
                self.snub(at);
            }
        }
        self.next_poll = self.connections.iter().filter_map(|connection| connection.down.next_poll).reduce(f64::min);
    }

    /// Stops counting on a silent peer, as libtorrent's `snub_peer` does. Each second, it releases the last block that
    /// was requested from the peer, if that block holds up its piece.
    fn snub(&mut self, at: usize) {
        log_at!(TRACE, self.now, self.id, "snubs {}, whose blocks are overdue", self.peers[at]);
        let mut has_released = self.release_reserved(at);
        let down = &mut self.connections[at].down;
        down.pipeline.snub();
        if let Some(request) = down.requested.iter_mut().rfind(|request| !request.is_timed_out) {
            let holds_up_piece = self.picker.is_fully_asked(request.block);
            if holds_up_piece {
                request.is_timed_out = true;
                self.picker.release(request.block);
                has_released = true;
            }
            let delay = if holds_up_piece { 0.0 } else { IDLE_TIME };
            self.schedule_poll(at, self.now + delay);
        }
        if has_released {
            self.prompt_all();
        }
    }

    /// Lets every pending block be asked of others, since the peers that were asked may be gone.
    pub(crate) fn time_out_requests(&mut self) {
        for at in 0..self.connections.len() {
            self.release_reserved(at);
            for request in &mut self.connections[at].down.requested {
                if !request.is_timed_out {
                    request.is_timed_out = true;
                    self.picker.release(request.block);
                }
            }
        }
        self.prompt_all();
    }

    /// Takes in `block`, which has arrived from `peer`, and says whether it was new. The connection may have ended.
    pub(crate) fn on_block(&mut self, peer: NodeId, block: u32) -> bool {
        let was_in_end_game = self.picker.is_in_end_game();
        let connection = self.index_of(peer);
        let mut was_awaited_here = false;
        if let Some(at) = connection {
            let request = self.count_arrival(at, block);
            was_awaited_here = request.is_some_and(|request| !request.is_timed_out);
        }
        let requests_if_new = self.picker.receive(block);
        self.log_if_end_game_began(was_in_end_game);
        if let Some(requests) = requests_if_new {
            let is_asked_elsewhere = requests > u8::from(was_awaited_here);
            if is_asked_elsewhere {
                self.cancel_requests(block);
            }
            let piece = self.torrent.piece_of(block);
            if self.picker.have.contains(piece) {
                self.on_piece_complete(piece);
            }
        }
        // A client that has just become a seed has closed connections, so its index would no longer be valid.
        if let Some(at) = connection
            && self.is_leecher()
        {
            self.connections[at].down.next_poll = None;
            self.fill_pipeline(at);
            if !self.connections[at].down.requested.is_empty() {
                self.schedule_poll(at, self.now + PIECE_TIMEOUT);
            }
        }
        self.prompt_if_end_game_began(was_in_end_game);
        requests_if_new.is_some()
    }

    /// Counts a block towards its connection's rate and its peer's merit, and returns the request that it answers.
    fn count_arrival(&mut self, at: usize, block: u32) -> Option<OpenRequest> {
        self.advance_pipeline(at);
        let down = &mut self.connections[at].down;
        down.pipeline.count_block(&self.torrent);
        down.got.current += 1;
        down.take_request(block)
    }

    /// Withdraws `block`, which has arrived, from every connection that still waits for it.
    fn cancel_requests(&mut self, block: u32) {
        for at in 0..self.connections.len() {
            let down = &mut self.connections[at].down;
            down.reserved.retain(|&other| other != block);
            let request = down.take_request(block);
            if request.is_some() {
                log_at!(TRACE, self.now, self.id, "cancels its request to {} for block {block}", self.peers[at]);
                self.send(at, Message::Cancel(block));
                self.fill_pipeline(at);
            }
        }
    }

    /// Tells every neighbour of a new piece, and loses interest in those that have nothing else to offer.
    fn on_piece_complete(&mut self, piece: u32) {
        for at in 0..self.connections.len() {
            self.send(at, Message::Have(piece));
            let connection = &mut self.connections[at];
            connection.down.useful_pieces -= u32::from(connection.has.contains(piece));
            self.update_interest(at);
        }
        if !self.is_leecher() {
            self.next_poll = None;
            self.become_seed();
        }
    }
}
