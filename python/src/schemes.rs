//! Python classes as entries of the registry.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex, PoisonError};

use fountainsim::{
    Capabilities, Driver, Engine, Entry, Error, ErrorKind, Key, NodeId, Protocols, Result, Scheme, Sends, Settings,
    Setup,
};
use pyo3::prelude::*;

use crate::callbacks::Callbacks;
use crate::network::Network;
use crate::planner::PythonPlanner;
use crate::protocol::PythonProtocol;

/// The attributes of an `_adapters.Description`.
#[derive(FromPyObject)]
pub(crate) struct Description {
    name: String,
    description: String,
    /// Each key's name, its type's name, and its default as TOML.
    keys: Vec<(String, String, String)>,
    is_protocol: bool,
    is_static: bool,
    is_coded: bool,
    is_best_effort: bool,
    header: u32,
    /// Makes what drives a run, from the keys' values, the swarm, its network and the seed.
    build: Py<PyAny>,
}

/// The registry wants names that last, so each is kept once for the life of the process.
fn lasting(text: &str) -> &'static str {
    static KEPT: Mutex<BTreeSet<&'static str>> = Mutex::new(BTreeSet::new());
    let mut kept = KEPT.lock().unwrap_or_else(PoisonError::into_inner);
    let text = kept.get(text).copied().unwrap_or_else(|| Box::leak(text.into()));
    kept.insert(text);
    text
}

pub(crate) fn entry(class: Description, callbacks: &Callbacks) -> Entry<dyn Scheme> {
    let key = |(name, kind, default): &(String, String, String)| {
        let make = match kind.as_str() {
            "bool" => Key::flag,
            "int" => Key::whole,
            _ => Key::quantity,
        };
        make(lasting(name), "a key of a Python class").or(lasting(default))
    };
    let keys: Vec<Key> = class.keys.iter().map(key).collect();
    let (name, description, class, callbacks) =
        (lasting(&class.name), lasting(&class.description), Arc::new(class), callbacks.clone());
    Entry::new(name, description, move |settings| {
        let values = class.keys.iter().map(|(name, kind, _)| read(settings, name, kind)).collect::<Result<_>>()?;
        Ok(Box::new(PythonScheme { class: Arc::clone(&class), values, callbacks: callbacks.clone() }) as _)
    })
    .with_keys(&keys)
}

fn read(settings: &Settings<'_>, name: &str, kind: &str) -> Result<f64> {
    match kind {
        "bool" => settings.flag(name).map(f64::from),
        "int" => settings.whole(name, 0..=u32::MAX as usize).map(|value| value as f64),
        _ => settings.number(name, -1e18..=1e18),
    }
}

struct PythonScheme {
    class: Arc<Description>,
    values: Vec<f64>,
    callbacks: Callbacks,
}

impl Scheme for PythonScheme {
    fn build(&self, setup: &Setup) -> Result<Driver<'static>> {
        let (swarm, callbacks) = (setup.swarm(), self.callbacks.clone());
        let nodes = std::iter::once(NodeId::SOURCE).chain(swarm.peers()).map(|id| swarm.node(id));
        let members: Vec<_> = nodes.map(|node| (node.uplink, node.downlink, node.weight)).collect();
        let arguments =
            (self.values.clone(), (swarm.file_size(), swarm.chunks(), members), Network(setup.clone()), setup.seed());
        let built = callbacks.call(|py| self.class.build.call1(py, arguments));
        let built = built.ok_or_else(|| Error::new(ErrorKind::Cancelled, "the scheme could not be made"))?;
        if !self.class.is_protocol {
            return Ok(Driver::Planner(Box::new(PythonPlanner {
                adapter: built,
                callbacks,
                is_static: self.class.is_static,
            })));
        }
        let instance = move |node: NodeId| PythonProtocol {
            adapter: callbacks.call(|py| built.call1(py, (node.index(),))),
            callbacks: callbacks.clone(),
            symbols: Vec::new(),
        };
        Ok(Driver::Protocol(Protocols::new(instance).with_header(self.class.header)))
    }

    fn capabilities(&self) -> Capabilities {
        let mut capabilities = Capabilities::new(if self.class.is_coded { Sends::Symbols } else { Sends::Pieces });
        if self.class.is_protocol {
            capabilities = capabilities.in_engines(&[Engine::Packet]);
        }
        if self.class.is_static {
            capabilities = capabilities.with_static_rates();
        }
        if self.class.is_best_effort {
            capabilities = capabilities.best_effort();
        }
        capabilities
    }
}
