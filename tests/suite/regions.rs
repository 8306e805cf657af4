//! Latencies between regions, and capacities that follow a trace.

use fountainsim::{Scenario, Simulation};

use crate::common::*;

/// One chunk from `a` to a peer in `b`, which takes 1 ms and the latency.
fn pair(table: impl AsRef<[u8]>, keys: &str) -> Scenario {
    let text = "file = {size='1 kB',chunks=1}\nsource = {uplink='8 Mbit/s',region='a'}\n\
                peers = [{count=1,uplink=0,region='b'}]\ncontroller.kind = 'client-server'";
    let scenario = Scenario::parse(text).unwrap().set("network.latency", format!("{{file='t.csv'{keys}}}"));
    scenario.with_file("t.csv", table.as_ref())
}

fn between(scenario: &Scenario, from: &str, to: &str) -> Scenario {
    scenario.set("source.region", from).set("peers.0.region", to)
}

const RTT: &str = ",unit='ms',round_trip=true";

#[test]
fn every_layout_of_a_table_gives_the_same_latency() {
    let cases = [
        (",a,b,c\na,1,41,9\nb,60,1,9\nc,9,9,1\n", RTT),
        (",a,b,\na,1,41,\nb,60,1,\n", RTT),
        (",b,a\na,41,1\nb,1,60\n", RTT),
        (",,a,b\n,a,1,41\n,b,60,1\n", RTT),
        ("a,b\n1,41\n60,1\n", RTT),
        ("a,1,41\nb,60,1\n", RTT),
        ("\"a\" \"b\"\n\"a\" NA 41\n\"b\" 60 NA\n", RTT),
        ("Pings from city to city, May\n\n;a;b\na;;20,5\nb;30;\n", ",unit='ms',round_trip=false"),
        ("RTT (ms)\ta\tb\na\t-\t41\nb\t60\t-\n", ""),
        ("# one-way delays in seconds\n,a,b\na,0,0.0205\nb,0.03,0\n", ""),
        (",a,b,c\na,,,\nb,41,,\nc,7,8,\n", RTT),
        (",a,b\na,0\nb,41,0\n", RTT),
        (",a,b\na,0,41 ms\nb,0.06 s,0\n", ",round_trip=true"),
        ("from,to,rtt_ms\na,b,41\nb,a,60\nc,d,NA\n", ""),
        ("Dst;Src;One-way delay (µs)\nb;a;20500\na;b;30000\n", ""),
        ("from,to,oneway_ms\nb,a,20.5\n", ""),
        ("from to latency\na b 41\n", RTT),
        ("from,to,min_rtt_ms,avg_rtt_ms\na,b,40,41\n", ",column='avg_rtt_ms'"),
    ];
    for (table, keys) in cases {
        let last = Simulation::new(&pair(table, keys)).and_then(|simulation| simulation.run());
        let last = last.unwrap_or_else(|error| panic!("{table}{error}")).summary.last_finish.unwrap();
        assert!((last - 0.0215).abs() < 1e-9, "{table}{last}");
    }
    let inline = "{regions=['a','b'],matrix=[[1,41],[60,'NA']],unit='ms',round_trip=true}";
    assert_near(pair("", "").set("network.latency", inline).last(), 0.0215, 1e-9);
    assert_near(between(&pair(cases[0].0, RTT), "b", "a").last(), 0.031, 1e-9);
    assert_near(between(&pair(cases[0].0, RTT), "b", "b").last(), 0.0015, 1e-9);
}

#[test]
fn a_matrix_without_names_numbers_its_regions() {
    let cases = [
        ("0\t41\n60\t0\n", "1", "2"),
        ("  0.0   4.1e+01\n 60.0   0.0\n", "1", "2"),
        (",41,5\n41,,7\n5,7,\n", "1", "2"),
        (",0,1\n0,0,41\n1,60,0\n", "0", "1"),
        ("0,1\n0,41\n60,0\n", "0", "1"),
        ("AS,701,3356\n701,0,41\n3356,60,0\n", "701", "3356"),
    ];
    for (table, from, to) in cases {
        assert_near(between(&pair(table, RTT), from, to).last(), 0.0215, 1e-9);
    }
}

#[test]
fn a_long_label_answers_to_its_code() {
    let (west, east) = ("EU (Ireland) eu-west-1", "US East (N. Virginia) us-east-1");
    let scenario = pair(format!(",{west},{east}\n{west},2,70\n{east},68,4\n"), RTT);
    for name in ["us-east-1", "US-EAST-1", "N. Virginia", east] {
        let peer = between(&scenario, "eu-west-1", name).outcome().peers.remove(0);
        assert_near(peer.finish_time.unwrap(), 0.036, 1e-9);
        assert_eq!(peer.region, "us-east-1");
    }
    assert_has(&between(&scenario, "eu-west-1", "us-east-2").refusal(), &["peers.0.region", "mean `us-east-1`"]);
}

