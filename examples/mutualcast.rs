//! Mutualcast as a chunk-driven controller. Run it with `cargo run --release --example mutualcast 100 1000`.

use std::collections::VecDeque;

use fountainsim::{Chunk, Context, Controller, Delivery, NodeId, Result, Scenario, Simulation, Transfer};

/// The tag of a chunk that its receiver must pass on.
const RELAY: u16 = 1;

/// Each node's queue of transfers.
struct Mutualcast(Vec<VecDeque<Transfer>>);

impl Controller for Mutualcast {
    fn start(&mut self, context: &mut Context<'_>) {
        let swarm = context.swarm();
        let (n, chunks) = (swarm.peer_count() as f64, swarm.chunks());
        let (source, peer) = (swarm.node(NodeId::SOURCE).uplink, swarm.node(NodeId::new(1)).uplink);
        // The share that the source sends to everybody itself, to fill its spare uplink.
        let share = (source * (n - 1.0) - n * peer) / ((n - 1.0) * (source + n * peer));
        let relayed = chunks - (f64::from(chunks) * share) as u32;

        self.0 = vec![VecDeque::new(); swarm.peer_count() + 1];
        let queue = &mut self.0[NodeId::SOURCE.index()];
        for (piece, relay) in (0..relayed).zip(swarm.peers().cycle()) {
            queue.push_back(Transfer::new(Chunk::piece(piece), relay).tagged(RELAY));
        }
        for piece in relayed..chunks {
            queue.extend(swarm.peers().map(|to| Transfer::new(Chunk::piece(piece), to)));
        }
    }

    fn next(&mut self, node: NodeId, _context: &mut Context<'_>) -> Option<Transfer> {
        self.0[node.index()].pop_front()
    }

    fn delivered(&mut self, delivery: Delivery, context: &mut Context<'_>) {
        if delivery.tag == RELAY {
            let (swarm, relay) = (context.swarm(), delivery.to);
            let others = swarm.peers().cycle().skip(relay.index()).take(swarm.peer_count() - 1);
            self.0[relay.index()].extend(others.map(|to| Transfer::new(delivery.chunk, to)));
        }
    }
}

/// When the last of `peers` peers has all of `chunks` chunks of 1 KiB.
pub fn last_finish(peers: u32, chunks: u32) -> Result<Option<f64>> {
    let scenario = Scenario::parse(&format!(
        r#"
        file = {{ size = "{chunks} KiB", chunks = {chunks} }}
        source = {{ uplink = "10 Mbit/s" }}
        peers = [{{ count = {peers}, uplink = "1 Mbit/s", downlink = "8 Mbit/s" }}]
        code = {{ kind = "none" }}
        "#
    ))?;
    let outcome = Simulation::new(&scenario)?.custom().controller("my-mutualcast", Mutualcast(Vec::new())).run()?;
    Ok(outcome.summary.last_finish)
}

fn main() -> Result<()> {
    let number =
        |at: usize, default: u32| std::env::args().nth(at).and_then(|text| text.parse().ok()).unwrap_or(default);
    println!("last finish: {:.6} s", last_finish(number(1, 100), number(2, 1000))?.unwrap_or(f64::NAN));
    Ok(())
}
