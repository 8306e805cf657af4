//! One run, from a simulation to its outcome.

use std::cell::RefCell;

use super::plan_watch::{Objections, Watched};
use super::simulation::Simulation;
use crate::code::{Code, Coding, Uncoded, Verifier};
use crate::controller::{Controller, dispatch};
use crate::engine::packet;
use crate::engine::{Observers, RunStatistics, audit, chunk, fluid};
use crate::error::{Error, Result};
use crate::model::{Engine, Findings, NodeId, Outcome, RunStatus, Seconds, Setup};
use crate::net::{CongestionControl, CongestionFactory};
use crate::plan::Planner;
use crate::protocol::{self, Protocols};
use crate::scheme::{Driver, Registry, Scheme, Sends};
use crate::theory::qiu_srikant;

impl Simulation {
    /// Runs the scenario as it is written.
    pub fn run(&self) -> Result<Outcome> {
        self.custom().run()
    }

    /// Starts to describe a run with a controller or a code of your own, or with verification.
    pub fn custom(&self) -> Run<'_> {
        Run { simulation: self, driver: None, code: None, congestion: None, verify: false, corrupt: None }
    }
}

/// A time that a run of `setup` should last at least, to space the timeline's samples.
fn rough_length(setup: &Setup) -> Seconds {
    let swarm = &setup.swarm;
    let work: f64 = swarm.nodes.iter().map(|node| f64::from(node.chunks_needed()) * swarm.chunk_size()).sum();
    let length = (work / swarm.total_uplink()).min(setup.stop_time);
    if length.is_finite() { length / 4.0 } else { 1.0 }
}

