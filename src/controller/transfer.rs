//! What controllers and the chunk engine say to each other about a chunk.
//!
//! A [`Chunk`] names a piece of the file or a coded chunk. A [`Transfer`] is the controller's order to send one, and a
//! [`Delivery`] is the engine's report of what became of that.
//!
//! A transfer is packed into two words, so that it passes from controller to engine in registers. Writing it field by
//! field and reading it back whole stalls the processor on every chunk.

use std::num::NonZeroU64;

use crate::model::NodeId;

/// A chunk that a node can be told to send.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Chunk(u64);

/// A chunk's word holds its slot in the lower half, and its generation from this bit up.
const GENERATION_SHIFT: u32 = 32;
/// The generation of the file's own pieces.
const PIECE_GENERATION: u32 = 0;
/// The generation of [`Chunk::FRESH`], and of any other chunk of which the chunk table keeps no record.
const UNTRACKED_GENERATION: u32 = u32::MAX;

impl Chunk {
    /// A coded chunk that has never been sent before, made by the sender.
    pub const FRESH: Chunk = Chunk(u64::MAX);

    /// The file's piece number `index`, from 0. Sending it needs the code `none`.
    pub const fn piece(index: u32) -> Self {
        Self::in_slot(index, PIECE_GENERATION)
    }

    /// Which piece of the file it is, if it is one.
    pub fn piece_index(self) -> Option<u32> {
        (self.generation() == PIECE_GENERATION).then_some(self.slot())
    }

    pub(crate) const fn in_slot(slot: u32, generation: u32) -> Self {
        Self((generation as u64) << GENERATION_SHIFT | slot as u64)
    }

    /// The index of its record in the chunk table. For a piece it is the piece's number.
    pub(crate) fn slot(self) -> u32 {
        let Self(word) = self;
        word as u32
    }

    /// The number that tells apart the coded chunks that have one slot in turn.
    pub(crate) fn generation(self) -> u32 {
        let Self(word) = self;
        (word >> GENERATION_SHIFT) as u32
    }

    /// Whether no record is kept of who has it, as for [`Chunk::FRESH`].
    pub(crate) fn is_untracked(self) -> bool {
        self.generation() == UNTRACKED_GENERATION
    }
}

/// An order to send one chunk.
#[derive(Clone, Copy, Debug)]
pub struct Transfer {
    pub(crate) chunk: Chunk,
    /// The receiver in the lowest 32 bits, the tag in the next 16, and the flags above those.
    details: NonZeroU64,
}

const TAG_SHIFT: u32 = 32;

// Each flag is explained at the method that sets it.
const LAST_HOP: u64 = 1 << 48;
const PASSING_THROUGH: u64 = 1 << 49;
const OPENS_RECORD: u64 = 1 << 50;
const HELD: u64 = 1 << 51;
const ONLY_COPY: u64 = 1 << 52;
const BY_FALLBACK: u64 = 1 << 53;
/// A bit that is always set, so that an `Option<Transfer>` is no larger than a transfer.
const PRESENT: NonZeroU64 = NonZeroU64::new(1 << 63).unwrap();

impl Transfer {
    /// Sends `chunk` to `to`, which may then pass it on.
    #[inline]
    pub fn new(chunk: Chunk, to: NodeId) -> Self {
        Self { chunk, details: PRESENT | to.index() as u64 }
    }

    /// Attaches a number that comes back in the [`Delivery`].
    #[inline]
    pub fn tagged(self, tag: u16) -> Self {
        let untagged = self.details.get() & !(u64::from(u16::MAX) << TAG_SHIFT);
        Self { details: PRESENT | untagged | u64::from(tag) << TAG_SHIFT, ..self }
    }

    /// Says that the receiver will not pass this copy on. Its arrival is not reported, which saves
    /// the engine half of its events.
    #[inline]
    pub fn last_hop(self) -> Self {
        Self { details: self.details | LAST_HOP, ..self }
    }

    /// Vouches that the sender holds the chunk, which spares the engine a look-up. A false claim gives a wrong result. Debug
    /// builds and [verified](crate::Run::verify) runs check it, and fail if it is false.
    #[inline]
    pub fn held(self) -> Self {
        Self { details: self.details | HELD, ..self }
    }

    /// Vouches that this is the [last hop](Self::last_hop) of a coded chunk that is [held](Self::held), and that the receiver is
    /// sent the chunk only this once. The engine then keeps no record of who has it. A false claim gives a wrong result. Debug
    /// builds panic on one, and verified runs keep the record all the same.
    #[inline]
    pub fn only_copy(self) -> Self {
        Self { details: self.details | LAST_HOP | HELD | ONLY_COPY, ..self }
    }

    /// Says whether a fallback sends it, and not the scheme's own rules. It then counts in `fallback_share`.
    #[inline]
    pub fn by_fallback(self, is_fallback: bool) -> Self {
        Self { details: self.details | (u64::from(is_fallback) * BY_FALLBACK), ..self }
    }

    /// This transfer with its chunk untracked, so that it neither pins nor marks the chunk's record.
    #[inline]
    pub(crate) fn untracked(self) -> Self {
        Self { chunk: Chunk::in_slot(self.chunk.slot(), UNTRACKED_GENERATION), ..self }
    }

    /// Says that the receiver only passes the chunk on, and does not count it towards its own file (Xie et al. V-D).
    pub fn passing_through(self) -> Self {
        Self { details: self.details | PASSING_THROUGH, ..self }
    }

    /// This transfer of a fresh chunk, which has been given a record as `chunk`. Nobody else knows of that yet.
    pub(crate) fn with_new_record(self, chunk: Chunk) -> Self {
        Self { chunk, details: self.details | OPENS_RECORD }
    }

    /// The chunk that is sent.
    pub fn chunk(self) -> Chunk {
        self.chunk
    }

    /// The node that the chunk is sent to.
    pub fn to(self) -> NodeId {
        NodeId::new(self.details.get() as u32 as usize)
    }

    pub(crate) fn is_last_hop(self) -> bool {
        self.details.get() & LAST_HOP != 0
    }

    pub(crate) fn is_held(self) -> bool {
        self.details.get() & HELD != 0
    }

    pub(crate) fn is_only_copy(self) -> bool {
        self.details.get() & ONLY_COPY != 0
    }

    pub(crate) fn is_by_fallback(self) -> bool {
        self.details.get() & BY_FALLBACK != 0
    }

    /// Whether the receiver counts the chunk towards its own file, which it does unless it is passing through.
    pub(crate) fn is_kept(self) -> bool {
        self.details.get() & PASSING_THROUGH == 0
    }

    /// Whether this is the first copy of a fresh chunk that has a record.
    pub(crate) fn opens_record(self) -> bool {
        self.details.get() & OPENS_RECORD != 0
    }

    /// The report of this transfer, as sent by `from`.
    pub(crate) fn delivery(self, from: NodeId) -> Delivery {
        Delivery { chunk: self.chunk, from, to: self.to(), tag: (self.details.get() >> TAG_SHIFT) as u16 }
    }
}

/// A chunk that has arrived, or failed to.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Delivery {
    /// The chunk. One sent as [`Chunk::FRESH`] has its own identity by now.
    pub chunk: Chunk,
    /// The node that sent it.
    pub from: NodeId,
    /// The node that it was sent to.
    pub to: NodeId,
    /// The number given to [`Transfer::tagged`], or 0.
    pub tag: u16,
}
