//! Hands a run's parts to its engine.
//!
//! Each engine calls one kind of driver. A planner runs in all three: in the chunk engine behind a dispatcher, and in the packet engine
//! behind the coordinator.

use super::Run;
use crate::code::{Uncoded, Verifier};
use crate::controller::dispatch;
use crate::engine::{Observers, RunStatistics, chunk, fluid, packet};
use crate::error::{Error, Result};
use crate::model::{Engine, Findings, Seconds, Setup};
use crate::protocol;
use crate::scheme::{Driver, Scheme, Sends};

impl Run<'_> {
    /// Fits the driver to the engine, and runs it there.
    pub(super) fn drive(
        self,
        cast: Cast<'_>,
        observers: Observers<'_>,
        findings: &mut Findings,
    ) -> Result<RunStatistics> {
        let Cast { name, driver, scheme, runs_by_edges, setup, told } = cast;
        let code = || match self.code {
            Some((_, code)) => code,
            // The file's own pieces are an ideal code: any K distinct ones decode.
            None if scheme.is_some_and(|scheme| scheme.sends() == Sends::Pieces) => Box::new(Uncoded::new(setup)),
            None => self.simulation.code.build(setup),
        };
        let code = (setup.engine != Engine::Fluid).then(code);
        let replans = scheme.is_none_or(|scheme| scheme.replans());
        let delay = if replans { setup.replan_delay } else { 0.0 };
        let driver = match (setup.engine, driver, &code) {
            (Engine::Chunk, Driver::Planner(planner), _) if runs_by_edges => {
                Driver::Controller(dispatch::by_edges(planner, &setup.swarm))
            }
            (Engine::Chunk, Driver::Planner(planner), Some(code)) => {
                Driver::Controller(dispatch::for_planner(planner, delay, &setup.swarm, code.coding()))
            }
            (Engine::Packet, Driver::Planner(planner), _) => {
                Driver::Protocol(protocol::coordinate(planner, replans, told))
            }
            (_, driver, _) => driver,
        };
        let verifier = self.verify.then(|| Verifier::new(&setup.swarm, setup.seed, self.corrupt));
        let shortest = rough_length(setup);
        let needs = |what: &str, engine: Engine| {
            Err(Error::key("engine", format!("`{name}` {what}, so it needs the {engine} engine")))
        };
        match (setup.engine, driver, code) {
            (_, Driver::Planner(mut planner), _) => {
                let statistics = fluid::run(setup, planner.as_mut(), delay, shortest, observers)?;
                planner.report(findings);
                Ok(statistics)
            }
            (Engine::Chunk, Driver::Controller(mut controller), Some(mut code)) => {
                let parts = chunk::Parts { controller: controller.as_mut(), code: code.as_mut(), verifier };
                let statistics = chunk::run(setup, parts, shortest, observers)?;
                controller.report(findings);
                Ok(statistics)
            }
            (Engine::Packet, Driver::Protocol(protocols), Some(code)) => {
                let is_best_effort = scheme.is_some_and(|scheme| scheme.is_best_effort());
                let congestion = self.congestion;
                let parts = packet::Parts { protocols, advertised: told, code, verifier, congestion, is_best_effort };
                packet::run(setup, parts, shortest, observers, findings)
            }
            (_, Driver::Controller(_), _) => needs("decides chunk by chunk", Engine::Chunk),
            (_, Driver::Protocol(_), _) => needs("is a protocol of messages", Engine::Packet),
        }
    }
}

/// What is to run, and on what.
pub(super) struct Cast<'a> {
    pub name: &'a str,
    pub driver: Driver<'a>,
    /// The scenario's scheme, unless the caller has replaced it.
    pub scheme: Option<&'a dyn Scheme>,
    /// Whether the chunk engine is to carry plans out as a rate for each pair of nodes.
    pub runs_by_edges: bool,
    pub setup: &'a Setup,
    /// What the scheme knows of `setup`.
    pub told: &'a Setup,
}

/// A time that a run of `setup` should last at least, to space the timeline's samples.
fn rough_length(setup: &Setup) -> Seconds {
    let swarm = &setup.swarm;
    let work: f64 = swarm.nodes.iter().map(|node| f64::from(node.chunks_needed()) * swarm.chunk_size()).sum();
    let length = (work / swarm.total_uplink()).min(setup.stop_time);
    if length.is_finite() { length / 4.0 } else { 1.0 }
}
