//! The robust soliton distribution, and each symbol's neighbours (Luby, LT Codes, 2002, Definition 11).

use crate::random::Keyed;

const GUIDE_BITS: u32 = 10;

/// Derives a symbol's neighbours from its number, so that they are the same for every peer.
pub(super) struct Neighbours {
    key: u64,
    /// `cumulative[d - 1]` is the probability of a degree up to d.
    cumulative: Vec<f64>,
    /// Where in `cumulative` each 1/1024 of the probability begins.
    guide: Vec<u32>,
    taken: Vec<bool>,
}

impl Neighbours {
    pub(super) fn new(chunks: u32, c: f64, delta: f64, key: u64) -> Self {
        let count = f64::from(chunks);
        let ripple = c * (count / delta).ln() * count.sqrt();
        let spike = (count / ripple).floor().max(1.0);
        let mut total = 0.0;
        let mut cumulative: Vec<f64> = (1..=chunks)
            .map(f64::from)
            .map(|degree| {
                total += if degree == 1.0 { 1.0 / count } else { 1.0 / (degree * (degree - 1.0)) };
                if degree < spike {
                    total += ripple / (degree * count);
                } else if degree == spike {
                    total += (ripple * (ripple / delta).ln() / count).max(0.0);
                }
                total
            })
            .collect();
        cumulative.iter_mut().for_each(|sum| *sum /= total);
        let slices = 1u32 << GUIDE_BITS;
        let guide = (0..=slices)
            .map(|at| cumulative.partition_point(|&sum| sum < f64::from(at) / f64::from(slices)) as u32)
            .collect();
        Self { key, cumulative, guide, taken: vec![false; chunks as usize] }
    }

    /// Appends the distinct neighbours of symbol `id` to `out`.
    pub(super) fn append(&mut self, id: u64, out: &mut Vec<u32>) {
        let mut rng = Keyed::new(self.key, id);
        let draw = rng.fraction();
        let slice = (draw * f64::from(1u32 << GUIDE_BITS)) as usize;
        let (low, high) = (self.guide[slice] as usize, self.guide[slice + 1] as usize);
        let degree = (low + self.cumulative[low..high].partition_point(|&sum| sum <= draw) + 1) as u32;

        // Floyd's sampling: a uniform subset in `degree` draws.
        let (count, start) = (self.taken.len() as u32, out.len());
        out.extend((count - degree..count).map(|top| {
            let drawn = rng.below(top + 1);
            let chosen = if self.taken[drawn as usize] { top } else { drawn };
            self.taken[chosen as usize] = true;
            chosen
        }));
        out[start..].iter().for_each(|&chosen| self.taken[chosen as usize] = false);
    }
}
