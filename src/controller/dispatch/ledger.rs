//! The books of an uncoded scheme: which piece each peer has been promised, by whom, and what is late.
//!
//! Without coding a peer needs every piece, so one relay that passes nothing on would hold up everybody. Once all of a
//! peer's pieces are promised, those not yet sent are stragglers. They are left to the plan's own flows, unless a relay has
//! proved silent or nothing moves any more. Then any node with the file sends them, as a fallback.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;
use std::sync::Arc;

use fixedbitset::FixedBitSet;

use super::forwarding::ForwardingQueue;
use super::gaps::Gaps;
use crate::controller::{Chunk, Context, NextSenders};
use crate::model::{Node, NodeId, Rate, Swarm};
use crate::util::prefetch::prefetch_at;

/// That of a node that is not present is empty, and takes no promises.
#[derive(Clone, Copy, Default)]
struct Account {
    /// Where its pieces begin among the promised and the sent. The first row is that of the empty accounts.
    row: usize,
    unpromised: u32,
    /// Everything outside `lowest..highest` is promised.
    lowest: u32,
    highest: u32,
    /// Everything before this has been sent, unless a promise was broken since.
    oldest: u32,
}

pub(crate) struct Ledger {
    accounts: Vec<Account>,
    /// A row of pieces for each account. One table stays in the cache better than a set for each peer.
    promised: FixedBitSet,
    sent: FixedBitSet,
    free_rows: Vec<usize>,
    /// Where nobody takes promises, so that an idle turn does not visit everybody.
    gaps: Gaps,
    /// By node, the pieces that it is to forward, and to whom.
    queues: Vec<ForwardingQueue>,
    /// Those that it has put off because a window was full.
    put_off: BTreeMap<NodeId, VecDeque<(u32, NodeId)>>,
    waiting_for_stragglers: VecDeque<NodeId>,
    idle_rescuers: Vec<NodeId>,
    is_idle: Vec<bool>,
    /// A slower node would only make a straggler later.
    rescuer_uplink: Rate,
    /// Whether stragglers are still left to their relays.
    are_rescues_held: bool,
}

impl Account {
    fn is_open(&self) -> bool {
        self.unpromised > 0
    }

    #[inline]
    fn place(&self, piece: u32) -> usize {
        self.row + piece as usize
    }
}

impl Ledger {
    pub(crate) fn new(swarm: &Swarm) -> Self {
        Self {
            accounts: vec![Account::default(); swarm.nodes.len()],
            promised: FixedBitSet::with_capacity(swarm.chunks as usize),
            sent: FixedBitSet::with_capacity(swarm.chunks as usize),
            free_rows: Vec::new(),
            gaps: Gaps::default(),
            put_off: BTreeMap::new(),
            queues: vec![ForwardingQueue::default(); swarm.nodes.len()],
            waiting_for_stragglers: VecDeque::new(),
            idle_rescuers: Vec::new(),
            is_idle: vec![false; swarm.nodes.len()],
            rescuer_uplink: swarm.peer_uplink() / swarm.peer_count() as f64 / 2.0,
            are_rescues_held: true,
        }
    }

    /// Opens the accounts of those who are online at the start.
    pub(crate) fn admit_all(&mut self, context: &Context<'_>) {
        for id in context.swarm.ids() {
            self.changed(id, context);
        }
    }

    /// Opens the account of a node that has joined, and closes that of one that has gone for good.
    pub(crate) fn changed(&mut self, node: NodeId, context: &Context<'_>) {
        let row = self.accounts[node.index()].row;
        if context.is_gone(node) {
            self.accounts[node.index()] = Account::default();
            self.free_rows.extend((row > 0).then_some(row));
        } else if context.is_online(node) && row == 0 {
            self.accounts[node.index()] = self.open_account(context.swarm.node(node), context.swarm.chunks);
        }
        if context.wants_more(node) {
            self.gaps.forget();
        }
    }

    fn open_account(&mut self, node: &Node, chunks: u32) -> Account {
        let row = self.free_rows.pop().unwrap_or(self.sent.len());
        let places = |pieces: &Range<u32>| row + pieces.start as usize..row + pieces.end as usize;
        let all = places(&(0..chunks));
        for table in [&mut self.sent, &mut self.promised] {
            table.grow(all.end);
        }
        self.sent.remove_range(all.clone());
        self.promised.insert_range(all);
        if node.is_receiver() {
            self.promised.remove_range(places(&node.wants));
        }
        for table in [&mut self.sent, &mut self.promised] {
            table.insert_range(places(&node.holds));
        }
        Account { row, unpromised: node.chunks_needed(), lowest: 0, highest: chunks, oldest: 0 }
    }

