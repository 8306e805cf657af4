//! What an engine has counted by the end of a run.
//!
//! All three engines fill in the same [`RunStatistics`]. `audit` checks them, and `outcome` derives the public result
//! from them, so that a derived figure means the same whichever engine ran.

use super::stall::StallCause;
use super::uplink_use::UplinkUse;
use crate::model::{Bits, Sample, Scale, Seconds, Status, Summary, Swarm};

/// What an engine has counted of one node.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct NodeStatistics {
    pub finish: Option<Seconds>,
    /// The fraction of the data that it wants that it has.
    pub progress: f64,
    /// The chunks that it received, useful or not.
    pub received: u64,
    /// The chunks that it received and could use.
    pub useful: u64,
    /// The chunks that it sent.
    pub sent: u64,
    /// The bytes that it put on its uplink, which only the packet engine counts.
    pub bytes_sent: Option<u64>,
    /// What is sure to have crossed its uplink while it was online, for the audit.
    pub uploaded: Bits,
    /// What is sure to have crossed its downlink while it was online, for the audit.
    pub downloaded: Bits,
}

/// What was sent, beside the sum of all that became of it. The engine counts the two apart, and the audit compares
/// them.
#[derive(Clone, Copy, Debug)]
pub(super) struct Balance {
    /// What is counted, as a plural noun for the audit's message.
    pub unit: &'static str,
    pub sent: f64,
    pub accounted_for: f64,
}

/// An engine's raw statistics of a run.
#[derive(Debug, Default)]
pub(crate) struct RunStatistics {
    /// The figures that the engine counts itself: status, times and traffic. The others have their defaults.
    pub(super) summary: Summary,
    /// The counts of each node, the source included.
    pub(super) nodes: Vec<NodeStatistics>,
    /// What each node was doing at the end.
    pub(super) status: Vec<Status>,
    /// Whether each node has left for good.
    pub(super) gone: Vec<bool>,
    pub(super) timeline: Vec<Sample>,
    /// What each link of the core has carried.
    pub(super) link_loads: Vec<Bits>,
    /// Why the run stalled, where only the engine can tell.
    pub(super) cause: Option<StallCause>,
    pub(super) balances: Vec<Balance>,
    pub(super) uplink_use: UplinkUse,
}

impl RunStatistics {
    /// Converts the statistics of a run made at `scale` back to the numbers of `swarm`, whose scenario has no units.
    pub(crate) fn normalised(mut self, scale: Scale, swarm: &Swarm) -> Self {
        let summary = &mut self.summary;
        summary.scale_size = Some(scale.size);
        summary.scale_rate = Some(scale.rate);
        summary.background_rate = summary.background_rate.map(|rate| rate / scale.rate);
        summary.end_time /= scale.time();
        summary.wire_size /= scale.size;
        summary.cross_region_traffic = summary.cross_region_traffic.map(|traffic| traffic / scale.size);
        summary.median_queue_delay = summary.median_queue_delay.map(|delay| delay / scale.time());
        summary.p99_queue_delay = summary.p99_queue_delay.map(|delay| delay / scale.time());
        for (statistics, node) in self.nodes.iter_mut().zip(&swarm.nodes) {
            // Rounding must not put a finish before its join.
            statistics.finish = statistics.finish.map(|finish| (finish / scale.time()).max(node.join));
        }
        for sample in &mut self.timeline {
            sample.time /= scale.time();
        }
        for load in &mut self.link_loads {
            *load /= scale.size;
        }
        self
    }
}

/// The summary's `fallback_share`: the fraction of all that was `useful` to receivers that came `by_fallback`.
pub(super) fn fallback_share(by_fallback: f64, useful: f64) -> Option<f64> {
    Some(if useful > 0.0 { (by_fallback / useful).min(1.0) } else { 0.0 })
}
