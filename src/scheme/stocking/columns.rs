//! `sequential` and `min-min` at chunk level, without coding and without duplicates.
//!
//! The source deals the file out once. Each peer's pieces are its column (Ezovski et al., Figure 3),
//! which it sends to the first peer in the order that lacks them. Nodes with the whole file take
//! from the column that would otherwise run out last: the water-filling of that paper.

use std::collections::BinaryHeap;

use crate::controller::{Chunk, Context, Controller, Delivery, Transfer};
use crate::model::{NodeId, Rate, Status, Swarm};
use crate::plan::{FairQueue, staggered};
use crate::theory::stocking::Stocking;

#[derive(Clone, Copy)]
enum Deal {
    /// A new piece for the column of the peer at this position.
    Feed(usize),
    /// A piece of the source's own column for the peer at this position.
    Direct(usize),
}

#[derive(Clone, Default)]
struct Target {
    /// Pieces not yet sent to it.
    open: u32,
    /// By column, how many pieces it has been sent. Empty until it is served, and once it is.
    taken: Vec<u32>,
    /// The columns by the time (as bits) at which their owners would be through.
    by_last_to_empty: BinaryHeap<(u64, NodeId)>,
}

pub(super) struct Columns {
    stocking: Stocking,
    deals: FairQueue<Deal>,
    dealt: u32,
    /// By node.
    columns: Vec<Vec<u32>>,
    /// By position in the order.
    targets: Vec<Target>,
    position_of: Vec<usize>,
    /// The first position that is still open.
    front: usize,
    /// By node, the position before which it has nothing to give.
    resume_at: Vec<usize>,
    lost: Vec<Vec<Transfer>>,
    capacity: Rate,
}

impl Columns {
    pub(super) fn new(stocking: Stocking, swarm: &Swarm) -> Self {
        let feeds = stocking.feeds.iter().enumerate().map(|(at, &rate)| (Deal::Feed(at), rate, staggered(at)));
        let direct = (0..stocking.first).map(|at| (Deal::Direct(at), stocking.direct, 0.5));
        let mut position_of = vec![0; swarm.nodes.len()];
        for (at, peer) in stocking.order.iter().enumerate() {
            position_of[peer.index()] = at;
        }
        Self {
            deals: FairQueue::new(feeds.chain(direct)),
            dealt: 0,
            columns: vec![Vec::new(); swarm.nodes.len()],
            targets: vec![Target { open: swarm.chunks, ..Target::default() }; stocking.order.len()],
            position_of,
            front: 0,
            resume_at: vec![0; swarm.nodes.len()],
            lost: vec![Vec::new(); swarm.nodes.len()],
            capacity: swarm.total_uplink(),
            stocking,
        }
    }

    /// The pieces of `owner`'s column that the peer at `position` has not been sent.
    fn unsent(&self, owner: NodeId, position: usize) -> &[u32] {
        let target = &self.targets[position];
        if target.open == 0 || self.stocking.order[position] == owner {
            return &[];
        }
        &self.columns[owner.index()][target.taken.get(owner.index()).copied().unwrap_or(0) as usize..]
    }

    fn take(&mut self, owner: NodeId, position: usize, context: &mut Context<'_>) -> Option<Transfer> {
        let piece = *self.unsent(owner, position).first()?;
        self.targets[position].taken.resize(self.columns.len(), 0);
        self.targets[position].taken[owner.index()] += 1;
        self.count_as_sent(position, context);
        Some(Transfer::new(Chunk::piece(piece), self.stocking.order[position]).last_hop().held())
    }

    fn count_as_sent(&mut self, position: usize, context: &mut Context<'_>) {
        self.targets[position].open -= 1;
        if self.targets[position].open == 0 {
            self.targets[position] = Target::default();
            self.front += self.targets[self.front..].iter().take_while(|target| target.open == 0).count();
            if position + 1 >= self.stocking.first && self.front < self.targets.len() {
                self.announce(context);
            }
        }
    }

