//! The papers' code: any K distinct chunks decode.

use super::{Code, Coding, Dimensions, Reception, Symbol, Tally};
use crate::model::NodeId;

pub(super) struct Ideal(Tally);

impl Ideal {
    pub(super) fn new(size: Dimensions) -> Self {
        Self(Tally::new(size))
    }
}

impl Code for Ideal {
    fn receive(&mut self, peer: NodeId, _symbol: Symbol, _payload: &[u8]) -> Reception {
        self.0.add(peer)
    }

    fn coding(&self) -> Coding {
        Coding::Ideal
    }
}
