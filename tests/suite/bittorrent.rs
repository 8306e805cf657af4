//! `bittorrent` with blocks: in both engines, against closed forms and against real libtorrent swarms.

use std::collections::BTreeMap;

use fountainsim::{PeerOutcome, Scenario, Simulation};
use rand::seq::IndexedRandom;

use crate::common::*;

const ENGINES: [&str; 2] = ["chunk", "packet"];
const CLIENTS: [&str; 2] = ["original", "libtorrent"];

fn text(size: &str, source: &str, groups: &str) -> String {
    format!(
        "file.size = '{size}'\nsource.uplink = '{source} Mbit/s'\npeers = [{groups}]
        controller = {{kind='bittorrent',piece_size='64 KiB'}}\n"
    )
}

fn torrent(size: &str, source: &str, groups: &str) -> Scenario {
    Scenario::parse(&text(size, source, groups)).unwrap()
}

/// In each engine under each client.
fn variants(scenario: &Scenario) -> impl Iterator<Item = (String, Scenario)> {
    ENGINES.into_iter().flat_map(move |engine| {
        let variant = move |client| scenario.set("engine", engine).set("controller.client", client);
        CLIENTS.map(|client| (format!("{engine}, {client}"), variant(client)))
    })
}

fn warnings(scenario: &Scenario) -> String {
    Simulation::new(scenario).unwrap().warnings().join("\n")
}

#[test]
fn requests_keep_a_long_link_full() {
    // Stopping to ask for each block would take 0.1 s a block, which is 102 s.
    let pair = torrent("16 MiB", "8", "{count=1,uplink='8 Mbit/s'}").set("network.latency", "50 ms");
    for (name, scenario) in variants(&pair) {
        let summary = scenario.outcome().summary;
        let sending = 1024.0 * summary.wire_size / 8e6;
        assert!((sending..sending + 2.0).contains(&summary.last_finish.unwrap()), "{name}: {summary:?}");
        assert_eq!((summary.chunks, summary.sent), (1024, 1024), "{name}");
    }
}

#[test]
fn a_block_has_its_header_and_its_request_on_the_wire() {
    let pair = torrent("1 MiB", "8", "{count=1,uplink='8 Mbit/s'}").set("engine", "packet");
    // Each block is one segment only without Nagle's algorithm, which the classic stack lacks.
    let outcome = pair
        .set("transport.stack", "classic")
        .set("network.mtu", "65535 B")
        .set("controller.smart_seed", false)
        .outcome();
    let (summary, bytes) = (&outcome.summary, outcome.peers[0].bytes_sent.unwrap());
    assert_eq!(summary.bytes_sent.unwrap() - summary.control_bytes.unwrap(), 64 * (16_384 + 13 + 52));
    // Each block takes a request of 17 bytes, and at most two packets.
    assert!((64 * 17 + 60 * 52..64 * (17 + 2 * 52) + 1000).contains(&bytes), "{bytes}");
}

#[test]
fn nobody_passes_on_a_block_before_its_piece_is_whole() {
    let desk = Desk::new();
    desk.write("swarm.toml", text("2 MiB", "4", "{count=6,uplink='2 Mbit/s'}"));
    for (engine, client) in ENGINES.into_iter().flat_map(|engine| CLIENTS.map(|client| (engine, client))) {
        desk.expect(
            0,
            &format!("run swarm.toml --engine {engine} --set controller.client={client} --trace --out out --force"),
        );
        let rows = desk.rows("out/transfers.csv");
        let mut whole_at: BTreeMap<(&str, u32), f64> = BTreeMap::new();
        for row in rows.iter().filter(|row| row["outcome"] == "useful") {
            let time = whole_at.entry((&row["to"], number(row, "chunk") as u32 / 4)).or_default();
            *time = time.max(number(row, "end"));
        }
        let relayed: Vec<_> = rows.iter().filter(|row| row["from"] != "0").collect();
        assert!(relayed.len() > 300);
        for row in relayed {
            assert!(
                number(row, "start") + 1e-6 >= whole_at[&(&*row["from"], number(row, "chunk") as u32 / 4)],
                "{row:?}"
            );
        }
    }
}

