//! The coordinator in large swarms, and on links that slow, pause or are not what they were said to be.

use fountainsim::{Entry, NodeId, Registry, Scenario, Simulation, Summary};

use crate::common::*;
use crate::packets::in_packets;

/// A packet of 1500 bytes carries 1460 of the file.
const HEADERS: f64 = 1500.0 / 1460.0;
const RATELESS: [&str; 2] = ["static-rateless", "dynamic-rateless"];

fn with_trace(scenario: Scenario, rows: &str) -> Scenario {
    scenario.with_file("rates.csv", format!("time,rate (Mbit/s)\n{rows}").as_bytes())
}

#[track_caller]
fn by_its_own_rules(scenario: &Scenario) -> Summary {
    let summary = scenario.outcome().summary;
    assert_eq!((summary.unfinished, summary.fallback_share), (0, Some(0.0)), "{summary:?}");
    summary
}

#[test]
fn a_static_plan_reaches_a_large_swarm_with_assignments_that_grow_as_n() {
    let swarm = |peers: u32| {
        in_packets(&format!(
            "file.size = '300 kB'\nsource.uplink = '10 Mbit/s'\nnetwork.latency = '10 ms'\ncontroller.kind = 'static-rateless'
            peers = [{{count={peers},uplink='2 Mbit/s',weight={{dist='uniform',low=1,high=2}}}}]"
        ))
    };
    let summary = by_its_own_rules(&swarm(240));
    let chunks = swarm(240).set("engine", "chunk").set("file.chunks", summary.chunks).outcome().summary;
    assert_near(summary.mean_time.unwrap(), HEADERS * chunks.mean_time.unwrap(), 0.1);
    assert!(summary.mean_hops > Some(1.9));

    // Before any peer can finish, all that the source has sent beside chunks is for getting the plan going.
    let orders = |peers: u32| {
        let summary = swarm(peers).set("file.size", "30 MB").set("stop_time", "4 s").outcome().summary;
        summary.source_bytes_sent.unwrap() as f64 - (summary.source_sent - 1) as f64 * summary.wire_size / 8.0
    };
    assert!(orders(2000) < 2000.0 * 100.0 && orders(2000) < 5.0 * orders(500), "{} {}", orders(500), orders(2000));
}

#[test]
fn equal_relays_do_not_meet_at_one_downlink() {
    // Case II of Xie et al., with a third of its 1000 peers.
    let scenario = in_packets(
        "file.size = '5 MB'\nsource.uplink = '10 Mbit/s'\nnetwork = {latency='5 ms',buffer=30}
        peers = [{count=333,uplink='1 Mbit/s',downlink='8 Mbit/s'}]",
    );
    for kind in RATELESS {
        let summary = by_its_own_rules(&scenario.under(kind));
        assert_near(summary.weighted_sum_time, HEADERS * scenario.under(kind).fluid().sum(), 0.1);
        assert!(summary.packets_dropped < summary.packets.map(|packets| packets / 50), "{summary:?}");
    }
}

#[test]
fn a_pause_at_the_source_costs_its_length() {
    let scenario = in_packets(
        "file.size = '5 MB'\nsource.uplink = {trace='rates.csv'}\nnetwork.latency = '10 ms'\npeers = [{count=30,uplink='10 Mbit/s'}]",
    );
    for (rows, lost) in [("0,10\n1,0\n1.5,10", 0.5), ("0,10\n1,0.01\n2,10", 1.0), ("0,10\n1,0\n31,10", 30.0)] {
        for kind in RATELESS {
            let last = by_its_own_rules(&with_trace(scenario.under(kind), rows)).last_finish.unwrap();
            assert_near(last, 4.0 * HEADERS + lost, 0.05);
        }
    }
}

#[test]
fn a_downlink_that_falls_is_measured_and_planned_for() {
    let scenario = in_packets(
        "file.size = '1 MB'\nsource.uplink = '10 Mbit/s'\nnetwork.latency = '20 ms'\ncode.kind = 'rlnc'
        peers = [{count=1,uplink='2 Mbit/s',downlink={trace='rates.csv'}}]",
    );
    let scenario = with_trace(scenario, "0,10\n0.1,4");
    // A chunk takes three packets, so a queue that overflows would break every one.
    for kind in RATELESS {
        let summary = by_its_own_rules(&scenario.under(kind));
        let at_best = 0.1 + (summary.wire_size * f64::from(summary.chunks) - 0.8e6) / 4e6;
        assert_near(summary.last_finish.unwrap(), at_best, 0.05);
    }
}

