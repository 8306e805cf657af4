//! Shares, survival, warm-up and deadlines: nobody who failed to finish makes a result look better.

use fountainsim::{Outcome, PeerStatus, RunStatus, Scenario};

use crate::common::*;

/// Peers that never meet a limit but their own downlinks, so each takes 1 / downlink.
fn independent(groups: &[&str]) -> Scenario {
    let groups: Vec<String> = groups.iter().map(|group| format!("{{uplink=0,{group}}}")).collect();
    swarm(1e6, 100, &groups.join(",")).under("client-server").fluid()
}

#[test]
fn a_worked_example_of_leavers_and_a_stop() {
    // Finishes after 1, 4 and 5; two leave after 2, one is cut off after 3, and one has yet to join.
    // The share still waiting is 5/6 after 1, then 5/6 · 1/2 after 4.
    let outcome = independent(&[
        "count=1,downlink=1,linger=0.5",
        "count=1,downlink=0.25",
        "count=1,downlink=0.2,linger=9",
        "count=2,downlink=0.01,join=1,lifetime=2",
        "count=1,downlink=0.01,join=7",
        "count=1,downlink=1,join=11",
    ])
    .set("stop_time", 10)
    .outcome();
    assert_eq!(outcome.summary.finished_share, Some(3.0 / 7.0));
    assert_near(outcome.summary.survival_median.unwrap(), 4.0, 1e-9);
    let leave_times: Vec<_> = outcome.peers.iter().map(|peer| peer.leave_time).collect();
    assert_eq!(leave_times, [Some(1.5), None, None, Some(3.0), Some(3.0), None, None]);
}

/// Efron's method: each censored peer hands its mass to those who were watched for longer.
fn median_by_redistribution(outcome: &Outcome) -> Option<f64> {
    let end = outcome.summary.end_time;
    let watched = outcome.peers.iter().filter(|peer| peer.join_time <= end).map(|peer| match peer.download_time {
        Some(time) => (time, false),
        None => (peer.leave_time.unwrap_or(end) - peer.join_time, true),
    });
    let mut watched: Vec<(f64, bool)> = watched.collect();
    watched.sort_by(|a, b| a.partial_cmp(b).unwrap());
    let (mut mass, mut finished) = (1.0 / watched.len() as f64, 0.0);
    for (at, &(time, is_censored)) in watched.iter().enumerate() {
        if is_censored {
            mass += mass / (watched.len() - at - 1) as f64;
        } else {
            finished += mass;
            if finished >= 0.5 - 1e-9 {
                return Some(time);
            }
        }
    }
    None
}

#[test]
fn the_survival_median_agrees_with_another_method() {
    let churning = swarm(3.0, 60, "{count=40,uplink=1,arrivals=0.1,lifetime={dist='exponential',mean=1.5}}");
    let mut reached = 0;
    for seed in 0..24 {
        let scenario = churning.under(["cascade", "client-server"][seed % 2]).set("seed", seed).set("stop_time", 3);
        let outcome = if seed % 3 == 0 { scenario.fluid() } else { scenario }.outcome();
        assert_eq!(outcome.summary.survival_median, median_by_redistribution(&outcome), "{seed}");
        assert!(outcome.peers.iter().all(|peer| peer.status != PeerStatus::Left || peer.leave_time.is_some()));
        reached += usize::from(outcome.summary.survival_median.is_some());
    }
    assert!(reached >= 12);
}

#[test]
fn it_recovers_the_median_that_survivors_hide() {
    // Download times are even on 0..2, whose median is 1; leaving takes mostly the slow.
    let group = "count=1500,downlink={formula='n/(2*i)'},lifetime={dist='exponential',mean=1}";
    let summary = independent(&[group]).set("source.uplink", 1e9).outcome().summary;
    assert_near(summary.survival_median.unwrap(), 1.0, 0.1);
    assert!(summary.median_time.unwrap() < 0.7);
}

#[test]
fn those_stuck_in_a_stall_wait_for_ever() {
    let scenario = independent(&["count=1,downlink=1,linger=0", "count=9,join=5"]).set("source.lifetime", 2);
    let summary = scenario.outcome().summary;
    assert_eq!(
        (summary.status, summary.finished_share, summary.survival_median),
        (RunStatus::Stalled, Some(0.1), None)
    );
}

