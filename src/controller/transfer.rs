//! What controllers and the chunk engine say to each other about a chunk.

use crate::model::NodeId;

/// A chunk that a node can be told to send.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Chunk {
    pub(crate) slot: u32,
    /// 0 for the file's pieces. For coded chunks it tells a slot's successive tenants apart.
    pub(crate) generation: u32,
}

impl Chunk {
    /// A coded chunk that has never been sent before, made by the sender.
    pub const FRESH: Chunk = Chunk { slot: u32::MAX, generation: u32::MAX };

    /// The file's piece number `index`, from 0. Needs the code `none`.
    pub const fn piece(index: u32) -> Self {
        Self { slot: index, generation: 0 }
    }

    /// Which piece of the file it is, if it is one.
    pub fn piece_index(self) -> Option<u32> {
        (self.generation == 0).then_some(self.slot)
    }
}

/// An order to send one chunk.
#[derive(Clone, Copy, Debug)]
pub struct Transfer {
    pub(crate) chunk: Chunk,
    pub(crate) to: NodeId,
    pub(crate) tag: u16,
    pub(crate) last_hop: bool,
    pub(crate) kept: bool,
}

impl Transfer {
    /// Sends `chunk` to `to`, which may then pass it on.
    pub fn new(chunk: Chunk, to: NodeId) -> Self {
        Self { chunk, to, tag: 0, last_hop: false, kept: true }
    }

    /// Attaches a number that comes back in the [`Delivery`].
    pub fn tagged(self, tag: u16) -> Self {
        Self { tag, ..self }
    }

    /// Says that the receiver will not pass this copy on. Its arrival is not reported, which saves
    /// the engine half of its events.
    pub fn last_hop(self) -> Self {
        Self { last_hop: true, ..self }
    }

    /// The receiver only passes it on, and gains nothing by it (Xie et al. V-D).
    pub(crate) fn passing_through(self) -> Self {
        Self { kept: false, ..self }
    }
}

/// A chunk that has arrived, or failed to.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Delivery {
    /// The chunk. One sent as [`Chunk::FRESH`] has its own identity by now.
    pub chunk: Chunk,
    /// Its sender.
    pub from: NodeId,
    /// Its receiver.
    pub to: NodeId,
    /// The number given to [`Transfer::tagged`], or 0.
    pub tag: u16,
}
