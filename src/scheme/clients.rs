//! The key `client`, which names the program whose rules a scheme follows.
//!
//! Two schemes have it. A scenario that compares them can give it only once, so each lets the other's names pass, with a warning.

use crate::error::Result;
use crate::scenario::Settings;

/// The first name of each list is its default.
pub(super) const OF_BITTORRENT: &[&str] = &["original", "bep3", "libtorrent"];
pub(super) const OF_GOSSIPSUB: &[&str] = &["specification", "go", "rust", "ethereum"];

#[derive(Clone, Copy, Debug)]
pub(super) struct Client {
    pub name: &'static str,
    /// What the scenario has asked for in its place, if that is another scheme's client.
    foreign: Option<&'static str>,
}

impl Client {
    pub(super) const fn named(name: &'static str) -> Self {
        Self { name, foreign: None }
    }

    /// The client among the scheme's `own`.
    pub(super) fn read(keys: &Settings<'_>, own: &[&'static str]) -> Result<Self> {
        let given = keys.field("client")?.text()?;
        let mut all = OF_BITTORRENT.iter().chain(OF_GOSSIPSUB).copied();
        match all.find(|name| name.eq_ignore_ascii_case(given.trim()) && !own.contains(name)) {
            // A result folder's scenario spells out its scheme's default, which nobody has asked for.
            Some(foreign) if [OF_BITTORRENT[0], OF_GOSSIPSUB[0]].contains(&foreign) => Ok(Self::named(own[0])),
            Some(foreign) => Ok(Self { name: own[0], foreign: Some(foreign) }),
            None => keys.choice("client").map(Self::named),
        }
    }

    pub(super) fn warning(self, scheme: &str) -> Option<String> {
        let foreign = self.foreign?;
        Some(format!("`{foreign}` is no client of `{scheme}`, which therefore follows `{}`", self.name))
    }
}