#[test]
fn doubtful_tables_and_needed_gaps_are_refused_with_their_place() {
    let cases: [(&str, &str, &[&str]); 12] = [
        (",a,b\na,0,4\nb,4,0\n", ",unit='ms'", &["network.latency", "set `round_trip`"]),
        (",a,b\na,0,4\nb,4,0\n", ",round_trip=true", &["t.csv:2", "`unit`"]),
        ("from,to,rtt_ms\na,b,4\n", ",round_trip=false", &["holds round trips"]),
        ("from,to,rtt_ms\na,b,4\n", ",unit='s'", &["another unit"]),
        (",a,b,c\nc,1,1,0\na,0,,1\nb,-1,0,1\n", RTT, &["t.csv:3", "from `a` to `b`"]),
        ("from,to,oneway_ms\nb,a,1\na,c,1\nc,a,2\n", "", &["t.csv:3", "from `a` to `b`"]),
        ("from,to,rtt_ms\na,b,4\na,b,5\n", "", &["t.csv:3", "twice"]),
        ("from,to,rtt_ms\na,b,-4\n", "", &["t.csv:2", "negative"]),
        ("from,to,min,max\na,b,4,5\n", RTT, &["t.csv:1", "set `column`"]),
        (",a,b,c\na,0,4,1\nb,4,1\nc,1,1,0\n", RTT, &["t.csv:3", "2 values"]),
        (",a,b\na,0,4,5\nb,4,0\n", RTT, &["t.csv:2", "3 values"]),
        ("a,b,4\nb,a,4\n", RTT, &["t.csv:1", "from,to"]),
    ];
    cases.into_iter().for_each(|(table, keys, parts)| assert_has(&pair(table, keys).refusal(), parts));
    assert_has(&pair("from,to,rtt_ms\na,b,4\n", "").set("peers.0.count", 2).refusal(), &["within `b`"]);
    assert_has(&pair("0,".repeat(6000), RTT).refusal(), &["t.csv:1", "limit of 5000 regions"]);
    let zero = Simulation::new(&pair("from,to,rtt_ms\na,b,0\n", "")).unwrap();
    assert_has(&zero.warnings().concat(), &["t.csv:2", "may mark a gap"]);
}

#[test]
fn regions_are_named_taken_in_turn_read_from_a_column_or_drawn() {
    let base = pair(",a,b,c\na,1,1,1\nb,1,1,1\nc,1,1,1\n", RTT)
        .with_file("w.csv", b"region,weight\nb,3\nc,1\n")
        .with_file("p.csv", b"uplink,country\n0,c\n0,b\n")
        .fluid();
    let regions = |group: &str| {
        let peers = base.set("peers", format!("[{{{group}}}]")).outcome().peers;
        peers.into_iter().map(|peer| peer.region).collect::<String>()
    };
    assert_eq!(regions("count=5,uplink=0,region=['c','a']"), "cacac");
    assert_eq!(regions("file='p.csv',columns={region='country'}"), "cb");
    // The counts are binomial, with standard deviations below 26.
    for (key, expected) in [("", [1000, 1000, 1000]), (",region.weights='w.csv'", [0, 2250, 750])] {
        let drawn = regions(&format!("count=3000,uplink=0{key}"));
        assert!("abc".chars().zip(expected).all(|(name, count)| drawn.matches(name).count().abs_diff(count) < 100));
    }
    assert_eq!(
        regions("count=50,uplink=0,region.weights={b=3,c=1}"),
        regions("count=50,uplink=0,region.weights='w.csv'")
    );
    let without_table = base.set("network.latency", 0).set("peers.0.region", "mars");
    assert_eq!(without_table.outcome().peers[0].region, "mars");
}

#[test]
fn a_chunk_joins_the_downlinks_queue_when_it_arrives() {
    // The source's half leaves at 1 and arrives at 11. The other leaves later, at 2, and is through by 2 + 1 + 4.
    // Booked in the order of leaving, the two would be through at 19.
    let scenario = swarm(
        0.5,
        2,
        "{count=1,uplink=0.25,holds=[0.5,1],weight=0,region='near'},{count=1,uplink=0,downlink=0.125,region='home'}",
    )
    .set("source.holds", "[0, 0.5]")
    .set("source.region", "far")
    .set("network.latency", "{regions=['far','near','home'],matrix=[[0,10,10],[10,0,1],[10,1,0]],round_trip=false}")
    .under("tree-packing");
    assert_near(scenario.last(), 11.0 + 4.0, 1e-9);
}

