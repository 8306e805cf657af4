//! A stored run, opened so as to make it again and see whether it comes out the same.

use std::path::Path;

use super::run_files;
use crate::error::{Error, Result};
use crate::experiment::sweep::{JOURNAL, Journal, scenario_of_run};
use crate::experiment::{Explanation, Simulation};
use crate::model::{Summary, significant};
use crate::scenario::Scenario;
use crate::scenario::grid::Grid;
use crate::scheme::Registry;

/// The fields that are compared. Every release has written them, and a run that went otherwise changes at least one.
const TELLING_FIELDS: [&str; 8] =
    ["controller", "code", "status", "finished", "weighted_sum_time", "last_finish", "deliveries", "end_time"];
/// Numbers that differ by less than this fraction differ only by rounding.
const ROUNDING: f64 = 1e-9;
/// So many digits show any larger difference.
const SHOWN_DIGITS: usize = 10;

pub(crate) struct StoredRun {
    pub scenario: Scenario,
    /// What it came to, unless it failed or has yet to be made.
    summary: Option<Summary>,
    has_changes: bool,
    /// Which run it is, if it is one of a sweep's.
    remark: Option<String>,
}

impl StoredRun {
    /// The run in `folder`, with these `changes` to its scenario. Of a sweep it is the one numbered `run`, by default the first.
    pub(crate) fn open(
        folder: &Path,
        run: Option<usize>,
        changes: &[(String, String)],
        registry: &Registry,
    ) -> Result<Self> {
        let is_run = folder.join(run_files::SUMMARY).is_file();
        if !is_run && !folder.join(JOURNAL).is_file() {
            return Err(Error::input(format!("{} has no results of `run` or `sweep`", folder.display())));
        }
        let scenario = Scenario::load(folder.join(run_files::SCENARIO))?;
        let mut stored = match run {
            Some(_) if is_run => {
                return Err(Error::input(format!("{} holds one run and no sweep to choose from", folder.display())));
            }
            None if is_run => {
                Self { scenario, summary: Some(run_files::read_summary(folder)?), has_changes: false, remark: None }
            }
            _ => Self::of_sweep(folder, &scenario, run.unwrap_or(0), registry)?,
        };
        for (key, value) in changes {
            stored.scenario = stored.scenario.with(key, value)?;
            stored.has_changes = true;
        }
        Ok(stored)
    }

    fn of_sweep(folder: &Path, scenario: &Scenario, run: usize, registry: &Registry) -> Result<Self> {
        let journal = Journal::read(folder)?;
        let header = &journal.header;
        let count = header.points() * header.replications;
        let grid = Grid::read(scenario, registry.vocabulary())?;
        let Some(grid) = grid.filter(|_| run < count) else {
            return Err(Error::input(format!("the sweep has no run {run}; they are numbered 0 to {}", count - 1)));
        };
        let point = header.axes.iter().zip(header.labels(run / header.replications));
        let values: String = point.map(|(axis, value)| format!(", with {} = {value}", axis.key)).collect();
        Ok(Self {
            scenario: scenario_of_run(run, scenario, &grid)?,
            summary: journal.records.get(&run).and_then(|record| record.summary.clone()),
            has_changes: false,
            remark: Some(format!("this is run {run} of the sweep's runs 0 to {}{values}", count - 1)),
        })
    }

    /// `explanation`, of this run made again, with what there is to say of the two.
    pub(crate) fn compared_with(self, mut explanation: Explanation) -> Explanation {
        explanation.warnings.extend(self.remark);
        let Some(summary) = &self.summary else {
            explanation.warnings.push("the folder has no result of this run to compare with".into());
            return explanation;
        };
        let (then, now) = (summary.fields(), explanation.summary.fields());
        let differs = |field: &&str| match (then[*field].as_f64(), now[*field].as_f64()) {
            (Some(then), Some(now)) => (then - now).abs() > ROUNDING * then.abs(),
            _ => then[*field] != now[*field],
        };
        let difference = TELLING_FIELDS.into_iter().find(differs);
        explanation.differs_from_stored = Some(difference.is_some());
        if let Some(field) = difference {
            let whose = if self.has_changes { "the changed scenario's" } else { "this version's" };
            explanation.warnings.push(format!(
                "{whose} result differs from the stored one: `{field}` was {} and is now {}. The explanation is of the new run",
                shown(&then[field]), shown(&now[field])
            ));
        }
        explanation
    }
}

fn shown(value: &serde_json::Value) -> String {
    value.as_f64().map_or_else(|| value.to_string(), |number| significant(number, SHOWN_DIGITS))
}

impl Explanation {
    /// Makes the run in a result folder again and explains it, like [`Simulation::explain`]. Of a sweep it takes the first run.
    pub fn of_folder(folder: impl AsRef<Path>, peer: Option<&str>) -> Result<Self> {
        let stored = StoredRun::open(folder.as_ref(), None, &[], &Registry::default())?;
        let explanation = Simulation::new(&stored.scenario)?.explain(peer)?;
        Ok(stored.compared_with(explanation))
    }
}
