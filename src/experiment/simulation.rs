//! A scenario that is ready to run.

use std::borrow::Cow;
use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::{Arc, OnceLock};

use super::cutting::natural_chunks;
use super::monitor::Monitor;
use crate::code::{CodeFamily, Coding};
use crate::entry::Entry;
use crate::error::{Error, Result};
use crate::limits;
use crate::model::{Bounds, Engine, Setup, Swarm, Units};
use crate::protocol::{Protocol, TestHost};
use crate::scenario::{Portable, Role, Scenario};
use crate::scheme::{Registry, Scheme, Sends};
use crate::theory::best_bound;
use crate::util::spelling::suggest;

/// A checked scenario with its peers drawn, ready to run any number of times.
#[derive(Clone)]
pub struct Simulation {
    pub(crate) scenario: Scenario,
    pub(super) registry: Registry,
    /// In the scenario's own units.
    pub(crate) setup: Setup,
    /// What [`Simulation::setup`] lends, if that is scaled.
    scaled: OnceLock<Setup>,
    /// What a test host's nodes are told of that.
    advertised: OnceLock<Setup>,
    pub(super) scheme: Arc<dyn Scheme>,
    pub(crate) code: Arc<dyn CodeFamily>,
    pub(crate) input_warnings: Vec<String>,
    pub(super) monitor: Monitor,
    /// The chunks that the file had, if the scheme has cut it anew.
    overridden_chunks: Option<u32>,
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
            let (setup, input_warnings) = scenario.resolve(registry.vocabulary())?;
            let running = setup.as_run();
            let scheme = read(scenario, &running, Role::Controller, registry.schemes(), setup.controller)?.1;
            let code = read(scenario, &running, Role::Code, registry.codes(), setup.code)?.1;
            check_other_kinds(scenario, &running, Role::Controller, registry.schemes(), setup.controller)?;
            let mut simulation = Self {
                scenario: scenario.clone(),
                registry: registry.clone(),
                setup,
                scaled: OnceLock::new(),
                advertised: OnceLock::new(),
                scheme,
                code,
                input_warnings,
                monitor: Monitor::default(),
                overridden_chunks: None,
            };
            simulation
                .take_the_schemes_defaults(scenario.gives("code", "kind"), scenario.gives("transport", "kind"))?;
            let running = simulation.setup.as_run();
            check_other_kinds(scenario, &running, Role::Code, registry.codes(), running.code)?;
            Ok(simulation)
        };
        resolve().map_err(|error| scenario.locate(error))
    }

    /// Lets the scheme choose the code and the transport unless they are to be kept, and cut the file if nothing else does.
    fn take_the_schemes_defaults(&mut self, keeps_code: bool, keeps_transport: bool) -> Result<()> {
        if !keeps_code {
            (self.setup.code, self.code) = self.code_named(self.scheme.default_code())?;
        }
        self.setup.sets = self.code.sets();
        if let Some(&own) = self.scheme.transports(self.coding()).first().filter(|_| !keeps_transport) {
            self.setup.packets.transport = own;
        }
        let (running, written) = (self.setup.as_run(), self.overridden_chunks.take());
        let swarm = &running.swarm;
        let has_units = swarm.units == Units::Physical;
        let chunks = match self.scheme.required_chunk_size().filter(|_| has_units) {
            Some(size) => {
                self.overridden_chunks = written.or(Some(swarm.chunks));
                let chunks = (swarm.size / size * (1.0 - 1e-12)).ceil();
                if chunks > f64::from(limits::CHUNKS) {
                    let why =
                        format!("this makes more than the limit of {} chunks under this controller", limits::CHUNKS);
                    return Err(Error::key("file.size", why));
                }
                Some(chunks as u32)
            }
            None if self.setup.engine == Engine::Packet && self.cutting_key().is_none() => {
                Some(natural_chunks(&running, &*self.scheme, &*self.code, self.coding()))
            }
            None => written,
        };
        if let Some(chunks) = chunks {
            let cut = self.scenario.clone().with("file.chunks", chunks)?;
            self.setup.swarm = cut.resolve(self.registry.vocabulary())?.0.swarm;
        }
        Ok(())
    }

    /// The key of `[file]` by which the scenario cuts it.
    pub(super) fn cutting_key(&self) -> Option<&'static str> {
        ["chunks", "chunk_size"].into_iter().find(|key| self.scenario.gives("file", key))
    }

    /// A warning if the scheme does not cut the file as the scenario says.
    pub(super) fn overridden_cut(&self) -> Option<String> {
        self.overridden_chunks.filter(|&chunks| chunks != self.setup.swarm.chunks)?;
        let (key, kib) = (self.cutting_key()?, self.scheme.required_chunk_size()? / 8192.0);
        let name = self.setup.controller;
        Some(format!("`file.{key}` has no effect, since with these settings `{name}` sends blocks of {kib} KiB"))
    }

    /// What the chunks of a run are.
    pub(super) fn coding(&self) -> Coding {
        if self.scheme.sends() == Sends::Pieces { Coding::Pieces } else { self.code.coding() }
    }

    /// Lets `monitor` watch and cancel its runs.
    pub fn monitored(self, monitor: &Monitor) -> Self {
        Self { monitor: monitor.clone(), ..self }
    }

    /// A copy for one run among many.
    pub(super) fn variant(&self) -> Self {
        Self { scaled: OnceLock::new(), advertised: OnceLock::new(), ..self.clone() }
            .monitored(&self.monitor.for_a_part())
    }

    /// The file and the nodes.
    pub fn swarm(&self) -> &Swarm {
        &self.setup.swarm
    }

    /// What schemes and codes are built for. In the packet engine that is always in bits and seconds.
    pub fn setup(&self) -> &Setup {
        if self.setup.needs_scaling() { self.scaled.get_or_init(|| self.setup.scaled()) } else { &self.setup }
    }

    /// A [`TestHost`] for the scenario's network and code, which must be set for the packet engine. The protocol under test adds
    /// `header_bytes` to each chunk.
    pub fn test_host<P: Protocol>(&self, header_bytes: u32) -> Result<TestHost<'_, P>> {
        if self.setup.engine != Engine::Packet {
            return Err(self.scenario.locate(Error::key("engine", "a test host needs the packet engine")));
        }
        let setup = self.setup();
        let advertised = self.advertised.get_or_init(|| setup.as_advertised());
        Ok(TestHost::new(setup, advertised, self.code.build(setup), header_bytes))
    }

    /// What no controller can beat in this scenario.
    pub fn bounds(&self) -> Bounds {
        best_bound::bounds_of(&self.setup)
    }

    /// The same peers under the scheme `name`, with the scenario's code and transport if it can use them and else with its own.
    pub(super) fn under(&self, name: &str) -> Result<Self> {
        self.under_code(name, None)
    }

    /// The same, but with `code` if there is one.
    pub(super) fn under_code(&self, name: &str, code: Option<&str>) -> Result<Self> {
        let mut variant = self.variant();
        (variant.setup.controller, variant.scheme) =
            read(&self.scenario, &self.setup.as_run(), Role::Controller, self.registry.schemes(), name)?;
        let keeps_code = self.scenario.gives("code", "kind") && variant.scheme.takes(self.code.coding());
        if let Some(code) = code {
            (variant.setup.code, variant.code) = self.code_named(code)?;
        }
        let can_keep_transport = variant.scheme.transports(variant.coding()).contains(&self.setup.packets.transport);
        variant.take_the_schemes_defaults(
            keeps_code || code.is_some(),
            self.scenario.gives("transport", "kind") && can_keep_transport,
        )?;
        Ok(variant)
    }

    pub(super) fn code_named(&self, name: &str) -> Result<(&'static str, Arc<dyn CodeFamily>)> {
        read(&self.scenario, &self.setup.as_run(), Role::Code, self.registry.codes(), name)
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
    // What a scheme sees as it reads its keys, it could keep.
    let told = if role == Role::Controller { setup.as_told() } else { Cow::Borrowed(setup) };
    let read = scenario.read_settings(role, &entry.keys, &told, &*entry.read);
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
    for key in entries.iter().flat_map(|entry| &entry.keys).filter(|key| scenario.gives(role.table(), key.name)) {
        let users = || entries.iter().filter(|entry| entry.keys.iter().any(|own| own.name == key.name));
        if users().all(|entry| entry.name != chosen) {
            let readings = users().map(|entry| read(scenario, setup, role, entries, entry.name).map(drop));
            readings.reduce(Result::or).unwrap_or(Ok(()))?;
        }
    }
    Ok(())
}
