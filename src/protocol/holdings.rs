//! What each node holds. The engine keeps these books, so that no protocol can send what it lacks.

use std::cell::RefCell;
use std::rc::Rc;

use super::payload::{Identity, Payload, SharedSymbol};
use crate::code::{Code, Coding, Reception, Symbol, Verifier};
use crate::error::Result;
use crate::model::{NodeId, Swarm};

/// A node numbers the symbols that it makes by itself, so that no other node's fate changes them.
const SYMBOLS_OF_A_NODE: u32 = 40;

/// What every chunk touches is in the first cache line.
#[derive(Clone, Default)]
#[repr(C, align(64))]
pub(crate) struct Holding {
    /// The fewest further chunks that it needs; for a node that does not want the file, that it lacks.
    pub missing: u32,
    /// Whether it has all that it wants.
    pub is_complete: bool,
    /// The links crossed by its latest useful chunk, which stand for those of what it encodes.
    depth: u8,
    made: u64,
    /// Chunks that reached it up to decoding, and afterwards.
    pub received: u64,
    pub received_late: u64,
    pub useful: u64,
    /// Summed over its useful chunks.
    pub hops: u64,
    pub sent: u64,
    /// By number, the links that the chunk crossed plus one, or 0 if it has not come. It grows as they come.
    numbered: Vec<u8>,
}

/// One copy of a chunk, as it travels.
pub(crate) struct Transmission {
    pub payload: Payload,
    pub symbol_id: u64,
}

impl Transmission {
    #[inline]
    fn symbol(&self) -> Symbol {
        match self.payload.identity() {
            Identity::Shared(shared) => shared.symbol,
            _ => Symbol { id: self.symbol_id, slot: Symbol::UNSHARED },
        }
    }
}

pub(crate) struct Holdings<'a> {
    swarm: &'a Swarm,
    code: &'a mut dyn Code,
    pub coding: Coding,
    pub verifier: Option<Verifier>,
    pub nodes: Vec<Holding>,
    slots: u32,
    free_slots: Rc<RefCell<Vec<u32>>>,
}

impl<'a> Holdings<'a> {
    pub(crate) fn new(swarm: &'a Swarm, code: &'a mut dyn Code, verifier: Option<Verifier>) -> Self {
        let holding = |id: NodeId| {
            let node = swarm.node(id);
            let missing =
                if node.is_receiver() { node.chunks_needed() } else { swarm.chunks - node.holds.len() as u32 };
            Holding { missing, is_complete: missing == 0, ..Holding::default() }
        };
        let nodes = swarm.ids().map(holding).collect();
        Self { swarm, coding: code.coding(), code, verifier, nodes, slots: 0, free_slots: Rc::default() }
    }

    /// The links that `node`'s copy of a numbered chunk has crossed, if it has or can make one.
    fn hops_of(&self, node: NodeId, index: u32) -> Option<u8> {
        let own = &self.nodes[node.index()];
        let start = self.swarm.node(node);
        let received = own.numbered.get(index as usize).and_then(|hops| hops.checked_sub(1));
        received.or_else(|| {
            let can_make = match self.coding {
                Coding::Pieces => {
                    start.holds.contains(&index)
                        || (own.is_complete && start.is_receiver() && start.wants.contains(&index))
                }
                _ => index < self.code.numbered() && (own.is_complete || self.code.can_rebuild(node, index)),
            };
            can_make.then_some(own.depth)
        })
    }

    fn can_encode(&self, node: NodeId) -> bool {
        match self.coding {
            Coding::Recoded => true,
            Coding::Ideal | Coding::Rateless => self.nodes[node.index()].is_complete,
            Coding::Pieces | Coding::Sets => false,
        }
    }

    pub(super) fn holds(&self, node: NodeId, payload: &Payload) -> bool {
        match payload.identity() {
            Identity::Numbered(index) => self.hops_of(node, index).is_some(),
            Identity::Shared(shared) => shared.is_held_by(node),
            Identity::Fresh => self.can_encode(node),
        }
    }

    fn emit(&mut self, from: NodeId, to: NodeId, slot: u32) -> Symbol {
        let made = &mut self.nodes[from.index()].made;
        let proposed = Symbol { id: (from.index() as u64) << SYMBOLS_OF_A_NODE | *made, slot };
        *made += 1;
        Symbol { id: self.code.emit(proposed, from, to), slot }
    }

    /// A new symbol that relays may copy, if `node` can make one.
    pub(super) fn encode(&mut self, node: NodeId) -> Option<Payload> {
        if !self.can_encode(node) || self.coding == Coding::Recoded {
            return self.can_encode(node).then_some(Payload::FRESH);
        }
        let slot = self.free_slots.borrow_mut().pop().unwrap_or(self.slots);
        self.slots = self.slots.max(slot + 1);
        let shared = SharedSymbol::new(self.emit(node, node, slot), node, self.nodes.len(), &self.free_slots);
        Some(Payload::shared(shared, self.nodes[node.index()].depth))
    }

