//! The windows that bound the queues of the core, in place of congestion control.
//!
//! A sender may have only so many chunks on their way to any one link, and that limit is its window. A chunk counts in
//! the window of every link on its path, from when it enters the core until it is across that link. So a slow link
//! holds back what is sent to the destinations behind it, and nothing else.

use std::collections::hash_map::Entry;

use rustc_hash::FxHashMap;

use crate::model::{Bits, LinkId, Node, NodeId, Swarm, Topology};

/// Chunks that a sender may have waiting for a link, beyond those that the delays keep on the wire.
const QUEUED_PER_SENDER: u32 = 64;

/// Every sender's windows, one for each link of the core.
pub(crate) struct Windows<'a> {
    topology: &'a Topology,
    /// For each sender, the size that all its windows have, in chunks.
    size: Vec<u32>,
    /// For each sender, how many of its windows are full.
    full: Vec<u32>,
    /// For each sender and link, the chunks that have yet to cross, if any. The map is never iterated, so its order
    /// cannot affect a result.
    used: FxHashMap<(NodeId, u32), u32>,
}

impl<'a> Windows<'a> {
    /// Empty windows for chunks of `wire_size`, or `None` without a topology.
    ///
    /// Unless the topology states a size, a window holds what its sender can send while one chunk takes the longest
    /// path, and [`QUEUED_PER_SENDER`] more.
    pub(crate) fn new(swarm: &'a Swarm, wire_size: Bits) -> Option<Self> {
        let topology = swarm.topology.as_ref()?;
        let crossing_time = |link: LinkId| topology.links[link].latency + wire_size / topology.links[link].capacity;
        let longest = topology.path_sums(crossing_time).into_iter().fold(0.0, f64::max);
        let widest: f64 = topology.links.iter().map(|link| link.capacity).fold(0.0, f64::max);
        let size = |node: &Node| {
            let on_the_wire = longest * node.uplink.min(widest) / wire_size;
            topology.window.unwrap_or(QUEUED_PER_SENDER.saturating_add(on_the_wire as u32))
        };
        let size: Vec<u32> = swarm.nodes.iter().map(size).collect();
        Some(Self { topology, full: vec![0; size.len()], size, used: FxHashMap::default() })
    }

    #[inline]
    pub(crate) fn any_is_full(&self, sender: NodeId) -> bool {
        self.full[sender.index()] > 0
    }

    /// Whether no window of `from` is full on the path to `to`.
    #[inline(never)]
    pub(crate) fn have_room(&self, from: NodeId, to: NodeId) -> bool {
        let has_room = |link| self.used.get(&(from, link as u32)).is_none_or(|&used| used < self.size[from.index()]);
        !self.any_is_full(from) || self.topology.path(from, to).all(has_room)
    }

    /// Counts a chunk that enters the core in every window on its path. They must all have room.
    pub(crate) fn enter(&mut self, from: NodeId, to: NodeId) {
        debug_assert!(self.have_room(from, to));
        for link in self.topology.path(from, to) {
            let used = self.used.entry((from, link as u32)).or_default();
            *used += 1;
            self.full[from.index()] += u32::from(*used == self.size[from.index()]);
        }
    }

    /// Notes that a chunk of `sender` is across `link`. Says whether that has opened a full window.
    pub(crate) fn leave(&mut self, sender: NodeId, link: LinkId) -> bool {
        let Entry::Occupied(mut used) = self.used.entry((sender, link as u32)) else {
            unreachable!("the chunk entered")
        };
        let was_full = *used.get() == self.size[sender.index()];
        self.full[sender.index()] -= u32::from(was_full);
        *used.get_mut() -= 1;
        if *used.get() == 0 {
            used.remove();
        }
        was_full
    }
}
