//! The packet engine against ns-3, closed forms and the chunk engine, and what it writes.

use fountainsim::{Scenario, Simulation};

use crate::common::*;

pub fn in_packets(text: &str) -> Scenario {
    Scenario::parse(&format!("engine = 'packet'\n{text}")).unwrap()
}

/// The source serves one peer that has no uplink, so that its acknowledgements take no time.
fn pair(size: &str) -> Scenario {
    in_packets(&format!("file.size = '{size}'\nsource.uplink = '8 Mbit/s'\npeers = [{{count=1,uplink=0}}]"))
        .under("client-server")
}

#[test]
fn parallel_connections_take_as_long_as_in_ns3() {
    // Peers, kB, the source's and the downlinks' Mbit/s, ms, the buffer, ns-3's mean, and the tolerance.
    let rows = [
        (1, 100, 100, 50, 50.0, 100, "newreno", 0.3941, 0.03),
        (1, 3000, 100, 50, 50.0, 10_000, "cubic", 1.1003, 0.03),
        (8, 300, 1000, 100, 40.0, 10_000, "cubic", 0.4486, 0.03),
        (1, 10_000, 100, 20, 10.0, 100, "newreno", 4.2041, 0.1),
        (10, 3000, 20, 50, 20.0, 100, "cubic", 11.1618, 0.1),
        (20, 1000, 100, 4, 15.0, 30, "newreno", 2.4913, 0.1),
    ];
    for (peers, size, source, downlink, latency, buffer, congestion, expected, tolerance) in rows {
        let scenario = in_packets(&format!(
            "file.size = '{size} kB'\nsource.uplink = '{source} Mbit/s'\nnetwork.buffer = {buffer}\ntransport.congestion = '{congestion}'
            peers = [{{count={peers},uplink='10 Mbit/s',downlink='{downlink} Mbit/s'}}]\ncontroller.kind = 'client-server'
            transport.stack = 'classic'"
        ));
        let mean = |factor: f64| {
            scenario.set("network.latency", format!("{} ms", factor * latency)).outcome().summary.mean_time.unwrap()
        };
        assert_near([0.98, 0.99, 1.0, 1.01, 1.02].map(mean).iter().sum::<f64>() / 5.0, expected, tolerance);
    }
}

#[test]
fn headers_are_counted_to_the_byte() {
    // 1000 packets of 1500 bytes take 1.5 s: over UDP each has 28 bytes of headers and 12 of the coordinator's.
    let summary = pair("1460 kB").set("code.kind", "ideal").outcome().summary;
    assert_eq!((summary.chunks, summary.wire_size, summary.transport.as_deref()), (1000, 12_000.0, Some("udp")));
    assert_near(summary.last_finish.unwrap(), 1.5, 1e-9);
    let warm = pair("724 kB").set("transport.initial_window", "inf").set("network.latency", "100 ms").outcome().summary;
    assert_eq!(warm.bytes_sent.unwrap() - warm.control_bytes.unwrap(), 750_000);
    assert_near(warm.last_finish.unwrap(), 0.85, 1e-9);
}

#[test]
fn a_sender_goes_on_until_word_arrives() {
    // 100 of 111 chunks get through, and 40 more leave in the round trip after the last of them.
    let scenario = pair("1 MB")
        .set("file.chunks", 100)
        .set("code.kind", "ideal")
        .set("network", "{latency='200 ms',loss=0.1,mtu='11 kB'}");
    let mut sent: Vec<u64> = (1..=41).map(|seed| scenario.set("seed", seed).outcome().summary.sent).collect();
    sent.sort_unstable();
    assert!((148..=155).contains(&sent[20]), "{sent:?}");
    let summary = scenario.set("network.loss", 0).outcome().summary;
    assert!((140..=141).contains(&summary.sent) && summary.deliveries == summary.sent, "{summary:?}");
    assert_near(summary.duplicates.unwrap(), (summary.sent - 100) as f64 / 100.0, 1e-12);
}

#[test]
fn without_latency_or_loss_udp_agrees_with_the_chunk_engine() {
    let base = "file = {size='7300 kB',chunks=5000}\nsource.uplink = '10 Mbit/s'\nnetwork.buffer = 'inf'\ntransport.kind = 'udp'";
    for peers in
        ["uplink='1 Mbit/s',downlink='8 Mbit/s'", "uplink={formula='0.2*i',unit='Mbit/s'},weight={formula='1+i/n'}"]
    {
        for kind in [
            "client-server",
            "mutualcast",
            "static-rateless",
            "static-depth2-optimal",
            "fastreplica",
            "dynamic-rateless",
        ] {
            let packets = in_packets(&format!("{base}\npeers = [{{count=12,{peers}}}]")).under(kind);
            let (ours, theirs) = (packets.sum(), packets.set("engine", "chunk").set("code.header", "40 B").sum());
            assert!((ours / theirs - 1.0).abs() < 0.02, "{kind} on {peers}: {ours} for {theirs}");
        }
    }
}

