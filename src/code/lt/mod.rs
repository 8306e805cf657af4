//! The LT code, with a real decoder for each peer.

mod inactivation;
mod progress;
mod soliton;

#[cfg(test)]
mod tests;

use std::cell::RefCell;
use std::rc::Rc;

use inactivation::Elimination;
use progress::{MOST_NARROW_CHUNKS, Progress, Slot, Workspace};
use soliton::Neighbours;

use super::equations::Equations;
use super::family::{CodeFamily, Dimensions, per_chunk};
use super::id_list::IdList;
use super::interface::{Code, Reception, Symbol};
use super::owners::Owners;
use super::peeling::Peeler;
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
        let size = Dimensions::of(setup);
        if size.chunks <= MOST_NARROW_CHUNKS {
            Box::new(Lt::<u16>::new(self, size))
        } else {
            Box::new(Lt::<u32>::new(self, size))
        }
    }

    fn detail(&self, _setup: &Setup) -> Option<String> {
        Some(format!("{} decoder", self.decoder))
    }

    fn cost(&self, setup: &Setup) -> Workload {
        let eliminating = 20.0 + f64::from(setup.swarm.chunks).sqrt() / 2.0;
        match self.decoder {
            Decoder::Peeling if setup.swarm.chunks <= MOST_NARROW_CHUNKS => per_chunk(setup, 30.0, 7e-8),
            Decoder::Peeling => per_chunk(setup, 50.0, 1.2e-7),
            Decoder::MaximumLikelihood => per_chunk(setup, eliminating, 2e-7),
        }
    }
}

enum Peer<S: Slot> {
    /// Nobody can decode before K symbols, so until then a peer only lists their numbers.
    Listing(IdList),
    Peeling(Box<Progress<S>>),
    Eliminating(Box<Elimination>),
    Decoded,
}

/// What a decoder works with, and keeps nothing in between two symbols. So all decoders can share one.
struct Tools<S: Slot> {
    chunks: u32,
    decoder: Decoder,
    neighbours: Neighbours,
    workspace: Workspace<S>,
    /// Room for the equations of the elimination being built.
    scratch: Equations,
}

impl<S: Slot> Tools<S> {
    fn write_equations(&mut self, ids: impl Iterator<Item = u64>) {
        self.scratch.truncate(0);
        for id in ids {
            self.scratch.push(|out| self.neighbours.append(id, out));
        }
    }

    fn start_decoding(&mut self, ids: &IdList) -> Peer<S> {
        match self.decoder {
            Decoder::Peeling => {
                let progress = Progress::new(self.chunks, ids.iter(), &mut self.neighbours, &mut self.workspace);
                Peer::Peeling(Box::new(progress))
            }
            Decoder::MaximumLikelihood => {
                self.write_equations(ids.iter());
                let mut peeler = Peeler::new(self.chunks, &self.scratch);
                peeler.inactivate_rest();
                Peer::Eliminating(Box::new(Elimination::new(&peeler, &self.scratch, |_| &[])))
            }
        }
    }

    /// Gives `peer` a symbol from its K-th on.
    #[inline(never)]
    fn decode_further(&mut self, peer: &mut Peer<S>, id: u64) -> Reception {
        match peer {
            Peer::Listing(ids) => *peer = self.start_decoding(ids),
            Peer::Peeling(progress) => progress.add(id, &mut self.neighbours, &mut self.workspace),
            Peer::Eliminating(system) => {
                let pieces: Vec<u32> = self.neighbours.draw(self.neighbours.recipe(id)).collect();
                system.add(&pieces, &[]);
            }
            Peer::Decoded => return Reception::Redundant,
        }
        match peer {
            Peer::Peeling(progress) if !progress.is_done() => Reception::Useful,
            Peer::Eliminating(system) if !system.is_solvable() => Reception::Useful,
            _ => {
                *peer = Peer::Decoded;
                Reception::Decoded
            }
        }
    }

    fn solve(&mut self, received: &[(u64, Vec<u8>)]) -> Option<Vec<Vec<u8>>> {
        self.write_equations(received.iter().map(|(id, _)| *id));
        let mut peeler = Peeler::new(self.chunks, &self.scratch);
        if self.decoder == Decoder::MaximumLikelihood {
            peeler.inactivate_rest();
        }
        let solvable = peeler.is_done() && !received.is_empty();
        solvable.then(|| Elimination::new(&peeler, &self.scratch, |equation| &received[equation].1).solve())?
    }
}

struct Lt<S: Slot> {
    chunks: u32,
    owners: Owners,
    peers: Vec<Peer<S>>,
    tools: Rc<RefCell<Tools<S>>>,
}

impl<S: Slot> Lt<S> {
    fn new(settings: &Family, size: Dimensions) -> Self {
        let tools = Tools {
            chunks: size.chunks,
            decoder: settings.decoder,
            neighbours: Neighbours::new(size.chunks, settings.c, settings.delta, size.key()),
            workspace: Workspace::default(),
            scratch: Equations::default(),
        };
        Self::with_tools(size.chunks, Owners::all(size.nodes), Rc::new(RefCell::new(tools)))
    }

    fn with_tools(chunks: u32, owners: Owners, tools: Rc<RefCell<Tools<S>>>) -> Self {
        let peers = (0..owners.count()).map(|_| Peer::Listing(IdList::default())).collect();
        Self { chunks, owners, peers, tools }
    }
}

impl<S: Slot> Code for Lt<S> {
    fn receive(&mut self, peer: NodeId, symbol: Symbol, _payload: &[u8]) -> Reception {
        let peer = &mut self.peers[self.owners.place(peer)];
        if let Peer::Listing(ids) = peer {
            ids.push(symbol.id, self.chunks);
            if ids.len() < self.chunks as usize {
                return Reception::Useful;
            }
        }
        self.tools.borrow_mut().decode_further(peer, symbol.id)
    }

    fn for_node(&self, node: NodeId) -> Option<Box<dyn Code>> {
        Some(Box::new(Self::with_tools(self.chunks, Owners::one(node), Rc::clone(&self.tools))))
    }

    fn encode(&mut self, symbol: Symbol, file: &[Vec<u8>]) -> Option<Vec<u8>> {
        let mut pieces = Vec::new();
        self.tools.borrow_mut().neighbours.append(symbol.id, &mut pieces);
        let mut bytes = vec![0; file[0].len()];
        for piece in pieces {
            inactivation::xor(&mut bytes, &file[piece as usize]);
        }
        Some(bytes)
    }

    fn decode(&mut self, _peer: NodeId, received: &[(u64, Vec<u8>)]) -> Option<Vec<Vec<u8>>> {
        self.tools.borrow_mut().solve(received)
    }
}
