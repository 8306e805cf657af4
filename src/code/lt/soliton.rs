//! The robust soliton distribution, and each symbol's neighbours (Luby, LT Codes, 2002, Definition 11).

use crate::util::random::Keyed;

/// Probabilities are whole multiples of 2⁻⁵³.
const LEVEL_BITS: u32 = 53;
const GUIDE_BITS: u32 = 10;

/// A symbol whose neighbours are yet to be drawn.
#[derive(Clone)]
pub(super) struct Recipe {
    pub degree: u32,
    rng: Keyed,
}

impl Recipe {
    /// The first `N` pieces that [`Neighbours::draw`] gives in a file of `chunks`. So few need no marks.
    #[inline(always)]
    pub(super) fn first<const N: usize>(&self, chunks: u32) -> [u32; N] {
        let (mut pieces, mut rng) = ([0; N], self.rng.clone());
        for at in 0..N {
            let top = chunks - self.degree + at as u32;
            pieces[at] = rng.below(top + 1);
            if pieces[..at].iter().any(|&earlier| earlier == pieces[at]) {
                pieces[at] = top;
            }
        }
        pieces
    }
}

/// Derives a symbol's neighbours from its number, so that they are the same for every peer.
pub(super) struct Neighbours {
    key: u64,
    /// `cumulative[d - 1]` is the probability of a degree up to d.
    cumulative: Vec<u64>,
    /// Where in `cumulative` each 1/1024 of the probability begins.
    guide: [u32; (1 << GUIDE_BITS) + 1],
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
        let cumulative: Vec<f64> = (1..=chunks)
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
        let cumulative: Vec<u64> =
            cumulative.into_iter().map(|sum| (sum / total * (1u64 << LEVEL_BITS) as f64).ceil() as u64).collect();
        let guide = std::array::from_fn(|at| {
            cumulative.partition_point(|&sum| sum < (at as u64) << (LEVEL_BITS - GUIDE_BITS)) as u32
        });
        Self { key, cumulative, guide, chosen_in: vec![0; chunks as usize], draw: 0 }
    }

    /// The degree of symbol `id`, and the generator of its neighbours.
    #[inline(always)]
    pub(super) fn recipe(&self, id: u64) -> Recipe {
        let mut rng = Keyed::new(self.key, id);
        let level = rng.next() >> (64 - LEVEL_BITS);
        let slice = (level >> (LEVEL_BITS - GUIDE_BITS)) as usize;
        let (low, high) = (self.guide[slice] as usize, self.guide[slice + 1] as usize);
        let within = if low == high { 0 } else { self.cumulative[low..high].partition_point(|&sum| sum <= level) };
        Recipe { degree: (low + within + 1) as u32, rng }
    }

    /// The distinct neighbours of a symbol, drawn as they are asked for.
    #[inline(always)]
    pub(super) fn draw(&mut self, Recipe { degree, mut rng }: Recipe) -> impl ExactSizeIterator<Item = u32> {
        self.draw = self.draw.checked_add(1).unwrap_or_else(|| {
            self.chosen_in.fill(0);
            1
        });
        // Floyd's sampling: a uniform subset in `degree` draws.
        let (count, draw, chosen_in) = (self.chosen_in.len() as u32, self.draw, &mut self.chosen_in[..]);
        (count - degree..count).map(move |top| {
            let drawn = rng.below(top + 1);
            if std::mem::replace(&mut chosen_in[drawn as usize], draw) != draw {
                return drawn;
            }
            chosen_in[top as usize] = draw;
            top
        })
    }

    /// Appends the neighbours of symbol `id` to `out`.
    pub(super) fn append(&mut self, id: u64, out: &mut Vec<u32>) {
        out.extend(self.draw(self.recipe(id)));
    }
}
