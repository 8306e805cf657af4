//! No coding: a peer needs every piece.

use super::{Code, Coding, Dimensions, Reception, Symbol, Tally};
use crate::model::NodeId;

pub(super) struct Uncoded {
    tally: Tally,
    chunks: usize,
}

impl Uncoded {
    pub(super) fn new(size: Dimensions) -> Self {
        Self { tally: Tally::new(size), chunks: size.chunks as usize }
    }
}

impl Code for Uncoded {
    fn receive(&mut self, peer: NodeId, _symbol: Symbol, _payload: &[u8]) -> Reception {
        self.tally.add(peer)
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
