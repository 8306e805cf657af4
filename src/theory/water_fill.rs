//! Water-filling: raising one level until a budget is spent.

use crate::model::Rate;

/// At level R a demand gets `slope · R`, kept between `floor` and `ceiling`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Demand {
    pub slope: f64,
    pub floor: Rate,
    pub ceiling: Rate,
}

impl Demand {
    /// The demand of a peer of weight `weight` with no floor: Xie et al. (27).
    pub(crate) fn weighted(weight: f64, ceiling: Rate) -> Self {
        Self { slope: weight.sqrt(), floor: 0.0, ceiling }
    }

    fn at(&self, level: f64) -> Rate {
        if self.slope > 0.0 { (self.slope * level).min(self.ceiling).max(self.floor) } else { self.floor }
    }
}

/// What each demand gets when they get `total` together, or all that they can take: Xie et al. (28), (79).
pub(crate) fn fill(demands: &[Demand], total: Rate) -> Vec<Rate> {
    let level = level_where(demands, |level| demands.iter().map(|demand| demand.at(level)).sum(), total);
    demands.iter().map(|demand| demand.at(level)).collect()
}

/// As [`fill`], with the largest share counted twice: Xie et al. (54), (76). Floors must be 0.
pub(crate) fn fill_with_reserve(demands: &[Demand], total: Rate) -> Vec<Rate> {
    let contents = |level: f64| demands.iter().map(move |demand| demand.at(level));
    let spent = |level: f64| contents(level).sum::<Rate>() + contents(level).fold(0.0, f64::max);
    let (low, _) = bracket(demands, spent, total);
    // Between two bends the largest share is the fullest of the full ones or the steepest of the others.
    let (mut full, mut fullest, mut slope, mut steepest) = (0.0, 0f64, 0.0, 0f64);
    for demand in demands.iter().filter(|demand| demand.slope > 0.0) {
        if demand.ceiling / demand.slope <= low {
            full += demand.ceiling;
            fullest = fullest.max(demand.ceiling);
        } else {
            slope += demand.slope;
            steepest = steepest.max(demand.slope);
        }
    }
    let level = if slope > 0.0 {
        ((total - full - fullest) / slope).min((total - full) / (slope + steepest))
    } else {
        f64::MAX
    };
    contents(level).collect()
}

fn level_where(demands: &[Demand], spent: impl Fn(f64) -> Rate, total: Rate) -> f64 {
    let (low, high) = bracket(demands, &spent, total);
    let rising = |demand: &&Demand| demand.floor / demand.slope <= low && demand.ceiling / demand.slope >= high;
    let slope: f64 = demands.iter().filter(|demand| demand.slope > 0.0).filter(rising).map(|demand| demand.slope).sum();
    if slope > 0.0 { low + (total - spent(low)).max(0.0) / slope } else { high.min(f64::MAX) }
}

/// The two neighbouring levels at which a demand starts or stops filling, around the one that spends `total`.
fn bracket(demands: &[Demand], spent: impl Fn(f64) -> Rate, total: Rate) -> (f64, f64) {
    let mut bends: Vec<f64> = demands
        .iter()
        .filter(|demand| demand.slope > 0.0)
        .flat_map(|demand| [demand.floor / demand.slope, demand.ceiling / demand.slope])
        .filter(|&bend| bend > 0.0 && bend.is_finite())
        .collect();
    bends.sort_unstable_by(f64::total_cmp);
    bends.dedup();
    let within = bends.partition_point(|&bend| spent(bend) <= total);
    (within.checked_sub(1).map_or(0.0, |at| bends[at]), bends.get(within).copied().unwrap_or(f64::INFINITY))
}

/// The largest value in `[0, high]` that is `feasible`, for a test that holds up to some value.
pub(crate) fn largest_feasible(high: f64, feasible: impl Fn(f64) -> bool) -> f64 {
    // Bisecting the bits finds the last digit at any magnitude.
    let (mut low, mut high) = (0u64, high.to_bits() + 1);
    while high - low > 1 {
        let middle = low + (high - low) / 2;
        if feasible(f64::from_bits(middle)) { low = middle } else { high = middle }
    }
    f64::from_bits(low)
}