#[test]
fn an_absence_is_waiting_and_only_the_last_departure_is_leaving() {
    let trace = b"a 2 0 1 3 9\nb 2 0 0.5 2 2.5\nc 2 0 2.5 8 9\nd 2 0 1 20 30\n";
    let scenario = independent(&["downlink=0.5,linger=1,availability='t.avt'"]).with_file("t.avt", trace);
    let outcome = scenario.set("stop_time", 10).outcome();
    let ends: Vec<_> = outcome.peers.iter().map(|peer| (peer.download_time, peer.leave_time)).collect();
    assert_eq!(ends, [(Some(4.0), Some(5.0)), (None, Some(2.5)), (Some(2.0), Some(2.5)), (None, None)]);
    // 3/4 wait after 2, and 3/4 · 1/2 after 4.
    assert_eq!(outcome.summary.survival_median, Some(4.0));
}

#[test]
fn the_warm_up_is_left_out_of_times_and_shares() {
    let scenario = independent(&[
        "count=2,downlink=0.1",
        "count=1,downlink=0.1,lifetime=1",
        "count=1,downlink=1,join=2",
        "count=1,downlink=0.5,join=3,weight=3",
    ]);
    let summary = scenario.set("warmup", 2).set("deadline", 4).outcome().summary;
    assert_eq!((summary.finished, summary.left, summary.measured, summary.finished_share), (4, 1, 2, Some(1.0)));
    assert_eq!((summary.weighted_sum_time, summary.mean_time), (7.0, Some(1.5)));
    assert_eq!((summary.survival_median, summary.weighted_p50_time), (Some(1.0), Some(2.0)));
    assert_eq!((summary.share_by_deadline, summary.weight_by_deadline), (Some(0.5), Some(0.25)));
    assert_near(summary.bounds.best_bound.unwrap(), 7.0, 1e-9);
    assert_has(&scenario.set("warmup", 4).refusal(), &["warmup", "no receiver joins"]);
    assert_has(&scenario.set("deadline", -1).refusal(), &["deadline", "negative"]);
}

#[test]
fn weighted_times_and_deadlines_count_all_weight() {
    // Of a weight of 0.6, a half has the file after 1, exactly two thirds after 2, and a sixth never.
    let scenario = independent(&[
        "count=3,downlink=1,weight=0.1",
        "count=1,downlink=0.5,weight=0.1",
        "count=1,downlink=0.25,weight=0.1",
        "count=1,downlink=0.1,weight=0.1,lifetime=5",
        "count=4,weight=0",
    ]);
    let summary = scenario.set("deadline", 2).outcome().summary;
    let times = [summary.weighted_p50_time, summary.weighted_p67_time, summary.weighted_p95_time];
    assert_eq!((times, summary.end_time), ([Some(1.0), Some(2.0), None], 5.0));
    assert_eq!(summary.share_by_deadline, Some(4.0 / 6.0));
    assert_near(summary.weight_by_deadline.unwrap(), 4.0 / 6.0, 1e-12);
    assert_eq!(scenario.outcome().summary.share_by_deadline, None);
}

const LEAVERS: &str = r#"
file = { size = 1, chunks = 400 }
source.uplink = 3
peers = [{ count = 20, uplink = 1, lifetime = { dist = "exponential", mean = 2 } }]
deadline = 1
sweep = { replications = 3, plot = "mean_time", vary = { "controller.kind" = ["client-server", "cascade"] } }
"#;

#[track_caller]
fn assert_in_order(text: &str, parts: &[&str]) {
    let places: Vec<_> = parts.iter().map(|part| text.find(part)).collect();
    assert!(places[0].is_some() && places.is_sorted(), "expected {parts:?} in this order in: {text}");
}

#[test]
fn where_peers_leave_the_share_and_the_survival_median_come_first() {
    let desk = Desk::new();
    desk.write("s.toml", LEAVERS);
    let summary = desk.expect(0, "run s.toml --set controller.kind=cascade --out run").out;
    assert_in_order(&summary, &["finished share", "survival median", "by the deadline", "finished peers only"]);
    assert_in_order(&desk.read("run/report.html"), &["plots/survival.svg", "plots/finish-times.svg"]);
    assert!(desk.read("run/peers.csv").lines().next().unwrap().contains(",sent,leave_time"));

    assert_in_order(&desk.expect(0, "compare s.toml").out, &["finished", "survival median", "mean"]);
    let rows = desk.json("compare s.toml")["controllers"].as_array().unwrap().clone();
    let rank = |row: &serde_json::Value| {
        (-row["finished_share"].as_f64().unwrap(), row["survival_median"].as_f64().unwrap_or(f64::INFINITY))
    };
    assert!(rows.len() > 3 && rows.iter().map(rank).is_sorted());

    desk.expect(0, "sweep s.toml --out sweep");
    let page = desk.read("sweep/report.html");
    assert_in_order(&page, &["plots/finished_share.svg", "plots/survival_median.svg", "plots/mean_time.svg"]);
    assert!(number(&desk.rows("sweep/points.csv")[1], "share_by_deadline_mean") > 0.0);
}

