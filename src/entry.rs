//! An entry of the registry, and what a scheme or a code says that it costs.

use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use crate::error::Result;
use crate::scenario::{Key, Settings};

type Read<T> = dyn Fn(&Settings<'_>) -> Result<Box<T>> + Send + Sync;

/// A [`Scheme`](crate::Scheme) or a [`CodeFamily`](crate::CodeFamily) as a scenario names it.
pub struct Entry<T: ?Sized> {
    pub(crate) name: &'static str,
    pub(crate) description: &'static str,
    pub(crate) keys: Vec<Key>,
    pub(crate) read: Arc<Read<T>>,
}

impl<T: ?Sized> Entry<T> {
    /// `description` is one line for `list`, and `read` turns the values of its keys into the thing itself.
    pub fn new(
        name: &'static str,
        description: &'static str,
        read: impl Fn(&Settings<'_>) -> Result<Box<T>> + Send + Sync + 'static,
    ) -> Self {
        Self { name, description, keys: Vec::new(), read: Arc::new(read) }
    }

    /// Declares its own keys, which go in `[controller]` or in `[code]`.
    pub fn with_keys(self, keys: &[Key]) -> Self {
        Self { keys: keys.to_vec(), ..self }
    }

    /// The name that scenarios use.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// One line about it.
    pub fn description(&self) -> &'static str {
        self.description
    }
}

impl<T: ?Sized> Clone for Entry<T> {
    fn clone(&self) -> Self {
        Self { keys: self.keys.clone(), read: Arc::clone(&self.read), ..*self }
    }
}

impl<T: ?Sized> fmt::Debug for Entry<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name)
    }
}

// An entry is only ever read, so a panic cannot leave it half changed.
impl<T: ?Sized> UnwindSafe for Entry<T> {}
impl<T: ?Sized> RefUnwindSafe for Entry<T> {}

/// Roughly what a scheme or a code adds to the engine's own cost of a run.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Workload {
    /// Bytes at the peak.
    pub memory: f64,
    /// Time on a recent processor.
    pub cpu_seconds: f64,
}

impl Workload {
    /// So many bytes and so many seconds.
    pub fn new(memory: f64, cpu_seconds: f64) -> Self {
        Self { memory, cpu_seconds }
    }
}

impl std::ops::Add for Workload {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self::new(self.memory + other.memory, self.cpu_seconds + other.cpu_seconds)
    }
}
