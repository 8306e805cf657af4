//! `cascade` as a protocol in the packet engine. Its share beside TCP is tested with the protocol itself.

use fountainsim::{RunStatus, Scenario, Simulation, Summary};

use crate::common::*;
use crate::packets::in_packets;

/// A full packet over the part of the file that it carries.
const WIRE: f64 = 1500.0 / 1460.0;

fn scenario(size: &str, source: u32, groups: &str) -> Scenario {
    in_packets(&format!("file.size = '{size}'\nsource.uplink = '{source} Mbit/s'\npeers = [{groups}]")).under("cascade")
}

fn complete(scenario: &Scenario) -> Summary {
    let summary = scenario.outcome().summary;
    assert_eq!(summary.status, RunStatus::Complete);
    summary
}

/// The mean time over that of the fluid bound with every packet's headers.
fn over_bound(scenario: &Scenario) -> f64 {
    let summary = complete(scenario);
    summary.weighted_sum_time / (WIRE * summary.bounds.dynamic_bound.unwrap())
}

fn fast_source() -> Scenario {
    scenario("5 MB", 100, "{count=20,uplink='10 Mbit/s',downlink='50 Mbit/s'}").set("network.latency", "10 ms")
}

#[test]
fn it_is_near_the_fluid_bound_and_its_messages_are_counted() {
    let ratio = over_bound(&fast_source());
    assert!((1.0..1.1).contains(&ratio), "{ratio}");
    let summary = complete(&fast_source());
    let (bytes, control) = (summary.bytes_sent.unwrap() as f64, summary.control_bytes.unwrap() as f64);
    // At the least, each peer tells the 19 others and the source that it is done.
    assert!(control >= 20.0 * 20.0 * 29.0 && control < 0.01 * bytes, "{control}");
    assert!(bytes < 1.06 * WIRE * 20.0 * 5e6, "{bytes}");
}

#[test]
fn it_takes_as_many_hops_as_the_latency_allows() {
    let hops = |peers: u32, latency: &str| {
        let groups = format!("{{count={peers},uplink='100 Mbit/s'}}");
        complete(&scenario("50 kB", 100, &groups).set("network.latency", latency)).mean_hops.unwrap().round()
    };
    assert_eq!([hops(10, "150 ms"), hops(600, "150 ms"), hops(600, "0 ms")], [1.0, 2.0, 3.0]);
}

#[test]
fn random_loss_costs_little_more_than_the_packets() {
    let ratio = over_bound(&fast_source().set("network.loss", 0.1));
    assert!(ratio < 1.15 / 0.9, "{ratio}");
}

#[test]
fn capacities_may_be_wrong_by_a_factor_of_two() {
    let bound = complete(&fast_source()).bounds.dynamic_bound;
    for factor in ["0.5", "2", "{ formula = '0.5 + 1.5 * (i > n/2)' }"] {
        let misled = fast_source().set("peers.0.advertised", factor);
        assert_eq!(complete(&misled).bounds.dynamic_bound, bound);
        let ratio = over_bound(&misled);
        assert!(ratio < 1.25 && ratio != over_bound(&fast_source()), "{factor}: {ratio}");
    }
    assert_has(&fast_source().set("peers.0.advertised", 1000).refusal(), &["advertised", "from 0.01 to 100"]);
}

#[test]
fn silent_peers_cost_little_more_than_their_uplinks() {
    let with = |silent: &str| {
        let groups = format!("{{count=15,uplink='10 Mbit/s'}}, {{count=5,{silent}}}");
        scenario("5 MB", 100, &groups).set("network.latency", "10 ms")
    };
    let bound = Simulation::new(&with("uplink=0")).unwrap().bounds().dynamic_bound.unwrap();
    let ratio = complete(&with("uplink='10 Mbit/s',forwards=false")).weighted_sum_time / (WIRE * bound);
    assert!(ratio < 1.15, "{ratio}");
    // With no relay at all, the source sends 20 files.
    let alone = complete(&scenario("1 MB", 100, "{count=20,uplink='10 Mbit/s',forwards=false}"));
    assert!(alone.last_finish.unwrap() < 1.25 * WIRE * 20.0 * 0.08, "{:?}", alone.last_finish);
}

#[test]
fn all_who_stay_finish_whoever_comes_and_goes() {
    let churns = [
        "linger=0",
        "lifetime={dist='exponential',mean='0.2 s'}",
        "arrivals={dist='exponential',mean='20 ms'}",
        "arrivals={dist='exponential',mean='20 ms'},linger=0",
    ];
    for (churn, seed) in churns.into_iter().zip(1..) {
        let links = "uplink={dist='lognormal',median='10 Mbit/s',sigma=1},downlink='40 Mbit/s'";
        let swarm = scenario("300 kB", 20, &format!("{{count=20,{links}}}, {{count=130,{links},{churn}}}"));
        let summary = complete(&swarm.set("seed", seed).set("network", "{latency='15 ms',loss=0.05,jitter='2 ms'}"));
        assert!(summary.unfinished == 0 && summary.finished >= 20, "{churn}");
    }
}

#[test]
fn the_last_objective_has_all_finish_together() {
    let leaving = fast_source().set("peers.0.linger", 0);
    let (mean, last) = (complete(&leaving), complete(&leaving.set("controller.objective", "last")));
    assert_near(last.last_finish.unwrap(), WIRE * last.bounds.last_finish_bound.unwrap(), 0.1);
    assert!(last.last_finish < mean.last_finish && last.weighted_sum_time > mean.weighted_sum_time);
}
