//! The records of an uncoded scheme in the chunk engine: which pieces each peer has been assigned, and who is to send them.
//!
//! A piece is assigned to a peer when it sets out down a tree that reaches that peer, and sent when the last hop begins. Once all of
//! a peer's pieces are assigned, those not yet sent are stragglers.
//!
//! Without coding a peer needs every piece, so one relay that passes nothing on would hold up everybody. Stragglers are left to the
//! plan's own flows, unless a relay has proved silent or nothing moves any more. Then any node with the file may rescue them, which
//! counts as a fallback.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;
use std::sync::Arc;

use fixedbitset::FixedBitSet;

use super::forwarding::ForwardingQueue;
use super::gaps::Gaps;
use crate::controller::{Chunk, Context, NextSenders};
use crate::model::{NodeId, Rate, Status, Swarm};
use crate::plan::{Deal, PieceDealer, Route};
use crate::util::prefetch::prefetch_at;

/// While others still move, a peer rescues only if its uplink is at least this part of the mean. A slower one would only make a
/// straggler later.
const RESCUER_UPLINK_SHARE: f64 = 0.5;

pub(crate) struct PieceRecords {
    /// Each peer's unassigned pieces, which the dealer calls its debt.
    dealer: PieceDealer,
    /// One bit for each peer and piece, at `dealer.place`. It is set if the peer has the piece, or its last hop has begun.
    sent: FixedBitSet,
    /// For each peer, a piece before which all have been sent.
    oldest_unsent: Vec<u32>,
    /// The stretches of each audience in which nobody has unassigned pieces, so that searches skip them.
    gaps: Gaps,
    /// The pieces that each node is to forward, and to whom.
    queues: Vec<ForwardingQueue>,
    /// The copies that each node has put off, because its window into the core was full.
    put_off: BTreeMap<NodeId, VecDeque<(u32, NodeId)>>,
    rescues: Rescues,
}

struct Rescues {
    /// Whether stragglers are still left to their relays.
    are_held: bool,
    least_uplink: Rate,
    /// The peers that may have stragglers, in the order in which their last pieces were assigned.
    waiting_peers: VecDeque<NodeId>,
    /// The rescuers that have found nothing to send, and for each node whether it is among them.
    idle: Vec<NodeId>,
    is_idle: Vec<bool>,
}

/// Assigning pieces.
impl PieceRecords {
    pub(crate) fn new(swarm: &Swarm) -> Self {
        let nodes = swarm.nodes.len();
        Self {
            dealer: PieceDealer::new(nodes, swarm.chunks),
            sent: FixedBitSet::with_capacity(swarm.chunks as usize),
            oldest_unsent: vec![0; nodes],
            gaps: Gaps::default(),
            queues: vec![ForwardingQueue::default(); nodes],
            put_off: BTreeMap::new(),
            rescues: Rescues {
                are_held: true,
                least_uplink: swarm.peer_uplink() / swarm.peer_count() as f64 * RESCUER_UPLINK_SHARE,
                waiting_peers: VecDeque::new(),
                idle: Vec::new(),
                is_idle: vec![false; nodes],
            },
        }
    }

    /// Opens the records of the nodes that are online at the start.
    pub(crate) fn admit_all(&mut self, context: &Context<'_>) {
        for id in context.swarm.ids() {
            self.changed(id, context);
        }
    }

    /// Opens the records of a node that has joined, and closes those of one that has gone for good.
    pub(crate) fn changed(&mut self, id: NodeId, context: &Context<'_>) {
        if context.is_gone(id) {
            self.dealer.close(id);
        } else if context.is_online(id) && !self.dealer.has_row(id) {
            self.open(id, context.swarm);
        }
        if context.wants_more(id) {
            self.gaps.forget();
        }
    }

    fn open(&mut self, id: NodeId, swarm: &Swarm) {
        let node = swarm.node(id);
        let (holds, wants) = (&node.holds, &node.wants);
        self.dealer.open(id);
        if node.is_receiver() {
            self.dealer.owe(wants.start..wants.end.min(holds.start), id);
            self.dealer.owe(wants.start.max(holds.end)..wants.end, id);
        }
        let places = |pieces: &Range<u32>| self.dealer.place(pieces.start, id)..self.dealer.place(pieces.end, id);
        let row = places(&(0..swarm.chunks));
        self.sent.grow(row.end);
        self.sent.remove_range(row);
        self.sent.insert_range(places(holds));
    }

