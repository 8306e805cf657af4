//! Tests on reference data that is not part of the project. `FOUNTAINSIM_REFERENCE` names its folder.

use fountainsim::{RunStatus, Simulation};

use crate::common::*;

fn reference(path: &str) -> String {
    let folder = std::env::var("FOUNTAINSIM_REFERENCE").expect("FOUNTAINSIM_REFERENCE names the reference folder");
    std::fs::canonicalize(format!("{folder}/{path}")).unwrap().display().to_string()
}

#[test]
#[ignore = "needs FOUNTAINSIM_REFERENCE"]
fn the_fluid_engine_matches_the_whole_table() {
    let rows = Desk::new().rows(&reference("expected/fluid.csv"));
    assert_eq!(rows.len(), 54);
    for row in rows {
        let position = |column: &str, names: &[&str]| names.iter().position(|name| *name == row[column]).unwrap();
        let case = built_in(CASES[position("case", &["I", "II", "III", "IV", "V", "VI"])]).fluid();
        let scenario = case
            .set("peers.0.weight", WEIGHTS[position("weights", &["equal", "linear", "two-class"])])
            .set("source.uplink", &row["source_uplink"]);
        let bounds = Simulation::new(&scenario).unwrap().bounds();
        assert_near(bounds.static_bound.unwrap(), number(&row, "static_bound"), 1e-5);
        assert!(
            (number(&row, "dynamic_bound") * (1.0 - 1e-5)..number(&row, "dynamic_stay") * (1.0 + 1e-5))
                .contains(&bounds.dynamic_bound.unwrap())
        );
        assert_near(scenario.under("static-rateless").sum(), number(&row, "static_rateless"), 1e-5);
        assert_near(scenario.sum(), number(&row, "dynamic_stay"), 1e-3);
        assert_near(scenario.set("peers.0.linger", 0).sum(), number(&row, "dynamic_leave"), 1e-3);
    }
}

fn hundred_megabytes(group: &str) -> fountainsim::Scenario {
    fountainsim::Scenario::parse(&format!("file.size = '100 MB'\nsource.uplink = '50 Mbit/s'\npeers = [{group}]"))
        .unwrap()
}

#[test]
#[ignore = "needs FOUNTAINSIM_REFERENCE"]
fn measured_capacities_get_the_file_with_the_lt_code() {
    let columns = "{uplink='bandwidthup',downlink='bandwidthdown',name='country'}";
    let countries = hundred_megabytes(&format!(
        "{{file='{}',unit='kbit/s',columns={columns}}}",
        reference("data/capacity/countries.csv")
    ));
    let outcome = countries.set("code.kind", "lt").outcome();
    assert_eq!((outcome.summary.finished, outcome.peers.iter().map(|peer| peer.uplink).sum::<f64>()), (183, 934_361e3));
    assert!(outcome.peers.iter().any(|peer| peer.name == "NA"));

    let histogram =
        |way: &str| format!("{{histogram='{}'}}", reference(&format!("data/capacity/histograms/europe_{way}.csv")));
    let europe =
        hundred_megabytes(&format!("{{count=1000,uplink={},downlink={}}}", histogram("upload"), histogram("download")));
    let outcome = europe.set("code.kind", "lt").outcome();
    assert_eq!(outcome.summary.finished, 1000);
    assert_near(outcome.peers.iter().map(|peer| peer.uplink).sum::<f64>() / 1000.0, 8.149e6, 0.2);
}

#[test]
#[ignore = "needs FOUNTAINSIM_REFERENCE"]
fn the_skype_trace_runs_to_the_end() {
    let scenario = hundred_megabytes(&format!(
        "{{uplink='100 kbit/s',downlink='200 kbit/s',availability='{}'}}",
        reference("data/churn/skype_superpeers.avt")
    ))
    .set("file.chunks", 500);
    for scenario in [
        scenario.fluid(),
        scenario.under("cascade"),
        scenario.under("bittorrent"),
        scenario.under("static-rateless"),
        scenario,
    ] {
        let outcome = scenario.outcome();
        assert_eq!(
            (outcome.summary.finished + outcome.summary.left, outcome.summary.status),
            (1388, RunStatus::Complete)
        );
        assert_eq!(outcome.peers.iter().filter(|peer| peer.join_time == 0.0).count(), 85);
    }
}

