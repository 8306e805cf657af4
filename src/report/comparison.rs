//! A comparison as a table and as a page.

use super::chart::{Axis, Chart, Panel, STYLES, Series, Stroke};
use super::page::Page;
use super::text::{bound_rows, distance, or_dash, share, survival_median};
use crate::error::Result;
use crate::experiment::{Compared, Comparison};
use crate::model::{Bounds, Summary, Units, significant};
use crate::storage::Folder;

/// The most columns of figures in one table of the page.
const WIDEST: usize = 7;

/// A column's title and cells.
type Column<'a> = (&'a str, &'a dyn Fn(&Summary) -> String);

/// The header and a row for each controller, and the notes that go below them.
pub(crate) fn table(comparison: &Comparison, units: Units) -> (Vec<Vec<String>>, Vec<String>) {
    let summaries = || comparison.controllers.iter().map(|entry| &entry.summary);
    let time = |time| or_dash(time, |time| units.time(time));
    let ratio = |result: Option<f64>, bound: Option<f64>| or_dash(result.zip(bound), |(a, b)| format!("{:.3}", a / b));
    let mean = |value: Option<f64>| or_dash(value, |value| format!("{value:.2}"));
    let has_unfinished = summaries().any(|summary| !summary.all_finished());
    let has_best = summaries().any(|summary| summary.bounds.best_bound.is_some());
    let has_last = summaries().any(|summary| summary.bounds.last_finish_bound.is_some());
    let has_deadline = summaries().any(|summary| summary.deadline.is_some());
    let has_packets = summaries().any(|summary| summary.packets.is_some());
    let has_fallback = summaries().any(|summary| summary.notable_fallback().is_some());
    let above_best = |run: &Summary| {
        or_dash(run.bounds.best_bound, |bound| distance(run.weighted_sum_time, bound).unwrap_or("0%".into()))
    };
    let all: [(bool, Column<'_>); 16] = [
        (true, ("controller", &|run| run.controller.clone())),
        (true, ("code", &|run| run.code.clone())),
        (!has_unfinished, ("finished", &|run| format!("{0}/{0}", run.measured))),
        (has_unfinished, ("finished share", &|run| or_dash(run.finished_share, share))),
        (has_unfinished, ("survival median", &survival_median)),
        (has_deadline, ("by deadline", &|run| or_dash(run.share_by_deadline, share))),
        (has_deadline, ("of weight", &|run| or_dash(run.weight_by_deadline, share))),
        (has_deadline, ("2/3 weight", &|run| time(run.weighted_p67_time))),
        (true, ("mean", &|run| time(run.mean_time))),
        (true, ("weighted sum", &|run| time(run.mean_time.and(Some(run.weighted_sum_time))))),
        (has_best, ("above best", &above_best)),
        (true, ("last finish", &|run| time(run.last_finish))),
        (has_last, ("/bound", &|run| ratio(run.last_finish, run.bounds.last_finish_bound))),
        (has_packets, ("duplicates", &|run| mean(run.duplicates))),
        (has_packets, ("hops", &|run| mean(run.mean_hops))),
        (has_fallback, ("fallback", &|run| or_dash(run.notable_fallback(), share))),
    ];
    let shown = || all.iter().filter(|column| column.0).map(|column| column.1);
    let mut rows: Vec<Vec<String>> = vec![shown().map(|column| column.0.into()).collect()];
    rows.extend(summaries().map(|run| shown().map(|column| column.1(run)).collect()));
    let blind = comparison.ignoring_topology().join(", ");
    let of_topology = format!("These plan without regard to the topology, which limits them: {blind}.");
    let notes = [
        (has_best, "Above best: the weighted sum is at most this far above the best possible."),
        (has_unfinished, "The mean, the weighted sum and the last finish cover finished peers only."),
        (has_fallback, "Fallback: the share of useful chunks that the scheme's own rules did not send, if over 1%."),
        (!blind.is_empty(), &of_topology),
    ];
    (rows, notes.iter().filter(|note| note.0).map(|note| note.1.into()).collect())
}

/// The bounds that hold for every run. The best bound depends on how the file is cut, so it is the least of theirs.
pub(crate) fn common_bounds(comparison: &Comparison) -> Bounds {
    let own = comparison.controllers.iter().filter_map(|entry| entry.summary.bounds.best_bound);
    Bounds { best_bound: own.chain(comparison.bounds.best_bound).reduce(f64::min), ..comparison.bounds }
}

pub(crate) fn stage(comparison: &Comparison, units: Units, folder: &mut Folder) -> Result<()> {
    let (mut page, bounds) = (Page::new("fountainsim: controllers compared"), common_bounds(comparison));
    let (rows, notes) = table(comparison, units);
    // The page is narrower than a terminal, so a wide table goes in two, each with the controller and the code.
    let width = rows[0].len() - 2;
    for part in Vec::from_iter(2..2 + width).chunks(if width > WIDEST { width.div_ceil(2) } else { width }) {
        let cells = |row: &Vec<String>| [0, 1].iter().chain(part).map(|&at| row[at].clone()).collect();
        let rows: Vec<Vec<String>> = rows.iter().map(cells).collect();
        page.table(&rows[0].iter().map(String::as_str).collect::<Vec<_>>(), &rows[1..]);
        page.paragraph("");
    }
    page.paragraph(&notes.join(" "));
    page.table(&["bound", "value", ""], &bound_rows(&bounds, units, None));

    // A chart has only so many styles.
    let batches = || (1..).zip(comparison.controllers.chunks(STYLES));
    page.heading("Who had the file when");
    page.paragraph("The share of all receivers' weight, or stake, that had the file. Files: plots/arrivals-*.svg");
    batches().for_each(|(at, runs)| page.plot(&format!("plots/arrivals-{at}.svg"), &arrivals(runs, bounds, units)));

    let rows: Vec<Vec<String>> = comparison.controllers.iter().filter_map(load_row).collect();
    if !rows.is_empty() {
        page.heading("Who carried the load");
        page.paragraph("What nodes sent, in copies of the file, headers included. Files: plots/load-*.svg");
        let header = ["controller", "source", "busiest peer", "median peer", "all nodes", "busiest tenth of the peers"];
        page.table(&header, &rows);
        batches().for_each(|(at, runs)| page.plot(&format!("plots/load-{at}.svg"), &load(runs)));
    }
    if !comparison.skipped.is_empty() {
        page.heading("Not run");
        let reasons = comparison.skipped.iter().map(|skipped| vec![skipped.controller.clone(), skipped.reason.clone()]);
        page.table(&["controller", "reason"], &reasons.collect::<Vec<_>>());
    }
    page.stage(folder)
}

fn arrivals(runs: &[Compared], bounds: Bounds, units: Units) -> Chart {
    let curve = |(style, run): (usize, &Compared)| {
        let points = run.profile.arrivals.iter().map(|&(time, share)| (time, 100.0 * share));
        let label = match run.summary.notable_fallback() {
            Some(part) => format!("{} ({} by a fallback)", run.profile.label, share(part)),
            None => run.profile.label.clone(),
        };
        Series::new(&label, style, Stroke::Line, points.collect())
    };
    let mut series: Vec<Series> = runs.iter().enumerate().map(curve).collect();
    let marks = [
        ("best bound on the weighted mean", bounds.best_bound.map(|bound| bound / runs[0].profile.weight)),
        ("deadline", runs[0].summary.deadline),
    ];
    series.extend(marks.into_iter().enumerate().filter_map(|(style, (label, time))| {
        Some(Series::new(label, style, Stroke::Bound, vec![(time?, 0.0), (time?, 100.0)]))
    }));
    let times: Vec<f64> = series.iter().flat_map(|series| &series.points).map(|point| point.0).collect();
    let label = format!("download time ({})", if units == Units::Physical { "s" } else { "normalised" });
    Chart::single(Panel::new(Axis::fitting(&label, &times), Axis::linear("weight with the file (%)"), series))
}

fn load_row(run: &Compared) -> Option<Vec<String>> {
    let load = run.profile.load.as_ref()?;
    let mut row = vec![run.profile.label.clone()];
    row.extend([load.source, load.busiest_peer, load.median_peer, load.all].map(|copies| significant(copies, 3)));
    row.push(or_dash(load.busiest_tenth, |part| format!("{} of the peers' sending", share(part))));
    Some(row)
}

fn load(runs: &[Compared]) -> Chart {
    let curve = |(style, run): (usize, &Compared)| {
        Some(Series::new(&run.profile.label, style, Stroke::Line, run.profile.load.as_ref()?.by_rank.clone()))
    };
    let series: Vec<Series> = runs.iter().enumerate().filter_map(curve).collect();
    let (ranks, copies): (Vec<f64>, Vec<f64>) = series.iter().flat_map(|series| series.points.iter().copied()).unzip();
    let x = Axis { is_whole: true, ..Axis::fitting("peers by weight, the heaviest first", &ranks) };
    Chart::single(Panel::new(x, Axis::fitting("copies of the file sent", &copies), series))
}
