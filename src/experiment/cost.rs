//! What a run will roughly cost.

use serde::Serialize;

use crate::code;
use crate::controller::requirements;
use crate::engine::chunk::PAYLOAD_BYTES;
use crate::model::{Bandwidth, CodeKind, ControllerKind, Engine, Setup};
use crate::theory::time_expanded;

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
    pub(crate) fn of(setup: &Setup, verify: bool) -> Self {
        use ControllerKind::*;
        let (swarm, kind, code) = (&setup.swarm, setup.controller.kind, setup.code_kind());
        let (peers, chunks) = (swarm.peer_count() as f64, f64::from(swarm.chunks));
        let pairs = peers * peers;
        let (planning_memory, planning_seconds) = match kind {
            FastReplica => (40.0 * pairs, 1e-7 * pairs),
            TreePacking if setup.controller.packing.bandwidth != Bandwidth::Optimal => {
                ((100.0 + 8.0 * setup.controller.packing.price_delay as f64) * pairs, 1e-4 * pairs)
            }
            TreePacking => (50.0 * peers * peers.min(3000.0), 2e-5 * pairs / setup.controller.packing.parts as f64),
            StaticDepth2Optimal => (4e3 * pairs, 3e-6 * pairs * peers),
            StaticOptimal => (1e4 * pairs * peers, 1e-7 * pairs.powi(3)),
            DynamicOptimal => {
                let orders = if setup.controller.order.is_some() { 1 } else { time_expanded::orders_to_try(swarm) };
                (4e3 * pairs * pairs, (2e-3 + 8e-9 * peers.powi(7)) * orders as f64)
            }
            Cascade | Sequential | MinMin => (4.0 * pairs, 5e-8 * pairs),
            DynamicRateless => (0.0, 5e-8 * pairs),
            _ => (0.0, 0.0),
        };
        let base = 4e6 + 700.0 * peers + planning_memory;
        if setup.engine == Engine::Fluid {
            return Self {
                deliveries: 0.0,
                in_flight: 0.0,
                memory: base,
                cpu_seconds: planning_seconds + 2e-6 * peers,
            };
        }

        let deliveries =
            swarm.nodes.iter().map(|node| f64::from(node.chunks_needed())).sum::<f64>() / (1.0 - setup.loss.mean());
        // The chunk table keeps two bits a peer for each chunk in circulation.
        let per_peer = match kind {
            BitTorrent => chunks * 1.7 + 3e3,
            _ if code == CodeKind::None || requirements::sends_pieces(kind) => {
                chunks * (0.5 + 32.0 / peers) + peers.min(chunks) * 8.0
            }
            Cascade => chunks * (0.75 + 72.0 / peers),
            ClientServer => 0.0,
            _ => peers.min(2.0 * chunks) / 2.0,
        };
        let coding = code::memory_per_peer(code, &setup.code, swarm.chunks)
            + if verify { chunks * (PAYLOAD_BYTES as f64 + 120.0) } else { 0.0 };
        let each = match code {
            _ if code::is_statistical(code, &setup.code, swarm.chunks) => 4e-8,
            CodeKind::Lt => 2e-7,
            CodeKind::RaptorQ => 1.4e-5,
            CodeKind::Rlnc => 2e-6 + 2e-11 * coding,
            _ if kind == BitTorrent => 3e-7 + 2e-10 * chunks,
            _ => 4e-8,
        };
        let hops = if swarm.topology.is_some() { 3e-7 } else { 0.0 };
        let in_flight =
            setup.latency * swarm.nodes.iter().map(|node| node.uplink).fold(0.0, f64::max) / swarm.chunk_size();
        Self {
            deliveries,
            in_flight,
            memory: base + peers * (per_peer + coding),
            cpu_seconds: planning_seconds + deliveries * (each + hops),
        }
    }
}
