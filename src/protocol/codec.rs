//! The run's code, as the nodes of the packet engine use it.
//!
//! A [`Code`] keeps every node's decoder behind one public trait. A node reaches it only through its own
//! [`Holdings`](super::holdings::Holdings), which name that node in every call. In a verified run, real bytes go with each chunk.

use std::cell::RefCell;
use std::rc::Rc;

use super::envelope::ChunkCopy;
use super::payload::SharedSymbol;
use crate::code::{Code, Coding, Symbol, Verifier};
use crate::model::{Bits, NodeId};

pub(crate) struct Codec<'a> {
    pub(super) code: Box<dyn Code + 'a>,
    pub coding: Coding,
    pub verifier: Option<Verifier>,
    /// How many slots symbols that relays may copy have had so far, and those that are free again.
    slots: u32,
    free_slots: Rc<RefCell<Vec<u32>>>,
}

impl<'a> Codec<'a> {
    pub(crate) fn new(code: Box<dyn Code + 'a>, verifier: Option<Verifier>) -> Self {
        Self { coding: code.coding(), code, verifier, slots: 0, free_slots: Rc::default() }
    }

    /// What the code adds to each chunk.
    pub(super) fn header(&self) -> Bits {
        self.code.header()
    }

    /// Has `maker` make the symbol that it numbers `proposed_id`, as one that any of so many `nodes` may copy.
    pub(super) fn emit_shared(&mut self, proposed_id: u64, maker: NodeId, nodes: usize) -> SharedSymbol {
        let slot = self.free_slots.borrow_mut().pop().unwrap_or(self.slots);
        self.slots = self.slots.max(slot + 1);
        let id = self.code.emit(Symbol { id: proposed_id, slot }, maker, maker);
        SharedSymbol::new(Symbol { id, slot }, maker, nodes, &self.free_slots)
    }

    /// Frees what is kept for a `copy` that will not arrive.
    pub(crate) fn discard(&mut self, from: NodeId, to: NodeId, copy: &ChunkCopy) {
        self.code.discard(copy.symbol());
        if let Some(verifier) = &mut self.verifier {
            verifier.take(copy.symbol_id, from, to);
        }
    }
}
