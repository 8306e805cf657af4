//! A source sends a file to each peer over TCP. The expected times are from ns-3 3.37.

use super::support::*;
use crate::model::{NodeId, Tick};
use crate::net::*;

#[derive(Clone, Copy, Debug)]
struct Workload {
    peers: usize,
    kb: u64,
    source_mbit: f64,
    down_mbit: f64,
    latency_ms: f64,
    buffer: u32,
    loss: f64,
    congestion: fn() -> Box<dyn CongestionControl>,
}

struct Timeouts(bool);

impl Observer for Timeouts {
    fn window(&mut self, _: Tick, _: NodeId, _: NodeId, sample: FlowSample) {
        self.0 |= sample.cwnd == 1.0;
    }
}

impl Workload {
    /// The peers' mean time, the counters, and whether a flow timed out.
    fn run(&self, seed: u64) -> (f64, Counters, bool) {
        let mut timeouts = Timeouts(false);
        let mut hosts = vec![access(10.0, self.down_mbit); self.peers + 1];
        hosts[0] = access(self.source_mbit, 10_000.0);
        let latency = ticks(self.latency_ms / 1e3);
        let mut network = Network::new(Config {
            latency: Box::new(move |_, _| latency),
            buffer: QueueLimit::Packets(self.buffer),
            loss: independent(self.loss),
            congestion: Box::new(self.congestion),
            seed,
            ..Config::new(hosts)
        });
        network.observe(&mut timeouts);
        for peer in 1..=self.peers {
            network.sockets(A).send_message(NodeId::new(peer), self.kb * 1000, Class::Data, ());
        }
        let finishes = received(&run(&mut network));
        assert_eq!(finishes.len(), self.peers);
        let counters = network.counters();
        drop(network);
        (finishes.iter().map(|finish| seconds(finish.0)).sum::<f64>() / self.peers as f64, counters, timeouts.0)
    }

    /// Drop-tail queues are sensitive to phase, so the runs' latencies are spread over 2% either way.
    fn mean_time(&self, runs: u64) -> f64 {
        let latency_ms = |run| self.latency_ms * (0.98 + 0.04 * run as f64 / (runs - 1) as f64);
        (0..runs).map(|run| Self { latency_ms: latency_ms(run), ..*self }.run(run).0).sum::<f64>() / runs as f64
    }
}

/// Peers, kB, the source's uplink and a peer's downlink in Mbit/s, latency in ms, buffer, loss.
type Row = (usize, u64, f64, f64, f64, u32, f64);

fn workload(row: Row, congestion: fn() -> Box<dyn CongestionControl>) -> Workload {
    let (peers, kb, source_mbit, down_mbit, latency_ms, buffer, loss) = row;
    Workload { peers, kb, source_mbit, down_mbit, latency_ms, buffer, loss, congestion }
}

#[test]
fn within_3_percent_where_nothing_is_dropped() {
    for (row, expected) in [
        ((1, 100, 100.0, 50.0, 50.0, 100, 0.0), 0.3941),
        ((1, 3000, 100.0, 50.0, 50.0, 10_000, 0.0), 1.1003),
        ((8, 300, 1000.0, 100.0, 40.0, 10_000, 0.0), 0.4486),
    ] {
        for congestion in [newreno, cubic] {
            assert_near(workload(row, congestion).mean_time(5), expected, 0.03);
            assert_eq!(workload(row, congestion).run(0).1.packets_dropped, 0);
        }
    }
}

#[test]
fn within_10_percent_where_queues_overflow() {
    for (row, with_newreno, with_cubic) in [
        ((1, 10_000, 100.0, 20.0, 10.0, 100, 0.0), 4.2041, 4.2649),
        ((10, 3000, 20.0, 50.0, 20.0, 100, 0.0), 11.6672, 11.1618),
        ((20, 1000, 100.0, 4.0, 15.0, 30, 0.0), 2.4913, 2.5566),
    ] {
        assert_near(workload(row, newreno).mean_time(9), with_newreno, 0.1);
        assert_near(workload(row, cubic).mean_time(9), with_cubic, 0.1);
    }
}

/// Here slow start ends with a fast retransmit that meets a full queue in about half of all phases, in both programs.
/// All five of ns-3's runs with NewReno lose it and time out, so they are compared with the runs that do so here.
/// The mean over all runs is not within 10%: see `docs/packets.md`.
#[test]
fn within_10_percent_where_a_retransmission_may_be_dropped() {
    let row = (1, 10_000, 100.0, 50.0, 25.0, 100, 0.0);
    assert_near(workload(row, cubic).mean_time(23), 2.4316, 0.1);
    let runs =
        (0..23).map(|run| Workload { latency_ms: 24.5 + f64::from(run) / 22.0, ..workload(row, newreno) }.run(0));
    let timed_out: Vec<f64> = runs.filter(|run| run.2).map(|run| run.0).collect();
    assert!((6..18).contains(&timed_out.len()));
    assert_near(timed_out.iter().sum::<f64>() / timed_out.len() as f64, 3.0153, 0.1);
}

#[test]
fn within_15_percent_under_random_loss() {
    assert_near(workload((5, 2000, 100.0, 50.0, 25.0, 100, 0.01), newreno).mean_time(300), 4.1236, 0.15);
    assert_near(workload((5, 1000, 100.0, 50.0, 10.0, 100, 0.03), newreno).mean_time(300), 1.7199, 0.15);
}
