//! What one node holds, its encoder and decoder, and what each chunk that reaches it does for it.
//!
//! These records are kept for the protocol and not by it, so that no protocol can send what its node lacks. A node may send a chunk
//! that it has received, a piece that it started with, and whatever it can encode or rebuild.

use super::codec::Codec;
use super::envelope::ChunkCopy;
use super::payload::{Arrival, Identity, Payload};
use crate::code::{Code, Coding, Reception, Shortfall, Symbol};
use crate::error::Result;
use crate::model::{NodeId, Swarm};

/// A symbol's number is its maker's, followed by so many bits of that node's own count. So no other node's fate changes it.
const SYMBOL_COUNT_BITS: u32 = 40;

/// The fields that every chunk touches come first.
#[repr(C)]
pub(crate) struct Holdings<'a> {
    pub(super) node: NodeId,
    pub shortfall: Shortfall,
    /// Whether it has all that it wants.
    pub is_complete: bool,
    /// The links crossed by its latest useful chunk, which stand for those of what it encodes.
    depth: u8,
    symbols_made: u64,
    /// The chunks that reached it up to decoding.
    pub received: u64,
    pub received_after_decoding: u64,
    pub useful: u64,
    /// The links that its useful chunks have crossed, in all.
    pub hops: u64,
    pub sent: u64,
    numbered: NumberedChunks,
    /// The node's own encoder and decoder.
    code: Box<dyn Code + 'a>,
}

/// The numbered chunks that a node has received. A byte for each holds the links that it crossed plus one, and 0 until it comes.
#[derive(Default)]
struct NumberedChunks(Vec<u8>);

impl NumberedChunks {
    /// The links that the chunk `index` crossed, if it has come.
    #[inline]
    fn hops(&self, index: u32) -> Option<u8> {
        self.0.get(index as usize)?.checked_sub(1)
    }

    #[inline]
    fn insert(&mut self, index: u32, hops: u8) {
        if self.0.len() <= index as usize {
            self.0.resize(index as usize + 1, 0);
        }
        self.0[index as usize] = hops.saturating_add(1);
    }
}

impl<'a> Holdings<'a> {
    pub(super) fn new(swarm: &Swarm, node: NodeId, code: Box<dyn Code + 'a>) -> Self {
        let shortfall = Shortfall::at_start(swarm, node);
        Self {
            node,
            shortfall,
            is_complete: shortfall.chunks() == 0,
            depth: 0,
            symbols_made: 0,
            received: 0,
            received_after_decoding: 0,
            useful: 0,
            hops: 0,
            sent: 0,
            numbered: NumberedChunks::default(),
            code,
        }
    }

    /// The links that its copy of the numbered chunk `index` has crossed, if it has one or can make one.
    fn hops_of(&self, index: u32, codec: &Codec, swarm: &Swarm) -> Option<u8> {
        if let Some(hops) = self.numbered.hops(index) {
            return Some(hops);
        }
        let can_make = if codec.coding == Coding::Pieces {
            let node = swarm.node(self.node);
            node.has_piece(index, self.is_complete && node.is_receiver())
        } else {
            index < codec.numbered && (self.is_complete || self.code.can_rebuild(self.node, index))
        };
        can_make.then_some(self.depth)
    }

    fn can_encode(&self, coding: Coding) -> bool {
        match coding {
            Coding::Recoded => true,
            Coding::Ideal | Coding::Rateless => self.is_complete,
            Coding::Pieces | Coding::Sets => false,
        }
    }

    pub(super) fn holds(&self, payload: &Payload, codec: &Codec, swarm: &Swarm) -> bool {
        match payload.identity() {
            Identity::Numbered(index) => self.hops_of(index, codec, swarm).is_some(),
            Identity::Shared(shared) => shared.is_held_by(self.node),
            Identity::Fresh => self.can_encode(codec.coding),
        }
    }

    fn next_symbol_id(&mut self) -> u64 {
        let id = (self.node.index() as u64) << SYMBOL_COUNT_BITS | self.symbols_made;
        self.symbols_made += 1;
        id
    }

    /// A new symbol that relays may copy, if the node can make one.
    pub(super) fn encode(&mut self, codec: &mut Codec, swarm: &Swarm) -> Option<Payload> {
        if !self.can_encode(codec.coding) {
            return None;
        }
        if codec.coding == Coding::Recoded {
            // Relays make combinations of their own, and copy nothing.
            return Some(Payload::FRESH);
        }
        let proposed_id = self.next_symbol_id();
        let symbol = codec.emit_shared(self.code.as_mut(), proposed_id, self.node, swarm.nodes.len());
        Some(Payload::shared(symbol, self.depth))
    }

