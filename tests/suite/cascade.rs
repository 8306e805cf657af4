//! `cascade` against the bound and against `dynamic-rateless`.

use fountainsim::{Scenario, Simulation};
use rayon::prelude::*;

use crate::common::*;

#[test]
fn on_the_standard_cases_it_is_near_the_bound_and_never_worse() {
    let mut cells = Vec::new();
    for (case, name) in CASES.into_iter().enumerate() {
        for (weights, source) in
            WEIGHTS.into_iter().flat_map(|weights| [3, 10, 30, 100].map(|source| (weights, source)))
        {
            cells.extend(["inf", "0"].map(|linger| (case, name, weights, source, linger)));
        }
    }
    let log_ratio = |cell: &(usize, &str, &str, i32, &str)| {
        let &(case, name, weights, source, linger) = cell;
        let scenario =
            built_in(name).set("peers.0.weight", weights).set("source.uplink", source).set("peers.0.linger", linger);
        let summary = scenario.under("cascade").outcome().summary;
        let (over_bound, ratio) = (
            summary.weighted_sum_time / summary.bounds.dynamic_bound.unwrap(),
            summary.weighted_sum_time / scenario.sum(),
        );
        assert!(case % 2 == 1 || linger == "0" || over_bound < 1.03, "{cell:?}: {over_bound} of the bound");
        assert!(ratio < 1.005, "{cell:?}: {ratio} of dynamic-rateless");
        ratio.ln()
    };
    let logs: Vec<f64> = cells.par_iter().map(log_ratio).collect();
    let mean = (logs.iter().sum::<f64>() / logs.len() as f64).exp();
    assert!(mean < 0.96, "the geometric mean is {mean}");
}

#[test]
fn it_is_no_worse_on_random_swarms_or_under_churn_in_the_mean_over_seeds() {
    let mixed = "uplink={dist='lognormal',median=1,sigma=1},downlink={formula='6*uplink'},weight={dist='uniform',low=0.5,high=3}";
    let variants = [
        ("count=40", ""),
        ("count=40", ",linger=0"),
        ("count=5", ""),
        ("count=5", ",linger=0"),
        ("count=30", "},{count=5,uplink=2,weight=0"),
        ("count=60", ",arrivals={dist='exponential',mean=0.05}"),
        ("count=60", ",arrivals={dist='exponential',mean=0.1},linger=0"),
        ("count=60", ",arrivals={dist='flash-crowd',decay=0.5},linger={dist='exponential',mean=0.2}"),
        ("count=60", ",arrivals={dist='exponential',mean=0.03},lifetime={dist='exponential',mean=5}"),
    ];
    variants.par_iter().for_each(|(count, extra)| {
        for source in [2.0, 15.0] {
            let scenario = swarm(source, 3000, &format!("{{{count},{mixed}{extra}}}"));
            // Per unit of weight finished, so that finishing more peers is not held against a scheme.
            let total = |scenario: &Scenario| {
                let outcomes: Vec<_> = (1..=10).map(|seed| scenario.set("seed", seed).outcome()).collect();
                let finished =
                    outcomes.iter().flat_map(|outcome| &outcome.peers).filter(|peer| peer.finish_time.is_some());
                outcomes.iter().map(|outcome| outcome.summary.weighted_sum_time).sum::<f64>()
                    / finished.map(|peer| peer.weight).sum::<f64>()
            };
            let ratio = total(&scenario.under("cascade")) / total(&scenario);
            println!("{count}{extra} from {source}: {ratio:.3}");
            assert!(ratio < 1.005, "{count}{extra} from {source}: {ratio}");
        }
    });
}

#[test]
fn it_lies_between_the_optimum_and_dynamic_rateless_on_small_swarms() {
    let mut rng = rng(2);
    let scenarios: Vec<Scenario> = (0..60).map(|round| random_swarm(&mut rng, 2 + round % 5, 10_000, "")).collect();
    let distances = |scenario: &Scenario| {
        let optimum = scenario.fluid().under("dynamic-optimal").sum();
        assert!(Simulation::new(scenario).unwrap().bounds().dynamic_bound.unwrap() <= optimum * (1.0 + 1e-6));
        [scenario.under("cascade").sum() / optimum, scenario.sum() / optimum]
    };
    let distances: Vec<[f64; 2]> = scenarios.par_iter().map(distances).collect();
    let mean = |which: usize| distances.iter().map(|pair| pair[which]).sum::<f64>() / distances.len() as f64;
    let worst = |which: usize| distances.iter().map(|pair| pair[which]).fold(0.0, f64::max);
    println!(
        "over the optimum: cascade {:.4} (worst {:.4}), dynamic-rateless {:.4} (worst {:.4})",
        mean(0),
        worst(0),
        mean(1),
        worst(1)
    );
    println!("worst ratio {:.4}", distances.iter().map(|pair| pair[0] / pair[1]).fold(0.0, f64::max));
    assert!(distances.iter().all(|pair| pair[0] > 1.0 - 1e-6) && mean(0) < mean(1));
}

#[test]
fn survivors_pool_their_stock_when_the_source_has_left() {
    // By then the source has sent half a file, all of it as stock.
    let outcome = swarm(5.0, 2000, "{count=20,uplink=1}").set("source.lifetime", 0.1).under("cascade").outcome();
    outcome.peers.iter().for_each(|peer| assert_near(peer.useful as f64, 1000.0, 0.002));
}

#[test]
fn the_fluid_model_of_a_large_crowd_is_close_to_that_of_every_pair() {
    for (source, extra) in [(10.0, ""), (100.0, ",linger=0"), (3.0, ",downlink={formula='8*uplink'}")] {
        let crowd = format!("{{count=800,uplink={{formula='0.5+1.5*i/n'}}{extra}}}");
        // A helper that comes too late to matter makes it keep books for every pair.
        let by_pairs = swarm(source, 1, &format!("{crowd},{{count=1,uplink=1,weight=0,join=1e6}}"));
        assert_near(
            swarm(source, 1, &crowd).under("cascade").fluid().sum(),
            by_pairs.under("cascade").fluid().sum(),
            0.005,
        );
    }
}

#[test]
fn the_result_names_the_variant_that_ran() {
    let scenario = swarm(2.0, 2000, "{count=8,uplink=1}").under("cascade");
    let for_the_last = scenario.set("controller.objective", "last");
    for (scenario, variant) in [
        (scenario.fluid(), Some("ordered-rates")),
        (scenario.clone(), Some("ordered-chunks")),
        (for_the_last.fluid(), Some("together")),
        (for_the_last.set("file.chunks", 2).set("source.uplink", 1), Some("doubling")),
        (scenario.set("engine", "packet").set("file.chunks", 100).set("scale.size", "100 kB"), Some("cells")),
        (scenario.under("mutualcast"), None),
    ] {
        assert_eq!(scenario.outcome().summary.variant.as_deref(), variant);
    }
}
