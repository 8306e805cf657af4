//! Who has which chunk.
//!
//! A node has two marks for a chunk, one bit each: that it has received the chunk, and that it may forward it. The
//! marks form a table with a row for each chunk and a column for each node. The file's own pieces have permanent rows.
//!
//! Coded chunks have no end, so memory must follow the chunks in circulation and not the length of the file:
//!
//! - A coded chunk has a record, which is open until the controller releases it. The engine pins the record for each
//!   copy under way, and it is reused once it is released and no pin is left. Its generation tells a released chunk
//!   from the next one in the same slot.
//! - The marks of the first receiver lie in the record, so a coded chunk gets a row only with its second receiver.
//! - If nodes join late, a node has a column only while it is present.

use super::transfer::Chunk;
use crate::model::{NodeId, Swarm};
use crate::util::prefetch::prefetch_at;

/// What is kept of a coded chunk. The file's pieces need no record.
#[derive(Clone, Copy)]
struct ChunkRecord {
    /// The generation of the chunk that is open in this slot, or of the next if none is.
    generation: u32,
    /// The number of pins, plus one until the controller releases the chunk.
    users: u32,
    /// The first node to receive the chunk, or [`NOBODY`].
    first_receiver: NodeId,
    /// The marks of the first receiver.
    first_marks: u8,
    /// The row with the marks of all other receivers, once there are any.
    row: Option<u32>,
}

/// The marks of all nodes for all chunks that can still be sent.
pub(crate) struct ChunkTable {
    /// The records of coded chunks, by slot. A run has either these or permanent rows for its pieces.
    records: Vec<ChunkRecord>,
    /// The symbol of the chunk in each slot. It is kept apart from the record because most copies need nothing else.
    symbols: Vec<u64>,
    free_records: Vec<u32>,
    /// The rows of marks, one after another.
    marks: Vec<u64>,
    /// How many pieces have permanent rows. A piece's row is its number.
    pieces: u32,
    /// The length of a row, in words of `marks`.
    row_words: usize,
    free_rows: Vec<u32>,
    /// Each node's column. The list is empty if all are there from the start, and a column is then the node's number.
    columns: Vec<u32>,
    free_columns: Vec<u32>,
    /// The columns of nodes that have gone, still with their marks. They are wiped many at a time.
    stale_columns: Vec<u32>,
}

/// Where a node's marks lie in a row.
#[derive(Clone, Copy)]
struct Place {
    /// The index of their word in `marks`.
    word: usize,
    /// The position of their lowest bit in that word.
    shift: usize,
}

/// The first receiver of a chunk that has none yet. The source receives nothing, so its number is free to mean this,
/// and a record stays smaller than it would be with an `Option`.
const NOBODY: NodeId = NodeId::SOURCE;
/// The column of all who are not present. It stays empty, so reading a mark needs no test for presence.
const ABSENT: u32 = 0;
const BITS_PER_COLUMN: usize = 2;
const COLUMNS_PER_WORD: usize = u64::BITS as usize / BITS_PER_COLUMN;
/// Wiping visits the whole table, so it is done only when at least one in this many columns is stale. The number trades
/// that time against the memory of wider rows.
const COLUMNS_PER_STALE_ONE: usize = 4;
/// Generations run from 1 to this and start again, because 0 means a piece and `u32::MAX` an untracked chunk.
const LAST_GENERATION: u32 = u32::MAX - 1;

/// The mark of a node that has received the chunk, or has been credited with it.
const RECEIVED: u8 = 1;
/// The mark of a node that may send the chunk on.
const FORWARDABLE: u8 = 2;

impl ChunkTable {
    /// A table with permanent rows for `pieces` pieces of the file.
    pub(crate) fn new(swarm: &Swarm, pieces: u32) -> Self {
        let nodes = swarm.nodes.len();
        let has_arrivals = swarm.late_joiner().is_some();
        let row_words = if has_arrivals { 1 } else { nodes.div_ceil(COLUMNS_PER_WORD) };
        Self {
            records: Vec::new(),
            symbols: Vec::new(),
            free_records: Vec::new(),
            marks: vec![0; row_words * pieces as usize],
            pieces,
            row_words,
            free_rows: Vec::new(),
            columns: vec![ABSENT; if has_arrivals { nodes } else { 0 }],
            free_columns: (1..COLUMNS_PER_WORD as u32).rev().collect(),
            stale_columns: Vec::new(),
        }
    }

    /// Gives `node` a column, unless it has one.
    pub(crate) fn admit(&mut self, node: NodeId) {
        if self.columns.get(node.index()) != Some(&ABSENT) {
            return;
        }
        if self.free_columns.is_empty() {
            let is_worth_wiping = COLUMNS_PER_STALE_ONE * self.stale_columns.len() >= self.row_words * COLUMNS_PER_WORD;
            if is_worth_wiping { self.wipe_stale_columns() } else { self.widen() }
        }
        self.columns[node.index()] = self.free_columns.pop().expect("room has been made");
    }

