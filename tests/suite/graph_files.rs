//! Graphs as other programs write them.

use std::fmt::Write;

use fountainsim::{Scenario, Simulation};
use rand::RngExt;

use crate::common::*;

/// One chunk of 8000 bits from `a` to `b`: 1 ms on the uplink, and then the graph's links.
fn across(name: &str, contents: impl AsRef<[u8]>) -> Scenario {
    let text = "file = {size='1 kB',chunks=1}\nsource = {uplink='8 Mbit/s',node='a'}\n\
                peers = [{count=1,uplink=0,node='b'}]\ncontroller.kind = 'client-server'";
    Scenario::parse(text).unwrap().set("topology.file", name).with_file(name, contents.as_ref())
}

fn gml(edges: &str) -> Scenario {
    across("g.gml", format!("graph [ node [ id 0 label \"a\" ] node [ id 1 label \"b\" ] {edges} ]"))
}

fn graphml(keys: &str, default: &str, contents: &str) -> Scenario {
    across("g.graphml", format!("<graphml>{keys}<graph edgedefault='{default}'>{contents}</graph></graphml>"))
}

fn warnings(scenario: &Scenario) -> String {
    let simulation = Simulation::new(scenario).unwrap();
    simulation.warnings().iter().filter(|warning| !warning.contains("coordination is instant")).cloned().collect()
}

#[test]
fn an_attribute_means_the_same_in_every_format() {
    // Each is 2 Mbit/s and 10 ms, with bare numbers in kbit/s and µs.
    let spellings: [&[(&str, &str)]; 6] = [
        &[("capacity", "2 Mbit/s"), ("latency", "10 milliseconds")],
        &[("Bandwidth", "2000"), ("DELAY", "10000")],
        &[("bw_mbps", "2"), ("latency_ms", "10")],
        &[("LinkSpeed", "2"), ("LinkSpeedUnits", "M"), ("delay", "10ms")],
        &[("LinkSpeedRaw", "2e6"), ("LinkSpeed", "2"), ("LinkSpeedUnits", "M"), ("latency", "0.01 s")],
        &[("capacity", "NaN"), ("LinkSpeedRaw", "2000000"), ("latency", "10 ms"), ("weight", "NA")],
    ];
    for attributes in spellings {
        let each = |form: fn(&str, &str) -> String| attributes.iter().map(|&(a, b)| form(a, b)).collect::<String>();
        let (header, row) = (each(|name, _| format!(",{name}")), each(|_, value| format!(",{value}")));
        let data = each(|name, value| format!("<data key='{name}'>{value}</data>"));
        let defaults = each(|name, value| {
            format!("<key id='k{name}' attr.name='{name}' for='edge'><default>{value}</default></key>")
        });
        for scenario in [
            across("g.csv", format!("from,to{header}\na,b{row}\n")),
            gml(&format!("edge [ source 0 target 1 {} ]", each(|name, value| format!("{name} \"{value}\" ")))),
            graphml(
                "",
                "undirected",
                &format!("<node id='a'/><node id='b'/><edge source='a' target='b'>{data}</edge>"),
            ),
            graphml(&defaults, "undirected", "<node id='a'/><node id='b'/><edge source='a' target='b'/>"),
        ] {
            let scenario = scenario.set("topology.unit", "kbit/s").set("topology.time_unit", "us");
            assert_near(scenario.last(), 0.001 + 0.004 + 0.01, 1e-9);
            // The link is narrower than the source's uplink, and nothing else is worth a word.
            let warned = warnings(&scenario);
            assert!(
                warned.starts_with("`client-server` plans without regard") && warned.lines().count() == 1,
                "{warned}"
            );
        }
    }
}

#[test]
fn what_is_not_read_is_named() {
    let scenario =
        gml("Creator \"me\" edge [ source 0 target 1 capacity +INF jitter 3 packetloss 0.1 graphics [ w 1 ] ]");
    assert_near(scenario.last(), 0.001, 1e-9);
    assert_has(&warnings(&scenario), &["jitter", "graphics", "Creator", "`network.loss`"]);
    assert_has(&warnings(&scenario.set("topology.isps", 3).set("topology.time_unit", "ms")), &["isps`", "time_unit`"]);
    let partly = across("g.csv", "from,to,capacity,latency,weight\na,b,inf,1 ms,1\nb,c,inf,,\n");
    assert_has(&warnings(&partly), &["g.csv:3", "no latency", "no weight"]);
}

