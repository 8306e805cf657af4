//! One node's connections, and the upload slots that some of them hold.
//!
//! The layout serves the processor's cache. The table of connections is large, so sending and receiving a chunk avoid
//! it: an unchoked connection's [`Outflow`] is kept in its upload slot, and received chunks are first counted in
//! [`RecentSenders`]. Both lie in the neighbourhood itself, and are written back before a round reads the table.

use std::hint::select_unpredictable;

use rand::RngExt;
use smallvec::SmallVec;

use crate::controller::NodeSlot;
use crate::model::Tick;
use crate::scheme::bittorrent::choker::{Choker, ChokingRound, RoundCounts, Standing};
use crate::scheme::bittorrent::rules::Rules;
use crate::util::prefetch::warm;
use crate::util::random::Stream;

/// The number of senders whose chunks a node counts before it enters the counts in its connections. The number is
/// tuned: more senders make that rarer, and make every neighbourhood larger.
const RECENT_SENDERS: usize = 9;
/// The default number of upload slots, which are stored without an allocation.
const INLINE_UPLOAD_SLOTS: usize = 5;
/// A table of connections grows by this many. Doubling would leave a third of the largest table of a run unused.
const GROWTH_STEP: usize = 20;

/// What a node sends on a connection.
#[derive(Clone, Copy, Default)]
pub(super) struct Outflow {
    /// The chunks that have been sent and have not arrived.
    pub in_flight: u32,
    /// The most chunks that may be in flight.
    pub pipeline_depth: u32,
    given: RoundCounts<u16>,
}

/// The traffic of one connection in both directions.
#[derive(Clone, Copy, Default)]
struct ConnectionTraffic {
    /// This is out of date while the connection has an upload slot, which then holds the true value.
    outflow: Outflow,
    /// The chunks got from the neighbour, without those that are still counted in [`RecentSenders`].
    got: RoundCounts<u16>,
}

/// An unchoked connection.
#[derive(Clone, Copy)]
pub(super) struct UploadSlot {
    pub peer: NodeSlot,
    pub outflow: Outflow,
}

/// The chunks got from the latest senders. Few peers send to one node at a time, so a few entries are enough.
#[derive(Clone, Default)]
struct RecentSenders {
    /// The index of each sender's slot.
    senders: [u32; RECENT_SENDERS],
    /// The chunks from each sender. A count of 0 marks a free entry, and the entries in use come first.
    chunks: [u16; RECENT_SENDERS],
}

/// The fields that every chunk needs come first, so that they share the cache lines that are prefetched.
#[derive(Clone, Default)]
#[repr(C, align(64))]
pub(super) struct Neighbourhood {
    /// The node's neighbours.
    pub peers: Vec<NodeSlot>,
    /// When the next choking round is due.
    pub next_round: Tick,
    /// One more than the index of the upload slot that was served last.
    turn: usize,
    pub upload_slots: SmallVec<[UploadSlot; INLINE_UPLOAD_SLOTS]>,
    recent: RecentSenders,
    /// The connection to each of `peers`, at the same index.
    connections: Vec<ConnectionTraffic>,
    choker: Choker,
}

impl Neighbourhood {
    /// The index of `peer` among the neighbours.
    pub(super) fn position(&self, peer: NodeSlot) -> Option<usize> {
        // Without an early exit this compiles to vector instructions. It counts from 1, so that 0 can mean "not found".
        let mut found = 0;
        for (number, &other) in (1u32..).zip(&self.peers) {
            found |= if other == peer { number } else { 0 };
        }
        found.checked_sub(1).map(|at| at as usize)
    }

    pub(super) fn add(&mut self, peer: NodeSlot, pipeline_depth: u32) {
        // What the peer sent over an earlier connection must not count for this one.
        if self.recent.senders.contains(&(peer.index() as u32)) {
            self.flush_recent();
        }
        if self.peers.len() == self.peers.capacity() {
            self.peers.reserve_exact(GROWTH_STEP);
            self.connections.reserve_exact(GROWTH_STEP);
        }
        let outflow = Outflow { pipeline_depth, ..Outflow::default() };
        self.peers.push(peer);
        self.connections.push(ConnectionTraffic { outflow, got: RoundCounts::default() });
    }

    pub(super) fn remove(&mut self, peer: NodeSlot) {
        let Some(at) = self.position(peer) else { return };
        self.peers.swap_remove(at);
        self.connections.swap_remove(at);
        self.upload_slots.retain(|slot| slot.peer != peer);
    }

    /// What the node sends to `peer`, if that is a neighbour.
    #[inline]
    pub(super) fn outflow(&mut self, peer: NodeSlot) -> Option<&mut Outflow> {
        // The processor cannot predict which slot matches, so the search has no branch.
        let mut found = None;
        for (at, slot) in self.upload_slots.iter().enumerate() {
            found = select_unpredictable(slot.peer == peer, Some(at), found);
        }
        match found {
            Some(at) => Some(&mut self.upload_slots[at].outflow),
            None => self.position(peer).map(|at| &mut self.connections[at].outflow),
        }
    }

