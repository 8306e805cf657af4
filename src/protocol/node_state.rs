//! What one node owns above the network, beside its protocol.
//!
//! This is the only place where a node's true properties are copied from the scenario, and it takes only those that the node
//! knows of itself.

use super::holdings::Holdings;
use crate::model::{NodeId, Swarm};
use crate::util::random::Random;

/// The fields that every chunk touches come first.
#[repr(C)]
pub(crate) struct NodeState {
    /// Whether it sends chunks. A silent node does not, and one without an uplink sends only messages.
    pub(super) forwards: bool,
    pub holdings: Holdings,
    /// The part of its capacities that it tells others of, which is 1 unless it advertises less than it has.
    pub(super) offered_share: f64,
    /// Its random numbers, once it has drawn one.
    pub(super) random: Option<Box<Random>>,
}

impl NodeState {
    /// The node `id` of the true `swarm`, before the run.
    pub(crate) fn new(swarm: &Swarm, id: NodeId) -> Self {
        let node = swarm.node(id);
        Self {
            forwards: node.forwards && node.uplink > 0.0,
            holdings: Holdings::new(swarm, id),
            offered_share: node.advertised.min(1.0),
            random: None,
        }
    }
}
