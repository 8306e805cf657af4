//! The sets of data and parity chunks into which a fixed code cuts a file.

use std::ops::Range;

/// The shape of a code's sets. Any `data` chunks of a set rebuild it.
///
/// Chunks are numbered set by set, the data first. A last set with fewer data chunks keeps all its parity.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sets {
    pub(crate) data: u32,
    pub(crate) parity: u32,
}

impl Sets {
    /// Sets of `data` chunks of the file, which is at least one, and `parity` more.
    pub fn new(data: u16, parity: u16) -> Self {
        Self { data: data.max(1).into(), parity: parity.into() }
    }

    pub(crate) fn of(self, pieces: u32) -> Layout {
        Layout { shape: self, pieces }
    }
}

/// The sets of one file.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Layout {
    shape: Sets,
    /// The file's own chunks.
    pieces: u32,
}

impl Layout {
    /// The chunks of a full set.
    pub(crate) fn width(self) -> u32 {
        self.shape.data + self.shape.parity
    }

    pub(crate) fn sets(self) -> u32 {
        self.pieces.div_ceil(self.shape.data)
    }

    /// Data and parity together. A run is refused if they are more than a `u32` can number.
    pub(crate) fn chunks(self) -> u64 {
        u64::from(self.pieces) + u64::from(self.sets()) * u64::from(self.shape.parity)
    }

    pub(crate) fn set_of(self, chunk: u32) -> u32 {
        chunk / self.width()
    }

    /// The part of the file that `set` codes.
    pub(crate) fn pieces_of(self, set: u32) -> Range<u32> {
        set * self.shape.data..((set + 1) * self.shape.data).min(self.pieces)
    }

    /// How many chunks rebuild `set`.
    pub(crate) fn needed(self, set: u32) -> u32 {
        self.pieces_of(set).len() as u32
    }

    pub(crate) fn data_of(self, set: u32) -> Range<u32> {
        set * self.width()..set * self.width() + self.needed(set)
    }

    pub(crate) fn chunks_of(self, set: u32) -> Range<u32> {
        set * self.width()..self.data_of(set).end + self.shape.parity
    }
}
