//! The record of the blocks that a client has and has asked for, and the choice of those that it asks for next.
//!
//! A missing block is *free* while it is asked of nobody. A piece that the client lacks is *untouched* while all its
//! blocks are free, and is otherwise *under way*. A piece under way that still has free blocks is *partial*. The end
//! game lasts while no piece is untouched.
//!
//! The picker takes the rarest piece first: the one that the fewest neighbours have. It also favours partial pieces,
//! since a piece cannot be passed on until it is whole.

use std::collections::VecDeque;
use std::num::NonZeroU32;
use std::ops::Range;
use std::rc::Rc;

use rand::seq::IteratorRandom;

use crate::model::NodeId;
use crate::scheme::bittorrent::bitfield::PieceSet;
use crate::scheme::bittorrent::counts::PieceCounts;
use crate::scheme::bittorrent::rules::Flavour;
use crate::scheme::bittorrent::torrent::Torrent;
use crate::util::random::Stream;

/// Until it has this many pieces the original client picks at random, to have something to trade soon.
const RANDOM_PIECES: u32 = 1;
/// libtorrent picks at random until it has this many pieces.
const LIBTORRENT_RANDOM_PIECES: u32 = 4;
/// libtorrent puts partial pieces first when they span more blocks than this, or outnumber its peers by half.
const MOST_PARTIAL_BLOCKS: usize = 2048;

/// A limit on a number of blocks that is never reached.
pub(super) const ALL_BLOCKS: usize = usize::MAX;
/// A limit on the pieces under way that is never reached.
pub(super) const UNLIMITED_PIECES: u32 = u32::MAX;

#[derive(Clone, Copy, PartialEq, Eq)]
enum BlockState {
    /// The block has not arrived, and this many connections are counted on for it.
    Missing {
        requests: u8,
    },
    Arrived,
}

const FREE: BlockState = BlockState::Missing { requests: 0 };

/// The `last_asked` of a piece that was never asked for. An `Option` would make the table a third larger. The value
/// decides nothing, because all the missing blocks of such a piece are free, which opens it to every peer.
const NEVER_ASKED: NodeId = NodeId::SOURCE;

#[derive(Clone, Copy)]
struct PieceProgress {
    /// The number of blocks that have not arrived.
    missing: u32,
    /// The number of missing blocks that are asked of nobody.
    free: u32,
    /// The peer for which blocks of the piece were last reserved.
    last_asked: NodeId,
}

/// What a connection asks the picker for.
#[derive(Clone, Copy)]
pub(super) struct PickQuery<'a> {
    pub peer: NodeId,
    /// The pieces that may be requested from the peer.
    pub offered: &'a PieceSet,
    /// The number of blocks that the connection has room for. Whole pieces may exceed it.
    pub blocks: usize,
    /// If this is set, pieces are picked whole, and up to this many adjacent ones at once.
    pub whole_pieces: Option<NonZeroU32>,
    /// The most pieces that may be under way.
    pub most_begun: u32,
    /// The number of neighbours that the client has.
    pub neighbours: usize,
}

/// The rules by which the pieces of one query are chosen.
#[derive(Clone, Copy)]
struct PickPolicy {
    /// Whether a new piece is drawn at random, and not from among the rarest.
    is_random: bool,
    /// Whether a partial piece comes before any new one, however rare that is.
    finishes_first: bool,
}

pub(super) struct Picker {
    torrent: Rc<Torrent>,
    pub have: PieceSet,
    /// The pieces that the client wants and does not have.
    pub lacking: PieceSet,
    untouched: PieceSet,
    partial: Vec<u32>,
    /// The number of neighbours that have each piece.
    pub copies: PieceCounts,
    /// The progress of each piece. A seed does not need it, and leaves it empty to save memory.
    progress: Vec<PieceProgress>,
    /// The state of each block. A seed leaves this empty too.
    blocks: Vec<BlockState>,
    /// Scratch space for a choice, which is kept so that choosing does not allocate.
    candidates: PieceSet,
}

