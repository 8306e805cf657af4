//! Random streams: one for each purpose, so that changing the controller leaves peers and churn alone.

use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

pub(crate) type Stream = ChaCha8Rng;

/// The stream named `purpose` of the run seeded with `seed`.
pub(crate) fn stream(seed: u64, purpose: &str) -> Stream {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    rng.set_stream(purpose.bytes().fold(0, |hash, byte| mix(hash ^ u64::from(byte))));
    rng
}

/// A stream of random numbers that the scenario's seed decides, and that nothing else draws from.
#[derive(Clone, Debug)]
pub struct Random(pub(crate) Stream);

impl Random {
    /// The stream named `purpose` of the run seeded with `seed`.
    pub fn new(seed: u64, purpose: &str) -> Self {
        Self(stream(seed, purpose))
    }

    /// A number from 0 up to, but without, 1.
    pub fn fraction(&mut self) -> f64 {
        self.0.random()
    }

    /// A whole number below `bound`; 0 if `bound` is 0.
    pub fn below(&mut self, bound: usize) -> usize {
        self.0.random_range(0..bound.max(1))
    }

    /// Puts `items` in a random order.
    pub fn shuffle<T>(&mut self, items: &mut [T]) {
        items.shuffle(&mut self.0);
    }
}

/// One step of SplitMix64 (Steele, Lea and Flood, 2014), as a hash.
pub(crate) fn mix(value: u64) -> u64 {
    let mut z = value.wrapping_add(0x9e37_79b9_7f4a_7c15);
    z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    z ^ (z >> 31)
}

/// Wang Yi's wyrand, for the few draws that belong to one symbol: it costs nothing to seed.
#[derive(Clone)]
pub(crate) struct Keyed(u64);

impl Keyed {
    pub(crate) fn new(key: u64, index: u64) -> Self {
        Self(mix(key ^ mix(index)))
    }

    pub(crate) fn next(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x2d35_8dcc_aa6c_78a5);
        let product = u128::from(self.0) * u128::from(self.0 ^ 0x8bb8_4b93_962e_acc9);
        (product >> 64) as u64 ^ product as u64
    }

    pub(crate) fn below(&mut self, bound: u32) -> u32 {
        ((u128::from(self.next()) * u128::from(bound)) >> 64) as u32
    }

    pub(crate) fn fraction(&mut self) -> f64 {
        (self.next() >> 11) as f64 / (1u64 << 53) as f64
    }
}
