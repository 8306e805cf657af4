//! The random part of a packet's way: loss and jitter.
//!
//! Each host draws its losses from a stream of its own, and jitter is a function of the pair and the time. So what one host is sent
//! never changes what befalls another's packets.

use super::time::MILLISECOND;
use crate::model::{Loss, LossChain, NodeId, Tick};
use crate::util::random::{Keyed, mix};

/// A silence of this length ends a burst as a packet would. Streams of a few Mbit/s have shorter gaps, so their bursts
/// keep the stated length, and TCP's shortest timeout is twenty times longer, so it outlasts most bursts.
const SILENT_STEP: Tick = 10 * MILLISECOND;

/// A Gilbert-Elliott chain in front of one host. It steps with every packet that reaches it, and during silences.
pub(super) struct Channel {
    rng: Keyed,
    chain: LossChain,
}

impl Channel {
    pub(super) fn new(loss: &Loss, seed: u64, host: usize) -> Self {
        let mut rng = Keyed::new(mix(seed ^ u64::from_le_bytes(*b"net.loss")), host as u64);
        Self { chain: LossChain::new(loss, |chance| rng.fraction() < chance), rng }
    }

    /// Takes the steps of a `silence` before a packet that needs `sending_time` on its slower access link.
    #[inline]
    pub(super) fn wait(&mut self, loss: &Loss, silence: Tick, sending_time: Tick) {
        // The packet before the silence has taken the first step.
        let steps = (silence / sending_time.max(SILENT_STEP)).saturating_sub(1);
        if steps > 0 {
            self.chain.skip(loss, steps, |chance| self.rng.fraction() < chance);
        }
    }

    #[inline]
    pub(super) fn loses(&mut self, loss: &Loss) -> bool {
        self.chain.loses(loss, |chance| chance > 0.0 && self.rng.fraction() < chance)
    }
}

/// An extra delay that is uniform at every moment, and drifts too slowly for a packet to overtake another.
pub(super) struct Jitter {
    most: Tick,
    key: u64,
}

impl Jitter {
    pub(super) fn new(most: Tick, seed: u64) -> Option<Self> {
        (most > 0).then(|| Self { most, key: mix(seed ^ u64::from_le_bytes(*b"net.jitt")) })
    }

    /// A point goes round a circle, by the shorter way from one random place to the next in each period, so it is
    /// uniform on the circle. The delay is its distance from the origin, and changes by at most half a tick a tick.
    pub(super) fn delay(&self, from: NodeId, to: NodeId, at: Tick) -> Tick {
        let pair = mix(self.key ^ ((from.index() as u64) << 32 | to.index() as u64));
        let period = 2 * self.most;
        let count = at / period;
        let into = at % period;
        let start = mix(pair.wrapping_add(count));
        let end = mix(pair.wrapping_add(count + 1));
        let way = end.wrapping_sub(start) as i64 as f64 * (into as f64 / period as f64);
        let distance = (start as i64).wrapping_add(way as i64).unsigned_abs();
        ((u128::from(distance) * u128::from(self.most)) >> 63) as Tick
    }
}
