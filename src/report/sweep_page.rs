//! The page of a sweep: curves with confidence bands.

use std::collections::BTreeMap;

use super::chart::{Axis, Chart, Panel, STYLES, Series, Stroke};
use super::page::Page;
use crate::experiment::sweep::{AxisLabels, Estimate, Header, Point, Study, endings, status_counts};
use crate::model::{Units, significant};
use crate::scenario::grid::number_of;

const MOST_PANELS: usize = 9;
const MOST_ROWS: usize = 200;
const MOST_POINTS: usize = 500;

/// By position on the `across` axis, the grid points of a curve with their places along x.
type Curves = BTreeMap<usize, Vec<(f64, usize)>>;

/// Which varied key goes where: one along x, one across the curves, the rest across the panels.
struct Layout<'a> {
    header: &'a Header,
    along: Option<usize>,
    across: Option<usize>,
    x: Axis,
    /// Each value of the `along` key on `x`.
    positions: Vec<f64>,
}

/// `{ kind = "lt", decoder = "ml" }` as `lt, ml`.
fn short(label: &str) -> String {
    let Some(inner) = label.strip_prefix('{').and_then(|rest| rest.strip_suffix('}')) else { return label.into() };
    let value = |entry: &str| {
        entry
            .split_once("= \"")
            .map_or(entry.trim().to_owned(), |(_, text)| text.trim().trim_end_matches('"').to_owned())
    };
    inner.split(',').map(value).collect::<Vec<_>>().join(", ")
}

impl<'a> Layout<'a> {
    fn new(header: &'a Header) -> Self {
        let numbers = |axis: &AxisLabels| {
            axis.values
                .iter()
                .map(|label| number_of(label).filter(|number| number.0.is_finite()))
                .collect::<Option<Vec<_>>>()
        };
        let axes = || (0..header.axes.len()).rev();
        let along = axes().max_by_key(|&at| {
            (numbers(&header.axes[at]).is_some() && header.axes[at].values.len() > 1, header.axes[at].values.len())
        });
        let across = axes().find(|&at| Some(at) != along && (2..=STYLES).contains(&header.axes[at].values.len()));
        let (x, positions) = match along.map(|at| (&header.axes[at], numbers(&header.axes[at]))) {
            None => (Axis::categories("", vec!["all runs".into()]), vec![0.0]),
            Some((axis, None)) => (
                Axis::categories(&axis.key, axis.values.iter().map(|label| short(label)).collect()),
                (0..axis.values.len()).map(|at| at as f64).collect(),
            ),
            Some((axis, Some(numbers))) => {
                let unit = numbers.iter().map(|number| number.1.base_unit()).find(|unit| !unit.is_empty());
                let positions: Vec<f64> = numbers.iter().map(|number| number.0).collect();
                (
                    Axis::fitting(&unit.map_or(axis.key.clone(), |unit| format!("{} ({unit})", axis.key)), &positions),
                    positions,
                )
            }
        };
        Self { header, along, across, x, positions }
    }

    /// Each panel's title and curves.
    fn panels(&self) -> Vec<(String, Curves)> {
        let mut panels: BTreeMap<Vec<usize>, (String, Curves)> = BTreeMap::new();
        for point in 0..self.header.points() {
            let at = self.header.positions(point);
            let others = (0..at.len()).filter(|&axis| Some(axis) != self.along && Some(axis) != self.across);
            let title = || {
                others
                    .clone()
                    .map(|axis| {
                        format!("{} = {}", self.header.axes[axis].key, short(&self.header.axes[axis].values[at[axis]]))
                    })
                    .collect::<Vec<_>>()
                    .join(", ")
            };
            let panel = panels
                .entry(others.clone().map(|axis| at[axis]).collect())
                .or_insert_with(|| (title(), BTreeMap::new()));
            panel
                .1
                .entry(self.across.map_or(0, |axis| at[axis]))
                .or_default()
                .push((self.positions[self.along.map_or(0, |axis| at[axis])], point));
        }
        panels.into_values().collect()
    }

    fn label(&self, curve: usize) -> String {
        let Some(axis) = self.across.map(|at| &self.header.axes[at]) else { return "mean".into() };
        let value = short(&axis.values[curve]);
        if number_of(&value).is_some() { format!("{} = {value}", axis.key) } else { value }
    }