#[test]
fn a_cut_off_run_never_makes_a_point_look_fast() {
    // Peer i of 4 takes i. The run stops, or stalls for want of a source, after 1 or 3 have finished.
    let desk = Desk::new();
    let scenario = "engine = 'fluid'\ncontroller.kind = 'client-server'\nfile.size = 1\nsource.uplink = 99\n\
        peers = [{count=4,uplink=0,downlink={formula='1/i'}}]\nsweep.replications = 2\n";
    for (key, status) in [("stop_time", "stopped"), ("source.lifetime", "stalled")] {
        desk.write("s.toml", format!("{scenario}sweep.vary.'{key}' = [1.5, 3.5, 9]"));
        assert_has(&desk.expect(0, "sweep s.toml --out out --force").err, &["finished_share"]);
        let points = desk.rows("out/points.csv");
        let column = |name: &str| points.iter().map(|point| point[name].parse().ok()).collect::<Vec<Option<f64>>>();
        assert_eq!(column(status), [Some(2.0), Some(2.0), Some(0.0)]);
        assert_eq!(column("finished_mean"), [Some(1.0), Some(3.0), Some(4.0)]);
        assert_eq!(column("finished_share_mean"), [Some(0.25), Some(0.75), Some(1.0)]);
        assert_eq!(column("survival_median_mean"), [None, Some(2.0), Some(2.0)]);
        for name in ["mean_time", "median_time", "p95_time", "p99_time", "weighted_sum_time", "last_finish"] {
            assert!(matches!(column(&format!("{name}_mean"))[..], [None, None, Some(_)]), "{name}");
        }
    }
}

#[test]
fn a_median_that_only_the_lucky_replications_reach_has_no_mean() {
    let desk = Desk::new();
    desk.write(
        "s.toml",
        "engine = 'fluid'\nfile.size = 1\nsource.uplink = 1\nsweep.replications = 12\n\
        peers = [{count=1,uplink=0,lifetime={dist='uniform',low=0.1,high=2}}]",
    );
    desk.expect(0, "sweep s.toml --out out");
    let lucky = desk.rows("out/runs.csv").iter().filter(|run| !run["survival_median"].is_empty()).count();
    let point = &desk.rows("out/points.csv")[0];
    assert!((1..12).contains(&lucky) && point["survival_median_mean"].is_empty() && point["mean_time_mean"].is_empty());
    assert_near(number(point, "finished_share_mean"), lucky as f64 / 12.0, 1e-12);
    assert_has(&desk.read("out/report.html"), &[&format!("only in {lucky} of 12 runs")]);
}

#[test]
fn sweeps_of_the_first_release_gain_what_follows_exactly_and_a_warning() {
    let desk = Desk::new();
    let stored = repository().join("tests/fixtures/format-1");
    let merge = format!("merge '{0}/shard-0' '{0}/shard-1' --out old", stored.display());
    assert_has(&desk.expect(0, &merge).err, &["4 of the 4 runs", "earlier release"]);
    for run in desk.rows("old/runs.csv") {
        // All seven finished, so the two medians are one.
        assert_eq!((number(&run, "finished_share"), &run["survival_median"]), (1.0, &run["median_time"]));
        assert!(run["best_bound"].is_empty() && run["weighted_p50_time"].is_empty());
    }
    desk.write("s.toml", LEAVERS);
    desk.expect(0, "sweep s.toml --out new");
    assert!(!desk.expect(0, "sweep s.toml --out new").err.contains("earlier release"));
}

#[test]
fn a_run_of_the_first_release_is_reported_without_guessing_when_peers_left() {
    let desk = Desk::new();
    desk.write("s.toml", LEAVERS);
    desk.expect(0, "run s.toml --set controller.kind=cascade --out run");
    let stored = std::fs::read_to_string(repository().join("tests/fixtures/format-1/run/summary.json")).unwrap();
    let old_fields: serde_json::Value = serde_json::from_str(&stored).unwrap();
    let mut summary: serde_json::Map<_, _> = serde_json::from_str(&desk.read("run/summary.json")).unwrap();
    summary.retain(|field, _| old_fields.get(field).is_some());
    desk.write("run/summary.json", serde_json::to_string(&summary).unwrap());
    let old_columns = |line: &str| line.split(',').take(13).collect::<Vec<_>>().join(",") + "\n";
    desk.write("run/peers.csv", desk.read("run/peers.csv").lines().map(old_columns).collect::<String>());
    desk.expect(0, "report run --force");
    let (page, finished) = (desk.read("run/report.html"), summary["finished"].as_u64().unwrap());
    assert_has(&page, &[&format!("finished share</td><td>{}%", 5 * finished), "survival median</td><td>not recorded"]);
    assert!(!page.contains("Survival curve"));
}