#[test]
fn a_slow_seed_that_is_smart_needs_about_one_copy_and_libtorrents_far_more() {
    let scenario = torrent("8 MiB", "1", "{count=10,uplink='8 Mbit/s'}");
    for (name, scenario) in variants(&scenario) {
        let copies = scenario.outcome().summary.source_sent as f64 / 512.0;
        assert!(if name.ends_with("original") { copies < 1.1 } else { copies > 1.15 }, "{name}: {copies}");
    }
}

/// The rows of a table in `validation/`.
fn validation(name: &str) -> Vec<BTreeMap<String, String>> {
    let mut table = csv::Reader::from_path(repository().join("validation").join(name)).unwrap();
    table.deserialize().map(Result::unwrap).collect()
}

#[test]
fn swarms_take_as_long_as_real_ones() {
    let measured = validation("libtorrent.csv");
    for swarm in
        validation("swarms.csv").iter().filter(|row| ["slow-seed", "few", "three-classes"].contains(&&*row["swarm"]))
    {
        let groups = swarm["uplinks_mbit"].split(' ').filter_map(|group| group.split_once('x'));
        let uplinks = groups.flat_map(|(count, uplink)| vec![uplink; count.parse().unwrap()]);
        // The harness starts its peers one after another.
        let peer = |(at, uplink)| format!("{{count=1,uplink='{uplink} Mbit/s',join='{} ms'}}", 10 * at);
        let groups: Vec<_> = uplinks.enumerate().map(peer).collect();
        let scenario = torrent(&format!("{} MiB", swarm["file_mib"]), &swarm["source_mbit"], &groups.join(","))
            .set("controller.client", "libtorrent")
            .set("controller.piece_size", format!("{} KiB", swarm["piece_kib"]));
        for (choking, slots) in [("on", 8), ("off", 250)] {
            let runs: Vec<_> =
                measured.iter().filter(|run| run["swarm"] == swarm["swarm"] && run["choking"] == choking).collect();
            let real = runs.iter().map(|run| number(run, "last_finish_s")).sum::<f64>() / runs.len() as f64;
            let scenario = scenario.set("controller.slots", slots);
            for scenario in [scenario.set("engine", "packet"), scenario.set("code.header", "911 B")] {
                assert_near((1..=3).map(|seed| scenario.set("seed", seed).last()).sum::<f64>() / 3.0, real, 0.2);
            }
        }
    }
}

#[test]
fn free_riders_send_nothing_and_finish_later() {
    let groups = "{count=24,uplink='0.4 Mbit/s'},{count=8,uplink='0.4 Mbit/s',forwards=false}";
    let scenario = torrent("8 MiB", "2", groups);
    let whole_pieces = scenario.set("controller", "{kind='bittorrent'}").set("file.chunks", 200);
    let mean =
        |peers: &[PeerOutcome]| peers.iter().map(|peer| peer.download_time.unwrap()).sum::<f64>() / peers.len() as f64;
    for (name, scenario) in variants(&scenario).chain([("whole pieces".into(), whole_pieces)]) {
        let peers = scenario.outcome().peers;
        assert!(peers[24..].iter().all(|peer| peer.sent == 0), "{name}");
        assert!(
            mean(&peers[24..]) > 1.05 * mean(&peers[..24]),
            "{name}: {} {}",
            mean(&peers[24..]),
            mean(&peers[..24])
        );
    }
}

fn in_regions(count: u32) -> Scenario {
    let groups = ["a", "b", "c", "d"].map(|region| format!("{{count={count},uplink='2 Mbit/s',region='{region}'}}"));
    torrent("1 MiB", "4", &groups.join(",")).set("source.region", "a")
}

#[test]
fn traffic_between_regions_is_counted_for_any_scheme() {
    for engine in ENGINES {
        let scenario = in_regions(2).set("engine", engine).set("controller", "{kind='client-server'}");
        let summary = scenario.set("file.chunks", 64).outcome().summary;
        assert_near(summary.cross_region_traffic.unwrap(), 6.0 * 64.0 * summary.wire_size, 1e-12);
    }
    assert_eq!(torrent("1 MiB", "4", "{count=2,uplink=0}").outcome().summary.cross_region_traffic, None);
}

