//! Without a code, a peer asks for pieces: along a plan's flows, and from the source for those that never came.

use std::collections::BTreeMap;

use fixedbitset::FixedBitSet;

use super::messages::{Host, Message};
use crate::model::{NodeId, Rate};
use crate::protocol::Payload;

#[derive(Default)]
struct Supplier {
    /// What it has offered and has not been asked for; `None` if it has everything.
    pieces: Option<Vec<u32>>,
    asked: Vec<u32>,
    window: usize,
}

#[derive(Default)]
pub(super) struct Puller {
    suppliers: BTreeMap<NodeId, Supplier>,
    asked: FixedBitSet,
    /// Pieces that a supplier without the whole file has offered.
    offered: FixedBitSet,
    /// For suppliers with the whole file: the pieces that nobody else seems to offer, and then the others.
    scarce: Vec<u32>,
    common: Vec<u32>,
}

/// How many requests keep a lane of `rate` busy. A request may wait behind a chunk on the asker's own uplink.
pub(super) fn window(supplier: NodeId, asker: NodeId, rate: Rate, host: &Host<'_, '_>) -> usize {
    let (other, uplink) = (if host.id() == asker { supplier } else { asker }, host.swarm().node(asker).uplink);
    let waiting = if uplink > 0.0 { host.chunk_time(host.transport(), uplink) } else { 0.0 };
    4 + (3.0 * (host.round_trip(other) + waiting) / host.chunk_time(host.transport(), rate)).min(1e6) as usize
}

fn lacks(piece: u32, host: &Host<'_, '_>) -> bool {
    host.swarm().node(host.id()).wants.contains(&piece) && !host.holds(&Payload::numbered(piece))
}

impl Puller {
    /// Forgets what it has asked for, and lists what it lacks in a random order.
    fn reset(&mut self, host: &mut Host<'_, '_>) {
        let chunks = host.swarm().chunks;
        self.asked = FixedBitSet::with_capacity(chunks as usize);
        self.offered.grow(chunks as usize);
        (self.scarce, self.common) = ((0..chunks).filter(|&piece| lacks(piece, host)).collect(), Vec::new());
        host.random().shuffle(&mut self.scarce);
    }

    pub(super) fn note_offer(
        &mut self,
        from: NodeId,
        pieces: Option<Vec<u32>>,
        window: usize,
        host: &mut Host<'_, '_>,
    ) {
        if self.asked.is_empty() {
            self.reset(host);
        }
        let supplier = self.suppliers.entry(from).or_default();
        supplier.window = window;
        self.offered.extend(pieces.iter().flatten().map(|&piece| piece as usize));
        supplier.pieces = pieces.map(|new| [supplier.pieces.take().unwrap_or_default(), new].concat());
        self.ask(from, host);
    }

    /// `from` still answers what it has been asked.
    pub(super) fn note_withdrawal(&mut self, from: NodeId) {
        self.suppliers.entry(from).and_modify(|supplier| (supplier.pieces, supplier.window) = (Some(Vec::new()), 0));
    }

    pub(super) fn note_closing(&mut self, from: NodeId) {
        for piece in self.suppliers.remove(&from).map_or(Vec::new(), |supplier| supplier.asked) {
            self.asked.remove(piece as usize);
            self.scarce.push(piece);
        }
    }

    pub(super) fn note_arrival(&mut self, from: NodeId, piece: u32, host: &mut Host<'_, '_>) {
        let Some(supplier) = self.suppliers.get_mut(&from) else { return };
        let Some(at) = supplier.asked.iter().position(|&asked| asked == piece) else { return };
        // A supplier answers in order, so what was asked before this has been lost.
        for lost in supplier.asked.drain(..=at).take(at) {
            self.asked.remove(lost as usize);
            supplier.pieces.as_mut().unwrap_or(&mut self.scarce).push(lost);
        }
        self.ask(from, host);
    }

    /// Asks every supplier for what others have failed to bring.
    pub(super) fn ask_all(&mut self, host: &mut Host<'_, '_>) {
        self.suppliers.keys().copied().collect::<Vec<_>>().into_iter().for_each(|supplier| self.ask(supplier, host));
    }

    /// Repeats every request that is open: the last answers may have been lost.
    pub(super) fn ask_again(&mut self, host: &mut Host<'_, '_>) {
        for (&from, supplier) in self.suppliers.iter().filter(|entry| !entry.1.asked.is_empty()) {
            Message::Request(supplier.asked.clone()).send(from, host);
        }
    }

    /// Whether it waits only for answers.
    pub(super) fn has_asked_for_all(&self, host: &Host<'_, '_>) -> bool {
        !self.suppliers.is_empty()
            && (0..host.swarm().chunks).all(|piece| self.asked.contains(piece as usize) || !lacks(piece, host))
    }

    /// Asks the source for all that is missing, whoever else was to send it.
    pub(super) fn repair(&mut self, host: &mut Host<'_, '_>) {
        if self.suppliers.get(&NodeId::SOURCE).is_some_and(|source| !source.asked.is_empty()) {
            return;
        }
        self.reset(host);
        let (source, own) = (host.swarm().node(NodeId::SOURCE), host.swarm().node(host.id()));
        let window = window(NodeId::SOURCE, host.id(), source.uplink.min(own.downlink), host);
        let pieces = (source.holds.len() < host.swarm().chunks as usize).then(|| source.holds.clone().collect());
        self.note_offer(NodeId::SOURCE, pieces, window, host);
    }

    /// Fills `from`'s window once half of it is free.
    fn ask(&mut self, from: NodeId, host: &mut Host<'_, '_>) {
        let Some(supplier) =
            self.suppliers.get_mut(&from).filter(|supplier| 2 * supplier.asked.len() <= supplier.window)
        else {
            return;
        };
        let mut request = Vec::new();
        while supplier.asked.len() + request.len() < supplier.window {
            let piece = match &mut supplier.pieces {
                Some(pieces) if pieces.is_empty() => break,
                Some(pieces) => pieces.swap_remove(host.random().below(pieces.len())),
                None => match self.scarce.pop() {
                    Some(piece) if self.offered.contains(piece as usize) => {
                        self.common.push(piece);
                        continue;
                    }
                    scarce => {
                        let Some(piece) = scarce.or_else(|| self.common.pop()) else { break };
                        piece
                    }
                },
            };
            if lacks(piece, host) && !self.asked.put(piece as usize) {
                request.push(piece);
            }
        }
        if !request.is_empty() {
            supplier.asked.extend(&request);
            Message::Request(request).send(from, host);
        }
    }
}
