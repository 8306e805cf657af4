//! The page of a sweep: curves with confidence bands.

use std::collections::BTreeMap;

use super::chart::{Axis, Chart, Panel, STYLES, Series, Stroke};
use super::key_words::in_words;
use super::page::Page;
use super::text::{distance, or_dash};
use crate::experiment::sweep::{
    AxisLabels, Estimate, Header, OF_FINISHED_PEERS, Point, Study, endings, is_share, status_counts,
};
use crate::model::{Units, significant};
use crate::scenario::grid::number_of;

const MOST_PANELS: usize = 9;
const MOST_ROWS: usize = 200;
const MOST_POINTS: usize = 500;
const ABOUT_SURVIVAL: &str = "An estimate of the median if nobody left or was cut off. Where few finish, it rests on the few who stayed longest, and a run has none if those too went unfinished; the share that finished is then the safer guide.";
/// A mean without noise is shown with so many digits, and one with noise with no more.
const MOST_DIGITS: usize = 5;

/// What a `field` is multiplied by to be shown, which makes shares and the overhead per cent.
fn shown_scale(field: &str) -> f64 {
    if field == "overhead" || is_share(field) { 100.0 } else { 1.0 }
}

/// The key of `axis` in words.
fn key_in_words(header: &Header, axis: &AxisLabels) -> String {
    let is_of_a_later_group = |axis: &AxisLabels| axis.key.starts_with("peers.") && !axis.key.starts_with("peers.0.");
    in_words(&axis.key, header.axes.iter().any(is_of_a_later_group))
}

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
                Axis::categories(&key_in_words(header, axis), axis.values.iter().map(|label| short(label)).collect()),
                (0..axis.values.len()).map(|at| at as f64).collect(),
            ),
            Some((axis, Some(numbers))) => {
                let unit = numbers.iter().map(|number| number.1.base_unit()).find(|unit| !unit.is_empty());
                let positions: Vec<f64> = numbers.iter().map(|number| number.0).collect();
                let words = key_in_words(header, axis);
                let label = unit.map_or(words.clone(), |unit| format!("{words} ({unit})"));
                (Axis::fitting(&label, &positions), positions)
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
                        let labels = &self.header.axes[axis];
                        format!("{}: {}", key_in_words(self.header, labels), short(&labels.values[at[axis]]))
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
        if number_of(&value).is_some() { format!("{}: {value}", key_in_words(self.header, axis)) } else { value }
    }

    fn chart(&self, points: &[Point], field: &str, label: &str) -> Chart {
        let bounds: &[&str] = match field {
            "weighted_sum_time" if points.iter().any(|point| point.get("best_bound").is_some()) => {
                &["best_bound", "static_bound"]
            }
            "weighted_sum_time" => &["dynamic_bound", "static_bound"],
            "last_finish" => &["last_finish_bound"],
            "mean_time" if points.iter().any(|point| point.get("qiu_srikant_time").is_some()) => &["qiu_srikant_time"],
            _ => &[],
        };
        let scale = shown_scale(field);
        let interval = |estimate: &Estimate| {
            let (low, high) = estimate.interval(field).unwrap_or((estimate.mean, estimate.mean));
            (scale * low, scale * high)
        };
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
                let mut curve = curve.clone();
                curve.sort_by(|a, b| a.0.total_cmp(&b.0));
                // A line across a point that has no mean would make one up.
                for stretch in curve.split(|place| points[place.1].get(field).is_none()).take(MOST_POINTS) {
                    let own = estimates(stretch, field);
                    series.extend((!own.is_empty()).then(|| Series {
                        intervals: own.iter().map(|(_, estimate)| interval(estimate)).collect(),
                        ..Series::new(&self.label(at), at, stroke, means(&own))
                    }));
                }
            }
            // A bound is drawn where it is the same for all the curves.
            for (style, bound) in (1..).zip(bounds) {
                let mut all: Vec<_> = curves.values().flat_map(|curve| means(&estimates(curve, bound))).collect();
                all.sort_by(|a, b| a.0.total_cmp(&b.0));
                all.dedup();
                let is_shared = !all.is_empty() && all.windows(2).all(|pair| pair[0].0 < pair[1].0);
                series.extend(is_shared.then(|| Series::new(&bound.replace('_', " "), style, Stroke::Bound, all)));
            }
            Panel { title, ..Panel::new(self.x.clone(), Axis::linear(label), series) }
        };
        let mut panels: Vec<Panel> = self.panels().into_iter().take(MOST_PANELS).map(panel).collect();
        if !is_share(field) {
            let all_series = panels.iter().flat_map(|panel| &panel.series);
            let ys: Vec<f64> = all_series.flat_map(|series| &series.points).map(|point| point.1).collect();
            let y = Axis::fitting(label, &ys);
            panels.iter_mut().for_each(|panel| panel.y = y.clone());
        }
        let note = (self.header.replications > 1)
            .then(|| format!("Means of {} replications, with 95% confidence intervals.", self.header.replications));
        Chart { title: String::new(), note, panels }
    }
}

