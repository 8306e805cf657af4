//! Real bytes through the encoder, the transfers and each peer's decoder.

use std::collections::HashMap;

use rand::Rng;

use super::interface::{Code, Symbol};
use crate::error::{Error, ErrorKind, Result};
use crate::model::{NodeId, Swarm, Units};
use crate::util::random;

/// The most bytes that stand for one chunk. The codes treat every byte of a chunk alike.
pub(crate) const PAYLOAD_BYTES: usize = 64;

#[derive(Clone, Default)]
struct Inbox {
    chunks: Vec<(u64, Vec<u8>)>,
    /// By symbol; looked up and never iterated.
    index: HashMap<u64, usize>,
}

pub(crate) struct Verifier {
    file: Vec<Vec<u8>>,
    inboxes: Vec<Inbox>,
    /// The bytes under way, by symbol, sender and receiver, with the number of such copies.
    wire: HashMap<(u64, NodeId, NodeId), (Vec<u8>, u32)>,
    transfers: u64,
    /// Flips a bit in the transfer with this number, to show that verification can fail.
    corrupt: Option<u64>,
    pub(crate) verified: usize,
}

impl Verifier {
    pub(crate) fn new(swarm: &Swarm, seed: u64, corrupt: Option<u64>) -> Self {
        let whole =
            if swarm.units == Units::Physical { (swarm.chunk_size() / 8.0).ceil() as usize } else { PAYLOAD_BYTES };
        let mut rng = random::stream(seed, "payload");
        let mut file = vec![vec![0; whole.clamp(1, PAYLOAD_BYTES)]; swarm.chunks as usize];
        file.iter_mut().for_each(|piece| rng.fill_bytes(piece));
        Self {
            file,
            inboxes: vec![Inbox::default(); swarm.nodes.len()],
            wire: HashMap::new(),
            transfers: 0,
            corrupt,
            verified: 0,
        }
    }

    /// Puts on the wire the sender's own copy of the symbol, or else what the encoder makes.
    pub(crate) fn send(&mut self, code: &mut dyn Code, symbol: Symbol, from: NodeId, to: NodeId) -> Result<()> {
        let inbox = &self.inboxes[from.index()];
        let own = inbox.index.get(&symbol.id).map(|&at| inbox.chunks[at].1.clone());
        let no_payload = || {
            Error::key(
                "code.kind",
                "`--verify` needs a code with a payload: `none`, `lt`, `reed-solomon`, `raptorq` with its real decoder, or `rlnc` with exact ranks",
            )
        };
        let mut bytes = own.or_else(|| code.encode(symbol, &self.file)).ok_or_else(no_payload)?;
        bytes[0] ^= u8::from(self.corrupt == Some(self.transfers));
        self.transfers += 1;
        self.wire.entry((symbol.id, from, to)).or_insert((bytes, 0)).1 += 1;
        Ok(())
    }

    /// Takes a copy off the wire.
    pub(crate) fn take(&mut self, symbol: u64, from: NodeId, to: NodeId) -> Vec<u8> {
        let Some((bytes, copies)) = self.wire.remove(&(symbol, from, to)) else { return Vec::new() };
        if copies > 1 {
            self.wire.insert((symbol, from, to), (bytes.clone(), copies - 1));
        }
        bytes
    }

    pub(crate) fn keep(&mut self, peer: NodeId, symbol: u64, bytes: Vec<u8>) {
        let inbox = &mut self.inboxes[peer.index()];
        inbox.index.entry(symbol).or_insert_with(|| {
            inbox.chunks.push((symbol, bytes));
            inbox.chunks.len() - 1
        });
    }

    /// Decodes what `peer` has, and compares it with the original.
    pub(crate) fn check(&mut self, code: &mut dyn Code, peer: NodeId, swarm: &Swarm) -> Result<()> {
        let failure = |what: String| {
            Error::new(
                ErrorKind::Verification,
                format!("verification failed: {peer} is said to have finished, but {what}"),
            )
        };
        let pieces = code
            .decode(peer, &self.inboxes[peer.index()].chunks)
            .ok_or_else(|| failure("its decoder needs more".into()))?;
        let node = swarm.node(peer);
        let mut needed = node.wants.clone().filter(|piece| !node.holds.contains(piece)).map(|piece| piece as usize);
        if let Some(piece) = needed.find(|&piece| pieces.get(piece) != Some(&self.file[piece])) {
            return Err(failure(format!("its piece {piece} differs from the original")));
        }
        self.verified += 1;
        Ok(())
    }
}
