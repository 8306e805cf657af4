//! The rules of Linux's stack, one at a time, on links whose times can be worked out by hand.

use super::support::*;
use crate::model::{CongestionKind, NEVER, NodeId, Tick, UplinkQueue};
use crate::net::*;

const MS: Tick = MILLISECOND;

/// Each window of the connection from A to B, with its time.
#[derive(Default)]
struct Windows(Vec<(Tick, FlowSample)>);

impl Observer for Windows {
    fn window(&mut self, at: Tick, from: NodeId, _: NodeId, sample: FlowSample) {
        if from == A {
            self.0.push((at, sample));
        }
    }
}

/// Sends `segments` full ones from A to B, and returns when the last arrives, the counters, and the windows.
fn transfer(config: Config<'_>, segments: u64) -> (Tick, Counters, Vec<(Tick, FlowSample)>) {
    let mut windows = Windows::default();
    let mut network = Network::new(Config { ..config });
    network.observe(&mut windows);
    network.sockets(A).send_message(B, segments * MSS, Class::Data, ());
    let [(finish, ())] = received(&run(&mut network))[..] else { panic!("expected one arrival") };
    let counters = network.counters();
    drop(network);
    (finish, counters, windows.0)
}

/// A burst meets a downlink that takes 1 ms for each packet and holds 8 beside that one, so it loses all after the ninth.
fn shallow() -> Config<'static> {
    Config { buffer: QueueLimit::Packets(8), ..three(INFINITE, 12.0, 50) }
}

#[test]
fn a_lost_last_segment_is_repaired_by_a_probe() {
    // The burst leaves at 100 ms, and the ninth segment is acknowledged at 209 ms. With one segment outstanding, the probe is
    // due when the timeout would be, which is 200 ms and more after the round trip. It costs no second timeout and no window of 1.
    let (finish, counters, windows) = transfer(linux(CongestionKind::NewReno, shallow()), 10);
    assert_eq!((counters.packets_dropped, counters.retransmissions), (1, 1));
    assert!((560 * MS..620 * MS).contains(&finish), "{finish}");
    assert!(windows.iter().all(|(_, sample)| sample.cwnd > 1.0));
}

#[test]
fn a_lost_tail_is_probed_for_after_two_round_trips() {
    let config = Config { buffer: QueueLimit::Packets(5), ..shallow() };
    let (finish, counters, _) = transfer(linux(CongestionKind::NewReno, config), 10);
    // Six arrive, and the last is acknowledged at 206 ms. The probe leaves two round trips later, and its answer a round trip
    // after that shows three holes. The first repair is acknowledged a round trip later, and the rest are half of one behind.
    assert_eq!(counters.retransmissions, 4);
    assert!((206 * MS + 350 * MS..206 * MS + 470 * MS).contains(&finish), "{finish}");
}

#[test]
fn a_needless_timeout_is_taken_back() {
    let pause = |mut config: Config<'static>| {
        config.hosts[1].downlink.steps = vec![(300 * MS, 0.0), (1300 * MS, 12e6)];
        Config { buffer: QueueLimit::Unlimited, ..config }
    };
    let (_, classic, _) = transfer(pause(three(INFINITE, 12.0, 10)), 1000);
    let (finish, counters, windows) = transfer(linux(CongestionKind::NewReno, pause(three(INFINITE, 12.0, 10))), 2000);
    let timeout = windows.iter().position(|(_, sample)| sample.cwnd == 1.0).expect("the pause outlasts the timeout");
    let (before, after) = (windows[timeout - 1].1, windows[timeout + 1].1);
    assert!(after.cwnd >= before.cwnd && after.ssthresh == before.ssthresh, "{before:?} {after:?}");
    // Only the timeouts themselves send anything twice, and the link is never idle: 2000 packets, the pause and two round trips.
    assert!(counters.retransmissions <= 3 && classic.retransmissions > 100, "{counters:?} {classic:?}");
    assert_near(seconds(finish), 2.0 + 1.0 + 0.04, 0.01);
}

