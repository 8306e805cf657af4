//! Mirrors, and a source that leaves, in the packet engine.

use fountainsim::{Registry, Scenario, Simulation};

use crate::common::*;

fn mirrored() -> Scenario {
    Scenario::parse(
        "file = {size='1400 kB',chunks=1000}\nsource.uplink = '1 Mbit/s'\nnetwork.latency = '2 ms'\ncode.coefficients = false
        peers = [{count=6,uplink='1.5 Mbit/s'}, {count=2,uplink='1 Mbit/s',weight=0,holds=[0,1]}]",
    )
    .unwrap()
}

/// Each scheme that takes `scenario` in the chunk engine, with its mean time there and in packets.
fn in_both_engines(scenario: &Scenario) -> Vec<(&'static str, f64, f64)> {
    let both = |name: &'static str| {
        let simulation = Simulation::new(&scenario.under(name)).unwrap();
        let chunks = simulation.check().ok().map(|()| simulation.run().unwrap().summary)?;
        let packets = scenario.under(name).set("engine", "packet").outcome();
        assert_eq!(packets.summary.unfinished, 0, "{name}");
        assert!(chunks.finished == packets.summary.finished, "{name}");
        Some((name, chunks.mean_time?, packets.summary.mean_time?))
    };
    Registry::default().schemes().iter().filter_map(|entry| both(entry.name())).collect()
}

#[test]
fn mirrors_add_their_uplinks_under_every_scheme_that_takes_them() {
    let runs = in_both_engines(&mirrored());
    assert_eq!(runs.len(), 13);
    for (name, chunks, packets) in runs {
        // The source alone would need 11.2 s for one copy, and 67 s for six.
        let alone = if name == "client-server" { 67.2 } else { 11.2 };
        assert!(packets < 0.8 * alone && packets < 1.5 * chunks, "{name}: {packets} for {chunks}");
    }
}

#[test]
fn mirrors_go_on_when_the_source_leaves_or_has_no_uplink() {
    for scenario in [mirrored().set("source.lifetime", "1 s"), mirrored().set("source.uplink", 0)] {
        let runs = in_both_engines(&scenario);
        assert_eq!(runs.len(), if scenario.outcome().summary.source_uplink > 0.0 { 12 } else { 13 });
        runs.into_iter()
            .for_each(|(name, chunks, packets)| assert!(packets < 1.6 * chunks, "{name}: {packets} for {chunks}"));
    }
}

#[test]
fn finished_peers_serve_latecomers_after_the_source_has_left() {
    let scenario = Scenario::parse(
        "file = {size='1400 kB',chunks=1000}\nsource = {uplink='10 Mbit/s',lifetime='8 s'}\nnetwork.latency = '2 ms'
        peers = [{count=3,uplink='5 Mbit/s'}, {count=5,uplink='5 Mbit/s',join='10 s'}]\ncode.coefficients = false",
    )
    .unwrap();
    let runs = in_both_engines(&scenario);
    assert!(runs.len() >= 7, "{runs:?}");
    // Finding a holder takes a few timeouts.
    for (name, chunks, packets) in runs {
        assert!(packets < chunks + 12.0, "{name}: {packets} for {chunks}");
    }
}

#[test]
fn a_slow_mirror_that_comes_late_takes_only_its_share() {
    let scenario = Scenario::parse(
        "file.size = '4 MB'\nsource.uplink = '10 Mbit/s'\nnetwork.latency = '10 ms'\nengine = 'packet'
        peers = [{count=1,uplink='0.1 Mbit/s',holds=[0,1],weight=0,join='1 s'}, {count=1,uplink='1 Mbit/s',join='2 s'}]",
    );
    assert!(scenario.unwrap().under("client-server").sum() < 1.25 * 3.2);
}

#[test]
fn an_idle_mirror_relieves_a_faster_source_that_has_paused() {
    let text = "engine = 'packet'\nfile.size = '20 MB'\nsource.uplink.trace = 'rates.csv'\nnetwork.latency = '10 ms'
        controller.kind = 'client-server'
        peers = [{count=1,uplink='10 Mbit/s',holds=[0,1],weight=0}, {count=1,uplink='1 Mbit/s'}]";
    for rate in [10.0, 10.1, 100.0] {
        let trace = format!("time,rate (Mbit/s)\n0,{rate}\n1,0");
        let last = Scenario::parse(text).unwrap().with_file("rates.csv", trace.as_bytes()).last();
        // The mirror alone needs 16 s and the headers. The peer may notice the pause one poll late.
        assert!(last < 16.0 * 1500.0 / 1448.0 + 2.0, "{rate}: {last}");
    }
    // With large chunks the last one is not shared. Peers that have yet to come must not lengthen the wait for it.
    let crowded =
        text.replace("'1 Mbit/s'}]", "'1 Mbit/s'}, {count=300,uplink='1 Mbit/s',join='5000 s'}]\nstop_time = '300 s'");
    let [alone, listed] = [text, &crowded].map(|text| {
        let scenario = Scenario::parse(text).unwrap().with_file("rates.csv", b"time,rate (Mbit/s)\n0,10.1\n3,0");
        scenario.set("file.chunks", 20).outcome().peers[1].download_time.unwrap()
    });
    assert_eq!(listed, alone);
    assert!(alone < 16.0 * 1500.0 / 1448.0 + 2.0, "{alone}");
    // A fast source is slow for its uplink while TCP starts, which says nothing of the mirror.
    let scenario = Scenario::parse(text).unwrap().with_file("rates.csv", b"time,rate (Mbit/s)\n0,1000\n0.13,0");
    let last = scenario.set("file.size", "4 MB").set("file.chunks", 20).last();
    // The peer waits as long as the mirror would need, to within two polls, and then the mirror does it.
    assert!(last < 2.0 * 3.2 * 1500.0 / 1448.0 + 4.0, "{last}");
}

#[test]
fn a_slow_mirror_leaves_a_busy_source_its_work() {
    let text =
        "engine = 'packet'\nfile = {size='4 MB',chunks=4}\nsource.uplink = '10 Mbit/s'\nnetwork.latency = '10 ms'
        controller.kind = 'client-server'\npeers = [{count=30,uplink='1 Mbit/s',join='2 s'}]";
    let mirror = "{count=1,uplink='0.1 Mbit/s',holds=[0,1],weight=0,join='1 s'}";
    let with_mirror = Scenario::parse(&text.replace("}]", &format!("}}, {mirror}]"))).unwrap();
    assert_near(with_mirror.last(), Scenario::parse(text).unwrap().last(), 0.05);
}
