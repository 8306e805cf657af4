//! Which peer a free uplink serves in the variant `ordered-chunks`, and when an uplink that found none tries again.
//!
//! The filled peer whose downlink has room first is tried before any search, and usually suits. Otherwise the sender
//! goes down the order, skipping the peers that its last search found it could not help. Every chunk that is sent is
//! *booked* on its receiver's downlink, so that senders know when that has room.

use super::state::ChunkCascade;
use crate::controller::Context;
use crate::model::{NEVER, NodeId, Tick};

/// An uplink that takes no more than so many typical sending times for a chunk never counts as too slow for a peer.
const TOLERATED_SLOWNESS: Tick = 2;
/// Whether an allowance was enough is checked so many typical sending times after the feedback delay.
const FEEDBACK_MARGIN: Tick = 2;
/// An idle uplink's back-off doubles at most so often, which keeps the factor within a [`Tick`].
const MOST_DOUBLINGS: u32 = 60;

/// The peer that a sender should serve.
pub(super) struct Choice {
    pub peer: NodeId,
    /// Whether it is a filled peer or the one after them, which together would take all the swarm's capacity.
    pub is_foremost: bool,
}

impl ChunkCascade {
    /// The position in the order before which `sender` need not search.
    fn resume_at(&self, sender: NodeId) -> usize {
        let sender = &self.senders[sender.index()];
        if sender.generation == self.generation { self.servable.min(sender.resume_at as usize) } else { 0 }
    }

    /// Whether `peer` may be sent another chunk, and can use one.
    #[inline(always)]
    pub(super) fn is_open(&self, peer: NodeId, context: &Context<'_>) -> bool {
        self.receivers[peer.index()].allowance > 0 && context.wants_more(peer)
    }

    /// Whether `peer` can use a chunk from `from`, and would not end up waiting for it.
    #[inline(always)]
    fn is_worth_sending(&self, from: NodeId, peer: NodeId, context: &Context<'_>) -> bool {
        let receiver = &self.receivers[peer.index()];
        self.is_open(peer, context)
            && context.has_room(from, peer)
            && self.is_in_time(from, context.missing(peer), receiver.downlink_ticks.max(self.swarm_ticks))
    }

    /// Whether a chunk from `from` is of use to a peer that gets its `missing` ones `ticks` apart.
    #[inline]
    fn is_in_time(&self, from: NodeId, missing: u32, ticks: Tick) -> bool {
        let own_ticks = self.senders[from.index()].uplink_ticks;
        own_ticks <= TOLERATED_SLOWNESS * self.typical_ticks
            || own_ticks <= u64::from(missing).saturating_mul(ticks)
            || own_ticks <= self.senders[self.fastest_seed.index()].uplink_ticks
    }

    /// The peer that `from` should serve, among those that it `has_chunk_for`.
    #[inline(always)]
    pub(super) fn choose(
        &mut self,
        from: NodeId,
        context: &Context<'_>,
        has_chunk_for: impl Fn(&Self, NodeId) -> bool,
    ) -> Option<Choice> {
        match self.soonest_room(context) {
            Some((room_at, peer)) if room_at <= context.now => {
                if has_chunk_for(self, peer) && self.is_worth_sending(from, peer, context) {
                    return Some(Choice { peer, is_foremost: true });
                }
                self.search(from, 0, context, has_chunk_for)
            }
            _ => self.search(from, self.filled_count, context, has_chunk_for),
        }
    }

    /// The first peer with room that `from` can help, from the position `first` in the order on.
    #[inline(never)]
    fn search(
        &mut self,
        from: NodeId,
        first: usize,
        context: &Context<'_>,
        has_chunk_for: impl Fn(&Self, NodeId) -> bool,
    ) -> Option<Choice> {
        let mut start = self.resume_at(from);
        let cannot_help = |&&peer: &&NodeId| !has_chunk_for(self, peer) || self.receivers[peer.index()].allowance == 0;
        start += self.order.peers[start..self.servable].iter().take_while(cannot_help).count();
        let sender = &mut self.senders[from.index()];
        sender.resume_at = start as u32;
        sender.generation = self.generation;
        // With few chunks a slow sender is of use to nobody, which is known without asking each peer.
        if !self.is_in_time(from, context.swarm.chunks, self.slowest_ticks) {
            return None;
        }
        let suits = |&peer: &NodeId| {
            self.receivers[peer.index()].room_at() <= context.now
                && has_chunk_for(self, peer)
                && self.is_worth_sending(from, peer, context)
        };
        let start = start.max(first);
        let position = start + self.order.peers[start..self.servable].iter().position(suits)?;
        Some(Choice { peer: self.order.peers[position], is_foremost: position <= self.filled_count })
    }