impl Picker {
    /// Makes the picker of a client that starts with the pieces in `holds` and wants those in `wants`.
    pub(super) fn new(torrent: Rc<Torrent>, holds: Range<u32>, wants: Range<u32>) -> Self {
        let pieces = torrent.pieces();
        let lacking = PieceSet::of(pieces, wants.filter(|piece| !holds.contains(piece)));
        let no_progress = |piece: u32| {
            let blocks = torrent.blocks_of(piece).len() as u32;
            PieceProgress { missing: blocks, free: blocks, last_asked: NEVER_ASKED }
        };
        let is_seed = lacking.is_empty();
        Self {
            have: PieceSet::of(pieces, holds),
            untouched: lacking.clone(),
            partial: Vec::new(),
            copies: PieceCounts::new(pieces),
            progress: if is_seed { Vec::new() } else { (0..pieces).map(no_progress).collect() },
            blocks: if is_seed { Vec::new() } else { vec![FREE; torrent.blocks() as usize] },
            candidates: PieceSet::empty(pieces),
            lacking,
            torrent,
        }
    }

    /// The number of pieces that are under way.
    pub(super) fn begun(&self) -> u32 {
        self.lacking.len() - self.untouched.len()
    }

    /// Whether every piece that the client lacks is under way.
    pub(super) fn is_in_end_game(&self) -> bool {
        self.untouched.is_empty()
    }

    /// Reserves free blocks that answer `query`, and appends them to `picked`.
    pub(super) fn pick(&mut self, mut query: PickQuery<'_>, picked: &mut VecDeque<u32>, rng: &mut Stream) {
        let is_libtorrent = self.torrent.rules.flavour == Flavour::Libtorrent;
        let random_pieces = if is_libtorrent { LIBTORRENT_RANDOM_PIECES } else { RANDOM_PIECES };
        let is_starting = self.have.len() < random_pieces;
        let has_too_many_partial = self.partial.len() > query.neighbours * 3 / 2
            || self.partial.len() * self.torrent.blocks_per_piece as usize > MOST_PARTIAL_BLOCKS;
        let policy = PickPolicy {
            is_random: is_starting,
            finishes_first: !is_libtorrent || is_starting || has_too_many_partial,
        };
        if has_too_many_partial {
            query.whole_pieces = None;
        }
        let enough = picked.len() + query.blocks;
        while picked.len() < enough {
            let Some(piece) = self.choose_piece(&query, policy, rng) else { break };
            match query.whole_pieces {
                None => self.reserve(piece, enough - picked.len(), query.peer, picked),
                Some(most_pieces) => {
                    for piece in self.run_around(piece, most_pieces.get(), &query) {
                        self.reserve(piece, ALL_BLOCKS, query.peer, picked);
                    }
                }
            }
        }
    }

    /// Chooses the rarest offered piece that has free blocks. A partial piece wins a tie with an untouched one.
    fn choose_piece(&mut self, query: &PickQuery<'_>, policy: PickPolicy, rng: &mut Stream) -> Option<u32> {
        let any_partial = self.rarest_partial(query.offered, |_| true);
        if (policy.finishes_first && any_partial.is_some()) || self.begun() >= query.most_begun {
            return any_partial;
        }
        // A peer that is asked for whole pieces shares one with another peer only if nothing else is left.
        let is_unshared = |piece: &PieceProgress| piece.last_asked == query.peer || piece.free == piece.missing;
        let partial = match query.whole_pieces {
            None => any_partial,
            Some(_) => self.rarest_partial(query.offered, is_unshared),
        };
        self.candidates.become_overlap(query.offered, &self.untouched);
        if !policy.is_random {
            self.copies.keep_lowest(&mut self.candidates);
        }
        let untouched = self.candidates.draw(rng);
        let rarer = [partial, untouched].into_iter().flatten().min_by_key(|&piece| self.copies.get(piece));
        rarer.or(any_partial)
    }

    /// The rarest partial piece that is offered and eligible. In a tie it is the one with the fewest free blocks.
    fn rarest_partial(&self, offered: &PieceSet, is_eligible: impl Fn(&PieceProgress) -> bool) -> Option<u32> {
        let progress = |piece: u32| &self.progress[piece as usize];
        let eligible =
            self.partial.iter().copied().filter(|&piece| offered.contains(piece) && is_eligible(progress(piece)));
        eligible.min_by_key(|&piece| (self.copies.get(piece), progress(piece).free))
    }

    /// Widens `piece` to a run of up to `most_pieces` adjacent untouched pieces, however common the others are. This is
    /// libtorrent's `expand_piece`.
    fn run_around(&self, piece: u32, most_pieces: u32, query: &PickQuery<'_>) -> Range<u32> {
        let is_available = |other: u32| self.untouched.contains(other) && query.offered.contains(other);
        let mut run = piece..piece + 1;
        if !is_available(piece) {
            return run;
        }
        let length = most_pieces.min(query.most_begun - self.begun());
        let earliest_start = piece.saturating_sub(length - 1);
        while run.start > earliest_start && is_available(run.start - 1) {
            run.start -= 1;
        }
        let latest_end = (run.start + length).min(self.torrent.pieces());
        while run.end < latest_end && is_available(run.end) {
            run.end += 1;
        }
        run
    }

