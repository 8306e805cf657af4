//! Other people's flows: what they get, and that they stay out of the applications' counts.

use super::support::*;
use crate::model::{CongestionKind, UplinkQueue};
use crate::net::config::Background;
use crate::net::*;

/// One flow from C to B, whose downlink carries 1000 packets a second.
fn with_a_flow(congestion: CongestionKind) -> Config<'static> {
    let background = vec![Background { from: C, to: B, congestion }];
    linux(congestion, Config { background, jitter: 2 * MILLISECOND, ..three(100.0, 12.0, 10) })
}

#[test]
fn a_lone_flow_fills_its_link_even_while_the_host_is_offline_and_counts_for_nothing() {
    for kind in CONTROLS {
        let mut network: Network<()> = Network::new(with_a_flow(kind));
        run_until(&mut network, 5 * SECOND);
        network.set_online(B, false);
        network.set_online(C, false);
        assert!(run_until(&mut network, 30 * SECOND).is_empty() && network.is_idle());
        let Traffic { counters, uplink_bytes, .. } = network.traffic_until(network.now());
        assert_near(counters.background_payload as f64, 30.0 * 1000.0 * MSS as f64, 0.04);
        assert_eq!((Counters { background_payload: 0, ..counters }, uplink_bytes), (Counters::default(), vec![0; 3]));
        assert_eq!(network.bytes_accepted(), network.bytes_accounted_for());
    }
}

#[test]
fn flows_that_take_turns_at_one_uplink_get_half_each() {
    let background = vec![Background { from: A, to: C, congestion: CongestionKind::Cubic }];
    let config = Config { background, uplink_queue: UplinkQueue::Host, ..three(12.0, INFINITE, 5) };
    let mut network = Network::new(linux(CongestionKind::Cubic, config));
    network.sockets(A).send_message(B, 2000 * MSS, Class::Data, ());
    let [(finish, ())] = received(&run_until(&mut network, 10 * SECOND))[..] else { panic!("expected one arrival") };
    assert_near(seconds(finish), 4.0, 0.02);
    assert!(network.is_idle());
    assert_eq!(network.sockets(A).bytes_sent(), network.sockets(A).bytes_accepted());
}
