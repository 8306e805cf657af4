//! `tree-packing` at chunk level: each piece travels down one tree.
//!
//! Each session launches its pieces at even intervals over the planned duration, and its trees take turns in proportion
//! to their shares. Launching a piece promises it to every node of its tree, and a node that gets it queues it for its
//! children there. When churn becomes known, all promises not yet kept are withdrawn and the trees are packed anew.

use std::collections::BTreeSet;
use std::rc::Rc;

use super::sessions::Packer;
use crate::controller::dispatch::PieceRecords;
use crate::controller::{Chunk, Context, Controller, Delivery, PendingChanges, Transfer};
use crate::model::{Findings, NEVER, NodeId, Seconds, Setup, Status, Tick};
use crate::plan::{FairQueue, weighted_median};
use crate::theory::trees::{Session, Tree};

/// A piece takes up to about so many times its tree's delay, since the nodes on its way have other pieces to send.
const QUEUEING: f64 = 2.0;
/// Every tree begins halfway through its period in the fair queue.
const FIRST_PHASE: f64 = 0.5;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct TreeEdge {
    parent: NodeId,
    child: NodeId,
}

/// A tree's edges, sorted by parent. All pieces that take the tree share them.
type Edges = Rc<[TreeEdge]>;

fn sorted_edges(session: &Session, tree: &Tree) -> Edges {
    let mut edges: Vec<TreeEdge> =
        session.edges(&tree.parents).map(|(parent, child)| TreeEdge { parent, child }).collect();
    edges.sort_unstable();
    edges.into()
}

/// A session's pieces, which leave at even intervals.
struct Launcher {
    /// The pieces that have not been launched.
    pieces: std::vec::IntoIter<usize>,
    trees: Vec<Edges>,
    /// For each tree, how long a piece takes to reach its last node.
    delays: Vec<Seconds>,
    /// The median of `delays` over the pieces.
    usual_delay: Seconds,
    /// The indices of the trees, which take turns in proportion to their shares.
    turns: FairQueue<usize>,
    interval: Tick,
    /// When the next piece leaves, or [`NEVER`] after the last.
    due: Tick,
}

impl Launcher {
    /// A launcher that spreads `pieces` over `trees` and over `duration`, with the first piece due now.
    fn new(session: &Session, trees: &[Tree], pieces: Vec<usize>, duration: Seconds, context: &Context<'_>) -> Self {
        let edges: Vec<Edges> = trees.iter().map(|tree| sorted_edges(session, tree)).collect();
        let delays: Vec<Seconds> = edges.iter().map(|tree| delay(tree, context)).collect();
        let delays_with_shares = delays.iter().zip(trees).map(|(&delay, tree)| (delay, tree.share)).collect();
        Self {
            usual_delay: weighted_median(delays_with_shares),
            delays,
            interval: context.clock.ticks(duration / pieces.len() as f64).max(1),
            pieces: pieces.into_iter(),
            trees: edges,
            turns: FairQueue::new(trees.iter().enumerate().map(|(at, tree)| (at, tree.share, FIRST_PHASE))),
            due: context.now,
        }
    }

    /// The next tree in turn that would be through with a piece about when the others are, if those go on for
    /// `time_left`. A slow tree may have a share of a tenth of a piece, and a whole one would keep everybody waiting.
    fn next_tree(&mut self, time_left: Seconds) -> Option<usize> {
        let longest_delay = time_left / QUEUEING + self.usual_delay;
        loop {
            let tree = self.turns.next()?;
            if self.delays[tree] <= longest_delay {
                return Some(tree);
            }
        }
    }
}

/// How long a piece takes down a tree whose nodes have nothing else to send.
fn delay(edges: &Edges, context: &Context<'_>) -> Seconds {
    let children: BTreeSet<NodeId> = edges.iter().map(|edge| edge.child).collect();
    let roots: BTreeSet<NodeId> = edges.iter().map(|edge| edge.parent).filter(|id| !children.contains(id)).collect();
    let mut reached: Vec<(NodeId, Seconds)> = roots.into_iter().map(|root| (root, 0.0)).collect();
    let mut latest: Seconds = 0.0;
    while let Some((node, mut time)) = reached.pop() {
        // A node sends to its children one after another.
        for child in children_of(node, edges) {
            time += context.wire_size / context.swarm.node(node).uplink;
            reached.push((child, time));
        }
        latest = latest.max(time);
    }
    latest
}

fn children_of(node: NodeId, edges: &Edges) -> impl Iterator<Item = NodeId> {
    let first = edges.partition_point(|edge| edge.parent < node);
    edges[first..].iter().take_while(move |edge| edge.parent == node).map(|edge| edge.child)
}

pub(super) struct ChunkTrees {
    packer: Packer,
    /// Which pieces each peer has been promised and sent, and what each node is to forward.
    records: PieceRecords,
    has_narrow_core: bool,
    /// One launcher for each session of the present packing.
    launchers: Vec<Launcher>,
    /// The tree of each piece that has been launched under the present packing.
    tree_of: Vec<Option<Edges>>,
    /// How long it takes until a join or a departure is known, and may be planned for.
    replan_delay: Seconds,
    /// The joins and departures that are not yet known.
    pending: PendingChanges<Tick>,
    /// When the timer for the next launch is due.
    next_launch: Tick,
}

