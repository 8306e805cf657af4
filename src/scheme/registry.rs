//! The schemes and codes that scenarios can name.

use std::sync::{Arc, LazyLock};

use super::interface::Scheme;
use crate::code::{self, CodeFamily};
use crate::entry::Entry;
use crate::error::{Error, Result};
use crate::scenario::{Role, Vocabulary};

/// In the order of `list`.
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
        static SHARED: LazyLock<Registry> = LazyLock::new(|| {
            let schemes = BUILT_IN.iter().try_fold(Registry(Arc::default()), |all, entry| all.with_scheme(entry()));
            let both = schemes.and_then(|all| code::BUILT_IN.iter().try_fold(all, |all, entry| all.with_code(entry())));
            both.expect("the built-in names differ")
        });
        SHARED.clone()
    }
}

impl Registry {
    /// Adds a scheme. Fails if its name is taken, or if one of its keys is one that every scheme has.
    pub fn with_scheme(mut self, entry: Entry<dyn Scheme>) -> Result<Self> {
        let entries = Arc::make_mut(&mut self.0);
        entries.vocabulary.add(Role::Controller, entry.name, &entry.keys).map_err(Error::input)?;
        entries.schemes.push(entry);
        Ok(self)
    }

    /// Adds a code, on the same terms.
    pub fn with_code(mut self, entry: Entry<dyn CodeFamily>) -> Result<Self> {
        let entries = Arc::make_mut(&mut self.0);
        entries.vocabulary.add(Role::Code, entry.name, &entry.keys).map_err(Error::input)?;
        entries.codes.push(entry);
        Ok(self)
    }

    /// Its schemes, in the order in which they were added.
    pub fn schemes(&self) -> &[Entry<dyn Scheme>] {
        &self.0.schemes
    }

    /// Its codes, likewise.
    pub fn codes(&self) -> &[Entry<dyn CodeFamily>] {
        &self.0.codes
    }

    pub(crate) fn vocabulary(&self) -> &Vocabulary {
        &self.0.vocabulary
    }
}
