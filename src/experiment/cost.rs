//! What a run will roughly cost.

use serde::Serialize;

use super::simulation::Simulation;
use crate::code::Coding;
use crate::code::PAYLOAD_BYTES;
use crate::model::Engine;
use crate::scheme::Sends;
use crate::theory::population::{Population, Uploaders};

/// What a peer's links, its part in a plan and its row of the results take in the chunk engine, beyond the fluid one.
const ONLINE_PEER_BYTES: f64 = 900.0;

#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct Cost {
    /// Chunks that must arrive; 0 in the fluid engine.
    pub deliveries: f64,
    /// Chunks that the fastest uplink can send within one latency.
    #[serde(skip)]
    pub in_flight: f64,
    /// Bytes, on the high side.
    pub memory: f64,
    /// Right to about a factor of three on a recent processor.
    pub cpu_seconds: f64,
}

impl Cost {
    fn of_packets(simulation: &Simulation, verify: bool) -> Self {
        let setup = &*simulation.setup.as_run();
        let (swarm, packets) = (&setup.swarm, &setup.packets);
        let (peers, deliveries) = (swarm.peer_count() as f64, setup.deliveries());
        let on_the_wire = packets.on_the_wire(packets.transport, (swarm.chunk_size() + setup.header) / 8.0);
        let has_connections = packets.transport.has_congestion_control();
        let count = deliveries * (on_the_wire / 8.0 / f64::from(packets.mtu)).max(1.0);
        let numbered = if simulation.coding() == Coding::Pieces { 1.2 } else { 0.0 };
        let each = numbered + if verify { PAYLOAD_BYTES as f64 + 120.0 } else { 0.0 };
        let fastest = swarm.nodes.iter().map(|node| node.uplink).fold(0.0, f64::max);
        let parts = simulation.scheme.cost(setup) + simulation.code.cost(setup);
        Self {
            deliveries,
            in_flight: (setup.longest_latency() * fastest / on_the_wire).min(deliveries),
            memory: 6e6 + parts.memory + peers * (3e3 + each * f64::from(swarm.chunks)),
            cpu_seconds: parts.cpu_seconds
                + count * if has_connections { 5e-7 } else { 4e-7 } * if swarm.topology.is_some() { 2.0 } else { 1.0 },
        }
    }

    pub(crate) fn of(simulation: &Simulation, verify: bool) -> Self {
        let (setup, swarm) = (&simulation.setup, simulation.swarm());
        if setup.engine == Engine::Packet {
            return Self::of_packets(simulation, verify);
        }
        let (peers, chunks) = (swarm.peer_count() as f64, f64::from(swarm.chunks));
        let scheme = simulation.scheme.cost(setup);
        let base = 7e6 + 600.0 * peers;
        if setup.engine == Engine::Fluid {
            let (memory, cpu_seconds) = (base + scheme.memory, scheme.cpu_seconds + 2e-6 * peers);
            return Self { deliveries: 0.0, in_flight: 0.0, memory, cpu_seconds };
        }

        // The chunk table keeps up to two bits for each peer that is present and each chunk in circulation.
        let population = Population::of(swarm, Uploaders::Everybody);
        let online = population.online.max(1) as f64;
        let is_uncoded = simulation.code.coding() == Coding::Pieces || simulation.scheme.sends() == Sends::Pieces;
        let books = ONLINE_PEER_BYTES + if is_uncoded { chunks / 2.0 } else { online.min(2.0 * chunks) / 2.0 };
        let payloads = if verify { chunks * (PAYLOAD_BYTES as f64 + 120.0) } else { 0.0 };
        let (code, deliveries) = (simulation.code.cost(setup), setup.deliveries());
        // Decoders last only while their peers wait. Where those finish in turn, most only list the chunks that they have.
        let mut decoders = code.memory * population.active as f64 / peers;
        if simulation.code.coding() == Coding::Rateless && !simulation.scheme.is_static() {
            decoders = decoders.min(decoders / 24.0 + 4.0 * population.active as f64 * chunks);
        }
        let hops = swarm.topology.as_ref().map_or(0.0, |core| {
            let lengths = core.path_sums(|_| 1.0);
            lengths.iter().sum::<f64>() / lengths.len() as f64
        });
        let fastest = swarm.nodes.iter().map(|node| node.uplink).fold(0.0, f64::max);
        Self {
            deliveries,
            in_flight: setup.longest_latency() * fastest / swarm.chunk_size(),
            memory: base + scheme.memory + decoders + online * books + peers * payloads,
            cpu_seconds: scheme.cpu_seconds
                + code.cpu_seconds
                + deliveries * (4e-8 * population.cache_penalty() + 7e-8 * hops)
                + 2e-6 * peers,
        }
    }
}
