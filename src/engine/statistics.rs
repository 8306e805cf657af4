//! An engine's raw account of a run, and the outcome made from it.

use std::collections::BTreeSet;

use super::diagnosis::{self, Standstill};
use crate::engine::stall::StallCause;
use crate::model::{
    Bits, Bounds, FORMAT, LinkLoad, NodeId, Outcome, PeerOutcome, PeerStatus, REVISION, RunStatus, Sample, Scale,
    Seconds, Setup, Status, Summary, Swarm,
};
use crate::theory::{best_bound, bounds};

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct NodeStatistics {
    pub finish: Option<Seconds>,
    /// The part of its data that it has.
    pub progress: f64,
    pub received: u64,
    pub useful: u64,
    pub sent: u64,
    pub bytes_sent: Option<u64>,
    /// For the audit: what is sure to have crossed its uplink and its downlink while it was online.
    pub uploaded: Bits,
    pub downloaded: Bits,
}

/// For the audit: what was sent, beside the sum of all that became of it. The engine counts the two apart.
#[derive(Clone, Copy, Debug)]
pub(super) struct Balance {
    pub unit: &'static str,
    pub sent: f64,
    pub accounted_for: f64,
}

#[derive(Debug, Default)]
pub(crate) struct RunStatistics {
    /// The figures that the engine counts itself: status, times, traffic.
    pub(super) summary: Summary,
    pub(super) nodes: Vec<NodeStatistics>,
    pub(super) status: Vec<Status>,
    pub(super) gone: Vec<bool>,
    pub(super) timeline: Vec<Sample>,
    pub(super) link_loads: Vec<Bits>,
    /// Why it stalled, where only the engine can tell.
    pub(super) cause: Option<StallCause>,
    pub(super) balances: Vec<Balance>,
}