#[test]
fn a_bare_latency_is_seconds_only_in_shadows_files() {
    let shadow = gml("edge [ source 0 target 1 capacity +INF latency \"1\" packet_loss 0.0 ]");
    assert_near(shadow.last(), 1.001, 1e-9);
    let networkx = gml("edge [ source 0 target 1 capacity +INF latency 1 packet_loss 0.0 ]");
    assert_has(&networkx.refusal(), &["g.gml:1", "topology.time_unit"]);
}

#[test]
fn a_self_loop_delays_the_nodes_of_its_router() {
    let scenario =
        gml("edge [ source 0 target 0 latency \"50 ms\" ] edge [ source 0 target 1 capacity +INF latency \"2 ms\" ]");
    assert_near(scenario.set("peers.0.node", "a").last(), 0.051, 1e-9);
    assert_near(scenario.last(), 0.003, 1e-9);
}

#[test]
fn the_file_or_the_key_says_which_edges_are_one_way() {
    let (own_way, added) = (0.001 + 0.008, 0.001 + 0.0008);
    let table = across("g.csv", "from,to,capacity (Mbit/s)\na,b,1\nb,a,9\n");
    let edges = "edge [ source 0 target 1 capacity \"1 Mbit\" ] edge [ source 1 target 0 capacity \"9 Mbit\" ]";
    for scenario in [table, gml(edges)] {
        assert_near(scenario.last(), added, 1e-9);
        assert_has(&warnings(&scenario), &["topology.directed = true"]);
        assert_near(scenario.set("topology.directed", true).last(), own_way, 1e-9);
    }
    let edges = "<node id='a'/><node id='b'/><edge source='a' target='b' directed='1'><data key='bw'>1 Mbps</data></edge>\
                 <edge source='b' target='a' directed='true'><data key='bw'>9 Mbps</data></edge>";
    assert_near(graphml("", "undirected", edges).last(), own_way, 1e-9);
    assert_near(
        across("g.csv", "Source,Target,Type,bw\na,b,Directed,1 Mbps\nb,a,Directed,9 Mbps").last(),
        own_way,
        1e-9,
    );
}

#[test]
fn yeds_labels_groups_and_arrows_are_understood() {
    let node = |id: &str, label: &str| {
        format!(
            "<node id='{id}'><data key='d6'><y:ShapeNode><y:NodeLabel>{label}<y:LabelModel/></y:NodeLabel></y:ShapeNode></data></node>"
        )
    };
    let contents = format!(
        "{}<node id='n1'><graph edgedefault='directed'>{}</graph></node><edge source='n0' target='n1::n0'/>",
        node("n0", "a"),
        node("n1::n0", "b")
    );
    let scenario = graphml("<key for='node' id='d6' yfiles.type='nodegraphics'/>", "directed", &contents)
        .set("topology.default_capacity", "1 Mbit/s");
    assert_has(&scenario.refusal(), &["one-way", "directed = false"]);
    assert_near(scenario.set("topology.directed", false).last(), 0.009, 1e-9);
}

#[test]
fn equal_weights_give_way_to_latency() {
    let scenario = across("g.csv", "from,to,bw,latency_ms,weight\na,b,inf,900,1\na,c,inf,1,1\nc,b,inf,1,1\n");
    assert_near(scenario.last(), 0.003, 1e-9);
    assert_near(scenario.set("topology.metric", "hops").last(), 0.901, 1e-9);
}

