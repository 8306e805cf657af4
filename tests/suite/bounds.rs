//! `best_bound`: closed forms in which each argument binds, and nothing that beats it.

use fountainsim::{ErrorKind, Scenario, Simulation, Summary};
use rand::RngExt;
use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;

use crate::common::*;

#[track_caller]
fn best(scenario: &Scenario) -> f64 {
    Simulation::new(scenario).unwrap().bounds().best_bound.unwrap()
}

/// The bound is `expected`, and `controller` shows that none can be higher.
#[track_caller]
fn assert_tight(scenario: &Scenario, controller: &str, expected: f64) {
    assert_near(best(scenario), expected, 1e-9);
    assert_near(scenario.under(controller).sum(), expected, 1e-7);
}

#[test]
fn leavers_take_their_uplinks_with_them() {
    // The k-th file's worth is sent while n = N − k + 1 wait, at no more than Us + n U.
    let stages = |work: fn(u32) -> f64| (1..=50).map(|n| work(n) * f64::from(n) / (10.0 + f64::from(n))).sum::<f64>();
    let leaving = swarm(10.0, 1, "{count=50,uplink=1,linger=0}").fluid();
    // Nobody finishes before the source has sent the file, which adds a little to the first stages.
    assert!((stages(|_| 1.0)..1.02 * stages(|_| 1.0)).contains(&best(&leaving)));
    // With a source as fast as all the peers together it adds nothing but to the very first.
    let two = swarm(4.0, 1, "{count=2,uplink=1,linger=0}").fluid();
    // Both wait until 1/4, and 1.5 files are sent by then; the other half goes at 4 + 1.
    assert_near(best(&two), 2.0 * 0.25 + 0.5 / 5.0, 1e-9);

    let lingering = best(&leaving.set("peers.0.linger", 0.25));
    assert!(lingering >= stages(|n| if n == 50 { 1.0 } else { 0.75 }) && lingering < 0.8 * best(&leaving));
    assert!(lingering > best(&leaving.set("peers.0.linger", "inf")));
}

#[test]
fn unlike_leavers_are_bounded_by_the_largest_uplinks_that_can_remain() {
    let scenario = swarm(3.0, 1, "{count=40,uplink={formula='i/10'},linger=0}").fluid();
    let price = |left: u32| f64::from(left) / (3.0 + (41 - left..=40).map(|i| f64::from(i) / 10.0).sum::<f64>());
    let stages: f64 = (1..=40).map(|k| (41 - k..=40).map(price).fold(f64::INFINITY, f64::min)).sum();
    assert!(best(&scenario) >= stages && best(&scenario) <= scenario.under("cascade").sum());
}

#[test]
fn arrivals_queue_for_one_machine_and_idle_time_is_lost() {
    // Joins at 0, 0.5 and 1 finish at 1, 2 and 3; two more at 10 finish at 11 and 12.
    let queue = swarm(1.0, 1, "{count=3,uplink=0,join={formula='(i-1)/2'}},{count=2,uplink=0,join=10}").fluid();
    assert_near(best(&queue), (1.0 + 1.5 + 2.0) + (1.0 + 2.0), 1e-9);
    assert_near(best(&queue.set("warmup", 5)), 1.0 + 2.0, 1e-9);
    // The heavy one takes over at once and waits 1, and the light one finishes at 2.
    let weighted = swarm(1.0, 1, "{count=1,uplink=0},{count=1,uplink=0,join=0.5,weight=10}").fluid();
    assert!((10.0 + 1.5..=10.0 + 2.0).contains(&best(&weighted)));
    // Time is only a label.
    let crowd = swarm(2.0, 8, "{count=9,uplink=1,downlink=3,linger=0.1}").set("network.latency", 0.05);
    assert_near(best(&crowd.set("peers.0.join", 1000)), best(&crowd), 1e-9);
}

#[test]
fn a_steady_stream_of_leavers_meets_qiu_and_srikant() {
    // λ = 50 and Us = 5, so the mean time is (B − Us/λ) / U − linger.
    for linger in [0.0, 0.3] {
        let stream = swarm(5.0, 1, &format!("{{count=50000,uplink=1,arrivals=0.02,linger={linger:?}}}")).fluid();
        assert_near(best(&stream) / 50_000.0, 0.9 - linger, 0.005);
    }
}

#[test]
fn whole_chunks_spread_by_doubling() {
    // Mundinger, Weber and Weiss: the k-th peer needs K + ⌊log₂ k⌋ chunk times.
    for (peers, chunks) in [(7u32, 1), (20, 1), (20, 4), (100, 10)] {
        let rounds: u32 = (1..=peers).map(|k| chunks + k.ilog2()).sum();
        let scenario = swarm(1.0, chunks, &format!("{{count={peers},uplink=1}}"));
        assert_near(best(&scenario), f64::from(rounds) / f64::from(chunks), 1e-9);
        assert_near(best(&scenario.fluid()), f64::from(peers), 1e-9);
    }
    // One chunk, and a hop as long as a transmission: the arrivals at 2, 3, 4, 5, 6 number 1, 1, 2, 3, 5.
    let postal = swarm(1.0, 1, "{count=12,uplink=1}").set("network.latency", 1);
    assert_near(best(&postal), 2.0 + 3.0 + 2.0 * 4.0 + 3.0 * 5.0 + 5.0 * 6.0, 1e-9);
}

