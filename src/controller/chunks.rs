//! Who has which chunk.
//!
//! Records are kept by chunk and only while it can still be sent, so that memory follows the chunks
//! in circulation and not the length of the file. A coded chunk gets a row of marks only with its second receiver, and a
//! node has a column in the rows only while it is present.

use super::transfer::Chunk;
use crate::model::{NodeId, Swarm};
use crate::util::prefetch::prefetch_at;

/// That of a coded chunk. The file's pieces need none.
#[derive(Clone, Copy)]
struct Record {
    generation: u32,
    /// Its pins, plus one until the controller releases the chunk.
    users: u32,
    /// Its first receiver, and that node's marks. The source stands for nobody, as it receives nothing.
    first: NodeId,
    first_marks: u8,
    /// Where the others' marks are.
    row: Option<u32>,
}

pub(crate) struct ChunkTable {
    records: Vec<Record>,
    /// By record, and apart from them because most copies need nothing else.
    symbols: Vec<u64>,
    free_records: Vec<u32>,
    /// Rows of two bits a node: it has received the chunk, and it may forward it. A run has rows
    /// for its pieces, or else records.
    marks: Vec<u64>,
    pieces: u32,
    row_words: usize,
    free_rows: Vec<u32>,
    /// By node, its place in a row. Empty when everybody is there from the start, and the place is the node's number.
    columns: Vec<u32>,
    free_columns: Vec<u32>,
    /// Those of nodes that have gone, still with their marks. They are wiped many at a time.
    stale_columns: Vec<u32>,
}

/// The column of all who are not present, which stays empty.
const ABSENT: u32 = 0;
const COLUMNS_PER_WORD: usize = 32;

