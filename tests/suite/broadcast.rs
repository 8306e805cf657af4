//! RaptorCast, Turbine, Rotor and gossipsub against closed forms and published figures.

use fountainsim::{Outcome, PeerStatus, Plan, Planner, RunStatus, Scenario, Simulation, State};
use rand::RngExt;
use statrs::distribution::{Binomial, Discrete, DiscreteCDF};

use crate::common::*;

/// Each protocol, and gossipsub under each kind of code.
const VARIANTS: [(&str, &str); 9] = [
    ("raptorcast", "raptor"),
    ("raptorcast", "raptorq"),
    ("turbine", "reed-solomon"),
    ("rotor", "reed-solomon"),
    ("gossipsub", "none"),
    ("gossipsub", "reed-solomon"),
    ("gossipsub", "rlnc"),
    ("gossipsub", "lt"),
    ("gossipsub", "ideal"),
];

/// `count` equal validators, 10 ms apart, with links of 100 Mbit/s.
fn validators(kind: &str, count: usize, size: &str) -> Scenario {
    let text = format!(
        "engine = 'packet'\nfile.size = '{size}'\nsource.uplink = '100 Mbit/s'\nnetwork.latency = '10 ms'
        peers = [{{count={count},uplink='100 Mbit/s'}}]\ncontroller.kind = '{kind}'"
    );
    Scenario::parse(&text).unwrap()
}

fn field(outcome: &Outcome, name: &str) -> f64 {
    outcome.summary.number(name).unwrap()
}

/// The mean of `measure` over `seeds` runs is within four standard errors of `expected`.
#[track_caller]
fn assert_mean(scenario: &Scenario, seeds: u32, expected: f64, measure: impl Fn(&Outcome) -> f64) {
    let values: Vec<f64> = (0..seeds).map(|seed| measure(&scenario.set("seed", seed).outcome())).collect();
    let (count, mean) = (f64::from(seeds), values.iter().sum::<f64>() / f64::from(seeds));
    let error = (values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / (count - 1.0) / count).sqrt();
    assert!((mean - expected).abs() <= 4.0 * error && error < 0.05 * expected, "{mean} ± {error} for {expected}");
}

#[test]
fn raptorcast_deals_by_stake_and_fills_its_packets() {
    // Of 2.5 K = 100 symbols, stakes of 1, 2 and 4 are owed 14.3, 28.6 and 57.1, and each passes its own to two others.
    let scenario = validators("raptorcast", 3, "40 kB").set("file.chunks", 40);
    let outcome = scenario.set("peers.0.weight", "{formula='2^i'}").set("code.overhead", 0.1).outcome();
    assert_eq!(Vec::from_iter(outcome.peers.iter().map(|peer| peer.sent)), [30, 58, 116]);
    assert_eq!((outcome.summary.source_sent, outcome.peers[0].received), (102, 44));
    assert_eq!(scenario.set("code.overhead", 0.5).outcome().peers[0].received, 60);

    // With 150 validators a chunk holds 1079 bytes of 1 MB and 1059 of 2 MB.
    for (size, chunks) in [("1 MB", 927), ("2 MB", 1889)] {
        let summary = validators("raptorcast", 150, size).set("stop_time", "1 ms").outcome().summary;
        assert_eq!((summary.chunks, summary.wire_size), (chunks, 12_000.0));
    }
}

#[test]
fn two_hops_take_the_leaders_time_and_two_latencies() {
    // A fast relay passes on 1344 + 28 bytes at once, so the K-th shred to leave the leader decides at the other validator.
    let groups = "[{count=1,uplink='1000 Gbit/s',weight=1e12},{count=1,uplink='1 Mbit/s'}]";
    let scenario = validators("rotor", 1, "32 KiB").set("peers", groups);
    assert_near(scenario.last(), 32.0 * 1372.0 * 8.0 / 1e8 + 0.02, 1e-5);
    assert_near(scenario.set("peers.0.processing", "7 ms").last(), 32.0 * 1372.0 * 8.0 / 1e8 + 0.027, 1e-5);
}

