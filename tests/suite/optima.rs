//! The exact optima, and the schemes of Wu et al. and Ezovski et al.

use fountainsim::Simulation;

use crate::common::*;

fn finish_times(scenario: &fountainsim::Scenario) -> Vec<f64> {
    scenario.fluid().outcome().peers.iter().map(|peer| peer.finish_time.unwrap()).collect()
}

fn equal_peers(count: usize, source: f64) -> fountainsim::Scenario {
    swarm(source, 100, &format!("{{count={count},uplink=1}}")).fluid()
}

fn dynamic_bound(scenario: &fountainsim::Scenario) -> f64 {
    Simulation::new(scenario).unwrap().bounds().dynamic_bound.unwrap()
}

#[test]
fn wus_values() {
    let three = equal_peers(3, 2.5);
    for controller in ["sequential", "dynamic-optimal"] {
        finish_times(&three.under(controller))
            .into_iter()
            .zip([0.4, 0.4, 26.0 / 45.0])
            .for_each(|(got, expected)| assert_near(got, expected, 1e-5));
    }
    assert_near(dynamic_bound(&three), 1.34545, 1e-5);
    let hundred = equal_peers(100, 10.0);
    for (got, expected) in [
        (hundred.under("sequential").sum(), 46.853),
        (dynamic_bound(&hundred), 46.748),
        (hundred.under("mutualcast").sum(), 90.909),
    ] {
        assert_near(got, expected, 1e-5);
    }
    let table = [
        (2.0, [3.424359, 3.458399, 3.458399, 3.553741]),
        (4.0, [2.364590, 2.409039, 2.410875, 2.410875]),
        (10.0, [1.392377, 1.412330, 1.413087, 1.452236]),
    ];
    for (source, [bound, sums @ ..]) in table {
        let six = equal_peers(6, source);
        assert_near(dynamic_bound(&six), bound, 1e-5);
        ["dynamic-optimal", "min-min", "sequential"]
            .into_iter()
            .zip(sums)
            .for_each(|(controller, sum)| assert_near(six.under(controller).sum(), sum, 1e-5));
    }
}

#[test]
fn ezovskis_values() {
    let times = finish_times(&built_in("four-peers"));
    times
        .into_iter()
        .zip([12.0, 12.307692, 17.979933, 23.250836])
        .for_each(|(got, expected)| assert_near(got, expected, 1e-5));
    assert_near(built_in("four-peers").fluid().under("mutualcast").last(), 23.04, 1e-9);
}

#[test]
fn the_three_peer_optima_in_any_units() {
    let physical = equal_peers(3, 2.0)
        .set("file.size", "1 Tbit")
        .set("source.uplink", "2 Gbit/s")
        .set("peers.0.uplink", "1 Gbit/s");
    for (controller, optimum) in [("static-optimal", 1.8), ("static-depth2-optimal", 1.8), ("dynamic-optimal", 1.625)] {
        assert_near(equal_peers(3, 2.0).under(controller).sum(), optimum, 1e-6);
        assert_near(physical.under(controller).sum(), 1000.0 * optimum, 1e-6);
    }
    let exact = Desk::new().json("bounds case-1 --set peers.0.count=3 --set source.uplink=2 --exact");
    assert_near(exact["static_optimal"].as_f64().unwrap(), 1.8, 1e-6);
    assert_near(exact["dynamic_optimal"].as_f64().unwrap(), 1.625, 1e-6);
    assert_eq!((exact["multiplicity"].as_u64(), exact["kth_finish_bounds"][2].as_f64()), (Some(2), Some(0.6)));
}

