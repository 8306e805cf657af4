//! Chunks that queue for a peer which has decoded and will stay. They change nothing, so they are only counted.
//!
//! With far fewer chunks than peers, thousands of relays turn to the last few receivers at once, and slow downlinks then
//! hold more such chunks than the swarm has useful ones.

use crate::model::{NodeId, Tick};

/// Chunks that come through one downlink without a gap.
#[derive(Clone, Copy, Default)]
struct Train {
    start: Tick,
    end: Tick,
    chunks: u64,
}

impl Train {
    fn still_queued(&self, time: Tick) -> u64 {
        match (self.end.saturating_sub(time), (self.end - self.start).checked_div(self.chunks)) {
            (0, _) | (_, None) => 0,
            (_, Some(0)) => self.chunks,
            (left, Some(ticks)) => left.div_ceil(ticks).min(self.chunks),
        }
    }
}

#[derive(Default)]
pub(super) struct Surplus {
    /// By peer.
    latest: Vec<Train>,
    /// Earlier ones that may not be through.
    earlier: Vec<Train>,
    pub chunks: u64,
    /// When the last of all is through.
    pub through_at: Tick,
}

impl Surplus {
    /// A chunk has the downlink of `peer` from `start` to `end`.
    pub(super) fn add(&mut self, peer: NodeId, (start, end): (Tick, Tick), now: Tick) {
        self.chunks += 1;
        self.through_at = self.through_at.max(end);
        self.latest.resize(self.latest.len().max(peer.index() + 1), Train::default());
        let train = &mut self.latest[peer.index()];
        if train.end == start {
            train.end = end;
            train.chunks += 1;
            return;
        }
        let earlier = std::mem::replace(train, Train { start, end, chunks: 1 });
        if earlier.end > now {
            if self.earlier.len() == self.earlier.capacity() {
                self.earlier.retain(|train| train.end > now);
                self.earlier.reserve(self.earlier.len());
            }
            self.earlier.push(earlier);
        }
    }

    /// How many are not through by `time`, which is no earlier than the last was added.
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
        let (mut rng, mut surplus, mut ends) = (Keyed::new(1, 1), Surplus::default(), Vec::new());
        let mut downlinks = [0, 1, 7, 40].map(Downlink::new);
        let (mut now, latency) = (0, 30);
        for _ in 0..3000 {
            now += Tick::from(rng.below(6));
            let peer = rng.below(4) as usize;
            let turn = downlinks[peer].enqueue(now + latency);
            // The others stand for chunks that have events.
            if rng.below(5) > 0 {
                surplus.add(NodeId::new(peer), turn, now);
                ends.push(turn.1);
            }
            let time = now + Tick::from(rng.below(60));
            assert_eq!(surplus.still_queued(time), ends.iter().filter(|&&end| end > time).count() as u64);
        }
    }
}
