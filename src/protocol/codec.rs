//! What the nodes of the packet engine have in common of the run's code.
//!
//! Each node owns its encoder and decoder, in its [`Holdings`](super::holdings::Holdings). Left here are the code's constants, the
//! slots of symbols that relays may copy, and in a verified run the real bytes that go with each chunk.

use std::cell::RefCell;
use std::rc::Rc;

use super::payload::SharedSymbol;
use crate::code::{Code, Coding, Symbol, Verifier};
use crate::model::{Bits, NodeId};

pub(crate) struct Codec {
    pub coding: Coding,
    /// What the code adds to each chunk.
    pub(super) header: Bits,
    /// How many chunks a code with a fixed set of them has.
    pub(super) numbered: u32,
    pub verifier: Option<Verifier>,
    /// How many slots symbols that relays may copy have had so far, and those that are free again.
    slots: u32,
    free_slots: Rc<RefCell<Vec<u32>>>,
}

impl Codec {
    pub(crate) fn new(code: &dyn Code, verifier: Option<Verifier>) -> Self {
        Self {
            coding: code.coding(),
            header: code.header(),
            numbered: code.numbered(),
            verifier,
            slots: 0,
            free_slots: Rc::default(),
        }
    }

    /// Has the `code` of `maker` make the symbol that it numbers `proposed_id`, as one that any of so many `nodes` may copy.
    pub(super) fn emit_shared(
        &mut self,
        code: &mut dyn Code,
        proposed_id: u64,
        maker: NodeId,
        nodes: usize,
    ) -> SharedSymbol {
        let slot = self.free_slots.borrow_mut().pop().unwrap_or(self.slots);
        self.slots = self.slots.max(slot + 1);
        let id = code.emit(Symbol { id: proposed_id, slot }, maker, maker);
        SharedSymbol::new(Symbol { id, slot }, maker, nodes, &self.free_slots)
    }
}
