//! The SVG of lines, markers, bands, cells and text.

use std::fmt::Write;

use super::parts::extent;
use super::scale::Scale;
use super::{Heat, Series, Stroke};

/// Okabe and Ito's colours, which stay apart under every common kind of colour blindness.
const COLOURS: [&str; 8] = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#888888"];
const DASHES: [&str; 8] = ["none", "7 3", "2 2.5", "9 3 2 3", "4 4", "12 3", "1 4", "6 2 1 2"];
const BOUND_DASHES: [&str; 4] = ["none", "6 3", "1.5 3", "9 3 2 3"];
/// Each drawn from its centre.
const MARKERS: [&str; 8] = [
    "m-3.6 0a3.6 3.6 0 1 0 7.2 0a3.6 3.6 0 1 0-7.2 0z",
    "m-3.2-3.2h6.4v6.4h-6.4z",
    "m0-4.4l4.2 7.4h-8.4z",
    "m0-4.6l4.2 4.6l-4.2 4.6l-4.2-4.6z",
    "m0 4.4l4.2-7.4h-8.4z",
    "m-3.4-3.4l6.8 6.8m0-6.8l-6.8 6.8",
    "m-4.4 0h8.8m-4.4-4.4v8.8",
    "m4.4 0l-7.4 4.2v-8.4z",
];
/// Light to dark in even steps of lightness.
pub(super) const SHADES: [&str; 8] =
    ["#e3eef8", "#c6dbef", "#9ecae1", "#6baed6", "#4292c6", "#2171b5", "#08519c", "#08306b"];
pub(in crate::report) const STYLES: usize = COLOURS.len();

/// Text that stays text in HTML and SVG. XML allows no control characters, even escaped.
pub(in crate::report) fn escape(text: &str) -> String {
    let printable: String = text
        .chars()
        .map(|letter| if letter.is_control() || matches!(letter, '\u{fffe}' | '\u{ffff}') { ' ' } else { letter })
        .collect();
    quick_xml::escape::escape(printable.as_str()).into_owned()
}

pub(super) fn shorten(text: &str, most: usize) -> String {
    if text.chars().count() <= most { text.into() } else { text.chars().take(most - 1).chain(['…']).collect() }
}

/// On the wide side, for 12-pixel text in any common sans-serif font.
pub(super) fn text_width(text: &str) -> f64 {
    text.chars().map(|letter| if letter.len_utf8() > 2 { 12.0 } else { 6.6 }).sum()
}

#[derive(Default)]
pub(super) struct Canvas(pub String);

impl Canvas {
    pub(super) fn text(&mut self, (x, y): (f64, f64), anchor: &str, attributes: &str, text: &str) {
        if !text.is_empty() {
            _ = writeln!(
                self.0,
                "<text x=\"{x:.1}\" y=\"{y:.1}\" text-anchor=\"{anchor}\"{attributes}>{}</text>",
                escape(text)
            );
        }
    }

    /// Begins a group of elements, which a page's script finds by its `class`.
    pub(super) fn open_group(&mut self, class: &str) {
        _ = writeln!(self.0, "<g class=\"{class}\">");
    }

    pub(super) fn close_group(&mut self) {
        self.0.push_str("</g>\n");
    }

    pub(super) fn turned_text(&mut self, at: (f64, f64), anchor: &str, degrees: i32, text: &str) {
        self.text(at, anchor, &format!(" transform=\"rotate({degrees} {:.1} {:.1})\"", at.0, at.1), text);
    }

    pub(super) fn stroke(&mut self, path: &str, colour: &str, width: f64, dashes: &str) {
        let dashes = if dashes == "none" { String::new() } else { format!(" stroke-dasharray=\"{dashes}\"") };
        if !path.is_empty() {
            _ = writeln!(
                self.0,
                "<path d=\"{path}\" fill=\"none\" stroke=\"{colour}\" stroke-width=\"{width}\"{dashes}/>"
            );
        }
    }

    pub(super) fn fill(&mut self, path: &str, colour: &str, attributes: &str) {
        if !path.is_empty() {
            _ = writeln!(self.0, "<path d=\"{path}\" fill=\"{colour}\"{attributes}/>");
        }
    }

