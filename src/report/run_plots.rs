//! The plots of one run. Their size does not grow with the number of peers.

use super::chart::{Axis, Chart, Heat, Panel, Series, Stroke};
use crate::model::{Iteration, Outcome, PeerOutcome, Summary, Units};

const MOST_POINTS: usize = 400;
const MOST_GROUPS: usize = 5;
const UTILISATION_BANDS: usize = 100;
const BUSIEST_LINKS: usize = 15;

fn time_axis(what: &str, outcome: &Outcome) -> Axis {
    Axis::linear(&format!("{what} ({})", if outcome.summary.units == Units::Physical { "s" } else { "normalised" }))
}

fn rate_label(what: &str, outcome: &Outcome) -> String {
    format!("{what} ({})", if outcome.summary.units == Units::Physical { "bit/s" } else { "normalised" })
}

/// The points of a line for some of a run's peers.
type Curve = fn(&Summary, &[PeerOutcome]) -> Vec<(f64, f64)>;

/// A curve for all receivers, and one for each group if there are a few.
fn by_group(outcome: &Outcome, groups: &[&[PeerOutcome]], curve: Curve) -> Vec<Series> {
    let line = |label: &str, style, peers| Series::new(label, style, Stroke::Line, curve(&outcome.summary, peers));
    let mut series = vec![line("all receivers", 0, &outcome.peers)];
    if (2..=MOST_GROUPS).contains(&groups.len()) {
        series.extend((1..).zip(groups).map(|(style, group)| line(&group[0].group, style, group)));
    }
    series
}

/// The steps of the Kaplan-Meier curve of `peers`, in per cent, as far as anybody was watched.
fn still_waiting(summary: &Summary, peers: &[PeerOutcome]) -> Vec<(f64, f64)> {
    let survival = summary.survival(peers);
    let Some(longest) = survival.longest_wait() else { return Vec::new() };
    let (mut points, mut level) = (vec![(0.0, 100.0)], 100.0);
    let (count, mut drawn) = (survival.finished().len(), level);
    for (at, (time, waiting)) in survival.steps().enumerate() {
        let before = std::mem::replace(&mut level, 100.0 * waiting);
        // Steps too small to see are joined by a straight line.
        if drawn - level >= 100.0 / MOST_POINTS as f64 || at % count.div_ceil(MOST_POINTS) == 0 || at + 1 == count {
            points.extend([(time, before), (time, level)]);
            drawn = level;
        }
    }
    points.push((longest.min(summary.end_time), level));
    points
}

pub(super) fn survival(outcome: &Outcome, groups: &[&[PeerOutcome]]) -> Chart {
    let mut series = by_group(outcome, groups, still_waiting);
    let end = series[0].points.last().map_or(0.0, |point| point.0);
    series.push(match outcome.summary.survival_median {
        Some(median) => {
            Series::new("survival median", 1, Stroke::Bound, vec![(0.0, 50.0), (median, 50.0), (median, 0.0)])
        }
        None => Series::new("half, never reached", 1, Stroke::Bound, vec![(0.0, 0.0), (0.0, 50.0), (end, 50.0)]),
    });
    Chart::single(Panel::new(time_axis("time since joining", outcome), Axis::linear("still waiting (%)"), series))
}

/// The steps of the distribution of `peers`' download times, in per cent of their receivers.
fn distribution(summary: &Summary, peers: &[PeerOutcome]) -> Vec<(f64, f64)> {
    let measured = || peers.iter().filter(|peer| summary.measures(peer));
    let receivers = measured().count();
    let mut times: Vec<f64> = measured().filter_map(|peer| peer.download_time).collect();
    times.sort_unstable_by(f64::total_cmp);
    let (mut points, mut below) = (Vec::new(), 0);
    for run in times.chunks(times.len().div_ceil(MOST_POINTS).max(1)) {
        points.push((run[0], 100.0 * below as f64 / receivers as f64));
        below += run.len();
        points.push((run[run.len() - 1], 100.0 * below as f64 / receivers as f64));
    }
    points
}

