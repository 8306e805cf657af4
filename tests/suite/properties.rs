//! What holds for every controller on random swarms, with and without churn, loss and a core.

use fountainsim::{ErrorKind, Outcome, PeerStatus, RunStatus, Scenario, Simulation};
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed};

use crate::common::*;

const STATIC: [&str; 8] = [
    "client-server",
    "mutualcast",
    "extended-mutualcast",
    "static-rateless",
    "static-routing",
    "static-depth2-optimal",
    "static-optimal",
    "fastreplica",
];
const DYNAMIC: [&str; 7] =
    ["dynamic-rateless", "sequential", "min-min", "dynamic-optimal", "tree-packing", "bittorrent", "cascade"];

fn config(cases: u32) -> Config {
    // PROPTEST_CASES asks for a longer search.
    let cases = std::env::var("PROPTEST_CASES").map_or(cases, |text| text.parse().unwrap());
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, max_shrink_iters: 200, ..Config::default() }
}

fn group(churn: bool) -> impl Strategy<Value = String> {
    let uplink = prop_oneof![Just(0.0), Just(1.0), 0.05..5.0];
    let downlink = prop_oneof![3 => Just(f64::INFINITY), 1 => Just(1.0), 2 => 0.05..8.0];
    let comings = ["", ",join=0.4", ",arrivals={dist='exponential',mean=0.3}", ",availability='trace.avt'"];
    let goings = ["", "", ",linger=0", ",linger=0.2", ",lifetime={dist='exponential',mean=1}"];
    let (comings, goings) =
        (select(comings[..if churn { 4 } else { 1 }].to_vec()), select(goings[..if churn { 5 } else { 1 }].to_vec()));
    (1..3, uplink, downlink, select(vec![0.0, 1.0, 1.0, 1.0, 7.0]), comings, goings).prop_map(
        |(count, uplink, downlink, weight, coming, going)| {
            format!("{{count={count},uplink={uplink:?},downlink={downlink:?},weight={weight:?}{coming}{going}}}")
        },
    )
}

fn text(churn: bool) -> impl Strategy<Value = String> {
    let topology = "topology = {generate='cross-isp',isps=3,default_capacity={dist='uniform',low=0.2,high=3}}";
    let troubles = [
        "",
        "network.latency = 0.02",
        topology,
        "network.loss = 0.2",
        "network = {loss=0.1,burst=3,latency=0.01}",
        "stop_time = 0.7",
        "source.lifetime = 0.6",
        "controller.replan_delay = 0.05",
    ];
    let trouble = || select(troubles[..if churn { troubles.len() } else { 3 }].to_vec());
    (0.2..6.0, select(vec![1, 2, 3, 20, 90]), prop::collection::vec(group(churn), 1..4), trouble(), trouble(), 0..1000).prop_map(|(source, chunks, groups, one, other, seed)| {
        let other = if one.get(..7) == other.get(..7) { "" } else { other };
        format!("seed = {seed}\nfile = {{size=1,chunks={chunks}}}\nsource.uplink = {source:?}\npeers = [{}]\n{one}\n{other}", groups.join(","))
    })
}

/// The only reasons for which a controller may refuse one of these swarms.
const REFUSALS: [&str; 7] = [
    "has no fluid model",
    "cannot run with the code",
    "assumes that nobody joins late or leaves",
    "assumes unlimited downlinks",
    "assumes that every peer wants the file",
    "sends each piece round once",
    "no peer wants the file",
];

/// Every run that `text` allows: each controller in both engines, the chunk engine with `code` where it can.
fn runs(text: &str, code: &str) -> Vec<(Scenario, Outcome)> {
    let scenario =
        Scenario::parse(text).unwrap().with_file("trace.avt", b"a 3 0 0.3 0.5 0.8 1 99\nb 2 0.1 0.2 0.25 0.6\n");
    let variants = STATIC
        .iter()
        .chain(&DYNAMIC)
        .map(|kind| scenario.under(kind))
        .flat_map(|one| [one.fluid(), one.set("code", code), one]);
    let (mut runs, mut refusals) = (Vec::new(), Vec::new());
    for scenario in variants {
        match Simulation::new(&scenario).and_then(|simulation| simulation.run()) {
            Ok(outcome) => runs.push((scenario, outcome)),
            Err(error)
                if error.kind() == ErrorKind::Input && REFUSALS.iter().any(|why| error.message().contains(why)) =>
            {
                refusals.push(error)
            }
            Err(error) => panic!("{error} in {scenario:?}"),
        }
    }
    // Of 45 variants, 9 may need a fixed population, 9 more no late joiner, 3 more another code, and 1 another engine.
    let is_empty = refusals.iter().all(|error| error.message().contains("no peer wants"));
    assert!(refusals.len() <= 22 || is_empty, "{} refusals: {refusals:?}", refusals.len());
    runs
}

