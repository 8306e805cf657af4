//! What holds for every scheme in the packet engine, and protocols written outside the crate.

use fountainsim::{
    Ack, Arrival, CongestionControl, ErrorKind, Host, NodeId, Outcome, Payload, Protocol, Protocols, Registry,
    RunStatus, Scenario, Simulation, Transport, Window,
};
use rand::RngExt;
use rand_chacha::ChaCha8Rng;

use crate::common::*;
use crate::packets::in_packets;

#[path = "../../examples/chain.rs"]
#[allow(dead_code)]
pub mod chain;

const PLANNERS: [&str; 14] = [
    "client-server",
    "mutualcast",
    "extended-mutualcast",
    "static-rateless",
    "static-routing",
    "static-depth2-optimal",
    "static-optimal",
    "dynamic-rateless",
    "sequential",
    "min-min",
    "dynamic-optimal",
    "tree-packing",
    "fastreplica",
    "cascade",
];

/// `None` if the scheme's assumptions rule the scenario out.
fn run_if_allowed(scenario: &Scenario, verify: bool) -> Option<Outcome> {
    let simulation = Simulation::new(scenario).unwrap();
    match simulation.check() {
        Ok(()) => {
            Some(simulation.custom().verify(verify).run().unwrap_or_else(|error| panic!("{error} in {scenario:?}")))
        }
        Err(error) => {
            assert!(
                matches!(error.scenario_key(), Some("controller.kind" | "code.kind" | "transport.kind")),
                "{error}"
            );
            None
        }
    }
}

fn pick<T: Copy>(rng: &mut ChaCha8Rng, choices: &[T]) -> T {
    choices[rng.random_range(0..choices.len())]
}

/// Peer 1 leaves, joins or proves silent. Until a packet could have come from it, nobody else may send anything different.
#[test]
fn a_surprise_changes_nothing_elsewhere_for_one_latency() {
    let (mut rng, registry) = (rng(1), Registry::default());
    for name in registry.schemes().iter().map(|entry| entry.name()) {
        let plain = in_packets("file.size = '1 MB'\nsource.uplink = '1 Mbit/s'\npeers = [{count=2,uplink='1 Mbit/s'}]")
            .under(name);
        if Simulation::new(&plain).unwrap().check().is_err_and(|error| error.message().contains("no packet model")) {
            continue;
        }
        let (mut compared, mut differed_later) = (0, 0);
        for round in 0..6 {
            let (latency, at) = (rng.random_range(0.05..0.4), rng.random_range(0.5..1.5));
            let scenario = in_packets(&format!(
                "seed = {round}\nfile.size = '400 kB'\nsource.uplink = '1.5 Mbit/s'\nnetwork = {{latency='{latency} s',loss={},jitter='{} ms'}}
                peers = [{{count=1,uplink='1 Mbit/s',weight=5}}, {{count=4,uplink='0.7 Mbit/s'}}]",
                pick(&mut rng, &[0.0, 0.03]),
                pick(&mut rng, &[0, 3]),
            ))
            .under(name);
            let (calm, surprising, at) = match round % 3 {
                0 => (
                    scenario.set("peers.0.lifetime", "1000 s"),
                    scenario.set("peers.0.lifetime", format!("{at} s")),
                    at,
                ),
                1 => (scenario.set("peers.0.join", "9 s"), scenario.set("peers.0.join", format!("{at} s")), at),
                _ => (scenario.clone(), scenario.set("peers.0.forwards", false), 0.0),
            };
            let others = |scenario: &Scenario, until: f64| {
                let outcome = run_if_allowed(&scenario.set("stop_time", format!("{until} s")), false)?;
                let peers: Vec<_> = outcome.peers[1..].iter().map(|peer| (peer.sent, peer.bytes_sent)).collect();
                Some((outcome.summary.source_sent, outcome.summary.source_bytes_sent, peers))
            };
            let Some(before) = others(&surprising, at + latency - 1e-6) else { continue };
            assert_eq!(others(&calm, at + latency - 1e-6).unwrap(), before, "{name}, round {round}");
            compared += 1;
            differed_later += usize::from(others(&calm, 8.0) != others(&surprising, 8.0));
        }
        assert!(compared >= 2 && differed_later >= 1, "{name}: {compared} compared, {differed_later} differed later");
    }
}