    /// Takes back the column of `node`, which has gone for good.
    pub(crate) fn dismiss(&mut self, node: NodeId) {
        if let Some(column) = self.columns.get_mut(node.index())
            && *column != ABSENT
        {
            self.stale_columns.push(*column);
            *column = ABSENT;
        }
    }

    /// Clears the stale columns in every row, which makes them free.
    fn wipe_stale_columns(&mut self) {
        let mut kept = vec![u64::MAX; self.row_words];
        for column in self.stale_columns.iter().map(|&column| column as usize) {
            let shift = column % COLUMNS_PER_WORD * BITS_PER_COLUMN;
            kept[column / COLUMNS_PER_WORD] &= !(u64::from(RECEIVED | FORWARDABLE) << shift);
        }
        for row in self.marks.chunks_exact_mut(self.row_words) {
            for (word, kept) in row.iter_mut().zip(&kept) {
                *word &= kept;
            }
        }
        self.free_columns.append(&mut self.stale_columns);
    }

    /// Makes every row half as long again, which adds free columns.
    fn widen(&mut self) {
        let before = self.row_words;
        let after = self.row_words + self.row_words.div_ceil(2);
        let rows = self.marks.len() / before;
        self.marks.resize(rows * after, 0);
        // The last row moves first, so that none is overwritten before it has moved.
        for row in (0..rows).rev() {
            self.marks.copy_within(row * before..(row + 1) * before, row * after);
            self.marks[row * after + before..(row + 1) * after].fill(0);
        }
        let new_columns = before * COLUMNS_PER_WORD..after * COLUMNS_PER_WORD;
        self.free_columns.extend(new_columns.rev().map(|column| column as u32));
        self.row_words = after;
    }

    /// Opens a record for a new coded chunk.
    pub(crate) fn open(&mut self) -> Chunk {
        let unused = ChunkRecord { generation: 1, users: 1, first_receiver: NOBODY, first_marks: 0, row: None };
        let slot = match self.free_records.pop() {
            Some(slot) => slot,
            None => {
                self.records.push(unused);
                self.symbols.push(0);
                self.records.len() as u32 - 1
            }
        };
        let record = &mut self.records[slot as usize];
        *record = ChunkRecord { generation: record.generation, ..unused };
        Chunk::in_slot(slot, record.generation)
    }

    /// The number of the symbol that `chunk` carries. For a piece it is the piece's, and for a fresh chunk 0 for now.
    #[inline]
    pub(crate) fn symbol(&self, chunk: Chunk) -> u64 {
        let coded = || self.symbols.get(chunk.slot() as usize).copied().unwrap_or(0);
        chunk.piece_index().map_or_else(coded, u64::from)
    }

    pub(crate) fn set_symbol(&mut self, chunk: Chunk, symbol: u64) {
        self.symbols[chunk.slot() as usize] = symbol;
    }

    /// Whether `chunk` can still be sent: it is a piece of the file, or a coded chunk that has not been released.
    #[inline]
    pub(crate) fn is_open(&self, chunk: Chunk) -> bool {
        match chunk.piece_index() {
            Some(piece) => piece < self.pieces,
            None => {
                self.records.get(chunk.slot() as usize).is_some_and(|record| record.generation == chunk.generation())
            }
        }
    }

    /// The record of `chunk`, even if it has been released. Pieces and untracked chunks have none.
    #[inline]
    fn record_of(&mut self, chunk: Chunk) -> Option<&mut ChunkRecord> {
        self.records.get_mut(chunk.slot() as usize).filter(|_| !chunk.is_untracked())
    }

    /// Keeps the chunk's record, if it has one, while a copy is under way.
    #[inline]
    pub(crate) fn pin(&mut self, chunk: Chunk) {
        if let Some(record) = self.record_of(chunk) {
            record.users += 1;
        }
    }

    /// Undoes one [`ChunkTable::pin`], and frees the record if nothing else uses it.
    #[inline]
    pub(crate) fn unpin(&mut self, chunk: Chunk) {
        let Some(record) = self.record_of(chunk) else { return };
        record.users -= 1;
        if record.users == 0 {
            self.recycle(chunk.slot());
        }
    }

    /// Frees the record in `slot`, and its row if it has one.
    #[cold]
    fn recycle(&mut self, slot: u32) {
        if let Some(row) = self.records[slot as usize].row.take() {
            self.marks[row as usize * self.row_words..][..self.row_words].fill(0);
            self.free_rows.push(row);
        }
        self.free_records.push(slot);
    }

    /// Closes the record of a coded chunk that will not be sent again. Copies under way keep it until they arrive.
    pub(crate) fn release(&mut self, chunk: Chunk) {
        if chunk.piece_index().is_none() && self.is_open(chunk) {
            self.records[chunk.slot() as usize].generation = chunk.generation() % LAST_GENERATION + 1;
            self.unpin(chunk);
        }
    }

