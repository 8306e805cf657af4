//! A Raptor code as a count: a peer decodes with a fixed share of symbols beyond K.

use super::family::{CodeFamily, Dimensions};
use super::interface::{Code, Reception, Symbol};
use super::tally::Tally;
use crate::entry::{Entry, Workload};
use crate::model::{NodeId, Setup};
use crate::scenario::Key;

pub(super) fn entry() -> Entry<dyn CodeFamily> {
    Entry::new("raptor", "Any K distinct chunks and a share more decode, as a model of a Raptor decoder", |keys| {
        Ok(Box::new(Family { overhead: keys.number("overhead", 0.0..=1.0)? }) as _)
    })
    .with_keys(&[Key::quantity("overhead", "the symbols that the decoder needs beyond K, as a share of K").or("0.1")])
}

struct Family {
    overhead: f64,
}

impl CodeFamily for Family {
    fn build(&self, setup: &Setup) -> Box<dyn Code> {
        let size = Dimensions::of(setup);
        let extra = (f64::from(size.chunks) * self.overhead * (1.0 - 1e-12)).ceil() as u32;
        Box::new(Counting(Tally::new(Dimensions { chunks: size.chunks + extra, ..size })))
    }

    fn detail(&self, _setup: &Setup) -> Option<String> {
        Some(format!("a count, with overhead {}", self.overhead))
    }

    fn cost(&self, setup: &Setup) -> Workload {
        Workload::new(0.0, self.overhead * setup.deliveries() * 5e-8)
    }
}

struct Counting(Tally);

impl Code for Counting {
    fn receive(&mut self, peer: NodeId, _symbol: Symbol, _payload: &[u8]) -> Reception {
        self.0.add(peer)
    }

    fn for_node(&self, node: NodeId) -> Option<Box<dyn Code>> {
        Some(Box::new(Self(self.0.for_node(node))))
    }
}