#[test]
fn declared_encodings_and_entities_are_read() {
    let xml = |head: &str, id: &[u8]| {
        let before = b"<graphml><graph><node id='a'><data key='name'>";
        let after = b"</data></node><node id='b'/><edge source='b' target='a'/></graph></graphml>";
        across("g.graphml", [head.as_bytes(), before, id, after].concat())
    };
    let cases = [
        (xml("<?xml version='1.0' encoding='ISO-8859-2'?>", b"\xa3\xf3d\xbc"), "Łódź"),
        (xml("<?xml version=\"1.0\" encoding=\"Shift_JIS\"?>", b"\x93\x8c\x8b\x9e"), "東京"),
        (xml("<!DOCTYPE graphml [<!ENTITY o '&#246;'><!ENTITY city \"K&o;ln\">]>", b"&city;"), "Köln"),
        (
            across(
                "g.gml",
                "graph [ node [ id 0 label \"Z&uuml;rich & &#321;\" ] node [ id 1 label \"b\" ] edge [ source 0 target 1 ] ]",
            ),
            "Zürich & Ł",
        ),
    ];
    for (scenario, name) in cases {
        assert_near(scenario.set("source.node", name).set("topology.default_capacity", "1 Mbit/s").last(), 0.009, 1e-9);
    }
    let doubling: String = (1..60).map(|n| format!("<!ENTITY e{n} '&e{0};&e{0};'>", n - 1)).collect();
    assert_has(&xml(&format!("<!DOCTYPE g [<!ENTITY e0 'x'>{doubling}]>"), b"a").refusal(), &["limit of 64 MiB"]);
    assert_has(&xml("<!DOCTYPE g [<!ENTITY x SYSTEM 'other.xml'>]>", b"&x;").refusal(), &["not declared"]);
}

#[test]
fn one_graph_in_every_format_gives_one_result() {
    for seed in 0..40 {
        let mut rng = rng(seed);
        let (nodes, directed, weighted) = (rng.random_range(2..9_usize), rng.random(), rng.random());
        // A ring in the order of the nodes, so that every format meets them in that order, then anything.
        let mut pairs: Vec<(usize, usize)> = (0..nodes).map(|from| (from, (from + 1) % nodes)).collect();
        pairs.extend((0..nodes).map(|_| (rng.random_range(0..nodes), rng.random_range(0..nodes))));
        let mut csv = String::from("from;to;from_isp;to_isp;directed;Capacity (kbit/s);delay;weight\n");
        let mut gml = format!("graph [ directed {}\n", u8::from(directed));
        let mut xml = format!(
            "<graphml><key id='c' attr.name='LinkSpeedRaw'/><graph edgedefault='{}directed'>",
            if directed { "" } else { "un" }
        );
        for node in 0..nodes {
            writeln!(gml, "node [ id {node} label \"r&#233;{node}\" AS {} ]", node % 3).unwrap();
            writeln!(xml, "<node id='ré{node}'><data key='AS'>{}</data></node>", node % 3).unwrap();
        }
        for (from, to) in pairs {
            let [rate, delay, weight] = [100..9000, 0..50, 1..4].map(|range| rng.random_range::<u32, _>(range));
            let weight = if weighted { weight.to_string() } else { "NaN".into() };
            writeln!(csv, "ré{from};ré{to};{};{};{directed};{rate},5;{delay} ms;{weight}", from % 3, to % 3).unwrap();
            writeln!(
                gml,
                "edge [ source {from} target {to} bandwidth \"{rate}.5 kbit\" latency_us {delay}000 weight {weight} ]"
            )
            .unwrap();
            let data = format!(
                "<data key='c'>{rate}500</data><data key='latency'>{delay}ms</data><data key='weight'>{weight}</data>"
            );
            writeln!(xml, "<edge source='ré{from}' target='ré{to}'>{data}</edge>").unwrap();
        }
        let (gml, xml) = (gml + "]", xml + "</graph></graphml>");
        let base = Scenario::parse(
            "file = {size='1 MB',chunks=60}\nsource.uplink = '9 Mbit/s'\npeers = [{count=6,uplink='3 Mbit/s'}]",
        );
        let base = base.unwrap().set("seed", seed);
        let result = |name: &str, bytes: &[u8]| {
            let outcome = base.set("topology.file", name).with_file(name, bytes).outcome();
            format!("{:?} {:?}", outcome.summary, outcome.peers)
        };
        let expected = result("g.csv", csv.as_bytes());
        assert_eq!(result("g.gml", gml.as_bytes()), expected, "{gml}");
        assert_eq!(result("g.graphml", xml.as_bytes()), expected, "{xml}");
        assert_eq!(result("g.gml.gz", &crate::saved_files::gzip(gml.as_bytes())), expected);
    }
}
