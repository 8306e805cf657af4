//! `bittorrent` with seeds, helpers and late starts.

use fountainsim::{Scenario, Simulation};

use crate::common::*;

fn physical(chunks: u32, source: &str, groups: &str) -> Scenario {
    let file = format!("file = {{ size = '10 MB', chunks = {chunks} }}");
    Scenario::parse(&format!("{file}\nsource.uplink = '{source}'\npeers = [{groups}]")).unwrap().under("bittorrent")
}

fn mean_time(scenario: &Scenario, seeds: u32) -> f64 {
    (1..=seeds).map(|seed| scenario.set("seed", seed).outcome().summary.mean_time.unwrap()).sum::<f64>() / seeds as f64
}

#[test]
fn peers_that_stay_to_seed_do_not_slow_the_others() {
    let scenario =
        physical(200, "10 Mbit/s", "{count=400,uplink='20 kbit/s',arrivals={dist='exponential',mean='10 s'}}");
    assert!(mean_time(&scenario, 2) <= mean_time(&scenario.set("peers.0.linger", 0), 2));
}

#[test]
fn a_crowd_larger_than_a_neighbourhood_fares_the_same_in_any_order_and_at_any_time() {
    let crowd = |first: &str, second: &str, join: &str| {
        let group = |uplink: &str| format!("{{count=100,uplink='{uplink} Mbit/s',join='{join}'}}");
        mean_time(&physical(50, "20 Mbit/s", &[group(first), group(second)].join(",")), 60)
    };
    let plain = crowd("0.5", "20", "0 s");
    // Runs differ by a third, with who gets the source's slots first. This is three standard errors.
    assert_near(crowd("0.5", "20", "1 ms"), plain, 0.2);
    assert_near(crowd("20", "0.5", "1 ms"), plain, 0.2);
}

#[test]
fn a_newcomer_is_unchoked_within_a_few_rounds_however_late_the_swarm_starts() {
    // Five peers hold the slots for 400 s a piece. The newcomer needs 0.8 s once a round has picked it.
    for start in [1, 86_400] {
        let slow = format!("{{count=5,uplink=0,downlink='20 kbit/s',join='{start} s'}}");
        let scenario = physical(10, "100 Mbit/s", &format!("{slow},{{count=1,uplink=0,join='{} s'}}", start + 1));
        let times = (1..=8).map(|seed| scenario.set("seed", seed).outcome().peers[5].download_time.unwrap());
        assert!(times.sum::<f64>() / 8.0 < 35.0);
    }
}

#[test]
fn helpers_multiply_what_the_source_sends() {
    // The source needs 8 s for one copy, and without the helpers 20 copies take 1600 / 12 s.
    let receivers = "{count=20,uplink='100 kbit/s'}";
    let helped = physical(400, "10 Mbit/s", &format!("{receivers},{{count=5,uplink='50 Mbit/s',weight=0}}"));
    assert!((8.0..12.0).contains(&helped.last()));
    // Helpers that can pass on next to nothing take next to nothing.
    assert_near(helped.set("peers.1.uplink", "'1 kbit/s'").last(), 1600.0 / 12.0, 0.1);
}

#[test]
fn a_delay_that_has_no_plans_to_delay_gets_a_warning() {
    let scenario = swarm(1.0, 100, "{count=3,uplink=1}").set("controller.replan_delay", 1);
    let warnings = |kind: &str| Simulation::new(&scenario.under(kind)).unwrap().warnings().concat();
    for kind in ["bittorrent", "mutualcast", "min-min"] {
        assert_has(&warnings(kind), &["`controller.replan_delay` has no effect"]);
    }
    assert_eq!(warnings("cascade"), "");
}
