//! Joins, departures and loss.

use fountainsim::{PeerOutcome, PeerStatus, RunStatus, Scenario};

use crate::common::*;

fn in_both_engines(scenario: &Scenario) -> [Scenario; 2] {
    [scenario.fluid(), scenario.clone()]
}

#[test]
fn download_time_counts_from_joining() {
    // Peer 1 has half by 0.5, then the two share until it is done at 1.5; peer 2 is alone until 2.
    for scenario in
        in_both_engines(&swarm(1.0, 2000, "{count=1,uplink=1},{count=1,uplink=1,join=0.5}").under("client-server"))
    {
        let outcome = scenario.outcome();
        assert_near(outcome.peers[0].finish_time.unwrap(), 1.5, 1e-3);
        assert_near(outcome.peers[1].download_time.unwrap(), 1.5, 1e-3);
        assert_eq!((outcome.summary.bounds.static_bound, outcome.summary.bounds.dynamic_bound), (None, None));
    }
}

#[test]
fn a_peer_that_returns_keeps_its_chunks() {
    let traces: [(&str, &[u8]); 2] =
        [("a.avt", b"x 3 1 1.25 2 2.5 4 9\n"), ("a.csv", b"peer,start,end\nx,4,9\nx,1,1.25\nx,2,2.5\nx,2.1,2.2\n")];
    for ((name, trace), controller) in traces.into_iter().zip(["dynamic-rateless", "client-server"]) {
        let scenario =
            swarm(1.0, 4000, &format!("{{uplink=1,availability='{name}'}}")).with_file(name, trace).under(controller);
        for peer in in_both_engines(&scenario).map(|scenario| scenario.outcome().peers.remove(0)) {
            assert_eq!((peer.name.as_str(), peer.join_time, peer.received), ("x", 1.0, 4000));
            assert_near(peer.finish_time.unwrap(), 4.25, 1e-3);
        }
    }
}

#[test]
fn a_static_plan_loses_what_a_departed_relay_carried() {
    // Each of three peers relays 1/2, and gets 1/2 more directly: 2 in all, and 1.5 once one has left at 0.25.
    let scenario = swarm(3.0, 6000, "{count=2,uplink=1},{count=1,uplink=1,lifetime=0.25}");
    for controller in ["static-rateless", "mutualcast"] {
        for summary in in_both_engines(&scenario.under(controller)).map(|scenario| scenario.outcome().summary) {
            assert_eq!(
                (summary.finished, summary.left, summary.status, summary.bounds.dynamic_bound),
                (2, 1, RunStatus::Complete, None)
            );
            assert_near(summary.mean_time.unwrap(), 0.25 + 0.5 / 1.5, 2e-3);
        }
    }
}

#[test]
fn an_uncoded_static_plan_refuses_a_late_joiner() {
    let scenario = swarm(3.0, 100, "{count=2,uplink=1},{count=1,uplink=1,join=1}");
    assert_has(&scenario.under("mutualcast").refusal(), &["controller.kind", "peer 3", "joins late"]);
    assert_eq!(scenario.under("static-rateless").outcome().summary.finished, 3);
}

#[test]
fn a_new_plan_waits_for_its_delay() {
    for controller in ["dynamic-rateless", "cascade", "client-server", "tree-packing"] {
        let scenario =
            swarm(2.0, 1000, "{count=1,uplink=1,join=1}").under(controller).set("controller.replan_delay", 0.3);
        in_both_engines(&scenario).iter().for_each(|scenario| assert_near(scenario.sum(), 0.3 + 0.5, 2e-3));
    }
}

#[test]
fn finished_peers_carry_on_when_the_source_has_left() {
    let scenario =
        swarm(1.0, 500, "{count=1,uplink=2,linger=1},{count=1,uplink=1,join=1.5}").set("source.lifetime", 1.2);
    for scenario in in_both_engines(&scenario) {
        assert_near(scenario.set("peers.0.linger", 1.5).last(), 2.0, 1e-2);
        let stranded = scenario.set("peers.0.linger", 0.75).outcome();
        assert_eq!((stranded.summary.status, stranded.peers[1].status), (RunStatus::Stalled, PeerStatus::Unfinished));
        assert_near(stranded.peers[1].received as f64, 250.0, 1e-2);
        assert_has(
            &stranded.diagnosis.unwrap(),
            &["peer 2", "The source left at 1.2", "no peer that is online can decode"],
        );
    }
}

#[test]
fn stop_time_ends_the_run() {
    for outcome in in_both_engines(&swarm(1.0, 1000, "{count=1,uplink=1}").set("stop_time", 0.25))
        .map(|scenario| scenario.outcome())
    {
        assert_eq!(
            (outcome.summary.status, outcome.summary.end_time, outcome.peers[0].received),
            (RunStatus::Stopped, 0.25, 250)
        );
        assert_eq!((outcome.summary.mean_time, outcome.summary.bounds.dynamic_bound), (None, None));
    }
}

