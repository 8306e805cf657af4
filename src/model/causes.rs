//! What can hold a peer back, and where an uplink's capacity can go. `docs/explain.md` defines each exactly.

use std::fmt;
use std::ops::{Index, IndexMut};

use serde::{Deserialize, Serialize};

use super::units::Seconds;

/// What held a peer back.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Cause {
    /// Its own downlink, which was full.
    Downlink,
    /// The uplinks of those that were sending to it, or the link that fed them.
    Senders,
    /// A link of the topology.
    Core,
    /// The scheme, which was serving others or nobody.
    Turn,
    /// Latency, round trips, windows and timeouts.
    Transport,
    /// Chunks that were lost or of no use.
    Waste,
    /// Its own absence.
    Offline,
}

impl Cause {
    pub(crate) const ALL: [Self; 7] =
        [Self::Downlink, Self::Senders, Self::Core, Self::Turn, Self::Transport, Self::Waste, Self::Offline];

    /// What a peer was held back by, to follow those words in a sentence.
    pub(crate) fn in_words(self) -> &'static str {
        match self {
            Self::Downlink => "a full downlink",
            Self::Senders => "the senders' links",
            Self::Core => "a full link of the core",
            Self::Turn => "the scheme serving others or nobody",
            Self::Transport => "latency, windows and timeouts",
            Self::Waste => "lost or useless chunks",
            Self::Offline => "being offline",
        }
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}

/// A time, split by what held the peer back. It can be indexed by a [`Cause`].
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct TimeByCause([Seconds; Cause::ALL.len()]);

impl TimeByCause {
    /// Each cause with its time.
    pub fn iter(&self) -> impl Iterator<Item = (Cause, Seconds)> + '_ {
        Cause::ALL.into_iter().zip(self.0)
    }

    /// The whole time.
    pub fn total(&self) -> Seconds {
        self.0.iter().sum()
    }

    /// The causes that took any time, the largest first.
    pub(crate) fn ranked(&self) -> Vec<(Cause, Seconds)> {
        let mut causes: Vec<_> = self.iter().filter(|&(_, time)| time > 0.0).collect();
        causes.sort_by(|a, b| b.1.total_cmp(&a.1));
        causes
    }

    /// The same split of another `total`. A time that nothing is known of was spent waiting for a turn.
    pub(crate) fn scaled_to(mut self, total: Seconds) -> Self {
        if self.total() <= 0.0 {
            self[Cause::Turn] = 1.0;
        }
        let before = self.total();
        Self(self.0.map(|time| time / before * total))
    }

    pub(crate) fn add(&mut self, other: &Self) {
        for (cause, time) in other.iter() {
            self[cause] += time;
        }
    }
}

impl Index<Cause> for TimeByCause {
    type Output = Seconds;

    fn index(&self, cause: Cause) -> &Seconds {
        &self.0[cause as usize]
    }
}

impl IndexMut<Cause> for TimeByCause {
    fn index_mut(&mut self, cause: Cause) -> &mut Seconds {
        &mut self.0[cause as usize]
    }
}

impl Serialize for TimeByCause {
    fn serialize<S: serde::Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.collect_map(self.iter())
    }
}

/// Where the uplinks' capacity went, as shares of what the online nodes had up to `end_time`. They add up to 1, and are
/// `None` in results that were stored before they existed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct UplinkShares {
    /// Data that was new to its receiver, up to the size of what it lacked.
    pub uplink_useful: Option<f64>,
    /// Data that arrived and was of no use, or was still under way at the end.
    pub uplink_redundant: Option<f64>,
    /// Data that did not arrive.
    pub uplink_lost: Option<f64>,
    /// Headers and control messages.
    pub uplink_overhead: Option<f64>,
    /// Capacity that the swarm did not use. Other people's traffic may have.
    pub uplink_idle: Option<f64>,
}

impl UplinkShares {
    /// Each share with a word for it, if they are known.
    pub(crate) fn named(&self) -> Option<[(&'static str, f64); 5]> {
        Some([
            ("useful", self.uplink_useful?),
            ("redundant", self.uplink_redundant?),
            ("lost", self.uplink_lost?),
            ("overhead", self.uplink_overhead?),
            ("idle", self.uplink_idle?),
        ])
    }
}
