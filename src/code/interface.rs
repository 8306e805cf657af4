//! What the engines ask of a code.

use crate::model::{Bits, NodeId};

/// The identity of a coded chunk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Symbol {
    pub(crate) id: u64,
    /// While relays may copy it, a small number that no other such symbol has; else `UNSHARED`.
    pub(crate) slot: u32,
}

impl Symbol {
    pub(crate) const UNSHARED: u32 = u32::MAX;

    /// Its number, the same at every peer that gets it.
    pub fn id(self) -> u64 {
        self.id
    }

    pub(super) fn shared_slot(self) -> Option<usize> {
        (self.slot != Self::UNSHARED).then_some(self.slot as usize)
    }
}

/// What a chunk did for the peer that received it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reception {
    /// Nothing.
    Redundant,
    /// It was new, but the peer needs more.
    Useful,
    /// The peer can now decode the file.
    Decoded,
}

/// What a code's chunks are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Coding {
    /// The file's own pieces.
    Pieces,
    /// An endless stream of symbols, any K of which decode. The engine counts them itself.
    Ideal,
    /// An endless stream of symbols, made by nodes that have the file.
    Rateless,
    /// Combinations, which any node can make from what it has.
    Recoded,
    /// A fixed number of chunks in [`Sets`](crate::Sets), which protocols send by number.
    Sets,
}

/// A code, with the decoders of all peers. Only [`Code::receive`] is required.
///
/// The engine filters out further copies of a symbol, and calls `receive` no more for a peer that has decoded. Two symbols to
/// which [`Code::emit`] gave the same number are not copies, and both are received.
pub trait Code {
    /// `peer` gets `symbol`. `payload` is empty unless the run is verified.
    fn receive(&mut self, peer: NodeId, symbol: Symbol, payload: &[u8]) -> Reception;

    /// A code that serves `node` alone, for that node to own in the packet engine. It is asked for before the run. The engine
    /// then calls it only for the symbols that `node` makes or receives, so whatever else a decoder needs must follow from a
    /// symbol's number, or be shared by the parts as a recoding code's coefficients are. With `None`, all nodes call this object.
    fn for_node(&self, _node: NodeId) -> Option<Box<dyn Code>> {
        None
    }

    /// What its chunks are.
    fn coding(&self) -> Coding {
        Coding::Rateless
    }

    /// What each chunk carries beside its payload and the scenario's header.
    fn header(&self) -> Bits {
        0.0
    }

    /// `from` makes a new symbol, first for `to`. Returns its number, by default the one proposed.
    fn emit(&mut self, symbol: Symbol, _from: NodeId, _to: NodeId) -> u64 {
        symbol.id
    }

    /// For a code with a fixed set of chunks, how many there are. Protocols send them by number.
    fn numbered(&self) -> u32 {
        0
    }

    /// For such a code, whether `peer` can make the chunk `index` from the others that it has.
    fn can_rebuild(&self, _peer: NodeId, _index: u32) -> bool {
        false
    }

    /// For [`Coding::Recoded`]: the oldest useful symbol still in `peer`'s downlink has come through.
    fn settle(&mut self, _peer: NodeId) {}

    /// For [`Coding::Recoded`]: `symbol` will not be received.
    fn discard(&mut self, _symbol: Symbol) {}

    /// For verified runs: the bytes of a symbol just made, or `None` if the code has no payload.
    fn encode(&mut self, _symbol: Symbol, _file: &[Vec<u8>]) -> Option<Vec<u8>> {
        None
    }

    /// For verified runs: the file's pieces from the symbols that `peer` got, if they suffice.
    fn decode(&mut self, _peer: NodeId, _received: &[(u64, Vec<u8>)]) -> Option<Vec<Vec<u8>>> {
        None
    }
}
