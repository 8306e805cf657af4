//! The figure of a grid: a row for each point, with `cascade`'s time and bytes over those of the best rival.

use std::fmt::{Error, Write};

pub struct Row<'a> {
    pub point: &'a str,
    pub rival: &'a str,
    pub time: f64,
    pub bytes: f64,
}

const LINE: f64 = 15.0;
const TOP: f64 = 70.0;
/// Where each of the point's factors, and then the rival, is written.
const COLUMNS: [f64; 7] = [10.0, 82.0, 150.0, 224.0, 280.0, 346.0, 420.0];
/// The left edges of the two panels, their width, and the ratios at their ends.
const PANELS: [f64; 2] = [540.0, 780.0];
const WIDTH: f64 = 200.0;
const RANGE: (f64, f64) = (0.125, 2.0);

pub fn draw(mut rows: Vec<Row<'_>>) -> Result<String, Error> {
    rows.sort_by(|a, b| b.time.total_cmp(&a.time));
    let (width, bottom) = (PANELS[1] + WIDTH + 30.0, TOP + LINE * rows.len() as f64);
    let x = |left: f64, ratio: f64| {
        left + WIDTH * (ratio.clamp(RANGE.0, RANGE.1) / RANGE.0).ln() / (RANGE.1 / RANGE.0).ln()
    };
    let height = bottom + 30.0;
    let mut svg = format!(
        "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 {width} {height}' font-family='sans-serif' font-size='11' fill='#222'>\n\
         <rect width='{width}' height='{height}' fill='white'/>\n\
         <text x='10' y='22' font-size='14' font-weight='bold'>cascade over the fastest rival that finishes as many peers; below 1 is better</text>\n"
    );
    for (left, title) in [
        (COLUMNS[0], "point"),
        (COLUMNS[6], "that rival"),
        (PANELS[0], "weighted mean time"),
        (PANELS[1], "bytes sent"),
    ] {
        writeln!(svg, "<text x='{left}' y='{}' font-weight='bold'>{title}</text>", TOP - 22.0)?;
    }
    for (at, row) in rows.iter().enumerate() {
        let y = TOP + LINE * at as f64;
        if at % 2 == 0 {
            writeln!(svg, "<rect x='5' y='{y}' width='{}' height='{LINE}' fill='#f3f3f3'/>", width - 10.0)?;
        }
        for (left, word) in COLUMNS.iter().zip(row.point.split("; ").chain([row.rival])) {
            writeln!(svg, "<text x='{left}' y='{}'>{word}</text>", y + 11.0)?;
        }
        for (left, ratio) in PANELS.into_iter().zip([row.time, row.bytes]) {
            let (one, end) = (x(left, 1.0), x(left, ratio));
            let (start, length, colour) =
                (one.min(end), (one - end).abs(), if ratio > 1.0 { "#d55e00" } else { "#0072b2" });
            writeln!(svg, "<rect x='{start:.1}' y='{}' width='{length:.1}' height='9' fill='{colour}'/>", y + 3.0)?;
            writeln!(svg, "<text x='{:.1}' y='{}' font-size='10'>{ratio:.2}</text>", one.max(end) + 4.0, y + 11.0)?;
        }
    }
    for (left, (ratio, label)) in PANELS.into_iter().flat_map(|left| {
        [(0.125, "≤ 1/8"), (0.25, "1/4"), (0.5, "1/2"), (1.0, "1"), (2.0, "≥ 2")].map(|tick| (left, tick))
    }) {
        let (x, opacity) = (x(left, ratio), if ratio == 1.0 { 1.0 } else { 0.15 });
        writeln!(svg, "<path d='M{x:.1} {TOP}V{bottom}' stroke='#222' opacity='{opacity}'/>")?;
        for y in [TOP - 5.0, bottom + 14.0] {
            writeln!(svg, "<text x='{x:.1}' y='{y}' text-anchor='middle'>{label}</text>")?;
        }
    }
    Ok(svg + "</svg>\n")
}
