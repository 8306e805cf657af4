//! `sequential` and `min-min` at chunk level, without coding and without duplicates.
//!
//! The source deals the file out once. Each peer's pieces are its column (Ezovski et al., Figure 3),
//! which it sends to the first peer in the order that lacks them. Nodes with the whole file take
//! from the column that would otherwise run out last: the water-filling of that paper.
//!
//! A position is a peer's place in the finishing order. The source has a column too, of the pieces that it sends
//! straight to the first peers. Every piece is in one column, and every column is sent from its start, so a count for
//! each column says all that a peer has been sent.

use std::collections::BinaryHeap;

use crate::controller::{Chunk, Context, Controller, Delivery, Transfer};
use crate::model::{NodeId, Rate, Seconds, Status, Swarm};
use crate::plan::{FairQueue, staggered};
use crate::theory::stocking::Stocking;

/// The source's direct flows begin halfway through their periods in the fair queue.
const DIRECT_PHASE: f64 = 0.5;
/// A peer may be kept waiting for one slow sender for as long as all uplinks together need for so many chunks per
/// node. This slack trades the use of slow uplinks against a late last piece.
const SLACK_CHUNKS_PER_NODE: f64 = 2.0;

/// One turn of the source while it deals the file out.
#[derive(Clone, Copy)]
enum Deal {
    /// A new piece for the column of the peer at this position.
    Feed(usize),
    /// A piece of the source's own column for the peer at this position.
    Direct(usize),
}

/// A column, ordered by when its owner would have sent all of it to one peer.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct ColumnEnd {
    /// The bits of that time, which order as positive times do.
    time_bits: u64,
    owner: NodeId,
}

/// What one peer has been sent.
#[derive(Clone, Default)]
struct PeerProgress {
    /// How many pieces the peer has not been sent.
    unsent: u32,
    /// How many pieces it has been sent of each node's column. To save memory it is empty until the first such piece,
    /// and again after the last.
    taken: Vec<u32>,
    /// The columns that still have pieces for the peer, with the one that would run out last on top.
    last_to_empty: BinaryHeap<ColumnEnd>,
}

pub(super) struct Columns {
    stocking: Stocking,
    /// The source's turns, at the rates of the first epoch.
    deals: FairQueue<Deal>,
    /// How many pieces have been dealt, which is also the number of the next.
    dealt: u32,
    /// Each node's column.
    columns: Vec<Vec<u32>>,
    /// The progress of the peer at each position.
    progress: Vec<PeerProgress>,
    /// Each peer's position, by node.
    position_of: Vec<usize>,
    /// The first position whose peer has not been sent everything.
    front: usize,
    /// For each node, the position before which it has nothing to give, so that its next search can begin there.
    resume_at: Vec<usize>,
    /// For each node, the lost transfers that it must send again.
    lost: Vec<Vec<Transfer>>,
    total_uplink: Rate,
}

impl Columns {
    pub(super) fn new(stocking: Stocking, swarm: &Swarm) -> Self {
        let feeds = stocking.feeds.iter().enumerate().map(|(at, &rate)| (Deal::Feed(at), rate, staggered(at)));
        let direct = (0..stocking.first).map(|at| (Deal::Direct(at), stocking.direct, DIRECT_PHASE));
        let mut position_of = vec![0; swarm.nodes.len()];
        for (at, peer) in stocking.order.iter().enumerate() {
            position_of[peer.index()] = at;
        }
        Self {
            deals: FairQueue::new(feeds.chain(direct)),
            dealt: 0,
            columns: vec![Vec::new(); swarm.nodes.len()],
            progress: vec![PeerProgress { unsent: swarm.chunks, ..PeerProgress::default() }; stocking.order.len()],
            position_of,
            front: 0,
            resume_at: vec![0; swarm.nodes.len()],
            lost: vec![Vec::new(); swarm.nodes.len()],
            total_uplink: swarm.total_uplink(),
            stocking,
        }
    }

    /// The pieces of `owner`'s column that the peer at `position` has not been sent.
    fn unsent(&self, owner: NodeId, position: usize) -> &[u32] {
        let progress = &self.progress[position];
        if progress.unsent == 0 || self.stocking.order[position] == owner {
            return &[];
        }
        let taken = progress.taken.get(owner.index()).copied().unwrap_or(0);
        &self.columns[owner.index()][taken as usize..]
    }

    /// The transfer of the next piece of `owner`'s column to the peer at `position`. The piece counts as sent.
    fn take(&mut self, owner: NodeId, position: usize, context: &mut Context<'_>) -> Option<Transfer> {
        let piece = *self.unsent(owner, position).first()?;
        self.progress[position].taken.resize(self.columns.len(), 0);
        self.progress[position].taken[owner.index()] += 1;
        self.count_as_sent(position, context);
        Some(Transfer::new(Chunk::piece(piece), self.stocking.order[position]).last_hop().held())
    }

    /// Counts one piece for the peer at `position`. After its last piece the front moves on.
    fn count_as_sent(&mut self, position: usize, context: &mut Context<'_>) {
        self.progress[position].unsent -= 1;
        if self.progress[position].unsent > 0 {
            return;
        }
        self.progress[position] = PeerProgress::default();
        self.front += self.progress[self.front..].iter().take_while(|progress| progress.unsent == 0).count();
        // The first peers share one epoch, and each later peer has its own.
        let ends_epoch = position + 1 >= self.stocking.first;
        if ends_epoch && self.front < self.progress.len() {
            self.begin_epoch(context);
        }
    }