#[test]
fn a_lone_peer_pays_for_latency_headers_and_store_and_forward() {
    let lone = swarm(2.0, 10, "{count=1,uplink=1,downlink=4}").set("network.latency", 0.3);
    assert_tight(&lone, "client-server", 1.0 / 2.0 + 0.3 + 0.1 / 4.0);
    assert_tight(&lone.set("peers.0.downlink", 1), "client-server", 0.1 / 2.0 + 0.3 + 1.0);
    assert_tight(&lone.set("code.header", 0.1), "client-server", 2.0 / 2.0 + 0.3 + 0.2 / 4.0);
    assert_tight(&lone.set("peers.0.join", 7), "client-server", 1.0 / 2.0 + 0.3 + 0.1 / 4.0);
    assert_tight(&lone.fluid(), "client-server", 1.0 / 2.0);
    // Latency adds to the time in the queue.
    let queue = swarm(1.0, 10, "{count=4,uplink=0}").set("network.latency", 0.3);
    assert_near(best(&queue), (1.0 + 2.0 + 3.0 + 4.0) + 4.0 * 0.3, 1e-9);
}

#[test]
fn a_relayed_path_may_be_shorter_than_the_route() {
    // Routing by weight takes the slow link from a to c; the helper at b offers a quicker way.
    let links = "from,to,capacity,latency,weight\na,c,1000,5,1\na,b,1000,1,1\nb,c,1000,1,1\n";
    let direct = swarm(1.0, 10, "{count=1,uplink=1,node='c'}")
        .set("source.node", "a")
        .set("topology", "{file='links.csv',metric='weight'}")
        .with_file("links.csv", links.as_bytes());
    assert_near(best(&direct), 1.0 + 5.0, 1e-9);
    let helped = direct.set("peers", "[{count=1,uplink=1,node='c'},{count=1,uplink=9,weight=0,node='b'}]");
    assert_near(best(&helped), 1.0 + 2.0, 1e-9);
}

#[test]
fn mirrors_count_as_one_larger_source() {
    let peers = "{count=6,uplink={formula='i/4'},downlink=5}";
    let bounds = |scenario: Scenario| Simulation::new(&scenario.fluid()).unwrap().bounds();
    let mirrored = bounds(swarm(1.0, 10, &format!("{peers},{{count=2,uplink=1.5,holds=[0,1]}}")));
    assert!(mirrored.dynamic_bound.is_some());
    assert_eq!(mirrored, bounds(swarm(4.0, 10, peers)));
    // The source sends half by 0.5, and with the mirror the rest takes an eighth.
    let late = swarm(1.0, 10, "{count=1,uplink=0},{count=1,uplink=3,holds=[0,1],join=0.5}");
    assert_near(best(&late.fluid()), 0.625, 1e-9);
    assert_eq!(bounds(swarm(1.0, 10, "{count=2,uplink=1,holds=[0,0.5]}")).best_bound, None);
}

#[test]
fn a_bound_on_all_receivers_is_given_only_if_all_finish() {
    let mortal = swarm(1.0, 10, "{count=2,uplink=0,lifetime=50}").under("client-server").fluid();
    assert_eq!(Simulation::new(&mortal).unwrap().bounds().best_bound, None);
    assert_eq!(mortal.outcome().summary.bounds.best_bound, Some(3.0));
    assert_eq!(mortal.set("peers.0.lifetime", 1.5).outcome().summary.bounds.best_bound, None);
}

#[test]
fn the_linear_program_never_gets_below_it() {
    let mut rng = rng(13);
    for case in 0..30 {
        let scenario = random_swarm(&mut rng, 2 + case % 3, 10, "").fluid();
        let bounds = Simulation::new(&scenario).unwrap().bounds();
        let optimum = scenario.under("dynamic-optimal").sum();
        assert!(bounds.dynamic_bound <= bounds.best_bound && best(&scenario) <= optimum * (1.0 + 1e-6), "{scenario:?}");
    }
}

