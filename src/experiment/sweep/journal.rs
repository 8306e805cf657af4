//! A sweep's record of finished runs: a header line, then a line of JSON for each run.
//!
//! A line is appended with one write, so a killed sweep leaves at most its last line torn.

use std::collections::BTreeMap;
use std::fs::{File, OpenOptions, TryLockError};
use std::io::{self, BufRead, BufReader, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::model::{FORMAT, REVISION, RunStatus, Summary, significant};

pub(crate) const JOURNAL: &str = "journal.jsonl";

/// The schemes whose rules revision 2 has brought into line with the real ones, where no key is set to keep a sweep as it was.
const LARGE_CORRECTIONS: [(&str, &str); 3] = [
    ("raptorcast", "its decoder's overhead now depends on the block's size, and it keeps to `controller.pace`"),
    ("rotor", "the sampler `fa1` now draws from bins"),
    ("bittorrent", "`libtorrent` now chooses its own size of piece and more optimistic slots"),
];

/// Shard `index` of `count` takes the runs whose numbers leave that remainder.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Shard {
    pub index: usize,
    pub count: usize,
}

impl Shard {
    pub(crate) const WHOLE: Shard = Shard { index: 0, count: 1 };
}

impl std::fmt::Display for Shard {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}/{}", self.index, self.count)
    }
}

/// A varied key and its values, as text.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct AxisLabels {
    pub key: String,
    pub values: Vec<String>,
}

/// What a sweep is: the journal's first line, and `sweep.json`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Header {
    pub format: u32,
    /// A hash of the complete scenario and its data files.
    pub fingerprint: String,
    pub shard: Shard,
    pub replications: usize,
    pub axes: Vec<AxisLabels>,
    pub plot: Option<String>,
    /// The data files beside `scenario.toml`.
    pub inputs: Vec<String>,
}

impl Header {
    pub(crate) fn points(&self) -> usize {
        self.axes.iter().fold(1, |points, axis| points.saturating_mul(axis.values.len()))
    }

    /// The numbers of this shard's runs. Run `point * replications + replication` is that replication of that point.
    pub(crate) fn runs(&self) -> impl ExactSizeIterator<Item = usize> + use<> {
        (self.shard.index..self.points().saturating_mul(self.replications)).step_by(self.shard.count)
    }

    /// The position of `point` on each axis. The last axis runs fastest.
    pub(crate) fn positions(&self, point: usize) -> Vec<usize> {
        let mut stride = self.points();
        let position = |axis: &AxisLabels| {
            stride /= axis.values.len();
            point / stride % axis.values.len()
        };
        self.axes.iter().map(position).collect()
    }

    pub(crate) fn labels(&self, point: usize) -> impl Iterator<Item = &str> {
        self.axes.iter().zip(self.positions(point)).map(|(axis, at)| axis.values[at].as_str())
    }
}

/// One run of a sweep: its result, or why it has none.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Record {
    /// Its number: its point's times the replications, plus its replication's.
    pub run: usize,
    /// Its seed, which is the same for one replication at every point.
    pub seed: u64,
    /// The run in figures.
    pub summary: Option<Summary>,
    /// Why it failed.
    pub error: Option<String>,
    /// What it showed that the user should know, beside its `fallback_share`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
}

#[derive(Clone, Debug)]
pub(crate) struct Journal {
    pub header: Header,
    pub records: BTreeMap<usize, Record>,
    /// Where the last whole line ends.
    length: u64,
}

impl Journal {
    pub(crate) fn new(header: Header) -> Self {
        Self { header, records: BTreeMap::new(), length: 0 }
    }