    fn begin_epoch(&self, context: &mut Context<'_>) {
        let swarm = context.swarm;
        context.begin_epoch(|| self.stocking.rates_at(swarm, self.front).rates(swarm.nodes.len()).useful);
    }

    /// The source's next transfer while it deals the file out.
    fn deal(&mut self, context: &mut Context<'_>) -> Option<Transfer> {
        match self.deals.next()? {
            Deal::Feed(position) => {
                let owner = self.stocking.order[position];
                let piece = self.add_new_piece(owner);
                self.count_as_sent(position, context);
                Some(Transfer::new(Chunk::piece(piece), owner))
            }
            Deal::Direct(position) => {
                // The first peers all get the same pieces, so the column grows only for one that has had all of it.
                if self.unsent(NodeId::SOURCE, position).is_empty() {
                    self.add_new_piece(NodeId::SOURCE);
                }
                self.take(NodeId::SOURCE, position, context)
            }
        }
    }

    /// Puts the next piece of the file into `owner`'s column, and returns it.
    fn add_new_piece(&mut self, owner: NodeId) -> u32 {
        let piece = self.dealt;
        self.columns[owner.index()].push(piece);
        self.dealt += 1;
        piece
    }

    /// Whether `node` is so slow that the peer at `position` would end up waiting for its chunk.
    fn would_hold_up(&self, node: NodeId, position: usize, swarm: &Swarm) -> bool {
        let rate = if position < self.stocking.first { swarm.source_uplink() } else { self.total_uplink };
        // These times are for chunks of size 1, since the size would cancel in the comparison.
        let time_left = f64::from(self.progress[position].unsent) / rate;
        let slack = SLACK_CHUNKS_PER_NODE * swarm.nodes.len() as f64 / self.total_uplink;
        node != NodeId::SOURCE && 1.0 / swarm.node(node).uplink > time_left + slack
    }

    /// The next transfer of a peer that lacks the file: a piece of its own column, for the first peer that can use one.
    fn send_own_column(&mut self, node: NodeId, context: &mut Context<'_>) -> Option<Transfer> {
        let end = self.progress.len();
        let has_something = |&position: &usize| {
            !self.unsent(node, position).is_empty() && !self.would_hold_up(node, position, context.swarm)
        };
        // The newest piece of the column may still be on its way here, while older ones can go to later peers.
        let can_send_now = |&position: &usize| {
            has_something(&position) && context.holds(node, Chunk::piece(self.unsent(node, position)[0]))
        };
        let start = self.resume_at[node.index()].max(self.front);
        let first_in_need = (start..end).find(has_something).unwrap_or(end);
        let position = (first_in_need..end).find(can_send_now);
        self.resume_at[node.index()] = first_in_need;
        self.take(node, position?, context)
    }

    /// When `owner` alone would have sent the rest of its column to the peer at `position`. An owner that finishes
    /// earlier then stops favouring its own column, so for it and for the source the time is infinite.
    fn column_end(&self, owner: NodeId, position: usize, context: &Context<'_>) -> ColumnEnd {
        let has_the_file_first = owner == NodeId::SOURCE || self.position_of[owner.index()] < position;
        let time: Seconds = if has_the_file_first {
            f64::INFINITY
        } else {
            let bits_left = self.unsent(owner, position).len() as f64 * context.wire_size;
            context.now() + bits_left / context.swarm.node(owner).uplink
        };
        ColumnEnd { time_bits: time.to_bits(), owner }
    }

    /// The next transfer of a node with the whole file: a piece of the column that would otherwise run out last.
    fn water_fill(&mut self, seed: NodeId, context: &mut Context<'_>) -> Option<Transfer> {
        let swarm = context.swarm;
        let can_serve = |&at: &usize| self.progress[at].unsent > 0 && !self.would_hold_up(seed, at, swarm);
        let position = (self.front..self.progress.len()).find(can_serve)?;
        if self.progress[position].last_to_empty.is_empty() {
            let owners = swarm.ids().filter(|&owner| !self.unsent(owner, position).is_empty());
            let ends = owners.map(|owner| self.column_end(owner, position, context)).collect();
            self.progress[position].last_to_empty = ends;
        }
        // An entry is brought up to date only when it is on top, so its column may have run out meanwhile.
        loop {
            let owner = self.progress[position].last_to_empty.peek()?.owner;
            if !self.unsent(owner, position).is_empty() {
                let end = self.column_end(owner, position, context);
                *self.progress[position].last_to_empty.peek_mut()? = end;
                return self.take(owner, position, context);
            }
            self.progress[position].last_to_empty.pop();
        }
    }
}

impl Controller for Columns {
    fn next(&mut self, node: NodeId, context: &mut Context<'_>) -> Option<Transfer> {
        if let Some(transfer) = self.lost[node.index()].pop() {
            return Some(transfer);
        }
        match context.status(node) {
            Status::Seeding if self.dealt < context.swarm.chunks => self.deal(context),
            Status::Seeding => self.water_fill(node, context),
            _ => self.send_own_column(node, context),
        }
    }

    fn start(&mut self, context: &mut Context<'_>) {
        self.begin_epoch(context);
    }

    fn delivered(&mut self, delivery: Delivery, _context: &mut Context<'_>) {
        // The piece may be new in the receiver's column, and so of use to peers that its search has passed.
        self.resume_at[delivery.to.index()] = 0;
    }

    fn lost(&mut self, delivery: Delivery, context: &mut Context<'_>) {
        self.lost[delivery.from.index()].push(Transfer::new(delivery.chunk, delivery.to));
        context.wake(delivery.from);
    }
}
