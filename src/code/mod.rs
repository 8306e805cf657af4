//! Codes: is this chunk useful, and can this peer decode?

mod ideal;
mod lt;
mod none;
mod raptorq;
mod rlnc;

#[cfg(test)]
mod tests;

use crate::model::{Bits, CodeKind, CodeSettings, Decoder, Field, NodeId, RaptorMode};
use crate::random;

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

    fn shared_slot(self) -> Option<usize> {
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
}

/// A code, with the decoders of all peers. Only [`Code::receive`] is required.
///
/// The engine filters out duplicates, and calls `receive` no more for a peer that has decoded.
pub trait Code {
    /// `peer` gets `symbol`. `payload` is empty unless the run is verified.
    fn receive(&mut self, peer: NodeId, symbol: Symbol, payload: &[u8]) -> Reception;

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

/// What a built-in code is made for.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Dimensions {
    pub nodes: usize,
    pub chunks: u32,
    pub seed: u64,
}

impl Dimensions {
    /// The key of the code's random choices.
    fn key(self) -> u64 {
        rand::Rng::next_u64(&mut random::stream(self.seed, "code"))
    }
}

pub(crate) fn build(kind: CodeKind, settings: &CodeSettings, size: Dimensions) -> Box<dyn Code> {
    match kind {
        CodeKind::None => Box::new(none::Uncoded::new(size)),
        CodeKind::Ideal => Box::new(ideal::Ideal::new(size)),
        CodeKind::Lt => Box::new(lt::Lt::new(settings, size)),
        CodeKind::RaptorQ => Box::new(raptorq::RaptorQ::new(settings.mode, size)),
        CodeKind::Rlnc if size.chunks <= exact_rank_limit(settings.field) => Box::new(rlnc::Exact::new(settings, size)),
        CodeKind::Rlnc => Box::new(rlnc::Statistical::new(settings, size)),
    }
}

/// The most chunks for which `rlnc` keeps real coefficients.
pub(crate) fn exact_rank_limit(field: Field) -> u32 {
    match field {
        Field::Gf2 => 8192,
        Field::Gf256 => 4096,
    }
}

/// The most chunks that `raptorq` can code: 255 source blocks.
pub(crate) const RAPTORQ_CHUNKS: u32 = 255 * raptorq::BLOCK_SYMBOLS;

/// Whether probabilities, and no decoder, decide when a peer has enough.
pub(crate) fn is_statistical(kind: CodeKind, settings: &CodeSettings, chunks: u32) -> bool {
    match kind {
        CodeKind::RaptorQ => settings.mode == RaptorMode::Statistical,
        CodeKind::Rlnc => chunks > exact_rank_limit(settings.field),
        _ => false,
    }
}

/// Which variant of the code runs.
pub(crate) fn detail(kind: CodeKind, settings: &CodeSettings, chunks: u32) -> Option<String> {
    let statistical = is_statistical(kind, settings, chunks);
    match kind {
        CodeKind::None | CodeKind::Ideal => None,
        CodeKind::Lt => Some(format!("{} decoder", settings.decoder)),
        CodeKind::RaptorQ => Some(if statistical { "statistical model" } else { "real decoder" }.into()),
        CodeKind::Rlnc if statistical => Some(format!("{}, statistical ranks, no recoding", settings.field)),
        CodeKind::Rlnc => Some(format!("{}, exact ranks", settings.field)),
    }
}

/// Roughly the bytes that the code keeps for one downloading peer, at most.
pub(crate) fn memory_per_peer(kind: CodeKind, settings: &CodeSettings, chunks: u32) -> f64 {
    let count = f64::from(chunks);
    match kind {
        _ if is_statistical(kind, settings, chunks) => 64.0,
        CodeKind::None | CodeKind::Ideal => 8.0,
        CodeKind::Lt if settings.decoder == Decoder::Peeling => count * 70.0,
        CodeKind::Lt => count * (20.0 + count.sqrt() / 2.0),
        CodeKind::RaptorQ => count * 8.0,
        CodeKind::Rlnc => count * (32.0 + rlnc::coefficient_bits(settings.field, chunks) / 8.0),
    }
}

/// Counts each peer's symbols up to a file's worth.
struct Tally {
    missing: Vec<u32>,
}

impl Tally {
    fn new(size: Dimensions) -> Self {
        Self { missing: vec![size.chunks; size.nodes] }
    }

    fn add(&mut self, peer: NodeId) -> Reception {
        self.missing[peer.index()] -= 1;
        if self.missing[peer.index()] == 0 { Reception::Decoded } else { Reception::Useful }
    }
}
