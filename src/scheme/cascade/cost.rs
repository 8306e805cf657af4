//! Estimates of the memory and processor time that each variant of `cascade` adds to a run.
//!
//! Each estimate multiplies the sizes of the variant's tables and loops by a cost for each unit. For the variants with
//! two hops, those costs are fitted to `benches/cost.rs`. No simulated result depends on them.

use super::fluid::{PAIRWISE_RELAYS, is_a_crowd};
use super::order::{LOOK_AHEADS_PER_TURNOVER, SAMPLE_SIZE};
use crate::entry::Workload;
use crate::model::{Engine, Node, Setup};
use crate::theory::population::{Population, Uploaders};

/// The cost of the variant `doubling`, which records for each chunk which peers have been sent it.
pub(super) fn of_doubling(setup: &Setup) -> Workload {
    const BYTES_PER_PEER: f64 = 600.0;
    const SECONDS_PER_DELIVERY: f64 = 4e-7;

    let peers = setup.swarm.peer_count() as f64;
    let chunks = f64::from(setup.swarm.chunks);
    Workload::new(peers * (BYTES_PER_PEER + chunks), SECONDS_PER_DELIVERY * setup.deliveries())
}

/// The cost of the variant `cells`, which keeps records for each pair of a peer and a relay in its cell.
pub(super) fn of_cells(setup: &Setup) -> Workload {
    const RELAYS_PER_CHUNK: f64 = 2.0;
    const MOST_RELAYS_PER_PEER: f64 = 500.0;
    const BYTES_PER_PAIR: f64 = 350.0;
    const BYTES_PER_CHUNK: f64 = 100.0;
    const BYTES_PER_CHUNK_AND_PEER: f64 = 0.25;
    const SECONDS_PER_DELIVERY: f64 = 8e-7;

    let peers = setup.swarm.peer_count() as f64;
    let chunks = f64::from(setup.swarm.chunks);
    let pairs = peers * peers.min(RELAYS_PER_CHUNK * chunks).min(MOST_RELAYS_PER_PEER);
    let memory = BYTES_PER_PAIR * pairs + chunks * (BYTES_PER_CHUNK + peers * BYTES_PER_CHUNK_AND_PEER);
    Workload::new(memory, SECONDS_PER_DELIVERY * setup.deliveries())
}

/// The cost of `ordered-rates` or `ordered-chunks`. `together` is charged as the ordered variant of its engine.
pub(super) fn of_two_hops(setup: &Setup) -> Workload {
    let population = Population::of(&setup.swarm, Uploaders::Everybody);
    if setup.engine == Engine::Chunk { in_chunks(setup, &population) } else { in_rates(setup, &population) }
}

/// The processor time for putting the peers in order after every change.
fn ordering_seconds(setup: &Setup, population: &Population) -> f64 {
    /// A look-ahead takes this long for each pair of sampled peers. It tries fewer rankings while a swarm only shrinks.
    const SECONDS_PER_PAIR_WHILE_SHRINKING: f64 = 1e-6;
    const SECONDS_PER_PAIR_WITH_JOINS: f64 = 3e-6;
    const SECONDS_PER_ACTIVE_PEER: f64 = 4e-8;
    const SECONDS_PER_ONLINE_NODE: f64 = 1e-8;

    let swarm = &setup.swarm;
    let active = population.mean_active;
    // There is a look-ahead only among peers that differ, and only when a quarter of them have changed.
    let peers_differ = swarm.nodes[1..].windows(2).any(|pair| pair[0].uplink != pair[1].uplink);
    let per_pair =
        if swarm.late_joiner().is_some() { SECONDS_PER_PAIR_WITH_JOINS } else { SECONDS_PER_PAIR_WHILE_SHRINKING };
    let look_ahead = f64::from(peers_differ) * active.min(SAMPLE_SIZE as f64).powi(2) * per_pair;
    let per_turnover = LOOK_AHEADS_PER_TURNOVER as f64;
    let per_change = per_turnover * look_ahead / active.max(per_turnover)
        + SECONDS_PER_ACTIVE_PEER * active
        + SECONDS_PER_ONLINE_NODE * population.mean_online;
    population.changes * per_change
}

/// The cost of two hops in the chunk engine, where the relays' stocks take most of the memory.
fn in_chunks(setup: &Setup, population: &Population) -> Workload {
    const BYTES_PER_CHUNK_AND_PEER: f64 = 0.75;
    const BYTES_PER_CHUNK: f64 = 72.0;
    const BYTES_PER_PAIR: f64 = 2.0;
    const SECONDS_PER_DELIVERY: f64 = 4e-8;

    let most_active = population.active as f64;
    let stocks = f64::from(setup.swarm.chunks) * (BYTES_PER_CHUNK_AND_PEER * most_active + BYTES_PER_CHUNK);
    let seconds = ordering_seconds(setup, population) + SECONDS_PER_DELIVERY * setup.deliveries();
    Workload::new(BYTES_PER_PAIR * most_active * most_active + stocks, seconds)
}

/// The cost of two hops in the fluid engine, which grows with the number of flows in a plan.
fn in_rates(setup: &Setup, population: &Population) -> Workload {
    const LEAST_FLOWS_PER_RELAY: f64 = 2.0;
    const FLOWS_PER_FILLED_DOWNLINK: f64 = 2.0;
    const BYTES_PER_FLOW: f64 = 100.0;
    const SECONDS_PER_FLOW: f64 = 4e-8;
    const BYTES_PER_PEER_IN_A_CROWD: f64 = 300.0;
    const SECONDS_PER_PEER_IN_A_CROWD: f64 = 8e-8;

    // A plan has a flow from every relay to each of the peers whose downlinks the relays fill.
    let peers = &setup.swarm.nodes[1..];
    let downlinks_filled = |peer: &Node| peer.relay_uplink() / peer.downlink.max(f64::MIN_POSITIVE);
    let mean_filled = peers.iter().map(downlinks_filled).sum::<f64>() / peers.len() as f64;
    let flows =
        |relays: f64| relays * (LEAST_FLOWS_PER_RELAY + FLOWS_PER_FILLED_DOWNLINK * mean_filled * relays).min(relays);

    let most_active = population.active as f64;
    let ordering = ordering_seconds(setup, population);
    if is_a_crowd(setup) {
        let memory = BYTES_PER_FLOW * flows(PAIRWISE_RELAYS as f64) + BYTES_PER_PEER_IN_A_CROWD * most_active;
        Workload::new(memory, ordering + SECONDS_PER_PEER_IN_A_CROWD * population.changes * population.mean_active)
    } else {
        let seconds = ordering + SECONDS_PER_FLOW * population.changes * flows(population.mean_active);
        Workload::new(BYTES_PER_FLOW * flows(most_active), seconds)
    }
}
