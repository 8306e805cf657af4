//! The schemes and codes that scenarios can name.
//!
//! A [`Registry`] starts with the built-in ones, and another crate may add its own. Each entry's name and keys also go
//! into the vocabulary that scenarios are read with, which refuses a name that is taken.

use std::sync::{Arc, LazyLock};

use super::interface::Scheme;
use crate::code::{self, CodeFamily};
use crate::entry::Entry;
use crate::error::{Error, Result};
use crate::scenario::{Role, Vocabulary};

/// The built-in schemes, in the order in which the command `list` shows them.
const BUILT_IN: &[fn() -> Entry<dyn Scheme>] = &[
    super::client_server::entry,
    super::mutualcast::entry,
    super::mutualcast::extended,
    super::static_rateless::entry,
    super::static_routing::entry,
    super::static_depth2_optimal::entry,
    super::static_optimal::entry,
    super::dynamic_rateless::entry,
    super::stocking::sequential,
    super::stocking::min_min,
    super::dynamic_optimal::entry,
    super::tree_packing::entry,
    super::fastreplica::entry,
    super::bittorrent::entry,
    super::cascade::entry,
    super::raptorcast::entry,
    super::turbine::entry,
    super::rotor::entry,
    super::gossipsub::entry,
];

/// The contents of a registry, which its clones share until one of them is added to.
#[derive(Clone, Debug, Default)]
struct Entries {
    schemes: Vec<Entry<dyn Scheme>>,
    codes: Vec<Entry<dyn CodeFamily>>,
    vocabulary: Vocabulary,
}

/// The schemes and codes that scenarios can name. The default holds the built-in ones, and is cheap to clone.
#[derive(Clone, Debug)]
pub struct Registry(Arc<Entries>);

impl Default for Registry {
    fn default() -> Self {
        static SHARED: LazyLock<Registry> = LazyLock::new(|| Registry::built_in().expect("the built-in names differ"));
        SHARED.clone()
    }
}

impl Registry {
    fn built_in() -> Result<Self> {
        let mut registry = Self(Arc::default());
        for entry in BUILT_IN {
            registry = registry.with_scheme(entry())?;
        }
        for entry in code::BUILT_IN {
            registry = registry.with_code(entry())?;
        }
        Ok(registry)
    }

    /// Adds a scheme. Fails if its name is taken, or if one of its keys is one that every scheme has.
    pub fn with_scheme(mut self, entry: Entry<dyn Scheme>) -> Result<Self> {
        let entries = Arc::make_mut(&mut self.0);
        entries.vocabulary.add(Role::Controller, entry.name, &entry.keys).map_err(Error::input)?;
        entries.schemes.push(entry);
        Ok(self)
    }

    /// Adds a code. Fails if its name is taken, or if one of its keys is one that every code has.
    pub fn with_code(mut self, entry: Entry<dyn CodeFamily>) -> Result<Self> {
        let entries = Arc::make_mut(&mut self.0);
        entries.vocabulary.add(Role::Code, entry.name, &entry.keys).map_err(Error::input)?;
        entries.codes.push(entry);
        Ok(self)
    }

    /// The schemes, in the order in which they were added.
    pub fn schemes(&self) -> &[Entry<dyn Scheme>] {
        &self.0.schemes
    }

    /// The codes, in the order in which they were added.
    pub fn codes(&self) -> &[Entry<dyn CodeFamily>] {
        &self.0.codes
    }

    /// The names and keys of all entries, which scenarios are read with.
    pub(crate) fn vocabulary(&self) -> &Vocabulary {
        &self.0.vocabulary
    }
}
