//! The LT code, with a real decoder for each peer.

mod inactivation;
mod peeling;
mod soliton;

use std::sync::Arc;

use inactivation::Elimination;
use peeling::{Equations, Peeler};
use soliton::Neighbours;

use super::family::{CodeFamily, Dimensions, per_chunk};
use super::interface::{Code, Reception, Symbol};
use crate::entry::{Entry, Workload};
use crate::model::{Named, NodeId, Setup, named};
use crate::scenario::Key;

pub(super) fn entry() -> Entry<dyn CodeFamily> {
    let about = "LT code with the robust soliton, and a peeling or maximum-likelihood decoder";
    Entry::new("lt", about, |keys| {
        let (c, delta) = (keys.number("c", 0.001..=10.0)?, keys.number("delta", 1e-9..=0.999)?);
        Ok(Box::new(Family { c, delta, decoder: keys.named("decoder")? }) as _)
    })
    .with_keys(&[
        Key::quantity("c", "the robust soliton's c").or("0.03"),
        Key::quantity("delta", "the robust soliton's delta").or("0.5"),
        Key::choice("decoder", Decoder::NAMES, "peeling, or maximum likelihood by inactivation").or("peeling"),
    ])
}

named! {
    enum Decoder {
        Peeling = "peeling", "Belief propagation";
        MaximumLikelihood = "ml", "Inactivation decoding";
    }
}

struct Family {
    c: f64,
    delta: f64,
    decoder: Decoder,
}

impl CodeFamily for Family {
    fn build(&self, setup: &Setup) -> Box<dyn Code> {
        Box::new(Lt::new(self, Dimensions::of(setup)))
    }

    fn detail(&self, _setup: &Setup) -> Option<String> {
        Some(format!("{} decoder", self.decoder))
    }

    fn cost(&self, setup: &Setup) -> Workload {
        let eliminating = 20.0 + f64::from(setup.swarm.chunks).sqrt() / 2.0;
        per_chunk(setup, if self.decoder == Decoder::Peeling { 70.0 } else { eliminating }, 1.6e-7)
    }
}

/// Peeling only watches symbols of a higher degree than this.
const LONGEST_COUNTED: usize = 64;

/// A relayed symbol's place in `Lt::short` or `Lt::long`.
#[derive(Clone, Copy)]
enum Shared {
    Short(u32),
    Long(u32),
}

/// Nobody can decode before K symbols, so until then a peer only lists what it has.
#[derive(Default)]
struct Listed {
    /// Places in `Lt::short` and `Lt::long`.
    short: Vec<u32>,
    long: Vec<u32>,
    own: Vec<u64>,
}

enum Peer {
    Listing(Listed),
    Peeling(Box<Peeler>),
    Eliminating(Box<Elimination>),
    Decoded,
}

struct Lt {
    chunks: u32,
    decoder: Decoder,
    neighbours: Neighbours,
    /// The neighbours of relayed symbols, drawn once for all peers.
    short: Equations,
    long: Vec<Arc<[u32]>>,
    shared_of_slot: Vec<Shared>,
    /// The most neighbours of a short symbol. Elimination needs every equation in full.
    longest: usize,
    /// Room for the equations of the decoder being built.
    scratch: Equations,
    peers: Vec<Peer>,
}

impl Lt {
    fn new(settings: &Family, size: Dimensions) -> Self {
        Self {
            chunks: size.chunks,
            decoder: settings.decoder,
            neighbours: Neighbours::new(size.chunks, settings.c, settings.delta, size.key()),
            short: Equations::default(),
            long: Vec::new(),
            longest: if settings.decoder == Decoder::Peeling { LONGEST_COUNTED } else { usize::MAX },
            shared_of_slot: Vec::new(),
            scratch: Equations::default(),
            peers: (0..size.nodes).map(|_| Peer::Listing(Listed::default())).collect(),
        }
    }

