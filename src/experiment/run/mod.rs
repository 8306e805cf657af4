//! One run, from a simulation to its outcome.
//!
//! A [`Run`] first gathers the parts that the caller replaces. `checks` refuses parts that do not fit together, `driving` hands them to
//! an engine, and `concluding` audits what the engine counted and makes the outcome. `plan_watch` looks over a user's plans.

mod checks;
mod concluding;
mod driving;
mod plan_watch;
#[cfg(test)]
mod tests;

use std::cell::RefCell;

use self::concluding::Conclusion;
use self::driving::Cast;
use self::plan_watch::{Objections, Watched};
use super::simulation::Simulation;
use crate::code::Code;
use crate::controller::Controller;
use crate::engine::Observers;
use crate::engine::inquiry::Inquiry;
use crate::error::Result;
use crate::model::{Engine, Findings, Outcome};
use crate::net::{CongestionControl, CongestionFactory};
use crate::plan::Planner;
use crate::protocol::Protocols;
use crate::scheme::{Driver, Registry};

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

    /// Has `make` give each end of a TCP or QUIC connection its congestion control, in place of the scenario's.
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
        let outcome = self.run_whatever_the_audit(false)?;
        outcome.audit_failure("`fountainsim run` keeps its files").map_or(Ok(outcome), Err)
    }

    pub(super) fn simulation(&self) -> &'a Simulation {
        self.simulation
    }

    /// The caller must look at [`Outcome::audit_failure`], here and after the two functions below.
    pub(crate) fn run_whatever_the_audit(self, with_details: bool) -> Result<Outcome> {
        let monitor = &self.simulation.monitor;
        monitor.report(0.0)?;
        let observers = Observers { progress: Some(&|part| monitor.report(part)), ..Observers::default() };
        self.run_for_page(observers, with_details)
    }

    /// Runs, and gathers the details for the outcome's page if it is to be one `with_details`.
    pub(crate) fn run_for_page(self, observers: Observers<'_>, with_details: bool) -> Result<Outcome> {
        let mut inquiry = with_details.then(|| Inquiry::for_page(self.simulation.swarm()));
        // Building the observers anew shortens their lifetimes to that of the inquiry.
        let observers = Observers {
            trace: observers.trace.map(|trace| trace as _),
            tap: observers.tap.map(|tap| tap as _),
            inquiry: inquiry.as_mut(),
            progress: observers.progress,
        };
        let mut outcome = self.run_observed(observers)?;
        outcome.details = inquiry.and_then(|inquiry| inquiry.details(&outcome));
        Ok(outcome)
    }

    pub(crate) fn run_observed(self, observers: Observers<'_>) -> Result<Outcome> {
        let simulation = self.simulation;
        self.simulate(observers).map_err(|error| simulation.scenario.locate(error))
    }

    fn simulate(mut self, observers: Observers<'_>) -> Result<Outcome> {
        self.check()?;
        let simulation = self.simulation;
        let setup = &*simulation.setup.as_run();
        let built_in = Registry::default();
        let scheme = self.driver.is_none().then_some(&*simulation.scheme);
        let has_built_in_scheme = scheme.is_some() && built_in.schemes().iter().any(|own| own.name == setup.controller);
        let has_built_in_code = self.code.is_none() && built_in.codes().iter().any(|own| own.name == setup.code);
        let code_name = self.code.as_ref().map_or(setup.code.into(), |(name, _)| name.clone());
        let code_detail =
            simulation.code.detail(setup).filter(|_| self.code.is_none() && setup.engine != Engine::Fluid);

        let told = &*setup.as_told();
        let (name, driver) = match self.driver.take() {
            Some(own) => own,
            None => (setup.controller.into(), simulation.scheme.build(told)?),
        };
        let peers = setup.swarm.peer_count();
        tracing::debug!("running {name} with the code {code_name} on {peers} peers in the {} engine", setup.engine);

        let objections = RefCell::new(Objections::default());
        let runs_by_edges = scheme.is_some_and(|scheme| scheme.capabilities().runs_by_edges);
        let driver = match driver {
            Driver::Planner(planner) if !has_built_in_scheme => {
                let has_only_trees = setup.engine == Engine::Chunk && !runs_by_edges;
                Driver::Planner(Box::new(Watched::new(&name, planner, has_only_trees, &objections)))
            }
            driver => driver,
        };
        let mut findings = Findings::default();
        let cast = Cast { name: &name, driver, scheme, runs_by_edges, setup, told };
        let statistics = self.drive(cast, observers, &mut findings)?;
        let conclusion = Conclusion {
            simulation,
            setup,
            scheme,
            name,
            variant: scheme.and_then(|scheme| scheme.variant(told)),
            code_name,
            code_detail,
            has_built_in_code,
            objections: objections.into_inner(),
        };
        conclusion.into_outcome(statistics, findings)
    }
}
