//! Opening, using and closing TCP connections.

use super::support::*;
use crate::model::{NodeId, Tick};
use crate::net::*;

const MS: Tick = MILLISECOND;

fn instant() -> Network<'static, u32> {
    Network::new(three(INFINITE, INFINITE, 10))
}

fn closed(at: Tick, node: NodeId, peer: NodeId) -> (Tick, Event<u32>) {
    (at, Event::Closed { node, peer })
}

#[test]
fn small_messages_share_a_segment_and_a_lone_acknowledgement_is_delayed_after_the_first() {
    let mut network = instant();
    (0..3).for_each(|number| network.sockets(A).send_message(B, 100, Class::Control, number));
    assert_eq!(received(&run(&mut network)), [(30 * MS, 0), (30 * MS, 1), (30 * MS, 2)]);
    let bytes = 60 + 60 + 352 + 52;
    assert_eq!(
        network.counters(),
        Counters { packets: 4, bytes_sent: bytes, control_bytes: bytes, ..Counters::default() }
    );
    assert_eq!(network.now(), 40 * MS);
    network.sockets(A).send_message(B, 100, Class::Control, 3);
    run(&mut network);
    assert_eq!(network.now(), (40 + 10 + 40 + 10) * MS);
}

#[test]
fn both_ends_may_open_at_once() {
    let mut network = instant();
    network.sockets(A).send_message(B, 100, Class::Data, 0);
    network.sockets(B).send_message(A, 100, Class::Data, 1);
    let events = run(&mut network);
    assert!(events.len() == 2 && received(&events).iter().all(|arrival| arrival.0 == 30 * MS));
}

#[test]
fn an_established_connection_has_no_handshake_but_starts_slowly() {
    let mut network = instant();
    network.sockets(A).open_established(B);
    network.finish_setting_up();
    assert!(network.is_idle());
    network.sockets(B).send_message(A, 10 * MSS, Class::Data, 0);
    network.sockets(B).send_message(A, 1, Class::Data, 1);
    assert_eq!(received(&run(&mut network)), [(10 * MS, 0), (30 * MS, 1)]);
}

#[test]
fn warm_connections_share_the_uplink_and_never_overflow_it() {
    let config = Config {
        initial_window: InitialWindow::Unlimited,
        buffer: QueueLimit::Packets(2),
        ..three(12.0, INFINITE, 600)
    };
    let mut network = Network::new(config);
    network.sockets(A).send_message(B, 1000 * MSS, Class::Data, 0);
    network.sockets(A).send_message(C, 3000 * MSS, Class::Data, 1);
    assert_eq!(received(&run(&mut network)), [((1998 + 600) * MS, 0), ((4000 + 600) * MS, 1)]);
    assert_eq!((network.counters().packets_dropped, network.counters().retransmissions), (0, 0));
}

#[test]
fn a_warm_connection_slows_down_to_a_narrow_downlink() {
    let mut network = Network::new(Config { initial_window: InitialWindow::Unlimited, ..three(120.0, 12.0, 10) });
    network.sockets(A).send_message(B, 30_000 * MSS, Class::Data, 0);
    assert_near(seconds(received(&run(&mut network))[0].0), 30.0, 0.05);
    assert!(network.counters().packets_dropped < 3000, "{:?}", network.counters());
}

#[test]
fn writable_waits_for_the_queue_and_the_window() {
    let mut network = instant();
    network.sockets(A).send_message(B, 10 * MSS, Class::Data, 0);
    network.sockets(A).notify_when_writable(B);
    let events = run(&mut network);
    assert_eq!(events[1..], [(40 * MS, Event::Writable { node: A, peer: B })]);
}

#[test]
fn only_messages_that_are_not_begun_can_be_cancelled() {
    let mut network = instant();
    (0..4).for_each(|number| network.sockets(A).send_message(B, 6 * MSS, Class::Data, number));
    run_until(&mut network, 25 * MS);
    assert_eq!(network.sockets(A).unsent_bytes(B), 14 * MSS);
    network.sockets(A).retain_unsent(B, |&number| number == 3);
    assert_eq!(network.sockets(A).unsent_bytes(B), 8 * MSS);
    assert_eq!(received(&run(&mut network)), [(30 * MS, 0), (50 * MS, 1), (50 * MS, 3)]);
}

