//! `flows.csv`, `queues.csv` and `capture.pcap`, written as a run of the packet engine goes, and curves read from them.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::BufWriter;
use std::path::{Path, PathBuf};

use crate::error::{Error, Result};
use crate::model::{NodeId, Seconds, Setup, Tick, TimeSeries};
use crate::net::{Capture, Captured, FlowSample, Observer, QueueId, seconds};
use crate::storage::{Folder, csv_writer};

const FLOWS: &str = "flows.csv";
const QUEUES: &str = "queues.csv";
const MOST_CURVES: usize = 6;
const MOST_POINTS: f64 = 200.0;

type Table = csv::Writer<BufWriter<File>>;

pub(crate) struct Tap {
    folder: PathBuf,
    /// The flows and the queues.
    tables: Option<[Table; 2]>,
    /// A queue gets a row only when its depth changes.
    depths: BTreeMap<QueueId, usize>,
    capture: Option<Capture<BufWriter<File>>>,
    /// The seconds in one of the scenario's units of time.
    time_unit: Seconds,
    failure: Option<csv::Error>,
}

impl Tap {
    /// Writes the tables if the run `is_traced`, and the packets of `captured`.
    pub(crate) fn new(folder: &mut Folder, setup: &Setup, is_traced: bool, captured: Option<NodeId>) -> Result<Self> {
        let mut tables = if is_traced {
            Some([csv_writer(folder.stream(FLOWS)?), csv_writer(folder.stream(QUEUES)?)])
        } else {
            None
        };
        let failure = tables.as_mut().and_then(|[flows, queues]| {
            let flows = flows.write_record(["time", "from", "to", "window", "threshold", "round_trip"]);
            flows.and(queues.write_record(["time", "queue", "index", "packets"])).err()
        });
        let capture = captured
            .map(|node| Ok(Capture::new(folder.stream("capture.pcap")?, node, setup.packets.mtu)))
            .transpose()?;
        let time_unit = setup.applied_scale().time();
        Ok(Self { folder: folder.path().into(), tables, depths: BTreeMap::new(), capture, time_unit, failure })
    }

    pub(crate) fn finish(self) -> Result<()> {
        let captured = self.capture.map_or(Ok(()), |capture| std::io::Write::flush(&mut capture.finish()?));
        let flushed = self.tables.into_iter().flatten().try_for_each(|mut table| table.flush());
        let failure = self.failure.or(captured.and(flushed).err().map(Into::into));
        failure.map_or(Ok(()), |cause| Err(Error::io("write the trace in", &self.folder, &cause)))
    }

    fn write(&mut self, table: usize, row: impl serde::Serialize) {
        if let (Some(tables), None) = (&mut self.tables, &self.failure) {
            self.failure = tables[table].serialize(row).err();
        }
    }
}

impl Observer for Tap {
    fn window(&mut self, at: Tick, from: NodeId, to: NodeId, sample: FlowSample) {
        let (time, round_trip) = (seconds(at) / self.time_unit, sample.srtt.map(|srtt| srtt / self.time_unit));
        self.write(0, (time, from.index(), to.index(), sample.cwnd, sample.ssthresh, round_trip));
    }

    fn queue(&mut self, at: Tick, queue: QueueId, waiting: usize) {
        if self.tables.is_some() && self.depths.insert(queue, waiting) != Some(waiting) {
            let (kind, index) = match queue {
                QueueId::Uplink(node) => ("uplink", node.index()),
                QueueId::Downlink(node) => ("downlink", node.index()),
                QueueId::Core(link) => ("link", link),
            };
            self.write(1, (seconds(at) / self.time_unit, kind, index, waiting));
        }
    }

    fn captures(&self, host: NodeId) -> bool {
        self.capture.as_ref().is_some_and(|capture| capture.captures(host))
    }

    fn packet(&mut self, at: Tick, packet: &Captured<'_>) {
        self.capture.iter_mut().for_each(|capture| capture.packet(at, packet));
    }
}

/// The widest windows and the deepest queues in the folder of a run that ended at `end`.
pub(super) fn read_curves(folder: &Path, end: Seconds) -> Result<[Vec<TimeSeries>; 2]> {
    let node = |index: &str| index.parse().map_or(index.into(), |index| NodeId::new(index).to_string());
    let flow = |from: &str, to: &str| format!("{} to {}", node(from), node(to));
    let queue = |kind: &str, index: &str| {
        if kind == "link" { format!("link {index}") } else { format!("{kind} of {}", node(index)) }
    };
    Ok([highest(&folder.join(FLOWS), end, flow)?, highest(&folder.join(QUEUES), end, queue)?])
}

/// The curves that reach highest in a table of a time, two names and a value. Each keeps its peak in every short stretch.
fn highest(path: &Path, end: Seconds, name: impl Fn(&str, &str) -> String) -> Result<Vec<TimeSeries>> {
    if !path.exists() {
        return Ok(Vec::new());
    }
    let read = |visit: &mut dyn FnMut(Seconds, (String, String), f64)| {
        let mut table = csv::Reader::from_path(path)?;
        table.records().try_for_each(|record| {
            let (time, first, second, value): (Seconds, String, String, f64) = record?.deserialize(None)?;
            if value.is_finite() {
                visit(time, (first, second), value);
            }
            csv::Result::Ok(())
        })
    };
    let failure = |cause: csv::Error| Error::io("read", path, &cause);
    let mut peaks: BTreeMap<(String, String), f64> = BTreeMap::new();
    read(&mut |_, key, value| _ = peaks.entry(key).and_modify(|peak| *peak = peak.max(value)).or_insert(value))
        .map_err(failure)?;
    let mut keys: Vec<_> = peaks.into_iter().filter(|entry| entry.1 > 0.0).collect();
    keys.sort_by(|a, b| b.1.total_cmp(&a.1));
    keys.truncate(MOST_CURVES);

    let mut curves: Vec<TimeSeries> =
        keys.iter().map(|(key, _)| TimeSeries { name: name(&key.0, &key.1), points: Vec::new() }).collect();
    let stretch = |time: Seconds| (time / end * MOST_POINTS) as u64;
    let mut add = |time: Seconds, key: (String, String), value: f64| {
        let Some(at) = keys.iter().position(|entry| entry.0 == key) else { return };
        match curves[at].points.last_mut() {
            Some(last) if stretch(last.0) == stretch(time) => last.1 = last.1.max(value),
            _ => curves[at].points.push((time, value)),
        }
    };
    read(&mut add).map_err(failure)?;
    curves.retain(|curve| curve.points.len() > 1);
    Ok(curves)
}