    /// Draws `points`, in pixels, in the manner of `series`.
    pub(super) fn marks(&mut self, series: &Series, points: &[(f64, f64)]) {
        let style = series.style % STYLES;
        match series.stroke {
            Stroke::Bound => self.stroke(&polyline(points), "#333", 1.1, BOUND_DASHES[style % BOUND_DASHES.len()]),
            Stroke::Line | Stroke::LineAndMarkers => self.stroke(&polyline(points), COLOURS[style], 1.9, DASHES[style]),
            Stroke::Bars => points.windows(2).for_each(|ends| {
                self.fill(&rectangle((ends[0].0, ends[0].1 - 6.0), (ends[1].0, ends[1].1 + 6.0)), COLOURS[style], "")
            }),
            Stroke::Markers => {}
        }
        if matches!(series.stroke, Stroke::Markers | Stroke::LineAndMarkers) {
            let shown = points.iter().step_by(if series.stroke == Stroke::Markers {
                1
            } else {
                points.len().div_ceil(30).max(1)
            });
            self.stroke(
                &shown.map(|(x, y)| format!("M{x:.1} {y:.1}{}", MARKERS[style])).collect::<String>(),
                COLOURS[style],
                1.5,
                "none",
            );
        }
    }

    /// `shift` moves the series sideways, so that markers in one category do not hide each other.
    pub(super) fn series(&mut self, series: &Series, x: &Scale, y: &Scale, shift: f64) {
        let pixel = |(along, up): (f64, f64)| (x.pixel(along) + shift, y.pixel(up));
        let intervals = || series.points.iter().zip(&series.intervals);
        let upper = || intervals().map(|(point, &(_, high))| pixel((point.0, high)));
        let lower = || intervals().map(|(point, &(low, _))| pixel((point.0, low)));
        let colour = COLOURS[series.style % STYLES];
        if series.intervals.iter().any(|(low, high)| low < high) {
            if series.stroke == Stroke::Markers || series.points.len() == 1 {
                self.stroke(
                    &upper().zip(lower()).map(|(top, bottom)| polyline(&[top, bottom])).collect::<String>(),
                    colour,
                    1.2,
                    "none",
                );
            } else {
                self.fill(
                    &polyline(&upper().chain(lower().rev()).collect::<Vec<_>>()),
                    colour,
                    " fill-opacity=\"0.18\"",
                );
            }
        }
        if series.stroke == Stroke::Bars {
            series.points.iter().for_each(|&point| self.marks(series, &[pixel((0.0, point.1)), pixel(point)]));
        } else {
            self.marks(series, &series.points.iter().copied().map(pixel).collect::<Vec<_>>());
        }
    }

    /// Draws the cells, and returns the value of the darkest shade. Shades go by the square root, so
    /// that the trickle to a relay shows beside a full download.
    pub(super) fn heat(&mut self, heat: &Heat, x: &Scale, y: &Scale) -> f64 {
        let most = extent(heat.columns.iter().flatten().copied()).1.max(0.0);
        let shade = |value: f64| {
            (value > 0.0).then(|| (((value / most).sqrt() * SHADES.len() as f64) as usize).min(SHADES.len() - 1))
        };
        let mut paths = vec![String::new(); SHADES.len()];
        for (row, edges) in heat.y_edges.windows(2).enumerate() {
            let shades: Vec<Option<usize>> =
                heat.columns.iter().map(|column| column.get(row).copied().and_then(shade)).collect();
            let mut start = 0;
            for run in shades.chunk_by(PartialEq::eq) {
                let corner = |column: usize, edge: usize| (x.pixel(heat.x_edges[column]), y.pixel(edges[edge]));
                run[0]
                    .into_iter()
                    .for_each(|shade| paths[shade] += &rectangle(corner(start, 0), corner(start + run.len(), 1)));
                start += run.len();
            }
        }
        paths.iter().zip(SHADES).for_each(|(path, shade)| self.fill(path, shade, " shape-rendering=\"crispEdges\""));
        self.stroke(
            &heat.ticks.iter().map(|&tick| format!("M{:.1} {:.1}v-6", x.pixel(tick), y.span.1)).collect::<String>(),
            COLOURS[1],
            0.8,
            "none",
        );
        most
    }
}

pub(super) fn polyline(points: &[(f64, f64)]) -> String {
    points.iter().enumerate().map(|(at, (x, y))| format!("{}{x:.1} {y:.1}", if at == 0 { 'M' } else { 'L' })).collect()
}

pub(super) fn rectangle(from: (f64, f64), to: (f64, f64)) -> String {
    format!("M{:.1} {:.1}H{:.1}V{:.1}H{:.1}z", from.0, from.1, to.0, to.1, from.0)
}
