//! Means and their confidence intervals.

use statrs::distribution::{ContinuousCDF, StudentsT};

/// A mean, with the half-width of its 95% Student-t interval if there are two values or more.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Estimate {
    /// The mean over the replications.
    pub mean: f64,
    /// The interval reaches this far to either side.
    pub margin: Option<f64>,
}

/// Whether the summary's `field` is a share, which lies between 0 and 1.
pub(crate) fn is_share(field: &str) -> bool {
    let shares = ["finished_share", "fallback_share", "share_by_deadline", "weight_by_deadline"];
    let of_uplinks = ["uplink_useful", "uplink_redundant", "uplink_lost", "uplink_overhead", "uplink_idle"];
    shares.contains(&field) || of_uplinks.contains(&field)
}

impl Estimate {
    /// The two ends of its interval, if it has one. That of a `field` which is a share stops at 0 and 1.
    pub(crate) fn interval(&self, field: &str) -> Option<(f64, f64)> {
        let (low, high) = (self.mean - self.margin?, self.mean + self.margin?);
        Some(if is_share(field) { (low.max(0.0), high.min(1.0)) } else { (low, high) })
    }
}

pub(crate) fn estimate(values: &[f64]) -> Option<Estimate> {
    let (&first, count) = (values.first()?, values.len() as f64);
    // Summing differences keeps the mean of equal values exact.
    let mean = first + values.iter().map(|value| value - first).sum::<f64>() / count;
    let variance = values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / (count - 1.0);
    let quantile = |spread: StudentsT| if variance > 0.0 { spread.inverse_cdf(0.975) } else { 0.0 };
    let margin = StudentsT::new(0.0, 1.0, count - 1.0).ok().map(|spread| quantile(spread) * (variance / count).sqrt());
    Some(Estimate { mean, margin })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn margins_follow_the_table_of_t() {
        // 1..=5 has variance 2.5, and t(0.975, 4) = 2.776445.
        let five = estimate(&[1.0, 2.0, 3.0, 4.0, 5.0]).unwrap();
        assert_eq!(five.mean, 3.0);
        assert!((five.margin.unwrap() - 2.776_445 * 0.5f64.sqrt()).abs() < 1e-6);
        assert!((estimate(&[0.0, 2.0]).unwrap().margin.unwrap() - 12.706_205).abs() < 1e-5);
        assert_eq!(estimate(&[7.0]), Some(Estimate { mean: 7.0, margin: None }));
        assert_eq!(estimate(&[]), None);
    }
}