fn random_scenario(rng: &mut ChaCha8Rng) -> String {
    let pick = |rng: &mut ChaCha8Rng, choices: &[&'static str]| *choices.choose(rng).unwrap();
    let calm = rng.random_bool(0.3);
    let group = |rng: &mut ChaCha8Rng, kinds: &[&'static str]| {
        let rates = ["0", "1", "1", "4", "{dist='uniform',low=0.1,high=3}"];
        let comings = ["", ",join=0.4", ",arrivals={dist='exponential',mean=0.2}", ",arrivals=1.5"];
        let goings = ["", ",linger=0", ",linger=0", ",linger=0.2", ",linger=2", ",lifetime=6"];
        format!(
            "{{count={},uplink={},downlink={}{}{}{}}}",
            rng.random_range(1..5),
            pick(rng, &rates),
            pick(rng, &["inf", "inf", "1", "{dist='uniform',low=0.3,high=8}"]),
            pick(rng, kinds),
            pick(rng, if calm { &[""] } else { &comings }),
            pick(rng, if calm { &[""] } else { &goings }),
        )
    };
    let receivers = ["", "", ",weight={dist='uniform',low=0.1,high=9}"];
    let mut groups = vec![group(rng, &receivers)];
    for _ in 0..rng.random_range(0..3) {
        groups.push(group(rng, &["", ",weight=7", ",weight=0", ",holds=[0,1]"]));
    }
    format!(
        "seed = {}\nfile = {{size=1,chunks={}}}\nsource.uplink = {}\npeers = [{}]\n{}\n{}\n{}\n{}",
        rng.random_range(0..1000),
        pick(rng, &["1", "2", "3", "12", "60"]),
        pick(rng, &["0.3", "1", "2.5", "20"]),
        groups.join(","),
        pick(rng, &["", "network.latency = 0.02", "network.latency = 0.5"]),
        pick(rng, &["", "", "", "topology = {file='links.csv'}"]),
        pick(rng, &["", "", "code.kind = 'rlnc'", "code.kind = 'lt'", "code.header = 0.01"]),
        pick(rng, if calm { &[""] } else { &["", "", "warmup = 0.3"] }),
    )
}

fn controllers() -> Vec<String> {
    let listed = Desk::new().json("list");
    listed["controllers"].as_array().unwrap().iter().map(|entry| entry["name"].as_str().unwrap().into()).collect()
}

fn summary_unless_refused(scenario: &Scenario) -> Option<Summary> {
    match Simulation::new(scenario).and_then(|simulation| simulation.run()) {
        Ok(outcome) => Some(outcome.summary),
        Err(error) if error.kind() == ErrorKind::Input => None,
        Err(error) => panic!("{error} in {scenario:?}"),
    }
}

#[test]
fn no_controller_beats_it() {
    let links = b"from,to,capacity,latency,weight\na,b,2,0.01,1\nb,c,0.7,0.02,1\na,c,9,0.4,1\n";
    let controllers = controllers();
    // PROPTEST_CASES asks for a longer search.
    let cases = std::env::var("PROPTEST_CASES").map_or(200, |text| text.parse().unwrap());
    let (mut rng, mut bounded, mut close) = (rng(4), 0, 0);
    for _ in 0..cases {
        let text = random_scenario(&mut rng);
        let scenario = Scenario::parse(&text).unwrap().with_file("links.csv", links);
        // The programs are slow, and have a test of their own.
        let quick = controllers.iter().filter(|name| !name.ends_with("optimal") || text.matches("count").count() == 1);
        for variant in quick.flat_map(|name| [scenario.under(name), scenario.under(name).fluid()]) {
            let Some(summary) = summary_unless_refused(&variant) else { continue };
            assert_eq!(summary.bounds.best_bound.is_some(), summary.finished_share == Some(1.0), "{text}");
            let Some(bound) = summary.bounds.best_bound else { continue };
            assert!(summary.weighted_sum_time >= bound * (1.0 - 1e-6), "{text}\n{summary:?}");
            assert!(summary.bounds.dynamic_bound.is_none_or(|dynamic| dynamic <= bound));
            bounded += 1;
            close += usize::from(summary.weighted_sum_time < 1.01 * bound);
        }
    }
    // A search that was mostly refused, or never came near the bound, would show nothing.
    assert!(bounded > 5 * cases && close > cases / 2, "{bounded} runs had a bound, and {close} were close to it");
}

#[test]
fn no_protocol_beats_it_in_the_packet_engine() {
    let mut rng = rng(5);
    let (controllers, mut bounded) = (controllers(), 0);
    for seed in 0..12 {
        let mut pick = |choices: &[&'static str]| *choices.choose(&mut rng).unwrap();
        let text = format!(
            "seed = {seed}\nengine = 'packet'\nstop_time = '100 s'\nfile = {{size='60 kB',chunks={}}}\n\
             source.uplink = '{}'\nnetwork.latency = '{}'\n\
             peers = [{{count={},uplink={{dist='uniform',low='1 Mbit/s',high='4 Mbit/s'}},downlink='{}'{}{}}}]",
            pick(&["1", "4", "50"]),
            pick(&["1 Mbit/s", "20 Mbit/s"]),
            pick(&["0 ms", "5 ms", "200 ms"]),
            pick(&["1", "3", "6"]),
            pick(&["inf", "2 Mbit/s"]),
            pick(&["", ",arrivals='100 ms'"]),
            pick(&["", ",linger='0 s'"]),
        );
        for name in &controllers {
            let Some(summary) = summary_unless_refused(&Scenario::parse(&text).unwrap().under(name)) else { continue };
            let Some(bound) = summary.bounds.best_bound else { continue };
            assert!(summary.weighted_sum_time >= bound * (1.0 - 1e-6), "{text}\n{summary:?}");
            bounded += 1;
        }
    }
    assert!(bounded >= 12, "only {bounded} runs had a bound");
}
