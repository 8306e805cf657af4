//! The source as it introduces peers to each other.
//!
//! It answers a peer's `Hello` with a peer list: some seeds, the latest *newcomers* to the peer's cell, and some relays
//! of that cell. A newcomer is a peer that is no founder, and its number gives it a cell. The tracker knows only what
//! peers tell it, so it goes on naming a peer that has left unannounced.

use std::collections::HashMap;

use super::layout::Layout;
use super::messages::Host;
use crate::model::NodeId;

// A longer peer list is likelier to hold senders that deliver, but each costs a grant in every round. The sizes are
// tuned.
/// The most newcomers in a peer list.
const MOST_NEWCOMERS: usize = 24;
/// The most relays in a peer list.
const MOST_RELAYS: usize = 48;
/// The most seeds in a peer list.
pub(super) const MOST_SEEDS: usize = 12;

/// The last that the tracker has heard from a peer.
#[derive(Clone, Copy, PartialEq, Eq)]
enum KnownAs {
    Newcomer,
    Seed,
    Gone,
}

/// What a server knows of the peers beyond the list of members.
pub(super) struct Tracker {
    known: HashMap<NodeId, KnownAs>,
    /// Each cell's newcomers, in the order in which they first called.
    newcomers: Vec<Vec<NodeId>>,
    /// The peers that have said `Done`, and not `Gone` since.
    seeds: Vec<NodeId>,
}

impl Tracker {
    pub(super) fn new(layout: &Layout) -> Self {
        Self { known: HashMap::new(), newcomers: vec![Vec::new(); layout.cells.len()], seeds: Vec::new() }
    }

    pub(super) fn note_seed(&mut self, id: NodeId) {
        let before = self.known.insert(id, KnownAs::Seed);
        if before != Some(KnownAs::Seed) {
            self.seeds.push(id);
        }
    }

    pub(super) fn note_gone(&mut self, id: NodeId) {
        let before = self.known.insert(id, KnownAs::Gone);
        if before == Some(KnownAs::Seed) {
            self.seeds.retain(|&seed| seed != id);
        }
    }

    /// The senders to name to `caller`, which is noted if it is a newcomer. Those that are no seeds are all of one
    /// cell, so that their stocks differ.
    pub(super) fn peer_list(&mut self, caller: NodeId, layout: &Layout, host: &mut Host<'_, '_>) -> Vec<NodeId> {
        let cell = layout.cell_of(caller).unwrap_or(caller.index() % layout.cells.len());
        let mut peers = sample(&self.seeds, MOST_SEEDS, host);
        let newcomers = &mut self.newcomers[cell];
        peers.extend(newcomers.iter().rev().take(MOST_NEWCOMERS));
        if layout.cell_of(caller).is_none() && !self.known.contains_key(&caller) {
            self.known.insert(caller, KnownAs::Newcomer);
            newcomers.push(caller);
        }
        peers.extend(sample(layout.relays(cell), MOST_RELAYS, host));
        peers.retain(|peer| *peer != caller && self.known.get(peer) != Some(&KnownAs::Gone));
        peers
    }
}

/// Up to `count` of `peers`, evenly spaced from a random start.
fn sample(peers: &[NodeId], count: usize, host: &mut Host<'_, '_>) -> Vec<NodeId> {
    let start = host.random().below(peers.len());
    let count = count.min(peers.len());
    (0..count).map(|at| peers[(start + at * peers.len() / count) % peers.len()]).collect()
}
