//! A run's result files, written and read back. `docs/results.md` describes them.

use std::io::{self, Write};
use std::path::Path;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::resaved;
use super::run_page;
use crate::error::{Error, Result};
use crate::model::{Details, FORMAT, LinkLoad, Outcome, PeerOutcome, Sample, Summary};
use crate::scenario::Portable;
use crate::scenario::reading::decode;
use crate::storage::{Folder, csv_writer, plain_text, safe_text};

pub(crate) const SUMMARY: &str = "summary.json";
const DETAILS: &str = "details.json";
pub(crate) const SCENARIO: &str = "scenario.toml";

pub(crate) fn json_text(value: &impl Serialize) -> String {
    serde_json::to_string_pretty(value).expect("results have only text keys") + "\n"
}

/// A table whose columns are the fields of `Row`.
pub(crate) fn write_rows<Row: Serialize>(out: &mut dyn Write, rows: impl IntoIterator<Item = Row>) -> io::Result<()> {
    let mut table = csv_writer(out);
    rows.into_iter().try_for_each(|row| table.serialize(row))?;
    table.flush()
}

pub(crate) fn stage_scenario(portable: &Portable, folder: &mut Folder) -> Result<()> {
    folder.refuse_to_replace(portable.inputs.iter().map(|input| input.0.as_str()))?;
    portable.inputs.iter().try_for_each(|(name, input)| folder.stage_bytes(name, &input.bytes))?;
    folder.stage_bytes(SCENARIO, &portable.text)
}

/// The summary comes last, so a folder that has it has everything.
pub(crate) fn stage(outcome: &Outcome, folder: &mut Folder) -> Result<()> {
    let peers = outcome.peers.iter().map(|peer| PeerOutcome {
        name: safe_text(&peer.name),
        group: safe_text(&peer.group),
        region: safe_text(&peer.region),
        router: safe_text(&peer.router),
        ..*peer
    });
    folder.stage("peers.csv", |out| write_rows(out, peers))?;
    folder.stage("timeline.csv", |out| write_timeline(out, &outcome.timeline))?;
    if !outcome.links.is_empty() {
        let links =
            outcome.links.iter().map(|link| LinkLoad { from: safe_text(&link.from), to: safe_text(&link.to), ..*link });
        folder.stage("links.csv", |out| write_rows(out, links))?;
    }
    if !outcome.convergence.is_empty() {
        folder.stage("convergence.csv", |out| write_rows(out, &outcome.convergence))?;
    }
    if let Some(details) = &outcome.details {
        folder.stage(DETAILS, |out| Ok(serde_json::to_writer(out, details)?))?;
    }
    if !outcome.failed_checks.is_empty() {
        folder.stage_bytes("audit.txt", outcome.failed_checks.join("\n") + "\n")?;
    }
    run_page::page(outcome).stage(folder)?;
    folder.stage_bytes(SUMMARY, json_text(&outcome.summary))
}

fn write_timeline(out: &mut dyn Write, samples: &[Sample]) -> io::Result<()> {
    let mut table = csv_writer(out);
    let bands = (1..=samples.first().map_or(0, |sample| sample.bands.len())).map(|band| format!("band_{band}"));
    table.write_record(["time", "online", "finished", "progress"].map(String::from).into_iter().chain(bands))?;
    samples.iter().try_for_each(|sample| {
        table.serialize((sample.time, sample.online, sample.finished, sample.progress, &sample.bands))
    })?;
    table.flush()
}

fn damage(path: &Path, line: u64, cause: &dyn std::fmt::Display) -> Error {
    Error::input(format!("this is not as fountainsim wrote it: {cause}")).at(format!("{}:{line}", path.display()))
}

/// The rows of a file of ours; none if it is absent and not `required`.
fn read_rows<Row: DeserializeOwned>(path: &Path, required: bool, by_name: bool) -> Result<Vec<Row>> {
    if !required && !path.exists() {
        return Ok(Vec::new());
    }
    let as_resaved = |first: Error| {
        let rows = resaved::rows(path).map_err(|_| first)?;
        let read = |(line, row): &(usize, csv::StringRecord)| {
            row.deserialize(by_name.then_some(&rows[0].1)).map_err(|cause| damage(path, *line as u64, &cause))
        };
        rows[1..].iter().map(read).collect()
    };
    read_own_rows(path, by_name).or_else(as_resaved)
}

