//! The one-way delay between two nodes, beside that of a topology's links.

use super::node::NodeId;
use super::units::Seconds;

#[derive(Clone, Debug, Default)]
pub(crate) struct Latency(Seconds);

impl Latency {
    pub(crate) fn uniform(delay: Seconds) -> Self {
        Self(delay)
    }

    pub(crate) fn between(&self, _from: NodeId, _to: NodeId) -> Seconds {
        self.0
    }

    /// Nodes of one class have the same delays to and from every other node. `best_bound` relies on it.
    pub(crate) fn class(&self, _node: NodeId) -> usize {
        0
    }

    pub(crate) fn longest(&self) -> Seconds {
        self.0
    }
}
