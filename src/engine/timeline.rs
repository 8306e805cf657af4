//! Snapshots of the swarm at even intervals, in bounded memory.

use crate::model::{NodeId, Sample, Seconds, Status, Swarm};

const MOST_SAMPLES: usize = 200;
const MOST_BANDS: usize = 50;

/// When the samples run out, every other one is dropped and the interval doubles.
pub(super) struct Timeline {
    interval: Seconds,
    samples: Vec<Sample>,
    /// By peer, from the first, the part of its data that it has. It stays 0 for those that want none.
    parts: Vec<f64>,
    bands: Vec<Band>,
}

/// A run of peers whose progress is averaged.
#[derive(Clone, Default)]
struct Band {
    peers: usize,
    receivers: usize,
}

impl Timeline {
    /// `shortest` is a time that the run is expected to last at least.
    pub(super) fn new(shortest: Seconds, swarm: &Swarm) -> Self {
        let peers = swarm.peer_count();
        let mut bands = vec![Band::default(); peers.min(MOST_BANDS)];
        for id in swarm.peers() {
            let band = &mut bands[(id.index() - 1) * peers.min(MOST_BANDS) / peers];
            band.peers += 1;
            band.receivers += usize::from(swarm.node(id).is_receiver());
        }
        Self { interval: 2.0 * shortest / MOST_SAMPLES as f64, samples: Vec::new(), parts: vec![0.0; peers], bands }
    }

    /// The same, but knowing that the run goes on until the last receiver has joined or `stop_time` has come.
    pub(super) fn spanning(shortest: Seconds, swarm: &Swarm, stop_time: Seconds) -> Self {
        let last_join = swarm.receivers().map(|id| swarm.node(id).join).fold(0.0, f64::max).min(stop_time);
        // Every sample visits all peers, so those that doubling would drop are best not taken.
        let doublings = (last_join / (2.0 * shortest)).log2().ceil().clamp(0.0, 1000.0);
        Self::new(shortest * doublings.exp2(), swarm)
    }

    pub(super) fn next_time(&self) -> Seconds {
        self.samples.len() as f64 * self.interval
    }

    /// Takes the sample that is due. `progress` is the part of its data that a receiver has, and is asked only of the
    /// `receivers` given: it is as before for the others.
    pub(super) fn record(
        &mut self,
        status: &[Status],
        receivers: impl Iterator<Item = NodeId>,
        progress: impl Fn(NodeId) -> f64,
    ) {
        for id in receivers {
            self.parts[id.index() - 1] = progress(id);
        }
        self.samples.push(self.sample(self.next_time(), status));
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
        for id in swarm.receivers() {
            self.parts[id.index() - 1] = progress(id);
        }
        self.samples.push(self.sample(end, status));
        self.samples
    }

    fn sample(&self, time: Seconds, status: &[Status]) -> Sample {
        let mut parts = self.parts.iter();
        let sum = |band: &Band| (parts.by_ref().take(band.peers).fold(0.0, |sum, part| sum + part), band.receivers);
        let bands: Vec<(f64, usize)> = self.bands.iter().map(sum).collect();
        let mean = |(sum, count): (f64, usize)| (sum / count.max(1) as f64 * 1e6).round() / 1e6;
        Sample {
            time,
            online: status[1..].iter().filter(|&&status| status != Status::Offline).count(),
            finished: self.parts.iter().filter(|&&part| part >= 1.0).count(),
            progress: mean(bands.iter().fold((0.0, 0), |total, band| (total.0 + band.0, total.1 + band.1))),
            bands: bands.into_iter().map(mean).collect(),
        }
    }
}