    /// The first peer that takes promises, among the first `count` of `audience`.
    pub(super) fn first_taker(
        &mut self,
        audience: &Arc<[NodeId]>,
        count: usize,
        context: &Context<'_>,
    ) -> Option<NodeId> {
        let takes = |peer: NodeId| context.wants_more(peer) && self.accounts[peer.index()].is_open();
        audience[..count].get(self.gaps.length(audience, 0, takes) as usize).copied()
    }

    /// How many of `peer`'s pieces nobody has promised it.
    pub(super) fn unpromised(&self, peer: NodeId) -> u32 {
        self.accounts[peer.index()].unpromised
    }

    pub(crate) fn is_open(&self, peer: NodeId) -> bool {
        self.accounts[peer.index()].is_open()
    }

    /// Whether `piece` is with `peer` or on its way.
    pub(crate) fn is_sent(&self, piece: u32, peer: NodeId) -> bool {
        self.sent.contains(self.accounts[peer.index()].place(piece))
    }

    /// Trees take pieces from the front of the file and direct flows from the back, so that what a
    /// slower peer has stays within what the faster ones have (Xie et al., Algorithms 4 and 5).
    pub(crate) fn first_unpromised(&mut self, peer: NodeId) -> Option<u32> {
        let account = &mut self.accounts[peer.index()];
        account.lowest =
            (account.lowest..account.highest).find(|&piece| !self.promised.contains(account.place(piece)))?;
        Some(account.lowest)
    }

    pub(crate) fn last_unpromised(&mut self, peer: NodeId) -> Option<u32> {
        let account = &mut self.accounts[peer.index()];
        account.highest =
            (account.lowest..account.highest).rfind(|&piece| !self.promised.contains(account.place(piece)))? + 1;
        Some(account.highest - 1)
    }

    /// The piece that `peer` has waited for longest, once all of its pieces are promised.
    pub(super) fn oldest_unsent(&mut self, peer: NodeId, swarm: &Swarm) -> Option<u32> {
        let account = &mut self.accounts[peer.index()];
        let wants = &swarm.node(peer).wants;
        if account.is_open() {
            return None;
        }
        let found =
            (account.oldest.max(wants.start)..wants.end).find(|&piece| !self.sent.contains(account.place(piece)));
        account.oldest = found.unwrap_or(wants.end);
        found
    }

    /// Says whether the promise is a new one.
    #[inline]
    pub(crate) fn promise(&mut self, piece: u32, peer: NodeId, context: &mut Context<'_>) -> bool {
        let account = &mut self.accounts[peer.index()];
        if account.unpromised == 0 || self.promised.put(account.place(piece)) {
            return false;
        }
        account.unpromised -= 1;
        if account.unpromised == 0 {
            self.waiting_for_stragglers.push_back(peer);
            self.wake_a_rescuer(context);
        }
        true
    }

    /// Reopens a promise that was not kept.
    pub(crate) fn withdraw(&mut self, piece: u32, peer: NodeId, swarm: &Swarm) {
        let account = &mut self.accounts[peer.index()];
        let node = swarm.node(peer);
        let wanted = node.is_receiver() && node.wants.contains(&piece);
        if wanted && self.promised.contains(account.place(piece)) && !self.sent.contains(account.place(piece)) {
            self.promised.remove(account.place(piece));
            account.unpromised += 1;
            self.gaps.forget();
            account.lowest = account.lowest.min(piece);
            account.highest = account.highest.max(piece + 1);
            account.oldest = account.oldest.min(piece);
        }
    }

    pub(crate) fn mark_sent(&mut self, piece: u32, peer: NodeId) {
        self.sent.insert(self.accounts[peer.index()].place(piece));
    }

    pub(crate) fn mark_unsent(&mut self, piece: u32, peer: NodeId) {
        let account = &mut self.accounts[peer.index()];
        if self.sent.contains(account.place(piece)) {
            self.sent.remove(account.place(piece));
            account.oldest = account.oldest.min(piece);
        }
    }

    pub(super) fn prefetch_queues(&self, context: &mut Context<'_>) {
        context.also_prefetch_by_sender(&self.queues);
    }

    /// Has the cache fetch what [`Ledger::dequeue`] will read for `senders`.
    #[inline]
    pub(super) fn prefetch(&self, senders: NextSenders) {
        self.queues.get(senders.farther.index()).into_iter().for_each(ForwardingQueue::prefetch);
        if let Some((piece, to)) = self.queues.get(senders.nearer.index()).and_then(ForwardingQueue::peek) {
            prefetch_at(self.sent.as_slice(), self.accounts[to.index()].place(piece) / usize::BITS as usize);
        }
    }

