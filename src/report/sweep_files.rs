//! A sweep's result files. `docs/results.md` describes them.

use std::io::{self, Write};
use std::path::Path;

use serde_json::Value;

use super::run_files::json_text;
use super::sweep_page;
use crate::error::{Error, Result};
use crate::experiment::sweep::{JOURNAL, Journal, STATUSES, Shard, Study, status_of};
use crate::model::Summary;
use crate::storage::{Folder, csv_writer, json_cell, number_cell, safe_text};

/// Stages the files of a finished sweep. A shard has no points and no page.
pub(crate) fn stage(study: &Study, folder: &mut Folder) -> Result<()> {
    let journal = &study.journal;
    folder.stage(JOURNAL, |out| journal.write(out))?;
    folder.stage("runs.csv", |out| write_runs(out, study))?;
    if journal.header.shard == Shard::WHOLE {
        folder.stage("points.csv", |out| write_points(out, study))?;
        sweep_page::page(study).stage(folder)?;
    }
    folder.stage_bytes("sweep.json", json_text(&journal.header))
}

pub(super) fn read_whole(folder: &Path) -> Result<Study> {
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
    Ok(Study::new(journal))
}

fn write_runs(out: &mut dyn Write, study: &Study) -> io::Result<()> {
    let (header, fields) = (&study.journal.header, [Summary::field_names(), study.own_fields.clone()].concat());
    let keys = || header.axes.iter().map(|axis| safe_text(&axis.key));
    // A varied `seed` or `engine` has the plain name.
    let column = |name: &String| if keys().any(|key| key == *name) { format!("run_{name}") } else { name.clone() };
    let mut table = csv_writer(out);
    table
        .write_record(keys().chain(["replication".into()]).chain(fields.iter().map(column)).chain(["error".into()]))?;
    for record in study.runs() {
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

fn write_points(out: &mut dyn Write, study: &Study) -> io::Result<()> {
    let (header, points) = (&study.journal.header, study.points());
    let mut table = csv_writer(out);
    let estimates =
        study.averaged.iter().flat_map(|name| ["mean", "ci_low", "ci_high"].map(|part| format!("{name}_{part}")));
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
        let estimates = study.averaged.iter().zip(&point.estimates).flat_map(|(field, estimate)| {
            let (low, high) = estimate.and_then(|estimate| estimate.interval(field)).unzip();
            [estimate.map(|estimate| estimate.mean), low, high]
        });
        table.write_record(header.labels(at).map(safe_text).chain(counts).chain(estimates.map(number_cell)))?;
    }
    table.flush()
}
