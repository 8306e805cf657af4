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
    /// By piece, the last draw that chose it, so that nothing needs clearing between symbols.
    chosen_in: Vec<u16>,
    draw: u16,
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
        Self { key, cumulative, guide, chosen_in: vec![0; chunks as usize], draw: 0 }
    }

    /// Appends the distinct neighbours of symbol `id` to `out`.
    pub(super) fn append(&mut self, id: u64, out: &mut Vec<u32>) {
        let mut rng = Keyed::new(self.key, id);
        let level = rng.fraction();
        let slice = (level * f64::from(1u32 << GUIDE_BITS)) as usize;
        let (low, high) = (self.guide[slice] as usize, self.guide[slice + 1] as usize);
        let degree = (low + self.cumulative[low..high].partition_point(|&sum| sum <= level) + 1) as u32;

        self.draw = self.draw.checked_add(1).unwrap_or_else(|| {
            self.chosen_in.fill(0);
            1
        });
        // Floyd's sampling: a uniform subset in `degree` draws.
        let (count, draw, chosen_in) = (self.chosen_in.len() as u32, self.draw, &mut self.chosen_in[..]);
        out.extend((count - degree..count).map(move |top| {
            let drawn = rng.below(top + 1);
            if std::mem::replace(&mut chosen_in[drawn as usize], draw) != draw {
                return drawn;
            }
            chosen_in[top as usize] = draw;
            top
        }));
    }
}
