//! One node's connections, and which of them it uploads to.

use rand::RngExt;
use smallvec::SmallVec;

use crate::controller::NodeSlot;
use crate::model::Tick;
use crate::scheme::bittorrent::choker::{Choker, Round, Standing};
use crate::scheme::bittorrent::rules::Rules;
use crate::util::prefetch::warm;
use crate::util::random::Stream;

/// What a node sends on a connection.
#[derive(Clone, Copy, Default)]
pub(super) struct Outflow {
    /// Chunks that have not arrived, and how many there may be.
    pub in_flight: u32,
    pub pipeline: u32,
    /// Chunks given in this round and the one before.
    pub given: [u16; 2],
}

#[derive(Clone, Copy, Default)]
struct Connection {
    /// Out of date while the connection has a slot.
    outflow: Outflow,
    /// Chunks got in this round and the one before, but for the recent ones.
    got: [u16; 2],
}

/// An unchoked connection. Slots lie in the node itself, so that sending a chunk need not fetch the connection.
#[derive(Clone, Copy)]
pub(super) struct Slot {
    pub peer: NodeSlot,
    pub outflow: Outflow,
}

/// How many senders a node counts chunks from, before it enters them in its connections.
const RECENT_SENDERS: usize = 9;

/// Chunks got from the latest senders. Few peers send to one node at a time, so receiving need not fetch a connection either.
#[derive(Clone, Default)]
struct Recent {
    senders: [u32; RECENT_SENDERS],
    /// 0 in a place that is free.
    chunks: [u16; RECENT_SENDERS],
}

/// What every chunk needs comes first.
#[derive(Clone, Default)]
#[repr(C, align(64))]
pub(super) struct Neighbourhood {
    pub peers: Vec<NodeSlot>,
    pub next_rechoke: Tick,
    /// Whose turn it is among the slots.
    pub turn: usize,
    pub slots: SmallVec<[Slot; 5]>,
    recent: Recent,
    connections: Vec<Connection>,
    choker: Choker,
}

impl Neighbourhood {
    pub(super) fn position(&self, peer: NodeSlot) -> Option<usize> {
        // Without an early exit this compiles to vector instructions.
        (1u32..)
            .zip(&self.peers)
            .fold(0, |found, (place, &other)| found | if other == peer { place } else { 0 })
            .checked_sub(1)
            .map(|at| at as usize)
    }

    pub(super) fn add(&mut self, peer: NodeSlot, pipeline: u32) {
        // What it sent before does not count for this connection.
        if self.recent.senders.contains(&(peer.index() as u32)) {
            self.enter_recent();
        }
        // Doubling would leave a third of the largest table of a run unused.
        if self.peers.len() == self.peers.capacity() {
            self.peers.reserve_exact(20);
            self.connections.reserve_exact(20);
        }
        self.peers.push(peer);
        self.connections
            .push(Connection { outflow: Outflow { pipeline, ..Outflow::default() }, ..Connection::default() });
    }

    pub(super) fn remove(&mut self, peer: NodeSlot) {
        let Some(at) = self.position(peer) else { return };
        self.peers.swap_remove(at);
        self.connections.swap_remove(at);
        self.slots.retain(|slot| slot.peer != peer);
    }

    /// What it sends to `peer`, if that is a neighbour.
    #[inline]
    pub(super) fn outflow(&mut self, peer: NodeSlot) -> Option<&mut Outflow> {
        let slots = self.slots.iter().enumerate();
        match slots.fold(None, |found, (at, slot)| std::hint::select_unpredictable(slot.peer == peer, Some(at), found))
        {
            Some(slot) => Some(&mut self.slots[slot].outflow),
            None => self.position(peer).map(|at| &mut self.connections[at].outflow),
        }
    }

