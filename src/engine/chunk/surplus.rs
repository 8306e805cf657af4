//! Chunks that queue for a peer which has decoded and will stay. They change nothing, so they are only counted.
//!
//! With far fewer chunks than peers, thousands of relays turn to the last few receivers at once, and slow downlinks
//! then hold more such chunks than the swarm has useful ones. They get no events. Yet the statistics must say how many
//! had arrived when the run ended, so they are kept as trains, each of which stands for many chunks.

use super::downlink::Turn;
use crate::model::{NodeId, Tick};

/// Chunks that come through one downlink without a gap.
#[derive(Clone, Copy, Default)]
struct Train {
    start: Tick,
    end: Tick,
    chunks: u64,
}

impl Train {
    /// How many of its chunks are not through by `time`.
    fn still_queued(&self, time: Tick) -> u64 {
        if self.chunks == 0 || time >= self.end {
            return 0;
        }
        let ticks_per_chunk = (self.end - self.start) / self.chunks;
        if ticks_per_chunk == 0 {
            return self.chunks;
        }
        (self.end - time).div_ceil(ticks_per_chunk).min(self.chunks)
    }
}

/// The surplus chunks of all downlinks.
#[derive(Default)]
pub(super) struct Surplus {
    /// Each peer's latest train, which may still grow.
    latest: Vec<Train>,
    /// Earlier trains of any peer that may not be through yet.
    earlier: Vec<Train>,
    /// How many surplus chunks there have been.
    pub chunks: u64,
    /// When the last surplus chunk is through.
    pub through_at: Tick,
}

impl Surplus {
    /// Counts a chunk that has this `turn` on the downlink of `peer`.
    pub(super) fn add(&mut self, peer: NodeId, turn: Turn, now: Tick) {
        self.chunks += 1;
        self.through_at = self.through_at.max(turn.end);
        if self.latest.len() <= peer.index() {
            self.latest.resize(peer.index() + 1, Train::default());
        }
        let train = &mut self.latest[peer.index()];
        if train.end == turn.start {
            train.end = turn.end;
            train.chunks += 1;
            return;
        }
        let previous = *train;
        *train = Train { start: turn.start, end: turn.end, chunks: 1 };
        if previous.end > now {
            // A full list is swept, and then gets room for as many trains again, so that sweeps stay rare.
            if self.earlier.len() == self.earlier.capacity() {
                self.earlier.retain(|train| train.end > now);
                self.earlier.reserve(self.earlier.len());
            }
            self.earlier.push(previous);
        }
    }

    /// How many surplus chunks are not through by `time`, which must be no earlier than the last was added.
    pub(super) fn still_queued(&self, time: Tick) -> u64 {
        self.latest.iter().chain(&self.earlier).map(|train| train.still_queued(time)).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::chunk::downlink::Downlink;
    use crate::util::random::Keyed;

    #[test]
    fn the_count_is_that_of_a_list_of_every_chunks_end() {
        let mut rng = Keyed::new(1, 1);
        let mut surplus = Surplus::default();
        let mut ends = Vec::new();
        let mut downlinks = [0, 1, 7, 40].map(Downlink::new);
        let mut now = 0;
        let latency = 30;
        for _ in 0..3000 {
            now += Tick::from(rng.below(6));
            let peer = rng.below(4) as usize;
            let turn = downlinks[peer].enqueue(now + latency);
            // The chunks that are left out stand for those that have events.
            if rng.below(5) > 0 {
                surplus.add(NodeId::new(peer), turn, now);
                ends.push(turn.end);
            }
            let time = now + Tick::from(rng.below(60));
            assert_eq!(surplus.still_queued(time), ends.iter().filter(|&&end| end > time).count() as u64);
        }
    }
}
