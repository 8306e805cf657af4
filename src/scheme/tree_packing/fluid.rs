//! `tree-packing` in the fluid engine.

use fixedbitset::FixedBitSet;

use super::sessions::Packer;
use crate::model::{Bits, Findings, Flow, NodeId, Plan, Status, Swarm};
use crate::plan::{Planner, State};

/// Data that the same nodes have.
#[derive(Clone)]
struct Segment {
    size: Bits,
    /// One of its pieces, which tells who wants it.
    piece: u32,
    has: FixedBitSet,
}

impl Segment {
    fn is_lacked_by(&self, id: NodeId, swarm: &Swarm) -> bool {
        !self.has.contains(id.index()) && swarm.node(id).wants.contains(&self.piece)
    }
}

pub(super) struct FluidTrees {
    packer: Packer,
    segments: Vec<Segment>,
    /// The segments of each session of the last plan.
    sent: Vec<Vec<usize>>,
}

impl FluidTrees {
    pub(super) fn new(packer: Packer, swarm: &Swarm) -> Self {
        let mut cuts: Vec<u32> = swarm
            .nodes
            .iter()
            .flat_map(|node| [node.holds.start, node.holds.end, node.wants.start, node.wants.end])
            .collect();
        cuts.sort_unstable();
        cuts.dedup();
        let segment = |cut: &[u32]| {
            let mut has = FixedBitSet::with_capacity(swarm.nodes.len());
            has.extend(swarm.ids().filter(|&id| swarm.node(id).holds.contains(&cut[0])).map(NodeId::index));
            Segment { size: f64::from(cut[1] - cut[0]) * swarm.chunk_size(), piece: cut[0], has }
        };
        Self { packer, segments: cuts.windows(2).map(segment).collect(), sent: Vec::new() }
    }

    /// Books what the last plan delivered. A session sends its segments one after the other.
    fn advance(&mut self, state: &State<'_>) {
        let packing = &self.packer.packing;
        for ((session, _), items) in packing.sessions.iter().zip(&self.sent) {
            let mut delivered = session.size * state.elapsed / packing.duration;
            for &item in items {
                if delivered <= 0.0 {
                    break;
                }
                let segment = self.segments[item].clone();
                if delivered < segment.size * (1.0 - 1e-9) {
                    self.segments[item].size = delivered;
                    self.segments.push(Segment { size: segment.size - delivered, ..segment });
                }
                self.segments[item].has.extend(session.receivers.iter().map(|id| id.index()));
                delivered -= segment.size;
            }
        }
        // A peer that dropped out before the plan changed has less than was booked to it.
        for id in state.nodes(Status::Downloading) {
            let mut unbooked = state.remaining[id.index()] - self.lacking(id, state.swarm, 0..self.segments.len());
            let node = state.swarm.node(id);
            for segment in self
                .segments
                .iter_mut()
                .rev()
                .filter(|segment| node.wants.contains(&segment.piece) && !node.holds.contains(&segment.piece))
            {
                if unbooked > state.remaining[id.index()] * 1e-6 && segment.has.contains(id.index()) {
                    segment.has.remove(id.index());
                    unbooked -= segment.size;
                }
            }
        }
    }

    fn lacking(&self, id: NodeId, swarm: &Swarm, items: impl Iterator<Item = usize>) -> Bits {
        items
            .map(|item| &self.segments[item])
            .filter(|segment| segment.is_lacked_by(id, swarm))
            .map(|segment| segment.size)
            .sum()
    }
}

impl Planner for FluidTrees {
    fn plan(&mut self, state: &State<'_>) -> Plan {
        let swarm = state.swarm;
        self.advance(state);
        let segments = &self.segments;
        let sizes = segments.iter().map(|segment| segment.size);
        self.sent = self.packer.repack(
            swarm,
            state.status,
            sizes,
            |item, id| segments[item].has.contains(id.index()),
            |item, id| segments[item].is_lacked_by(id, swarm),
        );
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
        let useful = |id: NodeId| {
            let coming = self.lacking(id, swarm, self.sent.iter().flatten().copied());
            let all = self.lacking(id, swarm, 0..self.segments.len());
            if coming > 0.0 {
                (state.remaining[id.index()] * (coming / all) / packing.duration).min(inflow[id.index()])
            } else {
                0.0
            }
        };
        plan.useful = Some(swarm.ids().map(useful).collect());
        plan
    }

    fn report(&mut self, findings: &mut Findings) {
        self.packer.report(findings);
    }
}
