//! The crate's one error type.

use std::fmt;
use std::path::Path;

/// The result of anything in this crate that can fail.
pub type Result<T> = std::result::Result<T, Error>;

/// What kind of thing went wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A scenario, a data file or an option is wrong, or asks for something unsupported.
    Input,
    /// Reading or writing a file failed.
    Io,
    /// A controller tried something that the engine does not allow.
    Controller,
    /// The convex solver did not reach an optimum.
    Solver,
    /// A peer's decoded bytes differ from the original.
    Verification,
    /// A [`Monitor`](crate::Monitor) cancelled the work.
    Cancelled,
    /// A run broke a law that every run must keep, which is a fault in the simulator.
    Audit,
}

/// A failure, with the place in the input that caused it where there is one.
#[derive(Clone, Debug)]
pub struct Error {
    kind: ErrorKind,
    place: Option<String>,
    key: Option<String>,
    message: String,
}

impl Error {
    /// An error of `kind` that belongs to no particular place.
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, place: None, key: None, message: message.into() }
    }

    pub(crate) fn input(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Input, message)
    }

    /// Bad input that the scenario key `key` mends. The scenario adds the file and line.
    pub fn key(key: impl Into<String>, message: impl Into<String>) -> Self {
        Self { key: Some(key.into()), ..Self::input(message) }
    }

    pub(crate) fn io(action: &str, path: &Path, cause: &dyn fmt::Display) -> Self {
        Self::new(ErrorKind::Io, format!("cannot {action} {}: {cause}", path.display()))
    }

    /// Sets the place, unless a more exact one is already known.
    pub(crate) fn at(mut self, place: impl fmt::Display) -> Self {
        self.place.get_or_insert_with(|| place.to_string());
        self
    }

    pub(crate) fn with_note(mut self, note: &str) -> Self {
        self.message = format!("{} ({note})", self.message);
        self
    }

    /// What kind of thing went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The scenario key at fault, such as `source.uplink`.
    pub fn scenario_key(&self) -> Option<&str> {
        self.key.as_deref()
    }

    /// The cause, without the place.
    pub fn message(&self) -> &str {
        &self.message
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for prefix in [&self.place, &self.key].into_iter().flatten() {
            write!(f, "{prefix}: ")?;
        }
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}
