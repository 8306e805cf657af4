//! Gives each node of the packet engine a code to own.
//!
//! A code that cannot be taken apart is lent to all nodes. Each then owns only a handle, through which it speaks of itself alone.

use std::cell::RefCell;
use std::rc::Rc;

use super::interface::{Code, Coding, Reception, Symbol};
use crate::model::{Bits, NodeId};

/// One code for each of the `nodes`, in their order.
pub(crate) fn one_for_each<'a>(
    code: Box<dyn Code + 'a>,
    nodes: impl Iterator<Item = NodeId>,
) -> Vec<Box<dyn Code + 'a>> {
    let whole = Rc::new(RefCell::new(code));
    let part = |node: NodeId| -> Box<dyn Code + 'a> {
        match whole.borrow().for_node(node) {
            Some(own) => own,
            None => Box::new(Lent(Rc::clone(&whole))),
        }
    };
    nodes.map(part).collect()
}

struct Lent<'a>(Rc<RefCell<Box<dyn Code + 'a>>>);

impl Code for Lent<'_> {
    fn receive(&mut self, peer: NodeId, symbol: Symbol, payload: &[u8]) -> Reception {
        self.0.borrow_mut().receive(peer, symbol, payload)
    }

    fn coding(&self) -> Coding {
        self.0.borrow().coding()
    }

    fn header(&self) -> Bits {
        self.0.borrow().header()
    }

    fn emit(&mut self, symbol: Symbol, from: NodeId, to: NodeId) -> u64 {
        self.0.borrow_mut().emit(symbol, from, to)
    }

    fn numbered(&self) -> u32 {
        self.0.borrow().numbered()
    }

    fn can_rebuild(&self, peer: NodeId, index: u32) -> bool {
        self.0.borrow().can_rebuild(peer, index)
    }

    fn settle(&mut self, peer: NodeId) {
        self.0.borrow_mut().settle(peer);
    }

    fn discard(&mut self, symbol: Symbol) {
        self.0.borrow_mut().discard(symbol);
    }

    fn encode(&mut self, symbol: Symbol, file: &[Vec<u8>]) -> Option<Vec<u8>> {
        self.0.borrow_mut().encode(symbol, file)
    }

    fn decode(&mut self, peer: NodeId, received: &[(u64, Vec<u8>)]) -> Option<Vec<Vec<u8>>> {
        self.0.borrow_mut().decode(peer, received)
    }
}