    fn chart(&self, points: &[Point], field: &str, label: &str) -> Chart {
        let bounds: &[&str] = match field {
            "weighted_sum_time" => &["dynamic_bound", "static_bound"],
            "last_finish" => &["last_finish_bound"],
            _ => &[],
        };
        let scale = if field == "overhead" { 100.0 } else { 1.0 };
        let estimates = |curve: &[(f64, usize)], field: &str| {
            let mut estimates: Vec<(f64, Estimate)> =
                curve.iter().filter_map(|&(x, point)| Some((x, points[point].get(field)?))).collect();
            estimates.sort_by(|a, b| a.0.total_cmp(&b.0));
            estimates.iter().copied().step_by(estimates.len().div_ceil(MOST_POINTS).max(1)).collect::<Vec<_>>()
        };
        let means = |estimates: &[(f64, Estimate)]| {
            estimates.iter().map(|(x, estimate)| (*x, scale * estimate.mean)).collect::<Vec<_>>()
        };
        let panel = |(title, curves): (String, Curves)| {
            let stroke = if self.x.categories.is_empty() { Stroke::LineAndMarkers } else { Stroke::Markers };
            let mut series: Vec<Series> = Vec::new();
            for (&at, curve) in &curves {
                let own = estimates(curve, field);
                series.push(Series {
                    margins: own.iter().map(|entry| scale * entry.1.margin.unwrap_or(0.0)).collect(),
                    ..Series::new(&self.label(at), at, stroke, means(&own))
                });
            }
            // A bound is drawn where it is the same for all the curves.
            for (style, bound) in (1..).zip(bounds) {
                let all: Vec<Vec<(f64, f64)>> = curves.values().map(|curve| means(&estimates(curve, bound))).collect();
                series.extend(
                    all.iter()
                        .all(|one| *one == all[0])
                        .then(|| Series::new(&bound.replace('_', " "), style, Stroke::Bound, all[0].clone())),
                );
            }
            let ys: Vec<f64> = series.iter().flat_map(|series| &series.points).map(|point| point.1).collect();
            Panel { title, ..Panel::new(self.x.clone(), Axis::fitting(label, &ys), series) }
        };
        let note = (self.header.replications > 1)
            .then(|| format!("Means of {} replications, with 95% confidence intervals.", self.header.replications));
        Chart { title: String::new(), note, panels: self.panels().into_iter().take(MOST_PANELS).map(panel).collect() }
    }
}

fn axis_label(field: &str, units: Units) -> String {
    let (time, size) = if units == Units::Physical { ("s", "bit") } else { ("normalised", "normalised") };
    match field {
        "weighted_sum_time" => format!("weighted sum of download times ({time})"),
        "mean_time" => format!("mean download time ({time})"),
        "overhead" => "reception overhead (%)".into(),
        "left" => "receivers that left unfinished".into(),
        "cross_isp_traffic" => format!("cross-ISP traffic ({size})"),
        "deliveries" | "lost" | "finished" | "unfinished" => field.into(),
        _ => format!("{} ({time})", field.replace('_', " ")),
    }
}

pub(super) fn page(study: &Study) -> Page {
    let (journal, points) = (&study.journal, study.points());
    let header = &journal.header;
    let units = journal.records.values().find_map(|record| Some(record.summary.as_ref()?.units)).unwrap_or_default();
    let layout = Layout::new(header);
    let mut page = Page::new("fountainsim: sweep");
    page.paragraph(&format!(
        "{} grid points × {} replications: {}. Means leave out runs that stalled or failed.",
        points.len(),
        header.replications,
        endings(status_counts(journal))
    ));
    if layout.panels().len() > MOST_PANELS {
        page.paragraph(&format!("The plots show the first {MOST_PANELS} panels; points.csv has every point."));
    }

    let usual = ["mean_time", "weighted_sum_time", "last_finish", "overhead", "left"];
    let first = header.plot.as_deref();
    for field in first.into_iter().chain(
        usual.into_iter().chain(study.own_fields.iter().map(String::as_str)).filter(|&field| Some(field) != first),
    ) {
        if points.iter().any(|point| point.get(field).is_some_and(|estimate| estimate.mean != 0.0)) {
            let label =
                if study.own_fields.iter().any(|own| own == field) { field.into() } else { axis_label(field, units) };
            let heading = label.split(" (").next().unwrap_or_default();
            let heading =
                heading.chars().take(1).flat_map(char::to_uppercase).chain(heading.chars().skip(1)).collect::<String>();
            page.section(field, &heading, "", &layout.chart(points, field, &label));
        }
    }

    page.heading("Grid points");
    let shown = |estimate: Option<Estimate>| match estimate {
        Some(Estimate { mean, margin: Some(margin) }) if margin > 0.0 => {
            format!("{} ± {}", significant(mean, 5), significant(margin, 2))
        }
        other => other.map_or("-".into(), |estimate| significant(estimate.mean, 5)),
    };
    let fields = ["mean_time", "weighted_sum_time", "last_finish", "left"];
    let row = |(at, point): (usize, &Point)| {
        header
            .labels(at)
            .map(short)
            .chain(fields.map(|field| shown(point.get(field))))
            .chain([point.statuses[0].to_string()])
            .collect()
    };
    let titles: Vec<&str> =
        header.axes.iter().map(|axis| axis.key.as_str()).chain(fields).chain(["complete runs"]).collect();
    page.table(&titles, &points.iter().enumerate().take(MOST_ROWS).map(row).collect::<Vec<_>>());
    if points.len() > MOST_ROWS {
        page.paragraph("The other points are in points.csv.");
    }
    page
}
