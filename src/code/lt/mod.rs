//! The LT code, with a real decoder for each peer.

mod inactivation;
mod peeling;
mod soliton;

use inactivation::Elimination;
use peeling::{Peeler, Span};
use soliton::Neighbours;

use super::{Code, Dimensions, Reception, Symbol};
use crate::model::{CodeSettings, Decoder, NodeId};

/// Nobody can decode before K symbols, so until then a peer only lists what it has.
#[derive(Default)]
struct Listed {
    /// Numbers in `Lt::shared_spans`.
    shared: Vec<u32>,
    own: Vec<u64>,
}

enum Peer {
    Listing(Listed),
    Peeling(Box<Peeler>),
    Eliminating(Box<Elimination>),
    Decoded,
}

pub(super) struct Lt {
    chunks: u32,
    decoder: Decoder,
    neighbours: Neighbours,
    /// The neighbours of relayed symbols, drawn once for all peers.
    shared: Vec<u32>,
    shared_spans: Vec<Span>,
    span_of_slot: Vec<u32>,
    peers: Vec<Peer>,
}

impl Lt {
    pub(super) fn new(settings: &CodeSettings, size: Dimensions) -> Self {
        Self {
            chunks: size.chunks,
            decoder: settings.decoder,
            neighbours: Neighbours::new(size.chunks, settings.c, settings.delta, size.key()),
            shared: Vec::new(),
            shared_spans: Vec::new(),
            span_of_slot: Vec::new(),
            peers: (0..size.nodes).map(|_| Peer::Listing(Listed::default())).collect(),
        }
    }

    fn start_decoding(&mut self, listed: &Listed) -> Peer {
        let mut peeler = Peeler::new(self.chunks);
        listed.shared.iter().for_each(|&span| peeler.add(self.shared_spans[span as usize], &self.shared));
        listed.own.iter().for_each(|&id| add_own(&mut peeler, &mut self.neighbours, id, &self.shared));
        if self.decoder == Decoder::Peeling {
            return Peer::Peeling(Box::new(peeler));
        }
        peeler.inactivate_rest(&self.shared);
        Peer::Eliminating(Box::new(Elimination::new(&peeler, &self.shared, |_| &[])))
    }

    fn neighbours_of(&mut self, id: u64) -> Vec<u32> {
        let mut neighbours = Vec::new();
        self.neighbours.append(id, &mut neighbours);
        neighbours
    }
}

fn add_own(peeler: &mut Peeler, neighbours: &mut Neighbours, id: u64, shared: &[u32]) {
    let start = peeler.own.len() as u32;
    neighbours.append(id, &mut peeler.own);
    peeler.add(Span { start, end: peeler.own.len() as u32, shared: false }, shared);
}

impl Code for Lt {
    fn emit(&mut self, symbol: Symbol, _from: NodeId, _to: NodeId) -> u64 {
        if let Some(slot) = symbol.shared_slot() {
            let start = self.shared.len() as u32;
            self.neighbours.append(symbol.id, &mut self.shared);
            self.span_of_slot.resize(self.span_of_slot.len().max(slot + 1), 0);
            self.span_of_slot[slot] = self.shared_spans.len() as u32;
            self.shared_spans.push(Span { start, end: self.shared.len() as u32, shared: true });
        }
        symbol.id
    }

    fn receive(&mut self, peer: NodeId, symbol: Symbol, _payload: &[u8]) -> Reception {
        let span = symbol.shared_slot().map(|slot| self.span_of_slot[slot]);
        match (&mut self.peers[peer.index()], span) {
            (Peer::Listing(listed), _) => {
                match span {
                    Some(span) => listed.shared.push(span),
                    None => listed.own.push(symbol.id),
                }
                if listed.shared.len() + listed.own.len() < self.chunks as usize {
                    return Reception::Useful;
                }
                let listed = std::mem::take(listed);
                self.peers[peer.index()] = self.start_decoding(&listed);
            }
            (Peer::Peeling(peeler), Some(span)) => peeler.add(self.shared_spans[span as usize], &self.shared),
            (Peer::Peeling(peeler), None) => add_own(peeler, &mut self.neighbours, symbol.id, &self.shared),
            (Peer::Eliminating(system), _) => {
                let mut neighbours = Vec::new();
                self.neighbours.append(symbol.id, &mut neighbours);
                system.add(&neighbours, &[]);
            }
            (Peer::Decoded, _) => return Reception::Redundant,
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

    fn encode(&mut self, symbol: Symbol, file: &[Vec<u8>]) -> Option<Vec<u8>> {
        let mut bytes = vec![0; file[0].len()];
        for piece in self.neighbours_of(symbol.id) {
            bytes.iter_mut().zip(&file[piece as usize]).for_each(|(byte, other)| *byte ^= other);
        }
        Some(bytes)
    }

    fn decode(&mut self, _peer: NodeId, received: &[(u64, Vec<u8>)]) -> Option<Vec<Vec<u8>>> {
        let mut peeler = Peeler::new(self.chunks);
        received.iter().for_each(|(id, _)| add_own(&mut peeler, &mut self.neighbours, *id, &[]));
        if self.decoder == Decoder::MaximumLikelihood {
            peeler.inactivate_rest(&[]);
        }
        let solvable = peeler.is_done() && !received.is_empty();
        solvable.then(|| Elimination::new(&peeler, &[], |equation| &received[equation].1).solve())?
    }
}
