//! A scenario as it is written: its text, its overrides and its files.

use std::path::{Path, PathBuf};

use super::document::{Item, Origin};
use super::reading::{self, Files};
use super::{builtin, keys, overrides, section};
use crate::error::{Error, Result};
use crate::limits;

/// A scenario as written, with any overrides. `docs/scenarios.md` lists its keys.
///
/// Only its syntax is checked here; [`Simulation::new`](crate::Simulation::new) checks the rest.
#[derive(Clone, Debug)]
pub struct Scenario {
    /// For naming result folders.
    name: String,
    /// The file that it was read from.
    path: Option<PathBuf>,
    pub(super) is_built_in: bool,
    pub(super) document: Item,
    pub(super) files: Files,
}

impl Scenario {
    /// Reads a TOML file, or if there is no such file, the built-in scenario of that name.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        Self::from_source(builtin::Source::find(path.as_ref(), builtin::SCENARIOS, "scenario")?)
    }

    pub(crate) fn built_in(name: &str) -> Result<Self> {
        Self::from_source(builtin::Source::built_in(name, builtin::SCENARIOS, "scenario")?)
    }

    fn from_source(source: builtin::Source) -> Result<Self> {
        Ok(Self {
            document: Item::parse(&source.text, &source.shown)?,
            name: source.name,
            is_built_in: source.path.is_none(),
            path: source.path,
            files: Files::default(),
        })
    }

    /// Reads TOML text. Paths in it are relative to the working directory.
    pub fn parse(text: &str) -> Result<Self> {
        if text.len() as u64 > limits::SCENARIO_BYTES {
            return Err(Error::input(format!(
                "the scenario is larger than the limit of {} MiB",
                limits::SCENARIO_BYTES >> 20
            )));
        }
        Ok(Self::of_document(Item::parse(text, "scenario")?))
    }

    pub(super) fn of_document(document: Item) -> Self {
        Self { name: "scenario".into(), path: None, is_built_in: false, document, files: Files::default() }
    }

    /// Sets a dotted key as `--set` does. The value is TOML, or text without quotes; an empty one removes the key.
    pub fn with(mut self, key: &str, value: impl ToString) -> Result<Self> {
        let value = value.to_string();
        let origin =
            Origin { place: format!("--set {key}={}", reading::excerpt(&value)).into(), from_command_line: true };
        self.set_item(key, Item::parse_value(&value, &origin))?;
        Ok(self)
    }

    /// Supplies the contents of a data file that the scenario names, in place of the disk.
    pub fn with_file(mut self, name: &str, contents: &[u8]) -> Self {
        self.files = self.files.with(self.folder().join(name), contents);
        self
    }

    pub(crate) fn set_item(&mut self, key: &str, item: Item) -> Result<()> {
        overrides::set(&mut self.document, key, item)
    }

    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    pub(crate) fn path(&self) -> Option<&Path> {
        self.path.as_deref()
    }

    fn folder(&self) -> &Path {
        self.path().and_then(Path::parent).unwrap_or(Path::new(""))
    }

    pub(super) fn path_of(&self, item: &Item) -> PathBuf {
        let path = PathBuf::from(item.label());
        if item.origin.from_command_line { path } else { self.folder().join(path) }
    }

    /// Whether an override, and not the scenario's own text, gives `key` its value.
    pub(crate) fn is_overridden(&self, key: &str) -> bool {
        let path = overrides::path_of(&self.document, key).ok();
        path.and_then(|path| path.iter().try_fold(&self.document, |item, step| item.child(step)))
            .is_some_and(|item| item.origin.from_command_line)
    }

    pub(crate) fn seed(&self) -> Result<u64> {
        section::Field::root(&self.document).section(keys::SCENARIO)?.get("seed")?.whole(0..=i64::MAX as u64)
    }

    /// The same text for scenarios that say the same in the same order.
    pub(crate) fn identity(&self) -> String {
        format!("{} {}", self.folder().display(), self.document.to_toml())
    }

    /// Adds the file and line of the key that `error` blames.
    pub(crate) fn locate(&self, error: Error) -> Error {
        match error.scenario_key().map(|key| self.document.place_of(key).to_owned()) {
            Some(place) => error.at(place),
            None => error,
        }
    }
}
