//! The default stack against the real Linux kernel, on a network that was played in real time by the rules of this one.
//!
//! `cargo test --lib net::tests::linux -- --nocapture` prints the table of `docs/network.md`.

use super::support::assert_near;
use super::transfer::*;
use crate::model::{CongestionKind, Stack};
use crate::net::{CongestionControl, congestion};

/// A set-up, a peer's uplink in Mbit/s, and the peers' mean time under NewReno, CUBIC and BBR.
type Measured = (Row, f64, [f64; 3]);

/// Linux 6.18. These were known while the stack was written.
const KNOWN: &[Measured] = &[
    ((1, 100, 100.0, 50.0, 50.0, 100, 0.0), 10.0, [0.3605, 0.3621, 0.4686]),
    ((1, 3000, 100.0, 50.0, 50.0, 10000, 0.0), 10.0, [1.1028, 1.1031, 1.1407]),
    ((1, 5000, 100.0, 20.0, 10.0, 100, 0.0), 10.0, [2.1274, 2.1271, 2.1323]),
    ((1, 5000, 100.0, 10.0, 20.0, 500, 0.0), 10.0, [4.2521, 4.2519, 4.2625]),
    ((10, 1000, 20.0, 50.0, 20.0, 100, 0.0), 10.0, [3.8509, 3.8691, 4.0863]),
    ((4, 2000, 100.0, 20.0, 25.0, 100, 0.001), 10.0, [1.4031, 1.1831, 1.0464]),
    ((5, 500, 100.0, 50.0, 10.0, 100, 0.05), 10.0, [1.5197, 1.4950, 0.4260]),
    ((10, 50, 100.0, 50.0, 25.0, 100, 0.02), 10.0, [0.2553, 0.2450, 0.2413]),
    ((1, 5000, 20.0, 50.0, 5.0, 100, 0.0), 5.0, [2.0929, 2.0928, 2.0933]),
    ((1, 5000, 20.0, 50.0, 5.0, 100, 0.01), 5.0, [3.3845, 3.8537, 2.1739]),
    ((1, 5000, 20.0, 50.0, 100.0, 100, 0.0), 5.0, [3.7294, 3.2808, 3.3532]),
    ((1, 5000, 20.0, 50.0, 100.0, 100, 0.01), 5.0, [53.7963, 43.6689, 3.7706]),
    ((1, 5000, 20.0, 50.0, 100.0, 100, 0.1), 5.0, [255.3532, 270.9019, 5.1393]),
];

/// Linux 7.3, measured after the stack was written.
const HELD_OUT: &[Measured] = &[
    ((1, 2000, 30.0, 10.0, 15.0, 30, 0.0), 5.0, [1.7318, 1.7325, 1.7336]),
    ((3, 1000, 12.0, 50.0, 30.0, 50, 0.0), 10.0, [2.1477, 2.1092, 2.1378]),
    ((2, 1500, 50.0, 8.0, 40.0, 200, 0.0), 2.0, [1.8702, 1.8195, 1.8322]),
    ((20, 100, 15.0, 20.0, 10.0, 60, 0.0), 5.0, [0.8576, 0.8428, 0.8636]),
    ((1, 1000, 5.0, 50.0, 60.0, 20, 0.0), 1.0, [2.3099, 2.0867, 2.0984]),
    ((6, 500, 40.0, 4.0, 8.0, 15, 0.0), 1.0, [1.1297, 1.1209, 1.1096]),
    ((8, 300, 20.0, 20.0, 15.0, 100, 0.005), 5.0, [0.9749, 1.0005, 0.9943]),
    ((6, 400, 30.0, 10.0, 40.0, 100, 0.02), 5.0, [1.9498, 1.6381, 0.9616]),
    ((12, 100, 20.0, 10.0, 5.0, 100, 0.03), 2.0, [0.4880, 0.4864, 0.5155]),
    ((10, 30, 10.0, 10.0, 75.0, 100, 0.05), 2.0, [0.7162, 0.7082, 0.7599]),
    ((4, 1000, 10.0, 20.0, 20.0, 40, 0.01), 5.0, [3.4496, 3.4814, 3.4101]),
    ((8, 200, 20.0, 20.0, 20.0, 100, 0.08), 5.0, [1.7306, 1.6391, 0.8884]),
];