#[test]
fn bounds_optima_and_schemes_come_in_order_on_random_swarms() {
    let mut rng = rng(1);
    for round in 0..60 {
        let scenario = random_swarm(&mut rng, 1 + round % 6, 100, "").fluid();
        let bounds = Simulation::new(&scenario).unwrap().bounds();
        let sum = |controller: &str| scenario.under(controller).sum();
        let assert_rising = |values: &[f64]| {
            assert!(values.windows(2).all(|pair| pair[0] <= pair[1] * (1.0 + 1e-6)), "round {round}: {values:?}")
        };
        let (best, best_static) = (sum("dynamic-optimal"), sum("static-optimal"));
        assert_rising(&[
            bounds.static_bound.unwrap(),
            best_static,
            sum("static-depth2-optimal"),
            sum("static-rateless"),
        ]);
        assert_rising(&[bounds.dynamic_bound.unwrap(), best, best_static]);
        for controller in [
            "client-server",
            "mutualcast",
            "extended-mutualcast",
            "static-routing",
            "dynamic-rateless",
            "cascade",
            "tree-packing",
            "fastreplica",
        ] {
            assert_rising(&[best, sum(controller)]);
        }
        let unlimited = (0..=round % 6)
            .fold(scenario.clone(), |scenario, peer| scenario.set(&format!("peers.{peer}.downlink"), "inf"));
        let best = unlimited.under("dynamic-optimal").sum();
        ["sequential", "min-min", "cascade"]
            .into_iter()
            .for_each(|controller| assert_rising(&[best, unlimited.under(controller).sum()]));
    }
}

#[test]
fn a_given_finishing_order_is_followed() {
    // Nobody uploads, so the source serves one after the other.
    let scenario = swarm(1.0, 100, "{count=3,uplink=0,weight={formula='i'}}").under("dynamic-optimal");
    assert_near(scenario.fluid().sum(), 3.0 + 4.0 + 3.0, 1e-6);
    assert_near(scenario.fluid().set("controller.order", "[2, 1, 3]").sum(), 2.0 + 2.0 + 9.0, 1e-6);
    assert_has(&scenario.set("controller.order", "[1, 1, 3]").refusal(), &["every receiver's number once"]);
}

#[test]
fn schemes_refuse_what_they_are_not_made_for() {
    for controller in ["static-optimal", "dynamic-optimal"] {
        assert_has(&built_in("case-1").under(controller).refusal(), &["at most", "there are 100", "use `"]);
    }
    assert_has(&equal_peers(201, 1.0).under("static-depth2-optimal").refusal(), &["at most 200", "static-rateless"]);
    assert_has(&built_in("case-2").under("min-min").refusal(), &["unlimited downlinks", "peer 1"]);
    assert_has(
        &built_in("case-1").under("sequential").set("peers.0.linger", 0).refusal(),
        &["nobody joins late or leaves"],
    );
    assert_has(
        &built_in("case-1").set("code.kind", "none").refusal(),
        &["code.kind", "cannot run with the code `none`"],
    );
    assert_has(&built_in("case-1").under("bittorrent").fluid().refusal(), &["no fluid model"]);
}

#[test]
fn the_solvers_last_digits_do_not_strand_a_peer_whose_relays_leave_as_it_finishes() {
    // Everybody can have the source's whole rate, so all finish at 1.
    let scenario = swarm(1.0, 100, "{count=2,uplink=2,downlink=20,weight=5,linger=0}, {count=1,uplink=0,downlink=1}");
    for controller in ["static-depth2-optimal", "static-optimal"] {
        finish_times(&scenario.under(controller)).into_iter().for_each(|time| assert_near(time, 1.0, 1e-5));
    }
}

#[test]
fn routing_stops_feeding_a_relay_for_peers_that_have_finished() {
    let scenario = swarm(10.0, 200, "{count=3,uplink=1,weight=1e12}, {count=2,uplink=5}").under("static-routing");
    // The last peer takes a million times as long as the first. Serving all five directly would take 1000 chunks.
    for summary in [scenario.fluid().outcome().summary, scenario.outcome().summary] {
        assert!(summary.finished == 5 && summary.source_sent <= 1000, "{summary:?}");
    }
}
