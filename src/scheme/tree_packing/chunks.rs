//! `tree-packing` at chunk level: each piece travels down one tree.

use std::collections::BTreeSet;
use std::rc::Rc;

use super::sessions::Packer;
use crate::controller::dispatch::Ledger;
use crate::controller::{Chunk, Context, Controller, Delivery, PendingChanges, Transfer};
use crate::model::{Findings, NEVER, NodeId, Seconds, Setup, Status, Tick};
use crate::plan::{FairQueue, weighted_median};

/// A piece takes up to about so many times its tree's delay, since the nodes on its way have other pieces to send.
const QUEUEING: f64 = 2.0;

/// A tree's edges, sorted by parent.
type Edges = Rc<[(NodeId, NodeId)]>;

/// A session's pieces, which leave at even intervals.
struct Launcher {
    pieces: std::vec::IntoIter<usize>,
    trees: Vec<Edges>,
    /// By tree, how long a piece takes to reach its last node, and the median of that over the pieces.
    delays: Vec<Seconds>,
    usual_delay: Seconds,
    turns: FairQueue<usize>,
    interval: Tick,
    due: Tick,
}

impl Launcher {
    /// The next tree in turn that would be through with a piece about when the others are, if those go on for `time_left`.
    /// A tree may have a share of a tenth of a piece, and a whole one would keep everybody waiting.
    fn next_tree(&mut self, time_left: Seconds) -> Option<usize> {
        std::iter::from_fn(|| self.turns.next())
            .find(|&tree| self.delays[tree] <= time_left / QUEUEING + self.usual_delay)
    }
}

/// How long a piece takes down a tree whose nodes have nothing else to send.
fn delay(edges: &Edges, context: &Context<'_>) -> Seconds {
    let children: BTreeSet<NodeId> = edges.iter().map(|&(_, child)| child).collect();
    let roots: BTreeSet<NodeId> = edges.iter().map(|&(parent, _)| parent).filter(|id| !children.contains(id)).collect();
    let mut reached: Vec<(NodeId, Seconds)> = roots.into_iter().map(|root| (root, 0.0)).collect();
    let mut latest: Seconds = 0.0;
    while let Some((node, mut time)) = reached.pop() {
        for child in children_of(node, edges) {
            time += context.wire_size / context.swarm.node(node).uplink;
            reached.push((child, time));
        }
        latest = latest.max(time);
    }
    latest
}

fn children_of(node: NodeId, edges: &Edges) -> impl Iterator<Item = NodeId> {
    let from_its_first = &edges[edges.partition_point(|&(parent, _)| parent < node)..];
    from_its_first.iter().take_while(move |&&(parent, _)| parent == node).map(|&(_, child)| child)
}

pub(super) struct ChunkTrees {
    packer: Packer,
    ledger: Ledger,
    has_narrow_core: bool,
    launchers: Vec<Launcher>,
    tree_of: Vec<Option<Edges>>,
    delay: Seconds,
    pending: PendingChanges<Tick>,
    /// When the next launch's alarm rings.
    next_launch: Tick,
}

impl ChunkTrees {
    pub(super) fn new(packer: Packer, setup: &Setup) -> Self {
        Self {
            packer,
            ledger: Ledger::new(&setup.swarm),
            has_narrow_core: setup.swarm.has_narrow_core(),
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
        self.ledger.hold_rescues();
        for id in swarm.ids() {
            self.ledger.cancel_queue(id, swarm);
            for piece in 0..swarm.chunks {
                self.ledger.withdraw(piece, id, swarm);
            }
        }
        let has = |piece: usize, id: NodeId| self.ledger.is_sent(piece as u32, id);
        let lacks = |piece: usize, id: NodeId| !has(piece, id) && swarm.node(id).wants.contains(&(piece as u32));
        let status = self.pending.state_of(context).status;
        let pieces = self.packer.repack(swarm, status, (0..swarm.chunks).map(|_| context.wire_size), has, lacks);

        let packing = &self.packer.packing;
        let mut rates = vec![0.0; swarm.nodes.len()];
        self.launchers.clear();
        for ((session, trees), pieces) in packing.sessions.iter().zip(pieces) {
            for id in &session.receivers {
                rates[id.index()] += session.size / packing.duration;
            }
            let edges = |tree: &crate::theory::trees::Tree| {
                let mut edges: Vec<(NodeId, NodeId)> = session.edges(&tree.parents).collect();
                edges.sort_unstable();
                edges.into()
            };
            let edges: Vec<Edges> = trees.iter().map(edges).collect();
            let delays: Vec<Seconds> = edges.iter().map(|tree| delay(tree, context)).collect();
            self.launchers.push(Launcher {
                usual_delay: weighted_median(
                    delays.iter().zip(trees).map(|(&delay, tree)| (delay, tree.share)).collect(),
                ),
                delays,
                interval: context.clock.ticks(packing.duration / pieces.len() as f64).max(1),
                pieces: pieces.into_iter(),
                trees: edges,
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
            let Some(piece) = launcher.pieces.next() else { continue };
            let time_left = launcher.pieces.len() as f64 * context.clock.seconds(launcher.interval);
            let Some(tree) = launcher.next_tree(time_left) else { continue };
            launcher.due = if launcher.pieces.len() > 0 { launcher.due + launcher.interval } else { NEVER };
            let edges = Rc::clone(&launcher.trees[tree]);
            self.tree_of[piece] = Some(Rc::clone(&edges));
            for &(_, child) in edges.iter() {
                self.ledger.promise(piece as u32, child, context);
            }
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
        for child in children_of(node, edges) {
            self.ledger.enqueue(node, piece, child);
        }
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

    fn delivered(&mut self, delivery: Delivery, context: &mut Context<'_>) {
        self.forward(delivery.to, delivery.chunk.slot());
        // A straggler that is sent by another way could cross the very links that the trees avoid.
        if !self.has_narrow_core {
            self.ledger.note_relay(delivery.to, context);
        }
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
