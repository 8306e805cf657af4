//! The commands, and the steps that they share.

pub(super) mod catalogue;
pub(super) mod describe;
pub(super) mod explain;
pub(super) mod reproduce;
pub(super) mod run;
pub(super) mod sweep;
pub(super) mod tables;

use std::path::Path;

use super::arguments::{Jobs, Output};
use crate::error::{Error, ErrorKind, Result};
use crate::scenario::{Portable, Scenario};
use crate::storage::{Folder, OnEarlier};

/// How a command ended, short of an error.
pub(super) enum Ending {
    Done,
    /// Some receivers lack the file; the text says who and why.
    Stuck(String),
}

fn on_earlier(force: bool) -> OnEarlier {
    if force { OnEarlier::Replace } else { OnEarlier::Refuse }
}

/// `--out`, or a new folder named after `name`.
fn open_folder(output: &Output, name: &str) -> Result<Folder> {
    output.out.as_deref().map_or_else(|| Folder::numbered(name), |path| Folder::open(path, on_earlier(output.force)))
}

/// Checks that the results of `scenario` can go into `folder` without harm.
fn guard_inputs(folder: &Folder, scenario: &Scenario, portable: &Portable) -> Result<()> {
    folder.protect(scenario.path().into_iter().chain(portable.inputs.iter().map(|input| input.1.path.as_path())))?;
    folder.refuse_to_replace(portable.inputs.iter().map(|input| input.0.as_str()))
}

fn start_threads(jobs: &Jobs) -> Result<()> {
    let started = rayon::ThreadPoolBuilder::new().num_threads(jobs.jobs.map_or(0, usize::from)).build_global();
    started.map_err(|cause| Error::new(ErrorKind::Io, format!("cannot start the threads: {cause}; lower --jobs")))
}

fn warn_of(warnings: impl IntoIterator<Item = impl std::fmt::Display>) {
    warnings.into_iter().for_each(|warning| tracing::warn!("{warning}"));
}

fn is_same_folder(a: &Path, b: &Path) -> bool {
    a.canonicalize().is_ok_and(|a| b.canonicalize().is_ok_and(|b| a == b))
}

/// A row of a text table.
fn row<const N: usize>(cells: [&dyn std::fmt::Display; N]) -> Vec<String> {
    cells.iter().map(ToString::to_string).collect()
}
