//! Links, timers and UDP.

use super::support::*;
use crate::model::{CoreLink, GraphCounts, Loss, NEVER, Router, Tick, Topology};
use crate::net::*;

const MS: Tick = MILLISECOND;

#[test]
fn a_datagram_is_split_stored_and_forwarded() {
    let mut network = Network::new(three(12.0, 6.0, 10));
    network.sockets(A).send_datagram(B, 3 * FULL, Class::Data, 1);
    network.sockets(A).send_datagram(C, 122, Class::Control, 2);
    assert_eq!(network.sockets(A).uplink_backlog(), 3 * MS + MS / 10);
    assert_eq!(received(&run(&mut network)), [(13 * MS + 3 * MS / 10, 2), (17 * MS, 1)]);
    assert_eq!(
        network.counters(),
        Counters { packets: 4, bytes_sent: 4650, control_bytes: 150, ..Counters::default() }
    );
}

#[test]
fn a_sender_that_waits_to_be_ready_keeps_its_uplink_exactly_full() {
    let mut network = Network::new(three(7000.0, INFINITE, 0));
    network.sockets(A).notify_when_ready();
    while let Some(event) = network.next_event(100 * MS + 1) {
        if event == (Event::UplinkReady { node: A }) {
            assert_eq!(network.sockets(A).uplink_backlog(), 0);
            network.sockets(A).send_datagram(B, 972, Class::Data, ());
            network.sockets(A).notify_when_ready();
        }
    }
    assert_eq!(network.sockets(A).bytes_sent(), 7_000_000_000 / 8 / 10);
}

#[test]
fn a_packet_is_sent_at_each_rate_in_turn() {
    let mut config = three(12.0, INFINITE, 0);
    config.hosts[0].uplink.steps = vec![(3 * MS / 2, 0.0), (10 * MS, 6e6), (14 * MS, INFINITE), (20 * MS, 0.0)];
    let mut network = Network::new(config);
    (0..5).for_each(|number| network.sockets(A).send_datagram(B, FULL, Class::Data, number));
    let mut events = run_until(&mut network, MS + 1);
    assert_eq!(
        (network.sockets(A).uplink_backlog(), network.sockets(A).uplink_rate()),
        (4 * MS - 1, 12e6),
        "it cannot foresee the stop"
    );
    events.extend(run_until(&mut network, 30 * MS));
    assert_eq!(received(&events), [(MS, 0), (11 * MS, 1), (13 * MS, 2), (14 * MS, 3), (14 * MS, 4)]);
    network.sockets(A).send_datagram(B, FULL, Class::Data, 5);
    assert_eq!(
        (run(&mut network), network.sockets(A).uplink_backlog(), network.counters().packets),
        (vec![], NEVER, 5)
    );
    network.set_online(A, false);
    assert_eq!(run(&mut network), [(30 * MS, Event::Missed { from: A, to: B, message: 5, why: Miss::Unsent })]);
}

#[test]
fn what_has_not_left_is_never_sent_and_an_offline_host_gets_nothing() {
    let mut network = Network::new(three(12.0, INFINITE, 10));
    (0..4).for_each(|number| network.sockets(A).send_datagram(B, FULL, Class::Data, number));
    run_until(&mut network, 5 * MS / 2);
    network.set_online(A, false);
    let mut events = run_until(&mut network, 23 * MS / 2);
    network.set_online(B, false);
    events.extend(run(&mut network));
    let missed = |message, why| Event::Missed { from: A, to: B, message, why };
    let arrived = Event::Received { from: A, to: B, message: 0 };
    let expected = [missed(2, Miss::Unsent), missed(3, Miss::Unsent), arrived, missed(1, Miss::Offline)];
    assert!(events.into_iter().map(|event| event.1).eq(expected));
    assert_eq!((network.counters().bytes_sent, network.sockets(A).bytes_sent()), (3000, 3000));
}

#[test]
fn timers_fire_in_order_unless_cancelled_or_offline() {
    let mut network = Network::<()>::new(three(1.0, 1.0, 0));
    let cancelled = network.sockets(A).set_timer(9, 0);
    network.sockets(A).cancel_timer(cancelled);
    assert!(network.is_idle());
    for (node, at, token) in [(A, 5, 1), (B, 7, 2), (C, 5, 3), (A, 4, 4)] {
        network.sockets(node).set_timer(at, token);
    }
    network.sockets(A).cancel_timer(cancelled);
    network.set_online(B, false);
    network.set_online(B, true);
    let timer = |at, node, token| (at, Event::Timer { node, token });
    assert_eq!(run(&mut network), [timer(4, A, 4), timer(5, A, 1), timer(5, C, 3)]);
    assert_eq!(network.now(), 5);
}

