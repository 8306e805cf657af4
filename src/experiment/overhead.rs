//! Where the time goes: from the bound to the real run, one cause at a time.

use rayon::prelude::*;
use serde::Serialize;

use super::simulation::Simulation;
use crate::code::Coding;
use crate::error::Result;
use crate::model::{Engine, Latency, Loss, NodeId, Outcome, PeerStatus, Plan, Seconds};
use crate::protocol::COORDINATED_HEADER;
use crate::scheme::Driver;

/// One rung of a [`Breakdown`].
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Step {
    /// What it adds to the step before.
    pub step: &'static str,
    /// The weighted sum of download times; `None` for a step that does not exist for this scenario.
    pub time: Option<Seconds>,
    /// The time that it adds; `None` if other peers finished than before.
    pub added: Option<Seconds>,
    /// That as a percentage of the first time.
    pub percent: Option<f64>,
    /// How many receivers the time covers.
    pub finished: Option<usize>,
}

/// Where the time goes, from the bound to the real run.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Breakdown {
    /// Which bound the first step is.
    pub bound: &'static str,
    /// The steps, each with one more cause than the one before.
    pub steps: Vec<Step>,
    /// Who is stuck in the real run, and why.
    pub diagnosis: Option<String>,
    /// What the real run showed that the user should know.
    pub warnings: Vec<String>,
}

impl Simulation {
    /// Runs the scenario several times, adding one cause of delay at a time.
    pub fn overhead(&self) -> Result<Breakdown> {
        breakdown(self)
    }
}

