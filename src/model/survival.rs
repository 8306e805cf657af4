//! The estimator of Kaplan and Meier (1958), for download times of which some were cut short.

use super::units::Seconds;

/// A product of a million factors is exact to about this.
const ROUNDING: f64 = 1e-9;

/// Download times, and the times for which other peers are known to have waited in vain.
pub(crate) struct Survival {
    finished: Vec<Seconds>,
    censored: Vec<Seconds>,
}

impl Survival {
    pub(crate) fn new(mut finished: Vec<Seconds>, mut censored: Vec<Seconds>) -> Self {
        finished.sort_unstable_by(f64::total_cmp);
        censored.sort_unstable_by(f64::total_cmp);
        Self { finished, censored }
    }

    /// The download times, in order.
    pub(crate) fn finished(&self) -> &[Seconds] {
        &self.finished
    }

    /// The longest that anybody was seen to wait.
    pub(crate) fn longest_wait(&self) -> Option<Seconds> {
        self.finished.last().into_iter().chain(self.censored.last()).copied().reduce(f64::max)
    }

    /// Each download time, with the estimated share that still waits after it.
    /// A peer that is cut off at the time of a finish could have been the one to finish.
    pub(crate) fn steps(&self) -> impl Iterator<Item = (Seconds, f64)> {
        let (mut waiting, mut cut_off) = (1.0, 0);
        self.finished.iter().enumerate().map(move |(done, &time)| {
            cut_off += self.censored[cut_off..].iter().take_while(|&&wait| wait < time).count();
            let at_risk = (self.finished.len() - done + self.censored.len() - cut_off) as f64;
            waiting *= (at_risk - 1.0) / at_risk;
            (time, waiting)
        })
    }

    /// The first time after which half or fewer still wait.
    pub(crate) fn median(&self) -> Option<Seconds> {
        self.steps().find(|step| step.1 <= 0.5 + ROUNDING).map(|step| step.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_textbook_trial_gives_the_textbook_curve() {
        // The treated arm of Freireich et al. (1963), worked by hand: 21 patients, with ties at 6 and 10 weeks.
        let events = vec![6.0, 6.0, 6.0, 7.0, 10.0, 13.0, 16.0, 22.0, 23.0];
        let censored = vec![6.0, 9.0, 10.0, 11.0, 17.0, 19.0, 20.0, 25.0, 32.0, 32.0, 34.0, 35.0];
        let survival = Survival::new(events, censored);
        let factors = [18.0 / 21.0, 16.0 / 17.0, 14.0 / 15.0, 11.0 / 12.0, 10.0 / 11.0, 6.0 / 7.0, 5.0 / 6.0];
        let mut expected = 1.0;
        for (step, factor) in survival.steps().skip(2).zip(factors) {
            expected *= factor;
            assert!((step.1 - expected).abs() < 1e-12, "{step:?}");
        }
        assert_eq!(survival.median(), Some(23.0));
    }

    #[test]
    fn exactly_half_reaches_the_median_and_less_does_not() {
        for half in [1, 3, 49, 500_000] {
            let times = || (1..=half).map(f64::from).collect();
            let never = |count: i32| vec![f64::INFINITY; count as usize];
            assert_eq!(Survival::new(times(), never(half)).median(), Some(f64::from(half)));
            assert_eq!(Survival::new(times(), never(half + 1)).median(), None);
        }
    }
}
