//! A source sends a file to each peer over TCP. The expected times are from ns-3 3.37.

use super::support::*;
use super::transfer::*;

#[test]
fn within_3_percent_where_nothing_is_dropped() {
    for (row, expected) in [
        ((1, 100, 100.0, 50.0, 50.0, 100, 0.0), 0.3941),
        ((1, 3000, 100.0, 50.0, 50.0, 10_000, 0.0), 1.1003),
        ((8, 300, 1000.0, 100.0, 40.0, 10_000, 0.0), 0.4486),
    ] {
        for congestion in [newreno, cubic] {
            assert_near(workload(row, congestion).mean_time(5), expected, 0.03);
            assert_eq!(workload(row, congestion).run(0).1.packets_dropped, 0);
        }
    }
}

#[test]
fn within_10_percent_where_queues_overflow() {
    for (row, with_newreno, with_cubic) in [
        ((1, 10_000, 100.0, 20.0, 10.0, 100, 0.0), 4.2041, 4.2649),
        ((10, 3000, 20.0, 50.0, 20.0, 100, 0.0), 11.6672, 11.1618),
        ((20, 1000, 100.0, 4.0, 15.0, 30, 0.0), 2.4913, 2.5566),
    ] {
        assert_near(workload(row, newreno).mean_time(9), with_newreno, 0.1);
        assert_near(workload(row, cubic).mean_time(9), with_cubic, 0.1);
    }
}

/// Here slow start ends with a fast retransmit that meets a full queue in about half of all phases, in both programs.
/// All five of ns-3's runs with NewReno lose it and time out, so they are compared with the runs that do so here.
/// The mean over all runs is not within 10%: see `docs/packets.md`.
#[test]
fn within_10_percent_where_a_retransmission_may_be_dropped() {
    let row = (1, 10_000, 100.0, 50.0, 25.0, 100, 0.0);
    assert_near(workload(row, cubic).mean_time(23), 2.4316, 0.1);
    let runs =
        (0..23).map(|run| Workload { latency_ms: 24.5 + f64::from(run) / 22.0, ..workload(row, newreno) }.run(0));
    let timed_out: Vec<f64> = runs.filter(|run| run.2).map(|run| run.0).collect();
    assert!((6..18).contains(&timed_out.len()));
    assert_near(timed_out.iter().sum::<f64>() / timed_out.len() as f64, 3.0153, 0.1);
}

#[test]
fn within_15_percent_under_random_loss() {
    assert_near(workload((5, 2000, 100.0, 50.0, 25.0, 100, 0.01), newreno).mean_time(300), 4.1236, 0.15);
    assert_near(workload((5, 1000, 100.0, 50.0, 10.0, 100, 0.03), newreno).mean_time(300), 1.7199, 0.15);
}
