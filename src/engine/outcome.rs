//! Making a run's [`Outcome`] from an engine's raw statistics.
//!
//! This adds all that follows from the counts and the scenario alone: a row for each peer and each link of the core,
//! the summary's derived figures, the bounds that apply, and a diagnosis if the run did not complete. Nothing here
//! depends on which engine ran.

use std::collections::BTreeSet;

use super::diagnosis::{self, Standstill};
use super::statistics::RunStatistics;
use crate::model::{
    Bits, Bounds, FORMAT, LinkLoad, NodeId, Outcome, PeerOutcome, PeerStatus, REVISION, RunStatus, Setup, Summary,
    Swarm,
};
use crate::theory::{best_bound, bounds};

/// A departure that is within this fraction of the run's end is at the end, since an engine's clock may round either.
const END_TOLERANCE: f64 = 1e-12;

impl RunStatistics {
    /// The outcome of the run of `setup`. The caller adds the names of the controller and the code.
    pub(crate) fn into_outcome(self, setup: &Setup) -> Outcome {
        let swarm = &setup.swarm;
        let peers: Vec<PeerOutcome> = swarm.peers().map(|id| self.peer_outcome(swarm, id)).collect();
        let links = self.link_rows(swarm);
        let mut summary = self.summarise(setup, &peers, &links).with_statistics(&peers);
        summary.bounds = bounds_on(&summary, setup);
        let diagnosis = (summary.status != RunStatus::Complete).then(|| self.diagnose(&summary, swarm, &peers));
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
            details: None,
        }
    }

    /// The engine's own summary, with the scenario's facts and the totals over `peers` and `links` filled in.
    fn summarise(&self, setup: &Setup, peers: &[PeerOutcome], links: &[LinkLoad]) -> Summary {
        let swarm = &setup.swarm;
        let count = |status: PeerStatus| peers.iter().filter(|peer| peer.status == status).count();
        let cross_isp_traffic = cross_isp_traffic(swarm, links);
        let cross_isp_ratio =
            cross_isp_traffic.zip(foreign_isps(swarm)).map(|(traffic, isps)| traffic / (swarm.size * isps as f64));
        Summary {
            format: FORMAT,
            engine: setup.engine.to_string(),
            seed: setup.seed,
            peers: peers.len(),
            finished: count(PeerStatus::Finished),
            left: count(PeerStatus::Left),
            unfinished: count(PeerStatus::Unfinished),
            last_finish: peers.iter().filter_map(|peer| peer.finish_time).reduce(f64::max),
            overhead: mean_overhead(swarm, peers),
            sent: self.nodes.iter().map(|node| node.sent).sum(),
            file_size: swarm.size,
            chunks: swarm.chunks,
            source_uplink: swarm.source_uplink(),
            source_sent: self.nodes[NodeId::SOURCE.index()].sent,
            cross_isp_traffic,
            cross_isp_ratio,
            warmup: setup.warmup,
            deadline: setup.deadline,
            revision: REVISION,
            units: swarm.units,
            ..self.summary.clone()
        }
    }

    fn diagnose(&self, summary: &Summary, swarm: &Swarm, peers: &[PeerOutcome]) -> String {
        let progress = self.nodes.iter().map(|node| node.progress).collect();
        let standstill = Standstill { summary, status: &self.status, progress, cause: self.cause };
        diagnosis::explain(&standstill, swarm, peers)
    }

    fn peer_outcome(&self, swarm: &Swarm, id: NodeId) -> PeerOutcome {
        let node = swarm.node(id);
        let statistics = self.nodes[id.index()];
        let is_gone = self.gone[id.index()];
        let departure = node.departure(statistics.finish);
        // A run can end at a finished peer's departure without carrying it out.
        let is_due_to_leave = statistics.finish.is_some() && departure <= self.summary.end_time * (1.0 + END_TOLERANCE);
        PeerOutcome {
            peer: id.index(),
            name: swarm.peer_name(id),
            region: node.region.as_deref().unwrap_or_default().into(),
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
                None if is_gone => PeerStatus::Left,
                None => PeerStatus::Unfinished,
            },
            received: statistics.received,
            useful: statistics.useful,
            sent: statistics.sent,
            bytes_sent: statistics.bytes_sent,
            router: swarm.router_name(id).unwrap_or_default().into(),
            leave_time: (is_gone || is_due_to_leave).then_some(departure),
        }
    }

    /// A row for each link of the core. There are none without a topology.
    fn link_rows(&self, swarm: &Swarm) -> Vec<LinkLoad> {
        let Some(topology) = &swarm.topology else { return Vec::new() };
        let mut rows = Vec::with_capacity(topology.links.len());
        for (id, (link, &load)) in topology.links.iter().zip(&self.link_loads).enumerate() {
            rows.push(LinkLoad {
                from: topology.routers[link.from].name.clone(),
                to: topology.routers[link.to].name.clone(),
                capacity: link.capacity,
                load,
                utilisation: if load > 0.0 { load / (link.capacity * self.summary.end_time) } else { 0.0 },
                cross_isp: topology.crosses_isps(id),
            });
        }
        rows
    }
}

/// The mean, over the peers that finished, of the fraction by which they received more chunks than they lacked.
fn mean_overhead(swarm: &Swarm, peers: &[PeerOutcome]) -> Option<f64> {
    let finished = peers.iter().filter(|peer| peer.status == PeerStatus::Finished);
    let count = finished.clone().count();
    let overhead = |peer: &PeerOutcome| peer.received as f64 / f64::from(swarm.nodes[peer.peer].chunks_needed()) - 1.0;
    let total: f64 = finished.map(overhead).sum();
    (count > 0).then(|| total / count as f64)
}

/// What the links between ISPs have carried, if the topology names any ISP.
fn cross_isp_traffic(swarm: &Swarm, links: &[LinkLoad]) -> Option<Bits> {
    let topology = swarm.topology.as_ref()?;
    let names_isps = topology.routers.iter().any(|router| router.isp.is_some());
    let crossing = links.iter().filter(|link| link.cross_isp);
    names_isps.then(|| crossing.fold(0.0, |sum, link| sum + link.load))
}

/// How many ISPs other than the source's have receivers, if any do.
fn foreign_isps(swarm: &Swarm) -> Option<usize> {
    let topology = swarm.topology.as_ref()?;
    let isp_of = |id: NodeId| topology.routers[topology.router(id)].isp.as_ref();
    let home = isp_of(NodeId::SOURCE);
    let foreign: BTreeSet<&String> = swarm.receivers().filter_map(isp_of).filter(|&isp| Some(isp) != home).collect();
    (!foreign.is_empty()).then_some(foreign.len())
}

/// The bounds that apply to `summary`. Most are left out unless every receiver has finished, because a sum over some of
/// the receivers can fall below a bound on all of them.
fn bounds_on(summary: &Summary, setup: &Setup) -> Bounds {
    let bounds =
        if summary.all_finished() { best_bound::bounds_of_finished_run(setup) } else { bounds::bounds(&setup.swarm) };
    if summary.finished == summary.receivers() {
        bounds
    } else {
        Bounds { best_bound: bounds.best_bound, max_flow_limit: bounds.max_flow_limit, ..Bounds::default() }
    }
}
