//! The chunks that protocols send.
//!
//! A payload says which chunk it is, and holds no bytes. It is a numbered chunk, a symbol that relays may copy, or a fresh symbol
//! that only its receiver will ever have.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use crate::code::{Reception, Symbol};
use crate::model::NodeId;
use crate::util::prefetch::prefetch_at;

/// A chunk that a node can send.
#[derive(Clone, Debug)]
pub struct Payload {
    /// This and the next two fields are an [`Identity`]. Written out, they fit two words together with the others.
    shared: Option<Rc<SharedSymbol>>,
    is_numbered: bool,
    number: u32,
    /// For a shared symbol, the links that this copy has crossed.
    pub(super) hops: u8,
    /// Whether a fallback sends this copy, and not the scheme's own rules.
    pub(crate) is_by_fallback: bool,
}

#[derive(Clone, Copy)]
pub(super) enum Identity<'a> {
    Numbered(u32),
    Shared(&'a SharedSymbol),
    Fresh,
}

impl Payload {
    /// A new symbol of a rateless code that its receiver will not pass on, which costs least to simulate.
    /// [`Host::encode`](crate::Host::encode) makes one that it can. Under a code that recodes, any node can send this.
    pub const FRESH: Payload = Payload { shared: None, is_numbered: false, number: 0, hops: 0, is_by_fallback: false };

    /// The file's piece number `index`, from 0; or that chunk of a code with a fixed set of them.
    pub const fn numbered(index: u32) -> Self {
        Self { shared: None, is_numbered: true, number: index, hops: 0, is_by_fallback: false }
    }

    pub(super) fn shared(symbol: SharedSymbol, hops: u8) -> Self {
        Self { shared: Some(Rc::new(symbol)), is_numbered: false, number: 0, hops, is_by_fallback: false }
    }

    /// Says whether a fallback sends it, and not the scheme's own rules. It then counts in `fallback_share`.
    pub fn by_fallback(self, is_by_fallback: bool) -> Self {
        Self { is_by_fallback, ..self }
    }

    /// Its number, if it has one.
    #[inline]
    pub fn index(&self) -> Option<u32> {
        self.is_numbered.then_some(self.number)
    }

    #[inline]
    pub(super) fn identity(&self) -> Identity<'_> {
        match &self.shared {
            Some(shared) => Identity::Shared(shared),
            None => self.index().map_or(Identity::Fresh, Identity::Numbered),
        }
    }
}

/// A symbol that relays may copy. Its record lasts as long as any node or packet refers to it.
#[derive(Debug)]
pub(super) struct SharedSymbol {
    pub symbol: Symbol,
    /// The node that last sent it. A relay sends it many times over, and its bit need not be fetched for each.
    last_sender: Cell<NodeId>,
    /// Who has it, in a bit for each node. A node reads and sets only its own. One row for each symbol takes far less memory than
    /// a set of symbols for each node.
    holders: Box<[Cell<u64>]>,
    /// Where its slot goes when nothing refers to it any more.
    free_slots: Rc<RefCell<Vec<u32>>>,
}

impl SharedSymbol {
    pub(super) fn new(symbol: Symbol, maker: NodeId, nodes: usize, free_slots: &Rc<RefCell<Vec<u32>>>) -> Self {
        let holders = vec![Cell::new(0); nodes.div_ceil(64)].into();
        let shared = Self { symbol, last_sender: Cell::new(maker), holders, free_slots: Rc::clone(free_slots) };
        shared.give_to(maker);
        shared
    }

    #[inline]
    pub(super) fn is_held_by(&self, node: NodeId) -> bool {
        if self.last_sender.get() != node && self.holders[node.index() / 64].get() >> (node.index() % 64) & 1 == 1 {
            self.last_sender.set(node);
        }
        self.last_sender.get() == node
    }

    /// Has the cache fetch the bit of `node`, to which a copy is setting out.
    #[inline]
    pub(super) fn prefetch(&self, node: NodeId) {
        prefetch_at(&self.holders, node.index() / 64);
    }

    /// Notes that `node` has the symbol, and says whether it had not had it before.
    #[inline]
    pub(super) fn give_to(&self, node: NodeId) -> bool {
        let word = &self.holders[node.index() / 64];
        let bit = 1 << (node.index() % 64);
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
