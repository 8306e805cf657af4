//! Where the time goes: from the bound to the real run, one cause at a time.

use rayon::prelude::*;
use serde::Serialize;

use super::Simulation;
use crate::controller::requirements;
use crate::error::Result;
use crate::model::{CodeKind, ControllerKind, Engine, Loss, NodeId, Outcome, PeerStatus, Seconds, Setup};

#[derive(Debug, Serialize)]
pub(crate) struct Step {
    pub step: &'static str,
    /// The weighted sum of download times; `None` for a step that does not exist for this scenario.
    pub time: Option<Seconds>,
    /// What this step adds, and that as a percentage of the first time; `None` if other peers finished than before.
    pub added: Option<Seconds>,
    pub percent: Option<f64>,
    /// How many receivers the time covers.
    pub finished: Option<usize>,
}

#[derive(Debug, Serialize)]
pub(crate) struct Breakdown {
    /// Which bound the first step is.
    pub bound: &'static str,
    pub steps: Vec<Step>,
    /// Who is stuck in the real run, and why.
    pub diagnosis: Option<String>,
}

/// A step's name, its engine, and what it takes out of the scenario.
type Stage = (&'static str, Engine, fn(&mut Setup));

/// The nearest thing to a free code that the controller can run with.
fn without_code(setup: &mut Setup) {
    if requirements::codes(setup.controller.kind).contains(&CodeKind::Ideal) {
        setup.code.kind = Some(CodeKind::Ideal);
    }
    (setup.code.header, setup.code.coefficients) = (0.0, false);
}

fn without_code_or_network(setup: &mut Setup) {
    without_code(setup);
    (setup.latency, setup.loss) = (0.0, Loss::default());
    setup.swarm.topology.iter_mut().flat_map(|topology| &mut topology.links).for_each(|link| link.latency = 0.0);
}

fn finishers(outcome: Option<&Outcome>) -> Vec<NodeId> {
    let peers = outcome.into_iter().flat_map(|outcome| &outcome.peers);
    peers.filter(|peer| peer.status == PeerStatus::Finished).map(|peer| NodeId::new(peer.peer)).collect()
}

pub(crate) fn breakdown(simulation: &Simulation) -> Result<Breakdown> {
    let kind = simulation.setup.controller.kind;
    let stages: [Stage; 4] = [
        ("fluid", Engine::Fluid, |_| {}),
        ("whole chunks", Engine::Chunk, without_code_or_network),
        ("latency and loss", Engine::Chunk, without_code),
        ("code", Engine::Chunk, |_| {}),
    ];
    let run = |&(_, engine, simplify): &Stage| {
        let mut variant = simulation.clone();
        variant.setup.engine = engine;
        simplify(&mut variant.setup);
        (engine == Engine::Chunk || kind != ControllerKind::BitTorrent).then(|| variant.run()).transpose()
    };
    let outcomes = stages.par_iter().map(run).collect::<Vec<_>>().into_iter().collect::<Result<Vec<_>>>()?;

    let bounds = simulation.bounds();
    let (bound, lowest) = if requirements::is_static(kind) {
        ("static_bound", bounds.static_bound)
    } else {
        ("dynamic_bound", bounds.dynamic_bound)
    };
    let step = |step, time, finished| Step { step, time, added: None, percent: None, finished };
    let mut steps = vec![step("bound", lowest, None)];
    for (stage, outcome) in stages.iter().zip(&outcomes) {
        let summary = outcome.as_ref().map(|outcome| &outcome.summary);
        steps.push(step(
            stage.0,
            summary.map(|summary| summary.weighted_sum_time),
            summary.map(|summary| summary.finished),
        ));
    }
    let first = steps.iter().find_map(|step| step.time).filter(|&time| time > 0.0);
    let receivers: Vec<NodeId> = simulation.swarm().receivers().collect();
    let covered = std::iter::once(receivers).chain(outcomes.iter().map(|outcome| finishers(outcome.as_ref())));
    let mut previous: Option<(Seconds, Vec<NodeId>)> = None;
    for (step, peers) in steps.iter_mut().zip(covered) {
        let Some(time) = step.time else { continue };
        step.added = previous.filter(|previous| previous.1 == peers).map(|previous| time - previous.0);
        step.percent = step.added.zip(first).map(|(added, first)| 100.0 * added / first);
        previous = Some((time, peers));
    }
    Ok(Breakdown {
        bound,
        steps,
        diagnosis: outcomes.into_iter().flatten().next_back().and_then(|outcome| outcome.diagnosis),
    })
}
