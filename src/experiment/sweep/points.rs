//! The replications of each grid point, summed up.

use super::journal::{Journal, Record};
use super::statistics::{Estimate, estimate};
use crate::model::{RunStatus, Summary};

/// The summary fields that are averaged over replications.
pub(super) const AVERAGED: [&str; 16] = [
    "weighted_sum_time",
    "mean_time",
    "median_time",
    "p95_time",
    "p99_time",
    "last_finish",
    "overhead",
    "deliveries",
    "finished",
    "left",
    "unfinished",
    "static_bound",
    "dynamic_bound",
    "last_finish_bound",
    "lost",
    "cross_isp_traffic",
];
pub(crate) const STATUSES: [&str; 4] = ["complete", "stopped", "stalled", "failed"];

/// The position in `STATUSES` of how a run ended.
pub(crate) fn status_of(record: &Record) -> usize {
    match record.summary.as_ref().map(|summary| summary.status) {
        Some(RunStatus::Complete) => 0,
        Some(RunStatus::Stopped) => 1,
        Some(RunStatus::Stalled) => 2,
        None => 3,
    }
}

/// How many of the runs ended in each of `STATUSES`.
pub(crate) fn status_counts(journal: &Journal) -> [usize; 4] {
    std::array::from_fn(|status| journal.records.values().filter(|record| status_of(record) == status).count())
}

/// Those counts in words, as in `8 complete, 2 stalled`.
pub(crate) fn endings(counts: [usize; 4]) -> String {
    let seen = STATUSES.iter().zip(counts).filter(|entry| entry.1 > 0);
    seen.map(|(status, count)| format!("{count} {status}")).collect::<Vec<_>>().join(", ")
}

/// The replications of one grid point, summed up.
#[derive(Clone, Debug)]
pub struct Point {
    coordinates: Vec<(String, String)>,
    /// How many runs ended in each of `STATUSES`.
    pub(crate) statuses: [usize; 4],
    /// For each of `AVERAGED` and then each of the schemes' own fields, over the runs that neither stalled nor failed.
    pub(crate) estimates: Vec<Option<Estimate>>,
    fields: std::sync::Arc<[String]>,
}

impl Point {
    /// `fields` are those to average.
    pub(super) fn of(journal: &Journal, point: usize, fields: &std::sync::Arc<[String]>) -> Self {
        let header = &journal.header;
        let mut statuses = [0; 4];
        let mut values: Vec<Vec<f64>> = vec![Vec::new(); fields.len()];
        for (_, record) in journal.records.range(point * header.replications..(point + 1) * header.replications) {
            statuses[status_of(record)] += 1;
            if let Some(own) =
                record.summary.as_ref().filter(|summary| summary.status != RunStatus::Stalled).map(Summary::fields)
            {
                fields
                    .iter()
                    .zip(&mut values)
                    .for_each(|(name, values)| values.extend(own.get(name).and_then(|value| value.as_f64())));
            }
        }
        let coordinates =
            header.axes.iter().zip(header.labels(point)).map(|(axis, value)| (axis.key.clone(), value.into()));
        let estimates = values.iter().map(|values| estimate(values)).collect();
        Self { coordinates: coordinates.collect(), statuses, estimates, fields: fields.clone() }
    }

    /// Each varied key with its value here, as `--set` would take it.
    pub fn coordinates(&self) -> &[(String, String)] {
        &self.coordinates
    }

    /// The mean of a summary field, if `points.csv` has one.
    pub fn get(&self, field: &str) -> Option<Estimate> {
        self.estimates[self.fields.iter().position(|name| name == field)?]
    }
}
