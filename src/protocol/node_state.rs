//! What one node owns above the network, beside its protocol.
//!
//! This is the only place where a node's true properties are copied from the scenario, and it takes only those that the node
//! knows of itself.

use super::holdings::Holdings;
use crate::code::{Code, one_for_each};
use crate::model::{NodeId, Swarm};
use crate::util::random::Random;

/// The fields that every chunk touches come first.
#[repr(C)]
pub(crate) struct NodeState<'a> {
    /// Whether it sends chunks. A silent node does not, and one without an uplink sends only messages.
    pub(super) forwards: bool,
    pub holdings: Holdings<'a>,
    /// The part of its capacities that it tells others of, which is 1 unless it advertises less than it has.
    pub(super) offered_share: f64,
    /// Its random numbers, once it has drawn one.
    pub(super) random: Option<Box<Random>>,
}

impl<'a> NodeState<'a> {
    /// Each node of the true `swarm` before the run, with its own part of `code`.
    pub(crate) fn all(swarm: &Swarm, code: Box<dyn Code + 'a>) -> impl Iterator<Item = Self> {
        let codes = one_for_each(code, swarm.ids());
        swarm.ids().zip(codes).map(|(id, code)| Self::new(swarm, id, code))
    }

    fn new(swarm: &Swarm, id: NodeId, code: Box<dyn Code + 'a>) -> Self {
        let node = swarm.node(id);
        Self {
            forwards: node.forwards && node.uplink > 0.0,
            holdings: Holdings::new(swarm, id, code),
            offered_share: node.advertised.min(1.0),
            random: None,
        }
    }
}
