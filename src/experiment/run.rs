//! One run, from a simulation to its outcome.

use super::simulation::Simulation;
use crate::code::{Code, Coding, Uncoded, Verifier};
use crate::controller::{Controller, Planner, dispatch};
use crate::engine::packet::{self, Congestion};
use crate::engine::{Observers, chunk, fluid};
use crate::error::{Error, Result};
use crate::model::{Engine, Findings, NodeId, Outcome, RunStatus, Seconds};
use crate::net::CongestionControl;
use crate::protocol::{self, Protocols};
use crate::scheme::{Driver, Sends};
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

    /// A time that the run should last at least, to space the timeline's samples.
    fn rough_length(&self) -> Seconds {
        let swarm = self.swarm();
        let work: f64 = swarm.nodes.iter().map(|node| f64::from(node.chunks_needed()) * swarm.chunk_size()).sum();
        let length = (work / swarm.total_uplink()).min(self.setup.stop_time);
        if length.is_finite() { length / 4.0 } else { 1.0 }
    }
}

/// A run of a [`Simulation`] with some of its parts replaced. Names go into the summary.
#[must_use]
pub struct Run<'a> {
    simulation: &'a Simulation,
    driver: Option<(String, Driver<'a>)>,
    code: Option<(String, Box<dyn Code + 'a>)>,
    congestion: Option<Congestion<'a>>,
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

    /// Simulates. A run that stalls or reaches `stop_time` is an outcome, not an error.
    pub fn run(self) -> Result<Outcome> {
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
        let has_parts = setup.swarm.splits_the_file() || (setup.engine == Engine::Packet && setup.swarm.has_parts());
        if self.driver.is_none() {
            simulation.check_scheme()?;
        } else if has_parts && (simulation.code.coding() != Coding::Pieces || self.code.is_some()) {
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

    fn simulate(self, observers: Observers<'_>) -> Result<Outcome> {
        self.check()?;
        let (simulation, setup) = (self.simulation, &self.simulation.setup);
        let scheme = self.driver.is_none().then_some(&*simulation.scheme);
        let (name, driver) = match self.driver {
            Some(own) => own,
            None => (setup.controller.into(), simulation.scheme.build(setup)?),
        };
        let (code_name, own_code) = self.code.unzip();
        let detail = simulation.code.detail(setup).filter(|_| own_code.is_none() && setup.engine != Engine::Fluid);
        let code_name = code_name.unwrap_or_else(|| setup.code.into());
        tracing::debug!(
            "running {name} with the code {code_name} on {} peers in the {} engine",
            setup.swarm.peer_count(),
            setup.engine
        );

        let code = || match own_code {
            Some(code) => code,
            // The file's own pieces are an ideal code: any K distinct ones decode.
            None if scheme.is_some_and(|scheme| scheme.sends() == Sends::Pieces) => Box::new(Uncoded::new(setup)),
            None => simulation.code.build(setup),
        };
        let delay = if scheme.is_none_or(|scheme| scheme.replans()) { setup.replan_delay } else { 0.0 };
        let verifier = self.verify.then(|| Verifier::new(&setup.swarm, setup.seed, self.corrupt));
        let shortest = simulation.rough_length();
        let needs = |what: &str, engine: Engine| {
            Err(Error::key("engine", format!("`{name}` {what}, so it needs the {engine} engine")))
        };
        let mut code = (setup.engine != Engine::Fluid).then(code);
        let driver = match (setup.engine, driver, &code) {
            (Engine::Chunk, Driver::Planner(planner), Some(code)) => {
                Driver::Controller(dispatch::for_planner(planner, delay, &setup.swarm, code.coding()))
            }
            (Engine::Packet, Driver::Planner(planner), _) => {
                Driver::Protocol(protocol::coordinate(planner, delay, setup))
            }
            (_, driver, _) => driver,
        };
        let mut findings = Findings::default();
        let account = match (setup.engine, driver, code.as_deref_mut()) {
            (_, Driver::Planner(mut planner), _) => {
                let account = fluid::run(setup, planner.as_mut(), delay, shortest, observers)?;
                planner.report(&mut findings);
                account
            }
            (Engine::Chunk, Driver::Controller(mut controller), Some(code)) => {
                let account = chunk::run(
                    setup,
                    chunk::Parts { controller: controller.as_mut(), code, verifier },
                    shortest,
                    observers,
                )?;
                controller.report(&mut findings);
                account
            }
            (Engine::Packet, Driver::Protocol(protocols), Some(code)) => {
                let is_best_effort = scheme.is_some_and(|scheme| scheme.is_best_effort());
                let parts = packet::Parts { protocols, code, verifier, congestion: self.congestion, is_best_effort };
                packet::run(setup, parts, shortest, observers, &mut findings)?
            }
            (_, Driver::Controller(_), _) => return needs("decides chunk by chunk", Engine::Chunk),
            (_, Driver::Protocol(_), _) => return needs("is a protocol of messages", Engine::Packet),
        };

        let mut outcome = account.into_outcome(setup);
        if let Some(diagnosis) = &mut outcome.diagnosis
            && setup.engine == Engine::Chunk
            && scheme.is_some_and(|scheme| !scheme.sends_from_stock())
            && outcome.summary.status == RunStatus::Stalled
            && outcome.summary.end_time >= setup.swarm.node(NodeId::SOURCE).leave
        {
            *diagnosis += &format!(
                ". `{name}` relays a chunk only as it arrives; `cascade` and `bittorrent` also send from stock"
            );
        }
        let summary = &mut outcome.summary;
        (summary.controller, summary.code, summary.code_detail) = (name, code_name, detail);
        // A warm-up says that the steady state is what counts.
        if let Some(time) = qiu_srikant::download_time(&setup.swarm).filter(|_| setup.warmup > 0.0) {
            findings.set("qiu_srikant_time", time);
        }
        findings.add_to(&mut outcome)?;
        Ok(outcome)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::error::ErrorKind;
    use crate::scenario::Scenario;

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
