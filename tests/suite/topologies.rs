//! Graph files, routes, the core's queues, and the schemes of Zheng et al.

use fountainsim::{Scenario, Simulation};

use crate::common::*;

/// Two peers behind one link of capacity 1 each way, with ample access links.
fn dumbbell() -> Scenario {
    let scenario =
        swarm(10.0, 2000, "{count=2,uplink=10,node='b'}").set("source.node", "a").set("topology.file", "net.csv");
    scenario.with_file("net.csv", b"from,to,capacity,from_isp,to_isp\na,b,1,A,B\n")
}

#[test]
fn a_congested_link_slows_a_scheme_that_ignores_it() {
    assert_eq!(Simulation::new(&dumbbell()).unwrap().bounds().max_flow_limit, Some(1.0));
    for scenario in [dumbbell(), dumbbell().fluid()] {
        for (controller, copies) in [("client-server", 2.0), ("mutualcast", 1.0), ("tree-packing", 1.0)] {
            let summary = scenario.under(controller).outcome().summary;
            assert_near(summary.last_finish.unwrap(), copies, 0.01);
            assert_near(summary.cross_isp_ratio.unwrap(), copies, 0.01);
        }
    }
}

#[test]
fn each_hop_is_a_queue_and_routes_are_shortest_with_stated_ties() {
    let over = |links: &str| {
        let scenario =
            swarm(10.0, 1, "{count=1,uplink=1,node='d'}").set("source.node", "a").set("topology.file", "net.csv");
        scenario
            .with_file("net.csv", format!("from,to,capacity,latency,weight\n{links}").as_bytes())
            .under("client-server")
            .last()
    };
    assert_near(over("a,b,2,3,1\nb,d,4,5,1\na,d,1,0,3"), 0.1 + 0.5 + 3.0 + 0.25 + 5.0, 1e-9);
    // A tie in length goes to fewer hops, and then to the router that comes first in the file.
    assert_near(over("a,b,2,0,1\nb,d,4,0,1\na,d,1,0,2"), 0.1 + 1.0, 1e-9);
    assert_near(over("a,c,2,0,1\na,b,4,0,1\nb,d,4,0,1\nc,d,2,0,1"), 0.1 + 1.0, 1e-9);
    // Parallel links add up, and a self-loop is dropped.
    assert_near(over("a,d,1,0,1\nd,a,3,0,1\na,a,,,"), 0.1 + 0.25, 1e-9);
}

const GML: &str = r#"graph [ # two towns of one name, a parallel link, a loop and an island
  node [ id 0 label "Paris" ] node [ id 1 label "Paris" graphics [ x 1 ] ] node [ id 2 label "A &amp; B" ] node [ id 3 ]
  edge [ source 0 target 1 LinkSpeedRaw 1000000.0 ] edge [ source 1 target 0 LinkSpeedRaw 2e6 ]
  edge [ source 1 target 2 ] edge [ source 2 target 2 ]
]"#;

const GRAPHML: &str = r#"<?xml version="1.0"?><graphml><key id="s" for="edge" attr.name="LinkSpeedRaw"/><key id="l" for="node" attr.name="label"/>
<graph edgedefault="undirected"><node id="0"><data key="l">Paris</data></node><node id="1"><data key="l">Paris</data></node>
<node id="2"><data key="l">A &amp; B</data></node><node id="3"/><edge source="0" target="1"><data key="s">1000000.0</data></edge>
<edge source="1" target="0"><data key="s">2e6</data></edge><edge source="1" target="2"/><edge source="2" target="2"/></graph></graphml>"#;

#[test]
fn untidy_graphs_are_counted_as_written_and_refused_with_the_key_that_mends_them() {
    let desk = Desk::new();
    desk.write("s.toml", "file.size = '1 MB'\nsource = {uplink='1 Gbit/s',node='#0'}\npeers = [{count=2,uplink='1 Mbit/s',node='A & B'}]");
    for (name, text) in [("net.gml", GML), ("net.graphml", GRAPHML)] {
        desk.write(name, text);
        let check = format!("check s.toml --set topology.file={name}");
        assert_has(&desk.expect(2, &check).err, &["2 components", "component = \"largest\""]);
        let check = format!("{check} --set topology.component=largest");
        assert_has(&desk.expect(2, &check).err, &["1 links", "default_capacity"]);
        let check = format!("{check} --set 'topology.default_capacity=5 Mbit/s'");
        assert_has(
            &desk.expect(2, &format!("{check} --set source.node=Paris")).err,
            &["2 nodes are labelled", "\"#1\""],
        );
        assert_has(&desk.expect(2, &format!("{check} --set source.node=3")).err, &["outside the largest component"]);
        let counts = &desk.json(&check)["topology"];
        assert_eq!(
            ["nodes", "links", "parallel", "self_loops", "repeated_labels"].map(|key| counts[key].as_u64().unwrap()),
            [4, 4, 1, 1, 1]
        );
        assert_eq!(desk.json(&check.replace("check", "bounds"))["max_flow_limit"], 3e6);
    }
}

