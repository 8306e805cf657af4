//! The plots of one run. Their size does not grow with the number of peers.

use super::chart::{Axis, Chart, Heat, Panel, Series, Stroke};
use crate::model::{Bits, Iteration, Outcome, PeerOutcome, PeerStatus, Rate, Sample, Seconds, Summary, Units};

const MOST_POINTS: usize = 400;
const MOST_GROUPS: usize = 5;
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
    let curve = |label: &str, style: usize, part: &dyn Fn(&Sample) -> f64| {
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

/// Spreads the `amounts` that arrived in stretches of time with these `lengths`, so that no rate is above `limit`.
///
/// A chunk is counted at one moment, though it took a while to arrive. The excess of a stretch therefore belongs to those
/// before it, and what they have no room for, to those after it.
fn spread(amounts: &mut [Bits], lengths: &[Seconds], limit: Rate) {
    let mut excess = 0.0;
    let backwards_and_forwards = (0..amounts.len()).rev().chain(0..amounts.len());
    for at in backwards_and_forwards {
        let wanting_room = amounts[at] + excess;
        amounts[at] = wanting_room.min(limit * lengths[at]);
        excess = wanting_room - amounts[at];
    }
}

pub(super) fn service(outcome: &Outcome) -> Chart {
    let summary = &outcome.summary;
    let (samples, peers) = (&outcome.timeline, outcome.peers.len());
    let bands = samples[0].bands.len();
    let first_of = |band: usize| (band * peers).div_ceil(bands.max(1));
    let lengths: Vec<Seconds> = samples.windows(2).map(|pair| pair[1].time - pair[0].time).collect();
    let all_uplinks = summary.source_uplink + outcome.peers.iter().map(|peer| peer.uplink).sum::<Rate>();
    let mut columns = vec![Vec::with_capacity(bands); lengths.len()];
    for band in 0..bands {
        let members = &outcome.peers[first_of(band)..first_of(band + 1)];
        let receivers = || members.iter().filter(|peer| peer.status != PeerStatus::Helper);
        let downlinks: Rate = receivers().map(|peer| peer.downlink).sum();
        let limit = downlinks.min(all_uplinks) / receivers().count().max(1) as f64;
        let gain =
            |pair: &[Sample]| pair[1].bands.get(band).zip(pair[0].bands.get(band)).map_or(0.0, |(to, from)| to - from);
        let mut amounts: Vec<Bits> = samples.windows(2).map(|pair| gain(pair) * summary.file_size).collect();
        spread(&mut amounts, &lengths, limit);
        for (at, column) in columns.iter_mut().enumerate() {
            column.push(amounts[at] / lengths[at]);
        }
    }
    let mut ticks: Vec<f64> = outcome.peers.iter().filter_map(|peer| peer.finish_time).collect();
    ticks.sort_unstable_by(f64::total_cmp);
    let heat = Heat {
        label: rate_label("download rate", outcome),
        x_edges: samples.iter().map(|sample| sample.time).collect(),
        y_edges: (0..=bands).map(|band| first_of(band) as f64 + 0.5).collect(),
        columns,
        ticks: ticks.iter().copied().step_by(ticks.len().div_ceil(MOST_POINTS).max(1)).collect(),
    };
    let rows = if bands < peers { format!("peer (a row is the mean of up to {})", first_of(1)) } else { "peer".into() };
    Chart::single(Panel { heat: Some(heat), ..Panel::new(time_axis("time", outcome), Axis::whole(&rows), Vec::new()) })
}

/// In per cent, how much of its `room` a link has `carried`, if it had any limit and any room.
fn percent_used(carried: Bits, room: Bits) -> Option<f64> {
    // A chunk that is cut off by a departure or the end counts whole, which may pass the room.
    (room > 0.0 && room.is_finite()).then(|| (100.0 * carried / room).min(100.0))
}

/// A point for each peer that has a `value`. A large swarm keeps the lowest and the highest of each run of peers.
fn point_for_each(peers: &[PeerOutcome], value: impl Fn(&PeerOutcome) -> Option<f64>) -> Vec<(f64, f64)> {
    let all: Vec<(f64, f64)> = peers.iter().filter_map(|peer| Some((peer.peer as f64, value(peer)?))).collect();
    if all.len() <= MOST_POINTS {
        return all;
    }
    let by_value = |a: &&(f64, f64), b: &&(f64, f64)| a.1.total_cmp(&b.1);
    let runs = all.chunks(all.len().div_ceil(MOST_POINTS / 2));
    runs.flat_map(|run| [run.iter().min_by(by_value), run.iter().max_by(by_value)]).flatten().copied().collect()
}

pub(super) fn utilisation(outcome: &Outcome) -> Chart {
    let summary = &outcome.summary;
    // The packet engine counts every byte, control and headers too.
    let sent =
        |chunks: u64, bytes: Option<u64>| bytes.map_or(chunks as f64 * summary.wire_size, |bytes| 8.0 * bytes as f64);
    let uplinks = point_for_each(&outcome.peers, |peer| {
        let time_online = peer.leave_time.unwrap_or(summary.end_time) - peer.join_time;
        percent_used(sent(peer.sent, peer.bytes_sent), peer.uplink * time_online)
    });
    let downlinks = point_for_each(&outcome.peers, |peer| {
        percent_used(peer.received as f64 * summary.wire_size, peer.downlink * peer.download_time?)
    });
    let source =
        percent_used(sent(summary.source_sent, summary.source_bytes_sent), summary.source_uplink * summary.end_time);
    let across = source.map_or(Vec::new(), |source| vec![(0.5, source), (summary.peers as f64 + 0.5, source)]);
    let series = vec![
        Series::new("uplink", 0, Stroke::Markers, uplinks),
        Series::new("downlink", 1, Stroke::Markers, downlinks),
        Series::new("source's uplink", 1, Stroke::Bound, across),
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
