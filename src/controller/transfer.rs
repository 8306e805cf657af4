//! What controllers and the chunk engine say to each other about a chunk.
//!
//! A transfer is packed into two words, so that it passes from controller to engine in registers.
//! Writing it field by field and reading it back whole stalls the processor on every chunk.

use std::num::NonZeroU64;

use crate::model::NodeId;

/// A chunk that a node can be told to send.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Chunk(u64);

impl Chunk {
    /// A coded chunk that has never been sent before, made by the sender.
    pub const FRESH: Chunk = Chunk(u64::MAX);

    /// The file's piece number `index`, from 0. Needs the code `none`.
    pub const fn piece(index: u32) -> Self {
        Self::in_slot(index, 0)
    }

    /// Which piece of the file it is, if it is one.
    pub fn piece_index(self) -> Option<u32> {
        (self.generation() == 0).then_some(self.slot())
    }

    pub(crate) const fn in_slot(slot: u32, generation: u32) -> Self {
        Self((generation as u64) << 32 | slot as u64)
    }

    /// Its record in the chunk table; for a piece, its number.
    pub(crate) fn slot(self) -> u32 {
        self.0 as u32
    }

    /// 0 for the file's pieces. For coded chunks it tells a slot's successive tenants apart.
    pub(crate) fn generation(self) -> u32 {
        (self.0 >> 32) as u32
    }

    /// Whether nobody keeps books of who has it, as for [`Chunk::FRESH`].
    pub(crate) fn is_untracked(self) -> bool {
        self.generation() == Self::FRESH.generation()
    }
}

/// An order to send one chunk.
#[derive(Clone, Copy, Debug)]
pub struct Transfer {
    pub(crate) chunk: Chunk,
    /// From the lowest bits up: the receiver, the tag, and the flags.
    details: NonZeroU64,
}

const TAG_SHIFT: u32 = 32;
const LAST_HOP: u64 = 1 << 48;
const PASSING_THROUGH: u64 = 1 << 49;
const OPENS_RECORD: u64 = 1 << 50;
const HELD: u64 = 1 << 51;
const ONLY_COPY: u64 = 1 << 52;
const BY_FALLBACK: u64 = 1 << 53;
/// Always set, so that `Option<Transfer>` is no larger.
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

    /// The controller vouches that the sender holds the chunk. Only debug builds check such claims.
    #[inline]
    pub(crate) fn held(self) -> Self {
        Self { details: self.details | HELD, ..self }
    }

    /// A last hop of a coded chunk that is [held](Self::held), and that the receiver is sent only this once.
    /// The engine then needs no row of marks for it.
    #[inline]
    pub(crate) fn only_copy(self) -> Self {
        Self { details: self.details | LAST_HOP | HELD | ONLY_COPY, ..self }
    }

    /// Says whether a fallback sends it, and not the scheme's own rules. It then counts in `fallback_share`.
    #[inline]
    pub fn by_fallback(self, is_fallback: bool) -> Self {
        Self { details: self.details | (u64::from(is_fallback) * BY_FALLBACK), ..self }
    }

    /// The same copy, without a claim on the chunk's record.
    #[inline]
    pub(crate) fn untracked(self) -> Self {
        Self { chunk: Chunk::in_slot(self.chunk.slot(), Chunk::FRESH.generation()), ..self }
    }

    /// The receiver only passes it on, and gains nothing by it (Xie et al. V-D).
    pub fn passing_through(self) -> Self {
        Self { details: self.details | PASSING_THROUGH, ..self }
    }

    /// The fresh chunk has become `chunk`, of which nobody else knows yet.
    pub(crate) fn opening(self, chunk: Chunk) -> Self {
        Self { chunk, details: self.details | OPENS_RECORD }
    }

    /// What is sent.
    pub fn chunk(self) -> Chunk {
        self.chunk
    }

    /// Its receiver.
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

    pub(crate) fn is_kept(self) -> bool {
        self.details.get() & PASSING_THROUGH == 0
    }

    pub(crate) fn opens_record(self) -> bool {
        self.details.get() & OPENS_RECORD != 0
    }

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
    /// Its sender.
    pub from: NodeId,
    /// Its receiver.
    pub to: NodeId,
    /// The number given to [`Transfer::tagged`], or 0.
    pub tag: u16,
}