#[test]
#[ignore = "needs FOUNTAINSIM_REFERENCE"]
fn every_graph_has_its_counts_and_carries_a_run() {
    // Nodes, links, parallel links, self-loops, components, the largest, and repeated labels.
    let zoo = [
        ("Abilene.graphml", [11, 14, 0, 0, 1, 11, 0]),
        ("Abilene.gml", [11, 14, 0, 0, 1, 11, 0]),
        ("Geant2012.graphml", [40, 61, 0, 0, 1, 40, 0]),
        ("Geant2009.gml", [34, 52, 0, 0, 1, 34, 0]),
        ("Rediris.graphml", [19, 32, 1, 0, 1, 19, 0]),
        ("SwitchL3.gml", [42, 63, 0, 0, 1, 42, 3]),
        ("DeutscheTelekom.graphml", [39, 62, 0, 0, 4, 30, 0]),
        ("Interoute.gml", [110, 158, 10, 2, 1, 110, 5]),
        ("Cogentco.graphml", [197, 245, 2, 0, 1, 197, 10]),
        ("Kdl.gml", [754, 899, 4, 0, 1, 754, 116]),
    ];
    let shadow = [("one_node.gml", [1, 1, 0, 1, 1, 1, 0]), ("caida_150.gml", [150, 672, 0, 150, 1, 150, 0])];
    let isps = [
        (1239, [315, 972, 0, 0, 1, 315, 0]),
        (1221, [108, 153, 0, 0, 3, 104, 0]),
        (1755, [87, 161, 0, 0, 1, 87, 0]),
        (3967, [79, 147, 0, 0, 1, 79, 0]),
    ];
    let rocketfuel = isps.into_iter().flat_map(|(isp, counts)| {
        ["weights", "latencies"].map(|kind| (format!("rocketfuel/{isp}/{kind}.intra"), counts))
    });
    let desk = Desk::new();
    desk.write("s.toml", "file = {size='5 MB',chunks=200}\nsource.uplink = '50 Mbit/s'\npeers = [{count=20,uplink='20 Mbit/s'}]\ntopology = {default_capacity='10 Mbit/s',component='largest'}");
    for (file, expected) in zoo
        .map(|(name, counts)| (format!("topology-zoo/{name}"), counts))
        .into_iter()
        .chain(shadow.map(|(name, counts)| (format!("shadow/{name}"), counts)))
        .chain(rocketfuel)
    {
        let scenario = format!("s.toml --set 'topology.file={}'", reference(&format!("data/{file}")));
        let counts = &desk.json(&format!("check {scenario}"))["topology"];
        let keys = ["nodes", "links", "parallel", "self_loops", "components", "largest_component", "repeated_labels"];
        assert_eq!(keys.map(|key| counts[key].as_u64().unwrap()), expected, "{file}");
        let comparison = desk.json(&format!(
            "compare {scenario} --controllers tree-packing,fastreplica,bittorrent,dynamic-rateless,cascade,min-min"
        ));
        let rows = comparison["controllers"].as_array().unwrap();
        assert!(
            rows.len() == 6
                && rows.iter().all(|row| row["finished"] == 20 && row["last_finish_ratio"].as_f64() >= Some(1.0)),
            "{file}"
        );
    }
}

#[test]
#[ignore = "needs FOUNTAINSIM_REFERENCE"]
fn profile_5_runs_on_sprintlink() {
    let answer = Desk::new()
        .json(&format!("reproduce zheng-6 zheng-7 --map '{}'", reference("data/rocketfuel/1239/weights.intra")));
    assert_eq!(answer["figures"], serde_json::json!(["zheng-6", "zheng-7"]));
    assert!(answer["claims"][0]["ours"].as_f64().unwrap() < 1.0, "the trees beat BitTorrent");
}

#[test]
#[ignore = "needs FOUNTAINSIM_REFERENCE"]
fn measured_latencies_and_stakes_are_read_as_they_are() {
    // Each table's regions, and one pair's one-way delay in ms as the file has it.
    let in_ms = ",unit='ms',round_trip=true";
    let tables = [
        ("aws-regions-rtt-matrix.csv", in_ms, 21, ("us-east-1", "eu-west-1"), 70.45 / 2.0),
        ("wonderproxy-cities-rtt-matrix.csv", in_ms, 217, ("London", "NewYork"), 70.839 / 2.0),
        ("gcp-regions-rtt-long.csv", "", 20, ("us-east1", "europe-west2"), 85.811 / 2.0),
        ("ethshadow-regions-oneway-long.csv", "", 8, ("south_africa", "south_america"), 190.0),
        ("seattle-99-rtt-seconds.tsv", ",unit='s',round_trip=true", 99, ("1", "2"), 170.0 / 2.0),
    ];
    let desk = Desk::new();
    let scenario = "file = {size='1 kB',chunks=1}\nsource.uplink = '8 Mbit/s'\npeers = [{count=1,uplink=0}]\n\
                    controller.kind = 'client-server'";
    for (name, keys, regions, (from, to), delay) in tables {
        let file = reference(&format!("data/latency/{name}"));
        desk.write("s.toml", format!("{scenario}\nnetwork.latency = {{file='{file}'{keys}}}"));
        assert_eq!(desk.json("check s.toml --set peers.0.count=500")["regions"], regions);
        let pair = fountainsim::Scenario::load(desk.path("s.toml")).unwrap();
        assert_near(pair.set("source.region", from).set("peers.0.region", to).last(), (1.0 + delay) / 1e3, 1e-9);
    }
    for (name, column, total) in [
        ("solana-stake-epoch780", "stake_lamports", 3.897_029_243_670_1e17),
        ("sui-stake", "stake_sui", 8_079_274_410.85),
    ] {
        let file = reference(&format!("data/stake/{name}.csv"));
        let validators = hundred_megabytes(&format!("{{file='{file}',uplink='1 Gbit/s',columns.weight='{column}'}}"));
        assert_near(validators.fluid().outcome().peers.iter().map(|peer| peer.weight).sum(), total, 1e-9);
    }
}
