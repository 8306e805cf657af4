//! Without a code, a peer asks for pieces: along a plan's flows, and from the coordinator for those that never came.

use std::collections::BTreeMap;

use fixedbitset::FixedBitSet;

use super::messages::{Host, Message};
use super::reporter::Reporter;
use super::timing::Timing;
use crate::model::{NodeId, Rate, Seconds, Transport};
use crate::protocol::Payload;

#[derive(Default)]
struct Supplier {
    /// What it has offered and has not been asked for; `None` if it has everything.
    pieces: Option<Vec<u32>>,
    asked: Vec<u32>,
    window: usize,
    /// Whether it is the coordinator, asked for what others should have sent.
    is_repairing: bool,
}

#[derive(Default)]
pub(super) struct Puller {
    /// Whether the coordinator has said that it will push no more pieces.
    pub is_dealt: bool,
    /// When the node came online, and when it last acted on getting nothing.
    started_at: Seconds,
    last_alarm: Seconds,
    has_lost_a_connection: bool,
    /// Its gains at its last look.
    gains: u32,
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
    let other = if host.id() == asker { supplier } else { asker };
    let uplink = host.swarm().node(asker).uplink;
    let waiting = if uplink > 0.0 { host.chunk_time(host.transport(), uplink) } else { 0.0 };
    4 + (3.0 * (host.round_trip(other) + waiting) / host.chunk_time(host.transport(), rate)).min(1e6) as usize
}

fn lacks(piece: u32, host: &Host<'_, '_>) -> bool {
    host.swarm().node(host.id()).wants.contains(&piece) && !host.holds(&Payload::numbered(piece))
}

pub(super) fn lacking(host: &Host<'_, '_>) -> FixedBitSet {
    (0..host.swarm().chunks).filter(|&piece| lacks(piece, host)).map(|piece| piece as usize).collect()
}

impl Puller {
    pub(super) fn new(host: &Host<'_, '_>) -> Self {
        Self { started_at: host.now(), ..Self::default() }
    }

    /// The pieces that it lacks will be dealt anew, so it asks for no more repairs until that is over.
    pub(super) fn note_new_deal(&mut self) {
        self.is_dealt = false;
        self.stop_repairs();
    }

    fn stop_repairs(&mut self) {
        for supplier in self.suppliers.values_mut().filter(|supplier| supplier.is_repairing) {
            supplier.is_repairing = false;
            supplier.window = 0;
        }
    }

    /// At each beat, turns to the coordinator if the pieces that are missing will not come in any other way.
    ///
    /// That is so if all have been dealt, and they have stopped coming, or come at under half their usual pace where some
    /// may be lost. It is also so if all have been asked for, and none comes.
    pub(super) fn look_for_missing(&mut self, reporter: &Reporter, timing: Timing, host: &mut Host<'_, '_>) {
        let now = host.now();
        let coordinator = reporter.term.coordinator;
        let recent = reporter.gains - std::mem::replace(&mut self.gains, reporter.gains);
        let usual = f64::from(reporter.gains) * timing.beat / (now - self.started_at);
        // Each alarm that changes nothing doubles the wait for the next.
        let patience = timing.starvation(coordinator, host);
        let is_starved = now - reporter.last_gain > patience + 2.0 * (self.last_alarm - reporter.last_gain).max(0.0);
        let is_lossy = host.transport() == Transport::Udp;
        if is_starved {
            self.last_alarm = now;
        }
        if is_starved && is_lossy {
            self.ask_again(host);
        }
        // TCP loses nothing while its connections last, so there a slow trickle is still the plan at work.
        let is_fading = (is_lossy || self.has_lost_a_connection) && f64::from(recent) <= usual / 2.0;
        if (self.is_dealt && (is_fading || is_starved)) || (is_starved && self.has_asked_for_all(host)) {
            self.repair(coordinator, host);
        }
    }

    /// Forgets what it has asked for, and lists what it lacks in a random order.
    fn reset(&mut self, host: &mut Host<'_, '_>) {
        let chunks = host.swarm().chunks;
        self.asked = FixedBitSet::with_capacity(chunks as usize);
        self.offered.grow(chunks as usize);
        self.scarce = (0..chunks).filter(|&piece| lacks(piece, host)).collect();
        self.common = Vec::new();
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
        self.has_lost_a_connection = true;
        for piece in self.suppliers.remove(&from).map_or(Vec::new(), |supplier| supplier.asked) {
            self.asked.remove(piece as usize);
            self.scarce.push(piece);
        }
    }

    pub(super) fn note_arrival(&mut self, from: NodeId, piece: u32, host: &mut Host<'_, '_>) {
        let asked_of = |supplier: &Supplier| supplier.asked.iter().position(|&asked| asked == piece);
        let Some(at) = self.suppliers.get(&from).and_then(asked_of) else {
            // Over TCP, a piece that comes unasked shows that the plan is at work again.
            if host.transport() == Transport::Tcp && !self.has_lost_a_connection {
                self.stop_repairs();
            }
            return;
        };
        let Some(supplier) = self.suppliers.get_mut(&from) else { return };
        // A supplier answers in order, so what was asked before this has been lost.
        for lost in supplier.asked.drain(..=at).take(at) {
            self.asked.remove(lost as usize);
            supplier.pieces.as_mut().unwrap_or(&mut self.scarce).push(lost);
        }
        self.ask(from, host);
    }

    /// Asks every supplier for what others have failed to bring.
    pub(super) fn ask_all(&mut self, host: &mut Host<'_, '_>) {
        for supplier in self.suppliers.keys().copied().collect::<Vec<_>>() {
            self.ask(supplier, host);
        }
    }

    /// Repeats every request that is open: the last answers may have been lost.
    fn ask_again(&mut self, host: &mut Host<'_, '_>) {
        for (&from, supplier) in self.suppliers.iter().filter(|entry| !entry.1.asked.is_empty()) {
            Message::Request { pieces: supplier.asked.clone(), is_repair: supplier.is_repairing }.send(from, host);
        }
    }

    /// Whether it waits only for answers.
    fn has_asked_for_all(&self, host: &Host<'_, '_>) -> bool {
        !self.suppliers.is_empty()
            && (0..host.swarm().chunks).all(|piece| self.asked.contains(piece as usize) || !lacks(piece, host))
    }

    /// Asks the coordinator for all that is missing, whoever else was to send it.
    fn repair(&mut self, coordinator: NodeId, host: &mut Host<'_, '_>) {
        let holder = host.swarm().node(coordinator);
        let own = host.swarm().node(host.id());
        let is_asked = self.suppliers.get(&coordinator).is_some_and(|supplier| !supplier.asked.is_empty());
        if is_asked || holder.uplink == 0.0 {
            return;
        }
        self.reset(host);
        // A peer that is the coordinator has all that it wanted.
        let held = [holder.holds.clone(), if holder.is_receiver() { holder.wants.clone() } else { 0..0 }];
        let has_all = held.contains(&(0..host.swarm().chunks));
        let pieces = (!has_all).then(|| held.into_iter().flatten().collect());
        let window = window(coordinator, host.id(), holder.uplink.min(own.downlink), host);
        self.suppliers.entry(coordinator).or_default().is_repairing = true;
        self.note_offer(coordinator, pieces, window, host);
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
            Message::Request { pieces: request, is_repair: supplier.is_repairing }.send(from, host);
        }
    }
}