#[test]
fn every_scheme_waits_for_the_slowest_region_and_keeps_to_the_bound() {
    let scenario = swarm(4.0, 200, "{count=6,uplink=1,downlink=4,region=['a','b']},{count=1,uplink=1,region='c'}")
        .set("source.region", "a")
        .set(
            "network.latency",
            "{regions=['a','b','c'],matrix=[[0,0.02,5],[0.01,0.001,5],[0.01,0.01,0]],round_trip=false}",
        );
    for controller in ["client-server", "mutualcast", "static-rateless", "dynamic-rateless", "cascade", "bittorrent"] {
        for loss in [0.0, 0.05] {
            let outcome = scenario.under(controller).set("network.loss", loss).outcome();
            assert_eq!(outcome.summary.finished, 7, "{controller}");
            assert!(outcome.summary.weighted_sum_time >= outcome.summary.bounds.best_bound.unwrap(), "{controller}");
            assert!(outcome.peers[6].finish_time.unwrap() >= 5.25, "{controller}");
        }
    }
}

#[test]
fn a_table_of_equal_latencies_is_that_one_latency() {
    let scenario = swarm(4.0, 200, "{count=6,uplink=1,downlink=4}").under("cascade");
    let table = "{regions=['a','b'],matrix=[[0.2,0.2],[0.2,0.2]],round_trip=true}";
    assert_eq!(scenario.set("network.latency", table).sum(), scenario.set("network.latency", 0.1).sum());
}

#[test]
fn a_stored_run_keeps_its_tables_and_its_regions() {
    let desk = Desk::new();
    desk.write("in/t.csv", "from,to,rtt_ms\n=a,b,4\n=a,=a,1\nb,b,1\nb,c,9\n");
    desk.write("in/w.csv", "region,weight\n=a,1\nb,1\n");
    desk.write(
        "in/s.toml",
        "file = {size='1 MB',chunks=50}\nsource = {uplink='8 Mbit/s',region='b'}\n\
                peers = [{count=9,uplink='1 Mbit/s',region.weights='w.csv'}]\nnetwork.latency.file = 't.csv'",
    );
    assert_eq!(desk.json("check in/s.toml")["regions"], 3);
    desk.expect(0, "run in/s.toml --out first");
    assert_eq!(desk.script("rm -r in; fountainsim run first/scenario.toml --out second").status, 0);
    assert_eq!(desk.read("first/peers.csv"), desk.read("second/peers.csv"));
    assert!(desk.rows("first/peers.csv").iter().any(|row| row["region"] == "'=a"));
}

#[test]
fn engines_that_cannot_follow_a_trace_of_rates_say_so() {
    let with = |key: &str, rates: &str| {
        swarm(1.0, 10, "{count=2,uplink=1}").set(key, "{trace='r.csv'}").with_file("r.csv", rates.as_bytes())
    };
    for key in ["source.uplink", "peers.0.uplink", "peers.0.downlink"] {
        let scenario = with(key, "time,rate\n0,1\n5,2\n");
        for scenario in [scenario.fluid(), scenario] {
            assert_has(&scenario.refusal(), &["--set", key, "packet"]);
        }
    }
    assert_has(&with("peers.0.weight", "").refusal(), &["only an `uplink` or a `downlink`"]);
    assert_has(&with("source.uplink", "time,rate\n0,1\n0,2\n").refusal(), &["r.csv:3", "must rise"]);
    assert_has(&with("source.uplink", "time,rate\n0,inf\n").refusal(), &["r.csv:2", "finite"]);
}

#[test]
fn packets_follow_a_trace_of_rates_and_a_table_of_latencies() {
    let text = "engine = 'packet'\nfile = {size='1 MB',chunks=1000}\nsource.uplink = '8 Mbit/s'\n\
                peers = [{count=1,uplink='8 Mbit/s'}]\ncontroller.kind = 'client-server'\ntransport.kind = 'udp'";
    let steady = Scenario::parse(text).unwrap().set("network.buffer", "inf");
    let time = steady.last();
    // Half a second at the full rate, a pause of two, and the rest at half the rate.
    let rates = b"time,rate (Mbit/s)\n0,8\n0.5,0\n2.5,4\n";
    for key in ["source.uplink", "peers.0.downlink"] {
        let traced = steady.set(key, "{trace='r.csv'}").with_file("r.csv", rates);
        assert_near(traced.last(), 2.5 + 2.0 * (time - 0.5), 0.01);
    }
    let table = "{regions=['a','b','c'],matrix=[[1,60,9],[60,1,9],[9,9,1]],unit='ms',round_trip=true}";
    assert_eq!(
        between(&steady.set("network.latency", table), "a", "b").last(),
        steady.set("network.latency", "30 ms").last()
    );
}
