//! Swarms in which peers keep arriving and leaving.

use fountainsim::{RunStatus, Scenario, Simulation};
use rayon::prelude::*;

use crate::common::*;

#[test]
fn the_mean_time_is_that_of_qiu_and_srikant() {
    // T = max(1/c, 1/μ − 1/γ), with 1/c = 20 s and 1/μ = 80 s. At 60 s the two meet, and chance adds to the fluid time.
    let cells = [("10 s", 70.0), ("30 s", 50.0), ("120 s", 20.0)];
    cells.par_iter().for_each(|&(linger, expected)| {
        let scenario = built_in("steady-state").set("peers.homes.linger.mean", format!("'{linger}'"));
        // The model has η = 1 here. With whole chunks `dynamic-rateless` leaves uplinks idle, and falls short of that.
        for run in [scenario.fluid(), scenario.under("dynamic-rateless").fluid(), scenario] {
            let summary = run.outcome().summary;
            assert_near(summary.mean_time.unwrap(), expected, 0.04);
            assert_near(serde_json::to_value(&summary).unwrap()["qiu_srikant_time"].as_f64().unwrap(), expected, 0.03);
        }
    });
}

/// One server's queue at a load of a half, in which nobody stays.
fn queue(arrivals: u32) -> Scenario {
    swarm(1.0, 4, &format!("{{count={arrivals},uplink=0,linger=0,arrivals={{dist='poisson',mean=2}}}}"))
}

#[test]
fn more_peers_than_a_plan_could_hold_may_pass_through() {
    // Work that followed all the peers for each of them would take this test hours.
    let kinds = ["cascade", "dynamic-rateless", "client-server", "bittorrent"].map(|kind| queue(120_000).under(kind));
    let runs: Vec<Scenario> = kinds[..3].iter().map(Shorthand::fluid).chain(kinds.clone()).collect();
    runs.par_iter().for_each(|scenario| {
        let summary = scenario.outcome().summary;
        assert_eq!((summary.status, summary.finished), (RunStatus::Complete, 120_000));
        // In turn, as in an M/D/1 queue, takes 1 + ρ / 2(1 − ρ), and in equal shares 1 / (1 − ρ). Whole chunks lie between.
        let mean = summary.mean_time.unwrap();
        match (summary.controller.as_str(), summary.engine.as_str()) {
            ("cascade" | "dynamic-rateless", "fluid") => assert_near(mean, 1.5, 0.02),
            ("client-server", "fluid") => assert_near(mean, 2.0, 0.03),
            _ => assert!((1.5 * 0.98..2.0 * 1.03).contains(&mean), "{summary:?}"),
        }
    });
}

#[test]
fn limits_and_warnings_follow_the_peers_online_at_once() {
    let passing = queue(120_000).set("file.chunks", 500).under("cascade");
    assert_eq!(Simulation::new(&passing).unwrap().warnings(), [""; 0]);
    assert_has(&passing.set("peers.0.linger", "inf").refusal(), &["100000 peers online at once", "`linger`"]);
    let crowded = Simulation::new(&queue(1000).set("peers.0.arrivals.mean", 0.001).under("cascade")).unwrap();
    assert_has(&crowded.warnings().concat(), &["4 chunks are too few", "peers at once"]);
}
