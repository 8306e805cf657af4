//! Results as files: CSV, JSON, plots and pages.

mod chart;
pub(crate) mod comparison;
pub(crate) mod figure_files;
mod folders;
mod key_words;
mod page;
mod resaved;
mod run_explorers;
pub(crate) mod run_files;
mod run_page;
mod run_plots;
pub(crate) mod stored_run;
pub(crate) mod sweep_files;
mod sweep_page;
pub(crate) mod tap;
pub(crate) mod text;
pub(crate) mod trace;

pub(crate) use folders::stage_report;
pub(crate) use page::PAGE;
