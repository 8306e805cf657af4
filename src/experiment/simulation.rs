//! A scenario that is ready to run.

use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use crate::code::CodeFamily;
use crate::entry::Entry;
use crate::error::{Error, Result, suggest};
use crate::model::{Bounds, Setup, Swarm};
use crate::scenario::{Portable, Role, Scenario};
use crate::scheme::{Registry, Scheme};
use crate::theory::best_bound;

/// A checked scenario with its peers drawn, ready to run any number of times.
#[derive(Clone)]
pub struct Simulation {
    pub(crate) scenario: Scenario,
    pub(super) registry: Registry,
    pub(crate) setup: Setup,
    pub(super) scheme: Arc<dyn Scheme>,
    pub(crate) code: Arc<dyn CodeFamily>,
    pub(crate) input_warnings: Vec<String>,
}

// Runs only read it, so a panic cannot leave it half changed.
impl UnwindSafe for Simulation {}
impl RefUnwindSafe for Simulation {}

impl fmt::Debug for Simulation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Simulation").field("setup", &self.setup).finish_non_exhaustive()
    }
}

impl Simulation {
    /// Reads the scenario's files and draws its peers.
    pub fn new(scenario: &Scenario) -> Result<Self> {
        Self::with_registry(scenario, &Registry::default())
    }

    /// The same for a scenario that may name schemes and codes of your own.
    pub fn with_registry(scenario: &Scenario, registry: &Registry) -> Result<Self> {
        let resolve = || {
            let (mut setup, input_warnings) = scenario.resolve(registry.vocabulary())?;
            let scheme = read(scenario, &setup, Role::Controller, registry.schemes(), setup.controller)?.1;
            if !scenario.gives(Role::Code, "kind") {
                setup.code = scheme.sends().default_code();
            }
            let code = read(scenario, &setup, Role::Code, registry.codes(), setup.code)?.1;
            check_other_kinds(scenario, &setup, Role::Controller, registry.schemes(), setup.controller)?;
            check_other_kinds(scenario, &setup, Role::Code, registry.codes(), setup.code)?;
            Ok(Self { scenario: scenario.clone(), registry: registry.clone(), setup, scheme, code, input_warnings })
        };
        resolve().map_err(|error| scenario.locate(error))
    }

    /// The file and the nodes.
    pub fn swarm(&self) -> &Swarm {
        &self.setup.swarm
    }

    /// What schemes and codes are built for.
    pub fn setup(&self) -> &Setup {
        &self.setup
    }

    /// What no controller can beat in this scenario.
    pub fn bounds(&self) -> Bounds {
        best_bound::bounds_of(&self.setup)
    }

    /// The same peers under the scheme `name`, with the scenario's code if it can use it and else with its own.
    pub(super) fn under(&self, name: &str) -> Result<Self> {
        let mut variant = self.clone();
        (variant.setup.controller, variant.scheme) =
            read(&self.scenario, &self.setup, Role::Controller, self.registry.schemes(), name)?;
        let sends = variant.scheme.sends();
        if !(self.scenario.gives(Role::Code, "kind") && sends.accepts(self.code.coding())) {
            (variant.setup.code, variant.code) = self.code_named(sends.default_code())?;
        }
        Ok(variant)
    }

    pub(super) fn code_named(&self, name: &str) -> Result<(&'static str, Arc<dyn CodeFamily>)> {
        read(&self.scenario, &self.setup, Role::Code, self.registry.codes(), name)
    }

    /// The complete scenario, to go beside its results.
    pub(crate) fn portable(&self) -> Result<Portable> {
        Portable::of_run(&self.scenario, self.setup.code, self.registry.vocabulary())
    }
}

/// The entry called `name`, with its keys read from `scenario`.
fn read<T: ?Sized>(
    scenario: &Scenario,
    setup: &Setup,
    role: Role,
    entries: &[Entry<T>],
    name: &str,
) -> Result<(&'static str, Arc<T>)> {
    let Some(entry) = entries.iter().find(|entry| entry.name.eq_ignore_ascii_case(name)) else {
        let names: Vec<&str> = entries.iter().map(Entry::name).collect();
        return Err(Error::input(format!("there is no {} `{name}`; {}", role.table(), suggest(name, &names))));
    };
    let read = scenario.read_settings(role, &entry.keys, setup, &*entry.read);
    Ok((entry.name, read.map_err(|error| scenario.locate(error))?.into()))
}

/// A key that is kept for another kind must suit a kind that has it.
fn check_other_kinds<T: ?Sized>(
    scenario: &Scenario,
    setup: &Setup,
    role: Role,
    entries: &[Entry<T>],
    chosen: &str,
) -> Result<()> {
    for key in entries.iter().flat_map(|entry| &entry.keys).filter(|key| scenario.gives(role, key.name)) {
        let users = || entries.iter().filter(|entry| entry.keys.iter().any(|own| own.name == key.name));
        if users().all(|entry| entry.name != chosen) {
            let readings = users().map(|entry| read(scenario, setup, role, entries, entry.name).map(drop));
            readings.reduce(Result::or).unwrap_or(Ok(()))?;
        }
    }
    Ok(())
}
