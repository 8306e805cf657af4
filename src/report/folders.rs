//! Result folders, saved and opened.

use std::path::Path;

use super::{run_files, run_page, sweep_files, sweep_page};
use crate::error::{Error, Result};
use crate::experiment::{Simulation, Study, Sweep};
use crate::model::Outcome;
use crate::storage::{Folder, OnEarlier};

/// Stages in `out` the page and the plots for the results of a run or a sweep in `results`.
pub(crate) fn stage_report(results: &Path, out: &mut Folder) -> Result<()> {
    if results.join(run_files::SUMMARY).is_file() {
        run_page::page(&run_files::read(results)?).stage(out)
    } else if results.join(crate::experiment::sweep::JOURNAL).is_file() {
        sweep_page::page(&sweep_files::read_whole(results)?).stage(out)
    } else {
        Err(Error::input(format!("{} has no results of `run` or `sweep`", results.display())))
    }
}

impl Simulation {
    /// Writes the folder that `run` would, report included. Earlier results there are an error.
    pub fn save(&self, outcome: &Outcome, folder: impl AsRef<Path>) -> Result<()> {
        let mut folder = Folder::open(folder.as_ref(), OnEarlier::Refuse)?;
        run_files::stage_scenario(&self.portable()?, &mut folder)?;
        run_files::stage(outcome, &mut folder)?;
        folder.commit()
    }
}

impl Sweep {
    /// Writes the folder that `sweep` would, report included. Earlier results there are an error.
    pub fn save(&self, study: &Study, folder: impl AsRef<Path>) -> Result<()> {
        let mut folder = Folder::open(folder.as_ref(), OnEarlier::Refuse)?;
        run_files::stage_scenario(&self.portable, &mut folder)?;
        sweep_files::stage(study, &mut folder)?;
        folder.commit()
    }
}

impl Outcome {
    /// Reads the folder of a run.
    pub fn load(folder: impl AsRef<Path>) -> Result<Self> {
        run_files::read(folder.as_ref())
    }
}

impl Study {
    /// Reads the folder of a finished sweep.
    pub fn load(folder: impl AsRef<Path>) -> Result<Self> {
        sweep_files::read_whole(folder.as_ref())
    }
}
