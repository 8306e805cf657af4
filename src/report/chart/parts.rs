//! What a chart is made of.

/// The least and the greatest of the finite `values`.
pub(super) fn extent(values: impl Iterator<Item = f64>) -> (f64, f64) {
    values
        .filter(|value| value.is_finite())
        .fold((f64::INFINITY, f64::NEG_INFINITY), |(least, most), value| (least.min(value), most.max(value)))
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(in crate::report) struct Axis {
    pub label: String,
    pub is_log: bool,
    /// Whether ticks fall on whole numbers only.
    pub is_whole: bool,
    /// If there are any, the values 0, 1, ... stand for these.
    pub categories: Vec<String>,
}

impl Axis {
    pub(in crate::report) fn linear(label: &str) -> Self {
        Self { label: label.into(), ..Self::default() }
    }

    pub(in crate::report) fn whole(label: &str) -> Self {
        Self { is_whole: true, ..Self::linear(label) }
    }

    pub(in crate::report) fn categories(label: &str, categories: Vec<String>) -> Self {
        Self { categories, ..Self::linear(label) }
    }

    /// The value that the axis must reach whatever the data: a percentage is read against zero.
    pub(super) fn baseline(&self) -> Option<f64> {
        self.label.ends_with("(%)").then_some(0.0)
    }

    /// Logarithmic if `values` are positive and span well over a decade.
    pub(in crate::report) fn fitting(label: &str, values: &[f64]) -> Self {
        let (least, most) = extent(values.iter().copied());
        Self { is_log: least > 0.0 && most > 25.0 * least, ..Self::linear(label) }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::report) enum Stroke {
    Line,
    Markers,
    LineAndMarkers,
    /// A thin dark line.
    Bound,
    /// Horizontal, from zero.
    Bars,
}

/// Series with one label share an entry in the legend.
#[derive(Clone, Debug)]
pub(in crate::report) struct Series {
    pub label: String,
    /// Picks the colour, the dashes and the marker.
    pub style: usize,
    pub stroke: Stroke,
    pub points: Vec<(f64, f64)>,
    /// The two ends of each point's confidence interval, or empty.
    pub intervals: Vec<(f64, f64)>,
}

impl Series {
    pub(in crate::report) fn new(label: &str, style: usize, stroke: Stroke, mut points: Vec<(f64, f64)>) -> Self {
        points.retain(|point| point.0.is_finite() && point.1.is_finite());
        Self { label: label.into(), style, stroke, points, intervals: Vec::new() }
    }
}

/// A grid of cells, darker for larger values.
#[derive(Clone, Debug)]
pub(in crate::report) struct Heat {
    pub label: String,
    pub x_edges: Vec<f64>,
    pub y_edges: Vec<f64>,
    pub columns: Vec<Vec<f64>>,
    /// Places along x to mark above the grid.
    pub ticks: Vec<f64>,
}

#[derive(Clone, Debug)]
pub(in crate::report) struct Panel {
    pub title: String,
    pub x: Axis,
    pub y: Axis,
    pub series: Vec<Series>,
    pub heat: Option<Heat>,
}

impl Panel {
    pub(in crate::report) fn new(x: Axis, y: Axis, series: Vec<Series>) -> Self {
        Self { title: String::new(), x, y, series, heat: None }
    }
}

#[derive(Clone, Debug)]
pub(in crate::report) struct Chart {
    pub title: String,
    pub note: Option<String>,
    pub panels: Vec<Panel>,
}

impl Chart {
    pub(in crate::report) fn single(panel: Panel) -> Self {
        Self { title: String::new(), note: None, panels: vec![panel] }
    }
}