/// A step's name, its engine, and what it takes out of the scenario.
type Stage = (&'static str, Engine, fn(&mut Simulation) -> Result<()>);

/// The nearest thing to a free code that the controller can run with.
fn without_code(simulation: &mut Simulation) -> Result<()> {
    if simulation.scheme.takes(Coding::Ideal) {
        (simulation.setup.code, simulation.code) = simulation.code_named("ideal")?;
    }
    (simulation.setup.header, simulation.setup.charges_code_header) = (0.0, false);
    Ok(())
}

fn without_network(simulation: &mut Simulation) -> Result<()> {
    let setup = &mut simulation.setup;
    (setup.latency, setup.loss) = (Latency::default(), Loss::default());
    setup.swarm.topology.iter_mut().flat_map(|topology| &mut topology.links).for_each(|link| link.latency = 0.0);
    Ok(())
}

fn without_code_or_network(simulation: &mut Simulation) -> Result<()> {
    without_network(simulation).and_then(|()| without_code(simulation))
}

/// Whole chunks that are as long as their packets.
fn with_only_headers(simulation: &mut Simulation) -> Result<()> {
    let mut in_packets = simulation.setup.as_advertised();
    in_packets.engine = Engine::Packet;
    let schemes_bytes = match simulation.scheme.build(&in_packets)? {
        Driver::Protocol(protocols) => protocols.header / 8.0,
        _ => f64::from(COORDINATED_HEADER),
    };
    let chunk = simulation.swarm().chunk_size();
    let setup = &mut simulation.setup;
    let bytes = ((chunk + setup.header) / 8.0).ceil() + schemes_bytes;
    setup.header = setup.packets.on_the_wire(setup.packets.transport, bytes) - chunk;
    without_network(simulation)
}

fn lift_the_cores_limits(simulation: &mut Simulation) {
    let links = simulation.setup.swarm.topology.iter_mut().flat_map(|topology| &mut topology.links);
    links.for_each(|link| link.capacity = f64::INFINITY);
}

fn with_instant_news(simulation: &mut Simulation) -> Result<()> {
    simulation.setup.packets.has_instant_messages = true;
    Ok(())
}

const DOWN_TO_CHUNKS: &[Stage] = &[
    ("fluid", Engine::Fluid, |_| Ok(())),
    ("whole chunks", Engine::Chunk, without_code_or_network),
    ("latency and loss", Engine::Chunk, without_code),
    ("code", Engine::Chunk, |_| Ok(())),
];

const DOWN_TO_PACKETS: &[Stage] = &[
    ("fluid", Engine::Fluid, |_| Ok(())),
    ("whole chunks", Engine::Chunk, without_code_or_network),
    ("code", Engine::Chunk, without_network),
    ("headers", Engine::Chunk, with_only_headers),
    ("transport", Engine::Packet, with_instant_news),
    ("late news", Engine::Packet, |_| Ok(())),
];

fn finishers(outcome: Option<&Outcome>) -> Vec<NodeId> {
    let warmup = outcome.map_or(0.0, |outcome| outcome.summary.warmup);
    let peers = outcome.into_iter().flat_map(|outcome| &outcome.peers);
    peers
        .filter(|peer| peer.status == PeerStatus::Finished && peer.join_time >= warmup)
        .map(|peer| NodeId::new(peer.peer))
        .collect()
}

/// Zero where the two differ only by rounding.
fn difference(time: Seconds, before: Seconds) -> Seconds {
    if (time - before).abs() > Plan::ROUNDING * time { time - before } else { 0.0 }
}

fn breakdown(simulation: &Simulation) -> Result<Breakdown> {
    let has_packets = simulation.setup.engine == Engine::Packet;
    let mut stages = if has_packets { DOWN_TO_PACKETS } else { DOWN_TO_CHUNKS }.to_vec();
    // The fluid engine slows all of a plan that overloads the core, and the others only a part of it. Whole chunks would
    // then seem to be a gain. So the core's limits come in as a step of their own, the last one in the chunk engine.
    let mut unlimited_stages = 0;
    if simulation.ignored_overload().is_some() {
        unlimited_stages = stages.partition_point(|stage| stage.1 != Engine::Packet);
        stages.insert(unlimited_stages, ("topology", Engine::Chunk, stages[unlimited_stages - 1].2));
    }
    let run = |(at, &(_, engine, simplify)): (usize, &Stage)| {
        let mut variant = simulation.variant();
        // If the real run is scaled, so are the steps above it, or headers and timers would differ between them.
        let is_scaled_here = engine != Engine::Packet && simulation.setup.needs_scaling();
        let time_unit = if is_scaled_here { simulation.setup.scale.time() } else { 1.0 };
        if is_scaled_here {
            variant.setup = simulation.setup.scaled();
        }
        variant.setup.engine = engine;
        if at < unlimited_stages {
            lift_the_cores_limits(&mut variant);
        }
        simplify(&mut variant)?;
        // An engine above the scenario's own may be unable to run it, and then its steps stay empty.
        let is_optional = engine == Engine::Fluid || (engine == Engine::Chunk && has_packets);
        let mut outcome = (!is_optional || variant.check().is_ok()).then(|| variant.run()).transpose();
        if let Ok(Some(outcome)) = &mut outcome {
            outcome.summary.weighted_sum_time /= time_unit;
        }
        simulation.monitor.advance(stages.len());
        outcome
    };
    let outcomes =
        stages.par_iter().enumerate().map(run).collect::<Vec<_>>().into_iter().collect::<Result<Vec<_>>>()?;

    // Later steps add chunks and latency, so the first must leave them out.
    let mut fluid = simulation.clone();
    fluid.setup.engine = Engine::Fluid;
    if unlimited_stages > 0 {
        lift_the_cores_limits(&mut fluid);
    }
    let bounds = fluid.bounds();
    let is_tighter = bounds.best_bound > bounds.dynamic_bound.map(|bound| bound * (1.0 + 1e-9));
    let (bound, lowest) = if simulation.scheme.is_static() {
        ("static_bound", bounds.static_bound)
    } else if is_tighter {
        ("best_bound", bounds.best_bound)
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
            outcome.as_ref().map(|outcome| finishers(Some(outcome)).len()),
        ));
    }
    let first = steps.iter().find_map(|step| step.time).filter(|&time| time > 0.0);
    let receivers: Vec<NodeId> = simulation.swarm().receivers().filter(|&id| simulation.setup.measures(id)).collect();
    let covered = std::iter::once(receivers).chain(outcomes.iter().map(|outcome| finishers(outcome.as_ref())));
    let mut previous: Option<(Seconds, Vec<NodeId>)> = None;
    for (step, peers) in steps.iter_mut().zip(covered) {
        let Some(time) = step.time else { continue };
        step.added = previous.filter(|previous| previous.1 == peers).map(|previous| difference(time, previous.0));
        step.percent = step.added.zip(first).map(|(added, first)| 100.0 * added / first);
        previous = Some((time, peers));
    }
    let real = outcomes.into_iter().flatten().next_back();
    let (diagnosis, warnings) = real.map(|outcome| (outcome.diagnosis, outcome.warnings)).unwrap_or_default();
    Ok(Breakdown { bound, steps, diagnosis, warnings })
}
