//! The links of the core, each a FIFO queue.

use crate::controller::Context;
use crate::model::{Bits, LinkId, NEVER, Tick, Topology};

struct Queue {
    ticks: Tick,
    latency: Tick,
    free_at: Tick,
    carried: u64,
}

pub(super) struct Core<'a> {
    pub topology: &'a Topology,
    queues: Vec<Queue>,
}

impl<'a> Core<'a> {
    pub(super) fn new(topology: &'a Topology, context: &Context<'_>) -> Self {
        let queue = |link: &crate::model::CoreLink| Queue {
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

    /// What each link has carried by `end`.
    pub(super) fn loads(&self, end: Tick, wire_size: Bits) -> Vec<Bits> {
        let still_queued = |queue: &Queue| queue.free_at.saturating_sub(end).div_ceil(queue.ticks.max(1));
        self.queues.iter().map(|queue| queue.carried.saturating_sub(still_queued(queue)) as f64 * wire_size).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{CoreLink, GraphCounts, Router};

    #[test]
    fn a_link_serves_chunks_in_turn_and_counts_only_those_that_are_across() {
        let routers = ["a", "b"].map(|name| Router { name: name.into(), isp: None }).to_vec();
        let links = [(0, 1), (1, 0)].map(|(from, to)| CoreLink { from, to, capacity: 1.0, latency: 0.0, weight: 1.0 });
        let topology = Topology::new(routers, links.to_vec(), &[0, 1], GraphCounts::default());
        let queues = vec![Queue { ticks: 10, latency: 100, free_at: 0, carried: 0 }];
        let mut core = Core { topology: &topology, queues };
        assert_eq!([0, 1, 35].map(|now| core.cross(0, now)), [110, 120, 145]);
        assert_eq!([44, 45].map(|end| core.loads(end, 8.0)[0]), [16.0, 24.0]);
    }
}
