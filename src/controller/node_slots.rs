//! Small numbers for the nodes that are present.
//!
//! With churn, far more nodes may join in a run than are ever online together. A controller that indexes its tables by
//! slot, and not by node, needs memory only for those present. A slot has at most one occupant, and a node one slot.

use crate::model::NodeId;

/// The index of a node's row in such tables. It passes to another node when its occupant has gone.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct NodeSlot(u32);

impl NodeSlot {
    pub(crate) const fn new(index: usize) -> Self {
        Self(index as u32)
    }

    pub(crate) const fn index(self) -> usize {
        self.0 as usize
    }
}

/// Which node has which slot.
pub(crate) struct NodeSlots {
    by_node: Vec<Option<NodeSlot>>,
    /// The node in each slot. A free slot still names its last occupant.
    occupants: Vec<NodeId>,
    free: Vec<NodeSlot>,
}

impl NodeSlots {
    /// No slots yet, for a swarm of so many `nodes`.
    pub(crate) fn new(nodes: usize) -> Self {
        Self { by_node: vec![None; nodes], occupants: Vec::new(), free: Vec::new() }
    }

    /// How many slots there are, free ones included.
    pub(crate) fn len(&self) -> usize {
        self.occupants.len()
    }

    /// The slot of `node`, if it has one.
    #[inline]
    pub(crate) fn of(&self, node: NodeId) -> Option<NodeSlot> {
        self.by_node[node.index()]
    }

    /// Like [`NodeSlots::of`], but `node` may be a number that no node of the swarm has.
    #[inline]
    pub(crate) fn get(&self, node: NodeId) -> Option<NodeSlot> {
        *self.by_node.get(node.index())?
    }

    /// The node that has `slot`, or had it last.
    #[inline]
    pub(crate) fn occupant(&self, slot: NodeSlot) -> NodeId {
        self.occupants[slot.index()]
    }

    /// Gives `node`, which has none, a free slot or else a new last one.
    pub(crate) fn take(&mut self, node: NodeId) -> NodeSlot {
        debug_assert!(self.of(node).is_none());
        let slot = match self.free.pop() {
            Some(slot) => slot,
            None => {
                self.occupants.push(node);
                NodeSlot::new(self.occupants.len() - 1)
            }
        };
        self.occupants[slot.index()] = node;
        self.by_node[node.index()] = Some(slot);
        slot
    }

    /// Frees and returns the slot of `node`, if it has one.
    pub(crate) fn vacate(&mut self, node: NodeId) -> Option<NodeSlot> {
        let slot = self.by_node[node.index()].take()?;
        self.free.push(slot);
        Some(slot)
    }
}
