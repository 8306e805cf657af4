//! What `cascade` adds to the cost of a run. For two hops, the constants are fitted to `benches/cost.rs`.

use super::fluid::{PAIRWISE_RELAYS, is_a_crowd};
use super::order::SAMPLE;
use crate::entry::Workload;
use crate::model::{Engine, Node, Setup};
use crate::theory::population::{Population, Uploaders};

pub(super) fn of_doubling(setup: &Setup) -> Workload {
    let peers = setup.swarm.peer_count() as f64;
    let chunks = f64::from(setup.swarm.chunks);
    Workload::new(peers * (600.0 + chunks), 4e-7 * setup.deliveries())
}

/// Its protocol keeps books for each pair in a cell.
fn of_packets(setup: &Setup) -> Workload {
    let peers = setup.swarm.peer_count() as f64;
    let chunks = f64::from(setup.swarm.chunks);
    let pairs = peers * peers.min(2.0 * chunks).min(500.0);
    Workload::new(350.0 * pairs + chunks * (100.0 + peers / 4.0), 8e-7 * setup.deliveries())
}

pub(super) fn estimate(setup: &Setup) -> Workload {
    if setup.engine == Engine::Packet {
        return of_packets(setup);
    }
    let swarm = &setup.swarm;
    let population = Population::of(&setup.swarm, Uploaders::Everybody);
    let most = population.active as f64;
    let usual = population.mean_active;
    let changes = population.changes;
    let peers = &swarm.nodes[1..];

    // It looks ahead only among unlike peers, when a quarter has changed, and less far while the swarm only shrinks.
    let differ = peers.windows(2).any(|pair| pair[0].uplink != pair[1].uplink);
    let look = f64::from(differ) * usual.min(SAMPLE as f64).powi(2) * swarm.late_joiner().map_or(1e-6, |_| 3e-6);
    let planning = changes * (4.0 * look / usual.max(4.0) + 4e-8 * usual + 1e-8 * population.mean_online);
    if setup.engine == Engine::Chunk {
        let stocks = f64::from(swarm.chunks) * (0.75 * most + 72.0);
        return Workload::new(2.0 * most * most + stocks, planning + 4e-8 * setup.deliveries());
    }

    // A plan has a flow from every relay to each of the peers whose downlinks it fills.
    let filled = |peer: &Node| peer.relay_uplink() / peer.downlink.max(f64::MIN_POSITIVE);
    let served = peers.iter().map(filled).sum::<f64>() / peers.len() as f64;
    let flows = |relays: f64| relays * (2.0 + 2.0 * served * relays).min(relays);
    if is_a_crowd(setup) {
        let last = PAIRWISE_RELAYS as f64;
        Workload::new(100.0 * flows(last) + 300.0 * most, planning + 8e-8 * changes * usual)
    } else {
        Workload::new(100.0 * flows(most), planning + 4e-8 * changes * flows(usual))
    }
}
