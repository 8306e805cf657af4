//! The pace that a receiver sets from arrivals of a known pattern.

use super::super::members::FULL_LOAD;
use super::super::messages::{ForwardingMode, Header, Speed, stamp};
use super::super::pace::{Pace, Path};
use crate::model::Seconds;

const ADVERTISED: Speed = 1000.0;
const LATENCY: Seconds = 0.01;

/// A chunk's count, the time at which it arrives, and how long it has waited in a queue.
type Chunk = (u16, Seconds, Seconds);

/// The pace after one review of `chunks`, and whether the senders are to be told.
fn reviewed(chunks: impl IntoIterator<Item = Chunk>, was_paced: bool) -> (Pace, bool) {
    let mut pace = Pace::new(ADVERTISED, 1.0);
    let mut path = Path::default();
    let mut now = 0.0;
    for (count, arrival, wait) in chunks {
        now = 1.0 + arrival;
        let stamp = stamp(now - wait - LATENCY);
        let mode = ForwardingMode::Keep;
        let header = Header { mode, count, stamp, quota: 0, speed_ratio: 1.0, was_paced, has_more: true };
        pace.observe(&path.observe(header, now), now);
    }
    let is_notable = pace.review(10.0, 2.0 * LATENCY, now);
    (pace, is_notable)
}

#[test]
fn chunks_that_leave_a_queue_back_to_back_show_the_bottleneck() {
    // They are sent 1 ms apart into a link that needs 2 ms for each.
    let chunks = (1..=50).map(|count| (count, 2e-3 * f64::from(count), 1e-3 * f64::from(count)));
    let (pace, is_notable) = reviewed(chunks, true);
    assert!((pace.target - 500.0).abs() < 1e-6 && is_notable, "{}", pace.target);
}

#[test]
fn a_pace_that_meets_no_queue_rises_only_if_it_holds_the_senders_back() {
    let chunks = || (1..=50).map(|count| (count, f64::from(count) / ADVERTISED, 0.0));
    assert!(reviewed(chunks(), true).0.target > ADVERTISED);
    assert_eq!(reviewed(chunks(), false).0.target, ADVERTISED);
}

#[test]
fn loss_without_a_queue_is_made_up_for() {
    let all_but_each_fifth = (1..=500).filter(|count| count % 5 != 1);
    let (pace, _) = reviewed(all_but_each_fifth.map(|count| (count, f64::from(count) / ADVERTISED, 0.0)), false);
    assert!((pace.total() - FULL_LOAD * ADVERTISED / 0.8).abs() < 1e-6, "{}", pace.total());
}

#[test]
fn loss_behind_other_traffic_cuts_the_pace_as_tcp_would() {
    // Two chunks show that the link needs 1 ms for each. The others wait 50 ms, come 4 ms apart, and half are lost.
    let unhindered = [(1, 0.0, 0.0), (2, 1e-3, 0.0)];
    let behind_others = (2..=200).map(|at| (2 * at, 4e-3 * f64::from(at), 0.05));
    let (pace, is_notable) = reviewed(unhindered.into_iter().chain(behind_others), true);
    assert_eq!((pace.regime(), is_notable), ("beside other traffic", true));
    // The cut leaves 0.55 of the 250 chunks a second that arrived.
    assert!((pace.total() - 0.55 * 250.0).abs() < 1e-6, "{}", pace.total());
}
