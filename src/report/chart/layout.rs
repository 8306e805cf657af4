//! Placing panels, axes and the legend.

use super::marks::{Canvas, SHADES, escape, polyline, rectangle, shorten, text_width};
use super::readings::PanelReadings;
use super::scale::{Scale, tick_label};
use super::{Chart, Panel, Series, Stroke};
use crate::model::significant;

const MARGIN: f64 = 14.0;
const LINE: f64 = 19.0;
const SAMPLE_WIDTH: f64 = 30.0;
const GRID_COLOUR: &str = "#e2e2e2";
const BOLD: &str = " font-weight=\"bold\"";

impl Chart {
    /// The chart as SVG, and what a page's script needs to show its values.
    pub(in crate::report) fn draw(&self) -> (String, Vec<PanelReadings<'_>>) {
        let (columns, cell) = match self.panels.len() {
            0 | 1 => (1, (680.0, 380.0)),
            2 | 4 => (2, (440.0, 310.0)),
            _ => (3, (320.0, 270.0)),
        };
        let width = columns as f64 * cell.0;
        let mut canvas = Canvas::default();
        let mut top = 0.0;
        for line in wrap(&self.title, width / 1.2) {
            top += LINE + 4.0;
            canvas.text((width / 2.0, top), "middle", &format!("{BOLD} font-size=\"14\""), &line);
        }
        let mut readings = Vec::new();
        for (at, panel) in self.panels.iter().enumerate() {
            let corner = ((at % columns) as f64 * cell.0, top + (at / columns) as f64 * cell.1);
            readings.push(panel.draw(&mut canvas, self.scales(panel), corner, cell));
        }
        let mut bottom = self.legend(&mut canvas, width, top + self.panels.len().div_ceil(columns) as f64 * cell.1);
        for line in wrap(self.note.as_deref().unwrap_or_default(), width) {
            bottom += LINE;
            canvas.text((width / 2.0, bottom - 3.0), "middle", " fill=\"#555\"", &line);
        }
        let height = bottom + 8.0;
        let name = self
            .panels
            .first()
            .filter(|_| self.title.is_empty())
            .map_or(self.title.clone(), |panel| format!("{} against {}", panel.y.label, panel.x.label));
        let svg = format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width}\" height=\"{height}\" viewBox=\"0 0 {width} {height}\" role=\"img\" font-family=\"Helvetica,Arial,sans-serif\" font-size=\"12\" fill=\"#222\" stroke-linejoin=\"round\">\n<title>{}</title>\n<rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>\n{}</svg>\n",
            escape(&name),
            canvas.0
        );
        (svg, readings)
    }

    /// The scales of `panel`. Panels that show the same quantity share its range, so that they can be compared by eye.
    fn scales(&self, panel: &Panel) -> (Scale, Scale) {
        let sharing_x = self.panels.iter().filter(|other| other.x == panel.x);
        let sharing_y = self.panels.iter().filter(|other| other.y == panel.y);
        let is_tight = panel.heat.is_some();
        let x = Scale::new(&panel.x, sharing_x.flat_map(Panel::x_values), is_tight);
        let y = Scale::new(&panel.y, sharing_y.flat_map(Panel::y_values), is_tight);
        (x, y)
    }

    /// Draws centred rows of entries from `top`, and returns where they end.
    fn legend(&self, canvas: &mut Canvas, width: f64, top: f64) -> f64 {
        let mut entries: Vec<(String, Vec<&Series>)> = Vec::new();
        for series in self.panels.iter().flat_map(|panel| &panel.series).filter(|series| !series.points.is_empty()) {
            match entries.iter_mut().find(|entry| entry.1[0].label == series.label && entry.1[0].style == series.style)
            {
                Some(entry) if entry.1.iter().any(|other| other.stroke == series.stroke) => {}
                Some(entry) => entry.1.push(series),
                None => entries.push((shorten(&series.label, 44), vec![series])),
            }
        }
        let room = |entry: &(String, Vec<&Series>)| SAMPLE_WIDTH + 18.0 + text_width(&entry.0);
        let (mut rest, mut y) = (&entries[..], top);
        while !rest.is_empty() {
            let fitting = (2..=rest.len())
                .take_while(|&count| rest[..count].iter().map(room).sum::<f64>() < width - MARGIN)
                .last()
                .unwrap_or(1);
            let row;
            (row, rest) = rest.split_at(fitting);
            let mut x = (width - row.iter().map(room).sum::<f64>()) / 2.0 + 6.0;
            y += LINE;
            for entry in row {
                for &series in &entry.1 {
                    if series.stroke != Stroke::Markers {
                        let stroke = if series.stroke == Stroke::LineAndMarkers { Stroke::Line } else { series.stroke };
                        canvas.marks(
                            &Series::new("", series.style, stroke, Vec::new()),
                            &[(x, y - 8.0), (x + SAMPLE_WIDTH, y - 8.0)],
                        );
                    }
                    if matches!(series.stroke, Stroke::Markers | Stroke::LineAndMarkers) {
                        canvas.marks(
                            &Series::new("", series.style, Stroke::Markers, Vec::new()),
                            &[(x + SAMPLE_WIDTH / 2.0, y - 8.0)],
                        );
                    }
                }
                canvas.text((x + SAMPLE_WIDTH + 6.0, y - 4.0), "start", "", &entry.0);
                x += room(entry);
            }
        }
        y
    }
}

