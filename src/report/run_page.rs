//! The page of one run.

use super::page::Page;
use super::{run_explorers, run_plots, text};
use crate::experiment::explain::{sentences, survey};
use crate::model::{Engine, Outcome, PeerOutcome, PeerStatus, RunStatus};

const MOST_GROUPS: usize = 50;

pub(super) fn page(outcome: &Outcome) -> Page {
    let summary = &outcome.summary;
    let mut page = Page::new(&format!("fountainsim: {}", summary.controller));
    let by_cause = outcome
        .details
        .as_ref()
        .map(|details| survey(outcome, |index| details.peers[index].time(outcome.peers[index].wait(summary.end_time))));
    page.lead(&sentences::of_swarm(summary, by_cause.as_ref().map(|(all, slowest)| (all, slowest.as_slice()))));
    page.paragraph(&text::headline(summary));
    if !outcome.failed_checks.is_empty() {
        page.paragraph("This run failed its audit, so do not use its results. audit.txt says what is wrong.");
    }
    match summary.status {
        RunStatus::Complete => {}
        RunStatus::Stalled => page.paragraph("The run stalled before every receiver had the file."),
        RunStatus::Stopped => page.paragraph("The run reached stop_time before every receiver had the file."),
    }
    page.table(&[], &text::summary_rows(summary));

    if let Some((_, slowest)) = &by_cause {
        page.heading("The slowest peers");
        page.paragraph("The share of each one's wait that each cause took.");
        let (header, rows) = text::cause_table(slowest, summary.units);
        page.table(&header.iter().map(String::as_str).collect::<Vec<_>>(), &rows);
        run_explorers::add_peers(&mut page, outcome);
        run_explorers::add_replay(&mut page, outcome);
    } else if summary.engine == Engine::Fluid.to_string() {
        page.paragraph("The chunk and packet engines also show each peer's causes and senders, and a replay.");
    } else {
        page.paragraph("This run did not gather each peer's causes and senders. The command explain finds them from this folder, and run --details adds them to the page, with a replay.");
    }

    let groups: Vec<&[PeerOutcome]> = outcome.peers.chunk_by(|a, b| a.group == b.group).collect();
    if !summary.all_finished() && !summary.lacks_leave_times() {
        let about = "The Kaplan-Meier estimate of the share of receivers that would still wait after a time if nobody left. Peers that left, or were cut off, count for as long as they waited.";
        page.section("survival", "Survival curve", about, &run_plots::survival(outcome, &groups));
    }
    page.heading("Groups");
    page.table(
        &["group", "peers", "finished", "left", "mean uplink", "mean time of those that finished"],
        &groups.iter().take(MOST_GROUPS).map(|group| group_row(outcome, group)).collect::<Vec<_>>(),
    );

    let about = "The share of receivers that had finished within a time. The bounds on the weighted sum are divided by the total weight, to compare with the weighted mean.";
    page.section("finish-times", "Download times", about, &run_plots::finish_times(outcome, &groups));
    if outcome.timeline.len() > 1 {
        page.section(
            "progress",
            "Progress",
            "Data received, receivers finished and peers online, over time.",
            &run_plots::progress(outcome),
        );
        let about = "Each peer's download rate over time; in a large swarm a row is the mean of neighbouring peers. A tick on top marks each finish, where a dynamic controller begins an epoch.";
        page.section("service", "Who was served when", about, &run_plots::service(outcome));
    }
    let about = "All that each uplink sent, from joining until leaving or the end of the run, and the chunks that each limited downlink carried during the download. A link whose rate changes is measured against its highest. In a large swarm, only the least and the most used of neighbouring peers are drawn.";
    page.section("utilisation", "Link utilisation", about, &run_plots::utilisation(outcome));
    if !outcome.links.is_empty() {
        page.section(
            "bottlenecks",
            "Bottlenecks",
            "The busiest links of the core, over the whole run.",
            &run_plots::bottlenecks(outcome),
        );
    }
    if !outcome.windows.is_empty() {
        let about = "The congestion windows of the TCP flows that opened theirs widest. flows.csv has every flow.";
        page.section("windows", "Congestion windows", about, &run_plots::windows(outcome));
    }
    if !outcome.queues.is_empty() {
        let about = "The queues that grew deepest, as arriving packets found them. queues.csv has every queue.";
        page.section("queues", "Queues", about, &run_plots::queues(outcome));
    }
    if outcome.convergence.len() > 1 {
        let about = "The throughput of the trees found so far, and the dual bound that no packing can beat.";
        page.section("convergence", "Convergence of the tree search", about, &run_plots::convergence(outcome));
    }
    page
}

fn group_row(outcome: &Outcome, group: &[PeerOutcome]) -> Vec<String> {
    let units = outcome.summary.units;
    let count = |status: PeerStatus| group.iter().filter(|peer| peer.status == status).count();
    let times = || group.iter().filter(|peer| outcome.summary.measures(peer)).filter_map(|peer| peer.download_time);
    let timed = times().count();
    vec![
        group[0].group.clone(),
        group.len().to_string(),
        count(PeerStatus::Finished).to_string(),
        count(PeerStatus::Left).to_string(),
        units.rate(group.iter().map(|peer| peer.uplink).sum::<f64>() / group.len() as f64),
        text::or_dash((timed > 0).then(|| times().sum::<f64>() / timed as f64), |mean| units.rough_time(mean)),
    ]
}