/// 40,000 peers with `key` set to `value`, of a run that stops at once.
fn drawn(key: &str, value: &str) -> Vec<PeerOutcome> {
    let scenario = swarm(1.0, 1, "{count=40000,uplink=1}").with_file("bins.csv", b"low,high,weight\n0,2,3\n2,10,1\n");
    scenario
        .set(&format!("peers.0.{key}"), value)
        .under("static-rateless")
        .fluid()
        .set("stop_time", 1e-9)
        .outcome()
        .peers
}

#[test]
fn sampled_means_match_their_parameters() {
    // Each with its mean and standard deviation. `lifetime` and `linger` draw as `join` does.
    let distributions = [
        ("{dist='exponential',mean=3}", 3.0, 3.0),
        ("{dist='poisson',mean=3}", 3.0, 3.0),
        ("{dist='uniform',low=1,high=7}", 4.0, 1.733),
        ("{dist='weibull',shape=0.5,scale=2}", 4.0, 8.945),
        ("{dist='weibull',shape=0.59,scale=41.9}", 64.46, 116.0),
        ("{dist='weibull',shape=2,mean=5}", 5.0, 2.614),
        ("{dist='lognormal',mean=2,sigma=0.5}", 2.0, 1.066),
        ("{dist='lognormal',median=1,sigma=1}", 0.5f64.exp(), 2.162),
        ("{dist='pareto',shape=3,scale=2}", 3.0, 1.733),
        ("{dist='pareto',shape=4,mean=6}", 6.0, 2.122),
        ("{histogram='bins.csv'}", 2.25, 2.505),
    ];
    let mean_join = |peers: &[PeerOutcome]| peers.iter().map(|peer| peer.join_time).sum::<f64>() / 4e4;
    for (value, mean, deviation) in distributions {
        let tolerance = 4.0 * deviation / 200.0 / mean;
        assert_near(mean_join(&drawn("join", value)), mean, tolerance);
        assert_near(drawn("arrivals", value)[39_999].join_time / 4e4, mean, tolerance);
    }
    let crowd = drawn("arrivals", "{dist='flash-crowd',decay=2,start=10}");
    assert!(crowd.is_sorted_by(|a, b| a.join_time <= b.join_time));
    assert_near(mean_join(&crowd) - 10.0, 2.0, 0.02);
}

#[test]
fn lifetimes_follow_their_distribution() {
    // Each peer needs exactly 1, and survives that with probability exp(−1/2).
    let scenario = swarm(1e6, 1, "{count=4000,uplink=0,downlink=1,lifetime={dist='exponential',mean=2}}")
        .under("static-rateless")
        .fluid();
    assert_near(scenario.outcome().summary.finished as f64 / 4000.0, (-0.5f64).exp(), 0.04);
}

#[test]
fn littles_law_holds_with_poisson_arrivals() {
    // A processor-sharing queue at load 0.5: 1 peer present on average, for a time of 2 each.
    for engine in ["fluid", "chunk"] {
        let desk = Desk::new();
        let settings = "--set peers.0.count=6000 --set source.uplink=1 --set file.chunks=50 --set controller.kind=client-server --set peers.0.linger=0";
        let summary = desk.json(&format!(
            "run case-1 {settings} --set 'peers.0.arrivals={{dist=\"exponential\",mean=2}}' --engine {engine} --out out"
        ));
        let mean_time = summary["mean_time"].as_f64().unwrap();
        assert_near(mean_time, 2.0, 0.1);
        // The population is counted at fixed times, and the rate is the one asked for.
        let peers = desk.rows("out/peers.csv");
        let stays: Vec<(f64, f64)> =
            peers.iter().map(|peer| (number(peer, "join_time"), number(peer, "finish_time"))).collect();
        let present = |time: f64| stays.iter().filter(|stay| (stay.0..stay.1).contains(&time)).count() as f64;
        assert_near((500..11_000).map(|time| present(time.into())).sum::<f64>() / 10_500.0, 0.5 * mean_time, 0.06);
        let samples = desk.rows("out/timeline.csv");
        assert!(
            samples[..samples.len() - 1]
                .iter()
                .all(|sample| number(sample, "online") == present(number(sample, "time")))
        );
    }
}

#[test]
fn loss_slows_client_server_by_its_share() {
    for (code, network) in [
        ("none", "{loss=0.2}"),
        ("ideal", "{loss=0.2}"),
        ("none", "{loss=0.2,burst=5}"),
        ("ideal", "{loss={enter=0.1,leave=0.3,bad=0.8}}"),
    ] {
        let summary = swarm(1.0, 40_000, "{count=5,uplink=1}")
            .under("client-server")
            .set("code.kind", code)
            .set("network", network)
            .outcome()
            .summary;
        assert_near(summary.mean_time.unwrap(), 5.0 / 0.8, 0.015);
        assert_near(summary.lost as f64 / summary.sent as f64, 0.2, 0.05);
    }
}