#[test]
fn locality_keeps_traffic_within_regions_and_isps() {
    let isps = torrent("1 MiB", "4", "{count=59,uplink='2 Mbit/s'}")
        .set("topology", "{generate='cross-isp',isps=4,default_capacity='1 Gbit/s'}");
    for scenario in [in_regions(15), isps] {
        let whole_pieces = scenario.set("controller", "{kind='bittorrent'}").set("file.chunks", 64);
        for scenario in [scenario.set("engine", "packet"), whole_pieces, scenario] {
            let share = |locality: f64| {
                let summary = scenario.set("controller.locality", locality).outcome().summary;
                assert_eq!(summary.finished, summary.peers);
                summary.cross_region_traffic.or(summary.cross_isp_traffic).unwrap()
                    / summary.wire_size
                    / summary.deliveries as f64
            };
            // Three in four neighbours are foreign by chance. Links between ISPs also carry acknowledgements and messages.
            let shares = [0.0, 0.8, 1.0].map(share);
            assert!(shares[0] > 0.65 && shares[1] < 0.65 * shares[0] && shares[2] < shares[1], "{shares:?}");
        }
    }
    let nowhere = torrent("1 MiB", "4", "{count=2,uplink=0}").set("controller.locality", 0.5);
    assert_has(&warnings(&nowhere), &["`controller.locality` has no effect"]);
}

#[test]
fn pieces_are_made_of_blocks_however_the_scenario_cuts_the_file() {
    let scenario = torrent("2 MiB", "4", "{count=4,uplink='2 Mbit/s'}");
    let cut = scenario.set("file.chunks", 8);
    assert_eq!((cut.outcome().summary.chunks, cut.sum()), (128, scenario.sum()));
    assert_has(&warnings(&cut), &["`file.chunks`", "16 KiB"]);
    assert_eq!(warnings(&scenario) + &warnings(&scenario.set("file.chunk_size", "16 KiB")), "");
    // Other schemes keep the scenario's cut, also beside this one.
    let desk = Desk::new();
    desk.write("swarm.toml", text("2 MiB", "4", "{count=4,uplink='2 Mbit/s'}"));
    let compared = desk.json("compare swarm.toml --set file.chunks=8 --controllers bittorrent,mutualcast").to_string();
    assert_has(&compared, &[&cut.under("mutualcast").sum().to_string(), &cut.sum().to_string()]);
    // Without units a chunk is a block.
    let plain = swarm(1.0, 100, "{count=1,uplink=1}").under("bittorrent").set("controller.piece_size", 0.1);
    assert_near(plain.last(), 1.0, 1e-9);
}

#[test]
fn a_saved_scenario_repeats_its_run_under_either_client() {
    let desk = Desk::new();
    desk.write("swarm.toml", text("1 MiB", "4", "{count=12,uplink='2 Mbit/s'}").replace(",piece_size='64 KiB'", ""));
    desk.expect(0, "run swarm.toml --set controller.client=libtorrent --out first");
    assert!(!desk.expect(0, "run first/scenario.toml --out again").err.contains("WARN"));
    assert_eq!(desk.read("first/peers.csv"), desk.read("again/peers.csv"));
    desk.expect(0, "sweep swarm.toml --set file.chunks=64 --set 'sweep.vary.controller.client=[\"original\",\"libtorrent\"]' --out sweep");
    desk.expect(0, "sweep sweep/scenario.toml --out sweep-again");
    assert_eq!(desk.read("sweep/runs.csv"), desk.read("sweep-again/runs.csv"));
    // The original client's saved defaults would now be choices.
    desk.expect(0, "run swarm.toml --set file.chunks=64 --out plain");
    assert_has(
        &desk.expect(0, "check plain/scenario.toml --set controller.client=libtorrent").err,
        &["leave out `smart_seed`"],
    );
}

#[test]
fn bad_settings_are_refused() {
    let scenario = torrent("1 MiB", "4", "{count=2,uplink=0}");
    let cases = [
        ("controller.piece_size", "1 KiB", "16 KiB"),
        ("controller.piece_size", "1 TB", "512 MiB"),
        ("controller.locality", "1.5", "1"),
        ("controller.client", "utorrent", "libtorrent"),
    ];
    cases.into_iter().for_each(|(key, value, why)| assert_has(&scenario.set(key, value).refusal(), &[key, why]));
    assert_has(&scenario.set("engine", "packet").set("transport.kind", "udp").refusal(), &["runs over tcp"]);
    let plain = swarm(1.0, 10, "{count=2,uplink=1}").under("bittorrent");
    assert_has(&plain.set("controller.client", "libtorrent").refusal(), &["controller.client", "needs units"]);
}

