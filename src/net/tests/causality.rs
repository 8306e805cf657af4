//! Random applications that use every call, with and without a surprise at one host.

use super::support::*;
use crate::model::{Loss, NEVER, NodeId, Tick};
use crate::net::*;
use crate::util::random::Keyed;

const HOSTS: u32 = 5;
const LATENCY: Tick = 30 * MILLISECOND;
const END: Tick = 2 * SECOND;

#[derive(Clone, Copy, PartialEq)]
enum Surprise {
    None,
    Exit,
    Burst,
    Slowdown,
}

/// Each packet at each host.
#[derive(Default)]
struct Log(Vec<(Tick, NodeId, NodeId, u16)>);

impl Observer for Log {
    fn captures(&self, _: NodeId) -> bool {
        true
    }

    fn packet(&mut self, at: Tick, packet: &Captured<'_>) {
        self.0.push((at, packet.from, packet.to, packet.bytes));
    }
}

fn act(network: &mut Network<u64>, node: NodeId, rng: &mut Keyed) {
    let peer = NodeId::new((node.index() + 1 + rng.below(HOSTS - 1) as usize) % HOSTS as usize);
    let (bytes, message) = (rng.below(9000).into(), rng.next() ^ network.sockets(node).uplink_backlog());
    match rng.below(40) {
        0 => network.sockets(node).close(peer),
        1 if rng.below(4) == 0 => [false, true].into_iter().for_each(|is_online| network.set_online(node, is_online)),
        2..=4 => network.sockets(node).retain_unsent(peer, |message| message % 2 == 0),
        5..=9 => network.sockets(node).notify_when_writable(peer),
        10..=12 => network.sockets(node).notify_when_ready(),
        20..=25 => network.sockets(node).send_quic_datagram(peer, bytes, Class::Data, message),
        13..=19 => network.sockets(node).send_datagram(peer, bytes, Class::Data, message),
        _ => {
            let unsent = network.sockets(node).unsent_bytes(peer);
            network.sockets(node).send_message(peer, bytes, Class::Data, message ^ unsent);
        }
    }
}

/// Every event at a host, when `surprise` strikes host A at `when`.
fn history(seed: u64, surprise: Surprise, when: Tick, log: Option<&mut Log>) -> Vec<(Tick, Event<u64>)> {
    let mut hosts = vec![access(4.0, 6.0); HOSTS as usize];
    if surprise == Surprise::Slowdown {
        (hosts[0].uplink.steps, hosts[0].downlink.steps) = (vec![(when, 1e6)], vec![(when, 1e6)]);
    }
    let stack = every_stack(|| Config::new(hosts.clone())).nth(seed as usize / 2 % 4).unwrap();
    let mut network = Network::new(Config {
        latency: Box::new(|_, _| LATENCY),
        jitter: seed % 3 * MILLISECOND,
        loss: Loss { good: 0.02, bad: 0.5, enter: 0.01, leave: 0.3 },
        buffer: QueueLimit::Packets(10),
        initial_window: [InitialWindow::Segments(10), InitialWindow::Unlimited][seed as usize % 2],
        seed,
        ..stack
    });
    if let Some(log) = log {
        network.observe(log);
    }
    let mut streams: Vec<Keyed> = (0..HOSTS).map(|host| Keyed::new(seed, host.into())).collect();
    for host in 0..HOSTS as usize {
        network.sockets(NodeId::new(host)).set_timer(0, 0);
    }
    let mut events = Vec::new();
    for limit in [when, NEVER] {
        while let Some(event) = network.next_event(limit) {
            let (Some(node), now) = (event.host(), network.now()) else { continue };
            let rng = &mut streams[node.index()];
            if now < END && matches!(event, Event::Timer { .. } | Event::Writable { .. } | Event::UplinkReady { .. }) {
                act(&mut network, node, rng);
                if matches!(event, Event::Timer { .. }) {
                    network.sockets(node).set_timer(now + Tick::from(rng.below(20)) * MILLISECOND, 0);
                }
            }
            events.push((now, event));
        }
        if limit == when {
            network.advance_to(when);
            match surprise {
                Surprise::Exit => network.set_online(A, false),
                Surprise::Burst => (0..50).for_each(|_| network.sockets(A).send_datagram(B, 1, Class::Control, 0)),
                Surprise::None | Surprise::Slowdown => {}
            }
        }
    }
    assert!(network.is_idle());
    let by_host: u64 = (0..HOSTS as usize).map(|host| network.sockets(NodeId::new(host)).bytes_sent()).sum();
    assert_eq!(by_host, network.counters().bytes_sent);
    events
}

#[test]
fn a_surprise_changes_nothing_elsewhere_for_one_latency() {
    let mut changed = 0;
    for seed in 0..40 {
        let when = (100 + 37 * seed) * MILLISECOND;
        let elsewhere = |surprise| {
            let mut log = Log::default();
            let all = history(seed, surprise, when, Some(&mut log));
            let is_early = |at: Tick| at < when + LATENCY;
            let events: Vec<_> =
                all.iter().filter(|(at, event)| is_early(*at) && event.host() != Some(A)).cloned().collect();
            log.0.retain(|&(at, from, to, _)| is_early(at) && from != A && to != A);
            ((events, log.0), all)
        };
        let (expected, calm) = elsewhere(Surprise::None);
        for surprise in [Surprise::Exit, Surprise::Burst, Surprise::Slowdown] {
            let (early, all) = elsewhere(surprise);
            assert!(early == expected, "seed {seed}");
            changed += usize::from(all != calm);
        }
    }
    assert!(changed > 110, "the surprises must matter in the end");
}

#[test]
fn an_observer_changes_nothing() {
    for seed in 0..10 {
        assert!(
            history(seed, Surprise::Exit, SECOND, None)
                == history(seed, Surprise::Exit, SECOND, Some(&mut Log::default()))
        );
    }
}