fn wrap(text: &str, width: f64) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for word in text.split_whitespace() {
        match lines.last_mut().filter(|line| text_width(line) + text_width(word) < width - MARGIN) {
            Some(line) => *line = format!("{line} {word}"),
            None => lines.push(word.into()),
        }
    }
    lines
}

impl Panel {
    /// The values that its x axis must reach.
    fn x_values(&self) -> Vec<f64> {
        if let Some(heat) = &self.heat {
            return heat.x_edges.clone();
        }
        let points = self.series.iter().flat_map(|series| &series.points);
        points.map(|point| point.0).chain(self.x.baseline()).collect()
    }

    fn y_values(&self) -> Vec<f64> {
        if let Some(heat) = &self.heat {
            return heat.y_edges.clone();
        }
        let points = self.series.iter().flat_map(|series| &series.points);
        let intervals = self.series.iter().flat_map(|series| series.points.iter().zip(&series.intervals));
        // An interval that reaches far down must not squeeze the means to the top.
        let ends = intervals.flat_map(|(point, &(low, high))| [low.max(point.1 / 2.0), high]);
        points.map(|point| point.1).chain(ends).chain(self.y.baseline()).collect()
    }

    fn draw(
        &self,
        canvas: &mut Canvas,
        (mut x, mut y): (Scale, Scale),
        corner: (f64, f64),
        size: (f64, f64),
    ) -> PanelReadings<'_> {
        x.ticks.iter_mut().for_each(|tick| tick.1 = shorten(&tick.1, 24));
        y.ticks.iter_mut().for_each(|tick| tick.1 = shorten(&tick.1, 46));
        let widest = |scale: &Scale| scale.ticks.iter().map(|tick| text_width(&tick.1)).fold(26.0, f64::max);
        let left = corner.0 + widest(&y) + if self.y.label.is_empty() { 14.0 } else { 34.0 };
        let right = corner.0 + size.0 - if self.heat.is_some() { 96.0 } else { MARGIN + 4.0 };
        let is_crowded = !self.x.categories.is_empty() && (widest(&x) + 6.0) * x.ticks.len() as f64 > right - left;
        let below = if is_crowded { 0.55 * widest(&x) + 34.0 } else { 44.0 };
        let (top, bottom) = (corner.1 + if self.title.is_empty() { MARGIN } else { 30.0 }, corner.1 + size.1 - below);
        (x.span, y.span) = ((left, right), (bottom, top));

        let horizontals =
            y.ticks.iter().map(|tick| polyline(&[(left - 4.0, y.pixel(tick.0)), (right, y.pixel(tick.0))]));
        canvas.stroke(&horizontals.collect::<String>(), GRID_COLOUR, 1.0, "none");
        canvas.open_group("x-ticks");
        let verticals = x.ticks.iter().map(|tick| polyline(&[(x.pixel(tick.0), top), (x.pixel(tick.0), bottom + 4.0)]));
        canvas.stroke(&verticals.collect::<String>(), GRID_COLOUR, 1.0, "none");
        for (value, label) in &x.ticks {
            let at = (x.pixel(*value), bottom + 17.0);
            if is_crowded { canvas.turned_text(at, "end", -32, label) } else { canvas.text(at, "middle", "", label) }
        }
        canvas.close_group();
        y.ticks.iter().for_each(|(value, label)| canvas.text((left - 7.0, y.pixel(*value) + 4.0), "end", "", label));
        canvas.text(((left + right) / 2.0, top - 9.0), "middle", BOLD, &shorten(&self.title, (size.0 / 7.5) as usize));
        canvas.text(((left + right) / 2.0, corner.1 + size.1 - 9.0), "middle", "", &shorten(&self.x.label, 80));
        canvas.turned_text((corner.0 + 17.0, (top + bottom) / 2.0), "middle", -90, &self.y.label);

        canvas.open_group("marks");
        let darkest = self.heat.as_ref().map(|heat| canvas.heat(heat, &x, &y));
        let styles = self.series.iter().map(|series| series.style).max().unwrap_or(0) as f64;
        let spacing = if self.x.categories.is_empty() {
            0.0
        } else {
            (0.7 * (right - left) / self.x.categories.len() as f64 / (styles + 1.0)).min(13.0)
        };
        for series in &self.series {
            canvas.series(
                series,
                &x,
                &y,
                if series.stroke == Stroke::Bound { 0.0 } else { (series.style as f64 - styles / 2.0) * spacing },
            );
        }
        canvas.close_group();
        if let Some((heat, darkest)) = self.heat.as_ref().zip(darkest) {
            colour_bar(canvas, &heat.label, darkest, right + 12.0, (bottom, top));
        }
        canvas.stroke(&rectangle((left, top), (right, bottom)), "#555", 1.0, "none");
        PanelReadings::new(self, &x, &y)
    }
}

fn colour_bar(canvas: &mut Canvas, label: &str, most: f64, left: f64, (bottom, top): (f64, f64)) {
    let part = |step: usize| step as f64 / SHADES.len() as f64;
    let height = |step: usize| bottom + (top - bottom) * part(step);
    SHADES.iter().enumerate().for_each(|(step, shade)| {
        canvas.fill(&rectangle((left, height(step)), (left + 12.0, height(step + 1))), shade, "")
    });
    for step in (0..=SHADES.len()).step_by(2) {
        let value = significant(most * part(step).powi(2), 2).parse().unwrap_or(0.0);
        canvas.text((left + 16.0, height(step) + 4.0), "start", "", &tick_label(value, most));
    }
    canvas.turned_text((left + 74.0, (top + bottom) / 2.0), "middle", -90, label);
}
