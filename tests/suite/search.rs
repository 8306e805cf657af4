//! The first seeds of the long search in `tests/search`, for every scheme in the registry.

use rayon::prelude::*;

#[path = "../search/laws.rs"]
mod laws;
#[path = "../search/scenarios.rs"]
mod scenarios;

/// Applies `check` to every scheme with each of `seeds`, and returns how often the scheme took the scenario.
fn count(seeds: std::ops::Range<u64>, check: impl Fn(u64, &str) -> Result<bool, String> + Sync) -> usize {
    let pairs: Vec<_> = seeds.flat_map(|seed| laws::schemes().into_iter().map(move |scheme| (seed, scheme))).collect();
    let has_run = |&&(seed, scheme): &&(u64, &str)| {
        check(seed, scheme).unwrap_or_else(|fault| panic!("{scheme} with the seed {seed}: {fault}"))
    };
    pairs.par_iter().filter(has_run).count()
}

#[test]
fn no_run_fails_its_audit_or_stalls_beside_a_holder() {
    let in_packets =
        count(0..120, |seed, scheme| laws::check_ending(&laws::under(&scenarios::wild(seed), scheme, "packet")));
    let in_chunks = count(0..120, |seed, scheme| {
        laws::check_ending(&laws::under(&scenarios::wild(seed), scheme, "chunk").with("file.chunks", 40))
    });
    assert!(in_packets > 1000 && in_chunks > 400, "{in_packets} and {in_chunks}");
}

#[test]
fn nor_does_one_over_quic_or_bbr_or_beside_other_flows() {
    let checked =
        count(0..40, |seed, scheme| laws::check_ending(&laws::under(&scenarios::connected(seed), scheme, "packet")));
    assert!(checked > 200, "{checked}");
}

#[test]
fn the_scenarios_that_once_stalled_do_not() {
    for (seed, scheme, engine, chunks) in [
        (632, "mutualcast", "chunk", "42"),
        (653, "static-optimal", "packet", ""),
        (657, "bittorrent", "packet", ""),
        (850, "cascade", "chunk", "60"),
        (1262, "client-server", "packet", ""),
        (1791, "static-rateless", "packet", ""),
        (2114, "tree-packing", "chunk", "124"),
        (3291, "static-routing", "chunk", "101"),
    ] {
        let drawn = laws::under(&scenarios::wild(seed), scheme, engine);
        let drawn = if chunks.is_empty() { drawn } else { drawn.with("file.chunks", chunks) };
        assert_eq!(laws::check_ending(&drawn), Ok(true), "{seed}");
    }
}

#[test]
fn a_wild_run_in_packets_gives_the_same_result_again() {
    let repeated = count(200..215, |seed, scheme| {
        let drawn = laws::under(&scenarios::wild(seed), scheme, "packet");
        let [first, second] =
            [laws::run(&drawn)?, laws::run(&drawn)?].map(|run| run.map(|run| (run.summary, run.peers)));
        if first == second { Ok(first.is_some()) } else { Err("the two runs differ".into()) }
    });
    assert!(repeated > 100, "{repeated}");
}

#[test]
fn on_a_mild_network_packets_are_near_chunks() {
    assert!(count(0..6, |seed, scheme| laws::check_against_chunks(&scenarios::mild(seed), scheme)) > 50);
}

#[test]
fn small_steps_make_no_jump() {
    assert!(count(5..7, |seed, scheme| laws::check_steps(&scenarios::mild(seed), scheme, seed)) > 20);
}
