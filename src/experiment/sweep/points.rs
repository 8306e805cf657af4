//! The replications of each grid point, summed up.

use super::journal::{Journal, Record};
use super::statistics::{Estimate, estimate};
use crate::model::RunStatus;

/// The summary fields that are averaged over replications.
pub(super) const AVERAGED: [&str; 40] = [
    "finished_share",
    "survival_median",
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
    "packets",
    "packets_dropped",
    "packets_lost",
    "retransmissions",
    "bytes_sent",
    "control_bytes",
    "duplicates",
    "mean_hops",
    "best_bound",
    "weighted_p50_time",
    "weighted_p67_time",
    "weighted_p95_time",
    "share_by_deadline",
    "weight_by_deadline",
    "cross_region_traffic",
    "fallback_share",
    "background_rate",
    "uplink_useful",
    "uplink_redundant",
    "uplink_lost",
    "uplink_overhead",
    "uplink_idle",
];
/// Those that cover finished peers only, and so look better the earlier a run is cut off.
pub(crate) const OF_FINISHED_PEERS: [&str; 6] =
    ["weighted_sum_time", "mean_time", "median_time", "p95_time", "p99_time", "last_finish"];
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
    /// For each of `AVERAGED` and then each of the schemes' own fields, the mean, if every run that did not fail has
    /// a value. The runs without one are the slow ones, so a mean of the others would flatter.
    pub(crate) estimates: Vec<Option<Estimate>>,
    /// For each of them, how many runs have a value.
    runs_with: Vec<usize>,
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
            let Some(summary) = &record.summary else { continue };
            let own = summary.fields();
            let is_whole = summary.status == RunStatus::Complete && summary.mean_time.is_some();
            for (name, values) in fields.iter().zip(&mut values) {
                let counts = is_whole || !OF_FINISHED_PEERS.contains(&name.as_str());
                values.extend(own.get(name).and_then(|value| value.as_f64()).filter(|_| counts));
            }
        }
        let ran: usize = statuses[..3].iter().sum();
        let coordinates =
            header.axes.iter().zip(header.labels(point)).map(|(axis, value)| (axis.key.clone(), value.into()));
        let estimates = values.iter().map(|values| estimate(values).filter(|_| values.len() == ran)).collect();
        let runs_with = values.iter().map(Vec::len).collect();
        Self { coordinates: coordinates.collect(), statuses, estimates, runs_with, fields: fields.clone() }
    }

    /// Each varied key with its value here, as `--set` would take it.
    pub fn coordinates(&self) -> &[(String, String)] {
        &self.coordinates
    }

    /// How many runs have a value of `field` that could be averaged.
    pub(crate) fn runs_with(&self, field: &str) -> usize {
        self.fields.iter().position(|name| name == field).map_or(0, |at| self.runs_with[at])
    }

    /// The mean of a summary field, if `points.csv` has one.
    pub fn get(&self, field: &str) -> Option<Estimate> {
        self.estimates[self.fields.iter().position(|name| name == field)?]
    }
}