#[test]
fn bursts_have_their_mean_length() {
    let desk = Desk::new();
    desk.expect(
        0,
        "run case-1 --set peers.0.count=1 --set file.chunks=50000 --set 'network={loss=0.2,burst=5}' --trace --out out",
    );
    let lost: Vec<bool> = desk.rows("out/transfers.csv").iter().map(|row| row["outcome"] == "lost").collect();
    let bursts: Vec<usize> = lost.chunk_by(PartialEq::eq).filter(|run| run[0]).map(<[bool]>::len).collect();
    assert_near(bursts.iter().sum::<usize>() as f64 / bursts.len() as f64, 5.0, 0.06);
}

#[test]
fn the_source_takes_over_when_a_static_plan_has_lost_its_relays() {
    // FastReplica sends only through relays. Each of five passes on 1/5 until 0.25, and the source has 2 for the rest.
    let scenario = swarm(2.0, 4000, "{count=5,uplink=1,lifetime=0.25},{count=1,uplink=0}").under("fastreplica");
    for scenario in in_both_engines(&scenario).into_iter().chain([scenario.set("code.kind", "ideal")]) {
        assert_near(scenario.last(), 0.25 + 0.75 / 2.0, 0.01);
    }
}

#[test]
fn nothing_reacts_to_a_finish_before_the_delay_has_passed() {
    // One peer after the other takes the source's whole uplink for 1, and each finish is followed by a pause of 3.
    let scenario = swarm(1.0, 1000, "{count=3,uplink=0}").set("controller.replan_delay", 3);
    for kind in ["cascade", "dynamic-rateless"] {
        in_both_engines(&scenario.under(kind)).iter().for_each(|run| assert_near(run.sum(), 1.0 + 5.0 + 9.0, 0.005));
    }
    // Two are served together. What the first had goes unused after 2, so the second still needs until 1 / 0.3.
    let unequal = swarm(0.8, 1000, "{count=1,uplink=0,downlink=0.5,weight=9},{count=1,uplink=0}").under("cascade");
    in_both_engines(&unequal.set("controller.replan_delay", 3))
        .iter()
        .for_each(|run| assert_near(run.last(), 1.0 / 0.3, 0.03));
}

const RATELESS: [&str; 7] = [
    "cascade",
    "dynamic-rateless",
    "static-rateless",
    "static-depth2-optimal",
    "static-optimal",
    "mutualcast",
    "client-server",
];

#[test]
fn mirrors_add_their_uplinks_to_the_sources() {
    let receivers = "{count=3,uplink=1}";
    for kind in RATELESS.into_iter().chain(["dynamic-optimal"]) {
        let mirrored = swarm(1.0, 600, &format!("{receivers},{{count=2,uplink=2,holds=[0,1]}}")).under(kind);
        let pooled = swarm(5.0, 600, receivers).under(kind);
        assert_near(mirrored.fluid().sum(), pooled.fluid().sum(), 1e-4);
        assert_near(mirrored.sum(), pooled.sum(), 0.02);
    }
    for code in ["lt", "raptorq", "rlnc"] {
        let scenario = swarm(0.0, 100, &format!("{receivers},{{count=1,uplink=2,holds=[0,1]}}")).set("code.kind", code);
        let outcome = fountainsim::Simulation::new(&scenario).unwrap().custom().verify(true).run().unwrap();
        assert_eq!(outcome.summary.verified, Some(3));
    }
}

#[test]
fn a_mirror_carries_on_when_the_source_has_left() {
    // The two send 2 together until 0.25, and then the mirror sends the other half.
    let scenario = swarm(1.0, 1000, "{count=1,uplink=0},{count=1,uplink=1,holds=[0,1]}").set("source.lifetime", 0.25);
    for kind in RATELESS {
        in_both_engines(&scenario.under(kind)).iter().for_each(|run| assert_near(run.last(), 0.75, 0.02));
    }
}

#[test]
fn trees_pass_through_helpers_as_far_as_that_pays() {
    // Wu et al. (3): min(Us, (Us + ΣU + H (N − 1) / N) / N), for N = 10 receivers and helpers of uplink H.
    for (helper, rate) in [(50.0, 10.0), (2.0, (10.0 + 1.0 + 10.0 * 0.9) / 10.0)] {
        let groups = format!("{{count=10,uplink=0.1}},{{count=5,uplink={helper:?},weight=0}}");
        let scenario = swarm(10.0, 2000, &groups).under("tree-packing");
        assert_near(scenario.fluid().last(), 1.0 / rate, 0.003);
        assert_near(scenario.last(), 1.0 / rate, 0.05);
    }
}
