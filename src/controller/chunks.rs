//! Who has which chunk.
//!
//! Records are kept by chunk and only while it can still be sent, so that memory follows the chunks
//! in circulation and not the length of the file.

use super::transfer::Chunk;
use crate::cache::prefetch_at;
use crate::model::NodeId;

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
}

const RECEIVED: u64 = 1;
const FORWARDABLE: u64 = 2;

impl ChunkTable {
    /// A table with permanent records for `pieces` pieces of the file.
    pub(crate) fn new(nodes: usize, pieces: u32) -> Self {
        let row_words = nodes.div_ceil(32);
        let records = (0..pieces)
            .map(|piece| Record { symbol: piece.into(), generation: 0, users: 1, last_holder: None })
            .collect();
        Self { records, marks: vec![0; row_words * pieces as usize], row_words, free: Vec::new() }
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
        (chunk.slot() as usize * self.row_words + node.index() / 32, node.index() % 32 * 2)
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