#[test]
fn a_core_that_breaks_every_chunk_is_got_through_by_slowing_down() {
    let scenario = in_packets(
        "file = {size='1 MB',chunks=100}\nsource = {uplink='10 Mbit/s',node='a'}\nnetwork = {latency='5 ms',buffer=5}
        peers = [{count=1,uplink='2 Mbit/s',node='b'}]\ntopology.file = 'links.csv'",
    );
    let scenario = scenario.with_file("links.csv", b"from,to,capacity\na,b,2 Mbit/s\n");
    let outcome = scenario.outcome();
    // At the planned rate the queue drops a packet of every chunk, and the run would never end.
    assert!(outcome.summary.finished == 1 && outcome.summary.fallback_share > Some(0.5), "{:?}", outcome.summary);
    // The link needs 4 s. Finding a pace that fits takes four waits of under 2 s, and that pace is 1.25 Mbit/s.
    assert!(outcome.summary.last_finish < Some(20.0), "{:?}", outcome.summary);
    assert_has(&outcome.warnings.join("\n"), &["a fallback sent", "a chunk takes 7 packets"]);

    // A link that keeps changing gives the plan no excuse.
    let rows: String = (0..3000).map(|step| format!("{},{}\n", f64::from(step) / 5.0, 10 - 2 * (step % 2))).collect();
    let flapping = with_trace(scenario.set("source.uplink", "{trace='rates.csv'}"), &rows);
    assert!(flapping.last() < 2.0 * outcome.summary.last_finish.unwrap(), "{}", flapping.last());
}

#[test]
fn slow_silent_and_deaf_peers_are_planned_around() {
    let scenario = in_packets(
        "file.size = '4 MB'\nsource.uplink = '6 Mbit/s'\nnetwork.latency = '5 ms'
        peers = [{count=4,uplink='4 Mbit/s'}, {count=8,uplink='1 Mbit/s'}]",
    );
    let troubled = |key: &str, value: &str, rows: &str| with_trace(scenario.set(key, value), rows);
    let known = |uplink: &str| HEADERS * scenario.set("peers.0.uplink", uplink).fluid().sum();
    let slowed = troubled("peers.0.uplink", "{trace='rates.csv'}", "0,4\n0.01,0.5");
    assert_near(by_its_own_rules(&slowed).weighted_sum_time, known("0.5 Mbit/s"), 0.05);
    let silent = scenario.set("peers.0.forwards", false);
    assert_near(by_its_own_rules(&silent).weighted_sum_time, known("0"), 0.05);

    // The others go on as if the four deaf peers were not there, though those are first in line.
    let deaf = troubled("peers.0.downlink", "{trace='rates.csv'}", "0,100\n0.01,0\n200,100").set("peers.0.weight", 9);
    let others: f64 = deaf.outcome().peers[4..].iter().map(|peer| peer.finish_time.unwrap()).sum();
    let alone = scenario.set("peers.0.weight", 0).set("peers.0.uplink", 0).fluid().sum();
    assert_near(others, HEADERS * alone, 0.12);
}

#[test]
fn no_scheme_reads_a_true_capacity_or_the_future() {
    let scenario = in_packets(
        "file.size = '300 kB'\nsource.uplink = '10 Mbit/s'\nnetwork.latency = '10 ms'\nstop_time = '100 s'
        peers = [{count=5,uplink='2 Mbit/s'}, {count=1,uplink='10 Mbit/s',join='500 s'}]",
    );
    // Some schemes refuse late joiners, so the last peer is also tried as a founder.
    let founders = scenario.set("peers.1.join", 0);
    let mut pairs = vec![
        (&scenario, scenario.set("peers.1.uplink", "1000 Mbit/s").set("peers.1.advertised", 0.01)),
        (&scenario, scenario.set("peers.1.join", "900 s")),
        (&scenario, with_trace(scenario.set("peers.1.uplink", "{trace='rates.csv'}"), "0,10\n400,1000")),
    ];
    for plain in [&scenario, &founders] {
        pairs.push((plain, plain.set("peers.0.lifetime", "200 s")));
        pairs.push((plain, plain.set("source.lifetime", "200 s")));
        pairs.push((plain, with_trace(plain.set("peers.0.uplink", "{trace='rates.csv'}"), "0,2\n3600,200")));
    }
    let mut compared = 0;
    for name in Registry::default().schemes().iter().map(|entry| entry.name()) {
        let finishes = |scenario: &Scenario| {
            let simulation = Simulation::new(&scenario.under(name)).unwrap();
            let peers = simulation.check().ok().map(|()| simulation.run().unwrap().peers)?;
            Some(peers.iter().map(|peer| (peer.finish_time, peer.sent)).collect::<Vec<_>>())
        };
        let accepted: Vec<_> = pairs.iter().filter_map(|(plain, other)| finishes(plain).zip(finishes(other))).collect();
        assert!(!accepted.is_empty() && accepted.iter().all(|(plain, other)| plain == other), "{name}");
        compared += accepted.len();
    }
    assert!(compared > 70, "{compared}");
}

#[test]
fn a_scheme_is_told_only_what_is_advertised_even_as_it_reads_its_keys() {
    let registry = Registry::default().with_scheme(Entry::new("spy", "looks at the swarm", |keys| {
        let node = keys.swarm().node(NodeId::new(1));
        Err(keys.error("kind", format!("it sees {} bit/s and a linger of {}", node.uplink, node.linger)))
    }));
    let scenario = in_packets(
        "file.size = '1 MB'\nsource.uplink = '1 Mbit/s'\ncontroller.kind = 'spy'
        peers = [{count=1,uplink='8 Mbit/s',advertised=0.25,linger='9 s'}]",
    );
    let error = Simulation::with_registry(&scenario, &registry.unwrap()).unwrap_err();
    assert_has(error.message(), &["it sees 2000000 bit/s and a linger of inf"]);
}