pub(super) fn finish_times(outcome: &Outcome, groups: &[&[PeerOutcome]]) -> Chart {
    let summary = &outcome.summary;
    let mut series = by_group(outcome, groups, distribution);
    let weight: f64 = outcome.peers.iter().filter(|peer| summary.measures(peer)).map(|peer| peer.weight).sum();
    let mean = |sum: Option<f64>| sum.filter(|_| summary.all_finished()).map(|sum| sum / weight);
    let marks = [
        ("weighted mean", mean(Some(summary.weighted_sum_time))),
        match summary.bounds.best_bound {
            None => ("dynamic bound on it", mean(summary.bounds.dynamic_bound)),
            best => ("best bound on it", mean(best)),
        },
        ("static bound on it", mean(summary.bounds.static_bound)),
        ("last-finish bound", summary.bounds.last_finish_bound.filter(|_| summary.bounds.dynamic_bound.is_some())),
    ];
    series.extend(marks.into_iter().enumerate().filter_map(|(style, (label, time))| {
        Some(Series::new(label, style, Stroke::Bound, vec![(time?, 0.0), (time?, 100.0)]))
    }));
    let mut x = time_axis("download time", outcome);
    x.is_log = summary
        .last_finish
        .zip(summary.median_time)
        .is_some_and(|(last, median)| last > 20.0 * median && summary.p99_time > Some(10.0 * median));
    Chart::single(Panel::new(x, Axis::linear("receivers finished (%)"), series))
}

pub(super) fn progress(outcome: &Outcome) -> Chart {
    let summary = &outcome.summary;
    let receivers = summary.receivers() as f64;
    let curve = |label: &str, style: usize, part: &dyn Fn(&crate::model::Sample) -> f64| {
        Series::new(
            label,
            style,
            Stroke::Line,
            outcome.timeline.iter().map(|sample| (sample.time, 100.0 * part(sample))).collect(),
        )
    };
    let series = vec![
        curve("data received", 0, &|sample| sample.progress),
        curve("receivers finished", 1, &|sample| sample.finished as f64 / receivers),
        curve("peers online", 2, &|sample| sample.online as f64 / summary.peers as f64),
    ];
    Chart::single(Panel::new(time_axis("time", outcome), Axis::linear("share (%)"), series))
}

pub(super) fn service(outcome: &Outcome) -> Chart {
    let (samples, peers) = (&outcome.timeline, outcome.peers.len());
    let bands = samples[0].bands.len();
    let rates = |pair: &[crate::model::Sample]| {
        let gains = pair[1].bands.iter().zip(&pair[0].bands).map(|(after, before)| after - before);
        gains.map(|gain| gain * outcome.summary.file_size / (pair[1].time - pair[0].time)).collect()
    };
    let mut ticks: Vec<f64> = outcome.peers.iter().filter_map(|peer| peer.finish_time).collect();
    ticks.sort_unstable_by(f64::total_cmp);
    let heat = Heat {
        label: rate_label("download rate", outcome),
        x_edges: samples.iter().map(|sample| sample.time).collect(),
        y_edges: (0..=bands).map(|band| (band * peers).div_ceil(bands.max(1)) as f64 + 0.5).collect(),
        columns: samples.windows(2).map(rates).collect(),
        ticks: ticks.iter().copied().step_by(ticks.len().div_ceil(MOST_POINTS).max(1)).collect(),
    };
    Chart::single(Panel { heat: Some(heat), ..Panel::new(time_axis("time", outcome), Axis::whole("peer"), Vec::new()) })
}

