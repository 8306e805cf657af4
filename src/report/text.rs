//! Results as plain text, for the terminal and for the pages' tables.

use crate::model::{Bounds, Engine, Seconds, Summary, Units, significant};

/// Lines up `rows` in columns. Numbers, told by their first character, go to the right.
pub(crate) fn columns(rows: &[Vec<String>]) -> String {
    let count = rows.iter().map(Vec::len).max().unwrap_or(0);
    let cells = |at: usize| rows.iter().filter_map(move |row| row.get(at));
    // A row's last cell may be a remark, which should not widen its column.
    let width = |at: usize| {
        rows.iter()
            .filter(|row| row.len() > at + 1 || row.len() == count)
            .filter_map(|row| row.get(at))
            .map(|cell| cell.chars().count())
            .max()
            .unwrap_or(0)
    };
    let is_number =
        |cell: &String| cell.is_empty() || cell.trim_end_matches(['%', 's', ' ']).parse::<f64>().is_ok() || cell == "-";
    let layout: Vec<(usize, bool)> =
        (0..count).map(|at| (width(at), at > 0 && cells(at).skip(1).all(is_number))).collect();
    let line = |row: &Vec<String>| {
        let padded = row
            .iter()
            .zip(&layout)
            .map(|(cell, &(width, right))| if right { format!("{cell:>width$}") } else { format!("{cell:<width$}") });
        format!("{}\n", padded.collect::<Vec<_>>().join("  ").trim_end())
    };
    rows.iter().map(line).collect()
}

/// `-` for none.
pub(crate) fn or_dash<T>(value: Option<T>, show: impl FnOnce(T) -> String) -> String {
    value.map_or("-".into(), show)
}

pub(crate) fn percent(part: f64) -> String {
    // Adding zero after rounding turns −0.00 into 0.00.
    format!("{:+.2}%", (part * 1e4).round() / 100.0 + 0.0)
}

/// What ran.
pub(crate) fn headline(summary: &Summary) -> String {
    let code =
        summary.code_detail.as_ref().map_or(summary.code.clone(), |detail| format!("{} ({detail})", summary.code));
    let how = if summary.engine == Engine::Fluid.to_string() {
        "fluid engine".into()
    } else {
        format!("{} chunks, code {code}", summary.chunks)
    };
    format!(
        "{}: {} peers, file of {}, {how}, seed {}",
        summary.controller,
        summary.peers,
        summary.units.size(summary.file_size),
        summary.seed
    )
}

/// The bounds, a row each, with how far `summary` is from them.
pub(crate) fn bound_rows(bounds: &Bounds, units: Units, summary: Option<&Summary>) -> Vec<Vec<String>> {
    let row = |name: &str, bound: Option<Seconds>, result: Option<Seconds>, about: &str| {
        let remark = match (bound, result) {
            (None, _) if summary.is_some_and(|summary| summary.unfinished > 0) => "not every peer finished".into(),
            (None, _) => "does not hold here".into(),
            (Some(bound), Some(result)) => {
                format!("result {} from the bound on {about}", percent(result / bound - 1.0))
            }
            (Some(_), None) => format!("on {about}"),
        };
        vec![name.into(), or_dash(bound, |bound| units.time(bound)), remark]
    };
    let sum = summary.map(|summary| summary.weighted_sum_time);
    let mut rows = vec![
        row("static bound", bounds.static_bound, sum, "the weighted sum of any fixed allocation"),
        row("dynamic bound", bounds.dynamic_bound, sum, "the weighted sum of any schedule"),
        row(
            "last-finish bound",
            bounds.last_finish_bound,
            summary.and_then(|summary| summary.last_finish),
            "the last finish",
        ),
    ];
    rows.extend(bounds.max_flow_limit.map(|limit| vec!["max-flow limit".into(), units.rate(limit)]));
    rows
}

/// A run's figures, a row each.
pub(crate) fn summary_rows(summary: &Summary) -> Vec<Vec<String>> {
    let time = |time: Option<Seconds>| or_dash(time, |time| summary.units.time(time));
    let receivers = summary.receivers();
    let spread =
        format!("median {}, 95% {}, 99% {}", time(summary.median_time), time(summary.p95_time), time(summary.p99_time));
    let row = |name: &str, value: String, remark: String| vec![name.into(), value, remark];
    let omitted = format!(
        "{} left unfinished, {} unfinished at the end; the times leave these out",
        summary.left, summary.unfinished
    );
    let mut rows = vec![
        row(
            "finished",
            format!("{} of {receivers}", summary.finished),
            if summary.finished < receivers { omitted } else { String::new() },
        ),
        row("mean time", time(summary.mean_time), spread),
        row("weighted sum", time(Some(summary.weighted_sum_time)), String::new()),
        row("last finish", time(summary.last_finish), String::new()),
    ];
    rows.extend(bound_rows(&summary.bounds, summary.units, Some(summary)));
    if summary.engine == Engine::Chunk.to_string() {
        let overhead = or_dash(summary.overhead, |overhead| format!("{:.2}%", 100.0 * overhead));
        rows.push(row(
            "deliveries",
            summary.deliveries.to_string(),
            format!("reception overhead {overhead}, {} lost, {} dropped", summary.lost, summary.dropped),
        ));
    }
    if let (Some(traffic), Some(ratio)) = (summary.cross_isp_traffic, summary.cross_isp_ratio) {
        rows.push(row(
            "cross-ISP traffic",
            summary.units.size(traffic),
            format!("{} times one copy for each ISP", significant(ratio, 4)),
        ));
    }
    if let (Some(trees), Some(iterations), Some(gap)) = (summary.trees, summary.iterations, summary.duality_gap) {
        rows.push(row("trees", trees.to_string(), format!("{iterations} iterations, duality gap {:.3}%", 100.0 * gap)));
    }
    let own =
        summary.own_fields.iter().map(|(name, value)| (name, or_dash(value.as_f64(), |value| significant(value, 6))));
    rows.extend(own.map(|(name, value)| row(name, value, String::new())));
    rows.extend(
        summary.verified.map(|peers| row("verified", peers.to_string(), "peers decoded the original bytes".into())),
    );
    rows
}
