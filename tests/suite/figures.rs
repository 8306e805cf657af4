//! Figures in packets, and what a figure says of itself.

use crate::common::*;

#[test]
fn the_dynamic_scenario_in_packets_is_near_the_fluid_model() {
    let desk = Desk::new();
    desk.expect(0, "reproduce xie-15 --engine packet --set network.latency=5ms --out out");
    let rows = desk.rows("out/xie-15.csv");
    let fluid = |marker: &std::collections::BTreeMap<String, String>| {
        let lines = rows.iter().filter(|row| row["engine"] == "fluid");
        let line = lines.filter(|row| row["panel"] == marker["panel"] && row["series"] == marker["series"]);
        let points: Vec<(f64, f64)> = line.map(|row| (number(row, "x").ln(), number(row, "y"))).collect();
        let x = number(marker, "x").ln();
        let [a, b] = [0, 1].map(|next| points[points.partition_point(|point| point.0 < x).max(1) - 1 + next]);
        a.1 + (b.1 - a.1) * (x - a.0) / (b.0 - a.0)
    };
    let markers: Vec<_> = rows.iter().filter(|row| row["engine"] == "packet").collect();
    assert!(markers.len() == 4 * 3 * 7 && markers.iter().all(|row| row["fallback_share"] == "0"));
    let mut gaps: Vec<f64> = markers.iter().map(|row| (number(row, "y") / fluid(row) - 1.0).abs()).collect();
    gaps.sort_by(f64::total_cmp);
    assert!(gaps[gaps.len() / 2] < 0.06 && gaps[gaps.len() - 1] < 0.15, "{gaps:?}");
    assert_has(&desk.read("out/xie-15.svg"), &["Markers: packet engine with 10,000", "network.latency=5ms"]);
}

#[test]
fn overrides_are_printed_and_each_claim_names_its_engine() {
    let desk = Desk::new();
    let reply =
        desk.json("reproduce xie-15 --set peers.0.count=20 --set file.chunks=200 --set engine=packet --out out");
    for file in ["xie-15.svg", "xie-15.csv", "claims.md", "claims.csv", "report.html"] {
        assert_has(&desk.read(&format!("out/{file}")), &["peers.0.count=20, file.chunks=200"]);
    }
    let drawn = desk.read("out/xie-15.svg");
    assert!(drawn.contains("(changed as below)") && drawn.contains("packet engine") && !drawn.contains("10,000"));
    assert!(reply["claims"].as_array().unwrap().iter().all(|claim| claim["engine"] == "fluid"));
    assert_has(&desk.read("out/claims.md"), &["| engine |", "| fluid |"]);
}

#[test]
fn no_option_is_ignored_in_silence() {
    let desk = Desk::new();
    assert_has(
        &desk.expect(2, "reproduce wu-4b --set source.uplink=3").err,
        &["`source.uplink` cannot be set", "init wu-4b"],
    );
    assert_has(&desk.expect(2, "reproduce wu-4b --set engine=packet --engine chunk").err, &["give one"]);
    assert_has(&desk.expect(2, "reproduce wu-4b --set engine=pakcet").err, &["did you mean `packet`"]);
    let idle = [
        ("ezovski-2 --dense", "`--dense` has no effect"),
        ("ezovski-2 --map nothing.intra", "`--map` has no effect"),
        ("ezovski-2 --set network.buffer=5", "`network.buffer` has no effect"),
        ("zheng-10 --engine packet", "`--engine packet` has no effect"),
        ("--list --dense", "no effect"),
    ];
    idle.into_iter()
        .for_each(|(options, why)| assert_has(&desk.expect(0, &format!("reproduce {options}")).err, &[why]));
    desk.expect(0, "reproduce ezovski-2 --engine fluid --out fluid");
    assert!(desk.rows("fluid/ezovski-2.csv").iter().all(|row| row["engine"] == "fluid"));
}

#[test]
fn a_figure_marks_the_series_that_a_fallback_helped() {
    let desk = Desk::new();
    let reply = desk.expect(0, "reproduce wu-4b --set source.lifetime=1.2 --set file.chunks=50 --set controller.kind=static-rateless --set 'peers.0.weight={formula=\"i*i\"}' --out out");
    assert_has(&reply.err, &["a fallback sent up to"]);
    assert_has(&desk.read("out/wu-4b.svg"), &["(with a fallback)"]);
    assert!(desk.rows("out/wu-4b.csv").iter().any(|row| number(row, "fallback_share") > 0.01));
}

#[test]
fn a_run_that_was_cut_off_is_no_point_of_a_figure() {
    let desk = Desk::new();
    let reply = desk.json("reproduce wu-4b --set stop_time=0.001 --set file.chunks=50 --out out");
    assert!(reply["claims"].as_array().unwrap().iter().all(|claim| claim["verdict"] == "not computed"));
    assert_has(&desk.read("out/wu-4b.svg"), &["were stopped"]);
}