    /// Counts a chunk sent in the upload slot with index `turn`, and passes the turn on.
    #[inline(always)]
    pub(super) fn count_chunk_sent(&mut self, turn: usize) {
        let outflow = &mut self.upload_slots[turn].outflow;
        outflow.in_flight += 1;
        outflow.given.current = outflow.given.current.saturating_add(1);
        self.turn = turn + 1;
    }

    /// Counts a chunk from `peer`. The count is dropped later if that is no neighbour.
    #[inline]
    pub(super) fn count_chunk_from(&mut self, peer: NodeSlot) {
        let RecentSenders { senders, chunks } = &self.recent;
        let sender = peer.index() as u32;
        // The entries in use come first, so the lowest bit is the sender's own entry if it has one, or else a free one.
        let mut usable = 0;
        for at in 0..RECENT_SENDERS {
            usable |= u32::from(senders[at] == sender || chunks[at] == 0) << at;
        }
        let mut at = usable.trailing_zeros() as usize;
        if at >= RECENT_SENDERS {
            warm(&self.connections);
            self.flush_recent();
            at = 0;
        }
        self.recent.senders[at] = sender;
        self.recent.chunks[at] = self.recent.chunks[at].saturating_add(1);
    }

    /// Moves the counts of the recent senders into their connections.
    fn flush_recent(&mut self) {
        let RecentSenders { senders, chunks } = std::mem::take(&mut self.recent);
        for (sender, chunks) in senders.into_iter().zip(chunks) {
            if chunks == 0 {
                break;
            }
            if let Some(at) = self.position(NodeSlot::new(sender as usize)) {
                let got = &mut self.connections[at].got;
                got.current = got.current.saturating_add(chunks);
            }
        }
    }

    /// The index of the upload slot whose turn is next, or 0 if there are no slots.
    #[inline]
    pub(super) fn next_turn(&self) -> usize {
        if self.turn < self.upload_slots.len() { self.turn } else { 0 }
    }

    /// The peer whose turn is next.
    #[inline]
    pub(super) fn next_served(&self) -> Option<NodeSlot> {
        self.upload_slots.get(self.next_turn()).map(|slot| slot.peer)
    }

    /// The peer in the upload slot that was served last.
    #[inline]
    pub(super) fn last_served(&self) -> Option<NodeSlot> {
        self.upload_slots.get(self.turn.wrapping_sub(1)).map(|slot| slot.peer)
    }

    fn unchoke(&mut self, at: usize) {
        self.upload_slots.push(UploadSlot { peer: self.peers[at], outflow: self.connections[at].outflow });
    }

    /// Chokes every peer that does not keep its slot, and writes its outflow back to its connection.
    fn choke_unless(&mut self, keeps_slot: impl Fn(NodeSlot) -> bool) {
        let mut slots = std::mem::take(&mut self.upload_slots);
        slots.retain(|slot| {
            let is_kept = keeps_slot(slot.peer);
            if !is_kept && let Some(at) = self.position(slot.peer) {
                self.connections[at].outflow = slot.outflow;
            }
            is_kept
        });
        self.upload_slots = slots;
    }

    /// Holds a choking round, which gives out all the upload slots anew.
    pub(super) fn hold_round(
        &mut self,
        rules: &Rules,
        round: ChokingRound,
        is_interested: impl Fn(NodeSlot) -> bool,
        is_helper: impl Fn(NodeSlot) -> bool,
        rng: &mut Stream,
    ) {
        warm(&self.connections);
        self.flush_recent();
        self.choke_unless(|_| false);
        let mut interested = Vec::with_capacity(self.peers.len());
        interested.extend((0..self.peers.len()).filter(|&at| is_interested(self.peers[at])));
        let standing = |at: usize| {
            let ConnectionTraffic { outflow, got } = self.connections[at];
            Standing {
                peer: self.peers[at].index(),
                // Only a seed favours helpers, so a leecher is spared the look-up.
                is_helper: round.is_seeding && is_helper(self.peers[at]),
                got: got.widened(),
                given: outflow.given.widened(),
                ..Standing::default()
            }
        };
        let unchoked = self.choker.choose(rules, round, interested, standing, rng);
        for connection in &mut self.connections {
            connection.outflow.given.start_round();
            connection.got.start_round();
        }
        for at in unchoked {
            self.unchoke(at);
        }
    }

    /// Between rounds, chokes the peers that have lost interest, and fills up to `most_slots` upload slots with random
    /// interested ones. Says whether it unchoked anybody.
    pub(super) fn refill(
        &mut self,
        most_slots: usize,
        is_interested: impl Fn(NodeSlot) -> bool,
        rng: &mut Stream,
    ) -> bool {
        self.choke_unless(&is_interested);
        let slots_before = self.upload_slots.len();
        let neighbours = self.peers.len();
        let start = rng.random_range(0..neighbours.max(1));
        for at in (start..neighbours).chain(0..start) {
            if self.upload_slots.len() == most_slots {
                break;
            }
            let peer = self.peers[at];
            if is_interested(peer) && self.upload_slots.iter().all(|slot| slot.peer != peer) {
                self.unchoke(at);
            }
        }
        self.upload_slots.len() > slots_before
    }
}
