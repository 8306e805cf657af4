//! Snapshots of the swarm at even intervals, in bounded memory.

use crate::model::{NodeId, Sample, Seconds, Status, Swarm};

const MOST_SAMPLES: usize = 200;
const MOST_BANDS: usize = 50;

/// When the samples run out, every other one is dropped and the interval doubles.
pub(super) struct Timeline {
    interval: Seconds,
    samples: Vec<Sample>,
}

impl Timeline {
    /// `shortest` is a time that the run is expected to last at least.
    pub(super) fn new(shortest: Seconds) -> Self {
        Self { interval: 2.0 * shortest / MOST_SAMPLES as f64, samples: Vec::new() }
    }

    /// The same, but knowing that the run goes on until the last receiver has joined or `stop_time` has come.
    pub(super) fn spanning(shortest: Seconds, swarm: &Swarm, stop_time: Seconds) -> Self {
        let last_join = swarm.receivers().map(|id| swarm.node(id).join).fold(0.0, f64::max).min(stop_time);
        // Every sample visits all peers, so those that doubling would drop are best not taken.
        let doublings = (last_join / (2.0 * shortest)).log2().ceil().clamp(0.0, 1000.0);
        Self::new(shortest * doublings.exp2())
    }

    pub(super) fn next_time(&self) -> Seconds {
        self.samples.len() as f64 * self.interval
    }

    /// Takes the sample that is due. `progress` is the part of its data that a receiver has.
    pub(super) fn record(&mut self, swarm: &Swarm, status: &[Status], progress: impl Fn(NodeId) -> f64) {
        self.samples.push(sample(self.next_time(), swarm, status, progress));
        if self.samples.len() > MOST_SAMPLES {
            self.samples = std::mem::take(&mut self.samples).into_iter().step_by(2).collect();
            self.interval *= 2.0;
        }
    }

    pub(super) fn close(
        mut self,
        end: Seconds,
        swarm: &Swarm,
        status: &[Status],
        progress: impl Fn(NodeId) -> f64,
    ) -> Vec<Sample> {
        self.samples.retain(|sample| sample.time < end * (1.0 - 1e-9));
        self.samples.push(sample(end, swarm, status, progress));
        self.samples
    }
}

fn sample(time: Seconds, swarm: &Swarm, status: &[Status], progress: impl Fn(NodeId) -> f64) -> Sample {
    let peers = swarm.peer_count();
    let count = peers.min(MOST_BANDS);
    let mut bands = vec![(0.0, 0usize); count];
    let mut finished = 0;
    for id in swarm.receivers() {
        let (band, part) = (&mut bands[(id.index() - 1) * count / peers], progress(id));
        *band = (band.0 + part, band.1 + 1);
        finished += usize::from(part >= 1.0);
    }
    let mean = |(sum, count): (f64, usize)| (sum / count.max(1) as f64 * 1e6).round() / 1e6;
    Sample {
        time,
        online: status[1..].iter().filter(|&&status| status != Status::Offline).count(),
        finished,
        progress: mean(bands.iter().fold((0.0, 0), |total, band| (total.0 + band.0, total.1 + band.1))),
        bands: bands.into_iter().map(mean).collect(),
    }
}