#[test]
fn hystart_ends_slow_start_before_the_queue_overflows() {
    let config = || three(100.0, 20.0, 10);
    assert!(transfer(linux(CongestionKind::NewReno, config()), 600).1.packets_dropped > 50);
    let (finish, counters, _) = transfer(linux(CongestionKind::Cubic, config()), 600);
    assert_eq!(counters.packets_dropped, 0);
    // The link is full from the second round on.
    assert!(seconds(finish) < 600.0 * 0.0006 + 0.08, "{finish}");
}

#[test]
fn bbr_fills_the_link_with_a_short_queue_and_drains_it_every_ten_seconds() {
    let config = Config { buffer: QueueLimit::Unlimited, ..three(INFINITE, 12.0, 20) };
    let (finish, _, windows) = transfer(linux(CongestionKind::Bbr, config), 25_000);
    // Each of the two probes of the round trip idles the link for little more than 200 ms.
    assert!((25.3..26.0).contains(&seconds(finish)), "{finish}");
    let mut probes: Vec<Tick> =
        windows.iter().filter(|(_, sample)| sample.cwnd == 4.0).map(|(at, _)| at / SECOND).collect();
    probes.dedup();
    assert_eq!(probes, [10, 20]);
    // The path holds 41 packets, and a loss-based control would fill the queue without end.
    let cruising = windows.iter().filter(|(at, _)| *at > SECOND);
    assert!(cruising.clone().all(|(_, sample)| sample.cwnd < 2.5 * 41.0 && sample.srtt < Some(0.06)));
}

#[test]
fn a_host_queue_drops_nothing_and_keeps_the_uplink_full() {
    for config in every_stack(|| Config { buffer: QueueLimit::Packets(5), ..three(12.0, INFINITE, 5) }) {
        let mut network = Network::new(Config { uplink_queue: UplinkQueue::Host, ..config });
        for peer in [B, C] {
            network.sockets(A).send_message(peer, 1000 * MSS, Class::Data, ());
        }
        let finishes = received(&run(&mut network));
        assert_eq!(network.counters().packets_dropped, 0);
        // The two take turns, so both end after 2000 packets.
        finishes.iter().for_each(|&(finish, ())| assert_near(seconds(finish), 2.0 + 0.015, 0.02));
    }
}

#[test]
fn a_syn_is_tried_each_second_at_first() {
    let mut network: Network<()> = Network::new(linux(CongestionKind::Cubic, three(INFINITE, INFINITE, 10)));
    network.set_online(B, false);
    network.sockets(A).connect(B);
    // Five waits of a second, and then 2, 4, 8, 16, 32 and 64.
    assert_eq!(run_until(&mut network, NEVER), [(131 * SECOND, Event::Closed { node: A, peer: B })]);
}

#[test]
fn a_warm_connection_to_a_silent_peer_times_out_after_its_probe() {
    let config = Config { initial_window: InitialWindow::Unlimited, ..three(12.0, 12.0, 10) };
    let mut network = Network::new(linux(CongestionKind::Cubic, config));
    network.set_online(B, false);
    network.sockets(A).send_message(B, 100_000 * MSS, Class::Data, ());
    run_until(&mut network, 10 * SECOND);
    // It sends a packet each millisecond until the probe and then the timeout are due, which takes two timeouts of 220 ms.
    assert!((440..460).contains(&network.counters().packets), "{:?}", network.counters());
}

#[test]
fn under_nagle_small_messages_wait_for_the_first_to_be_acknowledged() {
    let mut network = Network::new(linux(CongestionKind::Cubic, three(INFINITE, INFINITE, 10)));
    network.sockets(A).use_nagle();
    network.sockets(A).open_established(B);
    network.finish_setting_up();
    let mut events = Vec::new();
    for number in 0..4 {
        network.sockets(A).send_message(B, 10, Class::Control, number);
        events.extend(run_until(&mut network, (number + 1) * MS));
    }
    events.extend(run(&mut network));
    assert_eq!(received(&events), [(10 * MS, 0), (30 * MS, 1), (30 * MS, 2), (30 * MS, 3)]);
}
