//! A scenario from typed values.
//!
//! The builder writes the same document that a TOML file would give. So a built scenario is checked by the same code, can take
//! overrides, and is saved with its results as a file that runs again.

mod peer_group;
mod setting;

pub use peer_group::{PeerGroup, PerPeer};
pub use setting::Setting;

use super::document::{Item, Origin, Value};
use super::written::Scenario;
use crate::error::Result;
use crate::model::{Bits, Engine, Rate, Seconds, Transport};

/// Builds a [`Scenario`] from typed values. Sizes are in bits, rates in bits a second, and times in seconds.
///
/// ```
/// use fountainsim::{Engine, PeerGroup, PerPeer, ScenarioBuilder, Simulation};
///
/// let homes = PeerGroup::new(20, 1e6).downlink(PerPeer::Uniform { low: 8e6, high: 16e6 });
/// let scenario = ScenarioBuilder::new(80e6, 10e6).peers(homes).controller("mutualcast").engine(Engine::Fluid).build()?;
///
/// // Mutualcast spreads 30 Mbit/s of uplink over 20 peers.
/// let last = Simulation::new(&scenario)?.run()?.summary.last_finish.unwrap();
/// assert!((last - 80.0 / 1.5).abs() < 1e-9);
/// # Ok::<(), fountainsim::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct ScenarioBuilder {
    groups: Vec<PeerGroup>,
    /// Dotted keys with their values. A later one replaces an earlier one.
    settings: Vec<(String, Setting)>,
    has_units: bool,
}

impl ScenarioBuilder {
    /// A file and its source, as yet without peers. All else has the defaults of `docs/scenarios.md`.
    pub fn new(file_size: Bits, source_uplink: Rate) -> Self {
        let empty = Self { groups: Vec::new(), settings: Vec::new(), has_units: true };
        empty.set("file.size", Setting::size(file_size)).set("source.uplink", Setting::rate(source_uplink))
    }

    /// Takes all sizes, rates and times as plain numbers, as the papers do.
    pub fn without_units(self) -> Self {
        Self { has_units: false, ..self }
    }

    /// Adds a group of peers.
    pub fn peers(mut self, group: PeerGroup) -> Self {
        self.groups.push(group);
        self
    }

    /// Cuts the file into so many chunks.
    pub fn chunks(self, count: u32) -> Self {
        self.set("file.chunks", count)
    }

    /// Chooses the scheme by its name. Its keys are [set](Self::set) as `controller.<key>`.
    pub fn controller(self, name: &str) -> Self {
        self.set("controller.kind", name)
    }

    /// Chooses the code by its name. Its keys are [set](Self::set) as `code.<key>`.
    pub fn code(self, name: &str) -> Self {
        self.set("code.kind", name)
    }

    /// Chooses the level of detail.
    pub fn engine(self, engine: Engine) -> Self {
        self.set("engine", engine.to_string())
    }

    /// Chooses how the packet engine carries chunks.
    pub fn transport(self, transport: Transport) -> Self {
        self.set("transport.kind", transport.to_string())
    }

    /// Sets the one-way delay between any two nodes.
    pub fn latency(self, latency: Seconds) -> Self {
        self.set("network.latency", Setting::time(latency))
    }

    /// Sets the probability of losing a chunk, or in the packet engine a packet.
    pub fn loss(self, probability: f64) -> Self {
        self.set("network.loss", probability)
    }

    /// Stops the run at `time`, finished or not.
    pub fn stop_time(self, time: Seconds) -> Self {
        self.set("stop_time", Setting::time(time))
    }

    /// Sets the seed of every random stream.
    pub fn seed(self, seed: u64) -> Self {
        self.set("seed", seed)
    }

    /// Sets any key of `docs/scenarios.md` by its dotted name, such as `topology.isps` or `peers.0.forwards`.
    pub fn set(mut self, key: &str, value: impl Into<Setting>) -> Self {
        self.settings.push((key.into(), value.into()));
        self
    }

    /// The scenario. As with one from a file, [`Simulation::new`](crate::Simulation::new) checks its values.
    pub fn build(self) -> Result<Scenario> {
        let origin = |place: String| Origin { place: place.into(), from_command_line: false };
        let root = Item { value: Value::Table(Vec::new()), origin: origin("the built scenario".into()) };
        let empty_groups = root.with(Value::List(vec![root.clone(); self.groups.len()]));
        let mut scenario = Scenario::of_document(root);
        scenario.set_item("peers", empty_groups)?;

        let of_groups = self.groups.into_iter().enumerate().flat_map(|(number, group)| group.into_settings(number));
        for (key, setting) in of_groups.chain(self.settings) {
            let item = setting.into_item(self.has_units, &origin(format!("the built scenario's `{key}`")));
            scenario.set_item(&key, item)?;
        }
        Ok(scenario)
    }
}
