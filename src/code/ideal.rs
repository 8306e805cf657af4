//! The papers' code: any K distinct chunks decode.

use super::family::{CodeFamily, Dimensions};
use super::interface::{Code, Coding, Reception, Symbol};
use super::tally::Tally;
use crate::entry::Entry;
use crate::model::{NodeId, Setup};

pub(super) fn entry() -> Entry<dyn CodeFamily> {
    Entry::new("ideal", "Any K distinct chunks decode", |_| Ok(Box::new(Family) as _))
}

struct Family;

impl CodeFamily for Family {
    fn build(&self, setup: &Setup) -> Box<dyn Code> {
        Box::new(Ideal(Tally::new(Dimensions::of(setup))))
    }

    fn coding(&self) -> Coding {
        Coding::Ideal
    }
}

struct Ideal(Tally);

impl Code for Ideal {
    fn receive(&mut self, peer: NodeId, _symbol: Symbol, _payload: &[u8]) -> Reception {
        self.0.add(peer)
    }

    fn for_node(&self, node: NodeId) -> Option<Box<dyn Code>> {
        Some(Box::new(Self(self.0.for_node(node))))
    }

    fn coding(&self) -> Coding {
        Coding::Ideal
    }
}