/// A run of a [`Simulation`] with some of its parts replaced. Names go into the summary.
#[must_use]
pub struct Run<'a> {
    simulation: &'a Simulation,
    driver: Option<(String, Driver<'a>)>,
    code: Option<(String, Box<dyn Code + 'a>)>,
    congestion: Option<CongestionFactory<'a>>,
    verify: bool,
    /// The number of a transfer to corrupt, for testing verification.
    corrupt: Option<u64>,
}

impl<'a> Run<'a> {
    /// Uses a chunk-driven controller in place of the scenario's.
    pub fn controller(self, name: &str, controller: impl Controller + 'a) -> Self {
        Self { driver: Some((name.into(), Driver::Controller(Box::new(controller)))), ..self }
    }

    /// Uses a rate-based controller in place of the scenario's, in any engine.
    pub fn planner(self, name: &str, planner: impl Planner + 'a) -> Self {
        Self { driver: Some((name.into(), Driver::Planner(Box::new(planner)))), ..self }
    }

    /// Uses a protocol in place of the scenario's controller, in the packet engine.
    pub fn protocol(self, name: &str, protocols: Protocols<'a>) -> Self {
        Self { driver: Some((name.into(), Driver::Protocol(protocols))), ..self }
    }

    /// Has `make` give each end of a TCP connection its congestion control, in place of the scenario's.
    pub fn congestion<C: CongestionControl + 'static>(self, make: impl Fn() -> C + 'a) -> Self {
        Self { congestion: Some(Box::new(move || Box::new(make()))), ..self }
    }

    /// Uses `code` in place of the scenario's.
    pub fn code(self, name: &str, code: impl Code + 'a) -> Self {
        Self { code: Some((name.into(), Box::new(code))), ..self }
    }

    /// Sends real bytes, and compares each peer's decoded file with the original when it finishes.
    pub fn verify(self, verify: bool) -> Self {
        Self { verify, ..self }
    }

    /// Simulates. A run that stalls or reaches `stop_time` is an outcome, not an error. One that fails its audit is an error.
    pub fn run(self) -> Result<Outcome> {
        let outcome = self.run_whatever_the_audit()?;
        outcome.audit_failure("`fountainsim run` keeps its files").map_or(Ok(outcome), Err)
    }

    /// The caller must look at [`Outcome::audit_failure`], here and after [`Run::run_observed`].
    pub(crate) fn run_whatever_the_audit(self) -> Result<Outcome> {
        let monitor = &self.simulation.monitor;
        monitor.report(0.0)?;
        self.run_observed(Observers { progress: Some(&|part| monitor.report(part)), ..Observers::default() })
    }

    pub(crate) fn run_observed(self, observers: Observers<'_>) -> Result<Outcome> {
        let simulation = self.simulation;
        self.simulate(observers).map_err(|error| simulation.scenario.locate(error))
    }

    fn check(&self) -> Result<()> {
        let (simulation, setup) = (self.simulation, &self.simulation.setup);
        if self.driver.is_none() {
            simulation.check_scheme()?;
        } else if setup.swarm.splits_the_file() && (simulation.code.coding() != Coding::Pieces || self.code.is_some()) {
            return Err(Error::key("code.kind", "`holds` and `wants` need the code `none`"));
        }
        self.check_own_parts()?;
        simulation.check_limits(self.verify)?;
        if self.verify && setup.engine == Engine::Fluid {
            return Err(Error::input("`--verify` needs the chunk or the packet engine: a fluid has no bytes"));
        }
        Ok(())
    }

    /// Only a protocol can send a code's sets, and a built-in one knows them from the scenario.
    fn check_own_parts(&self) -> Result<()> {
        let (simulation, own) = (self.simulation, self.code.as_ref().map(|code| code.1.coding()));
        let is_in_sets = own.unwrap_or(simulation.code.coding()) == Coding::Sets;
        let (name, is_protocol) = (simulation.setup.controller, simulation.scheme.engines() == [Engine::Packet]);
        let why = match (&self.driver, own) {
            (Some((name, Driver::Planner(_) | Driver::Controller(_))), _) if is_in_sets => {
                format!("`{name}` cannot run with a code in sets, whose chunks run out; only a protocol can")
            }
            (None, Some(_)) if is_in_sets || simulation.setup.sets.is_some() => {
                format!("`{name}` takes a code in sets only from the registry, and no other in its place")
            }
            (None, Some(own)) if is_protocol && !simulation.scheme.takes(own) => {
                format!("`{name}` cannot run with a code of this kind")
            }
            _ => return Ok(()),
        };
        Err(Error::key("code.kind", why))
    }

    fn simulate(mut self, observers: Observers<'_>) -> Result<Outcome> {
        self.check()?;
        let simulation = self.simulation;
        let (setup, built_in) = (&*simulation.setup.as_run(), Registry::default());
        let scheme = self.driver.is_none().then_some(&*simulation.scheme);
        let has_built_in_scheme = scheme.is_some() && built_in.schemes().iter().any(|own| own.name == setup.controller);
        let has_built_in_code = self.code.is_none() && built_in.codes().iter().any(|own| own.name == setup.code);
        let code_name = self.code.as_ref().map_or(setup.code.into(), |code| code.0.clone());
        let code_detail =
            simulation.code.detail(setup).filter(|_| self.code.is_none() && setup.engine != Engine::Fluid);

        // A scheme that is built from what is advertised cannot read a true capacity or a future departure.
        let advertised = (setup.engine == Engine::Packet).then(|| setup.as_advertised());
        let told = advertised.as_ref().unwrap_or(setup);
        let (name, driver) = match self.driver.take() {
            Some(own) => own,
            None => (setup.controller.into(), simulation.scheme.build(told)?),
        };
        let peers = setup.swarm.peer_count();
        tracing::debug!("running {name} with the code {code_name} on {peers} peers in the {} engine", setup.engine);

        let (objections, mut findings) = (RefCell::new(Objections::default()), Findings::default());
        let driver = match driver {
            Driver::Planner(planner) if !has_built_in_scheme => {
                Driver::Planner(Box::new(Watched { name: &name, planner, objections: &objections }))
            }
            driver => driver,
        };
        let mut statistics = self.drive(Cast { name: &name, driver, scheme, setup, told }, observers, &mut findings)?;
        let mut failed_checks = audit::check_physics(&statistics, setup);
        if has_built_in_code {
            failed_checks.extend(audit::check_decoding(&statistics, setup));
        }
        if simulation.setup.needs_scaling() {
            statistics = statistics.normalised(setup.scale, simulation.swarm());
            for step in &mut findings.convergence {
                step.throughput /= setup.scale.rate;
                step.upper_bound /= setup.scale.rate;
            }
        }

        let mut outcome = statistics.into_outcome(&simulation.setup);
        if has_built_in_code {
            failed_checks
                .extend(audit::check_bounds(&outcome.summary, setup.swarm.nodes.iter().map(|node| node.weight).sum()));
        }
        outcome.failed_checks = failed_checks;
        outcome.warnings.extend(objections.into_inner().into_warnings());
        let summary = &mut outcome.summary;
        (summary.controller, summary.code, summary.code_detail) = (name, code_name, code_detail);
        // A warm-up says that the steady state is what counts.
        if let Some(time) = qiu_srikant::download_time(simulation.swarm()).filter(|_| setup.warmup > 0.0) {
            findings.set("qiu_srikant_time", time);
        }
        findings.add_to(&mut outcome)?;
        annotate(&mut outcome, simulation, scheme, setup);
        Ok(outcome)
    }

    /// Fits the driver to the engine, and runs it there.
    fn drive(self, cast: Cast<'_>, observers: Observers<'_>, findings: &mut Findings) -> Result<RunStatistics> {
        let Cast { name, driver, scheme, setup, told } = cast;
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
                let (advertised, congestion) = (told, self.congestion);
                let parts = packet::Parts { protocols, advertised, code, verifier, congestion, is_best_effort };
                packet::run(setup, parts, shortest, observers, findings)
            }
            (_, Driver::Controller(_), _) => needs("decides chunk by chunk", Engine::Chunk),
            (_, Driver::Protocol(_), _) => needs("is a protocol of messages", Engine::Packet),
        }
    }
}

