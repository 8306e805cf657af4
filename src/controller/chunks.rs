//! Who has which chunk.
//!
//! Records are kept by chunk and only while it can still be sent, so that memory follows the chunks
//! in circulation and not the length of the file. Likewise a node has a column in them only while it is present.

use super::transfer::Chunk;
use crate::cache::prefetch_at;
use crate::model::{NodeId, Swarm};

#[derive(Clone, Copy)]
struct Record {
    symbol: u64,
    generation: u32,
    /// Its pins, plus one until the controller releases the chunk.
    users: u32,
    /// The last node that got it to forward. Mostly there is just one, and then its mark need not be fetched.
    last_holder: Option<NodeId>,
}

pub(crate) struct ChunkTable {
    records: Vec<Record>,
    /// For each record a row of two bits a node: it has received the chunk, and it may forward it.
    marks: Vec<u64>,
    row_words: usize,
    free: Vec<u32>,
    /// By node, its place in a row. Empty when everybody is there from the start, and the place is the node's number.
    columns: Vec<u32>,
    free_columns: Vec<u32>,
    /// Those of nodes that have gone, still with their marks. They are wiped many at a time.
    stale_columns: Vec<u32>,
}

/// The column of all who are not present, which stays empty.
const ABSENT: u32 = 0;
const COLUMNS_PER_WORD: usize = 32;

const RECEIVED: u64 = 1;
const FORWARDABLE: u64 = 2;

impl ChunkTable {
    /// A table with permanent records for `pieces` pieces of the file.
    pub(crate) fn new(swarm: &Swarm, pieces: u32) -> Self {
        let (nodes, has_arrivals) = (swarm.nodes.len(), swarm.late_joiner().is_some());
        let row_words = if has_arrivals { 1 } else { nodes.div_ceil(COLUMNS_PER_WORD) };
        let records = (0..pieces)
            .map(|piece| Record { symbol: piece.into(), generation: 0, users: 1, last_holder: None })
            .collect();
        Self {
            records,
            marks: vec![0; row_words * pieces as usize],
            row_words,
            free: Vec::new(),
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
            kept[column / COLUMNS_PER_WORD] &= !((RECEIVED | FORWARDABLE) << (column % COLUMNS_PER_WORD * 2));
        }
        for row in self.marks.chunks_exact_mut(self.row_words) {
            row.iter_mut().zip(&kept).for_each(|(word, kept)| *word &= kept);
        }
        self.free_columns.append(&mut self.stale_columns);
    }

    fn widen(&mut self) {
        let (before, after) = (self.row_words, self.row_words + self.row_words.div_ceil(2));
        self.marks.resize(self.records.len() * after, 0);
        for row in (0..self.records.len()).rev() {
            self.marks.copy_within(row * before..(row + 1) * before, row * after);
            self.marks[row * after + before..(row + 1) * after].fill(0);
        }
        self.free_columns
            .extend((before * COLUMNS_PER_WORD..after * COLUMNS_PER_WORD).rev().map(|column| column as u32));
        self.row_words = after;
    }

    /// Opens a record for a new coded chunk.
    pub(crate) fn open(&mut self) -> Chunk {
        let slot = self.free.pop().unwrap_or_else(|| {
            self.records.push(Record { symbol: 0, generation: 1, users: 0, last_holder: None });
            self.marks.resize(self.marks.len() + self.row_words, 0);
            self.records.len() as u32 - 1
        });
        let record = &mut self.records[slot as usize];
        (record.users, record.last_holder) = (1, None);
        Chunk::in_slot(slot, record.generation)
    }

    pub(crate) fn set_symbol(&mut self, chunk: Chunk, symbol: u64) {
        self.records[chunk.slot() as usize].symbol = symbol;
    }

    #[inline]
    pub(crate) fn is_open(&self, chunk: Chunk) -> bool {
        self.records.get(chunk.slot() as usize).is_some_and(|record| record.generation == chunk.generation())
    }

    /// Keeps the chunk's record while a copy is under way, and returns its symbol. A fresh chunk has neither.
    #[inline]
    pub(crate) fn pin(&mut self, chunk: Chunk) -> u64 {
        let Some(record) = self.records.get_mut(chunk.slot() as usize) else { return 0 };
        record.users += 1;
        record.symbol
    }

    #[inline]
    pub(crate) fn unpin(&mut self, chunk: Chunk) {
        let Some(record) = self.records.get_mut(chunk.slot() as usize) else { return };
        record.users -= 1;
        if record.users == 0 {
            self.recycle(chunk.slot());
        }
    }

    #[cold]
    fn recycle(&mut self, slot: u32) {
        self.marks[slot as usize * self.row_words..][..self.row_words].fill(0);
        self.free.push(slot);
    }

    pub(crate) fn release(&mut self, chunk: Chunk) {
        if chunk.piece_index().is_none() && self.is_open(chunk) {
            self.records[chunk.slot() as usize].generation = chunk.generation() % (u32::MAX - 1) + 1;
            self.unpin(chunk);
        }
    }

    #[inline]
    fn place(&self, chunk: Chunk, node: NodeId) -> (usize, usize) {
        let column = self.columns.get(node.index()).map_or(node.index(), |&column| column as usize);
        (chunk.slot() as usize * self.row_words + column / COLUMNS_PER_WORD, column % COLUMNS_PER_WORD * 2)
    }

    /// Has the cache fetch the marks of `node` for `chunk`.
    #[inline]
    pub(crate) fn fetch_marks(&self, chunk: Chunk, node: NodeId) {
        prefetch_at(&self.marks, self.place(chunk, node).0);
    }

    /// Notes that `node` has `chunk`, and says whether that is news.
    #[inline]
    pub(crate) fn mark_received(&mut self, chunk: Chunk, node: NodeId) -> bool {
        let (word, shift) = self.place(chunk, node);
        let before = self.marks[word];
        self.marks[word] = before | RECEIVED << shift;
        before >> shift & RECEIVED == 0
    }

    pub(crate) fn mark_forwardable(&mut self, chunk: Chunk, node: NodeId) {
        let (word, shift) = self.place(chunk, node);
        self.marks[word] |= FORWARDABLE << shift;
        self.records[chunk.slot() as usize].last_holder = Some(node);
    }

    #[inline]
    pub(crate) fn is_forwardable(&self, chunk: Chunk, node: NodeId) -> bool {
        let (word, shift) = self.place(chunk, node);
        self.records[chunk.slot() as usize].last_holder == Some(node) || self.marks[word] >> shift & FORWARDABLE != 0
    }
}