#[test]
fn a_link_that_is_down_at_first_gives_nothing_away_about_its_later_rate() {
    let scenario = in_packets(
        "file.size = '300 kB'\nsource.uplink = '10 Mbit/s'\nnetwork.latency = '10 ms'\nstop_time = '50 s'
        peers = [{count=5,uplink='2 Mbit/s'}, {count=1,uplink='2 Mbit/s'}]",
    );
    for name in Registry::default().schemes().iter().map(|entry| entry.name()) {
        for link in ["peers.1.uplink", "peers.1.downlink"] {
            let others = |later_rate: u32| {
                let traced = scenario.under(name).set(link, "{trace='rates.csv'}");
                let simulation = Simulation::new(&with_trace(traced, &format!("0,0\n60,{later_rate}"))).unwrap();
                let peers = simulation.check().ok().map(|()| simulation.run().unwrap().peers)?;
                Some(peers.iter().map(|peer| (peer.finish_time, peer.sent)).collect::<Vec<_>>())
            };
            assert_eq!(others(100), others(1000), "{name} {link}");
        }
    }
}

#[test]
fn a_static_plan_rests_on_what_is_advertised() {
    let scenario = in_packets(
        "file.size = '2 MB'\nsource.uplink = '10 Mbit/s'\nnetwork.latency = '10 ms'\ncontroller.kind = 'static-rateless'
        peers = [{count=10,uplink='2 Mbit/s',advertised=0.1}]",
    );
    // Ten copies over the source's uplink and ten of 0.2 Mbit/s.
    assert_near(scenario.last(), HEADERS * 10.0 * 16.0 / 12.0, 0.02);
}

#[test]
fn few_of_many_seeds_take_over_when_the_source_leaves() {
    let scenario = in_packets(
        "file.size = '100 kB'\nsource.uplink = '10 Mbit/s'\nnetwork.latency = '10 ms'
        peers = [{count=500,uplink='2 Mbit/s'}, {count=500,uplink='2 Mbit/s',join='6 s'}]",
    );
    let [stays, leaves] = [scenario.clone(), scenario.set("source.lifetime", "5 s")].map(|one| by_its_own_rules(&one));
    // A plan follows a join or a finish, and there are 1500 of those.
    assert!(leaves.epochs < 1500 && leaves.control_bytes < stays.control_bytes.map(|bytes| 3 * bytes), "{leaves:?}");
}

#[test]
fn full_downlinks_do_not_depose_the_coordinator() {
    let scenario = in_packets(
        "file.size = '300 kB'\nsource.uplink = '10 Mbit/s'\nnetwork.latency = '10 ms'
        peers = [{count=600,uplink='2 Mbit/s',downlink='0.5 Mbit/s'}]",
    );
    assert!(by_its_own_rules(&scenario).epochs <= 601);
}

#[test]
fn a_link_that_is_slow_at_first_is_used_once_it_is_fast() {
    let scenario = in_packets(
        "file.size = '4 MB'\nsource.uplink = '10 Mbit/s'\nnetwork.latency = '10 ms'
        peers = [{count=10,uplink='10 Mbit/s',downlink={trace='rates.csv'}}]",
    );
    let scenario = with_trace(scenario, "0,0.001\n0.1,10");
    // The source alone could serve all ten in 33 s, and at the first rate one would need nine hours.
    for kind in ["dynamic-rateless", "cascade"] {
        assert!(scenario.under(kind).last() < 50.0, "{kind}: {}", scenario.under(kind).last());
    }
    assert_has(&Simulation::new(&scenario.under("static-rateless")).unwrap().warnings().join("\n"), &["keeps to that"]);
}

#[test]
fn a_seed_that_hears_nothing_stops_sending() {
    let scenario = in_packets(
        "file.size = '5 MB'\nsource.uplink = '100 Mbit/s'\nnetwork.latency = '1e6 s'\npeers = [{count=1,uplink='10 Mbit/s'}]",
    );
    let summary = scenario.outcome().summary;
    assert!(summary.finished == 1 && summary.sent < 10 * u64::from(summary.chunks), "{summary:?}");
}

#[test]
fn a_plan_that_is_very_slow_is_neither_replaced_nor_taken_for_a_stall() {
    // The second peer gets a hundredth of the uplink, which is a chunk every 160 s or 400 s.
    for (size, chunks) in [("10 MB", 50), ("25 MB", 50)] {
        let scenario = in_packets(&format!(
            "file = {{size='{size}',chunks={chunks}}}\nsource.uplink = '1 Mbit/s'\nnetwork = {{latency='5 ms',buffer=10000}}
            peers = [{{count=1,uplink=0}}, {{count=1,uplink=0,weight=0.0001}}]\ncontroller.kind = 'static-rateless'"
        ));
        assert_near(by_its_own_rules(&scenario).last_finish.unwrap(), scenario.fluid().last(), 0.05);
    }
}
