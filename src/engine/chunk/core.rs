//! The core: the links between the routers of a topology.
//!
//! Each link is a first-in first-out queue that serves one chunk at a time and then delays it by its latency. A queue
//! has no limit of its own. The senders' windows, in `controller/windows.rs`, keep it short.

use crate::controller::Context;
use crate::model::{Bits, CoreLink, LinkId, NEVER, Tick, Topology};

/// The queue of one link.
struct LinkQueue {
    /// How long one chunk takes.
    ticks: Tick,
    latency: Tick,
    /// When the last chunk in the queue will have been sent.
    free_at: Tick,
    /// How many chunks have entered, those still queued included.
    carried: u64,
}

/// A topology, with a queue for each of its links.
pub(super) struct Core<'a> {
    pub topology: &'a Topology,
    queues: Vec<LinkQueue>,
}

impl<'a> Core<'a> {
    pub(super) fn new(topology: &'a Topology, context: &Context<'_>) -> Self {
        let queue = |link: &CoreLink| LinkQueue {
            ticks: context.chunk_ticks(link.capacity),
            latency: context.clock.ticks(link.latency),
            free_at: 0,
            carried: 0,
        };
        Self { topology, queues: topology.links.iter().map(queue).collect() }
    }

    /// Queues a chunk on `link`, and returns when it is at the far end.
    pub(super) fn cross(&mut self, link: LinkId, now: Tick) -> Tick {
        let queue = &mut self.queues[link];
        queue.free_at = (queue.free_at.max(now) + queue.ticks).min(NEVER);
        queue.carried += 1;
        queue.free_at + queue.latency
    }

    /// When `link` is through with its queue.
    pub(super) fn through_at(&self, link: LinkId) -> Tick {
        self.queues[link].free_at
    }

    /// What each link has carried by `end`, if a chunk takes `wire_size`.
    pub(super) fn loads(&self, end: Tick, wire_size: Bits) -> Vec<Bits> {
        let still_queued = |queue: &LinkQueue| queue.free_at.saturating_sub(end).div_ceil(queue.ticks.max(1));
        let sent = |queue: &LinkQueue| queue.carried.saturating_sub(still_queued(queue));
        self.queues.iter().map(|queue| sent(queue) as f64 * wire_size).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{GraphCounts, Router};

    #[test]
    fn a_link_serves_chunks_in_turn_and_counts_only_those_that_are_across() {
        let routers = ["a", "b"].map(|name| Router { name: name.into(), isp: None }).to_vec();
        let links = [(0, 1), (1, 0)].map(|(from, to)| CoreLink { from, to, capacity: 1.0, latency: 0.0, weight: 1.0 });
        let topology = Topology::new(routers, links.to_vec(), &[0, 1], GraphCounts::default());
        let queues = vec![LinkQueue { ticks: 10, latency: 100, free_at: 0, carried: 0 }];
        let mut core = Core { topology: &topology, queues };
        assert_eq!([0, 1, 35].map(|now| core.cross(0, now)), [110, 120, 145]);
        assert_eq!([44, 45].map(|end| core.loads(end, 8.0)[0]), [16.0, 24.0]);
    }
}