fn axis_label(field: &str, units: Units) -> String {
    let (time, size) = if units == Units::Physical { ("s", "bit") } else { ("normalised", "normalised") };
    match field {
        "weighted_sum_time" => format!("weighted sum of download times ({time})"),
        "mean_time" => format!("mean download time ({time})"),
        "overhead" => "reception overhead (%)".into(),
        "finished_share" => "receivers that finished (%)".into(),
        "survival_median" => format!("Kaplan-Meier median download time ({time})"),
        "share_by_deadline" => "receivers with the file by the deadline (%)".into(),
        "weight_by_deadline" => "weight with the file by the deadline (%)".into(),
        "fallback_share" => "useful chunks that a fallback sent (%)".into(),
        "uplink_useful" => "uplink capacity that carried useful data (%)".into(),
        "uplink_redundant" => "uplink capacity that carried data of no use (%)".into(),
        "uplink_lost" => "uplink capacity that carried lost data (%)".into(),
        "uplink_overhead" => "uplink capacity that went on headers and control (%)".into(),
        "uplink_idle" => "uplink capacity that was idle (%)".into(),
        "median_time" => format!("median download time ({time})"),
        "p95_time" => format!("download time of the 95th percentile ({time})"),
        "p99_time" => format!("download time of the 99th percentile ({time})"),
        "weighted_p50_time" => format!("time until half the weight has the file ({time})"),
        "weighted_p67_time" => format!("time until two thirds of the weight have the file ({time})"),
        "weighted_p95_time" => format!("time until 95% of the weight has the file ({time})"),
        "cross_region_traffic" => format!("traffic between regions ({size})"),
        "left" => "receivers that left unfinished".into(),
        "duplicates" => "needless copies of the file at a peer".into(),
        "packets" | "packets_dropped" | "packets_lost" | "retransmissions" | "bytes_sent" | "control_bytes"
        | "mean_hops" => field.replace('_', " "),
        "cross_isp_traffic" => format!("cross-ISP traffic ({size})"),
        "background_rate" if units == Units::Physical => "rate of another person's flow (bit/s)".into(),
        "background_rate" => "rate of another person's flow (normalised)".into(),
        "deliveries" | "lost" | "finished" | "unfinished" => field.into(),
        _ => format!("{} ({time})", field.replace('_', " ")),
    }
}

fn capitalised(text: &str) -> String {
    text.chars().take(1).flat_map(char::to_uppercase).chain(text.chars().skip(1)).collect()
}

/// The fields to plot, in order. Where receivers did not finish, no time of finished peers comes first.
fn plotted<'a>(chosen: Option<&'a str>, own: &'a [String], has_unfinished: bool) -> Vec<&'a str> {
    let early = chosen.filter(|field| !(has_unfinished && OF_FINISHED_PEERS.contains(field)));
    let honest = ["finished_share", "survival_median"].into_iter().filter(|_| has_unfinished);
    let usual = [
        "share_by_deadline",
        "weight_by_deadline",
        "mean_time",
        "weighted_sum_time",
        "last_finish",
        "fallback_share",
        "overhead",
        "left",
        "bytes_sent",
    ];
    let mut fields = Vec::new();
    for field in early.into_iter().chain(honest).chain(chosen).chain(usual).chain(own.iter().map(String::as_str)) {
        if !fields.contains(&field) {
            fields.push(field);
        }
    }
    fields
}

/// A mean with its margin, or why there is none.
fn cell(point: &Point, field: &str, replications: usize) -> String {
    let scale = shown_scale(field);
    let unit = if scale > 1.0 { "%" } else { "" };
    match (point.get(field), point.runs_with(field)) {
        (Some(Estimate { mean, margin: Some(margin) }), _) if margin > 0.0 => {
            // The mean stops at the place of the margin's second digit.
            let places_above_margin = mean.abs().log10().floor() - margin.log10().floor();
            let digits = (places_above_margin + 2.0).clamp(1.0, MOST_DIGITS as f64) as usize;
            format!("{} ± {}{unit}", significant(scale * mean, digits), significant(scale * margin, 2))
        }
        (Some(estimate), _) => format!("{}{unit}", significant(scale * estimate.mean, MOST_DIGITS)),
        (None, 0) => "-".into(),
        (None, runs) => format!("only in {runs} of {replications} runs"),
    }
}

