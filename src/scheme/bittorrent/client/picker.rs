//! Which blocks a client has and has asked for, and which it asks for next.

use std::collections::VecDeque;
use std::ops::Range;
use std::rc::Rc;

use rand::seq::IteratorRandom;

use crate::model::NodeId;
use crate::scheme::bittorrent::bitfield::PieceSet;
use crate::scheme::bittorrent::counts::PieceCounts;
use crate::scheme::bittorrent::rules::Flavour;
use crate::scheme::bittorrent::torrent::Torrent;
use crate::util::random::Stream;

/// Until it has this many pieces a client picks at random, to have something to trade soon.
const RANDOM_PIECES: u32 = 1;
const LIBTORRENT_RANDOM_PIECES: u32 = 4;
/// libtorrent puts partial pieces first when they span more blocks than this, or outnumber its peers by half.
const MOST_PARTIAL_BLOCKS: usize = 2048;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Block {
    /// With the number of open requests for it.
    Missing(u8),
    Arrived,
}

const FREE: Block = Block::Missing(0);

#[derive(Clone, Copy, Default)]
struct Progress {
    missing: u32,
    /// Missing, and asked of nobody.
    free: u32,
    last_asked: NodeId,
}

/// What a connection has room for.
#[derive(Clone, Copy)]
pub(super) struct Order<'a> {
    pub peer: NodeId,
    pub offered: &'a PieceSet,
    pub blocks: usize,
    /// If above 0, pieces are picked whole, and this many adjacent ones at once.
    pub whole_pieces: u32,
    /// The most pieces that may be under way.
    pub most_begun: u32,
    pub neighbours: usize,
}

pub(super) struct Picker {
    torrent: Rc<Torrent>,
    pub have: PieceSet,
    /// Wanted and not had.
    pub lacking: PieceSet,
    /// Lacking, and not under way.
    untouched: PieceSet,
    /// The pieces under way that have free blocks.
    partial: Vec<u32>,
    /// How many neighbours have each piece.
    pub copies: PieceCounts,
    progress: Vec<Progress>,
    blocks: Vec<Block>,
    candidates: PieceSet,
}

impl Picker {
    pub(super) fn new(torrent: Rc<Torrent>, holds: Range<u32>, wants: Range<u32>) -> Self {
        let pieces = torrent.pieces();
        let lacking = PieceSet::of(pieces, wants.filter(|piece| !holds.contains(piece)));
        let fresh = |piece: u32| {
            let blocks = torrent.blocks_of(piece).len() as u32;
            Progress { missing: blocks, free: blocks, ..Progress::default() }
        };
        Self {
            have: PieceSet::of(pieces, holds),
            untouched: lacking.clone(),
            partial: Vec::new(),
            copies: PieceCounts::new(pieces),
            progress: (0..if lacking.is_empty() { 0 } else { pieces }).map(fresh).collect(),
            blocks: vec![FREE; if lacking.is_empty() { 0 } else { torrent.blocks() as usize }],
            candidates: PieceSet::of(pieces, 0..0),
            lacking,
            torrent,
        }
    }

    /// The pieces that are under way.
    pub(super) fn begun(&self) -> u32 {
        self.lacking.len() - self.untouched.len()
    }

    /// Whether every piece that it lacks is under way.
    pub(super) fn is_in_end_game(&self) -> bool {
        self.untouched.is_empty()
    }

    /// Marks the free blocks that fill `order` as asked for, and appends them to `picked`.
    pub(super) fn pick(&mut self, mut order: Order<'_>, picked: &mut VecDeque<u32>, rng: &mut Stream) {
        let is_libtorrent = self.torrent.rules.flavour == Flavour::Libtorrent;
        let is_starting = self.have.len() < if is_libtorrent { LIBTORRENT_RANDOM_PIECES } else { RANDOM_PIECES };
        let is_scattered = self.partial.len() > order.neighbours * 3 / 2
            || self.partial.len() * self.torrent.blocks_per_piece as usize > MOST_PARTIAL_BLOCKS;
        let finishes_first = !is_libtorrent || is_starting || is_scattered;
        if is_scattered {
            order.whole_pieces = 0;
        }
        let end = picked.len() + order.blocks;
        while picked.len() < end {
            let Some(piece) = self.choose(&order, is_starting, finishes_first, rng) else { break };
            if order.whole_pieces == 0 {
                self.take(piece, end - picked.len(), order.peer, picked);
            } else {
                for piece in self.run_around(piece, &order) {
                    self.take(piece, usize::MAX, order.peer, picked);
                }
            }
        }
    }

