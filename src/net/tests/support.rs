//! Small networks for the tests.

use crate::model::{CongestionKind, Loss, NEVER, NodeId, Stack, Tick};
use crate::net::*;

pub const A: NodeId = NodeId::new(0);
pub const B: NodeId = NodeId::new(1);
pub const C: NodeId = NodeId::new(2);
pub const INFINITE: f64 = f64::INFINITY;
/// The payload of a full segment.
pub const MSS: u64 = 1448;
/// The payload of a full datagram packet.
pub const FULL: u64 = 1472;

pub fn access(up_mbit: f64, down_mbit: f64) -> Access {
    Access { uplink: (up_mbit * 1e6).into(), downlink: (down_mbit * 1e6).into() }
}

/// Three equal hosts. At 12 Mbit/s a full packet takes a millisecond.
pub fn three(up_mbit: f64, down_mbit: f64, latency_ms: Tick) -> Config<'static> {
    Config {
        latency: Box::new(move |_, _| latency_ms * MILLISECOND),
        ..Config::new(vec![access(up_mbit, down_mbit); 3])
    }
}

pub const CONTROLS: [CongestionKind; 3] = [CongestionKind::NewReno, CongestionKind::Cubic, CongestionKind::Bbr];

/// `config` under Linux's stack.
pub fn linux(kind: CongestionKind, config: Config<'static>) -> Config<'static> {
    Config { stack: Stack::Linux, congestion: Box::new(move || congestion::built_in(kind, Stack::Linux)), ..config }
}

/// `config` under the classic stack, and then under Linux's with each control.
pub fn every_stack(config: impl Fn() -> Config<'static>) -> impl Iterator<Item = Config<'static>> {
    std::iter::once(config()).chain(CONTROLS.map(|kind| linux(kind, config())))
}

pub fn independent(chance: f64) -> Loss {
    Loss { good: chance, ..Loss::default() }
}

pub fn newreno() -> Box<dyn CongestionControl> {
    Box::new(NewReno)
}

pub fn cubic() -> Box<dyn CongestionControl> {
    Box::new(Cubic::default())
}

/// Every event before `limit`, with its time. The clock is then at `limit`.
pub fn run_until<M>(network: &mut Network<M>, limit: Tick) -> Vec<(Tick, Event<M>)> {
    let events = std::iter::from_fn(|| network.next_event(limit).map(|event| (network.now(), event))).collect();
    if limit < NEVER {
        network.advance_to(limit);
    }
    events
}

pub fn run<M>(network: &mut Network<M>) -> Vec<(Tick, Event<M>)> {
    let events = run_until(network, NEVER);
    assert!(network.is_idle());
    events
}

pub fn received<M: Copy>(events: &[(Tick, Event<M>)]) -> Vec<(Tick, M)> {
    let message = |(at, event): &(Tick, Event<M>)| match event {
        Event::Received { message, .. } => Some((*at, *message)),
        _ => None,
    };
    events.iter().filter_map(message).collect()
}

#[track_caller]
pub fn assert_near(value: f64, expected: f64, share: f64) {
    assert!((value / expected - 1.0).abs() <= share, "{value} is not within {share} of {expected}");
}
