//! The fluid engine and the bounds against closed forms and the papers.

use fountainsim::Simulation;

use crate::common::*;

#[test]
fn standard_cases_match_an_independent_implementation() {
    // Case, weights, source uplink; the static bound, static-rateless, and dynamic staying and leaving.
    let table = [
        (0, 0, 10, [90.90909, 90.90909, 50.88344, 79.49765]),
        (1, 1, 3, [43.77306, 43.77369, 23.53306, 29.97312]),
        (2, 2, 100, [2009.967, 2009.967, 962.2296, 1068.574]),
        (3, 0, 10, [180.8659, 180.8659, 125.9488, 157.2044]),
        (4, 2, 10, [541.6667, 549.2068, 507.5365, 535.1071]),
        (5, 1, 10, [8.051116, 8.051119, 6.400902, 9.454354]),
    ];
    for (case, weights, source, [bound, fixed, staying, leaving]) in table {
        let scenario =
            built_in(CASES[case]).fluid().set("peers.0.weight", WEIGHTS[weights]).set("source.uplink", source);
        assert_near(Simulation::new(&scenario).unwrap().bounds().static_bound.unwrap(), bound, 1e-5);
        assert_near(scenario.under("static-rateless").sum(), fixed, 1e-5);
        assert_near(scenario.sum(), staying, 1e-3);
        assert_near(scenario.set("peers.0.linger", 0).sum(), leaving, 1e-3);
    }
}

#[test]
fn client_server_shares_the_source_max_min() {
    let scenario = swarm(3.0, 100, "{count=1,uplink=9,downlink=0.5},{count=2,uplink=9}").fluid().under("client-server");
    assert_near(scenario.sum(), 2.0 + 2.0 / 1.25, 1e-12);
}

#[test]
fn mutualcast_reaches_the_rate_of_wus_lemma_one() {
    let rate = |source: f64, groups: &str| 1.0 / swarm(source, 100, groups).fluid().under("mutualcast").last();
    assert_near(rate(10.0, "{count=10,uplink=1}"), 2.0, 1e-12);
    assert_near(rate(1.0, "{count=10,uplink=1}"), 1.0, 1e-12);
    assert_near(rate(10.0, "{count=9,uplink=1},{count=1,uplink=1,downlink=1.5}"), 1.5, 1e-12);
    assert_near(rate(10.0, "{count=4,uplink=1},{count=2,uplink=4,weight=0}"), (10.0 + 4.0 + 0.75 * 8.0) / 4.0, 1e-12);
    let with_helpers = swarm(10.0, 100, "{count=4,uplink=1},{count=2,uplink=4,weight=0}").fluid();
    assert_near(with_helpers.under("extended-mutualcast").last(), 0.2, 1e-9);
}

#[test]
fn extended_mutualcast_meets_the_static_bound_for_equal_weights() {
    for (case, source) in CASES.into_iter().flat_map(|case| [1, 10, 300].map(|source| (case, source))) {
        let summary =
            built_in(case).fluid().under("extended-mutualcast").set("source.uplink", source).outcome().summary;
        assert_near(summary.weighted_sum_time, summary.bounds.static_bound.unwrap(), 1e-9);
    }
}

#[test]
fn static_routing_wastes_what_equation_85_says() {
    // Weights 16, 4 and 1 give shares 1, 1/2 and 1/4. Peer 3 is fed 1 / 1.5 and keeps half of that.
    // The other half is for peer 1 alone, so the waste ends when that one finishes.
    let scenario = swarm(4.0, 100, "{count=3,uplink=1,weight={formula='4^(3-i)'}}").fluid().under("static-routing");
    let peers = scenario.set("file.chunks", 1_000_000).outcome().peers;
    assert_near((peers[2].received - peers[2].useful) as f64 / 1e6, peers[0].finish_time.unwrap() / 3.0, 1e-5);
}

#[test]
fn units_change_only_the_scale() {
    let normalised = built_in("case-2").fluid();
    let physical = normalised
        .set("file.size", "100 MB")
        .set("source.uplink", "10 Mbit/s")
        .set("peers.0.uplink", "125 kB/s")
        .set("peers.0.downlink", "8000 kbps");
    assert_near(physical.sum(), 800.0 * normalised.sum(), 1e-9);
}

#[test]
fn a_million_peers_have_their_bounds() {
    let bounds = Simulation::new(&built_in("case-1").set("peers.0.count", 1_000_000)).unwrap().bounds();
    assert_near(bounds.static_bound.unwrap(), 1e12 / (1e6 + 10.0), 1e-9);
    assert_near(bounds.last_finish_bound.unwrap(), 1e6 / (1e6 + 10.0), 1e-9);
}
