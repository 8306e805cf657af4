//! `tree-packing` as rates, for the fluid and the packet engine.
//!
//! An engine tells a planner how much each peer lacks, but sessions depend on which data that is. So this planner keeps
//! its own record, in which the file is cut into portions that the same nodes have and want. Before each new plan it
//! credits the receivers with what the last one delivered, and splits any portion that was only partly sent.

use fixedbitset::FixedBitSet;

use super::sessions::Packer;
use crate::model::{Bits, Findings, Flow, NodeId, Plan, Rate, Status, Swarm};
use crate::plan::{Planner, State};

/// A portion counts as delivered if no more than this part of it is left, so that rounding splits off no slivers.
const DELIVERED_TOLERANCE: f64 = 1e-9;
/// The record of what a peer lacks may fall short of the engine's figure by this part before it is corrected.
const RECORD_TOLERANCE: f64 = 1e-6;

/// Data that the same nodes have, and the same nodes want.
#[derive(Clone)]
struct Portion {
    size: Bits,
    /// One of its pieces, which tells who wants it.
    piece: u32,
    /// The indices of the nodes that have it.
    holders: FixedBitSet,
}

impl Portion {
    fn is_held_by(&self, id: NodeId) -> bool {
        self.holders.contains(id.index())
    }

    fn is_lacked_by(&self, id: NodeId, swarm: &Swarm) -> bool {
        !self.is_held_by(id) && swarm.node(id).wants.contains(&self.piece)
    }
}

pub(super) struct FluidTrees {
    packer: Packer,
    portions: Vec<Portion>,
    /// For each session of the last plan, the indices of its portions.
    planned: Vec<Vec<usize>>,
}

impl FluidTrees {
    /// Cuts the file wherever a range begins or ends that some node holds or wants.
    pub(super) fn new(packer: Packer, swarm: &Swarm) -> Self {
        let mut cuts = Vec::new();
        for node in &swarm.nodes {
            cuts.extend([node.holds.start, node.holds.end, node.wants.start, node.wants.end]);
        }
        cuts.sort_unstable();
        cuts.dedup();
        let portion = |(&start, &end): (&u32, &u32)| {
            let mut holders = FixedBitSet::with_capacity(swarm.nodes.len());
            holders.extend(swarm.ids().filter(|&id| swarm.node(id).holds.contains(&start)).map(NodeId::index));
            Portion { size: f64::from(end - start) * swarm.chunk_size(), piece: start, holders }
        };
        let portions = cuts.iter().zip(&cuts[1..]).map(portion).collect();
        Self { packer, portions, planned: Vec::new() }
    }

    /// Records what the last plan delivered. A session sends its portions one after the other.
    fn credit_deliveries(&mut self, state: &State<'_>) {
        let packing = &self.packer.packing;
        for ((session, _), indices) in packing.sessions.iter().zip(&self.planned) {
            let mut delivered = session.size * state.elapsed / packing.duration;
            for &index in indices {
                if delivered <= 0.0 {
                    break;
                }
                let portion = self.portions[index].clone();
                if delivered < portion.size * (1.0 - DELIVERED_TOLERANCE) {
                    self.portions[index].size = delivered;
                    self.portions.push(Portion { size: portion.size - delivered, ..portion });
                }
                self.portions[index].holders.extend(session.receivers.iter().map(|id| id.index()));
                delivered -= portion.size;
            }
        }
    }

    /// Takes portions back from `id`, from the last on, until the record has it lack as much as it does. A peer that
    /// dropped out before the plan changed has less than it was credited with.
    fn correct_record(&mut self, id: NodeId, state: &State<'_>) {
        let node = state.swarm.node(id);
        let remaining = state.remaining[id.index()];
        let mut excess = remaining - self.lacking(id, state.swarm, 0..self.portions.len());
        for portion in self.portions.iter_mut().rev() {
            let must_download = node.wants.contains(&portion.piece) && !node.holds.contains(&portion.piece);
            if must_download && excess > remaining * RECORD_TOLERANCE && portion.is_held_by(id) {
                portion.holders.remove(id.index());
                excess -= portion.size;
            }
        }
    }

    /// How much `id` lacks of the portions at `indices`.
    fn lacking(&self, id: NodeId, swarm: &Swarm, indices: impl Iterator<Item = usize>) -> Bits {
        let portions = indices.map(|index| &self.portions[index]);
        portions.filter(|portion| portion.is_lacked_by(id, swarm)).map(|portion| portion.size).sum()
    }

    /// The part of its `inflow` that is of use to `id`. A helper or a receiver of a joined session also gets data that
    /// it does not need. So the rate is the one that brings it just what it lacks of the plan's portions by the end.
    fn useful_rate(&self, id: NodeId, inflow: Rate, state: &State<'_>) -> Rate {
        let coming = self.lacking(id, state.swarm, self.planned.iter().flatten().copied());
        if coming <= 0.0 {
            return 0.0;
        }
        let all = self.lacking(id, state.swarm, 0..self.portions.len());
        let useful_bits = state.remaining[id.index()] * (coming / all);
        (useful_bits / self.packer.packing.duration).min(inflow)
    }
}

impl Planner for FluidTrees {
    fn plan(&mut self, state: &State<'_>) -> Plan {
        let swarm = state.swarm;
        self.credit_deliveries(state);
        for id in state.nodes(Status::Downloading) {
            self.correct_record(id, state);
        }
        let portions = &self.portions;
        let sizes = portions.iter().map(|portion| portion.size);
        let has = |index: usize, id| portions[index].is_held_by(id);
        let lacks = |index: usize, id| portions[index].is_lacked_by(id, swarm);
        self.planned = self.packer.repack(swarm, state.status, sizes, has, lacks);
        let packing = &self.packer.packing;
        if packing.sessions.is_empty() {
            return Plan::default();
        }

        let mut plan = Plan { duration: Some(packing.duration), ..Plan::default() };
        for (session, trees) in &packing.sessions {
            for tree in trees {
                let rate = tree.share * session.size / packing.duration;
                plan.flows.extend(session.edges(&tree.parents).map(|(from, to)| Flow { from, to, rate }));
            }
        }
        let inflow = plan.rates(swarm.nodes.len()).inflow;
        plan.useful = Some(swarm.ids().map(|id| self.useful_rate(id, inflow[id.index()], state)).collect());
        plan
    }

    fn report(&mut self, findings: &mut Findings) {
        self.packer.report(findings);
    }
}
