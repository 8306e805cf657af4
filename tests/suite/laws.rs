//! Laws that every controller obeys, on seeded random swarms.

use fountainsim::{ErrorKind, Outcome, PeerStatus, Registry, RunStatus, Scenario, Simulation};
use rand::RngExt;
use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

use crate::common::*;

/// Runs `law` for each controller of the fluid and chunk engines, on `rounds` swarms that are the same for all.
///
/// It says whether the controller took the swarm. At least `takers` controllers must take one.
fn for_every_controller(rounds: u64, takers: usize, law: impl Fn(&str, &mut ChaCha8Rng) -> bool + Sync) {
    let rounds = std::env::var("LAW_ROUNDS").map_or(rounds, |text| text.parse().unwrap());
    let registry = Registry::default();
    let holds_for = |kind: &&str| (0..rounds).filter(|&round| law(kind, &mut rng(round))).count() > 0;
    let kinds: Vec<&str> = registry.schemes().iter().map(|entry| entry.name()).collect();
    let taken = kinds.into_par_iter().filter(holds_for).count();
    assert!(taken >= takers, "only {taken} controllers took part");
}

/// `None` if the scenario is outside the controller's assumptions.
fn try_run(scenario: &Scenario) -> Option<Outcome> {
    match Simulation::new(scenario).and_then(|simulation| simulation.run()) {
        Err(error) if error.kind() == ErrorKind::Input && error.to_string().contains(".kind") => None,
        outcome => Some(outcome.unwrap()),
    }
}

/// Two or three unlike groups, each as the inside of a table.
fn groups(rng: &mut ChaCha8Rng) -> Vec<String> {
    let has_downlinks: bool = rng.random();
    let count = rng.random_range(2..=3);
    let mut group = |_| {
        let uplink: f64 = rng.random_range(0.3..3.0);
        let downlink = if has_downlinks { uplink * rng.random_range(2.0..8.0) } else { f64::INFINITY };
        format!("count={},uplink={uplink},downlink={downlink}", rng.random_range(1..=2))
    };
    (0..count).map(&mut group).collect()
}

fn scenario(kind: &str, source: f64, chunks: u32, groups: impl Iterator<Item = String>) -> Scenario {
    swarm(source, chunks, &groups.map(|group| format!("{{{group}}}")).collect::<Vec<_>>().join(",")).under(kind)
}

/// The download times from the shortest up, each the mean over as many seeds as the controller's chance calls for.
fn times(scenario: &Scenario, is_random: bool) -> Option<Vec<f64>> {
    let seeds = if is_random { 40 } else { 1 };
    let mut sums: Vec<f64> = Vec::new();
    for seed in 1..=seeds {
        let outcome = try_run(&scenario.set("seed", seed))?;
        assert_eq!(outcome.summary.status, RunStatus::Complete, "{scenario:?}");
        let mut times: Vec<f64> = outcome.peers.iter().filter_map(|peer| peer.download_time).collect();
        times.sort_by(f64::total_cmp);
        sums.resize(times.len(), 0.0);
        sums.iter_mut().zip(times).for_each(|(sum, time)| *sum += time / f64::from(seeds));
    }
    Some(sums)
}

/// Whether both run. If so, their download times must be the same to within `tolerance`.
fn agree(kind: &str, one: &Scenario, other: &Scenario, tolerance: f64) -> bool {
    let is_random = kind == "bittorrent";
    let Some((first, second)) = times(one, is_random).zip(times(other, is_random)) else { return false };
    let near = |(a, b): (&f64, &f64)| (a - b).abs() <= tolerance * a;
    assert!(first.iter().zip(&second).all(near), "{kind}: {first:?} and {second:?} for {other:?}");
    true
}

/// The same for the sum of the download times.
fn agree_in_sum(kind: &str, one: &Scenario, other: &Scenario) -> bool {
    let sum = |scenario: &Scenario| Some(times(scenario, kind == "bittorrent")?.iter().sum::<f64>());
    let Some((first, second)) = sum(one).zip(sum(other)) else { return false };
    assert!((first - second).abs() <= WHOLE_CHUNKS * first, "{kind}: {first} and {second} for {other:?}");
    true
}

/// A few chunks' time in a download of 300, and what a search or a solver leaves open.
const WHOLE_CHUNKS: f64 = 0.03;

#[test]
fn shifting_every_time_leaves_the_download_times_alone() {
    for_every_controller(6, 11, |kind, rng| {
        let (groups, source, step) = (groups(rng), rng.random_range(1.0..8.0), *[0.0, 0.1].choose(rng).unwrap());
        let from = |start: f64| {
            let join = |(at, group)| format!("{group},join={}", start + step * at as f64);
            let plain = scenario(kind, source, 300, groups.iter().enumerate().map(join));
            // Without a code their trees carry each piece once, which a late joiner would miss.
            if kind.contains("mutualcast") || kind == "fastreplica" { plain.set("code.kind", "ideal") } else { plain }
        };
        let (early, late) = (from(0.0), from(*[1e-3, 86_400.0].choose(rng).unwrap()));
        agree(kind, &early.fluid(), &late.fluid(), 1e-4) | agree(kind, &early, &late, WHOLE_CHUNKS)
    });
}

