//! A `[[peers]]` table from typed values.

use super::setting::{Measure, Setting};

/// A value that may differ from peer to peer. A plain number converts to [`PerPeer::Fixed`].
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum PerPeer {
    /// The same for all.
    Fixed(f64),
    /// Drawn evenly from a range.
    Uniform {
        /// The lower end.
        low: f64,
        /// The upper end.
        high: f64,
    },
    /// Drawn from an exponential distribution. As the gaps between arrivals, it gives a Poisson process.
    Exponential {
        /// The distribution's mean.
        mean: f64,
    },
    /// Drawn from a lognormal distribution.
    Lognormal {
        /// The distribution's median.
        median: f64,
        /// The standard deviation of the logarithm.
        sigma: f64,
    },
}

impl From<f64> for PerPeer {
    fn from(value: f64) -> Self {
        Self::Fixed(value)
    }
}

impl PerPeer {
    fn setting(self, measure: Measure) -> Setting {
        match self {
            Self::Fixed(value) => measure.of(value),
            Self::Uniform { low, high } => {
                Setting::table([("dist", "uniform".into()), ("low", measure.of(low)), ("high", measure.of(high))])
            }
            Self::Exponential { mean } => Setting::table([("dist", "exponential".into()), ("mean", measure.of(mean))]),
            Self::Lognormal { median, sigma } => {
                Setting::table([("dist", "lognormal".into()), ("median", measure.of(median)), ("sigma", sigma.into())])
            }
        }
    }
}

/// Peers that are alike, for [`ScenarioBuilder::peers`](crate::ScenarioBuilder::peers).
#[derive(Clone, Debug)]
#[must_use]
pub struct PeerGroup {
    settings: Vec<(String, Setting)>,
}

impl PeerGroup {
    /// So many peers with this uplink. Their downlinks have no limit, and they are there from the start and stay.
    pub fn new(count: usize, uplink: impl Into<PerPeer>) -> Self {
        Self { settings: Vec::new() }.set("count", count).set("uplink", uplink.into().setting(Measure::Rate))
    }

    /// Names the group in results and in overrides.
    pub fn name(self, name: &str) -> Self {
        self.set("name", name)
    }

    /// Limits each peer's downlink.
    pub fn downlink(self, rate: impl Into<PerPeer>) -> Self {
        self.set("downlink", rate.into().setting(Measure::Rate))
    }

    /// Sets how much each peer's download time counts. A weight of 0 marks a helper.
    pub fn weight(self, weight: impl Into<PerPeer>) -> Self {
        self.set("weight", weight.into().setting(Measure::Number))
    }

    /// Sets when each peer joins.
    pub fn join(self, time: impl Into<PerPeer>) -> Self {
        self.set("join", time.into().setting(Measure::Time))
    }

    /// Has the peers join one after another, with these gaps.
    pub fn arrivals(self, gap: impl Into<PerPeer>) -> Self {
        self.set("arrivals", gap.into().setting(Measure::Time))
    }

    /// Has each peer leave so long after it joins, finished or not.
    pub fn lifetime(self, time: impl Into<PerPeer>) -> Self {
        self.set("lifetime", time.into().setting(Measure::Time))
    }

    /// Has each peer leave so long after it finishes.
    pub fn linger(self, time: impl Into<PerPeer>) -> Self {
        self.set("linger", time.into().setting(Measure::Time))
    }

    /// Sets any other key of a `[[peers]]` table, such as `region`.
    pub fn set(mut self, key: &str, value: impl Into<Setting>) -> Self {
        self.settings.push((key.into(), value.into()));
        self
    }

    /// Its settings by their full keys, as the group with this `number`.
    pub(super) fn into_settings(self, number: usize) -> impl Iterator<Item = (String, Setting)> {
        self.settings.into_iter().map(move |(key, value)| (format!("peers.{number}.{key}"), value))
    }
}
