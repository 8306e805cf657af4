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
    ///
    /// [`Simulation::run`] does not gather what the page shows of single peers, so this makes the run once more. The page of a run
    /// with replaced parts goes without.
    pub fn save(&self, outcome: &Outcome, folder: impl AsRef<Path>) -> Result<()> {
        let mut folder = Folder::open(folder.as_ref(), OnEarlier::Refuse)?;
        run_files::stage_scenario(&self.portable()?, &mut folder)?;
        let detailed = self.with_details(outcome);
        run_files::stage(detailed.as_ref().unwrap_or(outcome), &mut folder)?;
        folder.commit()
    }

    /// `outcome` with the details that it lacks, if running again gives it anew.
    fn with_details(&self, outcome: &Outcome) -> Option<Outcome> {
        let is_of_this_scheme = outcome.summary.controller == self.setup.controller;
        if outcome.details.is_some() || !is_of_this_scheme || !self.is_worth_detailing() {
            return None;
        }
        let again = self.custom().run_whatever_the_audit(true).ok()?;
        (again.peers == outcome.peers).then(|| Outcome { details: again.details, ..outcome.clone() })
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