fn check_physics(outcome: &Outcome) {
    let summary = &outcome.summary;
    let (what, is_fluid) =
        (format!("{} in {} with {}", summary.controller, summary.engine, summary.code), summary.engine == "fluid");
    // One chunk may be part-way through an uplink, and the fluid engine rounds to chunks.
    let fits = |chunks: u64, capacity: f64, time: f64| {
        chunks as f64 <= capacity * time.max(0.0) / summary.wire_size * (1.0 + 1e-6) + 1.0
    };
    assert!(fits(summary.source_sent, summary.source_uplink, summary.end_time), "{what}");
    for peer in &outcome.peers {
        // Each stay can end with a chunk cut short.
        assert!(fits(peer.sent.saturating_sub(2), peer.uplink, summary.end_time - peer.join_time), "{what}: {peer:?}");
        assert!(
            peer.received == 0
                || fits(peer.received, peer.downlink, peer.finish_time.unwrap_or(summary.end_time) - peer.join_time),
            "{what}: {peer:?}"
        );
        assert!(peer.useful <= peer.received, "{what}");
        assert!(peer.status != PeerStatus::Finished || peer.useful >= summary.chunks.into(), "{what}");
    }
    assert!(
        is_fluid || summary.sent == summary.deliveries + summary.lost + summary.dropped + summary.in_flight,
        "{what}: {summary:?}"
    );
    assert_eq!(summary.unfinished == 0, summary.status == RunStatus::Complete, "{what}");
    assert_eq!(summary.unfinished == 0, outcome.diagnosis.is_none(), "{what}");
    assert!(
        !outcome.diagnosis.as_ref().is_some_and(|text| text.contains("keeps sending") || text.contains("clock")),
        "{what}: {:?}",
        outcome.diagnosis
    );

    let holds = |bound: Option<f64>, result: f64| bound.is_none_or(|bound| result >= bound * (1.0 - 1e-6));
    assert!(holds(summary.bounds.dynamic_bound, summary.weighted_sum_time), "{what}: {summary:?}");
    assert!(holds(summary.bounds.last_finish_bound, summary.last_finish.unwrap_or(0.0)), "{what}: {summary:?}");
    // Whole chunks take turns, which is not a fixed allocation.
    assert!(
        !(is_fluid && STATIC.contains(&summary.controller.as_str()))
            || holds(summary.bounds.static_bound, summary.weighted_sum_time),
        "{what}"
    );
}

fn code() -> impl Strategy<Value = &'static str> {
    select(vec![
        "{kind='ideal'}",
        "{kind='lt'}",
        "{kind='lt',decoder='ml'}",
        "{kind='raptorq'}",
        "{kind='rlnc'}",
        "{kind='rlnc',field='gf2'}",
    ])
}

proptest! {
    #![proptest_config(config(150))]

    #[test]
    fn without_churn_everybody_finishes_within_the_links_and_bounds(text in text(false), code in code()) {
        for (scenario, outcome) in runs(&text, code) {
            check_physics(&outcome);
            // FastReplica has no way round peers that cannot relay.
            let cannot_relay = outcome.peers.iter().all(|peer| peer.uplink == 0.0 || peer.weight == 0.0);
            prop_assert!(outcome.diagnosis.is_none() || (outcome.summary.controller == "fastreplica" && cannot_relay), "{:?}", outcome.summary);
            let again = scenario.outcome();
            prop_assert_eq!((&outcome.summary, &outcome.peers), (&again.summary, &again.peers));
        }
    }

    #[test]
    fn with_churn_and_loss_every_chunk_is_accounted_for(text in text(true), code in code()) {
        for (_, outcome) in runs(&text, code) {
            check_physics(&outcome);
            let adapts = ["client-server", "dynamic-rateless", "cascade", "bittorrent", "tree-packing"].contains(&outcome.summary.controller.as_str());
            prop_assert!(!adapts || text.contains("source.lifetime") || outcome.summary.status != RunStatus::Stalled, "{:?}", outcome.summary);
        }
    }

    #[test]
    fn real_bytes_arrive_whatever_happens(text in text(true), code in code()) {
        for (scenario, outcome) in runs(&text, code).into_iter().filter(|run| run.1.summary.engine == "chunk" && run.1.summary.code != "ideal") {
            let verified = Simulation::new(&scenario).unwrap().custom().verify(true).run().unwrap();
            prop_assert_eq!(verified.summary.verified, Some(verified.summary.finished));
            prop_assert_eq!(verified.summary.weighted_sum_time, outcome.summary.weighted_sum_time, "{:?}", outcome.summary);
        }
    }
}