    /// The copy of `payload` that goes on the wire to `to`; `None` if the node does not hold the chunk.
    #[inline(always)]
    pub(super) fn copy(
        &mut self,
        payload: &Payload,
        to: NodeId,
        codec: &mut Codec,
        swarm: &Swarm,
    ) -> Result<Option<ChunkCopy>> {
        let unshared = |id: u64| Symbol { id, slot: Symbol::UNSHARED };
        let (symbol, hops) = match payload.identity() {
            Identity::Numbered(index) => {
                let Some(hops) = self.hops_of(index, codec, swarm) else { return Ok(None) };
                (unshared(index.into()), hops)
            }
            Identity::Shared(shared) if shared.is_held_by(self.node) => {
                shared.prefetch(to);
                (shared.symbol, payload.hops)
            }
            Identity::Fresh if self.can_encode(codec.coding) => {
                let proposed = unshared(self.next_symbol_id());
                (unshared(self.code.emit(proposed, self.node, to)), self.depth)
            }
            _ => return Ok(None),
        };
        if let Some(verifier) = &mut codec.verifier {
            verifier.send(self.code.as_mut(), symbol, self.node, to)?;
        }
        self.sent += 1;
        let mut payload = payload.clone();
        payload.hops = hops.saturating_add(1);
        Ok(Some(ChunkCopy { payload, symbol_id: symbol.id }))
    }

    /// Takes in a `copy` that has come from `from` with `tag`. It fails only if verification does.
    #[inline]
    pub(crate) fn receive(
        &mut self,
        from: NodeId,
        copy: ChunkCopy,
        tag: u64,
        codec: &mut Codec,
        swarm: &Swarm,
    ) -> Result<Arrival> {
        let is_new = self.record(&copy.payload, codec.coding, swarm);
        if self.is_complete {
            self.received_after_decoding += 1;
        } else {
            self.received += 1;
        }
        let bytes = codec.verifier.as_mut().map(|verifier| verifier.take(copy.symbol_id, from, self.node));
        let reception = self.decode(&copy, is_new, bytes.as_deref().unwrap_or_default(), codec, swarm);
        if reception != Reception::Redundant {
            self.useful += 1;
            self.hops += u64::from(copy.payload.hops);
            self.depth = copy.payload.hops;
            self.is_complete = reception == Reception::Decoded;
        }
        if let (Some(verifier), Some(bytes)) = (&mut codec.verifier, bytes) {
            verifier.keep(self.node, copy.symbol_id, bytes);
            if reception == Reception::Decoded && swarm.node(self.node).is_receiver() {
                verifier.check(self.code.as_mut(), self.node, swarm)?;
            }
        }
        // Whoever passes the chunk on does so by the scheme's own rules, however it came.
        Ok(Arrival { from, payload: copy.payload.by_fallback(false), tag, is_new, reception })
    }

    /// Notes that the node has `payload`, and says whether it had not had this very chunk before.
    #[inline]
    fn record(&mut self, payload: &Payload, coding: Coding, swarm: &Swarm) -> bool {
        match payload.identity() {
            Identity::Numbered(index) => {
                let started_with_it = || coding == Coding::Pieces && swarm.node(self.node).holds.contains(&index);
                let is_new = self.numbered.hops(index).is_none() && !started_with_it();
                if is_new {
                    self.numbered.insert(index, payload.hops);
                }
                is_new
            }
            Identity::Shared(shared) => shared.give_to(self.node),
            Identity::Fresh => true,
        }
    }

    #[inline]
    fn decode(&mut self, copy: &ChunkCopy, is_new: bool, bytes: &[u8], codec: &Codec, swarm: &Swarm) -> Reception {
        let is_wanted = |index: u32| codec.coding != Coding::Pieces || swarm.node(self.node).wants.contains(&index);
        if !is_new || self.is_complete || !copy.payload.index().is_none_or(is_wanted) {
            self.code.discard(copy.symbol());
            return Reception::Redundant;
        }
        if matches!(codec.coding, Coding::Pieces | Coding::Ideal) {
            return self.shortfall.count(is_new);
        }
        let reception = self.code.receive(self.node, copy.symbol(), bytes);
        self.shortfall.follow(reception);
        if codec.coding == Coding::Recoded && reception != Reception::Redundant {
            self.code.settle(self.node);
        }
        reception
    }

    /// Frees what is kept for a `copy` that this node sent to `to`, and that will not arrive.
    pub(crate) fn discard(&mut self, to: NodeId, copy: &ChunkCopy, codec: &mut Codec) {
        self.code.discard(copy.symbol());
        if let Some(verifier) = &mut codec.verifier {
            verifier.take(copy.symbol_id, self.node, to);
        }
    }

    /// Frees the records of a node that has left for good.
    pub(crate) fn forget_chunks(&mut self) {
        self.numbered = NumberedChunks::default();
    }
}
