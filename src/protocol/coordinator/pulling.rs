//! Without a code, a peer asks for pieces: along a plan's flows, and from the coordinator for those that never came.
//!
//! A sender offers pieces and a window, and the peer keeps that many requests open with it. It asks for no piece twice, and asks a
//! sender with the whole file first for the pieces that nobody else offers. Asking the coordinator for lost pieces is called a repair.

use std::collections::BTreeMap;

use fixedbitset::FixedBitSet;

use super::messages::{Host, Message};
use super::reporter::Reporter;
use super::timing::Timing;
use crate::model::{NodeId, Rate, Seconds, Transport};
use crate::protocol::Payload;
use crate::util::log::log_decision;

/// A window has room for so many round trips: it is filled only when half of it is free, and one more allows for queues.
const WINDOW_ROUND_TRIPS: f64 = 3.0;
/// Requests on top of that, so that half a window is a few of them on the shortest path too.
const LEAST_WINDOW: usize = 4;
/// Keeps the window finite on an unlimited link.
const LARGEST_WINDOW: f64 = 1e6;

/// A node that has offered pieces.
#[derive(Default)]
struct PieceSource {
    /// What it has offered and has not been asked for; `None` if it has everything.
    pieces: Option<Vec<u32>>,
    /// The requests that are open, oldest first.
    asked: Vec<u32>,
    window: usize,
    /// Whether it is the coordinator, asked for what others should have sent.
    is_repairing: bool,
}

/// A peer's record of who has offered which pieces, and of what it has asked for.
#[derive(Default)]
pub(super) struct Puller {
    /// Whether the coordinator has said that it will push no more pieces.
    pub is_dealt: bool,
    /// When the node came online, and when it last acted on getting nothing.
    started_at: Seconds,
    last_starved_at: Seconds,
    has_lost_a_connection: bool,
    /// The node's count of useful chunks at its last heartbeat.
    useful_chunks: u32,
    senders: BTreeMap<NodeId, PieceSource>,
    asked: FixedBitSet,
    /// Pieces that a sender without the whole file has offered.
    offered: FixedBitSet,
    /// For senders with the whole file: the pieces that nobody else seems to offer, and then the others.
    scarce: Vec<u32>,
    common: Vec<u32>,
}