#[test]
fn a_close_comes_after_the_queued_messages_and_before_the_next_connection() {
    let mut network = instant();
    network.sockets(A).send_message(B, 15 * MSS, Class::Data, 0);
    network.sockets(A).close(B);
    network.sockets(A).send_message(B, 1, Class::Data, 1);
    let arrival = |at, message| (at, Event::Received { from: A, to: B, message });
    assert_eq!(run(&mut network), [arrival(50 * MS, 0), closed(50 * MS, B, A), arrival(90 * MS, 1)]);
}

#[test]
fn a_peer_hears_of_an_exit_one_latency_later_and_after_what_was_on_its_way() {
    let mut network = instant();
    network.sockets(A).send_message(B, 100, Class::Data, 0);
    run_until(&mut network, 25 * MS);
    network.set_online(A, false);
    assert_eq!(run(&mut network), [(30 * MS, Event::Received { from: A, to: B, message: 0 }), closed(35 * MS, B, A)]);
}

#[test]
fn a_host_that_has_come_back_resets_the_connection() {
    let mut config = three(INFINITE, INFINITE, 10);
    config.hosts[1].uplink.steps = vec![(SECOND, 0.0), (2 * SECOND, INFINITE)];
    let mut network = Network::new(config);
    network.sockets(A).connect(B);
    run_until(&mut network, SECOND);
    // The second exit takes back the first one's reset, which the stopped uplink has not sent.
    [false, true, false, true].into_iter().for_each(|is_online| network.set_online(B, is_online));
    assert_eq!(run_until(&mut network, 3 * SECOND), []);
    network.sockets(A).send_message(B, 100, Class::Data, 0);
    let missed = Event::Missed { from: A, to: B, message: 0, why: Miss::Closed };
    assert_eq!(run(&mut network), [closed(3020 * MS, A, B), (3020 * MS, missed)]);
}

#[test]
fn timeouts_double_and_then_give_up() {
    let mut network = instant();
    network.set_online(B, false);
    network.sockets(A).connect(B);
    assert_eq!(run(&mut network), [closed((1 + 2 + 4 + 8 + 16 + 32 + 60) * SECOND, A, B)]);
    assert_eq!(network.counters().retransmissions, 6);

    let mut config = three(INFINITE, INFINITE, 10);
    config.hosts[1].downlink.steps = vec![(25 * MS, 0.0)];
    let mut network = Network::new(config);
    network.sockets(A).send_message(B, 100, Class::Data, 0);
    let waits: Tick = (0..16).map(|count| ((200 * MS) << count).min(60 * SECOND)).sum();
    assert_eq!(run(&mut network)[0], closed(20 * MS + waits, A, B));
}

#[test]
fn messages_arrive_once_and_in_order_whatever_is_lost() {
    let config =
        || Config { loss: independent(0.08), jitter: 5 * MS, buffer: QueueLimit::Packets(8), ..three(12.0, 6.0, 10) };
    for (seed, config) in (0..40).flat_map(|seed| every_stack(config).map(move |config| (seed, config))) {
        let initial_window = [InitialWindow::Segments(10), InitialWindow::Unlimited][seed as usize % 2];
        let mut network = Network::new(Config { initial_window, seed, ..config });
        for number in 0..300 {
            network.sockets(A).send_message(B, 1 + number * number % 5000, Class::Data, number);
            network.sockets(B).send_message(A, 1 + number * 7, Class::Data, 1000 + number);
        }
        let (there, back): (Vec<u64>, Vec<u64>) =
            received(&run(&mut network)).iter().map(|arrival| arrival.1).partition(|&number| number < 1000);
        assert!(there.into_iter().eq(0..300) && back.into_iter().eq(1000..1300), "seed {seed}");
    }
}