    fn announce(&self, context: &mut Context<'_>) {
        let swarm = context.swarm;
        context.begin_epoch(|| self.stocking.rates_at(swarm, self.front).rates(swarm.nodes.len()).useful);
    }

    fn deal(&mut self, context: &mut Context<'_>) -> Option<Transfer> {
        let (owner, position) = match self.deals.next()? {
            Deal::Feed(position) => (self.stocking.order[position], position),
            Deal::Direct(position) if self.unsent(NodeId::SOURCE, position).is_empty() => (NodeId::SOURCE, position),
            Deal::Direct(position) => return self.take(NodeId::SOURCE, position, context),
        };
        self.columns[owner.index()].push(self.dealt);
        self.dealt += 1;
        if owner == NodeId::SOURCE {
            return self.take(owner, position, context);
        }
        self.count_as_sent(position, context);
        Some(Transfer::new(Chunk::piece(self.dealt - 1), owner))
    }

    /// Whether `node` is so slow that the peer at `position` would end up waiting for its chunk.
    fn would_hold_up(&self, node: NodeId, position: usize, swarm: &Swarm) -> bool {
        let rate = if position < self.stocking.first { swarm.source_uplink() } else { self.capacity };
        let wait = f64::from(self.targets[position].open) / rate + 2.0 * swarm.nodes.len() as f64 / self.capacity;
        node != NodeId::SOURCE && 1.0 / swarm.node(node).uplink > wait
    }

    fn send_own_column(&mut self, node: NodeId, context: &mut Context<'_>) -> Option<Transfer> {
        let has_something = |&position: &usize| {
            !self.unsent(node, position).is_empty() && !self.would_hold_up(node, position, context.swarm)
        };
        let found = (self.resume_at[node.index()].max(self.front)..self.targets.len()).find(has_something);
        // The newest piece of the column may still be on its way here, while older ones can go to later peers.
        let held = |&position: &usize| {
            has_something(&position) && context.holds(node, Chunk::piece(self.unsent(node, position)[0]))
        };
        let position = found.and_then(|first| (first..self.targets.len()).find(held));
        self.resume_at[node.index()] = found.unwrap_or(self.targets.len());
        self.take(node, position?, context)
    }

    fn water_fill(&mut self, seed: NodeId, context: &mut Context<'_>) -> Option<Transfer> {
        let swarm = context.swarm;
        let position = (self.front..self.targets.len())
            .find(|&at| self.targets[at].open > 0 && !self.would_hold_up(seed, at, swarm))?;
        let now = context.now();
        let empty_at = |columns: &Self, owner: NodeId| {
            let has_the_file_first = owner == NodeId::SOURCE || columns.position_of[owner.index()] < position;
            let time = columns.unsent(owner, position).len() as f64 * context.wire_size / swarm.node(owner).uplink;
            (if has_the_file_first { f64::INFINITY } else { now + time }).to_bits()
        };
        if self.targets[position].by_last_to_empty.is_empty() {
            let stocked = swarm.ids().filter(|&owner| !self.unsent(owner, position).is_empty());
            self.targets[position].by_last_to_empty = stocked.map(|owner| (empty_at(self, owner), owner)).collect();
        }
        loop {
            let &(_, owner) = self.targets[position].by_last_to_empty.peek()?;
            if !self.unsent(owner, position).is_empty() {
                let time = empty_at(self, owner);
                self.targets[position].by_last_to_empty.peek_mut()?.0 = time;
                return self.take(owner, position, context);
            }
            self.targets[position].by_last_to_empty.pop();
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
        self.announce(context);
    }

    fn delivered(&mut self, delivery: Delivery, _context: &mut Context<'_>) {
        self.resume_at[delivery.to.index()] = 0;
    }

    fn lost(&mut self, delivery: Delivery, context: &mut Context<'_>) {
        self.lost[delivery.from.index()].push(Transfer::new(delivery.chunk, delivery.to));
        context.wake(delivery.from);
    }
}
