//! How many requests a client keeps open on one connection.

use crate::model::{Bits, Seconds};
use crate::scheme::bittorrent::rules::{BLOCK, Flavour};
use crate::scheme::bittorrent::torrent::Torrent;

/// The original client keeps five blocks requested (Cohen, 2003).
const ORIGINAL_DEPTH: f64 = 5.0;
/// The rest is libtorrent's, from `peer_connection.cpp` and `settings_pack.cpp`.
const FIRST_DEPTH: u32 = 4;
const LEAST_DEPTH: u32 = 2;
const MOST_DEPTH: u32 = 500;
const QUEUE_TIME: Seconds = 3.0;
/// Slow start ends with a second that brings no more than this beyond the one before.
const LEAST_GROWTH: Bits = 8.0 * 5000.0;
/// The weight of the latest second in the rate.
const SMOOTHING: f64 = 0.2;
/// A peer that could send so many pieces in this time is asked for that many adjacent ones, of at most this size.
const WHOLE_PIECES_TIME: Seconds = 20.0;
const WHOLE_PIECES_SIZE: Bits = 512.0 * BLOCK;
/// After this many silent seconds the rate is as good as zero.
const FORGOTTEN: u64 = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    /// The original client's depth never changes.
    Fixed,
    /// One more request for each block that arrives.
    SlowStart,
    /// The depth follows the rate.
    Steady,
    /// The peer has kept the client waiting, and gets one request.
    Snubbed,
}

#[derive(Clone, Debug)]
pub(super) struct Pipeline {
    phase: Phase,
    depth: u32,
    /// The second that is being counted, what it has brought, and what the one before it did.
    second: u64,
    arrived: [Bits; 2],
    rate: f64,
}

impl Pipeline {
    /// `in_a_round_trip` is how many blocks the connection could carry in that time.
    pub(super) fn new(torrent: &Torrent, in_a_round_trip: u32) -> Self {
        let (phase, depth) = match torrent.rules.flavour {
            Flavour::Libtorrent => (Phase::SlowStart, FIRST_DEPTH),
            Flavour::Original => {
                let usual = (ORIGINAL_DEPTH * (BLOCK / torrent.block_size).min(1.0)).round() as u32;
                (Phase::Fixed, usual.max(LEAST_DEPTH).saturating_add(in_a_round_trip).min(MOST_DEPTH))
            }
        };
        Self { phase, depth, second: 0, arrived: [0.0; 2], rate: 0.0 }
    }

    /// Closes the seconds before `second`, as libtorrent's tick would have.
    pub(super) fn advance(&mut self, second: u64, is_choked: bool, torrent: &Torrent) {
        if self.phase == Phase::Fixed || second <= self.second {
            return;
        }
        for _ in 0..(second - self.second).min(FORGOTTEN) {
            let [latest, earlier] = self.arrived;
            if !is_choked && earlier > 0.0 && latest <= earlier + LEAST_GROWTH {
                self.end_slow_start();
            }
            self.rate += SMOOTHING * (latest - self.rate);
            self.arrived = [0.0, latest];
        }
        self.second = second;
        if self.phase == Phase::Steady {
            self.follow_rate(torrent);
        }
    }

    fn follow_rate(&mut self, torrent: &Torrent) {
        self.depth = ((QUEUE_TIME * self.rate / torrent.block_size) as u32).clamp(LEAST_DEPTH, MOST_DEPTH);
    }

    pub(super) fn depth(&self) -> u32 {
        self.depth
    }

    /// How many adjacent pieces to pick at once; 0 to pick single blocks.
    pub(super) fn whole_pieces(&self, torrent: &Torrent) -> u32 {
        let piece = f64::from(torrent.blocks_per_piece) * torrent.block_size;
        ((WHOLE_PIECES_TIME * self.rate).min(WHOLE_PIECES_SIZE) / piece) as u32
    }

    pub(super) fn count_block(&mut self, torrent: &Torrent) {
        match self.phase {
            Phase::Fixed => return,
            Phase::SlowStart => self.depth = (self.depth + 1).min(MOST_DEPTH),
            Phase::Steady => {}
            Phase::Snubbed => {
                self.phase = Phase::Steady;
                self.follow_rate(torrent);
            }
        }
        self.arrived[0] += torrent.block_size;
    }

    pub(super) fn end_slow_start(&mut self) {
        if self.phase == Phase::SlowStart {
            self.phase = Phase::Steady;
        }
    }

    pub(super) fn snub(&mut self) {
        self.phase = Phase::Snubbed;
        self.depth = 1;
    }
}
