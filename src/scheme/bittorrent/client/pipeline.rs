//! The number of requests that a client keeps open on one connection, which is the *depth* of its pipeline.
//!
//! Too few leave the connection idle between a block and the next request, and too many tie blocks to a slow peer. The
//! original client's depth is fixed. libtorrent's grows in a slow start until the rate levels off, and then follows the
//! rate.

use std::num::NonZeroU32;

use crate::model::{Bits, Seconds};
use crate::scheme::bittorrent::rules::{BLOCK, Flavour};
use crate::scheme::bittorrent::torrent::Torrent;

/// The original client keeps five blocks requested (Cohen, 2003).
const ORIGINAL_DEPTH: f64 = 5.0;

// The other constants are libtorrent's, from `peer_connection.cpp` and `settings_pack.cpp`.

/// The depth with which slow start begins.
const INITIAL_DEPTH: u32 = 4;
const LEAST_DEPTH: u32 = 2;
const MOST_DEPTH: u32 = 500;
/// After slow start, the open requests cover this much time at the connection's rate.
const QUEUE_TIME: Seconds = 3.0;
/// Slow start ends with a second that brings no more than this beyond the one before.
const LEAST_GROWTH: Bits = 8.0 * 5000.0;
/// The weight of the latest second in the rate, which is a moving average.
const SMOOTHING: f64 = 0.2;
/// A peer that could send n whole pieces in this time is asked for n adjacent pieces at once.
const WHOLE_PIECES_TIME: Seconds = 20.0;
/// The adjacent pieces that are asked for at once add up to no more than this.
const WHOLE_PIECES_SIZE: Bits = 512.0 * BLOCK;

/// After this many silent seconds the rate is as good as zero, so no more of them are replayed.
const MOST_REPLAYED_SECONDS: u64 = 64;

/// The rule that sets a pipeline's depth.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum DepthRule {
    /// The original client's depth never changes.
    Fixed,
    /// The depth grows by one for each block that arrives.
    SlowStart,
    /// The depth follows the rate.
    Steady,
    /// The peer has kept the client waiting, and gets one request at a time until a block arrives.
    Snubbed,
}

#[derive(Clone, Debug)]
pub(super) struct Pipeline {
    rule: DepthRule,
    depth: u32,
    /// The second of the client's clock that `arrived_this_second` counts.
    second: u64,
    arrived_this_second: Bits,
    arrived_last_second: Bits,
    /// The connection's download rate, in bits a second.
    rate: f64,
}

/// The original client's usual depth, which is lower if blocks are larger than 16 KiB, plus a round trip of blocks.
fn original_depth(torrent: &Torrent, blocks_in_round_trip: u32) -> u32 {
    let usual = (ORIGINAL_DEPTH * (BLOCK / torrent.block_size).min(1.0)).round() as u32;
    usual.max(LEAST_DEPTH).saturating_add(blocks_in_round_trip).min(MOST_DEPTH)
}

impl Pipeline {
    /// Makes the pipeline of a connection that could carry `blocks_in_round_trip` blocks in one round trip.
    pub(super) fn new(torrent: &Torrent, blocks_in_round_trip: u32) -> Self {
        let (rule, depth) = match torrent.rules.flavour {
            Flavour::Libtorrent => (DepthRule::SlowStart, INITIAL_DEPTH),
            Flavour::Original => (DepthRule::Fixed, original_depth(torrent, blocks_in_round_trip)),
        };
        Self { rule, depth, second: 0, arrived_this_second: 0.0, arrived_last_second: 0.0, rate: 0.0 }
    }

    /// Replays the ticks that libtorrent would have had before `second`, so that no timer is needed for them.
    pub(super) fn advance(&mut self, second: u64, is_choked: bool, torrent: &Torrent) {
        if self.rule == DepthRule::Fixed || second <= self.second {
            return;
        }
        for _ in 0..(second - self.second).min(MOST_REPLAYED_SECONDS) {
            let latest = self.arrived_this_second;
            let earlier = self.arrived_last_second;
            if !is_choked && earlier > 0.0 && latest <= earlier + LEAST_GROWTH {
                self.end_slow_start();
            }
            self.rate += SMOOTHING * (latest - self.rate);
            self.arrived_last_second = latest;
            self.arrived_this_second = 0.0;
        }
        self.second = second;
        if self.rule == DepthRule::Steady {
            self.follow_rate(torrent);
        }
    }

    fn follow_rate(&mut self, torrent: &Torrent) {
        self.depth = ((QUEUE_TIME * self.rate / torrent.block_size) as u32).clamp(LEAST_DEPTH, MOST_DEPTH);
    }

    pub(super) fn depth(&self) -> u32 {
        self.depth
    }

    /// The number of adjacent pieces to pick at once, or `None` if the peer is so slow that single blocks are picked.
    pub(super) fn whole_pieces(&self, torrent: &Torrent) -> Option<NonZeroU32> {
        let piece_size = f64::from(torrent.blocks_per_piece) * torrent.block_size;
        let run_size = (WHOLE_PIECES_TIME * self.rate).min(WHOLE_PIECES_SIZE);
        NonZeroU32::new((run_size / piece_size) as u32)
    }

    /// Counts a block that has arrived on the connection.
    pub(super) fn count_block(&mut self, torrent: &Torrent) {
        match self.rule {
            DepthRule::Fixed => return,
            DepthRule::SlowStart => self.depth = (self.depth + 1).min(MOST_DEPTH),
            DepthRule::Steady => {}
            DepthRule::Snubbed => {
                self.rule = DepthRule::Steady;
                self.follow_rate(torrent);
            }
        }
        self.arrived_this_second += torrent.block_size;
    }

    pub(super) fn end_slow_start(&mut self) {
        if self.rule == DepthRule::SlowStart {
            self.rule = DepthRule::Steady;
        }
    }

    pub(super) fn snub(&mut self) {
        self.rule = DepthRule::Snubbed;
        self.depth = 1;
    }
}
