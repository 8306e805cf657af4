//! How long the packet engine waits for a useful chunk before it calls the run stalled.
//!
//! Protocols have timers, so a stuck run rarely falls quiet by itself. The wait must outlast all that could still help: TCP's
//! retries, a chunk on the slowest link, and a link that has yet to come up. It is extended while a transport is still at work.

use crate::model::{NEVER, Seconds, Setup, Tick};
use crate::net::{LONGEST_TIMEOUT, SECOND, ticks};

/// The wait on links of any speed. It outlasts all the tries of a TCP handshake, twice.
const LEAST_TIMEOUT: Tick = 300 * SECOND;
/// On slow links the wait is so many times what a chunk could need.
const SLOWEST_CHUNKS: f64 = 10.0;
/// A connection that is still trying sends something in every stretch of this length.
const PROBATION: Tick = 2 * LONGEST_TIMEOUT;

/// How much of the file has moved so far.
#[derive(Clone, Copy)]
pub(super) struct Movement {
    pub data_bytes: u64,
    /// Chunks that have arrived or failed to.
    pub settled_chunks: u64,
}

impl Movement {
    /// Whether transports have been at work on chunks since `before`, and it is too early to say what those will bring.
    pub(super) fn is_within_chunks_since(self, before: Self) -> bool {
        self.data_bytes > before.data_bytes && self.settled_chunks == before.settled_chunks
    }
}

pub(super) struct StallTimeout {
    length: Tick,
    /// When a capacity changes for the last time. Until then a link that is down may come up.
    last_step: Tick,
    /// The end of the latest extension, and the movement at its start.
    extension: Option<(Tick, Movement)>,
}

impl StallTimeout {
    /// The timeout for a run whose chunks have `chunk_bytes`. Each may have to share the slowest link with one for every node.
    pub(super) fn new(setup: &Setup, chunk_bytes: u64) -> Self {
        let swarm = &setup.swarm;
        let core = swarm.topology.iter().flat_map(|topology| &topology.links);
        let traces = swarm.nodes.iter().flat_map(|node| [&node.uplink_steps, &node.downlink_steps]).flatten();
        let steps = traces.flat_map(|steps| steps.iter());
        let access = swarm.nodes.iter().flat_map(|node| [node.uplink, node.downlink]);
        let rates = access.chain(steps.clone().map(|step| step.rate)).chain(core.clone().map(|link| link.capacity));
        let slowest = rates.filter(|&rate| rate > 0.0).fold(f64::INFINITY, f64::min);
        let sharing = 8.0 * chunk_bytes as f64 * swarm.nodes.len() as f64 / slowest;
        let processing = swarm.nodes.iter().map(|node| node.processing).fold(0.0, f64::max);
        let travel = setup.latency.longest() + setup.packets.jitter + core.map(|link| link.latency).sum::<Seconds>();
        let delays = travel + processing + setup.replan_delay;
        Self {
            length: ticks(SLOWEST_CHUNKS * (sharing + delays) / (1.0 - setup.loss.mean())).max(LEAST_TIMEOUT),
            last_step: ticks(steps.map(|step| step.start).fold(0.0, f64::max)),
            extension: None,
        }
    }

    /// When to give up, if no chunk has been of use since `last_progress`.
    pub(super) fn deadline(&self, last_progress: Tick) -> Tick {
        let plain = last_progress.max(self.last_step).saturating_add(self.length);
        self.extension.map_or(plain, |(end, _)| plain.max(end)).min(NEVER)
    }

    /// `deadline` has come with chunks under way. Says whether to wait on, since a transport may still be trying.
    pub(super) fn extend(&mut self, deadline: Tick, movement: Movement) -> bool {
        let was_in_vain = |(end, before): (Tick, Movement)| end == deadline && !movement.is_within_chunks_since(before);
        if deadline == NEVER || self.extension.is_some_and(was_in_vain) {
            return false;
        }
        self.extension = Some((deadline + PROBATION, movement));
        true
    }
}
