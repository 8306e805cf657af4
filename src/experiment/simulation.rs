//! One run, from a scenario to its outcome.

use super::cost::Cost;
use crate::code::{self, Code, Dimensions};
use crate::controller::schemes::{self, SharedReport};
use crate::controller::{Controller, Planner, dispatch, requirements};
use crate::engine::chunk::{self, Verifier};
use crate::engine::fluid::{self, Fidelity};
use crate::engine::{Account, Observers};
use crate::error::{Error, Result};
use crate::limits;
use crate::model::{Bounds, CodeKind, ControllerKind, Engine, NodeId, Outcome, RunStatus, Seconds, Setup, Swarm};
use crate::scenario::Scenario;
use crate::theory::bounds;

/// With fewer chunks than this for each peer, whole chunks cost over a tenth of the time.
const CHUNKS_PER_PEER: usize = 5;

/// A checked scenario with its peers drawn, ready to run any number of times.
#[derive(Clone, Debug)]
pub struct Simulation {
    scenario: Scenario,
    pub(crate) setup: Setup,
    input_warnings: Vec<String>,
}

impl Simulation {
    /// Reads the scenario's files and draws its peers.
    pub fn new(scenario: &Scenario) -> Result<Self> {
        let (setup, input_warnings) = scenario.resolve().map_err(|error| scenario.locate(error))?;
        Ok(Self { scenario: scenario.clone(), setup, input_warnings })
    }

    /// The file and the nodes.
    pub fn swarm(&self) -> &Swarm {
        &self.setup.swarm
    }

    /// The fluid bounds of the swarm.
    pub fn bounds(&self) -> Bounds {
        bounds::bounds(self.swarm())
    }

    /// Runs the scenario as it is written.
    pub fn run(&self) -> Result<Outcome> {
        self.custom().run()
    }

    /// Starts to describe a run with a controller or a code of your own, or with verification.
    pub fn custom(&self) -> Run<'_> {
        Run { simulation: self, scheme: None, code: None, verify: false, corrupt: None }
    }

    /// What the user should know before trusting a run.
    pub fn warnings(&self) -> Vec<String> {
        [self.idle_keys(), self.model_warnings()].concat()
    }

    /// A warning for each key that the run has no use for. Another run of a sweep or a comparison may have.
    pub(crate) fn idle_keys(&self) -> Vec<String> {
        self.scenario.idle_keys(&self.setup)
    }

    /// All the other warnings.
    pub(crate) fn model_warnings(&self) -> Vec<String> {
        let (setup, swarm, code) = (&self.setup, self.swarm(), self.setup.code_kind());
        let mut warnings = self.input_warnings.clone();
        warnings.extend(requirements::warnings(setup));
        if setup.engine == Engine::Fluid {
            let real_code = setup.code.kind.is_some_and(|kind| matches!(kind, CodeKind::Lt | CodeKind::RaptorQ));
            if setup.latency > 0.0 || setup.loss.mean() > 0.0 || setup.code.header > 0.0 || real_code {
                warnings.push("the fluid engine leaves out latency, loss, headers and the code's overhead".into());
            }
            return warnings;
        }
        let (peers, chunks) = (swarm.peer_count(), swarm.chunks as usize);
        if chunks < CHUNKS_PER_PEER * peers
            && !matches!(setup.controller.kind, ControllerKind::ClientServer | ControllerKind::BitTorrent)
            && peers > 1
        {
            warnings.push(format!(
                "{chunks} chunks are too few for {peers} peers: whole chunks add about N/2K to the fluid times, here {:.0}%; raise `file.chunks` to {} for 1%",
                50.0 * peers as f64 / chunks as f64,
                50 * peers
            ));
        }
        if code == CodeKind::Rlnc && code::is_statistical(code, &setup.code, swarm.chunks) {
            warnings.push(format!(
                "above {} chunks `rlnc` draws ranks from a statistical model, and peers do not recode",
                code::exact_rank_limit(setup.code.field)
            ));
        }
        warnings
    }

    pub(crate) fn input_warnings(&self) -> &[String] {
        &self.input_warnings
    }

    /// Refuses what `run` would refuse, as far as that is known without running.
    pub(crate) fn check(&self) -> Result<()> {
        requirements::check(&self.setup)
            .and_then(|()| self.check_limits(false))
            .map_err(|error| self.scenario.locate(error))
    }

    fn check_limits(&self, verify: bool) -> Result<()> {
        let (setup, cost) = (&self.setup, Cost::of(&self.setup, verify));
        if setup.engine == Engine::Fluid {
            return limits::require_memory(cost.memory, "peers", "lower the groups' `count`");
        }
        if cost.deliveries > limits::DELIVERIES {
            return Err(Error::key(
                "file.chunks",
                format!(
                    "the run would take {:.1e} deliveries, above the limit of {:e}; lower this or the groups' `count`",
                    cost.deliveries,
                    limits::DELIVERIES
                ),
            ));
        }
        if setup.code_kind() == CodeKind::RaptorQ && setup.swarm.chunks > code::RAPTORQ_CHUNKS {
            return Err(Error::key(
                "file.chunks",
                format!("`raptorq` codes at most {} chunks, in 255 blocks; lower this", code::RAPTORQ_CHUNKS),
            ));
        }
        if cost.in_flight > limits::CHUNKS_IN_FLIGHT {
            let message = format!(
                "an uplink would send {:.1e} chunks before the first arrives, above the limit of {:e}; lower this or `file.chunks`",
                cost.in_flight,
                limits::CHUNKS_IN_FLIGHT
            );
            return Err(Error::key("network.latency", message));
        }
        limits::require_memory(cost.memory, "file.chunks", "lower this or the groups' `count`")?;
        chunk::clock_for(setup, setup.swarm.chunk_size() + setup.code.header).map(drop)
    }

    /// A time that the run should last at least, to space the timeline's samples.
    fn rough_length(&self) -> Seconds {
        let swarm = self.swarm();
        let work: f64 = swarm.nodes.iter().map(|node| f64::from(node.chunks_needed()) * swarm.chunk_size()).sum();
        let length = (work / swarm.total_uplink()).min(self.setup.stop_time);
        if length.is_finite() { length / 4.0 } else { 1.0 }
    }
}

