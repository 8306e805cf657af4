//! `tree-packing` at chunk level: each piece travels down one tree.

use std::rc::Rc;

use super::sessions::Packer;
use crate::controller::dispatch::{FairQueue, Ledger};
use crate::controller::{Chunk, Context, Controller, Delivery, PendingChanges, Transfer};
use crate::model::{Findings, NEVER, NodeId, Seconds, Setup, Status, Tick};

/// A tree's edges, sorted by parent.
type Edges = Rc<[(NodeId, NodeId)]>;

/// A session's pieces, which leave at even intervals.
struct Launcher {
    pieces: std::vec::IntoIter<usize>,
    trees: Vec<Edges>,
    turns: FairQueue<usize>,
    interval: Tick,
    due: Tick,
}

pub(super) struct ChunkTrees {
    packer: Packer,
    ledger: Ledger,
    launchers: Vec<Launcher>,
    tree_of: Vec<Option<Edges>>,
    delay: Seconds,
    pending: PendingChanges<Tick>,
    /// When the next launch's alarm rings.
    next_launch: Tick,
}

impl ChunkTrees {
    pub(super) fn new(packer: Packer, setup: &Setup) -> Self {
        let mut ledger = Ledger::new(&setup.swarm);
        // A straggler that is sent by another way could cross the very links that the trees avoid.
        if setup.swarm.has_narrow_core() {
            ledger.hold_rescues();
        }
        Self {
            packer,
            ledger,
            launchers: Vec::new(),
            tree_of: vec![None; setup.swarm.chunks as usize],
            delay: setup.replan_delay,
            pending: PendingChanges::new(),
            next_launch: NEVER,
        }
    }

    fn replan(&mut self, context: &mut Context<'_>) {
        let swarm = context.swarm;
        self.tree_of.fill(None);
        for id in swarm.ids() {
            self.ledger.cancel_queue(id, swarm);
            (0..swarm.chunks).for_each(|piece| self.ledger.withdraw(piece, id, swarm));
        }
        let has = |piece: usize, id: NodeId| self.ledger.is_sent(piece as u32, id);
        let lacks = |piece: usize, id: NodeId| !has(piece, id) && swarm.node(id).wants.contains(&(piece as u32));
        let status = self.pending.state_of(context).status;
        let pieces = self.packer.repack(swarm, status, (0..swarm.chunks).map(|_| context.wire_size), has, lacks);

        let packing = &self.packer.packing;
        let mut rates = vec![0.0; swarm.nodes.len()];
        self.launchers.clear();
        for ((session, trees), pieces) in packing.sessions.iter().zip(pieces) {
            session.receivers.iter().for_each(|id| rates[id.index()] += session.size / packing.duration);
            let edges = |tree: &crate::theory::trees::Tree| {
                let mut edges: Vec<(NodeId, NodeId)> = session.edges(&tree.parents).collect();
                edges.sort_unstable();
                edges.into()
            };
            self.launchers.push(Launcher {
                interval: context.clock.ticks(packing.duration / pieces.len() as f64).max(1),
                pieces: pieces.into_iter(),
                trees: trees.iter().map(edges).collect(),
                turns: FairQueue::new(trees.iter().enumerate().map(|(at, tree)| (at, tree.share, 0.5))),
                due: context.now,
            });
        }
        context.begin_epoch(|| rates);
        self.launch_due(context);
    }

    fn launch_due(&mut self, context: &mut Context<'_>) {
        for at in 0..self.launchers.len() {
            let launcher = &mut self.launchers[at];
            if launcher.due > context.now {
                continue;
            }
            let (Some(piece), Some(tree)) = (launcher.pieces.next(), launcher.turns.next()) else { continue };
            launcher.due = if launcher.pieces.len() > 0 { launcher.due + launcher.interval } else { NEVER };
            let edges = Rc::clone(&launcher.trees[tree]);
            self.tree_of[piece] = Some(Rc::clone(&edges));
            edges.iter().for_each(|&(_, child)| _ = self.ledger.promise(piece as u32, child, context));
            for children in edges.chunk_by(|a, b| a.0 == b.0) {
                if context.holds(children[0].0, Chunk::piece(piece as u32)) {
                    self.forward(children[0].0, piece as u32);
                    context.wake(children[0].0);
                }
            }
        }
        self.next_launch = self.launchers.iter().map(|launcher| launcher.due).min().unwrap_or(NEVER);
        context.set_alarm_tick(self.next_launch);
    }

    fn forward(&mut self, node: NodeId, piece: u32) {
        let Some(edges) = &self.tree_of[piece as usize] else { return };
        let own = &edges[edges.partition_point(|edge| edge.0 < node)..];
        own.iter().take_while(|edge| edge.0 == node).for_each(|&(_, child)| self.ledger.enqueue(node, piece, child));
    }
}

impl Controller for ChunkTrees {
    fn next(&mut self, node: NodeId, context: &mut Context<'_>) -> Option<Transfer> {
        let transfer = |(piece, to): (u32, NodeId)| Transfer::new(Chunk::piece(piece), to);
        let planned = self.ledger.dequeue(node, context).map(transfer);
        planned.or_else(|| Some(transfer(self.ledger.rescue(node, context)?).by_fallback(true)))
    }

    fn start(&mut self, context: &mut Context<'_>) {
        self.ledger.admit_all(context);
        self.replan(context);
    }

    fn delivered(&mut self, delivery: Delivery, _context: &mut Context<'_>) {
        self.forward(delivery.to, delivery.chunk.slot());
    }

    fn lost(&mut self, Delivery { chunk, from, to, .. }: Delivery, context: &mut Context<'_>) {
        self.ledger.mark_unsent(chunk.slot(), to);
        if context.is_online(from) && context.is_online(to) {
            self.ledger.enqueue_first(from, chunk.slot(), to);
            context.wake(from);
        } else {
            // The last plan may have counted on this copy.
            self.pending.post_after(if context.is_online(from) { to } else { from }, self.delay, context);
        }
    }

    fn changed(&mut self, node: NodeId, context: &mut Context<'_>) {
        self.ledger.changed(node, context);
        // A finish changes no tree, but a finished peer that returns holds what others may lack.
        let is_finish = context.status(node) == Status::Seeding && self.pending.known(node) == Status::Downloading;
        if !is_finish {
            self.pending.post_after(node, self.delay, context);
        }
    }

    fn alarm(&mut self, context: &mut Context<'_>) {
        if self.pending.take(context.now) {
            self.replan(context);
        } else if self.next_launch == context.now {
            self.launch_due(context);
        }
    }

    /// A peer that was not known when the trees were packed may hold the missing pieces. New trees cannot get round a
    /// silent peer, since they count on it too.
    fn quiet(&mut self, context: &mut Context<'_>) {
        self.replan(context);
        if context.swarm.ids().any(|id| context.is_silent(id)) {
            self.ledger.begin_rescues(context);
        }
    }

    fn report(&mut self, findings: &mut Findings) {
        self.packer.report(findings);
    }
}
