//! Samples of the swarm's progress at even intervals, in bounded memory.
//!
//! The length of a run is not known beforehand. So when there are too many samples, every other one is dropped and the
//! interval doubles. Nor does a sample hold every peer: it holds the mean progress of each band, which is a run of
//! peers with consecutive numbers. A receiver's progress is the fraction of the data that it wants that it has.

use crate::model::{NodeId, Sample, Seconds, Status, Swarm};

/// The limits on the samples and on the bands of each, which trade a plot's detail against the size of the results.
const MOST_SAMPLES: usize = 200;
const MOST_BANDS: usize = 50;
/// The first interval is doubled at most this often, so that the factor stays a finite float.
const MOST_DOUBLINGS: f64 = 1000.0;
/// A sample that is within this fraction of the run's end gives way to the closing one.
const END_TOLERANCE: f64 = 1e-9;
/// A mean progress is rounded to one part in this many.
const PROGRESS_STEPS: f64 = 1e6;

/// The samples so far, and what is needed to take the next.
pub(super) struct Timeline {
    interval: Seconds,
    samples: Vec<Sample>,
    /// The latest progress of each peer, with peer 1 at index 0. It stays 0 for peers that want nothing.
    progress: Vec<f64>,
    bands: Vec<Band>,
}

/// A run of peers whose progress is averaged over the receivers among them.
#[derive(Clone, Default)]
struct Band {
    peers: usize,
    receivers: usize,
}

impl Timeline {
    /// An empty timeline for a run that is expected to last at least the time `shortest`.
    pub(super) fn new(shortest: Seconds, swarm: &Swarm) -> Self {
        let peers = swarm.peer_count();
        let band_count = peers.min(MOST_BANDS);
        let mut bands = vec![Band::default(); band_count];
        for id in swarm.peers() {
            let band = &mut bands[(id.index() - 1) * band_count / peers];
            band.peers += 1;
            band.receivers += usize::from(swarm.node(id).is_receiver());
        }
        Self { interval: 2.0 * shortest / MOST_SAMPLES as f64, samples: Vec::new(), progress: vec![0.0; peers], bands }
    }

    /// Like [`Timeline::new`], for a run that goes on until the last receiver has joined or `stop_time` has come.
    pub(super) fn spanning(shortest: Seconds, swarm: &Swarm, stop_time: Seconds) -> Self {
        let last_join = swarm.receivers().map(|id| swarm.node(id).join).fold(0.0, f64::max);
        let least_length = last_join.min(stop_time);
        // Every sample visits all peers, so those that doubling would drop are best not taken.
        let doublings = (least_length / (2.0 * shortest)).log2().ceil().clamp(0.0, MOST_DOUBLINGS);
        Self::new(shortest * doublings.exp2(), swarm)
    }

    /// When the next sample is due.
    pub(super) fn next_time(&self) -> Seconds {
        self.samples.len() as f64 * self.interval
    }

    /// Takes the sample that is due, with the `progress` of the `receivers` given. That of other peers is as before.
    pub(super) fn record(
        &mut self,
        status: &[Status],
        receivers: impl Iterator<Item = NodeId>,
        progress: impl Fn(NodeId) -> f64,
    ) {
        for id in receivers {
            self.set_progress(id, progress(id));
        }
        self.take_sample(status);
    }

    /// Notes the `progress` of `receiver`, for all the samples to come.
    pub(super) fn set_progress(&mut self, receiver: NodeId, progress: f64) {
        self.progress[receiver.index() - 1] = progress;
    }

    /// Takes the sample that is due, from the progress that has been noted.
    pub(super) fn take_sample(&mut self, status: &[Status]) {
        let sample = self.sample(self.next_time(), status);
        self.samples.push(sample);
        if self.samples.len() > MOST_SAMPLES {
            let all = std::mem::take(&mut self.samples);
            self.samples = all.into_iter().step_by(2).collect();
            self.interval *= 2.0;
        }
    }

    /// All the samples, of which the last is taken at the run's `end`.
    pub(super) fn close(
        mut self,
        end: Seconds,
        swarm: &Swarm,
        status: &[Status],
        progress: impl Fn(NodeId) -> f64,
    ) -> Vec<Sample> {
        self.samples.retain(|sample| sample.time < end * (1.0 - END_TOLERANCE));
        for id in swarm.receivers() {
            self.set_progress(id, progress(id));
        }
        let last = self.sample(end, status);
        self.samples.push(last);
        self.samples
    }

    fn sample(&self, time: Seconds, status: &[Status]) -> Sample {
        let mut bands = Vec::with_capacity(self.bands.len());
        let mut total = 0.0;
        let mut receivers = 0;
        let mut first = 0;
        for band in &self.bands {
            let members = &self.progress[first..first + band.peers];
            let sum = members.iter().fold(0.0, |sum, progress| sum + progress);
            bands.push(rounded_mean(sum, band.receivers));
            total += sum;
            receivers += band.receivers;
            first += band.peers;
        }
        let peers_status = &status[1..];
        Sample {
            time,
            online: peers_status.iter().filter(|&&status| status != Status::Offline).count(),
            finished: self.progress.iter().filter(|&&progress| progress >= 1.0).count(),
            progress: rounded_mean(total, receivers),
            bands,
        }
    }
}

/// The mean progress of so many `receivers`, whose progress adds up to `sum`. It is 0 if there are none.
fn rounded_mean(sum: f64, receivers: usize) -> f64 {
    (sum / receivers.max(1) as f64 * PROGRESS_STEPS).round() / PROGRESS_STEPS
}