    /// The first peer that is owed a piece, among the first `count` of `audience`.
    pub(super) fn first_owed(
        &mut self,
        audience: &Arc<[NodeId]>,
        count: usize,
        context: &Context<'_>,
    ) -> Option<NodeId> {
        let is_owed = |peer: NodeId| context.wants_more(peer) && self.dealer.debt(peer) > 0;
        let passed_over = self.gaps.length(audience, 0, is_owed);
        audience[..count].get(passed_over as usize).copied()
    }

    /// How many of `peer`'s pieces have not been assigned.
    pub(super) fn unassigned(&self, peer: NodeId) -> u32 {
        self.dealer.debt(peer)
    }

    /// The unassigned piece that `peer` should be sent next by `route`.
    pub(super) fn next_piece(&mut self, peer: NodeId, route: Route) -> Option<u32> {
        self.dealer.next_piece(peer, route)
    }

    /// The straggler that `peer` has waited for longest.
    pub(super) fn oldest_straggler(&mut self, peer: NodeId, swarm: &Swarm) -> Option<u32> {
        if self.unassigned(peer) > 0 {
            return None;
        }
        let wants = &swarm.node(peer).wants;
        let mut candidates = self.oldest_unsent[peer.index()].max(wants.start)..wants.end;
        let found = candidates.find(|&piece| !self.is_sent(piece, peer));
        self.oldest_unsent[peer.index()] = found.unwrap_or(wants.end);
        found
    }

    /// Assigns `piece` to `peer`, and says whether it had not been assigned before.
    #[inline]
    pub(crate) fn assign(&mut self, piece: u32, peer: NodeId, context: &mut Context<'_>) -> bool {
        let deal = self.dealer.deal(piece, peer);
        if deal == Deal::Last {
            self.rescues.waiting_peers.push_back(peer);
            self.wake_a_rescuer(context);
        }
        deal != Deal::Needless
    }

    /// Takes back an assignment that will not be carried out.
    pub(crate) fn withdraw(&mut self, piece: u32, peer: NodeId, swarm: &Swarm) {
        let node = swarm.node(peer);
        let is_wanted = node.is_receiver() && node.wants.contains(&piece) && self.dealer.has_row(peer);
        if is_wanted && !self.dealer.is_owed(piece, peer) && !self.is_sent(piece, peer) {
            self.dealer.owe(piece..piece + 1, peer);
            self.gaps.forget();
            self.note_unsent(piece, peer);
        }
    }

    /// Whether `piece` is with `peer` or on its last hop.
    #[inline]
    pub(crate) fn is_sent(&self, piece: u32, peer: NodeId) -> bool {
        self.sent.contains(self.dealer.place(piece, peer))
    }

    pub(crate) fn mark_sent(&mut self, piece: u32, peer: NodeId) {
        self.sent.insert(self.dealer.place(piece, peer));
    }

    /// The last hop of `piece` has failed.
    pub(crate) fn mark_unsent(&mut self, piece: u32, peer: NodeId) {
        self.sent.remove(self.dealer.place(piece, peer));
        self.note_unsent(piece, peer);
    }

    fn note_unsent(&mut self, piece: u32, peer: NodeId) {
        let oldest = &mut self.oldest_unsent[peer.index()];
        *oldest = piece.min(*oldest);
    }
}

/// Forwarding pieces.
impl PieceRecords {
    pub(super) fn prefetch_queues(&self, context: &mut Context<'_>) {
        context.also_prefetch_by_sender(&self.queues);
    }

    /// Has the cache fetch what [`PieceRecords::dequeue`] will read for `senders`.
    #[inline]
    pub(super) fn prefetch(&self, senders: NextSenders) {
        if let Some(queue) = self.queues.get(senders.farther.index()) {
            queue.prefetch();
        }
        if let Some((piece, to)) = self.queues.get(senders.nearer.index()).and_then(ForwardingQueue::peek) {
            prefetch_at(self.sent.as_slice(), self.dealer.place(piece, to) / usize::BITS as usize);
        }
    }

    pub(crate) fn enqueue(&mut self, node: NodeId, piece: u32, to: NodeId) {
        self.queues[node.index()].push_back(piece, to);
    }

    pub(super) fn enqueue_all(&mut self, node: NodeId, copies: ForwardingQueue) {
        self.queues[node.index()].append(copies);
    }

    pub(crate) fn enqueue_first(&mut self, node: NodeId, piece: u32, to: NodeId) {
        self.queues[node.index()].push_front(piece, to);
    }

