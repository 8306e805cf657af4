//! What a comparison keeps of each run's peers. Its size does not grow with their number.

use crate::model::{Outcome, PeerOutcome, Seconds};

const MOST_POINTS: usize = 200;

#[derive(Clone, Debug, Default)]
pub(crate) struct Profile {
    /// The run's name in the comparison.
    pub label: String,
    /// The measured receivers' weight, and the share of it that had the file against the download time.
    pub weight: f64,
    pub arrivals: Vec<(Seconds, f64)>,
    /// `None` in the fluid engine, which counts no chunks.
    pub load: Option<Load>,
}

/// What nodes sent, in copies of the file, headers included.
#[derive(Clone, Debug)]
pub(crate) struct Load {
    pub source: f64,
    pub busiest_peer: f64,
    pub median_peer: f64,
    pub all: f64,
    /// The part of the peers' sending that the busiest tenth of them did.
    pub busiest_tenth: Option<f64>,
    /// Against the rank by weight, from 1 for the heaviest: the mean over a few neighbouring ranks.
    pub by_rank: Vec<(f64, f64)>,
}

impl Profile {
    pub(super) fn of(label: &str, outcome: &Outcome) -> Self {
        let measured = || outcome.peers.iter().filter(|peer| outcome.summary.measures(peer));
        let weight: f64 = measured().map(|peer| peer.weight).sum();
        let mut finishes: Vec<(Seconds, f64)> =
            measured().filter_map(|peer| Some((peer.download_time?, peer.weight / weight))).collect();
        finishes.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let (mut arrivals, mut share) = (Vec::new(), 0.0);
        for run in finishes.chunks(finishes.len().div_ceil(MOST_POINTS).max(1)) {
            arrivals.push((run[0].0, share));
            share += run.iter().map(|finish| finish.1).sum::<f64>();
            arrivals.push((run[run.len() - 1].0, share));
        }
        Self { label: label.into(), weight, arrivals, load: (outcome.summary.sent > 0).then(|| Load::of(outcome)) }
    }
}

impl Load {
    fn of(outcome: &Outcome) -> Self {
        let summary = &outcome.summary;
        // Bytes are physical even where the file's size is not.
        let byte = 8.0 / summary.scale_size.unwrap_or(1.0);
        let copies = |bytes: Option<u64>, chunks: u64| {
            bytes.map_or(chunks as f64 * summary.wire_size, |bytes| byte * bytes as f64) / summary.file_size
        };
        let mut peers: Vec<&PeerOutcome> = outcome.peers.iter().collect();
        peers.sort_by(|a, b| b.weight.total_cmp(&a.weight));
        let mut sent: Vec<f64> = peers.iter().map(|peer| copies(peer.bytes_sent, peer.sent)).collect();
        // The bands widen with the rank, as befits a logarithmic axis.
        let (mut by_rank, mut first) = (Vec::new(), 0);
        while first < sent.len() {
            let end = (first + 1 + first / 8).min(sent.len());
            by_rank.push(((first + 1 + end) as f64 / 2.0, sent[first..end].iter().sum::<f64>() / (end - first) as f64));
            first = end;
        }
        sent.sort_unstable_by(|a, b| b.total_cmp(a));
        let (source, by_peers) = (copies(summary.source_bytes_sent, summary.source_sent), sent.iter().sum::<f64>());
        Self {
            source,
            busiest_peer: sent[0],
            median_peer: (sent[sent.len() / 2] + sent[(sent.len() - 1) / 2]) / 2.0,
            all: source + by_peers,
            busiest_tenth: (by_peers > 0.0).then(|| sent[..sent.len().div_ceil(10)].iter().sum::<f64>() / by_peers),
            by_rank,
        }
    }
}