    /// The rarest piece with free blocks. One that is under way wins a tie, or always if it `finishes_first`.
    fn choose(&mut self, order: &Order<'_>, is_random: bool, finishes_first: bool, rng: &mut Stream) -> Option<u32> {
        let rarest_partial = |is_eligible: &dyn Fn(&Progress) -> bool| {
            let offered = self.partial.iter().copied().filter(|&piece| order.offered.contains(piece));
            offered
                .filter(|&piece| is_eligible(&self.progress[piece as usize]))
                .min_by_key(|&piece| (self.copies.get(piece), self.progress[piece as usize].free))
        };
        let any_partial = rarest_partial(&|_| true);
        if (finishes_first && any_partial.is_some()) || self.begun() >= order.most_begun {
            return any_partial;
        }
        // A peer that is asked for whole pieces shares one with another only if nothing else is left.
        let partial = match order.whole_pieces {
            0 => any_partial,
            _ => rarest_partial(&|piece| piece.last_asked == order.peer || piece.free == piece.missing),
        };
        self.candidates.become_overlap(order.offered, &self.untouched);
        if !is_random {
            self.copies.keep_lowest(&mut self.candidates);
        }
        let fresh = self.candidates.draw(rng);
        [partial, fresh].into_iter().flatten().min_by_key(|&piece| self.copies.get(piece)).or(any_partial)
    }

    /// libtorrent's `expand_piece`: untouched pieces next to `piece` come along, however common they are.
    fn run_around(&self, piece: u32, order: &Order<'_>) -> Range<u32> {
        let is_available = |other: &u32| self.untouched.contains(*other) && order.offered.contains(*other);
        if !is_available(&piece) {
            return piece..piece + 1;
        }
        let length = order.whole_pieces.min(order.most_begun - self.begun());
        let start = (piece.saturating_sub(length - 1)..piece).rev().take_while(is_available).last().unwrap_or(piece);
        let later = piece + 1..(start + length).min(self.torrent.pieces());
        start..later.take_while(is_available).last().unwrap_or(piece) + 1
    }

    /// Marks up to `most` free blocks of `piece` as asked of `peer`, and appends them to `picked`.
    pub(super) fn take(&mut self, piece: u32, most: usize, peer: NodeId, picked: &mut VecDeque<u32>) {
        if !self.lacking.contains(piece) {
            return;
        }
        let before = picked.len();
        for block in self.torrent.blocks_of(piece) {
            if picked.len() - before == most {
                break;
            }
            if self.blocks[block as usize] == FREE {
                self.blocks[block as usize] = Block::Missing(1);
                picked.push_back(block);
            }
        }
        let progress = &mut self.progress[piece as usize];
        progress.free -= (picked.len() - before) as u32;
        progress.last_asked = peer;
        self.file(piece);
    }

    /// For the end game: a random block that is asked of others, and of which `is_asked_here` is false.
    pub(super) fn pick_again(
        &mut self,
        offered: &PieceSet,
        is_asked_here: impl Fn(u32) -> bool,
        rng: &mut Stream,
    ) -> Option<u32> {
        self.candidates.become_overlap(offered, &self.lacking);
        loop {
            let piece = self.candidates.draw(rng)?;
            let is_busy = |block: &u32| matches!(self.blocks[*block as usize], Block::Missing(1..=254));
            let block =
                self.torrent.blocks_of(piece).filter(is_busy).filter(|&block| !is_asked_here(block)).choose(rng);
            if let Some(Block::Missing(requests)) = block.map(|block| &mut self.blocks[block as usize]) {
                *requests += 1;
                return block;
            }
            self.candidates.remove(piece);
        }
    }

    /// A request for `block` has come to nothing.
    pub(super) fn release(&mut self, block: u32) {
        let Some(Block::Missing(requests @ 1..)) = self.blocks.get_mut(block as usize) else { return };
        *requests -= 1;
        if *requests == 0 {
            let piece = self.torrent.piece_of(block);
            self.progress[piece as usize].free += 1;
            self.file(piece);
        }
    }

    /// Whether the piece of `block` has no free blocks.
    pub(super) fn is_fully_asked(&self, block: u32) -> bool {
        self.progress.get(self.torrent.piece_of(block) as usize).is_none_or(|progress| progress.free == 0)
    }

    /// `block` has arrived. If it is new, returns how many requests there were for it.
    pub(super) fn receive(&mut self, block: u32) -> Option<u8> {
        let piece = self.torrent.piece_of(block);
        let state = self.blocks.get_mut(block as usize).filter(|_| self.lacking.contains(piece))?;
        let Block::Missing(requests) = std::mem::replace(state, Block::Arrived) else { return None };
        let progress = &mut self.progress[piece as usize];
        progress.missing -= 1;
        if requests == 0 {
            progress.free -= 1;
            self.file(piece);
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

    /// Puts a lacking piece among the untouched, the partial or neither, as its free blocks say.
    fn file(&mut self, piece: u32) {
        let free = self.progress[piece as usize].free;
        let is_untouched = free as usize == self.torrent.blocks_of(piece).len();
        _ = if is_untouched { self.untouched.insert(piece) } else { self.untouched.remove(piece) };
        match (self.partial.iter().position(|&other| other == piece), free > 0 && !is_untouched) {
            (None, true) => self.partial.push(piece),
            (Some(at), false) => _ = self.partial.remove(at),
            _ => {}
        }
    }
}