#[test]
fn processing_delays_each_hop_and_a_silent_peer_sends_no_chunk() {
    let chain = in_packets(
        "file = {size='1 kB',chunks=1}\nsource = {uplink='1 Gbit/s',processing='150 ms'}\nnetwork.latency = '100 ms'
        peers = [{count=3,uplink='1 Gbit/s',processing='12 ms'}]\ntransport.initial_window = 'inf'",
    );
    let expected = 0.15 + 3.0 * 0.1 + 2.0 * 0.012;
    assert_near(crate::protocols::chain::last_finish(&chain).unwrap().unwrap(), expected, 1e-3);

    let swarm = in_packets(
        "file = {size='1 MB',chunks=700}\nsource.uplink = '4 Mbit/s'\npeers = [{count=2,uplink='2 Mbit/s',forwards=false}]",
    );
    for engine in ["packet", "chunk"] {
        let outcome = swarm.set("engine", engine).outcome();
        assert!(outcome.summary.finished == 2 && outcome.peers.iter().all(|peer| peer.sent == 0), "{engine}");
        assert!(outcome.summary.last_finish.unwrap() >= 4.0);
    }
    assert_has(&swarm.fluid().refusal(), &["peers.0.forwards", "fluid"]);
}

#[test]
fn bad_settings_are_refused_and_idle_ones_named() {
    let cases = [
        ("network.mtu", "20 B", "from 128 to 65535"),
        ("network.buffer", "0", "whole number from 1"),
        ("network.buffer", "10 kB", "number of packets"),
        ("network.jitter", "-1 ms", "negative"),
        ("transport.kind", "quic", "not known"),
        ("transport.initial_window", "1e9", "limit"),
        ("file.chunks", "2000000", "less than a byte"),
        ("peers.0.join", "5e9 s", "limit"),
        ("network.latency", "1e8 s", "limit"),
        ("network.jitter", "1e8 s", "limit"),
        ("source.processing", "1e12 s", "limit"),
        ("source.uplink", "1e-18 bit/s", "limit"),
    ];
    cases.into_iter().for_each(|(key, value, why)| assert_has(&pair("1 MB").set(key, value).refusal(), &[key, why]));
    let warnings = |scenario: Scenario| Simulation::new(&scenario).unwrap().warnings().join("\n");
    assert_has(
        &warnings(pair("1 MB").set("engine", "chunk").set("network.buffer", 5)),
        &["`network.buffer` has no effect"],
    );
    assert_has(
        &warnings(pair("1 MB").set("code.kind", "lt").set("transport.congestion", "newreno")),
        &["`transport.congestion` has no effect"],
    );
    assert_has(
        &warnings(pair("1 MB").set("code.kind", "lt").set("file.chunks", 100).set("network.loss", 0.1)),
        &["7 packets"],
    );
    assert_eq!(warnings(pair("1 MB").set("network.buffer", "50 ms")), "");
}

const SMALL: &str =
    "engine = 'packet'\nfile.size = '300 kB'\nsource.uplink = '20 Mbit/s'\nnetwork = {latency='10 ms',buffer=20}
peers = [{count=3,uplink='2 Mbit/s',downlink='5 Mbit/s'}]\n";

#[test]
fn a_traced_run_has_windows_queues_and_a_capture_and_can_be_run_again() {
    let desk = Desk::new();
    desk.write("swarm.toml", SMALL);
    let summary = desk.json("run swarm.toml --set controller.kind=client-server --trace --pcap 2 --out out");
    assert_eq!(desk.rows("out/queues.csv").iter().map(|row| number(row, "packets") as u64).max(), Some(20));
    assert!(summary["packets_dropped"].as_u64() > Some(0) && summary["retransmissions"].as_u64() > Some(0));
    assert!(desk.rows("out/flows.csv").iter().any(|row| (
        row["from"].as_str(),
        row["to"].as_str(),
        number(row, "window")
    ) == ("0", "3", 10.0)));
    assert_eq!(desk.rows("out/transfers.csv").len() as u64, summary["deliveries"]);
    assert_has(&desk.read("out/report.html"), &["Congestion windows", "downlink of peer"]);
    assert!(desk.path("out/capture.pcap").metadata().unwrap().len() > 200 * 52);
    let peers: f64 = desk.rows("out/peers.csv").iter().map(|row| number(row, "bytes_sent")).sum();
    assert_eq!(peers as u64 + summary["source_bytes_sent"].as_u64().unwrap(), summary["bytes_sent"]);
    assert_eq!(desk.json("run out/scenario.toml"), summary);
    assert_has(&desk.expect(2, "run swarm.toml --pcap 4").err, &["0 to 3"]);
    assert_has(&desk.expect(2, "run swarm.toml --pcap --engine chunk").err, &["--engine packet"]);

    desk.expect(
        0,
        "sweep swarm.toml --set 'sweep.vary.network.loss=[0, 0.05]' --set sweep.replications=2 --jobs 1 --out one",
    );
    desk.expect(0, "sweep one/scenario.toml --jobs 2 --out two");
    assert!(
        desk.files("one") == desk.files("two") && number(&desk.rows("one/points.csv")[1], "packets_lost_mean") > 0.0
    );
}

#[test]
fn overhead_goes_down_to_late_news() {
    let scenario = in_packets(
        "file.size = '1460 kB'\nsource.uplink = '8 Mbit/s'\npeers = [{count=4,uplink='1 Mbit/s'}]\nnetwork.latency = '100 ms'",
    );
    let steps = Simulation::new(&scenario).unwrap().overhead().unwrap().steps;
    assert_eq!(
        steps.iter().map(|step| step.step).collect::<Vec<_>>(),
        ["bound", "fluid", "whole chunks", "code", "headers", "transport", "late news"]
    );
    assert_near(steps[4].time.unwrap() / steps[3].time.unwrap(), 1500.0 / 1460.0, 2e-3);
    assert!(steps[5].added > Some(0.0) && steps[6].added > Some(0.0), "{steps:?}");
    assert_eq!(steps[6].time, Some(scenario.sum()));
}
