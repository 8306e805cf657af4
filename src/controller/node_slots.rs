//! Small numbers for the nodes that are present, so that tables follow those and not all who ever join.

use crate::model::NodeId;

/// A row of a table. It passes to another node when its tenant has gone.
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

pub(crate) struct NodeSlots {
    by_node: Vec<Option<NodeSlot>>,
    occupants: Vec<NodeId>,
    free: Vec<NodeSlot>,
}

impl NodeSlots {
    pub(crate) fn new(nodes: usize) -> Self {
        Self { by_node: vec![None; nodes], occupants: Vec::new(), free: Vec::new() }
    }

    /// How many seats there are, free ones included.
    pub(crate) fn len(&self) -> usize {
        self.occupants.len()
    }

    #[inline]
    pub(crate) fn of(&self, node: NodeId) -> Option<NodeSlot> {
        self.by_node[node.index()]
    }

    /// The same for a number that may be no node's.
    #[inline]
    pub(crate) fn get(&self, node: NodeId) -> Option<NodeSlot> {
        *self.by_node.get(node.index())?
    }

    #[inline]
    pub(crate) fn occupant(&self, seat: NodeSlot) -> NodeId {
        self.occupants[seat.index()]
    }

    /// Gives `node`, which has none, a free seat or else a new last one.
    pub(crate) fn take(&mut self, node: NodeId) -> NodeSlot {
        debug_assert!(self.of(node).is_none());
        let seat = self.free.pop().unwrap_or_else(|| {
            self.occupants.push(node);
            NodeSlot::new(self.occupants.len() - 1)
        });
        self.occupants[seat.index()] = node;
        self.by_node[node.index()] = Some(seat);
        seat
    }

    /// Frees the seat of `node`, if it has one.
    pub(crate) fn vacate(&mut self, node: NodeId) -> Option<NodeSlot> {
        self.by_node[node.index()].take().inspect(|&seat| self.free.push(seat))
    }
}