    /// Counts a chunk from `peer`, which comes to nothing if that is no neighbour.
    #[inline]
    pub(super) fn note_chunk(&mut self, peer: NodeSlot) {
        let Recent { senders, chunks } = &self.recent;
        let sender = peer.index() as u32;
        // The places in use come first.
        let suits = |at: usize| u32::from(senders[at] == sender || chunks[at] == 0) << at;
        let mut at = (0..RECENT_SENDERS).fold(0, |places, at| places | suits(at)).trailing_zeros() as usize;
        if at >= RECENT_SENDERS {
            warm(&self.connections);
            self.enter_recent();
            at = 0;
        }
        self.recent.senders[at] = sender;
        self.recent.chunks[at] = self.recent.chunks[at].saturating_add(1);
    }

    fn enter_recent(&mut self) {
        let Recent { senders, chunks } = std::mem::take(&mut self.recent);
        for (sender, chunks) in senders.into_iter().zip(chunks).take_while(|entry| entry.1 > 0) {
            if let Some(at) = self.position(NodeSlot::new(sender as usize)) {
                self.connections[at].got[0] = self.connections[at].got[0].saturating_add(chunks);
            }
        }
    }

    /// The slot whose turn is next, if there is any.
    #[inline]
    pub(super) fn next_slot(&self) -> usize {
        if self.turn < self.slots.len() { self.turn } else { 0 }
    }

    /// The peer in that slot.
    #[inline]
    pub(super) fn next_served(&self) -> Option<NodeSlot> {
        self.slots.get(self.next_slot()).map(|slot| slot.peer)
    }

    fn unchoke(&mut self, at: usize) {
        self.slots.push(Slot { peer: self.peers[at], outflow: self.connections[at].outflow });
    }

    fn choke_unless(&mut self, keeps: impl Fn(NodeSlot) -> bool) {
        let mut slots = std::mem::take(&mut self.slots);
        slots.retain(|slot| {
            let is_kept = keeps(slot.peer);
            if !is_kept && let Some(at) = self.position(slot.peer) {
                self.connections[at].outflow = slot.outflow;
            }
            is_kept
        });
        self.slots = slots;
    }

    /// Holds a choking round.
    pub(super) fn rechoke(
        &mut self,
        rules: &Rules,
        round: Round,
        interested: impl Fn(NodeSlot) -> bool,
        is_helper: impl Fn(NodeSlot) -> bool,
        rng: &mut Stream,
    ) {
        warm(&self.connections);
        self.enter_recent();
        self.choke_unless(|_| false);
        let mut candidates = Vec::with_capacity(self.peers.len());
        candidates.extend((0..self.peers.len()).filter(|&at| interested(self.peers[at])));
        let standing = |at: usize| {
            let Connection { outflow, got } = self.connections[at];
            Standing {
                peer: self.peers[at].index(),
                is_helper: round.is_seeding && is_helper(self.peers[at]),
                got: got.map(u32::from),
                given: outflow.given.map(u32::from),
                ..Standing::default()
            }
        };
        let unchoked = self.choker.choose(rules, round, candidates, standing, rng);
        for connection in &mut self.connections {
            connection.outflow.given = [0, connection.outflow.given[0]];
            connection.got = [0, connection.got[0]];
        }
        for at in unchoked {
            self.unchoke(at);
        }
    }

    /// Between rounds, gives the slots of peers that have lost interest to random interested ones.
    /// Says whether any was found.
    pub(super) fn refill(&mut self, slots: usize, interested: impl Fn(NodeSlot) -> bool, rng: &mut Stream) -> bool {
        self.choke_unless(&interested);
        let before = self.slots.len();
        let count = self.peers.len();
        let start = rng.random_range(0..count.max(1));
        for at in (start..count).chain(0..start) {
            if self.slots.len() == slots {
                break;
            }
            if interested(self.peers[at]) && self.slots.iter().all(|slot| slot.peer != self.peers[at]) {
                self.unchoke(at);
            }
        }
        self.slots.len() > before
    }
}