/// How many requests keep a flow of `rate` busy. A request may wait behind a chunk on the asker's own uplink.
pub(super) fn window(sender: NodeId, asker: NodeId, rate: Rate, host: &Host<'_, '_>) -> usize {
    let other = if host.id() == asker { sender } else { asker };
    let uplink = host.swarm().node(asker).uplink;
    let waiting = if uplink > 0.0 { host.chunk_time(host.transport(), uplink) } else { 0.0 };
    let chunks = WINDOW_ROUND_TRIPS * (host.round_trip(other) + waiting) / host.chunk_time(host.transport(), rate);
    LEAST_WINDOW + chunks.min(LARGEST_WINDOW) as usize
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
        for sender in self.senders.values_mut().filter(|sender| sender.is_repairing) {
            sender.is_repairing = false;
            sender.window = 0;
        }
    }

    /// At each heartbeat, turns to the coordinator if the pieces that are missing will not come in any other way.
    ///
    /// That is so if all have been dealt, and they have stopped coming, or come at under half their usual pace where some
    /// may be lost. It is also so if all have been asked for, and none comes.
    pub(super) fn poll_for_missing(&mut self, reporter: &Reporter, timing: Timing, host: &mut Host<'_, '_>) {
        let now = host.now();
        let coordinator = reporter.term.coordinator;
        let recent = reporter.useful_chunks - self.useful_chunks;
        self.useful_chunks = reporter.useful_chunks;
        let usual = f64::from(reporter.useful_chunks) * timing.heartbeat / (now - self.started_at);
        // Each alarm that changes nothing doubles the wait for the next.
        let waited_in_vain = (self.last_starved_at - reporter.last_useful_chunk).max(0.0);
        let timeout = timing.starvation(coordinator, host) + 2.0 * waited_in_vain;
        let is_starved = now - reporter.last_useful_chunk > timeout;
        let is_lossy = host.transport().has_datagrams();
        if is_starved {
            self.last_starved_at = now;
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
        let sender = self.senders.entry(from).or_default();
        sender.window = window;
        self.offered.extend(pieces.iter().flatten().map(|&piece| piece as usize));
        sender.pieces = pieces.map(|new| [sender.pieces.take().unwrap_or_default(), new].concat());
        self.ask(from, host);
    }

    /// `from` still answers what it has been asked.
    pub(super) fn note_withdrawal(&mut self, from: NodeId) {
        if let Some(sender) = self.senders.get_mut(&from) {
            sender.pieces = Some(Vec::new());
            sender.window = 0;
        }
    }

    pub(super) fn note_closing(&mut self, from: NodeId) {
        self.has_lost_a_connection = true;
        for piece in self.senders.remove(&from).map_or(Vec::new(), |sender| sender.asked) {
            self.asked.remove(piece as usize);
            self.scarce.push(piece);
        }
    }

    pub(super) fn note_arrival(&mut self, from: NodeId, piece: u32, host: &mut Host<'_, '_>) {
        let asked_of = |sender: &PieceSource| sender.asked.iter().position(|&asked| asked == piece);
        let Some(at) = self.senders.get(&from).and_then(asked_of) else {
            // Over TCP, a piece that comes unasked shows that the plan is at work again.
            if host.transport() == Transport::Tcp && !self.has_lost_a_connection {
                self.stop_repairs();
            }
            return;
        };
        let Some(sender) = self.senders.get_mut(&from) else { return };
        // A sender answers in order, so what was asked before this has been lost.
        for lost in sender.asked.drain(..=at).take(at) {
            self.asked.remove(lost as usize);
            sender.pieces.as_mut().unwrap_or(&mut self.scarce).push(lost);
        }
        self.ask(from, host);
    }

    /// Asks every sender for what others have failed to bring.
    pub(super) fn ask_all(&mut self, host: &mut Host<'_, '_>) {
        for sender in self.senders.keys().copied().collect::<Vec<_>>() {
            self.ask(sender, host);
        }
    }

    /// Repeats every request that is open: the last answers may have been lost.
    fn ask_again(&mut self, host: &mut Host<'_, '_>) {
        for (&from, sender) in self.senders.iter().filter(|entry| !entry.1.asked.is_empty()) {
            Message::Request { pieces: sender.asked.clone(), is_repair: sender.is_repairing }.send(from, host);
        }
    }

    /// Whether it waits only for answers.
    fn has_asked_for_all(&self, host: &Host<'_, '_>) -> bool {
        !self.senders.is_empty()
            && (0..host.swarm().chunks).all(|piece| self.asked.contains(piece as usize) || !lacks(piece, host))
    }

    /// Asks the coordinator for all that is missing, whoever else was to send it.
    fn repair(&mut self, coordinator: NodeId, host: &mut Host<'_, '_>) {
        let holder = host.swarm().node(coordinator);
        let own = host.swarm().node(host.id());
        let is_asked = self.senders.get(&coordinator).is_some_and(|sender| !sender.asked.is_empty());
        if is_asked || holder.uplink == 0.0 {
            return;
        }
        log_decision!(DEBUG, host, "asks the coordinator to repair {} missing pieces", host.missing());
        self.reset(host);
        // A peer that is the coordinator has all that it wanted.
        let held = [holder.holds.clone(), if holder.is_receiver() { holder.wants.clone() } else { 0..0 }];
        let has_all = held.contains(&(0..host.swarm().chunks));
        let pieces = (!has_all).then(|| held.into_iter().flatten().collect());
        let window = window(coordinator, host.id(), holder.uplink.min(own.downlink), host);
        self.senders.entry(coordinator).or_default().is_repairing = true;
        self.note_offer(coordinator, pieces, window, host);
    }

    /// Fills `from`'s window once half of it is free.
    fn ask(&mut self, from: NodeId, host: &mut Host<'_, '_>) {
        let Some(sender) = self.senders.get_mut(&from).filter(|sender| 2 * sender.asked.len() <= sender.window) else {
            return;
        };
        let mut request = Vec::new();
        while sender.asked.len() + request.len() < sender.window {
            let piece = match &mut sender.pieces {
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
            sender.asked.extend(&request);
            Message::Request { pieces: request, is_repair: sender.is_repairing }.send(from, host);
        }
    }
}
