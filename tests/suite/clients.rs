//! Schemes against the real programs that they are named after.

use fountainsim::{Scenario, Simulation};

use crate::common::*;

fn warnings(scenario: &Scenario) -> String {
    Simulation::new(scenario).unwrap().warnings().join("\n")
}

fn mean_over_seeds(scenario: &Scenario, seeds: u32, field: &str) -> f64 {
    let values = (1..=seeds).map(|seed| scenario.set("seed", seed).outcome().summary.number(field).unwrap());
    values.sum::<f64>() / f64::from(seeds)
}

fn validators(kind: &str, count: u32, size: &str) -> Scenario {
    let text = format!(
        "engine = 'packet'\nfile.size = '{size}'\nsource.uplink = '1 Gbit/s'\ncontroller.kind = '{kind}'
        peers = [{{count={count},uplink='1 Gbit/s'}}]"
    );
    Scenario::parse(&text).unwrap()
}

fn torrent(size: &str, source: &str, peers: &str) -> Scenario {
    let text =
        format!("file.size = '{size}'\nsource.uplink = '{source}'\npeers = [{peers}]\ncontroller.kind = 'bittorrent'");
    Scenario::parse(&text).unwrap()
}

#[test]
fn bep3_has_four_slots_and_no_smart_seed() {
    let scenario =
        torrent("32 MiB", "4 Mbit/s", "{count=30,uplink='4 Mbit/s'}").set("controller.piece_size", "256 KiB");
    let by_hand = scenario.set("controller.slots", 4).set("controller.smart_seed", false);
    let bep3 = mean_over_seeds(&scenario.set("controller.client", "bep3"), 4, "mean_time");
    assert_near(bep3, mean_over_seeds(&by_hand, 4, "mean_time"), 0.05);
    assert!(bep3 > 1.1 * mean_over_seeds(&scenario, 4, "mean_time"));
}

#[test]
fn libtorrent_cuts_32_mib_into_pieces_of_64_kib() {
    let scenario = torrent("32 MiB", "4 Mbit/s", "{count=8,uplink='4 Mbit/s'}").set("controller.client", "libtorrent");
    assert_eq!(scenario.sum(), scenario.set("controller.piece_size", "64 KiB").sum());
}

/// The times are the means of three runs of libtorrent 2.1.1 over Linux's CUBIC, on a network played by the rules of ours.
#[test]
fn libtorrent_takes_as_long_as_the_real_one_across_latency_and_loss() {
    for (size, source, peers, network, real) in [
        (
            "12 MiB",
            "4 Mbit/s",
            "{count=10,uplink='2 Mbit/s',downlink='10 Mbit/s'}",
            "{latency='40 ms',loss=0.005}",
            [60.0, 61.1],
        ),
        (
            "16 MiB",
            "8 Mbit/s",
            "{count=8,uplink='4 Mbit/s',downlink='20 Mbit/s'}",
            "{latency='100 ms',loss=0.02}",
            [74.6, 76.5],
        ),
    ] {
        let scenario = torrent(size, source, peers).set("engine", "packet").set("network", network);
        let scenario = scenario.set("controller.client", "libtorrent").set("controller.piece_size", "256 KiB");
        for (field, real) in ["mean_time", "last_finish"].into_iter().zip(real) {
            assert_near(mean_over_seeds(&scenario, 6, field), real, 0.1);
        }
    }
}

/// Real libtorrent sends up to 5400 packets here, sends 365 of them again, and drops none at an uplink.
#[test]
fn a_leecher_among_many_seeds_does_not_flood_its_own_uplink() {
    let peers =
        "{count=30,uplink='0.5 Mbit/s',holds=[0,1],weight=0}, {count=1,uplink='0.5 Mbit/s',downlink='8 Mbit/s'}";
    let scenario = torrent("2 MB", "0.5 Mbit/s", peers).set("engine", "packet").set("network.latency", "20 ms");
    for client in ["original", "bep3", "libtorrent"] {
        let scenario = scenario.set("controller.client", client);
        assert!(mean_over_seeds(&scenario, 3, "packets") < 1.25 * 5400.0, "{client}");
        assert!(mean_over_seeds(&scenario, 3, "retransmissions") < 2.0 * 365.0, "{client}");
    }
}

#[test]
fn each_gossip_client_has_its_own_defaults_and_limit() {
    let scenario = validators("gossipsub", 60, "100 kB").set("network.latency", "50 ms");
    for (client, keys) in [
        ("go", "degree_low=5,flood_publish=false"),
        ("rust", "degree_low=5,cancel_queued=true"),
        ("ethereum", "degree=8,degree_low=6,heartbeat='0.7 s',flood_publish=false"),
    ] {
        let by_hand = scenario.set("controller", format!("{{kind='gossipsub',{keys}}}"));
        assert_eq!(scenario.set("controller.client", client).sum(), by_hand.sum(), "{client}");
    }
    let large = scenario.set("file.size", "2 MB");
    assert_has(&warnings(&large), &["above 1024 KiB"]);
    assert_has(&warnings(&scenario.set("controller.client", "rust")), &["above 64 KiB"]);
    assert_eq!(warnings(&large.set("controller.client", "ethereum")) + &warnings(&large.set("file.chunks", 2)), "");
}

