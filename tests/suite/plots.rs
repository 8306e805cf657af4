//! What the plots show, read from the values that a page holds beside each, and what `check` shows.

use serde_json::Value;

use crate::common::*;

/// One slow downloader, whose requests and acknowledgements to 30 seeds fill its uplink.
const AMONG_SEEDS: &str = "
engine = 'packet'
file.size = '2 MB'
source.uplink = '0.5 Mbit/s'
peers = [{ count = 30, uplink = '0.5 Mbit/s', holds = [0, 1], weight = 0 }, { count = 1, uplink = '0.5 Mbit/s', downlink = '8 Mbit/s' }]
network.latency = '20 ms'
controller.kind = 'bittorrent'";

/// The panels of the plot that the page in `out` saves as `name`.
fn panels(desk: &Desk, name: &str) -> Vec<Value> {
    let page = desk.read("out/report.html");
    let (_, rest) = page.split_once(&format!("plots/{name}.svg")).unwrap();
    let (_, rest) = rest.split_once("<script type=\"application/json\">").unwrap();
    serde_json::from_str(rest.split_once("</script>").unwrap().0).unwrap()
}

fn numbers(list: &Value) -> Vec<f64> {
    serde_json::from_value(list.clone()).unwrap()
}

fn points(series: &Value) -> Vec<(usize, f64)> {
    let points: Vec<(f64, f64)> = serde_json::from_value(series["points"].clone()).unwrap();
    points.into_iter().map(|(peer, value)| (peer as usize, value)).collect()
}

#[test]
fn a_download_rate_stays_within_the_downlink_and_an_uplink_counts_all_its_bytes() {
    let desk = Desk::new();
    desk.write("s.toml", AMONG_SEEDS);
    let summary = desk.json("run s.toml --out out");
    let heat = &panels(&desk, "service")[0]["heat"];
    let rates: Vec<f64> = heat["columns"].as_array().unwrap().iter().map(|column| numbers(column)[30]).collect();
    assert!(rates.iter().all(|&rate| rate <= 8e6));
    let drawn: f64 = numbers(&heat["x"]).windows(2).zip(&rates).map(|(edges, rate)| (edges[1] - edges[0]) * rate).sum();
    assert_near(drawn, 16e6, 0.02);

    let bits = 8.0 * number(&desk.rows("out/peers.csv")[30], "bytes_sent");
    let uplinks = points(&panels(&desk, "utilisation")[0]["series"][0]);
    assert_near(uplinks[30].1, 100.0 * bits / (0.5e6 * summary["end_time"].as_f64().unwrap()), 1e-4);
}

#[test]
fn every_point_of_utilisation_is_one_peers_own() {
    let desk = Desk::new();
    desk.write("links.csv", "from,to,capacity\nA,B,1\n");
    for count in [200, 1000] {
        let peers = format!("[{{ count = {count}, uplink = 9, downlink = 9, node = ['A', 'B'] }}]");
        let rest = "file = { size = 1, chunks = 50 }\nsource = { uplink = 9, node = 'A' }\ntopology.file = 'links.csv'";
        desk.write("s.toml", format!("peers = {peers}\ncontroller.kind = 'cascade'\n{rest}"));
        desk.expect(0, "run s.toml --out out --force");
        let rows = desk.rows("out/peers.csv");
        assert_eq!([&rows[0]["router"], &rows[1]["router"]], ["A", "B"]);
        let downlinks = points(&panels(&desk, "utilisation")[0]["series"][1]);
        assert!(downlinks.len() >= 200);
        for (peer, percent) in downlinks {
            let row = &rows[peer - 1];
            assert_near(percent, 100.0 * number(row, "received") / 50.0 / (9.0 * number(row, "download_time")), 1e-4);
        }
    }
}

#[test]
fn the_interval_of_a_share_stops_at_one() {
    let desk = Desk::new();
    let peers = "[{ count = 10, uplink = '2 Mbit/s', lifetime = { dist = 'exponential', mean = '40 s' } }]";
    let rest = "file = { size = '1 MB', chunks = 500 }\nsource.uplink = '10 Mbit/s'\nsweep.replications = 5";
    desk.write("s.toml", format!("peers = {peers}\n{rest}"));
    desk.expect(0, "sweep s.toml --out out");
    let point = &desk.rows("out/points.csv")[0];
    let [mean, low, high] = ["mean", "ci_low", "ci_high"].map(|part| number(point, &format!("finished_share_{part}")));
    assert!(mean + (mean - low) > 1.0 && high == 1.0, "{low} {mean} {high}");
}

#[test]
fn the_panels_of_a_sweep_share_their_ranges_and_its_axes_have_words() {
    let desk = Desk::new();
    let vary = "{ 'file.size' = ['1 MB', '5 MB'], 'peers.0.count' = [2, 4], 'source.uplink' = ['1 Mbit/s', '2 Mbit/s', '4 Mbit/s'] }";
    let rest = "engine = 'fluid'\nfile.size = '1 MB'\nsource.uplink = '1 Mbit/s'\npeers = [{ count = 2, uplink = '1 Mbit/s' }]";
    desk.write("s.toml", format!("sweep.vary = {vary}\n{rest}"));
    desk.expect(0, "sweep s.toml --out out");
    let [small, large] = &panels(&desk, "mean_time")[..] else { panic!("two sizes make two panels") };
    assert_eq!(small["y"]["ends"], large["y"]["ends"]);
    assert_eq!(small["x"]["label"], "uplink of the source (bit/s)");
    assert_eq!(small["series"][0]["label"], "number of peers: 2");
}

#[test]
fn check_shows_the_latency_and_spells_out_control_characters() {
    let desk = Desk::new();
    let text = r#"file.size = "1 MB"
source = { uplink = "1 Gbit/s", region = "east" }
peers = [{ name = "\u001b[31mred", count = 1, uplink = "1 Gbit/s", region = "west" }]
network.latency = { regions = ["east", "west"], matrix = [[2, 70], [70, 2]], unit = "ms", round_trip = true }"#;
    desk.write("s.toml", text);
    let shown = desk.expect(0, "check s.toml").out;
    assert_has(&shown, &["2 regions, 35 ms one way", "\\u{1b}[31mred"]);
    assert!(!shown.contains('\u{1b}'));
    assert_has(&desk.expect(0, "check s.toml --set peers.0.count=2").out, &["1 ms to 35 ms"]);
    assert_eq!(desk.expect(0, "check block-broadcast").err, "");
    assert_has(&desk.expect(0, "check block-broadcast --set transport.initial_window=20").err, &["no effect"]);
}