/// Plans, reports and chunks are all lost alike, and nobody who stays may be left without the file.
#[test]
fn every_planner_finishes_under_loss_and_churn_with_the_right_bytes() {
    let (mut rng, mut runs) = (rng(2), 0);
    for seed in 0..40 {
        let churn = [
            "",
            "",
            ",linger=0",
            ",lifetime={dist='exponential',mean='1 s'}",
            ",arrivals={dist='exponential',mean='0.4 s'}",
            ",availability='trace.avt'",
        ];
        let network = [
            "",
            "network = {latency='40 ms',loss=0.2}",
            "network = {latency='5 ms',loss=0.05,burst=4,jitter='2 ms',buffer=10}",
            "network = {latency='150 ms',buffer='20 ms'}",
            "topology = {generate='cross-isp',isps=3,default_capacity='1.5 Mbit/s'}",
        ];
        let text = format!(
            "seed = {seed}\nfile.size = '{} kB'\nsource.uplink = '3 Mbit/s'\n{}\ntransport.kind = '{}'
            peers = [{{count=2,uplink='1 Mbit/s'{}}}, {{count=2,uplink='{} Mbit/s',downlink={}}}]",
            pick(&mut rng, &[1, 30, 200]),
            pick(&mut rng, &network),
            pick(&mut rng, &["udp", "udp", "tcp"]),
            pick(&mut rng, &churn),
            pick(&mut rng, &[0.0, 0.3, 2.0]),
            pick(&mut rng, &["'inf'", "'inf'", "'2 Mbit/s'"]),
        );
        let scenario = in_packets(&text).with_file("trace.avt", b"a 3 0 0.3 0.5 0.8 1 999\nb 2 0.1 0.2 0.25 0.6\n");
        let code = pick(&mut rng, &["lt", "raptorq", "rlnc"]);
        for (name, code) in PLANNERS.iter().flat_map(|name| [(name, ""), (name, code)]) {
            let scenario = scenario.under(name).set("code.kind", code);
            let Some(Outcome { summary, .. }) = run_if_allowed(&scenario, false) else { continue };
            let what = format!("{name} with {} on\n{text}\n{summary:?}", summary.code);
            assert_eq!(summary.status, RunStatus::Complete, "{what}");
            assert_eq!(summary.sent, summary.deliveries + summary.lost + summary.dropped + summary.in_flight);
            assert!(
                summary.bounds.best_bound.is_none_or(|bound| summary.weighted_sum_time >= bound * (1.0 - 1e-6)),
                "{what}"
            );
            if summary.code != "ideal" {
                let verified = run_if_allowed(&scenario, true).unwrap().summary;
                assert_eq!(
                    (verified.verified, verified.weighted_sum_time),
                    (Some(summary.finished), summary.weighted_sum_time),
                    "{what}"
                );
            }
            runs += 1;
        }
    }
    assert!(runs > 600, "{runs}");
}

#[test]
fn a_chain_of_warm_connections_is_a_pipeline() {
    // 1000 full segments take 1.2 s, and each further hop one more and its latency.
    let text =
        "file = {size='1448 kB',chunks=1000}\nsource.uplink = '10 Mbit/s'\npeers = [{count=5,uplink='20 Mbit/s'}]
        network.latency = '10 ms'\ntransport.initial_window = 'inf'";
    assert_near(chain::last_finish(&in_packets(text)).unwrap().unwrap(), 1.2 + 5.0 * 0.01 + 4.0 * 0.0006, 1e-3);
}

/// Peer 1 sends piece 0 to this node, whether it has it or not.
struct Forger(usize);

impl Protocol for Forger {
    type Message = ();

    fn start(&mut self, host: &mut Host<'_, '_, ()>) {
        if host.id().index() == 1 {
            host.send_chunk(Transport::Udp, NodeId::new(self.0), &Payload::numbered(0), 0);
        }
    }

    fn chunk(&mut self, _arrival: Arrival, _host: &mut Host<'_, '_, ()>) {}
}

/// Sets its timer for ever, and sends nothing.
struct Dreamer;

impl Protocol for Dreamer {
    type Message = ();

    fn start(&mut self, host: &mut Host<'_, '_, ()>) {
        host.set_timer(1.0, 0);
    }

    fn timer(&mut self, _token: u32, host: &mut Host<'_, '_, ()>) {
        self.start(host);
    }

    fn chunk(&mut self, _arrival: Arrival, _host: &mut Host<'_, '_, ()>) {}
}

#[test]
fn a_protocol_cannot_send_what_it_lacks_or_hang_a_run() {
    let scenario = in_packets(
        "file.size = '1 MB'\nsource.uplink = '1 Mbit/s'\npeers = [{count=2,uplink='1 Mbit/s'}]\ncode.kind = 'none'",
    );
    let simulation = Simulation::new(&scenario).unwrap();
    for (to, why) in [(2, "does not hold"), (1, "not another node"), (3, "not another node")] {
        let error = simulation.custom().protocol("forger", Protocols::new(|_| Forger(to))).run().unwrap_err();
        assert!(error.kind() == ErrorKind::Controller && error.message().contains(why), "{error}");
    }
    let outcome = simulation.custom().protocol("dreamer", Protocols::new(|_| Dreamer)).run().unwrap();
    assert_eq!((outcome.summary.status, outcome.summary.unfinished), (RunStatus::Stalled, 2));
    let in_chunks = Simulation::new(&scenario.set("engine", "chunk")).unwrap();
    assert_has(
        in_chunks.custom().protocol("dreamer", Protocols::new(|_| Dreamer)).run().unwrap_err().message(),
        &["packet engine"],
    );
}

/// Keeps a window of four segments.
struct Four;

impl CongestionControl for Four {
    fn on_ack(&mut self, window: &mut Window, _ack: &Ack) {
        window.cwnd = 4.0;
    }
}

#[test]
fn a_fixed_window_sends_so_much_in_each_round_trip() {
    let text = "file.size = '579.2 kB'\nsource.uplink = '1 Gbit/s'\npeers = [{count=1,uplink='1 Gbit/s'}]\nnetwork.latency = '50 ms'
        controller.kind = 'client-server'\ntransport.initial_window = 4";
    let summary = Simulation::new(&in_packets(text)).unwrap().custom().congestion(|| Four).run().unwrap().summary;
    // A handshake, then 100 rounds of which the last needs only its way out.
    assert_near(summary.last_finish.unwrap(), 0.1 + 99.5 * 0.1, 0.02);
}
