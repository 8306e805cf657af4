//! QUIC's datagrams, against closed forms and against TCP under the same congestion control.

use super::support::*;
use crate::model::{CongestionKind, Tick};
use crate::net::*;

/// The payload of a full packet.
const PAYLOAD: u64 = 1444;

fn send_all(network: &mut Network<u64>, count: u64, bytes: u64) {
    for number in 0..count {
        network.sockets(A).send_quic_datagram(B, bytes, Class::Data, number);
    }
}

#[test]
fn the_window_doubles_after_a_handshake_of_one_round_trip() {
    let mut network = Network::new(linux(CongestionKind::NewReno, three(INFINITE, INFINITE, 50)));
    send_all(&mut network, 70, PAYLOAD);
    let arrivals = received(&run(&mut network));
    let by = |time: Tick| arrivals.iter().filter(|(at, _)| *at <= time * MILLISECOND).count();
    // The tenth packet's acknowledgement is held back, which delays two of the second round.
    assert_eq!([by(149), by(150), by(250), by(275), by(400)], [0, 10, 28, 30, 70]);
}

#[test]
fn each_datagram_arrives_or_is_missed_once_and_none_is_sent_again() {
    for (seed, kind) in (0..12).zip(CONTROLS.into_iter().cycle()) {
        let config = Config { loss: independent(0.05), buffer: QueueLimit::Packets(8), seed, ..three(12.0, 6.0, 10) };
        let mut network = Network::new(linux(kind, config));
        send_all(&mut network, 500, 2 * PAYLOAD);
        let events = run(&mut network);
        let mut fates: Vec<u64> = events.iter().filter_map(|(_, event)| Some(*event.message()?.2)).collect();
        fates.sort_unstable();
        assert!(fates.into_iter().eq(0..500) && received(&events).is_sorted_by_key(|arrival| arrival.1));
        let Counters { retransmissions, bytes_sent, control_bytes, .. } = network.counters();
        assert!(retransmissions == 0 && bytes_sent - control_bytes <= 1000 * 1500);
    }
}

#[test]
fn under_random_loss_newreno_gets_the_rate_of_the_mathis_formula() {
    let (loss, count) = (0.002, 200_000);
    let config = Config { loss: independent(loss), ..three(INFINITE, INFINITE, 50) };
    let mut network = Network::new(linux(CongestionKind::NewReno, config));
    send_all(&mut network, count, PAYLOAD);
    let (finish, _) = *received(&run(&mut network)).last().unwrap();
    // Mathis and others, 1997, give the constant 1.31 for random loss.
    assert_near(count as f64 / seconds(finish) * 0.1, 1.31 / loss.sqrt(), 0.1);
}

#[test]
fn it_shares_a_link_evenly_with_tcp() {
    for kind in CONTROLS {
        let mut network = Network::new(linux(kind, Config { jitter: 2 * MILLISECOND, ..three(100.0, 12.0, 10) }));
        send_all(&mut network, 100_000, PAYLOAD);
        for number in 0..100_000 {
            network.sockets(C).send_message(B, MSS, Class::Data, 1_000_000 + number);
        }
        let arrivals = received(&run_until(&mut network, 100 * SECOND));
        let share = arrivals.iter().filter(|arrival| arrival.1 < 1_000_000).count() as f64 / arrivals.len() as f64;
        assert!((0.35..0.65).contains(&share) && arrivals.len() > 95_000, "{kind}: {share} of {}", arrivals.len());
    }
}

#[test]
fn it_gives_up_on_a_silent_peer_and_connects_again_for_the_next_datagram() {
    let mut network = Network::new(linux(CongestionKind::Cubic, three(12.0, 12.0, 10)));
    network.set_online(B, false);
    send_all(&mut network, 1, 100);
    // It tries after 1, 3, 7 and 15 times its first timeout of 1.024 s, and at the next has waited for over 30 s.
    let missed = Event::Missed { from: A, to: B, message: 0, why: Miss::Closed };
    assert_eq!(run(&mut network), [(31 * 1024 * MILLISECOND, missed)]);
    network.set_online(B, true);
    send_all(&mut network, 1, 100);
    assert_eq!(received(&run(&mut network)).len(), 1);
}

#[test]
fn a_datagram_that_waits_can_be_taken_back() {
    let mut network = Network::new(linux(CongestionKind::Cubic, three(12.0, 12.0, 10)));
    send_all(&mut network, 4, 100);
    network.sockets(A).retain_unsent(B, |number| number % 2 == 1);
    assert_eq!(network.sockets(A).unsent_bytes(B), 200);
    assert!(received(&run(&mut network)).iter().map(|arrival| arrival.1).eq([1, 3]));
}

#[test]
fn under_heavy_loss_bbr_carries_as_much_as_over_tcp() {
    let median_count = |send: fn(&mut Network<u64>, u64)| {
        let count = |seed: u64| {
            let config = Config { loss: independent(0.1), seed, ..three(20.0, 50.0, 100) };
            let mut network = Network::new(linux(CongestionKind::Bbr, config));
            (0..20_000).for_each(|number| send(&mut network, number));
            received(&run_until(&mut network, 10 * SECOND)).len()
        };
        let mut counts: Vec<usize> = (0..21).map(count).collect();
        counts.sort_unstable();
        counts[10] as f64
    };
    let over_quic =
        median_count(|network, number| network.sockets(A).send_quic_datagram(B, PAYLOAD, Class::Data, number));
    assert_near(
        over_quic,
        median_count(|network, number| network.sockets(A).send_message(B, MSS, Class::Data, number)),
        0.2,
    );
}
