//! Results as files: CSV, JSON, plots and pages.

mod chart;
pub(crate) mod figure_files;
mod page;
pub(crate) mod run_files;
mod run_page;
mod run_plots;
pub(crate) mod sweep_files;
mod sweep_page;
pub(crate) mod text;
pub(crate) mod trace;

use std::path::Path;

use crate::error::{Error, Result};
use crate::storage::Folder;

pub(crate) const PAGE: &str = "report.html";

/// Stages in `out` the page and the plots for the results of a run or a sweep in `results`.
pub(crate) fn stage_report(results: &Path, out: &mut Folder) -> Result<()> {
    if results.join(run_files::SUMMARY).is_file() {
        run_page::page(&run_files::read(results)?).stage(out)
    } else if results.join(crate::experiment::sweep::JOURNAL).is_file() {
        sweep_files::stage_page(&sweep_files::read_whole(results)?, out)
    } else {
        Err(Error::input(format!("{} has no results of `run` or `sweep`", results.display())))
    }
}
