//! When a run has stalled and when it has not, and what is counted up to its end.

use fountainsim::{RunStatus, Simulation};

use crate::common::*;
use crate::packets::in_packets;

#[test]
fn a_burst_of_loss_ends_with_time_so_tcp_gets_through() {
    let scenario = in_packets(
        "file.size = '2 MB'\nsource.uplink = '20 Mbit/s'\nnetwork = {latency='10 ms',loss=0.01,burst=10}
        peers = [{count=10,uplink='2 Mbit/s'}]\ncontroller.kind = 'client-server'",
    );
    // Ten copies take 8.3 s with their headers.
    for seed in 1..=20 {
        let summary = scenario.set("seed", seed).outcome().summary;
        assert!(summary.finished == 10 && summary.last_finish < Some(12.0), "{summary:?}");
    }
}

#[test]
fn a_download_resumes_after_an_outage_that_tcp_gave_up_on() {
    let scenario = in_packets(
        "file.size = '5 MB'\nsource.uplink = '100 Mbit/s'\nnetwork.latency = '10 ms'
        peers = [{count=1,uplink='10 Mbit/s',downlink={trace='rates.csv'}}]",
    );
    for (kind, end) in [("client-server", 600), ("client-server", 5000), ("dynamic-rateless", 600), ("mutualcast", 600)]
    {
        let rates = format!("time,rate (Mbit/s)\n0,10\n1,0\n{end},10");
        let last = scenario.under(kind).with_file("rates.csv", rates.as_bytes()).last();
        // About 3 s of the download are left when the link comes back.
        assert_near(last, f64::from(end) + 3.3, 0.03);
    }
}

#[test]
fn traffic_is_counted_up_to_the_end_time() {
    let scenario = in_packets(
        "file.size = '1 MB'\nsource = {uplink='10 Mbit/s',lifetime='0.5 s'}\nnetwork.latency = '20 ms'
        peers = [{count=10,uplink='2 Mbit/s'}]\ntopology = {generate='cross-isp',isps=2,default_capacity='2 Mbit/s'}",
    );
    for kind in ["dynamic-rateless", "bittorrent", "cascade", "tree-packing"] {
        let (desk, simulation) = (Desk::new(), Simulation::new(&scenario.under(kind)).unwrap());
        let outcome = simulation.run().unwrap();
        assert_eq!(outcome.summary.status, RunStatus::Stalled);
        simulation.save(&outcome, desk.path("out")).unwrap();
        assert!(desk.rows("out/links.csv").iter().all(|link| number(link, "utilisation") <= 1.0), "{kind}");
        let stopped = scenario.under(kind).set("stop_time", format!("{} s", outcome.summary.end_time + 1e-8));
        assert_eq!(stopped.outcome().summary.bytes_sent, outcome.summary.bytes_sent, "{kind}");
    }
}

#[test]
fn a_long_wait_for_nothing_costs_few_packets() {
    let scenario = in_packets(
        "file.size = '2 MB'\nsource = {uplink='1 Mbit/s',lifetime='5 s'}\npeers = [{count=2,uplink='0.5 Mbit/s',lifetime='3000 d'}]",
    );
    for kind in ["dynamic-rateless", "cascade", "client-server", "bittorrent", "tree-packing"] {
        let summary = scenario.under(kind).outcome().summary;
        assert!(summary.left == 2 && summary.packets < Some(50_000), "{summary:?}");
    }
}

#[test]
fn a_stall_is_dated_by_the_last_chunk_that_moved() {
    let scenario = in_packets(
        "file.size = '1 MB'\nsource = {uplink='200 Mbit/s',lifetime='0.3 s'}\nnetwork.latency = '28 ms'
        peers = [{count=20,uplink='90 Mbit/s'}]\ncontroller.kind = 'tree-packing'",
    );
    let summary = scenario.outcome().summary;
    assert!(summary.status == RunStatus::Stalled && summary.end_time < 2.0, "{summary:?}");
    assert!(summary.packets < Some(100_000), "{summary:?}");
}

#[test]
fn a_peer_that_leaves_sends_only_a_last_message() {
    let desk = Desk::new();
    desk.write(
        "s.toml",
        "engine = 'packet'\nfile.size = '1 MB'\nsource.uplink = '100 Mbit/s'\nnetwork.latency = '5 ms'
        peers = [{count=5,uplink='1 Mbit/s',linger=0}]\ncontroller = {kind='bittorrent',client='libtorrent'}",
    );
    desk.expect(0, "run s.toml --trace --out out");
    for peer in desk.rows("out/peers.csv") {
        let left = number(&peer, "leave_time");
        // Five resets and a goodbye take less than 400 bytes.
        assert!(number(&peer, "bytes_sent") <= left * 1e6 / 8.0 + 400.0, "{peer:?}");
        let sent = desk.rows("out/transfers.csv").into_iter().filter(|row| row["from"] == peer["peer"]);
        assert!(sent.filter(|row| row["outcome"] == "useful").all(|row| number(&row, "end") <= left + 0.0051));
    }
}

#[test]
fn the_trace_has_a_row_for_every_chunk_that_was_sent() {
    let desk = Desk::new();
    desk.write(
        "s.toml",
        "file = {size='3 MB',chunks=3000}\nsource.uplink = '6 Mbit/s'\nnetwork.latency = '300 ms'\ncontroller.kind = 'bittorrent'
        peers = [{count=1,uplink='3 Mbit/s',lifetime='6 s'}, {count=9,uplink='2 Mbit/s'}]",
    );
    for options in ["--engine packet", "--engine chunk", "--engine packet --set 'stop_time=7 s'"] {
        let reply = desk.script(&format!("fountainsim run s.toml {options} --trace --json --out out --force"));
        let summary: serde_json::Value = serde_json::from_str(&reply.out).unwrap();
        let rows = desk.rows("out/transfers.csv");
        let count = |outcome: &str| rows.iter().filter(|row| row["outcome"] == outcome).count() as u64;
        assert_eq!(rows.len() as u64, summary["sent"], "{options}");
        assert!(
            count("dropped") == summary["dropped"]
                && count("in_flight") == summary["in_flight"]
                && count("dropped") > 0
        );
    }
}

#[test]
fn peers_that_a_broadcast_leaves_short_wait_for_ever() {
    let scenario = in_packets(
        "file.size = '100 kB'\nsource.uplink = '100 Mbit/s'\nnetwork.latency = '10 ms'\ncontroller.kind = 'gossipsub'
        peers = [{count=4,uplink='100 Mbit/s'}, {count=6,uplink='100 Mbit/s',join='10 s'}]",
    );
    let summary = scenario.outcome().summary;
    assert_eq!((summary.finished, summary.survival_median), (4, None));
}

#[test]
fn the_default_window_covers_any_bandwidth_delay_product() {
    let text =
        "file = {size='1 GB',chunk_size='1250 B'}\nsource = {uplink='10 Gbit/s',node='a'}\ntopology.file = 'links.csv'
        peers = [{count=1,uplink=0,node='b'}]\ncontroller.kind = 'client-server'";
    let links = b"from,to,capacity,latency\na,b,10 Gbit/s,300 ms\n";
    assert_near(fountainsim::Scenario::parse(text).unwrap().with_file("links.csv", links).last(), 0.8 + 0.3, 1e-4);
}

#[test]
fn a_join_too_late_for_the_fluid_engines_digits_is_refused() {
    assert_has(&swarm(1.0, 10, "{count=1,uplink=1,join=1e18}").fluid().refusal(), &["peers.0.join", "rounding"]);
}
