//! `epochs.csv` and `transfers.csv`, written as the run goes.

use std::fs::File;
use std::io::{self, BufWriter};
use std::path::PathBuf;

use crate::engine::{Journey, Trace};
use crate::error::{Error, Result};
use crate::model::{Rate, Scale, Seconds};
use crate::storage::{Folder, csv_writer};

pub(crate) struct TraceFiles {
    folder: PathBuf,
    transfers: csv::Writer<BufWriter<File>>,
    epochs: csv::Writer<BufWriter<File>>,
    epoch: u64,
    /// From the engine's units to the scenario's.
    scale: Scale,
    /// The first failure to write.
    failure: Option<csv::Error>,
}

impl TraceFiles {
    pub(crate) fn new(folder: &mut Folder, scale: Scale) -> Result<Self> {
        let (mut transfers, mut epochs) =
            (csv_writer(folder.stream("transfers.csv")?), csv_writer(folder.stream("epochs.csv")?));
        let failure = transfers
            .write_record(["start", "end", "from", "to", "chunk", "outcome"])
            .and(epochs.write_record(["epoch", "start", "peer", "rate"]))
            .err();
        Ok(Self { folder: folder.path().into(), transfers, epochs, epoch: 0, scale, failure })
    }

    pub(crate) fn finish(mut self) -> Result<()> {
        let flushed: io::Result<()> = self.transfers.flush().and(self.epochs.flush());
        self.note(flushed.map_err(Into::into));
        self.check()
    }

    fn note(&mut self, result: csv::Result<()>) {
        self.failure = self.failure.take().or(result.err());
    }
}

impl Trace for TraceFiles {
    fn journey(&mut self, Journey { start, end, from, to, symbol, fate }: Journey) {
        let [start, end] = [start, end].map(|time| time / self.scale.time());
        let written = self.transfers.serialize((start, end, from.index(), to.index(), symbol, fate));
        self.note(written);
    }

    fn epoch(&mut self, start: Seconds, rates: &[Rate]) {
        self.epoch += 1;
        let (start, unit) = (start / self.scale.time(), self.scale.rate);
        let mut served = rates.iter().enumerate().filter(|entry| *entry.1 > 0.0);
        let written = served.try_for_each(|(peer, rate)| self.epochs.serialize((self.epoch, start, peer, rate / unit)));
        self.note(written);
    }

    fn check(&mut self) -> Result<()> {
        self.failure.take().map_or(Ok(()), |cause| Err(Error::io("write the trace in", &self.folder, &cause)))
    }
}
