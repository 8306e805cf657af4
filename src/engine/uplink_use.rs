//! Where the uplinks' capacity went: an engine says what they carried, and the scenario what they could have.

use super::statistics::RunStatistics;
use crate::model::{Bits, NodeId, RateStep, Swarm, UplinkShares};

/// What all uplinks carried up to the end of the run.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct UplinkUse {
    pub useful: Bits,
    pub redundant: Bits,
    pub lost: Bits,
    pub overhead: Bits,
}

impl RunStatistics {
    /// Enters the five shares in the summary. `swarm` is in the units that the engine ran in.
    pub(crate) fn share_out_uplinks(&mut self, swarm: &Swarm) {
        let UplinkUse { useful, redundant, lost, overhead } = self.uplink_use;
        let used = useful + redundant + lost + overhead;
        let capacity: Bits = swarm.ids().map(|id| self.uplink_capacity(swarm, id)).sum();
        let surplus = self.surplus_of_codes(swarm).min(useful);
        // Rounding may put the use a hair above the capacity.
        let whole = capacity.max(used);
        let share = |bits: Bits| if whole > 0.0 { bits / whole } else { 0.0 };
        self.summary.uplinks = UplinkShares {
            uplink_useful: Some(share(useful - surplus)),
            uplink_redundant: Some(share(redundant + surplus)),
            uplink_lost: Some(share(lost)),
            uplink_overhead: Some(share(overhead)),
            uplink_idle: Some(1.0 - share(used)),
        };
    }

    /// The data that was new to receivers, but beyond the size of what they lacked. It is a code's reception overhead.
    fn surplus_of_codes(&self, swarm: &Swarm) -> Bits {
        let beyond = |id: NodeId| self.nodes[id.index()].useful.saturating_sub(swarm.node(id).chunks_needed().into());
        swarm.receivers().map(beyond).sum::<u64>() as f64 * swarm.chunk_size()
    }

    /// What the uplink of `id` could have carried while the node was online.
    fn uplink_capacity(&self, swarm: &Swarm, id: NodeId) -> Bits {
        let node = swarm.node(id);
        let constant = [RateStep { start: 0.0, rate: node.uplink }];
        let steps = node.uplink_steps.as_deref().unwrap_or(&constant);
        let stays = node.stays_until(self.summary.end_time, self.nodes[id.index()].finish);
        stays.map(|stay| RateStep::volume(steps, stay)).sum()
    }
}