#[test]
fn reordering_groups_leaves_the_download_times_alone() {
    for_every_controller(6, 15, |kind, rng| {
        let (groups, source) = (groups(rng), rng.random_range(1.0..8.0));
        let forward = scenario(kind, source, 300, groups.iter().cloned());
        let backward = scenario(kind, source, 300, groups.iter().rev().cloned());
        // Among equal peers the numbers decide who is first, and that moves single times.
        agree_in_sum(kind, &forward.fluid(), &backward.fluid()) | agree_in_sum(kind, &forward, &backward)
    });
}

#[test]
fn latency_is_the_same_as_a_key_and_as_links() {
    for_every_controller(6, 15, |kind, rng| {
        let (groups, source, latency) = (groups(rng), rng.random_range(1.0..8.0), rng.random_range(0.01..0.2));
        let plain = scenario(kind, source, 300, groups.iter().cloned());
        let spokes: String = (0..7).map(|at| format!("hub,r{at},1e9,{}\n", latency / 2.0)).collect();
        let mut star = plain.clone().with_file("star.csv", format!("from,to,capacity,latency\n{spokes}").as_bytes());
        star = star.set("topology.file", "star.csv").set("source.node", "r6");
        for group in 0..groups.len() {
            star = star.set(&format!("peers.{group}.node"), format!("['r{}', 'r{}']", 2 * group, 2 * group + 1));
        }
        // A controller counts a chunk as it leaves in the one case, and as it arrives in the other, which moves single times.
        agree_in_sum(kind, &plain.set("network.latency", latency), &star)
    });
}

#[test]
fn no_code_beats_the_ideal_one() {
    for_every_controller(4, 7, |kind, rng| {
        let (groups, source) = (groups(rng), rng.random_range(1.0..8.0));
        let network = ["{latency=0}", "{latency=0.1}", "{loss=0.05}", "{latency=0.1,loss=0.05}"];
        let (plain, code) = (scenario(kind, source, 300, groups.into_iter()), ["lt", "raptorq", "rlnc"]);
        network.iter().all(|network| {
            let sum = |code: &str| {
                let coded = plain.set("network", network).set("code.kind", code);
                let coded = if code == "raptorq" { coded.set("code.mode", "statistical") } else { coded };
                (1..=3)
                    .map(|seed| Some(try_run(&coded.set("seed", seed))?.summary.weighted_sum_time))
                    .sum::<Option<f64>>()
            };
            let Some((ideal, real)) = sum("ideal").zip(code.into_iter().map(sum).collect::<Option<Vec<f64>>>()) else {
                return false;
            };
            assert!(
                real.iter().all(|real| ideal <= real * 1.02),
                "{kind}, {network}: {ideal} and {real:?} for {plain:?}"
            );
            true
        })
    });
}

#[test]
fn no_run_stalls_while_a_node_with_the_file_can_send() {
    let comings = ["", "", ",join=0.4", ",arrivals={dist='exponential',mean=0.3}", ",availability='trace.avt'"];
    let goings = ["", "", ",linger=0", ",lifetime=0.2", ",lifetime={dist='exponential',mean=1}"];
    let troubles = [
        ("seed", "1"),
        ("network", "{loss=0.2,latency=0.02}"),
        ("controller.replan_delay", "0.05"),
        ("topology", "{generate='cross-isp',isps=3,default_capacity=0.5,window=2}"),
    ];
    for_every_controller(60, 15, |kind, rng| {
        let is_calm = rng.random_ratio(1, 5);
        let mut group = |_| {
            let (uplink, weight) = ([0.0, 0.5, 2.0].choose(rng).unwrap(), [0, 1, 1, 1, 5].choose(rng).unwrap());
            let churn =
                if is_calm { String::new() } else { [comings, goings].map(|list| *list.choose(rng).unwrap()).concat() };
            format!("count=2,uplink={uplink:?},weight={weight}{churn}")
        };
        let mut groups: Vec<String> = (0..2).map(&mut group).chain(["count=1,uplink=0".into()]).collect();
        if rng.random_ratio(1, 3) {
            groups.push(format!("count=1,uplink=1,holds=[0,1],join={}", [0.0, 0.7].choose(rng).unwrap()));
        }
        let (key, value) = troubles.choose(rng).unwrap();
        let source_stays = is_calm || rng.random();
        let plain =
            scenario(kind, rng.random_range(0.5..6.0), *[1, 7, 60].choose(rng).unwrap(), groups.iter().cloned())
                .with_file("trace.avt", b"a 3 0 0.3 0.5 0.8 1 99\nb 2 0.1 0.2 0.25 0.6\n")
                .set(key, value)
                .set("source.lifetime", if source_stays { f64::INFINITY } else { rng.random_range(0.1..2.0) });
        let holds = |scenario: &Scenario| {
            let Some(outcome) = try_run(scenario) else { return false };
            let is_seed = |peer: &fountainsim::PeerOutcome| {
                peer.status == PeerStatus::Finished && peer.uplink > 0.0 && peer.leave_time.is_none()
            };
            let can_be_served = source_stays || groups.len() > 3 || outcome.peers.iter().any(is_seed);
            assert!(!can_be_served || outcome.diagnosis.is_none(), "{kind}: {:?} for {scenario:?}", outcome.diagnosis);
            true
        };
        holds(&plain.fluid()) | holds(&plain) | holds(&plain.set("code.kind", "ideal"))
    });
}