    /// When the first downlink of a filled peer has room, and whose it is. Peers that need no more are dropped from the
    /// tournament as they win it.
    #[inline(always)]
    fn soonest_room(&mut self, context: &Context<'_>) -> Option<(Tick, NodeId)> {
        loop {
            let position = self.filled.winner()?;
            let peer = self.order.peers[position];
            if self.is_open(peer, context) {
                return Some((self.receivers[peer.index()].room_at(), peer));
            }
            self.filled.set(position, f64::INFINITY);
        }
    }

    /// Tells the tournament when `peer` has room, if it is one of the filled peers.
    #[inline(always)]
    fn update_room(&mut self, peer: NodeId) {
        let receiver = &self.receivers[peer.index()];
        if self.order.peers[..self.filled_count].get(receiver.position as usize) == Some(&peer) {
            // Ticks have 63 bits, and a signed number converts in one step.
            self.filled.set(receiver.position as usize, receiver.room_at() as i64 as f64);
        }
    }

    /// Charges one chunk to `peer`'s downlink and allowance. If that spends an allowance which may prove too small, a
    /// timer is set to check on it.
    #[inline(always)]
    pub(super) fn book(&mut self, peer: NodeId, context: &mut Context<'_>) {
        let now = context.now;
        let receiver = &mut self.receivers[peer.index()];
        receiver.booked_until = (receiver.booked_until.max(now) + receiver.downlink_ticks).min(NEVER);
        receiver.allowance -= u32::from(self.counts_allowances);
        if let Some(delay) = self.feedback_delay
            && receiver.allowance == 0
        {
            let due = now.saturating_add(delay).saturating_add(self.typical_ticks.saturating_mul(FEEDBACK_MARGIN));
            context.set_alarm_for(peer.index() as u64, context.clock.seconds(due));
        }
        self.update_room(peer);
    }

    /// Lets `peer` be sent `more` chunks, and says whether its allowance had been spent.
    pub(super) fn reopen(&mut self, peer: NodeId, more: u32, context: &mut Context<'_>) -> bool {
        let receiver = &mut self.receivers[peer.index()];
        let was_spent = receiver.allowance == 0;
        receiver.allowance += more;
        if was_spent {
            self.update_room(peer);
            self.generation = self.generation.wrapping_add(1);
            context.wake(self.fastest_seed);
        }
        was_spent
    }

    /// Has `node` try again when a downlink has room. All but the fastest seed wait twice as long each time, so that
    /// idle uplinks cost next to nothing.
    #[inline(never)]
    pub(super) fn retry_later(&mut self, node: NodeId, context: &mut Context<'_>) {
        let sender = &mut self.senders[node.index()];
        sender.refusals += 1;
        let timeout = if node == self.fastest_seed && !context.is_congested(node) {
            1
        } else {
            sender.uplink_ticks.saturating_mul(1 << (sender.refusals - 1).min(MOST_DOUBLINGS)).min(NEVER)
        };
        if self.resume_at(node) == self.servable {
            return;
        }
        let earliest_retry = context.now + timeout;
        let unfilled = &self.order.peers[self.filled_count..self.servable];
        let mut room_of_unfilled: Option<Tick> = None;
        for &peer in unfilled.iter().filter(|&&peer| self.is_open(peer, context)) {
            let room_at = self.receivers[peer.index()].room_at();
            room_of_unfilled = Some(room_of_unfilled.map_or(room_at, |earlier| earlier.min(room_at)));
            if room_at <= earliest_retry {
                break;
            }
        }
        let room_of_filled = self.soonest_room(context).map(|(room_at, _)| room_at);
        if let Some(room_at) = room_of_unfilled.into_iter().chain(room_of_filled).min() {
            context.wake_at_tick(node, room_at.max(earliest_retry));
        }
    }
}