#[test]
fn raptorcast_and_rotor_decode_as_the_binomials_say() {
    let (arrives, finished) = (0.7, |outcome: &Outcome| field(outcome, "finished_share"));
    let (own, relayed) = (Binomial::new(arrives, 10).unwrap(), Binomial::new(arrives * arrives, 90).unwrap());
    let expected = (0..=10).map(|got| own.pmf(got) * relayed.sf(43 - got)).sum();
    let scenario = validators("raptorcast", 10, "40 kB").set("file.chunks", 40).set("network.loss", 0.3);
    let scenario = scenario.set("code.overhead", 0.1);
    assert_mean(&scenario, 200, expected, finished);

    let expected = Binomial::new(arrives * (0.1 + 0.9 * arrives), 64).unwrap().sf(31);
    assert_mean(&validators("rotor", 10, "32 KiB").set("network.loss", 0.3), 200, expected, finished);
    // Half of the seats are silent, so a slice needs 32 heads in 64 tosses, at a validator that is no relay.
    let groups = "[{count=1,uplink='1 Gbit/s',weight=1e-9},{count=1,uplink='1 Gbit/s'},{count=1,uplink='1 Gbit/s',forwards=false}]";
    let scenario = validators("rotor", 1, "32 KiB").set("peers", groups);
    let first_finished = |outcome: &Outcome| f64::from(outcome.peers[0].status == PeerStatus::Finished);
    assert_mean(&scenario, 400, Binomial::new(0.5, 64).unwrap().sf(31), first_finished);
    // Guaranteed seats make that exactly 32, for all but a rounding of the tiny stake.
    let sure = scenario.set("controller.sampler", "fa1").set("peers.0.weight", 1e-15).set("file.size", "320 KiB");
    assert_eq!(Vec::from_iter(sure.outcome().peers.iter().map(|peer| peer.sent)), [0, 2 * 320, 0]);
}

#[test]
fn turbine_sends_each_shred_to_each_validator_once() {
    // With a fanout of 3, one of 20 validators is a hop from the leader, three are two, nine three and seven four.
    let scenario = validators("turbine", 20, "61632 B").set("controller.fanout", 3).set("code.parity", 0);
    let summary = scenario.outcome().summary;
    assert_eq!((summary.chunks, summary.source_sent, summary.deliveries), (64, 64, 64 * 20));
    assert_near(summary.mean_hops.unwrap(), (1.0 + 3.0 * 2.0 + 9.0 * 3.0 + 7.0 * 4.0) / 20.0, 1e-12);
    let summary = scenario.set("code.parity", 32).outcome().summary;
    assert_eq!((summary.deliveries, summary.duplicates, summary.wire_size), (128 * 20, Some(1.0), 8.0 * 1244.0));

    // The root is drawn by stake, and here it alone sends.
    let unequal = validators("turbine", 2, "1 MB").set("peers.0.weight", "{formula='3^i'}");
    assert_mean(&unequal, 10, 0.75, |outcome| outcome.peers[1].sent as f64 / outcome.summary.source_sent as f64);
}

#[test]
fn turbines_sets_fail_as_documented_and_recovery_and_repair_mend_that() {
    // A validator with nearly all stake is always the root, and the warm-up leaves it out.
    let groups = "[{count=1,uplink='10 Gbit/s',weight=1e12},{count=5,uplink='1 Gbit/s',join='1 ms'}]";
    let scenario = validators("turbine", 1, "1540800 B").set("peers", groups).set("warmup", "1 ms");
    let scenario = scenario.set("network.loss", 0.15).set("code", "{data=16,parity=4}");
    let failed = |outcome: &Outcome| field(outcome, "sets_missed") / field(outcome, "sets_wanted");
    let unrepaired = scenario.set("controller.repair", false);
    assert_mean(&unrepaired.set("controller.forward_recovered", false), 20, 0.689_414, failed);
    // A root that rebuilds the set sends all 20 shreds, and one that cannot has too few for anybody.
    assert_mean(&unrepaired, 20, 1.0 - Binomial::new(0.85, 20).unwrap().sf(15).powi(2), failed);

    let repaired = validators("turbine", 20, "300 kB").set("network.loss", 0.15).set("code", "{data=16,parity=4}");
    let outcome = repaired.outcome();
    assert_eq!(outcome.summary.finished, 20);
    assert!(outcome.summary.last_finish > Some(0.25 + 0.03) && field(&outcome, "repair_requests") > 0.0);
    assert_eq!(field(&repaired.set("network.loss", 0).outcome(), "repair_requests"), 0.0);
    assert_eq!(repaired.set("peers.0.arrivals", "0.1 s").outcome().summary.finished, 20);
}

