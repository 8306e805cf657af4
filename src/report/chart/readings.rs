//! The values behind a drawn panel and where they lie, for the script that shows them under the pointer and zooms.

use serde::Serialize;

use super::scale::Scale;
use super::{Axis, Panel, Stroke};
use crate::model::significant;

/// A reading has so many digits, which tell apart all that a zoomed plot can.
const DIGITS: usize = 5;
/// The cells of a heat map are many, and coarse.
const CELL_DIGITS: usize = 2;

fn rounded(value: f64, digits: usize) -> f64 {
    significant(value, digits).parse().unwrap_or(value)
}

#[derive(Serialize)]
struct AxisReadings<'a> {
    label: &'a str,
    categories: &'a [String],
    log: bool,
    /// The two ends, which are logarithms on a log scale.
    ends: (f64, f64),
    pixels: (f64, f64),
}

impl<'a> AxisReadings<'a> {
    fn new(axis: &'a Axis, scale: &Scale) -> Self {
        let ends = (scale.low, scale.high);
        Self { label: &axis.label, categories: &axis.categories, log: scale.is_log, ends, pixels: scale.span }
    }
}

#[derive(Serialize)]
struct SeriesReadings<'a> {
    label: &'a str,
    /// Whether it is a bar, which the pointer finds anywhere along its length.
    bars: bool,
    points: Vec<(f64, f64)>,
    intervals: Vec<(f64, f64)>,
}

#[derive(Serialize)]
struct HeatReadings<'a> {
    label: &'a str,
    x: Vec<f64>,
    y: &'a [f64],
    columns: Vec<Vec<f64>>,
}

#[derive(Serialize)]
pub(in crate::report) struct PanelReadings<'a> {
    x: AxisReadings<'a>,
    y: AxisReadings<'a>,
    series: Vec<SeriesReadings<'a>>,
    heat: Option<HeatReadings<'a>>,
}

impl<'a> PanelReadings<'a> {
    pub(super) fn new(panel: &'a Panel, x: &Scale, y: &Scale) -> Self {
        let pairs =
            |pairs: &[(f64, f64)]| pairs.iter().map(|&(a, b)| (rounded(a, DIGITS), rounded(b, DIGITS))).collect();
        let all = |values: &[f64], digits: usize| values.iter().map(|&value| rounded(value, digits)).collect();
        let series = panel.series.iter().map(|series| SeriesReadings {
            label: &series.label,
            bars: series.stroke == Stroke::Bars,
            points: pairs(&series.points),
            intervals: pairs(&series.intervals),
        });
        let heat = panel.heat.as_ref().map(|heat| HeatReadings {
            label: &heat.label,
            x: all(&heat.x_edges, DIGITS),
            y: &heat.y_edges,
            columns: heat.columns.iter().map(|column| all(column, CELL_DIGITS)).collect(),
        });
        Self { x: AxisReadings::new(&panel.x, x), y: AxisReadings::new(&panel.y, y), series: series.collect(), heat }
    }
}
