//! RaptorQ (RFC 6330), decided by the rank of its constraint matrix or by a model of its failures.

mod matrix;
mod rank;
mod tables;

#[cfg(test)]
mod tests;

use std::cell::RefCell;
use std::rc::Rc;

use matrix::Matrix;
use raptorq::{EncodingPacket, ObjectTransmissionInformation, PayloadId, SourceBlockDecoder, SourceBlockEncoder};
use rustc_hash::FxHashMap;

use super::family::{CodeFamily, Dimensions, per_chunk};
use super::id_list::IdList;
use super::interface::{Code, Reception, Symbol};
use super::owners::Owners;
use crate::entry::{Entry, Workload};
use crate::error::{Error, Result};
use crate::model::{Named, NodeId, Setup, named};
use crate::scenario::Key;
use crate::util::random::Keyed;

/// K'max of RFC 6330, 5.1.2.
const BLOCK_SYMBOLS: u32 = 56_403;
/// A source block's number has 8 bits (3.2).
const MOST_CHUNKS: u32 = 255 * BLOCK_SYMBOLS;
/// Encoding symbol ids have 24 bits (3.2), and wrap around after that.
const ID_BITS: u32 = 24;
/// How often the real decoder fails on exactly K symbols; each further symbol divides that by 256.
const FAILURE_AT_K: f64 = 0.0055;

pub(super) fn entry() -> Entry<dyn CodeFamily> {
    let about = "RFC 6330, with the real decoder or a statistical model of it";
    Entry::new("raptorq", about, |keys| Ok(Box::new(keys.named::<Mode>("mode")?) as _)).with_keys(&[Key::choice(
        "mode",
        Mode::NAMES,
        "the real decoder, or a fast statistical model of it",
    )
    .or("real")])
}

named! {
    enum Mode {
        Real = "real", "real decoder";
        Statistical = "statistical", "statistical model";
    }
}

impl CodeFamily for Mode {
    fn build(&self, setup: &Setup) -> Box<dyn Code> {
        Box::new(RaptorQ::new(*self, Dimensions::of(setup)))
    }

    fn check(&self, setup: &Setup) -> Result<()> {
        if setup.swarm.chunks <= MOST_CHUNKS {
            return Ok(());
        }
        Err(Error::key(
            "file.chunks",
            format!("`raptorq` codes at most {MOST_CHUNKS} chunks, in 255 blocks; lower this"),
        ))
    }

    fn detail(&self, _setup: &Setup) -> Option<String> {
        Some(format!("{self:#}"))
    }

    fn cost(&self, setup: &Setup) -> Workload {
        if *self == Mode::Real { per_chunk(setup, 8.0, 1.3e-7) } else { Workload::default() }
    }
}

#[derive(Clone, Default)]
struct Inbox {
    ids: IdList,
    /// How many more symbols must come before the block can possibly decode.
    awaited: u32,
    count: u32,
    decoded: bool,
}

/// What encoders and decoders work with. It depends on the file alone, so all nodes can share it.
#[derive(Default)]
struct Tools {
    /// One for each size of block, made when first needed.
    matrices: Vec<Matrix>,
    workspace: rank::Workspace,
    /// For verified runs, by block.
    encoders: Vec<SourceBlockEncoder>,
}

/// How a sender picks its encoding symbol ids.
enum Numbering {
    /// It counts up from 0 in each block. These are the symbols made of each so far.
    Counting(Vec<u64>),
    /// It draws each id, since it cannot know which ones the other senders have used.
    Random,
}

struct RaptorQ {
    mode: Mode,
    key: u64,
    /// Source symbols in each block: Partition[] of 4.4.1.2.
    blocks: Vec<u32>,
    numbering: Numbering,
    /// By receiver, whose turn it is among the blocks: for the symbols that it keeps, and for those that it passes on.
    /// One turn for all relays would fall in step with their schedule, and give each of them one block only.
    turns: FxHashMap<NodeId, [usize; 2]>,
    owners: Owners,
    /// By peer, then block.
    inboxes: Vec<Inbox>,
    tools: Rc<RefCell<Tools>>,
}

impl RaptorQ {
    fn new(mode: Mode, size: Dimensions) -> Self {
        let count = size.chunks.div_ceil(BLOCK_SYMBOLS);
        let blocks: Vec<u32> = (0..count).map(|at| size.chunks / count + u32::from(at < size.chunks % count)).collect();
        Self {
            mode,
            key: size.key(),
            numbering: Numbering::Counting(vec![0; blocks.len()]),
            turns: FxHashMap::default(),
            owners: Owners::all(size.nodes),
            inboxes: vec![Inbox::default(); size.nodes * blocks.len()],
            blocks,
            tools: Rc::default(),
        }
    }

    /// The block of the next symbol for `to`.
    fn next_block(&mut self, symbol: Symbol, to: NodeId) -> usize {
        if self.blocks.len() == 1 {
            return 0;
        }
        let turns = self.turns.entry(to).or_insert([to.index(), to.index() + 1]);
        let turn = &mut turns[usize::from(symbol.shared_slot().is_some())];
        let block = *turn % self.blocks.len();
        *turn = block + 1;
        block
    }

    /// The block and the encoding symbol id of a symbol.
    fn locate(&self, id: u64) -> (usize, u32) {
        let count = self.blocks.len() as u64;
        ((id % count) as usize, (id / count % (1 << ID_BITS)) as u32)
    }
}

