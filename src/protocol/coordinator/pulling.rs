//! Without a code, a peer asks for pieces: along a plan's flows, and from the source for those that never came.

use std::collections::BTreeMap;

use fixedbitset::FixedBitSet;

use super::messages::{Host, Message};
use crate::model::NodeId;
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
        supplier.asked.retain(|&asked| asked != piece);
        self.ask(from, host);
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
        let in_flight =
            host.round_trip(NodeId::SOURCE) / host.chunk_time(host.transport(), source.uplink.min(own.downlink));
        let pieces = (source.holds.len() < host.swarm().chunks as usize).then(|| source.holds.clone().collect());
        self.note_offer(NodeId::SOURCE, pieces, 4 + 2 * in_flight as usize, host);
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
