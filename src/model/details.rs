//! What a run's page shows of single peers and of who sent to whom: `details.json`.
//!
//! The page holds all of it, so its numbers are whole thousandths, which are short.

use serde::{Deserialize, Serialize};

use super::causes::{Cause, TimeByCause};
use super::units::Seconds;

/// A share, in thousandths.
pub(crate) type Permille = u16;

pub(crate) fn permille(share: f64) -> Permille {
    (1000.0 * share).round() as Permille
}

/// The download of one peer.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct PeerDetails {
    /// The share of its wait that each of [`Cause::ALL`] took.
    pub causes: [Permille; Cause::ALL.len()],
    /// The shares of its wait after which it had its first chunk, and then each further tenth of those that it needs.
    pub progress: Vec<Permille>,
    /// Its main senders, each as a place in [`Details::senders`] with its share of the peer's useful chunks.
    pub senders: Vec<(u32, Permille)>,
}

impl PeerDetails {
    pub(crate) fn time(&self, wait: Seconds) -> TimeByCause {
        let mut time = TimeByCause::default();
        for (cause, share) in Cause::ALL.into_iter().zip(self.causes) {
            time[cause] = share.into();
        }
        time.scaled_to(wait)
    }
}

/// Who sent to whom over time. A party is a node, or in a large swarm the peers of a router, a region or a group.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Replay {
    /// What a party is, as `node`, `router`, `region` or `group`.
    pub by: String,
    /// The parties' names, the source's first.
    pub parties: Vec<String>,
    pub frame_length: Seconds,
    /// For each frame, the sending party, the receiving party and the number of chunks that arrived.
    pub frames: Vec<Vec<(u32, u32, u64)>>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Details {
    /// The names of the senders, which are nodes or parties.
    pub senders: Vec<String>,
    /// In the order of `peers.csv`.
    pub peers: Vec<PeerDetails>,
    pub replay: Replay,
}