#[test]
fn helpers_shorten_the_run() {
    let scenario = torrent("8 MiB", "10", "{count=20,uplink='0.1 Mbit/s'},{count=5,uplink='50 Mbit/s',weight=0}");
    for engine in ENGINES {
        let helped = scenario.set("engine", engine);
        assert!(helped.last() < 0.8 * helped.set("peers.1.count", 0).last(), "{engine}");
    }
}

#[test]
fn late_peers_find_the_swarm_when_the_tracker_has_left_with_the_source() {
    let groups = "{count=3,uplink='8 Mbit/s'},{count=3,uplink='8 Mbit/s',join='100 s'}";
    let scenario = torrent("1 MiB", "8", groups).set("source.lifetime", "50 s").set("engine", "packet");
    assert_eq!(scenario.outcome().summary.finished, 6);
}

/// `PROPTEST_CASES` asks for a longer search.
#[test]
fn whoever_stays_gets_the_right_bytes_whatever_happens() {
    let (mut rng, desk) = (rng(15), Desk::new());
    desk.write("trace.avt", "a 3 0 1 2 2.5 40 1e5\nb 2 0.5 3 3.01 1e5\n");
    for seed in 0..std::env::var("PROPTEST_CASES").map_or(60, |cases| cases.parse().unwrap()) {
        let mut pick = |options: &[&'static str]| *options.choose(&mut rng).unwrap();
        let mut group = |count: &[&'static str]| {
            let habits = [
                "",
                ",linger=0",
                ",forwards=false",
                ",lifetime={dist='exponential',mean='3 s'}",
                ",arrivals={dist='exponential',mean='2 s'}",
                ",arrivals={dist='exponential',mean='2 s'},linger=0",
                ",holds=[0.3,0.61]",
                ",wants=[0.15,0.5]",
                ",processing='30 ms'",
            ];
            let habit = pick(&habits);
            let links = pick(&[
                "uplink=0",
                "uplink='1 Mbit/s'",
                "uplink='50 kbit/s'",
                "uplink='9 Mbit/s',downlink='300 kbit/s'",
            ]);
            format!("{{count={},{links}{habit}}}", pick(count))
        };
        let groups = [group(&["1", "4", "12"]), group(&["1", "5"])].join(",");
        let away = format!(",{{count=2,uplink='1 Mbit/s',availability='{}'}}", desk.path("trace.avt").display());
        let more =
            [pick(&["", ",{count=2,uplink='3 Mbit/s',weight=0}"]), if seed % 3 == 0 { &away } else { "" }].concat();
        let text = format!(
            "seed = {seed}\nengine = '{}'\nfile.size = '{}'\nsource.uplink = '2 Mbit/s'\npeers = [{groups}{more}]\n{}
            controller = {{kind='bittorrent',client='{}',piece_size='{}'{}}}",
            pick(&ENGINES),
            pick(&["200 kB", "500 kB", "1 MB"]),
            pick(&[
                "",
                "network = {latency='40 ms',loss=0.05}",
                "network = {latency='150 ms',buffer=10}",
                "topology = {generate='cross-isp',isps=3,default_capacity='1 Mbit/s'}",
            ]),
            pick(&CLIENTS),
            pick(&["16 KiB", "48 KiB", "4 MiB"]),
            pick(&[
                "",
                ",slots=1",
                ",end_game=false",
                ",max_neighbours=3",
                ",locality=1",
                ",smart_seed=false",
                ",rechoke='1 s'"
            ]),
        );
        let simulation = Simulation::new(&Scenario::parse(&text).unwrap()).unwrap();
        let summary = simulation.custom().verify(true).run().expect(&text).summary;
        assert!(summary.unfinished == 0 && summary.verified == Some(summary.finished), "{text}\n{summary:?}");
    }
}
