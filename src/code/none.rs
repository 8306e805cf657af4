//! No coding: a peer needs every piece.

use super::family::{CodeFamily, Dimensions};
use super::interface::{Code, Coding, Reception, Symbol};
use super::tally::Tally;
use crate::entry::Entry;
use crate::model::{NodeId, Setup};

pub(super) fn entry() -> Entry<dyn CodeFamily> {
    Entry::new("none", "No coding: a peer needs every one of the file's chunks", |_| Ok(Box::new(Family) as _))
}

struct Family;

impl CodeFamily for Family {
    fn build(&self, setup: &Setup) -> Box<dyn Code> {
        Box::new(Uncoded::new(setup))
    }

    fn coding(&self) -> Coding {
        Coding::Pieces
    }
}

pub(crate) struct Uncoded {
    tally: Tally,
    chunks: usize,
}

impl Uncoded {
    pub(crate) fn new(setup: &Setup) -> Self {
        let size = Dimensions::of(setup);
        Self { tally: Tally::new(size), chunks: size.chunks as usize }
    }
}

impl Code for Uncoded {
    fn receive(&mut self, peer: NodeId, _symbol: Symbol, _payload: &[u8]) -> Reception {
        self.tally.add(peer)
    }

    fn for_node(&self, node: NodeId) -> Option<Box<dyn Code>> {
        Some(Box::new(Self { tally: self.tally.for_node(node), ..*self }))
    }

    fn coding(&self) -> Coding {
        Coding::Pieces
    }

    fn encode(&mut self, symbol: Symbol, file: &[Vec<u8>]) -> Option<Vec<u8>> {
        file.get(symbol.id as usize).cloned()
    }

    /// Pieces that did not arrive come back empty.
    fn decode(&mut self, _peer: NodeId, received: &[(u64, Vec<u8>)]) -> Option<Vec<Vec<u8>>> {
        let mut pieces = vec![Vec::new(); self.chunks];
        for (id, bytes) in received {
            pieces[*id as usize].clone_from(bytes);
        }
        Some(pieces)
    }
}