pub(super) fn utilisation(outcome: &Outcome) -> Chart {
    let summary = &outcome.summary;
    let bands = || outcome.peers.chunks(outcome.peers.len().div_ceil(UTILISATION_BANDS).max(1));
    // `link` gives the chunks that a peer's link carried, and the bits that it could have.
    let used = |link: &dyn Fn(&PeerOutcome) -> Option<(u64, f64)>| {
        let point = |band: &[PeerOutcome]| {
            let (chunks, room) =
                band.iter().filter_map(link).fold((0, 0.0), |sum, link| (sum.0 + link.0, sum.1 + link.1));
            (room > 0.0).then(|| {
                (
                    (band[0].peer + band[band.len() - 1].peer) as f64 / 2.0,
                    (100.0 * chunks as f64 * summary.wire_size / room).min(100.0),
                )
            })
        };
        bands().filter_map(point).collect()
    };
    let source = (100.0 * summary.source_sent as f64 * summary.wire_size / (summary.source_uplink * summary.end_time))
        .min(100.0);
    let series = vec![
        Series::new(
            "uplink",
            0,
            Stroke::Markers,
            used(&|peer| {
                Some((peer.sent, peer.uplink * (peer.leave_time.unwrap_or(summary.end_time) - peer.join_time).max(0.0)))
            }),
        ),
        Series::new(
            "downlink",
            1,
            Stroke::Markers,
            used(&|peer| Some((peer.received, peer.downlink * peer.download_time?)).filter(|link| link.1.is_finite())),
        ),
        Series::new("source's uplink", 1, Stroke::Bound, vec![(0.5, source), (summary.peers as f64 + 0.5, source)]),
    ];
    Chart::single(Panel::new(Axis::whole("peer"), Axis::linear("utilisation (%)"), series))
}

pub(super) fn bottlenecks(outcome: &Outcome) -> Chart {
    let mut links: Vec<_> = outcome.links.iter().collect();
    links.sort_by(|a, b| b.utilisation.total_cmp(&a.utilisation));
    links.truncate(BUSIEST_LINKS);
    links.reverse();
    let bars = |label: &str, style: usize, cross_isp: bool| {
        let own = links.iter().enumerate().filter(|entry| entry.1.cross_isp == cross_isp);
        Series::new(label, style, Stroke::Bars, own.map(|(at, link)| (100.0 * link.utilisation, at as f64)).collect())
    };
    let names = links.iter().map(|link| format!("{} → {}", link.from, link.to)).collect();
    Chart::single(Panel::new(
        Axis::linear("utilisation (%)"),
        Axis::categories("", names),
        vec![bars("link", 0, false), bars("cross-ISP link", 1, true)],
    ))
}

pub(super) fn convergence(outcome: &Outcome) -> Chart {
    let steps = &outcome.convergence;
    let stride = steps.len().div_ceil(2 * MOST_POINTS);
    let throughput = steps.iter().step_by(stride).map(|step| (step.iteration as f64, step.throughput));
    let bound =
        Iteration::with_close_bounds(steps).step_by(stride).map(|step| (step.iteration as f64, step.upper_bound));
    let series = vec![
        Series::new("throughput", 0, Stroke::Line, throughput.collect()),
        Series::new("dual bound", 1, Stroke::Bound, bound.collect()),
    ];
    Chart::single(Panel::new(Axis::whole("iteration"), Axis::linear(&rate_label("throughput", outcome)), series))
}

/// A window keeps its size until it next changes, so it is drawn in steps.
pub(super) fn windows(outcome: &Outcome) -> Chart {
    let steps =
        |points: &[(f64, f64)]| points.windows(2).flat_map(|pair| [pair[0], (pair[1].0, pair[0].1), pair[1]]).collect();
    let series = (0..)
        .zip(&outcome.windows)
        .map(|(style, flow)| Series::new(&flow.name, style, Stroke::Line, steps(&flow.points)));
    Chart::single(Panel::new(time_axis("time", outcome), Axis::linear("window (segments)"), series.collect()))
}

/// A queue's depth is known only when a packet arrives, so no line joins the points.
pub(super) fn queues(outcome: &Outcome) -> Chart {
    let series = (0..)
        .zip(&outcome.queues)
        .map(|(style, queue)| Series::new(&queue.name, style, Stroke::Markers, queue.points.clone()));
    Chart::single(Panel::new(time_axis("time", outcome), Axis::linear("packets waiting"), series.collect()))
}