    fn start_decoding(&mut self, listed: &Listed) -> Peer {
        self.scratch.clear();
        for &at in &listed.short {
            self.scratch.push(|out| out.extend_from_slice(self.short.get(at as usize)));
        }
        let mut long: Vec<_> = listed.long.iter().map(|&at| Arc::clone(&self.long[at as usize])).collect();
        for &id in &listed.own {
            long.extend(self.scratch.push_short(self.longest, |out| self.neighbours.append(id, out)));
        }
        let mut peeler = Peeler::new(self.chunks, &self.scratch);
        if self.decoder == Decoder::Peeling {
            long.into_iter().for_each(|pieces| peeler.add(pieces));
            return Peer::Peeling(Box::new(peeler));
        }
        peeler.inactivate_rest();
        Peer::Eliminating(Box::new(Elimination::new(&peeler, &self.scratch, |_| &[])))
    }

    /// Gives `peer` a symbol from its K-th on.
    #[inline(never)]
    fn decode_further(&mut self, peer: NodeId, id: u64) -> Reception {
        self.scratch.clear();
        self.scratch.push(|out| self.neighbours.append(id, out));
        match &mut self.peers[peer.index()] {
            Peer::Listing(listed) => {
                let listed = std::mem::take(listed);
                self.peers[peer.index()] = self.start_decoding(&listed);
            }
            Peer::Peeling(peeler) => peeler.add(self.scratch.get(0).into()),
            Peer::Eliminating(system) => system.add(self.scratch.get(0), &[]),
            Peer::Decoded => return Reception::Redundant,
        }
        match &self.peers[peer.index()] {
            Peer::Peeling(peeler) if !peeler.is_done() => Reception::Useful,
            Peer::Eliminating(system) if !system.is_solvable() => Reception::Useful,
            _ => {
                self.peers[peer.index()] = Peer::Decoded;
                Reception::Decoded
            }
        }
    }
}

impl Code for Lt {
    fn emit(&mut self, symbol: Symbol, _from: NodeId, _to: NodeId) -> u64 {
        if let Some(slot) = symbol.shared_slot() {
            self.shared_of_slot.resize(self.shared_of_slot.len().max(slot + 1), Shared::Short(0));
            let long = self.short.push_short(self.longest, |out| self.neighbours.append(symbol.id, out));
            self.shared_of_slot[slot] = match long {
                None => Shared::Short(self.short.len() as u32 - 1),
                Some(_) => Shared::Long(self.long.len() as u32),
            };
            self.long.extend(long);
        }
        symbol.id
    }

    fn receive(&mut self, peer: NodeId, symbol: Symbol, _payload: &[u8]) -> Reception {
        if let Peer::Listing(listed) = &mut self.peers[peer.index()] {
            match symbol.shared_slot().map(|slot| self.shared_of_slot[slot]) {
                Some(Shared::Short(at)) => listed.short.push(at),
                Some(Shared::Long(at)) => listed.long.push(at),
                None => listed.own.push(symbol.id),
            }
            if listed.short.len() + listed.long.len() + listed.own.len() < self.chunks as usize {
                return Reception::Useful;
            }
        }
        self.decode_further(peer, symbol.id)
    }

    fn encode(&mut self, symbol: Symbol, file: &[Vec<u8>]) -> Option<Vec<u8>> {
        let (mut bytes, mut neighbours) = (vec![0; file[0].len()], Vec::new());
        self.neighbours.append(symbol.id, &mut neighbours);
        neighbours.into_iter().for_each(|piece| inactivation::xor(&mut bytes, &file[piece as usize]));
        Some(bytes)
    }

    fn decode(&mut self, _peer: NodeId, received: &[(u64, Vec<u8>)]) -> Option<Vec<Vec<u8>>> {
        self.scratch.clear();
        received.iter().for_each(|(id, _)| self.scratch.push(|out| self.neighbours.append(*id, out)));
        let mut peeler = Peeler::new(self.chunks, &self.scratch);
        if self.decoder == Decoder::MaximumLikelihood {
            peeler.inactivate_rest();
        }
        let solvable = peeler.is_done() && !received.is_empty();
        solvable.then(|| Elimination::new(&peeler, &self.scratch, |equation| &received[equation].1).solve())?
    }
}
