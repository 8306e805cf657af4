//! A Raptor code as a count: a peer decodes with some number of symbols beyond K.
//!
//! That number is what Monad's decoder needs for a random block of the same size, or else a share that the scenario gives.

use super::family::{CodeFamily, Dimensions};
use super::interface::{Code, Reception, Symbol};
use super::r10::{BLOCK_SYMBOLS, Block};
use super::tally::Tally;
use crate::entry::{Entry, Workload};
use crate::model::{NodeId, Setup};
use crate::scenario::Key;
use crate::util::random::Keyed;

/// So many blocks are decoded for a run, and the peers take their counts in turn. That finds each percentile of a large swarm to
/// within a few, and takes milliseconds.
const MOST_TRIALS: usize = 128;
/// The share beyond K that the estimate of a run's cost assumes.
const TYPICAL_OVERHEAD: f64 = 0.2;

pub(super) fn entry() -> Entry<dyn CodeFamily> {
    Entry::new("raptor", "Any K distinct chunks and some more decode, as a model of Monad's Raptor decoder", |keys| {
        Ok(Box::new(Family { overhead: keys.optional("overhead", |keys, key| keys.number(key, 0.0..=1.0))? }) as _)
    })
    .with_keys(&[Key::quantity("overhead", "the symbols beyond K that every peer needs, as a share of K")])
}

struct Family {
    overhead: Option<f64>,
}

/// The symbols that each node needs. A file that is too small or too large for a block needs the same share as the nearest block.
fn symbols_needed(size: Dimensions) -> Vec<u32> {
    let source = size.chunks.clamp(*BLOCK_SYMBOLS.start(), *BLOCK_SYMBOLS.end());
    let block = Block::new(source);
    let key = size.key();
    let trial = |number: usize| {
        let needed = block.draw_symbols_needed(&mut Keyed::new(key, number as u64));
        (u64::from(needed) * u64::from(size.chunks)).div_ceil(source.into()) as u32
    };
    let trials: Vec<u32> = (0..size.nodes.min(MOST_TRIALS)).map(trial).collect();
    trials.into_iter().cycle().take(size.nodes).collect()
}

impl CodeFamily for Family {
    fn build(&self, setup: &Setup) -> Box<dyn Code> {
        let size = Dimensions::of(setup);
        let Some(overhead) = self.overhead else { return Box::new(Counting(Tally::up_to(symbols_needed(size)))) };
        let extra = (f64::from(size.chunks) * overhead * (1.0 - 1e-12)).ceil() as u32;
        Box::new(Counting(Tally::new(Dimensions { chunks: size.chunks + extra, ..size })))
    }

    fn detail(&self, _setup: &Setup) -> Option<String> {
        let overhead =
            self.overhead.map_or("the overhead of Monad's decoder".into(), |share| format!("overhead {share}"));
        Some(format!("a count, with {overhead}"))
    }

    fn cost(&self, setup: &Setup) -> Workload {
        Workload::new(0.0, self.overhead.unwrap_or(TYPICAL_OVERHEAD) * setup.deliveries() * 5e-8)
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