/// How far the mean weighted sum is above the mean of the best bounds.
fn above_best(point: &Point) -> String {
    let means = point.get("weighted_sum_time").zip(point.get("best_bound"));
    or_dash(means, |(sum, bound)| distance(sum.mean, bound.mean).map_or("0%".into(), |gap| format!("at most {gap}")))
}

pub(super) fn page(study: &Study) -> Page {
    let (journal, points) = (&study.journal, study.points());
    let header = &journal.header;
    let units = journal.records.values().find_map(|record| Some(record.summary.as_ref()?.units)).unwrap_or_default();
    let layout = Layout::new(header);
    let mut page = Page::new("fountainsim: sweep");
    page.paragraph(&format!(
        "{} grid points × {} replications: {}.",
        points.len(),
        header.replications,
        endings(status_counts(journal))
    ));
    journal.caveats().iter().for_each(|caveat| page.paragraph(&format!("{}.", capitalised(&caveat.replace('`', "")))));
    if layout.panels().len() > MOST_PANELS {
        page.paragraph(&format!("The plots show the first {MOST_PANELS} panels; points.csv has every point."));
    }

    let has_unfinished = journal.has_unfinished();
    let has_fallback = study.runs().flat_map(|run| &run.summary).any(|run| run.notable_fallback().is_some());
    let has = |field: &str| points.iter().any(|point| point.get(field).is_some());
    for field in plotted(header.plot.as_deref(), &study.own_fields, has_unfinished) {
        // A scheme's own field has no known unit.
        let is_own = study.own_fields.iter().any(|own| own == field);
        let label = if is_own { field.replace('_', " ") } else { axis_label(field, units) };
        let heading = capitalised(label.split(" (").next().unwrap_or_default());
        let is_idle = |point: &Point| point.get(field).is_none_or(|estimate| estimate.mean == 0.0);
        if field == "survival_median" && !has(field) {
            page.heading(&heading);
            page.paragraph("No grid point has one in every run.");
        } else if field == "finished_share" || !points.iter().all(is_idle) {
            let mut chart = layout.chart(points, field, &label);
            let survivors = (has_unfinished && OF_FINISHED_PEERS.contains(&field))
                .then_some("Finished peers only: the fewer finish, the better it looks.");
            let gaps = points.iter().any(|point| point.get(field).is_none());
            let gaps = gaps.then_some("A gap means that some run had no value.");
            let fallback = (has_fallback && field != "fallback_share")
                .then_some("At some points a fallback sent over 1% of the useful chunks; see fallback_share.");
            let notes: Vec<&str> = [survivors, fallback, chart.note.as_deref(), gaps].into_iter().flatten().collect();
            chart.note = (!notes.is_empty()).then(|| notes.join(" "));
            page.section(field, &heading, if field == "survival_median" { ABOUT_SURVIVAL } else { "" }, &chart);
        }
    }

    page.heading("Grid points");
    let mut fields = if has_unfinished { vec!["finished_share", "survival_median"] } else { Vec::new() };
    fields.extend(["share_by_deadline", "weight_by_deadline"].into_iter().filter(|field| has(field)));
    fields.extend(["mean_time", "weighted_sum_time", "last_finish"]);
    fields.extend(has_fallback.then_some("fallback_share"));
    let has_bounds = has("best_bound");
    let row = |(at, point): (usize, &Point)| {
        header
            .labels(at)
            .map(short)
            .chain(fields.iter().map(|field| cell(point, field, header.replications)))
            .chain(has_bounds.then(|| above_best(point)))
            .chain([point.statuses[0].to_string()])
            .collect()
    };
    // With spaces the titles wrap, and the table fits the page.
    let names: Vec<String> = fields.iter().map(|field| field.replace('_', " ")).collect();
    let keys = header.axes.iter().map(|axis| axis.key.as_str());
    let last = has_bounds.then_some("above the best possible").into_iter().chain(["complete runs"]);
    let titles: Vec<&str> = keys.chain(names.iter().map(String::as_str)).chain(last).collect();
    page.table(&titles, &points.iter().enumerate().take(MOST_ROWS).map(row).collect::<Vec<_>>());
    if points.len() > MOST_ROWS {
        page.paragraph("The other points are in points.csv.");
    }
    page
}
