//! The source as it introduces peers to each other.

use std::collections::HashMap;

use super::layout::Layout;
use super::messages::Host;
use crate::model::NodeId;

/// How many of the latest newcomers to its cell, of the cell's relays, and of the seeds a peer is told of.
const NEWCOMERS: usize = 24;
const RELAYS: usize = 48;
const SEEDS: usize = 12;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Known {
    Newcomer,
    Seed,
    Gone,
}

pub(super) struct Tracker {
    known: HashMap<NodeId, Known>,
    /// By cell, the peers that came late, in order.
    newcomers: Vec<Vec<NodeId>>,
    seeds: Vec<NodeId>,
}

impl Tracker {
    pub(super) fn new(layout: &Layout) -> Self {
        Self { known: HashMap::new(), newcomers: vec![Vec::new(); layout.cells.len()], seeds: Vec::new() }
    }

    pub(super) fn note_seed(&mut self, id: NodeId) {
        if self.known.insert(id, Known::Seed) != Some(Known::Seed) {
            self.seeds.push(id);
        }
    }

    pub(super) fn note_gone(&mut self, id: NodeId) {
        if self.known.insert(id, Known::Gone) == Some(Known::Seed) {
            self.seeds.retain(|&seed| seed != id);
        }
    }

    /// Suppliers for `id`. Those that are no seeds are all of one cell, so that their stocks differ.
    pub(super) fn mates(&mut self, id: NodeId, layout: &Layout, host: &mut Host<'_, '_>) -> Vec<NodeId> {
        let cell = layout.cell_of(id).unwrap_or(id.index() % layout.cells.len());
        let mut mates = sample(&self.seeds, SEEDS, host);
        let newcomers = &mut self.newcomers[cell];
        mates.extend(newcomers.iter().rev().take(NEWCOMERS));
        if layout.cell_of(id).is_none() && !self.known.contains_key(&id) {
            self.known.insert(id, Known::Newcomer);
            newcomers.push(id);
        }
        mates.extend(sample(layout.relays(cell), RELAYS, host));
        mates.retain(|mate| *mate != id && self.known.get(mate) != Some(&Known::Gone));
        mates
    }
}

/// Up to `count` of `peers`, evenly spaced from a random start.
fn sample(peers: &[NodeId], count: usize, host: &mut Host<'_, '_>) -> Vec<NodeId> {
    let start = host.random().below(peers.len());
    let count = count.min(peers.len());
    (0..count).map(|at| peers[(start + at * peers.len() / count) % peers.len()]).collect()
}