const RECEIVED: u8 = 1;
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
            let is_worth_wiping = 4 * self.stale_columns.len() >= self.row_words * COLUMNS_PER_WORD;
            if is_worth_wiping { self.wipe_stale_columns() } else { self.widen() }
        }
        self.columns[node.index()] = self.free_columns.pop().expect("room has been made");
    }

    /// `node` has gone for good.
    pub(crate) fn dismiss(&mut self, node: NodeId) {
        if let Some(column) = self.columns.get_mut(node.index()).filter(|column| **column != ABSENT) {
            self.stale_columns.push(std::mem::replace(column, ABSENT));
        }
    }

    fn wipe_stale_columns(&mut self) {
        let mut kept = vec![u64::MAX; self.row_words];
        for column in self.stale_columns.iter().map(|&column| column as usize) {
            kept[column / COLUMNS_PER_WORD] &= !(u64::from(RECEIVED | FORWARDABLE) << (column % COLUMNS_PER_WORD * 2));
        }
        for row in self.marks.chunks_exact_mut(self.row_words) {
            for (word, kept) in row.iter_mut().zip(&kept) {
                *word &= kept;
            }
        }
        self.free_columns.append(&mut self.stale_columns);
    }

    fn widen(&mut self) {
        let before = self.row_words;
        let after = self.row_words + self.row_words.div_ceil(2);
        let rows = self.marks.len() / before;
        self.marks.resize(rows * after, 0);
        for row in (0..rows).rev() {
            self.marks.copy_within(row * before..(row + 1) * before, row * after);
            self.marks[row * after + before..(row + 1) * after].fill(0);
        }
        self.free_columns
            .extend((before * COLUMNS_PER_WORD..after * COLUMNS_PER_WORD).rev().map(|column| column as u32));
        self.row_words = after;
    }

    /// Opens a record for a new coded chunk.
    pub(crate) fn open(&mut self) -> Chunk {
        let unused = Record { generation: 1, users: 1, first: NodeId::SOURCE, first_marks: 0, row: None };
        let slot = self.free_records.pop().unwrap_or_else(|| {
            self.records.push(unused);
            self.symbols.push(0);
            self.records.len() as u32 - 1
        });
        let record = &mut self.records[slot as usize];
        *record = Record { generation: record.generation, ..unused };
        Chunk::in_slot(slot, record.generation)
    }

    /// A fresh chunk has none yet.
    #[inline]
    pub(crate) fn symbol(&self, chunk: Chunk) -> u64 {
        let coded = || self.symbols.get(chunk.slot() as usize).copied().unwrap_or(0);
        chunk.piece_index().map_or_else(coded, u64::from)
    }

    pub(crate) fn set_symbol(&mut self, chunk: Chunk, symbol: u64) {
        self.symbols[chunk.slot() as usize] = symbol;
    }

    #[inline]
    pub(crate) fn is_open(&self, chunk: Chunk) -> bool {
        match chunk.piece_index() {
            Some(piece) => piece < self.pieces,
            None => {
                self.records.get(chunk.slot() as usize).is_some_and(|record| record.generation == chunk.generation())
            }
        }
    }

    #[inline]
    fn record_of(&mut self, chunk: Chunk) -> Option<&mut Record> {
        self.records.get_mut(chunk.slot() as usize).filter(|_| !chunk.is_untracked())
    }

    /// Keeps the chunk's record, if it has one, while a copy is under way.
    #[inline]
    pub(crate) fn pin(&mut self, chunk: Chunk) {
        if let Some(record) = self.record_of(chunk) {
            record.users += 1;
        }
    }

    #[inline]
    pub(crate) fn unpin(&mut self, chunk: Chunk) {
        let Some(record) = self.record_of(chunk) else { return };
        record.users -= 1;
        if record.users == 0 {
            self.recycle(chunk.slot());
        }
    }

    #[cold]
    fn recycle(&mut self, slot: u32) {
        if let Some(row) = self.records[slot as usize].row.take() {
            self.marks[row as usize * self.row_words..][..self.row_words].fill(0);
            self.free_rows.push(row);
        }
        self.free_records.push(slot);
    }

    pub(crate) fn release(&mut self, chunk: Chunk) {
        if chunk.piece_index().is_none() && self.is_open(chunk) {
            self.records[chunk.slot() as usize].generation = chunk.generation() % (u32::MAX - 1) + 1;
            self.unpin(chunk);
        }
    }

    #[cold]
    fn add_row(&mut self, chunk: Chunk) -> u32 {
        let row = self.free_rows.pop().unwrap_or_else(|| {
            self.marks.resize(self.marks.len() + self.row_words, 0);
            (self.marks.len() / self.row_words - 1) as u32
        });
        *self.records[chunk.slot() as usize].row.insert(row)
    }

    /// The word and the bit at which the marks of `node` begin.
    #[inline]
    fn place(&self, row: u32, node: NodeId) -> (usize, usize) {
        let column = self.columns.get(node.index()).map_or(node.index(), |&column| column as usize);
        (row as usize * self.row_words + column / COLUMNS_PER_WORD, column % COLUMNS_PER_WORD * 2)
    }

    #[inline]
    pub(crate) fn has_rows(&self) -> bool {
        !self.marks.is_empty()
    }

    /// Has the cache fetch the marks of `node` for `chunk`.
    #[inline]
    pub(crate) fn fetch_marks(&self, chunk: Chunk, node: NodeId) {
        if let Some(row) = chunk.piece_index().or_else(|| self.records.get(chunk.slot() as usize)?.row) {
            prefetch_at(&self.marks, self.place(row, node).0);
        }
    }

    /// Sets `mark`, and says whether that is news.
    #[inline(always)]
    fn mark(&mut self, chunk: Chunk, node: NodeId, mark: u8) -> bool {
        let row = match (chunk.piece_index(), self.records.get_mut(chunk.slot() as usize)) {
            (None, Some(record)) if record.first == node || record.first == NodeId::SOURCE => {
                let before = record.first_marks;
                record.first = node;
                record.first_marks = before | mark;
                return before & mark == 0;
            }
            (None, Some(&mut Record { row, .. })) => row.unwrap_or_else(|| self.add_row(chunk)),
            _ => chunk.slot(),
        };
        let (word, shift) = self.place(row, node);
        let before = self.marks[word];
        self.marks[word] = before | u64::from(mark) << shift;
        (before >> shift) as u8 & mark == 0
    }

    /// Notes that `node` has `chunk`, and says whether that is news.
    #[inline]
    pub(crate) fn mark_received(&mut self, chunk: Chunk, node: NodeId) -> bool {
        self.mark(chunk, node, RECEIVED)
    }

    #[inline]
    pub(crate) fn mark_forwardable(&mut self, chunk: Chunk, node: NodeId) {
        self.mark(chunk, node, FORWARDABLE);
    }

    /// For a chunk that is open.
    #[inline]
    pub(crate) fn is_forwardable(&self, chunk: Chunk, node: NodeId) -> bool {
        let row = match self.records.get(chunk.slot() as usize) {
            Some(record) if record.first == node => return record.first_marks & FORWARDABLE != 0,
            Some(record) => record.row,
            None => chunk.piece_index(),
        };
        row.map(|row| self.place(row, node))
            .is_some_and(|(word, shift)| (self.marks[word] >> shift) as u8 & FORWARDABLE != 0)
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
        let (chunk, relay) = (table.open(), NodeId::new(5));
        assert!(table.mark_received(chunk, relay) && !table.mark_received(chunk, relay));
        table.mark_forwardable(chunk, relay);
        assert!(table.is_forwardable(chunk, relay) && !table.has_rows());
        assert!(table.mark_received(chunk, NodeId::new(6)) && table.has_rows());
    }

    #[test]
    fn marks_are_those_of_plain_sets_while_records_and_rows_are_reused() {
        let (mut rng, mut table) = (Keyed::new(1, 1), ChunkTable::new(&swarm(), 0));
        let mut chunks: Vec<_> = (0..8).map(|_| (table.open(), BTreeSet::new(), BTreeSet::new())).collect();
        for _ in 0..50_000 {
            let (chunk, received, forwardable) = &mut chunks[rng.below(8) as usize];
            let node = NodeId::new(1 + rng.below(69) as usize);
            assert_eq!(table.is_forwardable(*chunk, node), forwardable.contains(&node));
            match rng.below(40) {
                0 => {
                    table.release(*chunk);
                    assert!(!table.is_open(*chunk));
                    (*chunk, *received, *forwardable) = (table.open(), BTreeSet::new(), BTreeSet::new());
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