#[test]
fn gossipsub_sends_a_copy_over_every_mesh_link_but_one() {
    let plain = "{kind='gossipsub',idontwant=false,gossip=false,flood_publish=false}";
    let scenario = validators("gossipsub", 300, "20 kB").set("controller", plain);
    for scenario in
        [scenario.clone(), scenario.set("transport.initial_window", "inf").set("peers.0.processing", "5 ms")]
    {
        // Nobody sends to the author, whose neighbours each hear from it first or else skip one more.
        let outcome = scenario.outcome();
        let (ends, authors) = (field(&outcome, "mesh_degree") * 301.0, outcome.summary.source_sent as f64);
        let copies = (field(&outcome, "duplicates") + 1.0) * 300.0;
        assert!((ends - 300.0 - authors - 1e-6..=ends - 300.0 + 1e-6).contains(&copies), "{copies} of {ends}");
        assert!((6.0..7.5).contains(&field(&outcome, "mesh_degree")));
    }
    // Grown a few peers at a time, a mesh stops between its low bound and D.
    assert!((4.0..6.0).contains(&field(&scenario.set("controller.subscribe_first", true).outcome(), "mesh_degree")));
    let slow = scenario.set("peers.0.processing", "50 ms");
    let duplicates = |scenario: &Scenario| field(&scenario.outcome(), "duplicates");
    assert!(duplicates(&slow.set("controller.idontwant", true)) < 0.7 * duplicates(&slow));
    // Below a kilobyte there is no IDONTWANT.
    let small = slow.set("file.size", "1000 B");
    assert_eq!(duplicates(&small.set("controller.idontwant", true)), duplicates(&small));
}

#[test]
fn a_warm_author_floods_one_whole_copy_after_another() {
    let scenario = validators("gossipsub", 8, "144736 B").set("transport.initial_window", "inf");
    let outcome = scenario.set("peers.0.forwards", false).outcome();
    let mut times: Vec<f64> = outcome.peers.iter().map(|peer| peer.finish_time.unwrap()).collect();
    times.sort_by(f64::total_cmp);
    // With its frame the message is 100 full segments, which take 12 ms.
    (1..).zip(times).for_each(|(rank, time)| assert_near(time, 0.01 + 0.012 * f64::from(rank), 5e-3));
}

#[test]
fn gossip_reaches_those_whom_the_mesh_misses() {
    for code in ["none", "reed-solomon", "rlnc", "ideal"] {
        let sparse = "{kind='gossipsub',degree=2,flood_publish=false}";
        let scenario = validators("gossipsub", 100, "20 kB").set("controller", sparse).set("code.kind", code);
        let scenario = scenario.set("faults.silent", 0.4);
        assert!(scenario.set("controller.gossip", false).outcome().summary.finished < 90, "{code}");
        assert_eq!(scenario.outcome().summary.finished, 100, "{code}");
    }
}

#[test]
fn a_node_whose_mesh_has_left_grafts_another() {
    // The author is busy until long after half the nodes have gone.
    let groups = "[{count=40,uplink='100 Mbit/s'},{count=40,uplink='100 Mbit/s',lifetime='0.1 s'}]";
    let rules = "{kind='gossipsub',degree=3,degree_low=3,gossip=false}";
    let scenario = validators("gossipsub", 1, "2 kB").set("peers", groups).set("controller", rules);
    let scenario = scenario.set("controller.connections", 10).set("source.processing", "5 s");
    assert_eq!(scenario.outcome().summary.finished, 40);
    assert!(scenario.set("source.processing", "0.1 s").outcome().summary.finished < 40);
}