enum Scheme<'a> {
    Controller(Box<dyn Controller + 'a>),
    Planner(Box<dyn Planner + 'a>),
}

/// A run of a [`Simulation`] with some of its parts replaced. Names go into the summary.
#[must_use]
pub struct Run<'a> {
    simulation: &'a Simulation,
    scheme: Option<(String, Scheme<'a>)>,
    code: Option<(String, Box<dyn Code + 'a>)>,
    verify: bool,
    /// The number of a transfer to corrupt, for testing verification.
    corrupt: Option<u64>,
}

impl<'a> Run<'a> {
    /// Uses a chunk-driven controller in place of the scenario's.
    pub fn controller(self, name: &str, controller: impl Controller + 'a) -> Self {
        Self { scheme: Some((name.into(), Scheme::Controller(Box::new(controller)))), ..self }
    }

    /// Uses a rate-based controller in place of the scenario's, in either engine.
    pub fn planner(self, name: &str, planner: impl Planner + 'a) -> Self {
        Self { scheme: Some((name.into(), Scheme::Planner(Box::new(planner)))), ..self }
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
        self.run_observed(Observers::default())
    }

    pub(crate) fn run_observed(self, observers: Observers<'_>) -> Result<Outcome> {
        let simulation = self.simulation;
        self.simulate(observers).map_err(|error| simulation.scenario.locate(error))
    }

    fn simulate(self, observers: Observers<'_>) -> Result<Outcome> {
        let simulation = self.simulation;
        let setup = &simulation.setup;
        if self.scheme.is_none() {
            requirements::check(setup)?;
        } else if setup.swarm.has_parts() && (setup.code_kind() != CodeKind::None || self.code.is_some()) {
            return Err(Error::key("code.kind", "`holds` and `wants` need the code `none`"));
        }
        simulation.check_limits(self.verify)?;
        let advice = self.scheme.is_none().then(|| requirements::advice_on_stall(setup)).flatten();
        let controller =
            self.scheme.as_ref().map_or_else(|| setup.controller.kind.to_string(), |scheme| scheme.0.clone());
        let built_in_code =
            || (setup.code_kind().to_string(), code::detail(setup.code_kind(), &setup.code, setup.swarm.chunks));
        let (code, detail) = self.code.as_ref().map_or_else(built_in_code, |code| (code.0.clone(), None));
        tracing::debug!(
            "running {controller} with the code {code} on {} peers in the {} engine",
            setup.swarm.peer_count(),
            setup.engine
        );

        let report = SharedReport::default();
        let account = match setup.engine {
            Engine::Fluid => self.in_fluid(&report, observers)?,
            Engine::Chunk => self.in_chunks(&report, observers)?,
        };
        let mut outcome = account.into_outcome(setup, simulation.bounds());
        if let (Some(diagnosis), Some(advice)) = (&mut outcome.diagnosis, advice)
            && outcome.summary.status == RunStatus::Stalled
            && outcome.summary.end_time >= setup.swarm.node(NodeId::SOURCE).leave
        {
            *diagnosis += &format!(". {advice}");
        }
        let (summary, report) = (&mut outcome.summary, report.take());
        (summary.controller, summary.code, summary.code_detail) =
            (controller, code, detail.filter(|_| setup.engine == Engine::Chunk));
        if !report.history.is_empty() {
            (summary.trees, summary.iterations, summary.duality_gap) =
                (Some(report.trees), Some(report.history.len()), Some(report.gap));
        }
        outcome.convergence = report.history;
        Ok(outcome)
    }

    fn in_fluid(self, report: &SharedReport, observers: Observers<'_>) -> Result<Account> {
        let setup = &self.simulation.setup;
        let (mut planner, fidelity) = match self.scheme {
            _ if self.verify => return Err(Error::input("`--verify` needs the chunk engine: a fluid has no bytes")),
            Some((name, Scheme::Controller(_))) => {
                return Err(Error::key(
                    "engine",
                    format!("`{name}` decides chunk by chunk, so it needs the chunk engine"),
                ));
            }
            Some((_, Scheme::Planner(planner))) => {
                (planner, Fidelity { delay: setup.controller.replan_delay, precision: fluid::ROUNDING })
            }
            None => {
                let precision = schemes::solver_precision(setup.controller.kind).unwrap_or(fluid::ROUNDING);
                let fidelity = Fidelity { delay: schemes::replan_delay(setup), precision };
                (schemes::planner(setup, report)? as Box<dyn Planner + 'a>, fidelity)
            }
        };
        fluid::run(setup, planner.as_mut(), fidelity, self.simulation.rough_length(), observers)
    }

    fn in_chunks(self, report: &SharedReport, observers: Observers<'_>) -> Result<Account> {
        let (setup, swarm) = (&self.simulation.setup, self.simulation.swarm());
        // The file's own pieces are an ideal code: any K distinct ones decode.
        let kind = if self.scheme.is_none() && requirements::sends_pieces(setup.controller.kind) {
            CodeKind::None
        } else {
            setup.code_kind()
        };
        let size = Dimensions { nodes: swarm.nodes.len(), chunks: swarm.chunks, seed: setup.seed };
        let mut code =
            self.code.map_or_else(|| code::build(kind, &setup.code, size) as Box<dyn Code + 'a>, |code| code.1);
        let mut controller = match self.scheme {
            Some((_, Scheme::Controller(controller))) => controller,
            Some((_, Scheme::Planner(planner))) => {
                dispatch::for_planner(planner, setup.controller.replan_delay, swarm, code.coding())
            }
            None => schemes::controller(setup, code.coding(), report)?,
        };
        let verifier = self.verify.then(|| Verifier::new(swarm, setup.seed, self.corrupt));
        let parts = chunk::Parts { controller: controller.as_mut(), code: code.as_mut(), verifier };
        chunk::run(setup, parts, self.simulation.rough_length(), observers)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::error::ErrorKind;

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