    pub(crate) fn enqueue(&mut self, node: NodeId, piece: u32, to: NodeId) {
        self.queues[node.index()].push_back(piece, to);
    }

    pub(super) fn enqueue_all(&mut self, node: NodeId, errands: ForwardingQueue) {
        self.queues[node.index()].append(errands);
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

    /// The next piece in `node`'s queue that is still needed; it counts as sent.
    #[inline]
    pub(crate) fn dequeue(&mut self, node: NodeId, context: &Context<'_>) -> Option<(u32, NodeId)> {
        while let Some((piece, to)) = self.resume(node, context).or_else(|| self.queues[node.index()].next()) {
            if !context.is_online(to) {
                self.withdraw(piece, to, context.swarm);
            } else if !context.has_room(node, to) {
                self.put_off.entry(node).or_default().push_back((piece, to));
            } else if !self.sent.put(self.accounts[to.index()].place(piece)) {
                return Some((piece, to));
            }
        }
        None
    }

    /// The oldest piece that `node` has put off, if there is room for it now.
    #[inline]
    fn resume(&mut self, node: NodeId, context: &Context<'_>) -> Option<(u32, NodeId)> {
        let put_off = self.put_off.get_mut(&node)?;
        put_off.front().is_some_and(|job| context.has_room(node, job.1)).then(|| put_off.pop_front())?
    }

    /// Leaves stragglers to their relays again, since a new plan may get round whatever held them up.
    pub(crate) fn hold_rescues(&mut self) {
        self.are_rescues_held = true;
    }

    /// `relay` has been sent a piece. If it is silent, the copies that it owes will never come.
    #[inline]
    pub(crate) fn note_relay(&mut self, relay: NodeId, context: &mut Context<'_>) {
        if self.are_rescues_held && context.is_silent(relay) && self.queues[relay.index()].peek().is_some() {
            self.release_rescues(context);
        }
    }

    pub(super) fn holds_rescues(&self) -> bool {
        self.are_rescues_held
    }

    /// Nothing is under way, so the stragglers will never come from their relays. Any node with the file may send them.
    pub(crate) fn begin_rescues(&mut self, context: &mut Context<'_>) {
        self.rescuer_uplink = 0.0;
        self.release_rescues(context);
    }

    #[cold]
    fn release_rescues(&mut self, context: &mut Context<'_>) {
        self.are_rescues_held = false;
        let is_waiting = |id: &NodeId| context.wants_more(*id) && !self.accounts[id.index()].is_open();
        self.waiting_for_stragglers = context.swarm.peers().filter(is_waiting).collect();
        for node in context.swarm.ids() {
            // One that finds no straggler yet joins the idle rescuers, which it could not while they were held.
            if self.can_rescue(node, context) {
                context.wake(node);
            }
        }
    }

    pub(crate) fn can_rescue(&self, node: NodeId, context: &Context<'_>) -> bool {
        let uplink = context.swarm.node(node).uplink;
        context.status(node) == crate::model::Status::Seeding
            && uplink > 0.0
            && !context.is_silent(node)
            && (node == NodeId::SOURCE || uplink >= self.rescuer_uplink)
    }

    /// A straggler for `node` to send, oldest first; it counts as sent. Without one, `node` is
    /// woken when there is.
    pub(crate) fn rescue(&mut self, node: NodeId, context: &mut Context<'_>) -> Option<(u32, NodeId)> {
        if self.are_rescues_held || !self.can_rescue(node, context) {
            return None;
        }
        while let Some(&peer) = self.waiting_for_stragglers.front() {
            let straggler = if context.wants_more(peer) { self.oldest_unsent(peer, context.swarm) } else { None };
            let Some(piece) = straggler else {
                self.waiting_for_stragglers.pop_front();
                continue;
            };
            if !context.holds(node, Chunk::piece(piece)) {
                break;
            }
            self.mark_sent(piece, peer);
            self.wake_a_rescuer(context);
            return Some((piece, peer));
        }
        if !std::mem::replace(&mut self.is_idle[node.index()], true) {
            self.idle_rescuers.push(node);
        }
        None
    }

    /// One is enough: each that finds work wakes the next.
    fn wake_a_rescuer(&mut self, context: &mut Context<'_>) {
        while let Some(node) = self.idle_rescuers.pop() {
            self.is_idle[node.index()] = false;
            if context.is_online(node) {
                return context.wake(node);
            }
        }
    }
}
