//! `cascade` over many hops in the chunk engine, and with the last finish as its objective.

use fountainsim::{RunStatus, Scenario, Simulation};

use crate::common::*;

#[test]
fn equal_peers_finish_within_a_tenth_of_the_whole_chunk_optimum() {
    for peers in [1u32, 2, 3, 7, 8, 9, 31, 100, 255] {
        for chunks in
            [1, 2, 3, 5, 9, 30, 200, 19 * peers, 20 * peers].into_iter().filter(|chunks| chunks * peers < 250_000)
        {
            // Mundinger, Weber and Weiss (2008), Theorem 1.
            let optimum = f64::from(chunks + peers.ilog2()) / f64::from(chunks);
            let last = swarm(1.0, chunks, &format!("{{count={peers},uplink=1}}")).under("cascade").last();
            assert!((0.9999..1.1).contains(&(last / optimum)), "{peers} peers, {chunks} chunks: {last} for {optimum}");
        }
    }
}

#[test]
fn with_fewer_chunks_than_peers_it_is_ahead_of_bittorrent() {
    let text = "file = {size='1 MB',chunks=100}\nsource.uplink = '50 Mbit/s'
        peers = [{count=400,uplink='50 Mbit/s',downlink='50 Mbit/s'}]";
    let equal = Scenario::parse(text).unwrap();
    let unequal = equal.set("peers.0.uplink", "{dist='lognormal',median='30 Mbit/s',sigma=1}");
    for scenario in [equal.set("network.latency", "20 ms"), equal, unequal] {
        let (own, rival) = (scenario.under("cascade").sum(), scenario.under("bittorrent").sum());
        assert!(own < rival, "{own} against {rival}");
    }
}

#[test]
fn over_many_hops_it_copes_with_loss_leavers_silence_and_real_codes() {
    let groups =
        "{count=80,uplink=1,downlink=3,linger=0}, {count=10,uplink=2,lifetime=0.4}, {count=10,uplink=1,forwards=false}";
    let scenario = swarm(1.0, 50, groups).under("cascade").set("network.loss", 0.1).set("network.latency", 0.01);
    for code in ["ideal", "lt", "raptorq", "rlnc"] {
        let simulation = Simulation::new(&scenario.set("code.kind", code)).unwrap();
        let summary = simulation.custom().verify(code != "ideal").run().unwrap().summary;
        assert_eq!((summary.status, summary.finished), (RunStatus::Complete, 90), "{code}");
    }
}

#[test]
fn the_last_objective_meets_the_bound_of_kumar_and_ross() {
    let mut rng = rng(5);
    for round in 0..12 {
        let scenario = random_swarm(&mut rng, 2 + round, 4000, "").under("cascade").set("controller.objective", "last");
        let bound = Simulation::new(&scenario).unwrap().bounds().last_finish_bound.unwrap();
        assert_near(scenario.fluid().last(), bound, 0.01);
        assert_near(scenario.last(), bound, 0.04);
    }
    // Peers that leave as they finish take their uplinks along, so a low mean costs the last one time.
    let leaving = swarm(5.0, 4000, "{count=20,uplink=1,linger=0}").under("cascade");
    let together = leaving.set("controller.objective", "last");
    assert!(together.last() < 0.9 * leaving.last() && together.sum() > leaving.sum());
}
