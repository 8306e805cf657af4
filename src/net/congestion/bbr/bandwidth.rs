//! What BBR knows of the bottleneck's rate: the highest recent sample, and whether that has stopped growing.

/// A sample counts for so many rounds (section 4.1.1.2).
const SAMPLE_LIFE: u64 = 10;
/// The pipe is full when the rate has grown by less than this factor for so many rounds (section 4.3.2.2).
const LEAST_GROWTH: f64 = 1.25;
const FLAT_ROUNDS: u8 = 3;

/// The highest sample of the last rounds. Samples age only as new ones come, so a sender that is idle keeps its estimate.
#[derive(Clone, Debug, Default)]
pub(super) struct RecentMaximum {
    /// The samples that may yet be the highest, each after its round. Rounds rise and samples fall along it.
    candidates: Vec<(u64, f64)>,
}

impl RecentMaximum {
    pub(super) fn get(&self) -> f64 {
        self.candidates.first().map_or(0.0, |&(_, sample)| sample)
    }

    pub(super) fn add(&mut self, round: u64, sample: f64) {
        if self.candidates.last().is_some_and(|&(last_round, last)| last_round == round && last >= sample) {
            return;
        }
        self.candidates.retain(|&(old_round, old)| old > sample && round - old_round <= SAMPLE_LIFE);
        self.candidates.push((round, sample));
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct FullPipe {
    /// The rate at which it last grew enough.
    rate: f64,
    flat_rounds: u8,
}

impl FullPipe {
    pub(super) fn is_reached(&self) -> bool {
        self.flat_rounds >= FLAT_ROUNDS
    }

    pub(super) fn end_round(&mut self, rate: f64) {
        if self.is_reached() {
            return;
        }
        if rate >= LEAST_GROWTH * self.rate {
            *self = Self { rate, flat_rounds: 0 };
        } else {
            self.flat_rounds += 1;
        }
    }

    /// Has a search that is still going on count its rounds anew, since a timeout has held the rate down.
    pub(super) fn forget_rate(&mut self) {
        self.rate = 0.0;
    }
}