#[test]
fn go_queues_32_messages_for_a_peer_beside_what_its_stream_holds() {
    let scenario = validators("gossipsub", 1, "6400 KiB").set("file.chunks", 100).set("controller.gossip", false);
    let received = |client: &str| scenario.set("controller.client", client).outcome().summary.deliveries;
    // Four messages of 64 KiB fill the stream's 256 KiB.
    assert_eq!((received("go"), received("specification")), (4 + 32, 100));
    let small = scenario.set("controller.client", "go").set("file.size", "100 kB");
    for window in ["10", "inf"] {
        let summary = small.set("transport.initial_window", window).outcome().summary;
        assert_eq!((summary.deliveries, summary.number("queue_drops")), (100, Some(0.0)));
    }
}

#[test]
fn the_client_of_another_scheme_is_let_pass_with_a_warning() {
    let scenario = validators("gossipsub", 10, "100 kB");
    let foreign = scenario.set("controller.client", "libtorrent");
    assert_eq!(foreign.sum(), scenario.sum());
    assert_has(&warnings(&foreign), &["`libtorrent` is no client of `gossipsub`"]);
    assert_has(&warnings(&scenario.under("bittorrent").set("controller.client", "go")), &["follows `original`"]);
    assert_has(&scenario.set("controller.client", "rsut").refusal(), &["did you mean `rust`"]);
}

/// An independent re-implementation of Monad's decoder has about 22% decode.
#[test]
fn a_small_raptor_block_mostly_fails_at_30_percent_loss() {
    let scenario = validators("raptorcast", 50, "400 kB").set("network.loss", 0.3);
    let share = mean_over_seeds(&scenario, 20, "finished_share");
    assert!((0.15..0.3).contains(&share), "{share}");
}

#[test]
fn raptorcast_keeps_to_its_pace_on_a_faster_link() {
    let scenario = validators("raptorcast", 20, "2 MB").set("code.overhead", 0.1);
    let faster = scenario.set("source.uplink", "10 Gbit/s").set("peers.0.uplink", "10 Gbit/s");
    assert_near(faster.last(), scenario.last(), 0.02);
    assert_near(faster.set("controller.pace", "inf").last(), scenario.last() / 10.0, 0.02);
}

/// A slice fails if more than half of its 64 relays are silent. For independent seats that is a binomial tail of 0.040, and for
/// bins it has been computed to be 0.006.
#[test]
fn fait_accompli_makes_a_failed_slice_rare() {
    let scenario = validators("rotor", 100, "32 KiB").set("faults", "{silent=0.4,of='stake'}");
    let failures = |sampler: &str| {
        let scenario = scenario.set("controller.sampler", sampler);
        (0..1000).filter(|&seed| scenario.set("seed", seed).outcome().summary.finished < 100).count()
    };
    assert!((22..=60).contains(&failures("stake")) && failures("fa1") <= 14);
}

#[test]
fn a_key_that_overrules_a_client_makes_another_sweep_and_a_saved_scenario_says_so() {
    let desk = Desk::new();
    desk.write(
        "gossip.toml",
        "engine = 'packet'\nfile.size = '10 kB'\nsource.uplink = '1 Gbit/s'\npeers = [{count=20,uplink='1 Gbit/s'}]
        controller.kind = 'gossipsub'\nsweep.replications = 2",
    );
    desk.expect(0, "sweep gossip.toml --set controller.client=go");
    assert_eq!(
        desk.json("sweep gossip.toml --set controller.client=go --set controller.flood_publish=true")["resumed"],
        0
    );
    desk.expect(0, "run gossip.toml --out run");
    assert_has(
        &desk.expect(0, "check run/scenario.toml --set controller.client=go").err,
        &["overrules the defaults of `go`"],
    );
}

#[test]
fn a_sweep_that_names_raptor_resumes_with_the_overhead_that_it_was_begun_with() {
    let desk = Desk::new();
    desk.write(
        "raptor.toml",
        "file = {size=1,chunks=100}\nsource.uplink = 1\npeers = [{count=2,uplink=1}]\ncode.kind = 'raptor'\nsweep.replications = 2",
    );
    // Earlier releases gave this sweep the hash that it has without the key.
    desk.expect(0, "sweep raptor.toml --set code.overhead=0.1 --out old");
    assert_has(&desk.expect(0, "sweep raptor.toml --out old").err, &["`code.overhead = 0.1`"]);
    assert_eq!(desk.json("sweep raptor.toml --out new")["resumed"], 0);
    desk.expect(2, "sweep raptor.toml --set code.overhead=0.1 --out new");
}
