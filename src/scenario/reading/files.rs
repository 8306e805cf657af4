//! The data files that a scenario names, each read once.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use super::text::decode;
use super::unpack::{require_room, unpack};
use crate::error::{Error, Result};

/// A data file as it was read.
#[derive(Clone, Debug)]
pub(crate) struct Input {
    pub path: PathBuf,
    pub bytes: Arc<[u8]>,
    /// The most bytes that it may hold, also once unpacked.
    pub limit: u64,
}

impl Input {
    pub(crate) fn name(&self) -> String {
        self.path.display().to_string()
    }

    pub(super) fn unpacked(&self) -> Result<Cow<'_, [u8]>> {
        unpack(&self.bytes, &self.name(), self.limit)
    }

    pub(crate) fn text(&self) -> Result<String> {
        decode(&self.unpacked()?, &self.name())
    }

    /// In lower case, and before any `.gz` or `.xz`.
    pub(crate) fn extension(&self) -> String {
        let name = self.path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
        let name = name.strip_suffix(".gz").or(name.strip_suffix(".xz")).unwrap_or(&name);
        name.rsplit_once('.').map_or("", |parts| parts.1).into()
    }
}

/// Shared by a scenario's copies, so that every run of a sweep sees the same bytes.
#[derive(Clone, Debug, Default)]
pub(crate) struct Files(Arc<Mutex<BTreeMap<PathBuf, Arc<[u8]>>>>);

impl Files {
    /// These files and one more, apart from the copies that share these.
    pub(crate) fn with(&self, path: PathBuf, bytes: &[u8]) -> Self {
        let mut files = self.0.lock().unwrap_or_else(PoisonError::into_inner).clone();
        files.insert(path, bytes.into());
        Self(Arc::new(Mutex::new(files)))
    }

    pub(crate) fn read(&self, path: &Path, limit: u64) -> Result<Input> {
        let mut files = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if !files.contains_key(path) {
            files.insert(path.to_owned(), read_limited(path, limit)?.into());
        }
        Ok(Input { path: path.to_owned(), bytes: Arc::clone(&files[path]), limit })
    }
}

/// Reads a file of at most `limit` bytes. A path that names no file is the user's mistake, not a failure of I/O.
pub(crate) fn read_limited(path: &Path, limit: u64) -> Result<Vec<u8>> {
    let failure = |cause: std::io::Error| match cause.kind() {
        std::io::ErrorKind::NotFound => Error::input(format!("there is no file {}", path.display())),
        std::io::ErrorKind::IsADirectory => Error::input(format!("{} is a folder, not a file", path.display())),
        _ => Error::io("read", path, &cause),
    };
    let name = path.display().to_string();
    let file = std::fs::File::open(path).map_err(failure)?;
    require_room(&name, file.metadata().map_err(failure)?.len(), limit)?;
    // A pipe has no length to go by.
    let mut bytes = Vec::new();
    file.take(limit + 1).read_to_end(&mut bytes).map_err(failure)?;
    require_room(&name, bytes.len() as u64, limit)?;
    Ok(bytes)
}
