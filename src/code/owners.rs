//! Whose decoders a code keeps.
//!
//! The chunk engine has one code for all nodes, whose decoders lie side by side. In the packet engine each node owns a code
//! with its own decoder alone. A built-in code is written once for both, and finds a decoder through [`Owners::place`].

use crate::model::NodeId;

/// All nodes, or one.
#[derive(Clone, Copy, Debug)]
pub(super) struct Owners {
    first: usize,
    count: usize,
}

impl Owners {
    pub(super) fn all(nodes: usize) -> Self {
        Self { first: 0, count: nodes }
    }

    pub(super) fn one(node: NodeId) -> Self {
        Self { first: node.index(), count: 1 }
    }

    pub(super) fn count(self) -> usize {
        self.count
    }

    /// Where the decoder of `node` lies in a table. For a node that is no owner it is past the end, so a look-up panics.
    #[inline]
    pub(super) fn place(self, node: NodeId) -> usize {
        node.index().wrapping_sub(self.first)
    }
}