#[test]
fn a_datagram_needs_all_its_packets() {
    let mut network = Network::new(Config { loss: independent(0.1), ..three(12.0, INFINITE, 0) });
    (0..20_000).for_each(|_| network.sockets(A).send_datagram(B, 4 * FULL, Class::Data, ()));
    let events = run(&mut network);
    assert_eq!(events.len(), 20_000);
    assert_near(received(&events).len() as f64, 20_000.0 * 0.9f64.powi(4), 0.02);
    assert_near(network.counters().packets_lost as f64, 8000.0, 0.04);
}

#[test]
fn bursts_of_loss_have_their_mean_share_and_length() {
    let loss = Loss { good: 0.0, bad: 1.0, enter: 0.05, leave: 0.2 };
    let mut network = Network::new(Config { loss, ..three(12.0, INFINITE, 0) });
    (0..200_000).for_each(|number| network.sockets(A).send_datagram(B, FULL, Class::Data, number));
    let arrived = received(&run(&mut network));
    let bursts = arrived.windows(2).filter(|pair| pair[1].1 > pair[0].1 + 1).count();
    assert_near(arrived.len() as f64, 160_000.0, 0.015);
    assert_near((200_000 - arrived.len()) as f64 / bursts as f64, 5.0, 0.04);
}

#[test]
fn jitter_is_uniform_and_keeps_the_order() {
    let mut network = Network::new(Config { jitter: 4 * MS, ..three(12.0, INFINITE, 10) });
    (0..200_000).for_each(|number| network.sockets(A).send_datagram(B, FULL, Class::Data, number));
    let arrived = received(&run(&mut network));
    assert!(arrived.is_sorted_by_key(|arrival| arrival.1));
    let mut quarters = [0.0; 4];
    arrived.iter().for_each(|(at, number)| quarters[((at - (number + 11) * MS) / MS) as usize] += 1.0);
    quarters.into_iter().for_each(|count| assert_near(count, 50_000.0, 0.04));
}

#[test]
fn a_link_of_the_topology_is_a_shared_queue_with_its_own_latency() {
    let routers = ["west", "east"].map(|name| Router { name: name.into(), isp: None });
    let link = |from, to| CoreLink { from, to, capacity: 3e6, latency: 0.02, weight: 1.0 };
    let topology = Topology::new(routers.into(), vec![link(0, 1), link(1, 0)], &[0, 0, 1], GraphCounts::default());
    let config = Config {
        topology: Some(std::borrow::Cow::Borrowed(&topology)),
        buffer: QueueLimit::Packets(1),
        ..three(12.0, INFINITE, 5)
    };
    let mut network = Network::new(config);
    for (from, to, message) in [(A, C, 0), (B, C, 1), (A, C, 2), (B, A, 3)] {
        network.sockets(from).send_datagram(to, FULL, Class::Data, message);
    }
    assert_eq!(received(&run(&mut network)), [(7 * MS, 3), (30 * MS, 0), (34 * MS, 1)]);
    assert_eq!(
        (network.traffic_until(network.now()).link_bytes, network.counters().packets_dropped),
        (vec![3000, 0], 1)
    );
}

#[test]
fn udp_and_tcp_each_get_about_half_of_an_uplink() {
    for initial_window in [InitialWindow::Segments(10), InitialWindow::Unlimited] {
        let mut network = Network::new(Config { initial_window, ..three(12.0, INFINITE, 10) });
        for _ in 0..30_000 {
            network.sockets(A).send_datagram(B, FULL, Class::Data, false);
            network.sockets(A).send_message(C, MSS, Class::Data, true);
        }
        let events = run_until(&mut network, 20 * SECOND);
        let arrived = received(&events);
        assert_eq!(arrived.len(), events.len(), "no datagram is dropped");
        assert_near(arrived.len() as f64, 20_000.0, 0.02);
        assert_near(arrived.iter().filter(|arrival| arrival.1).count() as f64, 10_000.0, 0.1);
    }
}
