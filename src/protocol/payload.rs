//! The chunks that protocols send. A payload is an identity, and holds no bytes.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use crate::code::{Reception, Symbol};
use crate::model::NodeId;

/// A chunk that a node can send.
#[derive(Clone, Debug)]
pub struct Payload {
    pub(super) identity: Identity,
    /// For a shared symbol, the links that this copy has crossed.
    pub(super) hops: u8,
}

#[derive(Clone, Debug)]
pub(super) enum Identity {
    Numbered(u32),
    Shared(Rc<SharedSymbol>),
    Fresh,
}

impl Payload {
    /// A new symbol of a rateless code that its receiver will not pass on, which costs least to simulate.
    /// [`Host::encode`](crate::Host::encode) makes one that it can. Under a code that recodes, any node can send this.
    pub const FRESH: Payload = Payload { identity: Identity::Fresh, hops: 0 };

    /// The file's piece number `index`, from 0; or that chunk of a code with a fixed set of them.
    pub const fn numbered(index: u32) -> Self {
        Self { identity: Identity::Numbered(index), hops: 0 }
    }

    /// Its number, if it has one.
    pub fn index(&self) -> Option<u32> {
        if let Identity::Numbered(index) = self.identity { Some(index) } else { None }
    }
}

/// A symbol that relays may copy. Its record lasts as long as any node or packet refers to it.
#[derive(Debug)]
pub(super) struct SharedSymbol {
    pub symbol: Symbol,
    /// A bit for each node.
    holders: Box<[Cell<u64>]>,
    free_slots: Rc<RefCell<Vec<u32>>>,
}

impl SharedSymbol {
    pub(super) fn new(symbol: Symbol, nodes: usize, free_slots: &Rc<RefCell<Vec<u32>>>) -> Self {
        Self { symbol, holders: vec![Cell::new(0); nodes.div_ceil(64)].into(), free_slots: Rc::clone(free_slots) }
    }

    pub(super) fn is_held_by(&self, node: NodeId) -> bool {
        self.holders[node.index() / 64].get() >> (node.index() % 64) & 1 == 1
    }

    /// Says whether that is news.
    pub(super) fn give_to(&self, node: NodeId) -> bool {
        let (word, bit) = (&self.holders[node.index() / 64], 1 << (node.index() % 64));
        word.replace(word.get() | bit) & bit == 0
    }
}

impl Drop for SharedSymbol {
    fn drop(&mut self) {
        self.free_slots.borrow_mut().push(self.symbol.slot);
    }
}

/// A chunk that has reached a node.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Arrival {
    /// Its sender.
    pub from: NodeId,
    /// The chunk, which the node may now send too, unless it came as [`Payload::FRESH`].
    pub payload: Payload,
    /// The number that its sender attached.
    pub tag: u64,
    /// Whether the node had not had this very chunk before. It may be new and still of no use.
    pub is_new: bool,
    /// What it did for the node.
    pub reception: Reception,
}
