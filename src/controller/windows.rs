//! The windows that bound the queues of the core, in place of congestion control.
//!
//! A sender may have only so many chunks on their way to any one link. So a slow link holds back what is sent to the
//! destinations behind it, and nothing else.

use rustc_hash::FxHashMap;

use crate::model::{Bits, LinkId, Node, NodeId, Swarm, Topology};

/// Chunks that a sender may have waiting for a link, beyond those that the delays keep on the wire.
const QUEUED_PER_SENDER: u32 = 64;

pub(crate) struct Windows<'a> {
    topology: &'a Topology,
    /// By sender, the size of its windows, and how many of them are full.
    size: Vec<u32>,
    full: Vec<u32>,
    /// By sender and link, the chunks that have yet to cross. Looked up and never iterated.
    used: FxHashMap<(NodeId, u32), u32>,
}

impl<'a> Windows<'a> {
    /// `None` without a topology.
    pub(crate) fn new(swarm: &'a Swarm, wire_size: Bits) -> Option<Self> {
        let topology = swarm.topology.as_ref()?;
        let crossing =
            topology.path_sums(|link| topology.links[link].latency + wire_size / topology.links[link].capacity);
        let longest = crossing.into_iter().fold(0.0, f64::max);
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

    #[inline(never)]
    pub(crate) fn have_room(&self, from: NodeId, to: NodeId) -> bool {
        let has_room = |link| self.used.get(&(from, link as u32)).is_none_or(|&used| used < self.size[from.index()]);
        !self.any_is_full(from) || self.topology.path(from, to).all(has_room)
    }

    pub(crate) fn enter(&mut self, from: NodeId, to: NodeId) {
        debug_assert!(self.have_room(from, to));
        for link in self.topology.path(from, to) {
            let used = self.used.entry((from, link as u32)).or_default();
            *used += 1;
            self.full[from.index()] += u32::from(*used == self.size[from.index()]);
        }
    }

    /// A chunk of `sender` is across `link`. Says whether that has opened a full window.
    pub(crate) fn leave(&mut self, sender: NodeId, link: LinkId) -> bool {
        let std::collections::hash_map::Entry::Occupied(mut used) = self.used.entry((sender, link as u32)) else {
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