/// BBR in the last known row has two outcomes: a run in twenty loses so much at first that it leaves its start-up at once, and then
/// takes five times as long. The 53 runs behind that row have none such. These are the mean and the median of 149 more on Linux 7.3,
/// of which 9 are slow.
const RARE_STALLS: (Row, f64) = (KNOWN[12].0, KNOWN[12].1);
const MEAN_WITH_RARE_STALLS: f64 = 6.77;
const MEDIAN_WITH_RARE_STALLS: f64 = 5.08;

const FACTORIES: [fn() -> Box<dyn CongestionControl>; 3] = [
    || congestion::built_in(CongestionKind::NewReno, Stack::Linux),
    || congestion::built_in(CongestionKind::Cubic, Stack::Linux),
    || congestion::built_in(CongestionKind::Bbr, Stack::Linux),
];

/// By how much the time here differs from Linux's, for each row and control.
fn differences(rows: &[Measured]) -> Vec<[f64; 3]> {
    let compare = |&(row, up_mbit, linux): &Measured| {
        let (peers, kb, source, down, latency, buffer, loss) = row;
        let runs = if loss > 0.0 { 200 } else { 15 };
        let here = FACTORIES
            .map(|control| Workload { stack: Stack::Linux, up_mbit, ..workload(row, control) }.mean_time(runs));
        let differences = [0, 1, 2].map(|at| here[at] / linux[at] - 1.0);
        let cells = [0, 1, 2].map(|at| format!("{:.3} ({:+.1}%)", linux[at], 100.0 * differences[at]));
        println!("| {peers} | {kb} | {source} | {down} | {latency} | {buffer} | {loss} | {} |", cells.join(" | "));
        differences
    };
    rows.iter().map(compare).collect()
}

/// The most that NewReno, CUBIC and BBR may differ from Linux, on average and on any row.
const TOLERANCES: [(f64, f64); 3] = [(0.05, 0.12), (0.05, 0.12), (0.08, 0.2)];

/// The positions of the row and of the control in each cell that is outside its tolerance. The averages must all be within theirs.
fn misses(rows: &[Measured]) -> Vec<(usize, usize)> {
    let differences = differences(rows);
    let mut misses = Vec::new();
    for (control, (on_average, on_any_row)) in TOLERANCES.into_iter().enumerate() {
        let sizes = differences.iter().map(|row| row[control].abs());
        let mean = sizes.clone().sum::<f64>() / rows.len() as f64;
        println!("mean difference: {:.1}%", 100.0 * mean);
        assert!(mean <= on_average, "control {control}: {mean}");
        misses.extend(sizes.enumerate().filter(|&(_, size)| size > on_any_row).map(|(row, _)| (row, control)));
    }
    misses
}

#[test]
fn it_is_close_to_linux_on_the_rows_that_were_known_but_for_one_cell() {
    assert_eq!(misses(KNOWN), [(12, 2)], "the one miss is that of `RARE_STALLS`");
}

#[test]
fn bbr_stalls_as_rarely_as_linuxs_does_in_that_cell() {
    let (row, up_mbit) = RARE_STALLS;
    let workload = Workload { stack: Stack::Linux, up_mbit, ..workload(row, FACTORIES[2]) };
    let mut times: Vec<f64> = (0..1000).map(|seed| workload.run(seed).0).collect();
    times.sort_by(f64::total_cmp);
    let slow = times.iter().filter(|&&time| time > 15.0).count();
    let mean = times.iter().sum::<f64>() / 1000.0;
    println!("median {:.2} s, mean {mean:.2} s, {slow} of 1000 slow", times[500]);
    assert_near(times[500], MEDIAN_WITH_RARE_STALLS, 0.08);
    assert_near(mean, MEAN_WITH_RARE_STALLS, 0.2);
    // This is the 95% interval around 9 of 149.
    assert!((28..=112).contains(&slow), "{slow}");
}

#[test]
fn it_is_close_to_linux_on_rows_that_were_measured_afterwards() {
    assert_eq!(misses(HELD_OUT), []);
}
