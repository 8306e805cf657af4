//! A sweep's result files. `docs/results.md` describes them.

use std::io::{self, Write};
use std::path::Path;

use serde_json::Value;

use super::run_files::json_text;
use super::sweep_page;
use crate::error::{Error, Result};
use crate::experiment::sweep::{Estimate, Header, JOURNAL, Journal, Record, Shard, estimate};
use crate::model::{RunStatus, Summary};
use crate::storage::{Folder, csv_writer, json_cell, number_cell, safe_text};

/// The summary fields that are averaged over replications.
pub(crate) const AVERAGED: [&str; 16] = [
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
fn status_of(record: &Record) -> usize {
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
pub(super) struct Point {
    /// How many runs ended in each of `STATUSES`.
    pub statuses: [usize; 4],
    /// For each of `AVERAGED`, over the runs that neither stalled nor failed.
    estimates: [Option<Estimate>; AVERAGED.len()],
}

impl Point {
    fn all(journal: &Journal) -> Vec<Self> {
        (0..journal.header.points()).map(|point| Self::of(journal, point)).collect()
    }

    fn of(journal: &Journal, point: usize) -> Self {
        let replications = journal.header.replications;
        let mut statuses = [0; 4];
        let mut values: [Vec<f64>; AVERAGED.len()] = Default::default();
        for (_, record) in journal.records.range(point * replications..(point + 1) * replications) {
            statuses[status_of(record)] += 1;
            if let Some(fields) =
                record.summary.as_ref().filter(|summary| summary.status != RunStatus::Stalled).map(Summary::fields)
            {
                AVERAGED.iter().zip(&mut values).for_each(|(&name, values)| values.extend(fields[name].as_f64()));
            }
        }
        Self { statuses, estimates: values.map(|values| estimate(&values)) }
    }

    pub(super) fn get(&self, field: &str) -> Option<Estimate> {
        self.estimates[AVERAGED.iter().position(|&name| name == field)?]
    }
}

/// Stages the files of a finished journal. A shard has no points and no page.
pub(crate) fn stage(journal: &Journal, folder: &mut Folder) -> Result<()> {
    folder.stage(JOURNAL, |out| journal.write(out))?;
    folder.stage("runs.csv", |out| write_runs(out, journal))?;
    if journal.header.shard == Shard::WHOLE {
        let points = Point::all(journal);
        folder.stage("points.csv", |out| write_points(out, &journal.header, &points))?;
        sweep_page::page(journal, &points).stage(folder)?;
    }
    folder.stage_bytes("sweep.json", json_text(&journal.header))
}

pub(super) fn stage_page(journal: &Journal, folder: &mut Folder) -> Result<()> {
    sweep_page::page(journal, &Point::all(journal)).stage(folder)
}

pub(super) fn read_whole(folder: &Path) -> Result<Journal> {
    let journal = Journal::read(folder)?;
    if journal.header.shard != Shard::WHOLE {
        return Err(Error::input(format!(
            "{} is shard {} of a sweep; `merge` the shards first",
            folder.display(),
            journal.header.shard
        )));
    }
    if journal.records.len() < journal.header.runs().len() {
        return Err(Error::input(format!(
            "the sweep in {} is unfinished; run its command again to resume it",
            folder.display()
        )));
    }
    Ok(journal)
}

fn write_runs(out: &mut dyn Write, journal: &Journal) -> io::Result<()> {
    let (header, fields) = (&journal.header, Summary::field_names());
    let keys = || header.axes.iter().map(|axis| safe_text(&axis.key));
    // A varied `seed` or `engine` has the plain name.
    let column = |name: &String| if keys().any(|key| key == *name) { format!("run_{name}") } else { name.clone() };
    let mut table = csv_writer(out);
    table
        .write_record(keys().chain(["replication".into()]).chain(fields.iter().map(column)).chain(["error".into()]))?;
    for record in journal.records.values() {
        let mut values = record.summary.as_ref().map(Summary::fields).unwrap_or_default();
        values.insert("seed".into(), record.seed.into());
        values.insert("status".into(), STATUSES[status_of(record)].into());
        let labels = header.labels(record.run / header.replications).map(safe_text);
        let cells = fields.iter().map(|name| json_cell(values.get(name).unwrap_or(&Value::Null)));
        table.write_record(
            labels
                .chain([(record.run % header.replications).to_string()])
                .chain(cells)
                .chain([safe_text(record.error.as_deref().unwrap_or_default())]),
        )?;
    }
    table.flush()
}

fn write_points(out: &mut dyn Write, header: &Header, points: &[Point]) -> io::Result<()> {
    let mut table = csv_writer(out);
    let estimates = AVERAGED.iter().flat_map(|name| ["mean", "ci_low", "ci_high"].map(|part| format!("{name}_{part}")));
    table.write_record(
        header
            .axes
            .iter()
            .map(|axis| safe_text(&axis.key))
            .chain(["replications"].into_iter().chain(STATUSES).map(String::from))
            .chain(estimates),
    )?;
    for (at, point) in points.iter().enumerate() {
        let counts = [header.replications].into_iter().chain(point.statuses).map(|count| count.to_string());
        let end = |estimate: Option<Estimate>, sign: f64| {
            estimate.and_then(|estimate| Some(estimate.mean + sign * estimate.margin?))
        };
        let estimates = point
            .estimates
            .into_iter()
            .flat_map(|estimate| [estimate.map(|estimate| estimate.mean), end(estimate, -1.0), end(estimate, 1.0)]);
        table.write_record(header.labels(at).map(safe_text).chain(counts).chain(estimates.map(number_cell)))?;
    }
    table.flush()
}