fn read_own_rows<Row: DeserializeOwned>(path: &Path, by_name: bool) -> Result<Vec<Row>> {
    let mut table = csv::Reader::from_path(path).map_err(|cause| Error::io("read", path, &cause))?;
    let damaged = |cause: csv::Error| damage(path, cause.position().map_or(1, csv::Position::line), &cause);
    let header = table.headers().map_err(damaged)?.clone();
    table
        .records()
        .map(|record| record?.deserialize(by_name.then_some(&header)))
        .collect::<csv::Result<_>>()
        .map_err(damaged)
}

fn read_text(path: &Path) -> Result<String> {
    let bytes = std::fs::read(path).map_err(|cause| Error::io("read", path, &cause))?;
    decode(&bytes, &path.display().to_string())
}

/// The details for the page, if the run of so many `peers` has gathered them.
fn read_details(folder: &Path, peers: usize) -> Result<Option<Details>> {
    let path = folder.join(DETAILS);
    if !path.exists() {
        return Ok(None);
    }
    let details: Details =
        serde_json::from_str(&read_text(&path)?).map_err(|cause| damage(&path, cause.line() as u64, &cause))?;
    if details.peers.len() != peers {
        return Err(damage(&path, 1, &format!("it has {} peers, and {SUMMARY} says {peers}", details.peers.len())));
    }
    Ok(Some(details))
}

pub(super) fn read_summary(folder: &Path) -> Result<Summary> {
    let path = folder.join(SUMMARY);
    let text = read_text(&path)?;
    let damaged = |cause: serde_json::Error| damage(&path, cause.line() as u64, &cause);
    let format = serde_json::from_str::<serde_json::Value>(&text).map_err(damaged)?["format"].as_u64();
    if format.is_some_and(|format| format > FORMAT.into()) {
        return Err(Error::input(format!("this version of fountainsim reads formats up to {FORMAT}; upgrade it"))
            .at(path.display()));
    }
    serde_json::from_str(&text).map_err(damaged)
}

pub(crate) fn read(folder: &Path) -> Result<Outcome> {
    let summary = read_summary(folder)?;
    let peers: Vec<PeerOutcome> = read_rows(&folder.join("peers.csv"), true, true)?;
    if peers.len() != summary.peers {
        return Err(Error::input(format!("it has {} peers, and {SUMMARY} says {}", peers.len(), summary.peers))
            .at(folder.join("peers.csv").display()));
    }
    let timeline: Vec<(f64, usize, usize, f64, Vec<f64>)> = read_rows(&folder.join("timeline.csv"), false, false)?;
    let links: Vec<LinkLoad> = read_rows(&folder.join("links.csv"), false, true)?;
    let [windows, queues] = super::tap::read_curves(folder, summary.end_time)?;
    Ok(Outcome {
        details: read_details(folder, peers.len())?,
        windows,
        queues,
        // The first release wrote fewer statistics, and its peers give most of the others.
        summary: if summary.finished_share.is_none() { summary.with_statistics(&peers) } else { summary },
        peers: peers
            .into_iter()
            .map(|peer| PeerOutcome {
                name: plain_text(&peer.name),
                group: plain_text(&peer.group),
                region: plain_text(&peer.region),
                router: plain_text(&peer.router),
                ..peer
            })
            .collect(),
        diagnosis: None,
        warnings: Vec::new(),
        failed_checks: Vec::new(),
        timeline: timeline
            .into_iter()
            .map(|(time, online, finished, progress, bands)| Sample { time, online, finished, progress, bands })
            .collect(),
        links: links
            .into_iter()
            .map(|link| LinkLoad { from: plain_text(&link.from), to: plain_text(&link.to), ..link })
            .collect(),
        convergence: read_rows(&folder.join("convergence.csv"), false, true)?,
    })
}
