//! Results as plain text, for the terminal and for the pages' tables.

use crate::experiment::PeerCauses;
use crate::model::{Bounds, Cause, Engine, RunStatus, Seconds, Summary, Units, percentage, significant};

/// `text` with its control characters spelt out, so that a user's name cannot steer the terminal.
pub(crate) fn printable(text: &str) -> String {
    let spelt = |letter: char| if letter.is_control() { letter.escape_default().collect() } else { letter.to_string() };
    text.chars().map(spelt).collect()
}

/// Lines up `rows` in columns. Numbers, told by their first character, go to the right.
pub(crate) fn columns(rows: &[Vec<String>]) -> String {
    let rows: Vec<Vec<String>> = rows.iter().map(|row| row.iter().map(|cell| printable(cell)).collect()).collect();
    let rows = &rows;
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
    let is_number = |cell: &String| {
        cell.is_empty()
            || cell.trim_end_matches(['%', 's', ' ']).parse::<f64>().is_ok()
            || cell == "-"
            || cell == "not reached"
    };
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
        let over = summary.transport.as_ref().map_or(String::new(), |transport| format!(", packets over {transport}"));
        let scale = summary.scale_size.zip(summary.scale_rate).map_or(String::new(), |(size, rate)| {
            format!(" with 1 as {} and {}", Units::Physical.size(size), Units::Physical.rate(rate))
        });
        format!("{} chunks, code {code}{over}{scale}", summary.chunks)
    };
    let variant = summary.variant.as_ref().map_or(String::new(), |variant| format!(" ({variant})"));
    format!(
        "{}{variant}: {} peers, file of {}, {how}, seed {}",
        summary.controller,
        summary.peers,
        summary.units.size(summary.file_size),
        summary.seed
    )
}

/// A share in per cent, which reads 0% or 100% only if it is.
pub(crate) fn share(part: f64) -> String {
    let digits = (3..12).find(|&digits| part >= 1.0 || significant(100.0 * part, digits) != "100").unwrap_or(12);
    format!("{}%", significant(100.0 * part, digits))
}

/// How far `result` is from `bound`, without a sign; `None` if they are equal but for rounding.
pub(crate) fn distance(result: Seconds, bound: Seconds) -> Option<String> {
    let percent = 100.0 * (result / bound - 1.0).abs();
    (percent >= 1e-4)
        .then(|| if percent < 1.0 { format!("{}%", significant(percent, 2)) } else { format!("{percent:.1}%") })
}

/// The survival median, or why there is none.
pub(crate) fn survival_median(summary: &Summary) -> String {
    let missing = if summary.lacks_leave_times() { "not recorded" } else { "not reached" };
    summary.survival_median.map_or(missing.into(), |median| summary.units.time(median))
}

fn row(name: &str, value: String, remark: String) -> Vec<String> {
    vec![name.into(), value, remark]
}