/// What is to run, and on what.
struct Cast<'a> {
    name: &'a str,
    driver: Driver<'a>,
    /// The scenario's scheme, unless the caller has replaced it.
    scheme: Option<&'a dyn Scheme>,
    setup: &'a Setup,
    /// What the scheme knows of `setup`.
    told: &'a Setup,
}

/// Adds the advice and the warnings that depend on how the run of `setup` went.
fn annotate(outcome: &mut Outcome, simulation: &Simulation, scheme: Option<&dyn Scheme>, setup: &Setup) {
    let (summary, name) = (&outcome.summary, &outcome.summary.controller);
    if let Some(diagnosis) = &mut outcome.diagnosis
        && scheme.is_some_and(|scheme| !scheme.sends_from_stock())
        && setup.engine != Engine::Fluid
        && summary.status == RunStatus::Stalled
        && summary.end_time >= simulation.swarm().node(NodeId::SOURCE).leave
    {
        *diagnosis +=
            &format!(". `{name}` relays a chunk only as it arrives; `cascade` and `bittorrent` also send from stock");
    }
    outcome.warnings.extend(summary.fallback_warning());
    // Under random loss this has been said before the run.
    if summary.packets_dropped > Some(0) && setup.loss.mean() == 0.0 {
        outcome.warnings.extend(simulation.fragmentation_warning(setup));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::code::{CodeFamily, Reception, Symbol};
    use crate::error::ErrorKind;
    use crate::scenario::Scenario;

    /// Decodes from any one chunk, as a built-in code with a fault might.
    struct Hasty;

    impl Code for Hasty {
        fn receive(&mut self, _peer: NodeId, _symbol: Symbol, _payload: &[u8]) -> Reception {
            Reception::Decoded
        }
    }

    impl CodeFamily for Hasty {
        fn build(&self, _setup: &Setup) -> Box<dyn Code> {
            Box::new(Hasty)
        }
    }

    #[test]
    fn a_failed_audit_is_an_error_and_its_files_are_kept() {
        for engine in ["chunk", "packet"] {
            let text = "file = {size=1,chunks=40}\nsource.uplink = 3\npeers = [{count=1,uplink=1}]\ncode.kind = 'lt'";
            let scenario = Scenario::parse(text).unwrap().with("engine", engine).unwrap();
            let mut simulation = Simulation::new(&scenario).unwrap();
            assert!(simulation.custom().code("own", Hasty).run().is_ok(), "a user's code may beat the bounds");
            simulation.code = std::sync::Arc::new(Hasty);
            let error = simulation.run().unwrap_err();
            assert_eq!(error.kind(), ErrorKind::Audit);
            assert!(
                error.message().contains("failed its audit") && error.message().contains("`best_bound`"),
                "{error}"
            );

            let folder = tempfile::tempdir().unwrap();
            simulation.save(&simulation.custom().run_whatever_the_audit().unwrap(), folder.path()).unwrap();
            let listed = std::fs::read_to_string(folder.path().join("audit.txt")).unwrap();
            assert!(listed.contains("1 useful chunks of the 40") && folder.path().join("scenario.toml").exists());
        }
    }

    #[test]
    fn verification_fails_when_a_chunk_is_corrupted() {
        for code in [
            "{kind='none'}",
            "{kind='lt'}",
            "{kind='lt',decoder='ml'}",
            "{kind='raptorq'}",
            "{kind='rlnc'}",
            "{kind='rlnc',field='gf2'}",
        ] {
            let text = format!(
                "file = {{size=1,chunks=40}}\nsource.uplink = 3\npeers = [{{count=3,uplink=1}}]\ncontroller.kind = 'mutualcast'\ncode = {code}"
            );
            let simulation = Simulation::new(&Scenario::parse(&text).unwrap()).unwrap();
            let run = |corrupt: Option<u64>| Run { corrupt, ..simulation.custom().verify(true) }.run();
            assert_eq!(run(None).unwrap().summary.verified, Some(3));
            // A decoder may have no use for a chunk, and then its corruption rightly does no harm.
            let failures = (0..20).filter_map(|transfer| run(Some(transfer)).err());
            let caught = failures.filter(|error| error.kind() == ErrorKind::Verification).count();
            assert!(caught >= if code.contains("none") { 20 } else { 10 }, "{code}: {caught} of 20");
        }
    }
}