impl ChunkTrees {
    pub(super) fn new(packer: Packer, setup: &Setup) -> Self {
        Self {
            packer,
            records: PieceRecords::new(&setup.swarm),
            has_narrow_core: setup.swarm.has_narrow_core(),
            launchers: Vec::new(),
            tree_of: vec![None; setup.swarm.chunks as usize],
            replan_delay: setup.replan_delay,
            pending: PendingChanges::new(),
            next_launch: NEVER,
        }
    }

    /// Withdraws all that is not yet sent, and packs trees for the pieces that peers still lack.
    fn replan(&mut self, context: &mut Context<'_>) {
        let swarm = context.swarm;
        self.tree_of.fill(None);
        self.records.hold_rescues();
        for id in swarm.ids() {
            self.records.cancel_queue(id, swarm);
            for piece in 0..swarm.chunks {
                self.records.withdraw(piece, id, swarm);
            }
        }
        let has = |piece: usize, id: NodeId| self.records.is_sent(piece as u32, id);
        let lacks = |piece: usize, id: NodeId| !has(piece, id) && swarm.node(id).wants.contains(&(piece as u32));
        let status = self.pending.state_of(context).status;
        let sizes = (0..swarm.chunks).map(|_| context.wire_size);
        let pieces_by_session = self.packer.repack(swarm, status, sizes, has, lacks);

        let packing = &self.packer.packing;
        let mut rates = vec![0.0; swarm.nodes.len()];
        self.launchers.clear();
        for ((session, trees), pieces) in packing.sessions.iter().zip(pieces_by_session) {
            for id in &session.receivers {
                rates[id.index()] += session.size / packing.duration;
            }
            self.launchers.push(Launcher::new(session, trees, pieces, packing.duration, context));
        }
        context.begin_epoch(|| rates);
        self.launch_due(context);
    }

    /// Launches a piece of each session that is due, and sets the timer for the next.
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
            self.launch(piece as u32, &edges, context);
        }
        self.next_launch = self.launchers.iter().map(|launcher| launcher.due).min().unwrap_or(NEVER);
        context.set_alarm_tick(self.next_launch);
    }

    /// Promises `piece` to all nodes of the tree `edges`, and has those that already hold it begin to forward it.
    fn launch(&mut self, piece: u32, edges: &Edges, context: &mut Context<'_>) {
        self.tree_of[piece as usize] = Some(Rc::clone(edges));
        for edge in edges.iter() {
            self.records.assign(piece, edge.child, context);
        }
        for siblings in edges.chunk_by(|a, b| a.parent == b.parent) {
            let parent = siblings[0].parent;
            if context.holds(parent, Chunk::piece(piece)) {
                self.forward(parent, piece);
                context.wake(parent);
            }
        }
    }

    /// Queues `piece` at `node` for its children in the piece's tree.
    fn forward(&mut self, node: NodeId, piece: u32) {
        let Some(edges) = &self.tree_of[piece as usize] else { return };
        for child in children_of(node, edges) {
            self.records.enqueue(node, piece, child);
        }
    }
}

impl Controller for ChunkTrees {
    fn next(&mut self, node: NodeId, context: &mut Context<'_>) -> Option<Transfer> {
        let transfer = |(piece, to): (u32, NodeId)| Transfer::new(Chunk::piece(piece), to);
        if let Some(planned) = self.records.dequeue(node, context) {
            return Some(transfer(planned));
        }
        // A straggler is a promised piece that its tree has failed to bring.
        let straggler = self.records.rescue(node, context)?;
        Some(transfer(straggler).by_fallback(true))
    }

    fn start(&mut self, context: &mut Context<'_>) {
        self.records.admit_all(context);
        self.replan(context);
    }

    fn delivered(&mut self, delivery: Delivery, context: &mut Context<'_>) {
        self.forward(delivery.to, delivery.chunk.slot());
        // A straggler that is sent by another way could cross the very links that the trees avoid.
        if !self.has_narrow_core {
            self.records.note_relay(delivery.to, context);
        }
    }

    fn lost(&mut self, Delivery { chunk, from, to, .. }: Delivery, context: &mut Context<'_>) {
        self.records.mark_unsent(chunk.slot(), to);
        if context.is_online(from) && context.is_online(to) {
            self.records.enqueue_first(from, chunk.slot(), to);
            context.wake(from);
        } else {
            // The last plan may have counted on this copy.
            let gone = if context.is_online(from) { to } else { from };
            self.pending.post_after(gone, self.replan_delay, context);
        }
    }

    fn changed(&mut self, node: NodeId, context: &mut Context<'_>) {
        self.records.changed(node, context);
        // A finish changes no tree, but a finished peer that returns holds what others may lack.
        let is_finish = context.status(node) == Status::Seeding && self.pending.known(node) == Status::Downloading;
        if !is_finish {
            self.pending.post_after(node, self.replan_delay, context);
        }
    }

    fn alarm(&mut self, context: &mut Context<'_>) {
        let has_learnt_of_churn = self.pending.take(context.now);
        if has_learnt_of_churn {
            self.replan(context);
        } else if self.next_launch == context.now {
            self.launch_due(context);
        }
    }

    /// Packs anew when nothing moves, since a peer that was not known at the last packing may hold the missing pieces.
    /// New trees cannot get round a silent peer, since they count on it too, so then any node with the file steps in.
    fn quiet(&mut self, context: &mut Context<'_>) {
        self.replan(context);
        if context.swarm.ids().any(|id| context.is_silent(id)) {
            self.records.begin_rescues(context);
        }
    }

    fn report(&mut self, findings: &mut Findings) {
        self.packer.report(findings);
    }
}
