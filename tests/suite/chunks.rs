//! The chunk engine against closed forms and against the fluid engine.

use crate::common::*;

fn gap(scenario: &fountainsim::Scenario) -> f64 {
    scenario.sum() / scenario.fluid().sum() - 1.0
}

#[test]
fn a_chunk_is_serialised_then_delayed_then_serialised() {
    let lone = |downlink: f64| {
        swarm(2.0, 10, &format!("{{count=1,uplink=1,downlink={downlink:?}}}"))
            .under("client-server")
            .set("network.latency", 0.25)
    };
    assert_near(lone(8.0).last(), 0.5 + 0.25 + 0.1 / 8.0, 1e-9);
    assert_near(lone(0.5).last(), 0.05 + 0.25 + 2.0, 1e-9);
    assert_near(lone(f64::INFINITY).set("code.header", 0.1).last(), 1.0 + 0.25, 1e-9);
}

#[test]
fn ten_thousand_chunks_come_close_to_the_fluid() {
    let limits = [
        ("client-server", 0.01),
        ("mutualcast", 0.01),
        ("extended-mutualcast", 0.01),
        ("static-rateless", 0.01),
        ("dynamic-rateless", 0.02),
    ];
    for (case, source) in CASES.into_iter().flat_map(|case| [3, 10, 100].map(|source| (case, source))) {
        let scenario = built_in(case).set("code.kind", "ideal").set("source.uplink", source);
        for (controller, limit) in limits {
            let gap = gap(&scenario.under(controller));
            assert!(gap.abs() < limit, "{controller} on {case} from {source}: {gap}");
        }
        assert!(gap(&scenario.set("peers.0.linger", 0)).abs() < 0.02, "leaving on {case} from {source}");
    }
}

#[test]
fn the_gap_shrinks_as_chunks_grow() {
    for (case, controller) in
        CASES.into_iter().flat_map(|case| ["static-rateless", "dynamic-rateless"].map(|controller| (case, controller)))
    {
        let gaps =
            [500, 4000, 32_000].map(|chunks| gap(&built_in(case).under(controller).set("file.chunks", chunks)).abs());
        assert!(gaps[0] > gaps[1] && gaps[1] > gaps[2], "{controller} on {case}: {gaps:?}");
    }
}

#[test]
fn uncoded_schemes_come_close_too() {
    for (case, source) in CASES.into_iter().flat_map(|case| [3, 10, 100].map(|source| (case, source))) {
        let scenario = built_in(case).set("source.uplink", source);
        for controller in ["mutualcast", "extended-mutualcast"] {
            assert!(gap(&scenario.under(controller)).abs() < 0.01, "{controller} on {case} from {source}");
        }
        for weights in WEIGHTS {
            let small = scenario.set("peers.0.count", 10).set("peers.0.weight", weights);
            for controller in ["extended-mutualcast", "static-routing", "static-depth2-optimal"] {
                let gap = gap(&small.under(controller));
                assert!(gap.abs() < 0.02, "{controller} on {case} from {source} with {weights}: {gap}");
            }
        }
    }
}

#[test]
fn sequential_and_min_min_come_close_without_a_duplicate() {
    for (case, controller) in ["case-1", "case-3", "case-5"]
        .into_iter()
        .flat_map(|case| ["sequential", "min-min"].map(|controller| (case, controller)))
    {
        for (peers, limit, source) in
            [3, 10, 100].into_iter().flat_map(|source| [(10, 0.02, source), (100, 0.03, source)])
        {
            let scenario = built_in(case).under(controller).set("peers.0.count", peers).set("source.uplink", source);
            assert!(gap(&scenario).abs() < limit, "{controller} on {case}, {peers} peers from {source}");
            assert_eq!(scenario.outcome().summary.sent, peers * 10_000);
        }
    }
}

#[test]
fn the_optima_come_close_with_network_coding() {
    for (case, source) in [("case-1", 3), ("case-4", 10), ("case-6", 30)] {
        let scenario = built_in(case)
            .set("peers.0.count", 10)
            .set("file.chunks", 2000)
            .set("source.uplink", source)
            .set("peers.0.weight", WEIGHTS[source % 3]);
        for controller in ["static-optimal", "dynamic-optimal"] {
            let gap = gap(&scenario.under(controller));
            assert!(gap.abs() < 0.04, "{controller} on {case}: {gap}");
        }
    }
}

/// A traced run gives every chunk that it cannot book an event, and looks at each one by itself.
#[test]
fn a_run_that_takes_short_cuts_ends_as_a_traced_one_does() {
    let desk = Desk::new();
    let swarm = "run case-4 --set peers.0.count=300 --set file.chunks=12";
    let endings =
        ["", "--set network.latency=0.3", "--set stop_time=9", "--set peers.0.linger=2", "--set code.kind=lt"];
    for (controller, ending) in
        ["static-rateless", "dynamic-rateless"].into_iter().flat_map(|c| endings.map(|e| (c, e)))
    {
        let run = |how: &str| {
            let line = format!("fountainsim {swarm} --set controller.kind={controller} {ending} {how} --force --json");
            serde_json::from_str::<serde_json::Value>(&desk.script(&line).out).unwrap()
        };
        let (plain, traced) = (run("--out plain"), run("--trace --out traced"));
        assert_eq!(plain, traced, "{controller} {ending}");
        assert!(plain["sent"].as_u64() > Some(300 * 12) || ending.contains("stop_time"), "some chunks come too late");
        for table in ["peers.csv", "timeline.csv"] {
            assert_eq!(desk.read(&format!("plain/{table}")), desk.read(&format!("traced/{table}")));
        }
    }
}

#[test]
fn the_trace_shows_one_chunk_at_a_time_on_every_link() {
    let desk = Desk::new();
    for controller in
        ["mutualcast", "static-routing", "dynamic-rateless", "cascade", "bittorrent", "tree-packing", "static-optimal"]
    {
        let settings = "--set peers.0.count=8 --set file.chunks=200 --set network.latency=0.01 --set network.loss=0.05";
        let summary =
            desk.json(&format!("run case-4 {settings} --set controller.kind={controller} --trace --out {controller}"));
        let (peers, transfers) =
            (desk.rows(&format!("{controller}/peers.csv")), desk.rows(&format!("{controller}/transfers.csv")));
        let arrived: Vec<_> =
            transfers.iter().filter(|row| ["useful", "redundant"].contains(&row["outcome"].as_str())).collect();
        assert_eq!(Some(arrived.len() as u64), summary["deliveries"].as_u64());
        let assert_spaced = |mut times: Vec<f64>, capacity: f64| {
            times.sort_by(f64::total_cmp);
            assert!(times.windows(2).all(|pair| pair[1] - pair[0] >= 1.0 / 200.0 / capacity - 1e-9), "{controller}");
        };
        assert_spaced(
            transfers.iter().filter(|row| row["from"] == "0").map(|row| number(row, "start")).collect(),
            10.0,
        );
        for peer in &peers {
            assert_spaced(
                transfers.iter().filter(|row| row["from"] == peer["peer"]).map(|row| number(row, "start")).collect(),
                number(peer, "uplink"),
            );
            assert_spaced(
                arrived.iter().filter(|row| row["to"] == peer["peer"]).map(|row| number(row, "end")).collect(),
                number(peer, "downlink"),
            );
        }
        assert_eq!(controller == "bittorrent", desk.rows(&format!("{controller}/epochs.csv")).is_empty());
    }
}
