//! Latency, loss and slow links in the chunk engine.

use fountainsim::{Scenario, Simulation};

use crate::common::*;

/// A source at router `a`, and links given as rows of from, to, capacity and latency.
fn with_links(scenario: &Scenario, rows: &str) -> Scenario {
    let links = format!("from,to,capacity,latency\n{rows}");
    scenario.clone().with_file("links.csv", links.as_bytes()).set("topology.file", "links.csv").set("source.node", "a")
}

#[test]
fn a_loss_is_heard_of_after_the_pairs_round_trip() {
    // A chunk takes 0.1, and is lost p / (1 − p) = 1 time before it arrives, at 0.2 each.
    let plain = swarm(1e6, 1, "{count=2000,uplink=0,node='b'}").under("client-server").set("network.loss", 0.5);
    let halves = with_links(&plain, "a,b,1e9,0.05").set("network.latency", 0.05);
    for scenario in [with_links(&plain, "a,b,1e9,0.1"), halves] {
        assert_near(scenario.outcome().summary.mean_time.unwrap(), 0.3, 0.06);
    }
}

#[test]
fn a_slow_link_holds_up_only_those_behind_it() {
    // The near peer has at least half of the source's uplink. The far one has the link's 0.01.
    for near in ["a", "c"] {
        let groups = format!("{{count=1,uplink=0,node='b'}},{{count=1,uplink=0,node='{near}'}}");
        let scenario = with_links(&swarm(1.0, 1000, &groups), "a,hub,9,0\nhub,b,0.01,0\nhub,c,9,0");
        for kind in ["client-server", "static-rateless", "dynamic-rateless", "mutualcast", "cascade", "bittorrent"] {
            let times: Vec<f64> =
                scenario.under(kind).outcome().peers.iter().map(|peer| peer.download_time.unwrap()).collect();
            assert_near(times[0], 100.0, 0.01);
            // It serves one peer at a time here, and by a plan that knows nothing of the core.
            assert!(times[1] < 2.02 || kind == "dynamic-rateless", "{kind}: {times:?}");
        }
    }
}

#[test]
fn a_window_lets_so_many_chunks_cross_in_each_delay() {
    let scenario = with_links(&swarm(1e4, 200, "{count=1,uplink=0,node='b'}"), "a,b,1e9,0.1").set("topology.window", 4);
    for kind in ["client-server", "cascade", "bittorrent", "min-min"] {
        assert_near(scenario.under(kind).last(), 200.0 / 4.0 * 0.1, 0.01);
    }
}

#[test]
fn cascade_does_not_wait_a_round_trip_for_each_loss() {
    let scenario = swarm(12.5, 1000, "{count=20,uplink=1.25}").under("cascade").set("network.latency", 0.1);
    // Only the sending takes longer, by 1 / (1 − p).
    let sending = scenario.sum() - 20.0 * 0.1;
    assert_near(scenario.set("network.loss", 0.05).sum(), sending / 0.95 + 20.0 * 0.1, 0.02);
}

#[test]
fn a_real_code_is_not_sent_for_a_latency_longer_across_links() {
    let plain = swarm(12.5, 1000, "{count=20,uplink=0,node='b'}").under("cascade");
    let plain = plain.set("code", "{kind='raptorq',mode='statistical'}");
    let as_key = with_links(&plain, "a,b,1e9,0").set("network.latency", 0.1);
    assert_near(with_links(&plain, "a,b,1e9,0.1").sum(), as_key.sum(), 0.005);
}

#[test]
fn raptorq_fills_its_blocks_evenly() {
    // Choosing one of two blocks at random would cost sqrt(2 / πK) = 0.34%.
    for (kind, source, peers) in [("cascade", 2.0, 4), ("dynamic-rateless", 10.0, 10), ("static-rateless", 2.0, 4)] {
        for chunks in [56_404, 120_000] {
            let scenario = swarm(source, chunks, &format!("{{count={peers},uplink=1}}")).under(kind);
            let overhead = scenario.set("code", "{kind='raptorq',mode='statistical'}").outcome().summary.overhead;
            assert!(overhead.unwrap() < 0.0034, "{kind}, {chunks}: {overhead:?}");
        }
    }
}

#[test]
fn free_coordination_is_mentioned_wherever_there_is_latency_or_loss() {
    let plain = swarm(1.0, 100, "{count=2,uplink=1}");
    let mentions =
        |scenario: &Scenario| Simulation::new(scenario).unwrap().warnings().concat().contains("instant and free");
    let cases = [plain.set("network.latency", 0.1), plain.set("network.loss", 0.1), with_links(&plain, "a,b,1,0.1")];
    assert!(cases.iter().all(mentions));
    assert!(![plain.clone(), with_links(&plain, "a,b,1,0"), cases[0].fluid()].iter().any(mentions));
}
