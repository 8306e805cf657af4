//! A source opens a connection to each peer at time 0, and sends it a file.

use super::support::*;
use crate::model::{NodeId, Stack, Tick};
use crate::net::*;

#[derive(Clone, Copy, Debug)]
pub struct Workload {
    pub peers: usize,
    pub kb: u64,
    pub source_mbit: f64,
    pub down_mbit: f64,
    pub latency_ms: f64,
    pub buffer: u32,
    pub loss: f64,
    pub congestion: fn() -> Box<dyn CongestionControl>,
    pub stack: Stack,
    /// A peer's uplink, which carries only acknowledgements.
    pub up_mbit: f64,
}

struct Timeouts(bool);

impl Observer for Timeouts {
    fn window(&mut self, _: Tick, _: NodeId, _: NodeId, sample: FlowSample) {
        self.0 |= sample.cwnd == 1.0;
    }
}

impl Workload {
    /// The peers' mean time, the counters, and whether a flow timed out.
    pub fn run(&self, seed: u64) -> (f64, Counters, bool) {
        let mut timeouts = Timeouts(false);
        let mut hosts = vec![access(self.up_mbit, self.down_mbit); self.peers + 1];
        hosts[0] = access(self.source_mbit, 10_000.0);
        let latency = ticks(self.latency_ms / 1e3);
        let mut network = Network::new(Config {
            latency: Box::new(move |_, _| latency),
            buffer: QueueLimit::Packets(self.buffer),
            loss: independent(self.loss),
            congestion: Box::new(self.congestion),
            stack: self.stack,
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
    pub fn mean_time(&self, runs: u64) -> f64 {
        let latency_ms = |run| self.latency_ms * (0.98 + 0.04 * run as f64 / (runs - 1) as f64);
        (0..runs).map(|run| Self { latency_ms: latency_ms(run), ..*self }.run(run).0).sum::<f64>() / runs as f64
    }
}

/// Peers, kB, the source's uplink and a peer's downlink in Mbit/s, latency in ms, buffer, loss.
pub type Row = (usize, u64, f64, f64, f64, u32, f64);

pub fn workload(row: Row, congestion: fn() -> Box<dyn CongestionControl>) -> Workload {
    let (peers, kb, source_mbit, down_mbit, latency_ms, buffer, loss) = row;
    Workload {
        peers,
        kb,
        source_mbit,
        down_mbit,
        latency_ms,
        buffer,
        loss,
        congestion,
        stack: Stack::Classic,
        up_mbit: 10.0,
    }
}
