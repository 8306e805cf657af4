//! A scenario without units in the packet engine.

use fountainsim::{Scenario, Simulation};

use crate::common::*;

#[test]
fn a_run_at_a_scale_is_the_same_run_written_with_units() {
    let text = |size: &str, rate: &str, time: &str| {
        format!(
            "engine = 'packet'\nfile = {{size='{size}',chunks=500}}\nsource.uplink = '3{rate}'\nnetwork.latency = '5 ms'
            peers = [{{count=4,uplink='1{rate}',downlink='4{rate}'}}, {{count=1,uplink='2{rate}',join='{time}'}}]"
        )
    };
    // A time of 1 stands for 4 Mbit over 2 Mbit/s.
    let plain = Scenario::parse(&text("1", "", "0.25")).unwrap().set("scale", "{size='500 kB',rate='2 Mbit/s'}");
    let written = text("500 kB", "R", "0.5 s").replace("3R", "6 Mbit/s").replace("1R", "2 Mbit/s");
    let physical = Scenario::parse(&written.replace("4R", "8 Mbit/s").replace("2R", "4 Mbit/s")).unwrap();
    for kind in ["dynamic-rateless", "cascade", "client-server", "bittorrent", "turbine", "static-optimal"] {
        let (ours, theirs) = (plain.under(kind).outcome(), physical.under(kind).outcome());
        assert_near(2.0 * ours.summary.weighted_sum_time, theirs.summary.weighted_sum_time, 1e-6);
        assert_eq!(ours.summary.bytes_sent, theirs.summary.bytes_sent, "{kind}");
        assert_eq!((ours.summary.file_size, ours.peers[4].uplink, ours.peers[4].join_time), (1.0, 2.0, 0.25));
        assert_eq!((ours.summary.scale_size, ours.summary.scale_rate), (Some(4e6), Some(2e6)));
    }
    let steps = |scenario: &Scenario| Simulation::new(&scenario.under("bittorrent")).unwrap().overhead().unwrap().steps;
    for (ours, theirs) in steps(&plain).iter().zip(steps(&physical)).skip(2) {
        assert_near(2.0 * ours.time.unwrap(), theirs.time.unwrap(), 1e-6);
    }
    assert_eq!(Simulation::new(&plain).unwrap().setup().swarm().file_size(), 4e6);
}

#[test]
fn its_files_are_in_its_own_units_and_can_be_run_again() {
    let desk = Desk::new();
    let run = "run case-1 --engine packet --set peers.0.count=3 --set file.chunks=200 --set network.latency=5ms";
    let summary = desk.json(&format!("{run} --set controller.kind=client-server --trace --out out"));
    let latest = |file: &str, column: &str| desk.rows(file).iter().map(|row| number(row, column)).fold(0.0, f64::max);
    let end = summary["end_time"].as_f64().unwrap();
    assert_near(latest("out/transfers.csv", "end"), end, 1e-9);
    assert_near(latest("out/flows.csv", "time"), end, 0.1);
    assert_eq!(desk.json("run out/scenario.toml"), summary);
    assert_has(&desk.expect(0, run).out, &["with 1 as 10 MB and 1 Mbit/s"]);
    assert_has(&desk.expect(2, "run case-1 --set scale.size=3").err, &["scale.size"]);
}

#[test]
fn a_comparison_counts_the_load_in_copies_of_the_file() {
    let desk = Desk::new();
    let options = "--set peers.0.count=3 --set file.chunks=200 --controllers client-server";
    desk.expect(0, &format!("compare case-1 --engine packet {options} --out out"));
    // Three copies, in segments of 1500 bytes that carry 1448.
    assert_has(&desk.read("out/report.html"), &[">3.11<"]);
}
