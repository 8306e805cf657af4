//! What every client knows beforehand, as from a torrent file: the rules, and how the file's blocks make pieces.
//!
//! Pieces have the same number of blocks, except that a piece also ends where the file does, and where a part that some
//! node holds or wants begins or ends. So a node holds or wants a piece either wholly or not at all.

use std::ops::Range;

use super::rules::{BLOCK, Flavour, Rules};
use crate::model::{Bits, Node, Seconds, Setup, Swarm};

/// The most usual size of a piece: 256 KiB (BEP 3).
const USUAL_PIECE: Bits = 16.0 * BLOCK;
/// A file with fewer pieces of the usual size gets smaller ones, since a piece cannot be passed on until it is whole.
const FEWEST_PIECES: f64 = 64.0;
/// libtorrent keeps the square of a piece's bytes above this many times the file's, so that pieces and their number grow alike.
const LIBTORRENT_SQUARE_PER_BYTE: f64 = 100.0;
/// The largest piece that it chooses by itself: 16 MiB.
const LIBTORRENT_LARGEST_PIECE: Bits = 1024.0 * BLOCK;

pub(super) struct Torrent {
    pub rules: Rules,
    /// The time between choking rounds.
    pub round_time: Seconds,
    pub block_size: Bits,
    /// The number of blocks in a piece that nothing cuts short.
    pub blocks_per_piece: u32,
    /// The seed of the run's random streams.
    pub random_seed: u64,
    /// The first block of each piece, followed by the number of blocks in the file.
    starts: Vec<u32>,
}

/// The size of a piece in a file of `size`, where the scenario gives none. The original client's rule is ours, and libtorrent's is
/// from its `create_torrent.cpp`.
fn usual_piece_size(flavour: Flavour, size: Bits) -> Bits {
    let is_enough = |piece: Bits| match flavour {
        Flavour::Original => piece >= USUAL_PIECE || size < FEWEST_PIECES * 2.0 * piece,
        Flavour::Libtorrent => {
            piece >= LIBTORRENT_LARGEST_PIECE || (piece / 8.0).powi(2) >= LIBTORRENT_SQUARE_PER_BYTE * size / 8.0
        }
    };
    let mut piece = BLOCK;
    while !is_enough(piece) {
        piece *= 2.0;
    }
    piece
}

/// The number of blocks in a piece of the scenario's `piece_size`, or else of the usual size.
pub(super) fn blocks_per_piece(rules: &Rules, swarm: &Swarm) -> u32 {
    let piece_size = rules.piece_size.unwrap_or_else(|| usual_piece_size(rules.flavour, swarm.size));
    let blocks = (piece_size / swarm.chunk_size()).round() as u32;
    blocks.clamp(1, swarm.chunks)
}

impl Torrent {
    pub(super) fn new(rules: Rules, setup: &Setup) -> Self {
        let swarm = &setup.swarm;
        let blocks_per_piece = blocks_per_piece(&rules, swarm);
        let mut starts: Vec<u32> = (0..swarm.chunks).step_by(blocks_per_piece as usize).collect();
        starts.push(swarm.chunks);
        let ends_of_parts = |node: &Node| [node.holds.start, node.holds.end, node.wants.start, node.wants.end];
        starts.extend(swarm.nodes.iter().flat_map(ends_of_parts).filter(|&end| end > 0 && end < swarm.chunks));
        starts.sort_unstable();
        starts.dedup();
        let round_time = rules.round_time(swarm);
        let block_size = swarm.chunk_size();
        Self { rules, round_time, block_size, blocks_per_piece, random_seed: setup.seed, starts }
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
        // The ends of parts only add pieces, so the block's piece is this one or a later one.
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
    /// A torrent of `pieces` pieces, each of 16 blocks.
    pub(super) fn of(flavour: Flavour, pieces: u32, upload_slots: usize) -> Self {
        let rules = Rules {
            client: crate::scheme::clients::Client::named("original"),
            flavour,
            favours_newcomers: false,
            piece_size: Some(USUAL_PIECE),
            upload_slots,
            min_neighbours: 38,
            max_neighbours: 80,
            locality: 0.0,
            rechoke: None,
            smart_seed: false,
            end_game: true,
        };
        let starts = (0..=pieces).map(|piece| 16 * piece).collect();
        Self { rules, round_time: 15.0, block_size: BLOCK, blocks_per_piece: 16, random_seed: 1, starts }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn libtorrent_chooses_the_sizes_of_its_table() {
        for (megabytes, kibibytes) in [
            (2.6, 16),
            (10.7, 32),
            (10.8, 64),
            (42.9, 64),
            (43.0, 128),
            (172.0, 256),
            (687.0, 256),
            (688.0, 512),
            (1e7, 16_384),
        ] {
            assert_eq!(usual_piece_size(Flavour::Libtorrent, 8e6 * megabytes), 8.0 * 1024.0 * f64::from(kibibytes));
        }
    }
}
