//! A run's times and shares, from its peers' results. `docs/results.md` defines them.

use super::outcome::{PeerOutcome, PeerStatus, RunStatus, Summary};
use super::survival::Survival;
use super::units::Seconds;

/// Sums of weights, and times against a deadline, are equal if they differ by less than this part.
const ROUNDING: f64 = 1e-10;

impl Summary {
    /// Whether `peer` counts in the times and shares.
    pub(crate) fn measures(&self, peer: &PeerOutcome) -> bool {
        peer.status != PeerStatus::Helper && peer.join_time >= self.warmup
    }

    /// Whether every measured receiver finished, so that times over finished peers tell the whole story.
    pub(crate) fn all_finished(&self) -> bool {
        self.finished_share == Some(1.0)
    }

    /// Whether it is unknown how long those who left had waited: the first release did not record it.
    pub(crate) fn lacks_leave_times(&self) -> bool {
        self.revision == 0 && self.left > 0
    }

    /// The measured among `peers`, each watched until it finished, it left or the run ended.
    pub(crate) fn survival(&self, peers: &[PeerOutcome]) -> Survival {
        // Unless the run was cut short, nothing more can happen, so those who still wait are known to wait for ever.
        let end = if self.status == RunStatus::Stopped { self.end_time } else { f64::INFINITY };
        let measured = || peers.iter().filter(|peer| self.measures(peer));
        let cut_short = measured().filter(|peer| peer.download_time.is_none());
        let waits = cut_short.map(|peer| peer.leave_time.unwrap_or(end) - peer.join_time);
        Survival::new(
            measured().filter_map(|peer| peer.download_time).collect(),
            waits.filter(|&wait| wait >= 0.0).collect(),
        )
    }

    /// With the times and shares of `peers`. How and when the run ended, `warmup` and `deadline` must be set.
    pub(crate) fn with_statistics(self, peers: &[PeerOutcome]) -> Self {
        let measured = || peers.iter().filter(|peer| self.measures(peer));
        let (count, weight) = (measured().count(), measured().map(|peer| peer.weight).sum::<f64>());
        let survival = self.survival(peers);
        let times = survival.finished();

        let mut weighted: Vec<(Seconds, f64)> =
            measured().filter_map(|peer| Some((peer.download_time?, peer.weight))).collect();
        let weighted_sum_time = weighted.iter().fold(0.0, |sum, (time, weight)| sum + weight * time);
        weighted.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let time_for = |share: f64| {
            let mut lacking = share * weight * (1.0 - ROUNDING);
            weighted.iter().find_map(|&(time, weight)| {
                lacking -= weight;
                (lacking <= 0.0).then_some(time)
            })
        };
        let in_time = |deadline: Seconds| {
            measured().filter(move |peer| peer.finish_time.is_some_and(|time| time <= deadline * (1.0 + ROUNDING)))
        };
        let weight_in_time = |deadline| in_time(deadline).fold(0.0, |sum, peer| sum + peer.weight);
        Self {
            measured: count,
            finished_share: Some(times.len() as f64 / count as f64),
            survival_median: survival.median().filter(|_| !self.lacks_leave_times()),
            weighted_sum_time,
            mean_time: (!times.is_empty()).then(|| times.iter().sum::<Seconds>() / times.len() as f64),
            median_time: quantile(times, 0.5),
            p95_time: quantile(times, 0.95),
            p99_time: quantile(times, 0.99),
            weighted_p50_time: time_for(0.5),
            weighted_p67_time: time_for(2.0 / 3.0),
            weighted_p95_time: time_for(0.95),
            share_by_deadline: self.deadline.map(|deadline| in_time(deadline).count() as f64 / count as f64),
            weight_by_deadline: self.deadline.map(|deadline| weight_in_time(deadline) / weight),
            ..self
        }
    }

    /// Adds to a summary of the first release what follows exactly from its own fields.
    pub(crate) fn derive_missing_fields(&mut self) {
        if self.finished_share.is_some() {
            return;
        }
        self.measured = self.receivers();
        self.finished_share = (self.measured > 0).then(|| self.finished as f64 / self.measured as f64);
        // Of an even number, `median_time` lies between two times, and `survival_median` is the lower one.
        self.survival_median = self.median_time.filter(|_| self.all_finished() && self.finished % 2 == 1);
    }
}

/// Interpolates linearly between order statistics, as NumPy and pandas do.
fn quantile(sorted: &[f64], level: f64) -> Option<f64> {
    let position = level * sorted.len().checked_sub(1)? as f64;
    let (below, above) = (sorted[position.floor() as usize], sorted[position.ceil() as usize]);
    Some(below + (above - below) * position.fract())
}