#[test]
fn broken_and_hostile_graphs_get_located_errors() {
    let (deep_gml, deep_xml) = ("a [ ".repeat(100_000), "<a>".repeat(100_000));
    let cases = [
        ("g.gml", "graph [\nnode [ id 0 ]\nedge [ source 0 target 7 ]\n]", "g.gml:3"),
        ("g.gml", "graph [\nnode [ id 0 label \"x ]\n]", "never closes"),
        ("g.gml", "graph [ node [ id 0 ] node [ id 0 ] ]", "two nodes have the id"),
        ("g.gml", &deep_gml, "limit of 32"),
        ("g.graphml", &deep_xml, "limit of 32"),
        ("g.graphml", "<graphml>\n<graph>\n</graphml>", "well-formed"),
        ("g.graphml", "<!DOCTYPE g [<!ENTITY x \"y\">]><graphml><graph>&x;</graph></graphml>", "g.graphml:1"),
        ("weights.intra", "a b 1\nb a\n", "weights.intra:2"),
        ("g.csv", "from,to,capacity\na,b,-1\n", "g.csv:2"),
        ("g.csv", "from,to,capacity\na,b,0\n", "above zero"),
    ];
    for (name, text, expected) in cases {
        assert_has(
            &swarm(1.0, 1, "{count=1,uplink=1}").set("topology.file", name).with_file(name, text.as_bytes()).refusal(),
            &[expected],
        );
    }
}

#[test]
fn the_profiles_match_zhengs_tables() {
    // The optimum and FastReplica in minutes, and how far the trees may be from the optimum.
    for (profile, optimum, fastreplica, limit) in [
        (1, 23.8, 23.8, 0.01),
        (2, 30.6, 30.6, 0.01),
        (3, 42.4, 42.7, 0.01),
        (4, 331.4, 337.9, 0.01),
        (6, 3.4, 142.7, 0.03),
    ] {
        let scenario = built_in(&format!("profile-{profile}")).fluid();
        let trees = scenario.outcome().summary;
        let bound = trees.bounds.last_finish_bound.unwrap();
        let printed = |seconds: f64| (seconds / 6.0).round() / 10.0;
        assert_eq!((printed(bound), printed(scenario.under("fastreplica").last())), (optimum, fastreplica));
        assert_near(trees.last_finish.unwrap(), bound, limit);
        assert!(trees.duality_gap.unwrap() <= limit, "profile {profile}: {trees:?}");
    }
}

#[test]
fn real_chunks_follow_the_trees() {
    for scenario in [built_in("cross-isp"), built_in("profile-4"), built_in("profile-8")] {
        assert_near(scenario.last(), scenario.fluid().last(), 0.05);
    }
}

#[test]
fn the_trees_follow_arrivals_and_departures() {
    // After the five arrive, 13 half files and 5 more must cross 640 + 13 × 200 kbit/s of uplink.
    assert_near(built_in("profile-8").fluid().last(), 146.857 + 9.0 * 8e7 / 3.24e6, 0.01);
}

#[test]
fn several_sources_and_sessions_share_the_links() {
    // Two sources of uplink 1 and a receiver: the overlap comes from whichever has time, so it takes 1/2.
    let overlapping = swarm(1.0, 1000, "{count=1,uplink=1,holds=[0.2,1],weight=0},{count=1,uplink=0}")
        .set("source.holds", "[0, 0.9]");
    // Two sessions of half the file from one source: each receiver needs its own half.
    let sessions = swarm(1.0, 1000, "{count=1,uplink=5,wants=[0,0.5]},{count=1,uplink=5,wants=[0.5,1]}");
    for (scenario, time) in [(overlapping, 0.5), (sessions, 1.0)] {
        assert_near(scenario.under("tree-packing").fluid().last(), time, 0.005);
        assert_near(scenario.under("tree-packing").last(), time, 0.02);
        assert!((time..2.0 * time).contains(&scenario.under("bittorrent").last()));
        assert_has(&scenario.refusal(), &["`holds` or `wants`"]);
    }
}

#[test]
fn parts_and_late_prices_cost_little() {
    let optimum = 60.0 / 70.0;
    let scenario = swarm(10.0, 100, "{count=60,uplink={formula='0.5+(i%2)'}}").under("tree-packing").fluid();
    assert_near(scenario.set("controller.parts", 3).last(), optimum, 0.02);
    assert_near(scenario.set("controller.price_delay", 5).last(), optimum, 0.02);
    // With fixed shares a connection has at most 1/59 of its sender's uplink, which is just what the optimum needs.
    assert_near(scenario.set("controller.bandwidth", "fixed").last(), optimum, 0.03);
}

#[test]
fn bittorrent_uses_nearly_all_the_uplink_and_rewards_those_who_give() {
    let outcome = swarm(10.0, 500, "{count=40,uplink=2},{count=40,uplink=0.5}").under("bittorrent").outcome();
    assert_near(outcome.summary.last_finish.unwrap(), 80.0 / 110.0, 0.2);
    let total = |peers: &[fountainsim::PeerOutcome]| peers.iter().map(|peer| peer.download_time.unwrap()).sum::<f64>();
    assert!(total(&outcome.peers[..40]) < 0.9 * total(&outcome.peers[40..]));
}

#[test]
fn the_smart_seed_sends_every_piece_before_any_twice() {
    let desk = Desk::new();
    desk.expect(
        0,
        "run case-1 --set controller.kind=bittorrent --set source.uplink=0.5 --set file.chunks=300 --trace --out out",
    );
    let from_seed = desk.rows("out/transfers.csv").into_iter().filter(|row| row["from"] == "0");
    assert_eq!(
        from_seed.take(300).map(|row| row["chunk"].clone()).collect::<std::collections::BTreeSet<_>>().len(),
        300
    );
}

#[test]
fn end_game_gets_round_a_very_slow_uploader() {
    // One piece from a slow peer takes 10.
    let scenario = swarm(5.0, 100, "{count=10,uplink=1},{count=10,uplink=0.001}").under("bittorrent");
    assert!(scenario.last() < 3.0 && scenario.set("controller.end_game", false).last() > 10.0);
}