    /// Marks up to `most` free blocks of `piece` as asked of `peer`, and appends them to `picked`.
    pub(super) fn reserve(&mut self, piece: u32, most: usize, peer: NodeId, picked: &mut VecDeque<u32>) {
        if !self.lacking.contains(piece) {
            return;
        }
        let mut reserved = 0;
        for block in self.torrent.blocks_of(piece) {
            if reserved == most {
                break;
            }
            if self.blocks[block as usize] == FREE {
                self.blocks[block as usize] = BlockState::Missing { requests: 1 };
                picked.push_back(block);
                reserved += 1;
            }
        }
        let progress = &mut self.progress[piece as usize];
        progress.free -= reserved as u32;
        progress.last_asked = peer;
        self.classify(piece);
    }

    /// For the end game, reserves a random offered block that is asked of other peers but not of this one.
    pub(super) fn pick_again(
        &mut self,
        offered: &PieceSet,
        is_asked_here: impl Fn(u32) -> bool,
        rng: &mut Stream,
    ) -> Option<u32> {
        self.candidates.become_overlap(offered, &self.lacking);
        loop {
            let piece = self.candidates.draw(rng)?;
            let is_asked = |block: u32| match self.blocks[block as usize] {
                // A block whose count of requests would overflow is left alone.
                BlockState::Missing { requests } => (1..u8::MAX).contains(&requests),
                BlockState::Arrived => false,
            };
            let eligible = self.torrent.blocks_of(piece).filter(|&block| is_asked(block) && !is_asked_here(block));
            let chosen = eligible.choose(rng);
            if let Some(block) = chosen
                && let BlockState::Missing { requests } = &mut self.blocks[block as usize]
            {
                *requests += 1;
                return Some(block);
            }
            self.candidates.remove(piece);
        }
    }

    /// Records that one request for `block` has come to nothing. The block is free again if that was the last.
    pub(super) fn release(&mut self, block: u32) {
        let Some(BlockState::Missing { requests: requests @ 1.. }) = self.blocks.get_mut(block as usize) else {
            return;
        };
        *requests -= 1;
        if *requests == 0 {
            let piece = self.torrent.piece_of(block);
            self.progress[piece as usize].free += 1;
            self.classify(piece);
        }
    }

    /// Whether the piece of `block` has no free blocks.
    pub(super) fn is_fully_asked(&self, block: u32) -> bool {
        let piece = self.torrent.piece_of(block);
        self.progress.get(piece as usize).is_none_or(|progress| progress.free == 0)
    }

    /// Records the arrival of `block`. If it is new and wanted, returns how many requests there were for it.
    pub(super) fn receive(&mut self, block: u32) -> Option<u8> {
        let piece = self.torrent.piece_of(block);
        if !self.lacking.contains(piece) {
            return None;
        }
        let BlockState::Missing { requests } = self.blocks[block as usize] else { return None };
        self.blocks[block as usize] = BlockState::Arrived;
        let progress = &mut self.progress[piece as usize];
        progress.missing -= 1;
        if requests == 0 {
            progress.free -= 1;
            self.classify(piece);
        }
        if self.progress[piece as usize].missing == 0 {
            self.lacking.remove(piece);
            self.have.insert(piece);
        }
        if self.lacking.is_empty() {
            self.progress = Vec::new();
            self.blocks = Vec::new();
        }
        Some(requests)
    }

    /// Lists a lacking piece as untouched, as partial or as neither, after its number of free blocks has changed.
    fn classify(&mut self, piece: u32) {
        let free = self.progress[piece as usize].free;
        let is_untouched = free as usize == self.torrent.blocks_of(piece).len();
        if is_untouched {
            self.untouched.insert(piece);
        } else {
            self.untouched.remove(piece);
        }
        let is_partial = free > 0 && !is_untouched;
        match self.partial.iter().position(|&other| other == piece) {
            None if is_partial => self.partial.push(piece),
            Some(index) if !is_partial => {
                self.partial.remove(index);
            }
            _ => {}
        }
    }
}