impl RunStatistics {
    /// The same account of a run at `scale`, in the units of `swarm`, which has none.
    pub(crate) fn normalised(mut self, scale: Scale, swarm: &Swarm) -> Self {
        let summary = &mut self.summary;
        summary.scale_size = Some(scale.size);
        summary.scale_rate = Some(scale.rate);
        summary.end_time /= scale.time();
        summary.wire_size /= scale.size;
        summary.cross_region_traffic = summary.cross_region_traffic.map(|traffic| traffic / scale.size);
        for delay in [&mut summary.median_queue_delay, &mut summary.p99_queue_delay].into_iter().flatten() {
            *delay /= scale.time();
        }
        for (statistics, node) in self.nodes.iter_mut().zip(&swarm.nodes) {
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

    /// The caller adds the names of the controller and the code.
    pub(crate) fn into_outcome(self, setup: &Setup) -> Outcome {
        let swarm = &setup.swarm;
        let peers: Vec<PeerOutcome> = swarm.peers().map(|id| self.peer(swarm, id)).collect();
        let count = |status: PeerStatus| peers.iter().filter(|peer| peer.status == status).count();
        let finished = count(PeerStatus::Finished);
        let needed = |peer: &PeerOutcome| f64::from(swarm.nodes[peer.peer].chunks_needed());
        let overheads = peers.iter().filter(|peer| peer.status == PeerStatus::Finished);
        let overhead: f64 = overheads.map(|peer| peer.received as f64 / needed(peer) - 1.0).sum();
        let links = self.links(swarm);
        let cross_isp_traffic =
            swarm.topology.as_ref().filter(|topology| topology.routers.iter().any(|router| router.isp.is_some()));
        let cross_isp_traffic = cross_isp_traffic
            .map(|_| links.iter().filter(|link| link.cross_isp).fold(0.0, |sum, link| sum + link.load));

        let summary = Summary {
            format: FORMAT,
            engine: setup.engine.to_string(),
            seed: setup.seed,
            peers: peers.len(),
            finished,
            left: count(PeerStatus::Left),
            unfinished: count(PeerStatus::Unfinished),
            last_finish: peers.iter().filter_map(|peer| peer.finish_time).reduce(f64::max),
            overhead: (finished > 0).then(|| overhead / finished as f64),
            sent: self.nodes.iter().map(|node| node.sent).sum(),
            file_size: swarm.size,
            chunks: swarm.chunks,
            source_uplink: swarm.source_uplink(),
            source_sent: self.nodes[0].sent,
            cross_isp_traffic,
            cross_isp_ratio: cross_isp_traffic
                .zip(foreign_isps(swarm))
                .map(|(traffic, isps)| traffic / (swarm.size * isps as f64)),
            warmup: setup.warmup,
            deadline: setup.deadline,
            revision: REVISION,
            units: swarm.units,
            ..self.summary.clone()
        };
        let mut summary = summary.with_statistics(&peers);
        summary.bounds = bounds_on(&summary, setup);
        let diagnosis = (summary.status != RunStatus::Complete).then(|| {
            let progress = self.nodes.iter().map(|node| node.progress).collect();
            diagnosis::explain(
                &Standstill { summary: &summary, status: &self.status, progress, cause: self.cause },
                swarm,
                &peers,
            )
        });
        Outcome {
            summary,
            peers,
            diagnosis,
            warnings: Vec::new(),
            failed_checks: Vec::new(),
            timeline: self.timeline,
            links,
            convergence: Vec::new(),
            windows: Vec::new(),
            queues: Vec::new(),
        }
    }

    fn peer(&self, swarm: &Swarm, id: NodeId) -> PeerOutcome {
        let node = swarm.node(id);
        let statistics = self.nodes[id.index()];
        let departure = node.departure(statistics.finish);
        // A run can end at a departure without carrying it out, and an engine's clock may round either time.
        let has_left = self.gone[id.index()]
            || (statistics.finish.is_some() && departure <= self.summary.end_time * (1.0 + 1e-12));
        PeerOutcome {
            peer: id.index(),
            name: swarm.peer_name(id),
            region: swarm.node(id).region.as_deref().unwrap_or_default().into(),
            group: swarm.group_name(id).to_owned(),
            uplink: node.uplink,
            downlink: node.downlink,
            weight: node.weight,
            join_time: node.join,
            finish_time: statistics.finish,
            download_time: statistics.finish.map(|finish| finish - node.join),
            status: match statistics.finish {
                Some(_) => PeerStatus::Finished,
                None if !node.is_receiver() => PeerStatus::Helper,
                None if self.gone[id.index()] => PeerStatus::Left,
                None => PeerStatus::Unfinished,
            },
            received: statistics.received,
            useful: statistics.useful,
            sent: statistics.sent,
            bytes_sent: statistics.bytes_sent,
            leave_time: has_left.then_some(departure),
        }
    }

    fn links(&self, swarm: &Swarm) -> Vec<LinkLoad> {
        let Some(topology) = &swarm.topology else { return Vec::new() };
        let row = |(id, (link, &load)): (usize, (&crate::model::CoreLink, &Bits))| LinkLoad {
            from: topology.routers[link.from].name.clone(),
            to: topology.routers[link.to].name.clone(),
            capacity: link.capacity,
            load,
            utilisation: if load > 0.0 { load / (link.capacity * self.summary.end_time) } else { 0.0 },
            cross_isp: topology.crosses_isps(id),
        };
        topology.links.iter().zip(&self.link_loads).enumerate().map(row).collect()
    }
}

/// The `fallback_share` of a run in which receivers got so much that was `useful`.
pub(super) fn fallback_share(by_fallback: f64, useful: f64) -> Option<f64> {
    Some(if useful > 0.0 { (by_fallback / useful).min(1.0) } else { 0.0 })
}

/// How many ISPs other than the source's have receivers, if any do.
fn foreign_isps(swarm: &Swarm) -> Option<usize> {
    let topology = swarm.topology.as_ref()?;
    let isp = |id: NodeId| topology.routers[topology.router(id)].isp.as_ref();
    let isps: BTreeSet<&String> =
        swarm.receivers().filter_map(isp).filter(|&other| Some(other) != isp(NodeId::SOURCE)).collect();
    Some(isps.len()).filter(|&count| count > 0)
}

/// A sum over some of the receivers can fall below a bound on all of them.
fn bounds_on(summary: &Summary, setup: &Setup) -> Bounds {
    let bounds =
        if summary.all_finished() { best_bound::bounds_of_finished_run(setup) } else { bounds::bounds(&setup.swarm) };
    if summary.finished == summary.receivers() {
        bounds
    } else {
        Bounds { best_bound: bounds.best_bound, max_flow_limit: bounds.max_flow_limit, ..Bounds::default() }
    }
}
