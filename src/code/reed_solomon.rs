//! Reed-Solomon in sets. The code is maximum distance separable, so counting decides; the crate handles real bytes.

use std::cell::OnceCell;
use std::rc::Rc;

use super::family::{CodeFamily, per_chunk};
use super::interface::{Code, Coding, Reception, Symbol};
use super::owners::Owners;
use crate::entry::{Entry, Workload};
use crate::error::{Error, Result};
use crate::limits;
use crate::model::{Layout, NodeId, Sets, Setup};
use crate::scenario::Key;

/// The most data, and the most parity, that `reed-solomon-simd` takes in any combination.
const MOST_IN_A_SET: usize = 32_768;

pub(super) fn entry() -> Entry<dyn CodeFamily> {
    Entry::new("reed-solomon", "Sets of data and parity, each rebuilt by any `data` of its chunks", |keys| {
        let (data, parity) = (keys.whole("data", 1..=MOST_IN_A_SET)?, keys.whole("parity", 0..=MOST_IN_A_SET)?);
        Ok(Box::new(Family(Sets::new(data as u16, parity as u16))) as _)
    })
    .with_keys(&[
        Key::whole("data", "the file's chunks in each set").or("32"),
        Key::whole("parity", "the further chunks of each set").or("32"),
    ])
}

struct Family(Sets);

impl CodeFamily for Family {
    fn build(&self, setup: &Setup) -> Box<dyn Code> {
        let owners = Owners::all(setup.swarm.nodes.len());
        Box::new(ReedSolomon::new(self.0.of(setup.swarm.chunks), owners, Rc::default()))
    }

    fn coding(&self) -> Coding {
        Coding::Sets
    }

    fn sets(&self) -> Option<Sets> {
        Some(self.0)
    }

    fn check(&self, setup: &Setup) -> Result<()> {
        if self.0.of(setup.swarm.chunks).chunks() <= limits::CHUNKS.into() {
            return Ok(());
        }
        Err(Error::key("code.parity", format!("this makes more than the limit of {} chunks; lower it", limits::CHUNKS)))
    }

    fn detail(&self, _setup: &Setup) -> Option<String> {
        Some(format!("{}+{}", self.0.data, self.0.parity))
    }

    fn cost(&self, setup: &Setup) -> Workload {
        per_chunk(setup, 2.0 / f64::from(self.0.data), 0.0)
    }
}

/// For verified runs, the bytes of the whole coded file. They are the same for every node.
struct CodedFile {
    chunks: Vec<Vec<u8>>,
    /// The length of a piece before padding.
    piece_bytes: usize,
}

struct ReedSolomon {
    layout: Layout,
    owners: Owners,
    /// By node and then by set, the chunks that it still needs.
    lacking: Vec<u16>,
    /// By node, the sets that it has yet to rebuild.
    open_sets: Vec<u32>,
    coded_file: Rc<OnceCell<Option<CodedFile>>>,
}

impl ReedSolomon {
    fn new(layout: Layout, owners: Owners, coded_file: Rc<OnceCell<Option<CodedFile>>>) -> Self {
        let lacking: Vec<u16> = (0..layout.sets()).map(|set| layout.needed(set) as u16).collect();
        let open_sets = vec![layout.sets(); owners.count()];
        Self { layout, owners, lacking: lacking.repeat(owners.count()), open_sets, coded_file }
    }

    fn place(&self, peer: NodeId, chunk: u32) -> usize {
        self.owners.place(peer) * self.layout.sets() as usize + self.layout.set_of(chunk) as usize
    }

    fn encode_file(&self, file: &[Vec<u8>]) -> Option<CodedFile> {
        let sets: Option<Vec<_>> = (0..self.layout.sets()).map(|set| self.encode_set(set, file)).collect();
        Some(CodedFile { chunks: sets?.concat(), piece_bytes: file[0].len() })
    }

    fn parity(&self) -> usize {
        self.layout.chunks_of(0).len() - self.layout.data_of(0).len()
    }

    fn encode_set(&self, set: u32, file: &[Vec<u8>]) -> Option<Vec<Vec<u8>>> {
        // The crate works on pairs of bytes.
        let padded = |piece: u32| [&file[piece as usize][..], &[0][..file[0].len() % 2]].concat();
        let mut chunks: Vec<Vec<u8>> = self.layout.pieces_of(set).map(padded).collect();
        if self.parity() > 0 {
            chunks.extend(reed_solomon_simd::encode(chunks.len(), self.parity(), &chunks).ok()?);
        }
        Some(chunks)
    }

    /// The data of `set`, from chunks that are numbered within it.
    fn decode_set(&self, set: u32, received: &[(usize, &[u8])]) -> Option<Vec<Vec<u8>>> {
        let needed = self.layout.needed(set) as usize;
        let data = || received.iter().copied().filter(|chunk| chunk.0 < needed);
        let mut pieces = vec![Vec::new(); needed];
        data().for_each(|(at, bytes)| pieces[at] = bytes.into());
        if data().count() < needed {
            let parity = received.iter().filter_map(|&(at, bytes)| Some((at.checked_sub(needed)?, bytes)));
            for (at, bytes) in reed_solomon_simd::decode(needed, self.parity(), data(), parity).ok()? {
                pieces[at] = bytes;
            }
        }
        let piece_bytes = self.coded_file.get()?.as_ref()?.piece_bytes;
        for piece in &mut pieces {
            piece.truncate(piece_bytes);
        }
        Some(pieces)
    }
}

impl Code for ReedSolomon {
    fn receive(&mut self, peer: NodeId, symbol: Symbol, _payload: &[u8]) -> Reception {
        let place = self.place(peer, symbol.id as u32);
        let lacking = &mut self.lacking[place];
        let open_sets = &mut self.open_sets[self.owners.place(peer)];
        if *lacking == 0 {
            return Reception::Redundant;
        }
        *lacking -= 1;
        *open_sets -= u32::from(*lacking == 0);
        if *open_sets == 0 { Reception::Decoded } else { Reception::Useful }
    }

    fn for_node(&self, node: NodeId) -> Option<Box<dyn Code>> {
        Some(Box::new(Self::new(self.layout, Owners::one(node), Rc::clone(&self.coded_file))))
    }

    fn coding(&self) -> Coding {
        Coding::Sets
    }

    fn numbered(&self) -> u32 {
        self.layout.chunks() as u32
    }

    fn can_rebuild(&self, peer: NodeId, index: u32) -> bool {
        self.lacking[self.place(peer, index)] == 0
    }

    fn encode(&mut self, symbol: Symbol, file: &[Vec<u8>]) -> Option<Vec<u8>> {
        let coded_file = self.coded_file.get_or_init(|| self.encode_file(file)).as_ref()?;
        coded_file.chunks.get(symbol.id as usize).cloned()
    }

    fn decode(&mut self, _peer: NodeId, received: &[(u64, Vec<u8>)]) -> Option<Vec<Vec<u8>>> {
        let mut sets = vec![Vec::new(); self.layout.sets() as usize];
        for (id, bytes) in received {
            let (set, at) = (self.layout.set_of(*id as u32), *id as u32 % self.layout.width());
            sets[set as usize].push((at as usize, &bytes[..]));
        }
        // Only the chunks that were counted may be used, or a wrong count would pass.
        let decoded =
            (0..).zip(&sets).map(|(set, got)| self.decode_set(set, got.get(..self.layout.needed(set) as usize)?));
        Some(decoded.collect::<Option<Vec<_>>>()?.concat())
    }
}