    /// Gives the coded `chunk` an empty row, and returns its number.
    #[cold]
    fn add_row(&mut self, chunk: Chunk) -> u32 {
        let row = match self.free_rows.pop() {
            Some(row) => row,
            None => {
                self.marks.resize(self.marks.len() + self.row_words, 0);
                (self.marks.len() / self.row_words - 1) as u32
            }
        };
        self.records[chunk.slot() as usize].row = Some(row);
        row
    }

    /// Where the marks of `node` lie in `row`.
    #[inline]
    fn place(&self, row: u32, node: NodeId) -> Place {
        let column = self.columns.get(node.index()).map_or(node.index(), |&column| column as usize);
        Place {
            word: row as usize * self.row_words + column / COLUMNS_PER_WORD,
            shift: column % COLUMNS_PER_WORD * BITS_PER_COLUMN,
        }
    }

    /// Whether any chunk has ever had a row. Until then there are no marks to prefetch.
    #[inline]
    pub(crate) fn has_rows(&self) -> bool {
        !self.marks.is_empty()
    }

    /// Has the cache fetch the marks of `node` for `chunk`.
    #[inline]
    pub(crate) fn fetch_marks(&self, chunk: Chunk, node: NodeId) {
        if let Some(row) = chunk.piece_index().or_else(|| self.records.get(chunk.slot() as usize)?.row) {
            prefetch_at(&self.marks, self.place(row, node).word);
        }
    }

    /// Sets `mark` for `chunk` at `node`, and says whether it was not set before.
    #[inline(always)]
    fn mark(&mut self, chunk: Chunk, node: NodeId, mark: u8) -> bool {
        let row = match (chunk.piece_index(), self.records.get_mut(chunk.slot() as usize)) {
            (None, Some(record)) if record.first_receiver == node || record.first_receiver == NOBODY => {
                let before = record.first_marks;
                record.first_receiver = node;
                record.first_marks = before | mark;
                return before & mark == 0;
            }
            (None, Some(&mut ChunkRecord { row, .. })) => match row {
                Some(row) => row,
                None => self.add_row(chunk),
            },
            // A piece's row is its number.
            _ => chunk.slot(),
        };
        let Place { word, shift } = self.place(row, node);
        let before = self.marks[word];
        self.marks[word] = before | u64::from(mark) << shift;
        (before >> shift) as u8 & mark == 0
    }

    /// Notes that `node` has `chunk`, and says whether this is its first copy.
    #[inline]
    pub(crate) fn mark_received(&mut self, chunk: Chunk, node: NodeId) -> bool {
        self.mark(chunk, node, RECEIVED)
    }

    /// Notes that `node` may send `chunk` on.
    #[inline]
    pub(crate) fn mark_forwardable(&mut self, chunk: Chunk, node: NodeId) {
        self.mark(chunk, node, FORWARDABLE);
    }

    /// Whether `node` may send on `chunk`, which must be open.
    #[inline]
    pub(crate) fn is_forwardable(&self, chunk: Chunk, node: NodeId) -> bool {
        let row = match self.records.get(chunk.slot() as usize) {
            Some(record) if record.first_receiver == node => return record.first_marks & FORWARDABLE != 0,
            Some(record) => record.row,
            None => chunk.piece_index(),
        };
        let Some(row) = row else { return false };
        let Place { word, shift } = self.place(row, node);
        (self.marks[word] >> shift) as u8 & FORWARDABLE != 0
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::util::random::Keyed;

    fn swarm() -> Swarm {
        Swarm::of(1.0, &[(1.0, 1.0, 1.0); 69])
    }

    #[test]
    fn a_coded_chunk_needs_a_row_only_from_its_second_receiver_on() {
        let mut table = ChunkTable::new(&swarm(), 0);
        let chunk = table.open();
        let relay = NodeId::new(5);
        assert!(table.mark_received(chunk, relay) && !table.mark_received(chunk, relay));
        table.mark_forwardable(chunk, relay);
        assert!(table.is_forwardable(chunk, relay) && !table.has_rows());
        assert!(table.mark_received(chunk, NodeId::new(6)) && table.has_rows());
    }

    #[test]
    fn marks_are_those_of_plain_sets_while_records_and_rows_are_reused() {
        let mut rng = Keyed::new(1, 1);
        let mut table = ChunkTable::new(&swarm(), 0);
        let mut chunks: Vec<_> = (0..8).map(|_| (table.open(), BTreeSet::new(), BTreeSet::new())).collect();
        for _ in 0..50_000 {
            let (chunk, received, forwardable) = &mut chunks[rng.below(8) as usize];
            let node = NodeId::new(1 + rng.below(69) as usize);
            assert_eq!(table.is_forwardable(*chunk, node), forwardable.contains(&node));
            match rng.below(40) {
                0 => {
                    table.release(*chunk);
                    assert!(!table.is_open(*chunk));
                    *chunk = table.open();
                    received.clear();
                    forwardable.clear();
                }
                1..20 => assert_eq!(table.mark_received(*chunk, node), received.insert(node)),
                _ => {
                    table.mark_forwardable(*chunk, node);
                    forwardable.insert(node);
                }
            }
        }
    }
}