    pub(crate) fn read(folder: &Path) -> Result<Self> {
        let path = folder.join(JOURNAL);
        if !path.is_file() {
            return Err(Error::input(format!("{} is not a sweep's folder: it has no {JOURNAL}", folder.display())));
        }
        let failure = |cause: io::Error| Error::io("read", &path, &cause);
        let damaged = |line: usize, cause: &dyn std::fmt::Display| {
            Error::input(format!("the journal is damaged: {cause}")).at(format!("{}:{line}", path.display()))
        };
        let mut reader = BufReader::new(File::open(&path).map_err(failure)?);
        let mut line = Vec::new();
        let length = reader.read_until(b'\n', &mut line).map_err(failure)? as u64;
        let unmarked = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&line);
        let header: Header = serde_json::from_slice(unmarked).map_err(|cause| damaged(1, &cause))?;
        let runs = header.points().saturating_mul(header.replications);
        if header.format > FORMAT
            || header.shard.index >= header.shard.count
            || !(1..=crate::limits::SWEEP_RUNS).contains(&runs)
        {
            return Err(damaged(1, &"its header is not one that this version writes"));
        }
        let mut journal = Self { length, ..Self::new(header) };
        for number in 2.. {
            line.clear();
            reader.read_until(b'\n', &mut line).map_err(failure)?;
            if !line.ends_with(b"\n") {
                break;
            }
            let mut record: Record = serde_json::from_slice(&line).map_err(|cause| damaged(number, &cause))?;
            if record.run >= runs || record.run % journal.header.shard.count != journal.header.shard.index {
                return Err(damaged(number, &"this run is not one of the sweep's"));
            }
            record.summary.iter_mut().for_each(Summary::derive_missing_fields);
            journal.length += line.len() as u64;
            journal.records.insert(record.run, record);
        }
        Ok(journal)
    }

    fn summaries(&self) -> impl Iterator<Item = &Summary> {
        self.records.values().filter_map(|record| record.summary.as_ref())
    }

    /// The runs that an earlier release has made.
    pub(crate) fn earlier_runs(&self) -> impl Iterator<Item = &Summary> {
        self.summaries().filter(|summary| summary.revision < REVISION)
    }

    /// Whether in some run a measured receiver left, or was cut off, unfinished.
    pub(crate) fn has_unfinished(&self) -> bool {
        self.summaries().any(|summary| !summary.all_finished())
    }

    /// What a reader of the means must know.
    pub(crate) fn caveats(&self) -> Vec<String> {
        let count = |is: fn(&Summary) -> bool| self.summaries().filter(|summary| is(summary)).count();
        let (runs, mut caveats) = (self.records.len(), Vec::new());
        let earlier = self.earlier_runs().count();
        if earlier > 0 {
            caveats.push(format!(
                "{earlier} of the {runs} runs were made by an earlier release, which lacked some fields, and some results have been corrected since; sweep again with --force to redo them"
            ));
        }
        for (name, correction) in LARGE_CORRECTIONS {
            if earlier < runs && self.earlier_runs().any(|summary| summary.controller == name) {
                caveats.push(format!("earlier and later runs of `{name}` may differ widely, since {correction}"));
            }
        }
        let unfinished = count(|summary| !summary.all_finished());
        if unfinished > 0 {
            caveats.push(format!(
                "in {unfinished} of the {runs} runs some receivers did not finish, so read `finished_share` and `survival_median` first; `mean_time` and its like cover finished peers only"
            ));
        }
        let cut_off = count(|summary| summary.status != RunStatus::Complete);
        if cut_off > 0 {
            caveats.push(format!(
                "{cut_off} of the {runs} runs stopped or stalled, so their grid points have no mean of `mean_time` and its like"
            ));
        }
        caveats.extend(self.warnings_of_runs());
        caveats
    }

    /// How many runs leant on a fallback, and the first warning of any other run.
    pub(crate) fn warnings_of_runs(&self) -> Vec<String> {
        let runs = self.records.len();
        let shares: Vec<f64> = self.summaries().filter_map(Summary::notable_fallback).collect();
        let of_fallbacks = shares.iter().copied().reduce(f64::max).map(|most| {
            format!(
                "in {} of the {runs} runs a fallback sent over 1% of the useful chunks, and up to {}%, so their times are not the scheme's alone; see `fallback_share`",
                shares.len(),
                significant(100.0 * most, 3)
            )
        });
        let warned: Vec<&String> = self.records.values().filter_map(|record| record.warnings.first()).collect();
        let others =
            warned.first().map(|first| format!("{} of the {runs} runs warned, the first that {first}", warned.len()));
        of_fallbacks.into_iter().chain(others).collect()
    }

    /// Writes the runs in order, so that a finished journal does not show how the work was scheduled.
    pub(crate) fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        out.write_all(&line_of(&self.header)?)?;
        self.records.values().try_for_each(|record| out.write_all(&line_of(record)?))
    }
}

fn line_of(value: &impl Serialize) -> io::Result<Vec<u8>> {
    let mut line = serde_json::to_vec(value)?;
    line.push(b'\n');
    Ok(line)
}

/// The right to add to a journal, which one process has at a time.
pub(crate) struct Appender {
    file: File,
    path: PathBuf,
}

impl Appender {
    /// Locks the journal in `folder`.
    pub(crate) fn lock(folder: &Path) -> Result<Self> {
        let path = folder.join(JOURNAL);
        let file = OpenOptions::new().append(true).open(&path).map_err(|cause| Error::io("open", &path, &cause))?;
        // Some network file systems have no locks, which is no reason to stop.
        if let Err(TryLockError::WouldBlock) = file.try_lock() {
            return Err(Error::input(format!("another sweep is running in {}", folder.display())));
        }
        Ok(Self { file, path })
    }

    /// Cuts off what follows the last whole line of `journal`, which was read under this lock.
    pub(crate) fn continue_after(&mut self, journal: &Journal) -> Result<()> {
        self.file.set_len(journal.length).map_err(|cause| Error::io("write", &self.path, &cause))
    }

    pub(crate) fn append(&mut self, record: &Record) -> Result<()> {
        line_of(record)
            .and_then(|line| self.file.write_all(&line))
            .map_err(|cause| Error::io("write", &self.path, &cause))
    }
}
