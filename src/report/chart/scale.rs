//! From values to pixels, and ticks at round values.

use super::parts::{Axis, extent};
use crate::model::significant;

const MOST_CATEGORY_LABELS: usize = 30;

/// A short label: large numbers take k, M, G or T.
pub(super) fn tick_label(value: f64, largest: f64) -> String {
    let prefixes = [(1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")];
    match prefixes.into_iter().find(|prefix| value.abs() >= prefix.0).filter(|_| (1e5..1e15).contains(&largest)) {
        Some((scale, prefix)) => format!("{}{prefix}", significant(value / scale, 6)),
        None => significant(value, 8),
    }
}

pub(super) struct Scale {
    pub is_log: bool,
    /// The ends of the axis; logarithms on a log scale.
    pub low: f64,
    pub high: f64,
    pub ticks: Vec<(f64, String)>,
    /// The pixels of the two ends.
    pub span: (f64, f64),
}

impl Scale {
    /// A scale for `values`. A `tight` one ends at the data; others leave a little room and prefer to start at zero.
    pub(super) fn new(axis: &Axis, values: impl Iterator<Item = f64>, tight: bool) -> Self {
        let span = (0.0, 1.0);
        if !axis.categories.is_empty() {
            let labels =
                axis.categories.iter().enumerate().step_by(axis.categories.len().div_ceil(MOST_CATEGORY_LABELS));
            return Self {
                is_log: false,
                low: -0.5,
                high: axis.categories.len() as f64 - 0.5,
                ticks: labels.map(|(at, label)| (at as f64, label.clone())).collect(),
                span,
            };
        }
        let (least, most) = Some(extent(values.filter(|&value| !axis.is_log || value > 0.0)))
            .filter(|(least, most)| least <= most)
            .unwrap_or((1.0, 1.0));
        if axis.is_log {
            let room = 0.03 * (most / least).log10().max(0.3);
            let (low, high) = (least.log10() - room, most.log10() + room);
            return Self { is_log: true, low, high, ticks: label_all(log_ticks(low, high)), span };
        }
        let least = if !tight && least > 0.0 && least < 0.4 * most { 0.0 } else { least };
        // Values that differ only by rounding are shown as the flat line that they are.
        let room = match most - least {
            range if range > 1e-4 * most.abs() => range * if tight { 0.0 } else { 0.03 },
            _ => {
                if most == 0.0 {
                    1.0
                } else {
                    0.02 * most.abs()
                }
            }
        };
        let (low, high) = (if least == 0.0 { 0.0 } else { least - room }, most + room);
        Self { is_log: false, low, high, ticks: label_all(linear_ticks(low, high, axis.is_whole)), span }
    }

    /// Values off the scale are put at its ends.
    pub(super) fn pixel(&self, value: f64) -> f64 {
        let position = if self.is_log { value.max(f64::MIN_POSITIVE).log10() } else { value };
        self.span.0 + (self.span.1 - self.span.0) * ((position - self.low) / (self.high - self.low)).clamp(0.0, 1.0)
    }
}

fn label_all(ticks: Vec<f64>) -> Vec<(f64, String)> {
    let largest = ticks.last().copied().unwrap_or(0.0);
    ticks.into_iter().map(|tick| (tick, tick_label(tick, largest))).collect()
}

fn linear_ticks(low: f64, high: f64, is_whole: bool) -> Vec<f64> {
    let rough = (high - low) / 6.0;
    let decade = 10f64.powf(rough.log10().floor());
    let step =
        [1.0, 2.0, 5.0, 10.0].into_iter().map(|factor| factor * decade).find(|&step| step >= rough).unwrap_or(rough);
    let step = if is_whole { step.max(1.0) } else { step };
    let first = (low / step - 1e-9).ceil();
    (0..12).map(|count| (first + f64::from(count)) * step).take_while(|&tick| tick <= high + step * 1e-9).collect()
}

fn log_ticks(low: f64, high: f64) -> Vec<f64> {
    if high - low < 0.8 {
        return linear_ticks(10f64.powf(low), 10f64.powf(high), false);
    }
    let factors: &[f64] = if high - low < 2.5 { &[1.0, 2.0, 5.0] } else { &[1.0] };
    let decades = (low.floor() as i32..=high.ceil() as i32).step_by(((high - low) / 7.0).ceil() as usize);
    decades
        .flat_map(|decade| factors.iter().map(move |factor| factor * 10f64.powi(decade)))
        .filter(|tick| (low..=high).contains(&tick.log10()))
        .collect()
}