/// The bounds, a row each, with how far `summary` is from them. A run shows only those that hold for it.
pub(crate) fn bound_rows(bounds: &Bounds, units: Units, summary: Option<&Summary>) -> Vec<Vec<String>> {
    let sum = summary.map(|summary| summary.weighted_sum_time);
    let best = match (bounds.best_bound, summary) {
        (Some(bound), Some(summary)) => match distance(summary.weighted_sum_time, bound) {
            Some(gap) if summary.weighted_sum_time > bound => {
                format!("the weighted sum is at most {gap} above the best possible")
            }
            Some(gap) => format!("the weighted sum is {gap} below it, so the scheme breaks a rule of the model"),
            None => "the weighted sum is the best possible".into(),
        },
        (Some(_), None) => "no schedule has a lower weighted sum in this scenario and engine".into(),
        (None, Some(summary)) if !summary.all_finished() => "none, since not every receiver finished".into(),
        (None, Some(summary)) if summary.revision == 0 => "not recorded".into(),
        (None, _) => "none: a receiver may never finish, or nodes hold or want parts of the file".into(),
    };
    let other = |name: &str, bound: Option<Seconds>, result: Option<Seconds>, about: &str| {
        let remark = match (bound, result) {
            (None, _) if summary.is_some() => return None,
            (None, _) => "does not hold here".into(),
            (Some(_), None) => about.into(),
            (Some(bound), Some(result)) => match distance(result, bound) {
                None => format!("{about}; this run meets it"),
                Some(gap) if result > bound => format!("{about}; this run is {gap} above it"),
                Some(gap) => format!("{about}; this run beats that by {gap}"),
            },
        };
        Some(row(name, or_dash(bound, |bound| units.time(bound)), remark))
    };
    let last = summary.and_then(|summary| summary.last_finish);
    let rows = [
        Some(row("best bound", or_dash(bounds.best_bound, |bound| units.time(bound)), best)),
        other("dynamic bound", bounds.dynamic_bound, sum, "the least sum that capacities alone allow"),
        other("static bound", bounds.static_bound, sum, "the least sum for rates that never change"),
        other("last-finish bound", bounds.last_finish_bound, last, "the earliest last finish"),
        bounds.max_flow_limit.map(|limit| vec!["max-flow limit".into(), units.rate(limit)]),
    ];
    rows.into_iter().flatten().collect()
}

/// Who finished. If some did not, these are the figures that count everybody.
fn finishing_rows(summary: &Summary) -> Vec<Vec<String>> {
    let mut counts = format!("{} of {}", summary.finished, summary.receivers());
    let others = format!("{} left unfinished, {} unfinished at the end", summary.left, summary.unfinished);
    let mut rows = Vec::new();
    if summary.all_finished() {
        rows.push(row("finished", counts, if summary.finished < summary.receivers() { others } else { String::new() }));
    } else {
        if summary.measured < summary.receivers() {
            counts = format!("after the warm-up; in all {counts}");
        }
        rows.push(row("finished share", or_dash(summary.finished_share, share), format!("{counts}; {others}")));
        let about = "Kaplan-Meier: counts the unfinished for as long as they waited";
        rows.push(row("survival median", survival_median(summary), about.into()));
    }
    if summary.status == RunStatus::Complete && summary.unfinished > 0 {
        let about = "receivers will never get the file: the protocol has sent all that it will";
        rows.push(row("left short", summary.unfinished.to_string(), about.into()));
    }
    if summary.warmup > 0.0 {
        let about = format!("times and shares cover the {} receivers that joined from then on", summary.measured);
        rows.push(row("warm-up", summary.units.time(summary.warmup), about));
    }
    if let (Some(deadline), Some(peers), Some(weight)) =
        (summary.deadline, summary.share_by_deadline, summary.weight_by_deadline)
    {
        let early = summary.status == RunStatus::Stopped && summary.end_time < deadline;
        let about = format!(
            "of the receivers, with {} of the weight, had the file at {}{}",
            share(weight),
            summary.units.time(deadline),
            if early { "; the run stopped before that" } else { "" }
        );
        rows.push(row("by the deadline", share(peers), about));
        let time = |time: Option<Seconds>| time.map_or("never".into(), |time| summary.units.time(time));
        let later = format!("two thirds {}, 95% {}", time(summary.weighted_p67_time), time(summary.weighted_p95_time));
        rows.push(row("half the weight", time(summary.weighted_p50_time), later));
    }
    rows
}

/// Where the uplinks' capacity went, unless the result is too old to say.
pub(crate) fn uplink_row(summary: &Summary) -> Option<Vec<String>> {
    let [useful, others @ ..] = summary.uplinks.named()?.map(|(name, share)| format!("{} {name}", percentage(share)));
    Some(row("uplinks", useful, others.join(", ")))
}

