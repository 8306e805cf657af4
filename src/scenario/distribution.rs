//! Random per-peer values.

use rand::RngExt;
use rand::distr::weighted::WeightedIndex;
use rand_distr::{Distribution as _, Exp1, StandardNormal};
use statrs::function::gamma::gamma;

use super::keys::DISTRIBUTIONS;
use super::reader::{Allow, Reader, decimal_of};
use super::reading::{Dimension, Row, Wanted};
use super::section::Section;
use crate::error::Result;
use crate::util::random::Stream;

pub(super) enum Distribution {
    Uniform {
        low: f64,
        high: f64,
    },
    Lognormal {
        median: f64,
        sigma: f64,
    },
    /// With shape 1, the exponential distribution.
    Weibull {
        shape: f64,
        scale: f64,
    },
    Pareto {
        shape: f64,
        scale: f64,
    },
    Histogram {
        bins: Vec<(f64, f64)>,
        choice: WeightedIndex<f64>,
    },
}

impl Distribution {
    /// Reads `dist` and its parameters, with bare numbers in the unit worth `unit`.
    pub(super) fn read(
        reader: &Reader<'_>,
        section: &Section<'_>,
        dimension: Dimension,
        unit: Option<f64>,
    ) -> Result<Self> {
        let name = DISTRIBUTIONS[section.get("dist")?.one_of(DISTRIBUTIONS)?];
        let takes: &[&str] = match name {
            "uniform" => &["low", "high"],
            "exponential" | "poisson" => &["mean"],
            "lognormal" => &["mean", "median", "sigma"],
            "weibull" | "pareto" => &["shape", "scale", "mean"],
            _ => &["decay"],
        };
        refuse_others(section, name, takes)?;
        let amount = |key: &str, allow: Allow| reader.quantity_in(&section.get(key)?, dimension, allow, unit);
        // `min` and `max` may stand for the ends of a distribution's support.
        let or_limit = |key: &'static str, limit: &'static str| {
            if section.given(key).is_none() && section.given(limit).is_some() { limit } else { key }
        };
        let by_mean = section.given("mean").is_some();
        section.at_most_one(&["mean", "median", "scale"])?;
        Ok(match name {
            "uniform" => {
                let (low, high) =
                    (amount(or_limit("low", "min"), Allow::Zero)?, amount(or_limit("high", "max"), Allow::Zero)?);
                if low > high {
                    return Err(section.table.error("`low` is above `high`"));
                }
                Self::Uniform { low, high }
            }
            "exponential" | "poisson" => Self::Weibull { shape: 1.0, scale: amount("mean", Allow::Zero)? },
            "lognormal" => {
                let sigma = section.get("sigma")?.number(0.0..=10.0)?;
                let median = if by_mean {
                    amount("mean", Allow::Neither)? / (sigma * sigma / 2.0).exp()
                } else {
                    amount("median", Allow::Neither)?
                };
                Self::Lognormal { median, sigma }
            }
            "weibull" => {
                let shape = section.get("shape")?.number(0.05..=1000.0)?;
                Self::Weibull {
                    shape,
                    scale: if by_mean {
                        amount("mean", Allow::Neither)? / gamma(1.0 + 1.0 / shape)
                    } else {
                        amount("scale", Allow::Neither)?
                    },
                }
            }
            "pareto" => {
                let shape = section.get("shape")?.number(0.05..=1000.0)?;
                if by_mean && shape <= 1.0 {
                    return Err(section
                        .get("shape")?
                        .error("a Pareto distribution has a mean only for a shape above 1; give `scale`"));
                }
                Self::Pareto {
                    shape,
                    scale: if by_mean {
                        amount("mean", Allow::Neither)? * (shape - 1.0) / shape
                    } else {
                        amount(or_limit("scale", "min"), Allow::Neither)?
                    },
                }
            }
            _ => Self::Weibull { shape: 1.0, scale: amount("decay", Allow::Zero)? },
        })
    }

    /// A histogram file: uniform within each bin, and bins in proportion to their weights.
    pub(super) fn histogram(
        reader: &Reader<'_>,
        section: &Section<'_>,
        dimension: Dimension,
        unit: Option<f64>,
    ) -> Result<Self> {
        refuse_others(section, "histogram", &[])?;
        let field = section.get("histogram")?;
        let wanted = [
            Wanted::required(&["low"], Some(dimension)),
            Wanted::required(&["high"], Some(dimension)),
            Wanted::required(&["weight", "count"], Some(Dimension::Plain)),
        ];
        let table = reader.table(&field, &wanted, decimal_of(section)?)?;
        let cell = |row: &Row, key: &str, dimension: Dimension, unit: Option<f64>| {
            let quantity = table.required_quantity(row, key)?.or_in(unit);
            let what = || format!("`{}` (its `unit` would give one)", field.key);
            reader
                .accept(quantity, dimension, Allow::Zero, what)
                .map_err(|cause| table.error(row, format!("column `{key}`: {cause}")))
        };
        let (mut bins, mut weights) = (Vec::new(), Vec::new());
        for row in &table.rows {
            let (low, high) = (cell(row, "low", dimension, unit)?, cell(row, "high", dimension, unit)?);
            if low > high {
                return Err(table.error(row, "`low` is above `high`"));
            }
            bins.push((low, high));
            weights.push(cell(row, "weight", Dimension::Plain, None)?);
        }
        Ok(Self::Histogram {
            bins,
            choice: WeightedIndex::new(weights).map_err(|_| field.error("all of the histogram's weights are zero"))?,
        })
    }

    pub(super) fn sample(&self, rng: &mut Stream) -> f64 {
        let within = |(low, high): (f64, f64), rng: &mut Stream| low + (high - low) * rng.random::<f64>();
        match self {
            Self::Uniform { low, high } => within((*low, *high), rng),
            Self::Lognormal { median, sigma } => median * (sigma * rng.sample::<f64, _>(StandardNormal)).exp(),
            Self::Weibull { shape, scale } => scale * rng.sample::<f64, _>(Exp1).powf(1.0 / shape),
            Self::Pareto { shape, scale } => scale * (rng.sample::<f64, _>(Exp1) / shape).exp(),
            Self::Histogram { bins, choice } => within(bins[choice.sample(rng)], rng),
        }
    }
}

/// Refuses the parameters of other distributions, which would have no effect.
pub(super) fn refuse_others(section: &Section<'_>, name: &str, takes: &[&str]) -> Result<()> {
    let parameters = ["low", "high", "mean", "median", "sigma", "shape", "scale", "decay"];
    let Some(field) = parameters.iter().filter(|key| !takes.contains(key)).find_map(|key| section.given(key)) else {
        return Ok(());
    };
    let advice = if takes.is_empty() { String::new() } else { format!("; it takes {}", takes.join(", ")) };
    Err(field.error(format!("`{name}` has no such parameter{advice}")))
}