    /// The copy that goes on the wire; `None` if `from` does not hold the chunk.
    #[inline(always)]
    pub(super) fn copy(&mut self, from: NodeId, to: NodeId, payload: &Payload) -> Result<Option<Transmission>> {
        let (symbol, hops) = match payload.identity() {
            Identity::Numbered(index) => {
                let Some(hops) = self.hops_of(from, index) else { return Ok(None) };
                (Symbol { id: index.into(), slot: Symbol::UNSHARED }, hops)
            }
            Identity::Shared(shared) if shared.is_held_by(from) => {
                shared.prefetch(to);
                (shared.symbol, payload.hops)
            }
            Identity::Fresh if self.can_encode(from) => {
                (self.emit(from, to, Symbol::UNSHARED), self.nodes[from.index()].depth)
            }
            _ => return Ok(None),
        };
        if let Some(verifier) = &mut self.verifier {
            verifier.send(self.code, symbol, from, to)?;
        }
        self.nodes[from.index()].sent += 1;
        let mut payload = payload.clone();
        payload.hops = hops.saturating_add(1);
        Ok(Some(Transmission { payload, symbol_id: symbol.id }))
    }

    /// `copy` will not arrive.
    pub(crate) fn discard(&mut self, from: NodeId, to: NodeId, copy: &Transmission) {
        self.code.discard(copy.symbol());
        self.verifier.as_mut().map(|verifier| verifier.take(copy.symbol_id, from, to));
    }

    /// Enters `copy` in `to`'s books. Returns whether it was new there, and what it did.
    #[inline]
    pub(crate) fn receive(&mut self, from: NodeId, to: NodeId, copy: &Transmission) -> Result<(bool, Reception)> {
        let own = &mut self.nodes[to.index()];
        let hops = copy.payload.hops;
        let is_new = match copy.payload.identity() {
            Identity::Numbered(index) => {
                own.numbered.resize(own.numbered.len().max(index as usize + 1), 0);
                let known = &mut own.numbered[index as usize];
                let is_new =
                    *known == 0 && !(self.coding == Coding::Pieces && self.swarm.node(to).holds.contains(&index));
                *known = if is_new { hops.saturating_add(1) } else { *known };
                is_new
            }
            Identity::Shared(shared) => shared.give_to(to),
            Identity::Fresh => true,
        };
        *(if own.is_complete { &mut own.received_late } else { &mut own.received }) += 1;
        let bytes = self.verifier.as_mut().map(|verifier| verifier.take(copy.symbol_id, from, to));
        let reception = self.decode(to, copy, is_new, bytes.as_deref().unwrap_or_default());
        if reception != Reception::Redundant {
            let own = &mut self.nodes[to.index()];
            (own.useful, own.hops, own.depth) = (own.useful + 1, own.hops + u64::from(hops), hops);
            own.is_complete = reception == Reception::Decoded;
        }
        if let (Some(verifier), Some(bytes)) = (&mut self.verifier, bytes) {
            verifier.keep(to, copy.symbol_id, bytes);
            if reception == Reception::Decoded && self.swarm.node(to).is_receiver() {
                verifier.check(self.code, to, self.swarm)?;
            }
        }
        Ok((is_new, reception))
    }

    #[inline]
    fn decode(&mut self, to: NodeId, copy: &Transmission, is_new: bool, bytes: &[u8]) -> Reception {
        let missing = &mut self.nodes[to.index()].missing;
        let is_wanted = |index: u32| self.coding != Coding::Pieces || self.swarm.node(to).wants.contains(&index);
        if !is_new || *missing == 0 || !copy.payload.index().is_none_or(is_wanted) {
            self.code.discard(copy.symbol());
            return Reception::Redundant;
        }
        let reception = match self.coding {
            Coding::Pieces | Coding::Ideal if *missing == 1 => Reception::Decoded,
            Coding::Pieces | Coding::Ideal => Reception::Useful,
            _ => self.code.receive(to, copy.symbol(), bytes),
        };
        match reception {
            Reception::Redundant => return reception,
            Reception::Useful => *missing = (*missing - 1).max(1),
            Reception::Decoded => *missing = 0,
        }
        if self.coding == Coding::Recoded {
            self.code.settle(to);
        }
        reception
    }

    /// The part of its chunks that a receiver has; 1 only once it has finished.
    pub(crate) fn progress(&self, peer: NodeId) -> f64 {
        let own = &self.nodes[peer.index()];
        if own.is_complete {
            1.0
        } else {
            (own.useful as f64 / f64::from(self.swarm.node(peer).chunks_needed())).min(0.999_999)
        }
    }

    /// Frees the records of a node that has left for good.
    pub(crate) fn forget(&mut self, node: NodeId) {
        self.nodes[node.index()].numbered = Vec::new();
    }
}