/// The header and the rows of a table of peers with their causes, each as a share of the peer's wait.
pub(crate) fn cause_table(peers: &[PeerCauses], units: Units) -> (Vec<String>, Vec<Vec<String>>) {
    let mut header = ["peer", "name", "waited", "status"].map(String::from).to_vec();
    header.extend(Cause::ALL.map(|cause| cause.to_string()));
    let cells = |peer: &PeerCauses| {
        let wait = peer.time.total();
        let status = format!("{:?}", peer.status).to_lowercase();
        let mut cells = vec![peer.peer.to_string(), peer.name.clone(), units.rough_time(wait), status];
        cells.extend(peer.time.iter().map(|(_, time)| format!("{:.0}%", 100.0 * time / wait)));
        cells
    };
    (header, peers.iter().map(cells).collect())
}

/// A run's figures, a row each.
pub(crate) fn summary_rows(summary: &Summary) -> Vec<Vec<String>> {
    let time = |time: Option<Seconds>| or_dash(time, |time| summary.units.time(time));
    let spread =
        format!("median {}, 95% {}, 99% {}", time(summary.median_time), time(summary.p95_time), time(summary.p99_time));
    let (spread, scope) = if summary.all_finished() {
        (spread, "")
    } else {
        (format!("finished peers only: {spread}"), "finished peers only")
    };
    let mut rows = finishing_rows(summary);
    rows.extend([
        row("mean time", time(summary.mean_time), spread),
        row("weighted sum", time(summary.mean_time.and(Some(summary.weighted_sum_time))), scope.into()),
        row("last finish", time(summary.last_finish), String::new()),
    ]);
    if let Some(part) = summary.fallback_share.filter(|&part| part > 0.0) {
        let about = "of the useful chunks were sent by a fallback, and not by the scheme's own rules";
        rows.push(row("fallback share", share(part), about.into()));
    }
    rows.extend(bound_rows(&summary.bounds, summary.units, Some(summary)));
    rows.extend(uplink_row(summary));
    if summary.engine != Engine::Fluid.to_string() {
        let overhead = or_dash(summary.overhead, |overhead| format!("{:.2}%", 100.0 * overhead));
        rows.push(row(
            "deliveries",
            summary.deliveries.to_string(),
            format!("reception overhead {overhead}, {} lost, {} dropped", summary.lost, summary.dropped),
        ));
    }
    if let (Some(packets), Some(bytes)) = (summary.packets, summary.bytes_sent) {
        let [dropped, lost, resent, control] =
            [summary.packets_dropped, summary.packets_lost, summary.retransmissions, summary.control_bytes]
                .map(Option::unwrap_or_default);
        rows.push(row(
            "packets",
            packets.to_string(),
            format!("{dropped} dropped at full queues, {lost} lost, {resent} sent again"),
        ));
        let [duplicates, hops] =
            [summary.duplicates, summary.mean_hops].map(|value| or_dash(value, |value| significant(value, 3)));
        let share = 100.0 * control as f64 / bytes.max(1) as f64;
        let remark = format!("{share:.2}% control; {duplicates} needless copies a peer; {hops} hops in the mean");
        rows.push(row("on the wire", Units::Physical.size(8.0 * bytes as f64), remark));
    }
    if let Some(rate) = summary.background_rate {
        rows.push(row("other traffic", summary.units.rate(rate), "for each of its flows, in the mean".into()));
    }
    if let (Some(traffic), Some(ratio)) = (summary.cross_isp_traffic, summary.cross_isp_ratio) {
        rows.push(row(
            "cross-ISP traffic",
            summary.units.size(traffic),
            format!("{} times one copy for each ISP", significant(ratio, 4)),
        ));
    }
    if let Some(traffic) = summary.cross_region_traffic {
        let share = 100.0 * traffic / (summary.deliveries.max(1) as f64 * summary.wire_size);
        rows.push(row("between regions", summary.units.size(traffic), format!("{share:.1}% of what was delivered")));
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
