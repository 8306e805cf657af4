//! What every client knows beforehand: the rules, and how the file's blocks make pieces.

use std::ops::Range;

use super::rules::{BLOCK, Rules};
use crate::model::{Bits, Node, Seconds, Setup, Swarm};

/// The most usual size (BEP 3).
const USUAL_PIECE: Bits = 16.0 * BLOCK;
/// A file with fewer pieces of the usual size gets smaller ones, since a piece cannot be passed on until it is whole.
const FEWEST_PIECES: f64 = 64.0;

pub(super) struct Torrent {
    pub rules: Rules,
    pub round_time: Seconds,
    pub block_size: Bits,
    pub blocks_per_piece: u32,
    pub seed: u64,
    /// Each piece's first block, and then the number of blocks.
    starts: Vec<u32>,
}

pub(super) fn blocks_per_piece(rules: &Rules, swarm: &Swarm) -> u32 {
    let mut usual = USUAL_PIECE;
    while usual > BLOCK && swarm.size < FEWEST_PIECES * usual {
        usual /= 2.0;
    }
    ((rules.piece_size.unwrap_or(usual) / swarm.chunk_size()).round() as u32).clamp(1, swarm.chunks)
}

impl Torrent {
    pub(super) fn new(rules: Rules, setup: &Setup) -> Self {
        let swarm = &setup.swarm;
        let blocks_per_piece = blocks_per_piece(&rules, swarm);
        // A piece also ends where a part that some node holds or wants does.
        let ends_of_parts = |node: &Node| [node.holds.start, node.holds.end, node.wants.start, node.wants.end];
        let mut starts: Vec<u32> = (0..swarm.chunks).step_by(blocks_per_piece as usize).chain([swarm.chunks]).collect();
        starts.extend(swarm.nodes.iter().flat_map(ends_of_parts).filter(|&end| end > 0 && end < swarm.chunks));
        starts.sort_unstable();
        starts.dedup();
        let round_time = rules.round_time(swarm);
        let block_size = swarm.chunk_size();
        Self { rules, round_time, block_size, blocks_per_piece, seed: setup.seed, starts }
    }

    pub(super) fn pieces(&self) -> u32 {
        self.starts.len() as u32 - 1
    }

    pub(super) fn blocks(&self) -> u32 {
        self.starts[self.starts.len() - 1]
    }

    pub(super) fn blocks_of(&self, piece: u32) -> Range<u32> {
        self.starts[piece as usize]..self.starts[piece as usize + 1]
    }

    pub(super) fn piece_of(&self, block: u32) -> u32 {
        // The ends of parts can only have pushed it further on.
        let earliest = block / self.blocks_per_piece;
        if self.starts[earliest as usize + 1] > block {
            return earliest;
        }
        self.starts.partition_point(|&start| start <= block) as u32 - 1
    }

    /// The pieces of a part that a node holds or wants.
    pub(super) fn pieces_in(&self, part: &Range<u32>) -> Range<u32> {
        if part.is_empty() { 0..0 } else { self.piece_of(part.start)..self.piece_of(part.end - 1) + 1 }
    }

    /// The most blocks that `sender` can bring `receiver` in `time`.
    pub(super) fn blocks_within(&self, time: Seconds, sender: &Node, receiver: &Node) -> u32 {
        if time > 0.0 { (time * sender.uplink.min(receiver.downlink) / self.block_size) as u32 } else { 0 }
    }
}

#[cfg(test)]
impl Torrent {
    /// So many pieces of 16 blocks.
    pub(super) fn of(flavour: super::rules::Flavour, pieces: u32, slots: usize) -> Self {
        let rules = Rules {
            flavour,
            piece_size: Some(USUAL_PIECE),
            slots,
            min_neighbours: 38,
            max_neighbours: 80,
            locality: 0.0,
            rechoke: None,
            smart_seed: false,
            end_game: true,
        };
        let starts = (0..=pieces).map(|piece| 16 * piece).collect();
        Self { rules, round_time: 15.0, block_size: BLOCK, blocks_per_piece: 16, seed: 1, starts }
    }
}