#[test]
fn every_variant_keeps_its_books_and_its_bound_and_delivers_the_right_bytes() {
    let (mut rng, mut finished, mut receivers) = (rng(3), 0, 0);
    for seed in 0..30 {
        let mut pick = |choices: &[&'static str]| choices[rng.random_range(0..choices.len())];
        let text = format!(
            "seed = {seed}\nengine = 'packet'\nfile = {}\nsource.uplink = '30 Mbit/s'\n{}\n{}
            peers = [{{count=2,uplink='10 Mbit/s'{}}}, {{count={},uplink='5 Mbit/s',weight=3}}, {{count=1,uplink='1 Mbit/s',weight=0}}]",
            pick(&["{size='7 B'}", "{size='1 kB'}", "{size='70 kB'}", "{size='3003 B',chunks=77}"]),
            pick(&["", "network = {latency='40 ms',loss=0.1}", "network = {latency='5 ms',jitter='2 ms',buffer=10}"]),
            pick(&["", "transport.initial_window = 'inf'", "faults = {offline=0.15,silent=0.15}"]),
            pick(&["", ",linger=0", ",processing='30 ms'", ",arrivals='0.03 s'", ",availability='trace.avt',processing='9 ms'"]),
            pick(&["0", "1", "12"]),
        );
        let scenario =
            Scenario::parse(&text).unwrap().with_file("trace.avt", b"a 3 0 0.02 0.05 0.08 0.3 999\nb 1 0.01 0.06\n");
        for (kind, code) in VARIANTS {
            let simulation = Simulation::new(&scenario.under(kind).set("code.kind", code)).unwrap();
            let has_payload = !["raptor", "ideal"].contains(&code);
            let run = simulation.custom().verify(has_payload).run();
            let summary = run.unwrap_or_else(|error| panic!("{kind} with {code}: {error} in\n{text}")).summary;
            let what = format!("{kind} with {code} on\n{text}\n{summary:?}");
            assert_eq!(summary.status, RunStatus::Complete, "{what}");
            assert_eq!(summary.sent, summary.deliveries + summary.lost + summary.dropped + summary.in_flight, "{what}");
            assert!(
                summary.bounds.best_bound.is_none_or(|bound| summary.weighted_sum_time >= bound * (1.0 - 1e-6)),
                "{what}"
            );
            assert_eq!(summary.verified, has_payload.then_some(summary.finished), "{what}");
            (finished, receivers) = (finished + summary.finished, receivers + summary.measured);
        }
    }
    assert!(finished > receivers * 3 / 4, "{finished} of {receivers}");
}

struct Idle;

impl Planner for Idle {
    fn plan(&mut self, _state: &State<'_>) -> Plan {
        Plan::new([])
    }
}

#[test]
fn reed_solomon_runs_only_where_chunks_go_by_number() {
    let coded = |kind| validators(kind, 3, "100 kB").set("code.kind", "reed-solomon");
    for kind in ["client-server", "mutualcast", "cascade", "dynamic-rateless", "raptorcast"] {
        assert_has(&coded(kind).refusal(), &["code.kind", "`reed-solomon`, whose chunks run out"]);
    }
    assert_has(&coded("bittorrent").set("engine", "chunk").refusal(), &["chunks run out"]);
    let simulation = Simulation::new(&coded("mutualcast").set("engine", "chunk")).unwrap();
    assert_has(simulation.custom().planner("idle", Idle).run().unwrap_err().message(), &["chunks run out"]);
    assert_has(&coded("turbine").set("code.kind", "lt").refusal(), &["it takes `reed-solomon`"]);
    assert_has(&coded("rotor").set("code.data", 0).refusal(), &["code.data"]);
    assert_has(&coded("rotor").set("transport.kind", "tcp").refusal(), &["runs over udp"]);
    // 70 chunks are sets of 32, 32 and 6, each with all its parity.
    assert_eq!(coded("rotor").set("file.chunks", 70).outcome().summary.source_sent, 70 + 3 * 32);
}

#[test]
fn faults_take_their_shares_of_the_count_or_of_the_stake() {
    let scenario = validators("raptorcast", 40, "100 kB").set("peers.0.weight", "{formula='i'}");
    let faulty = |of: &str, silent: f64| {
        let outcome = scenario.set("faults", format!("{{offline=0.25,silent={silent},of='{of}'}}")).outcome();
        let (offline, online): (Vec<_>, Vec<_>) =
            outcome.peers.iter().partition(|peer| peer.status == PeerStatus::Left);
        let silent = online.iter().filter(|peer| peer.sent == 0).map(|peer| peer.weight).collect::<Vec<_>>();
        (offline.iter().map(|peer| peer.weight).collect::<Vec<_>>(), silent, outcome.summary.finished_share)
    };
    let (offline, silent, finished) = faulty("count", 0.1);
    assert_eq!((offline.len(), silent.len(), finished), (10, 4, Some(0.75)));
    let (same_offline, more_silent, _) = faulty("count", 0.2);
    assert!(same_offline == offline && silent.iter().all(|weight| more_silent.contains(weight)));
    // Of a stake of 820, a share is met to within the smallest stake that is left.
    let (offline, silent, _) = faulty("stake", 0.1);
    let smallest = (1..=40).map(f64::from).find(|stake| !offline.contains(stake) && !silent.contains(stake)).unwrap();
    assert!((0.0..smallest).contains(&(205.0 - offline.iter().sum::<f64>())), "{offline:?}");
    assert!((0.0..smallest).contains(&(82.0 - silent.iter().sum::<f64>())), "{silent:?}");
    assert_has(&scenario.set("faults", "{offline=0.6,silent=0.6}").refusal(), &["together they are at most 1"]);
    assert_has(&scenario.set("faults.silent", -1).refusal(), &["faults.silent", "from 0 to 1"]);
}

#[test]
fn peers_left_short_are_a_result() {
    let reply = Desk::new().expect(0, "run redundancy-study --set controller.redundancy=1 --set network.loss=0.2");
    assert_has(&reply.out, &["left short", "50", "will never get the file"]);
}

#[test]
fn a_comparison_gives_each_protocol_its_own_chunks_and_draws_them() {
    let desk = Desk::new();
    let small = "compare block-broadcast --set peers.0.count=20 --set 'file.size=100 kB'";
    let reply = desk.expect(0, &format!("{small} --out out"));
    assert_has(&reply.out, &["2/3 weight", "duplicates", "best bound"]);
    let rows = desk.rows("out/compare.csv");
    let chunks = |controller: &str, code: &str| {
        number(rows.iter().find(|row| row["controller"] == controller && row["code"] == code).unwrap(), "chunks")
    };
    // 1159, 963 and 1024 bytes a chunk, the last two in whole sets; one message; one set; 16 pieces.
    assert_eq!(
        [chunks("raptorcast", "raptor"), chunks("turbine", "reed-solomon"), chunks("rotor", "reed-solomon")],
        [87.0, 128.0, 128.0]
    );
    assert_eq!(["none", "reed-solomon", "rlnc"].map(|code| chunks("gossipsub", code)), [1.0, 32.0, 16.0]);
    assert_has(&desk.read("out/report.html"), &["Who had the file when", "Who carried the load", "gossipsub+rlnc"]);
    assert_has(&desk.expect(2, &format!("{small} --controllers rotor,gossipsub+rlcn")).err, &["did you mean `rlnc`"]);
    assert_has(&desk.expect(2, &format!("{small} --set compare=3")).err, &["compare", "expected a list"]);
}

#[test]
fn waku_is_within_a_tenth_of_its_shadow_runs() {
    let summary = built_in("waku-gossip").outcome().summary;
    assert_near(summary.mean_time.unwrap(), 0.829, 0.1);
    assert_near(summary.p95_time.unwrap(), 1.030, 0.1);
}
