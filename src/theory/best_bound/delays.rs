//! The least latencies to each node, by whatever way.

use std::collections::BTreeMap;

use crate::model::{Engine, NodeId, Seconds, Setup};
use crate::theory::bounds::is_holder;

/// Nodes at one place have the same latencies, so this costs the square of the places and not of the nodes.
pub(super) struct Delays {
    /// By node.
    place: Vec<u32>,
    last_hop: Vec<Seconds>,
    since_holder: Vec<Seconds>,
}

impl Delays {
    pub(super) fn of(setup: &Setup) -> Self {
        let swarm = &setup.swarm;
        if setup.engine == Engine::Fluid {
            return Self { place: vec![0; swarm.nodes.len()], last_hop: vec![0.0], since_holder: vec![0.0] };
        }
        // Two nodes of each place stand for all: one sends, and the other receives.
        let (mut places, mut ends, mut sends_from) = (BTreeMap::new(), Vec::new(), Vec::new());
        let place_of = |id: NodeId| {
            let site = swarm.topology.as_ref().map(|topology| topology.site(id));
            let at = *places.entry((site, setup.latency.class(id))).or_insert_with(|| {
                ends.push((id, id));
                sends_from.push(f64::INFINITY);
                ends.len() - 1
            });
            ends[at].1 = id;
            if is_holder(swarm, id) {
                sends_from[at] = 0.0;
            }
            at as u32
        };
        let place = swarm.ids().map(place_of).collect();
        let count = ends.len();

        // Dijkstra's algorithm on the complete graph of places.
        let (mut last_hop, mut since_holder) = (vec![f64::INFINITY; count], vec![f64::INFINITY; count]);
        let mut open: Vec<usize> = (0..count).collect();
        while let Some(nearest) = (0..open.len()).min_by(|&a, &b| sends_from[open[a]].total_cmp(&sends_from[open[b]])) {
            let from = open.swap_remove(nearest);
            let sender = ends[from].0;
            for (to, &(_, receiver)) in ends.iter().enumerate().filter(|(_, ends)| ends.1 != sender) {
                let latency = setup.latency(sender, receiver);
                last_hop[to] = last_hop[to].min(latency);
                since_holder[to] = since_holder[to].min(sends_from[from] + latency);
                sends_from[to] = sends_from[to].min(since_holder[to]);
            }
        }
        Self { place, last_hop, since_holder }
    }

    /// From any other node to `node`.
    pub(super) fn last_hop(&self, node: NodeId) -> Seconds {
        self.last_hop[self.place[node.index()] as usize]
    }

    /// From a holder to `node`, directly or through relays.
    pub(super) fn since_holder(&self, node: NodeId) -> Seconds {
        self.since_holder[self.place[node.index()] as usize]
    }
}