fn matrix_for(symbols: u32, matrices: &mut Vec<Matrix>) -> &mut Matrix {
    let at = matrices.iter().position(|matrix| matrix.symbols == symbols).unwrap_or_else(|| {
        matrices.push(Matrix::new(symbols));
        matrices.len() - 1
    });
    &mut matrices[at]
}

fn layout(symbols: u32, bytes: usize) -> ObjectTransmissionInformation {
    ObjectTransmissionInformation::new(u64::from(symbols) * bytes as u64, bytes as u16, 1, 1, 1)
}

fn decode_block(symbols: u32, bytes: usize, received: impl Iterator<Item = (u32, Vec<u8>)>) -> Option<Vec<u8>> {
    let mut decoder = SourceBlockDecoder::new(0, &layout(symbols, bytes), u64::from(symbols) * bytes as u64);
    decoder.decode(received.map(|(id, data)| EncodingPacket::new(PayloadId::new(0, id), data)))
}

impl Code for RaptorQ {
    fn emit(&mut self, symbol: Symbol, _from: NodeId, to: NodeId) -> u64 {
        let block = self.next_block(symbol, to);
        let id_in_block = match &mut self.numbering {
            Numbering::Counting(made) => {
                made[block] += 1;
                made[block] - 1
            }
            Numbering::Random => Keyed::new(self.key, symbol.id).below(1 << ID_BITS).into(),
        };
        id_in_block * self.blocks.len() as u64 + block as u64
    }

    fn for_node(&self, node: NodeId) -> Option<Box<dyn Code>> {
        let blocks = self.blocks.len();
        Some(Box::new(Self {
            blocks: self.blocks.clone(),
            numbering: if node == NodeId::SOURCE { Numbering::Counting(vec![0; blocks]) } else { Numbering::Random },
            turns: FxHashMap::default(),
            owners: Owners::one(node),
            inboxes: vec![Inbox::default(); blocks],
            tools: Rc::clone(&self.tools),
            ..*self
        }))
    }

    fn receive(&mut self, peer: NodeId, symbol: Symbol, _payload: &[u8]) -> Reception {
        let (block, id) = self.locate(symbol.id);
        let needed = self.blocks[block];
        let inboxes = &mut self.inboxes[self.owners.place(peer) * self.blocks.len()..][..self.blocks.len()];
        let inbox = &mut inboxes[block];
        if inbox.decoded {
            return Reception::Redundant;
        }
        inbox.count += 1;
        if self.mode == Mode::Real {
            inbox.ids.push(id.into(), needed);
        }
        let Some(extra) = inbox.count.checked_sub(needed) else { return Reception::Useful };
        inbox.decoded = match self.mode {
            Mode::Real => {
                // Only one block in 200 needs a second try, so nothing is kept for it.
                if inbox.awaited <= 1 {
                    let tools = &mut *self.tools.borrow_mut();
                    let matrix = matrix_for(needed, &mut tools.matrices);
                    matrix.set_symbols(inbox.ids.iter().map(|id| id as u32));
                    inbox.awaited = rank::deficiency(matrix, &mut tools.workspace);
                } else {
                    inbox.awaited -= 1;
                }
                inbox.awaited == 0
            }
            Mode::Statistical => {
                Keyed::new(self.key, (peer.index() * 256 + block) as u64).fraction()
                    >= FAILURE_AT_K / 256f64.powi(extra as i32)
            }
        };
        if inbox.decoded {
            inbox.ids = IdList::default();
        }
        if inboxes.iter().all(|inbox| inbox.decoded) { Reception::Decoded } else { Reception::Useful }
    }

    fn encode(&mut self, symbol: Symbol, file: &[Vec<u8>]) -> Option<Vec<u8>> {
        if self.mode == Mode::Statistical {
            return None;
        }
        let pieces =
            |block: usize| &file[self.blocks[..block].iter().sum::<u32>() as usize..][..self.blocks[block] as usize];
        let encoders = &mut self.tools.borrow_mut().encoders;
        if encoders.is_empty() {
            let encoder = |block: usize| {
                SourceBlockEncoder::new(0, &layout(self.blocks[block], file[0].len()), &pieces(block).concat())
            };
            *encoders = (0..self.blocks.len()).map(encoder).collect();
        }
        let (block, id) = self.locate(symbol.id);
        match id.checked_sub(self.blocks[block]) {
            None => Some(pieces(block)[id as usize].clone()),
            Some(repair) => encoders[block].repair_packets(repair, 1).pop().map(|packet| packet.split().1),
        }
    }

    fn decode(&mut self, _peer: NodeId, received: &[(u64, Vec<u8>)]) -> Option<Vec<Vec<u8>>> {
        let bytes = received.first()?.1.len();
        let mut pieces = Vec::new();
        for (block, &symbols) in self.blocks.iter().enumerate() {
            let located = received.iter().map(|(id, data)| (self.locate(*id), data));
            let own = located.filter(|entry| entry.0.0 == block).map(|((_, id), data)| (id, data.clone()));
            pieces.extend(decode_block(symbols, bytes, own)?.chunks(bytes).map(<[u8]>::to_vec));
        }
        Some(pieces)
    }
}