    /// Withdraws all that `node` was to forward.
    pub(crate) fn cancel_queue(&mut self, node: NodeId, swarm: &Swarm) {
        let put_off = self.put_off.remove(&node).unwrap_or_default();
        for (piece, to) in std::mem::take(&mut self.queues[node.index()]).chain(put_off) {
            self.withdraw(piece, to, swarm);
        }
    }

    /// The next piece in `node`'s queue that is still needed, and its receiver. It then counts as sent.
    #[inline]
    pub(crate) fn dequeue(&mut self, node: NodeId, context: &Context<'_>) -> Option<(u32, NodeId)> {
        while let Some((piece, to)) = self.resume(node, context).or_else(|| self.queues[node.index()].next()) {
            if !context.is_online(to) {
                self.withdraw(piece, to, context.swarm);
            } else if !context.has_room(node, to) {
                self.put_off.entry(node).or_default().push_back((piece, to));
            } else {
                let was_sent = self.sent.put(self.dealer.place(piece, to));
                if !was_sent {
                    return Some((piece, to));
                }
            }
        }
        None
    }

    /// The oldest copy that `node` has put off, if there is room for it now.
    #[inline]
    fn resume(&mut self, node: NodeId, context: &Context<'_>) -> Option<(u32, NodeId)> {
        let put_off = self.put_off.get_mut(&node)?;
        let &(_, to) = put_off.front()?;
        if context.has_room(node, to) { put_off.pop_front() } else { None }
    }
}

/// Rescuing stragglers.
impl PieceRecords {
    /// Leaves stragglers to their relays again, since a new plan may get round whatever held them up.
    pub(crate) fn hold_rescues(&mut self) {
        self.rescues.are_held = true;
    }

    pub(super) fn holds_rescues(&self) -> bool {
        self.rescues.are_held
    }

    /// `relay` has been sent a piece. If it is silent, the copies that it is to forward will never come.
    #[inline]
    pub(crate) fn note_relay(&mut self, relay: NodeId, context: &mut Context<'_>) {
        if self.rescues.are_held && context.is_silent(relay) && self.queues[relay.index()].peek().is_some() {
            self.release_rescues(context);
        }
    }

    /// Nothing is under way, so the stragglers will never come from their relays. However slow, any node with the file may send them.
    pub(crate) fn begin_rescues(&mut self, context: &mut Context<'_>) {
        self.rescues.least_uplink = 0.0;
        self.release_rescues(context);
    }

    #[cold]
    fn release_rescues(&mut self, context: &mut Context<'_>) {
        self.rescues.are_held = false;
        let is_waiting = |&peer: &NodeId| context.wants_more(peer) && self.dealer.debt(peer) == 0;
        self.rescues.waiting_peers = context.swarm.peers().filter(is_waiting).collect();
        for node in context.swarm.ids() {
            // Every possible rescuer is woken. Those that find no work join the idle ones.
            if self.can_rescue(node, context) {
                context.wake(node);
            }
        }
    }

    fn can_rescue(&self, node: NodeId, context: &Context<'_>) -> bool {
        let uplink = context.swarm.node(node).uplink;
        let is_fast_enough = node == NodeId::SOURCE || uplink >= self.rescues.least_uplink;
        context.status(node) == Status::Seeding && uplink > 0.0 && !context.is_silent(node) && is_fast_enough
    }

    /// The oldest straggler for `node` to send, and its receiver. It then counts as sent. If there is none, `node` is woken when
    /// there is.
    pub(crate) fn rescue(&mut self, node: NodeId, context: &mut Context<'_>) -> Option<(u32, NodeId)> {
        if self.rescues.are_held || !self.can_rescue(node, context) {
            return None;
        }
        while let Some(&peer) = self.rescues.waiting_peers.front() {
            let straggler = if context.wants_more(peer) { self.oldest_straggler(peer, context.swarm) } else { None };
            let Some(piece) = straggler else {
                self.rescues.waiting_peers.pop_front();
                continue;
            };
            if !context.holds(node, Chunk::piece(piece)) {
                break;
            }
            self.mark_sent(piece, peer);
            self.wake_a_rescuer(context);
            return Some((piece, peer));
        }
        if !self.rescues.is_idle[node.index()] {
            self.rescues.is_idle[node.index()] = true;
            self.rescues.idle.push(node);
        }
        None
    }

    /// Waking one rescuer is enough, since each that finds work wakes the next.
    fn wake_a_rescuer(&mut self, context: &mut Context<'_>) {
        while let Some(node) = self.rescues.idle.pop() {
            self.rescues.is_idle[node.index()] = false;
            if context.is_online(node) {
                return context.wake(node);
            }
        }
    }
}
