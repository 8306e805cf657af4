//! Which peer a free uplink serves.

use super::state::ChunkCascade;
use crate::controller::Context;
use crate::model::{NEVER, NodeId, Tick};

impl ChunkCascade {
    /// Where `sender` need not look before.
    fn resume_at(&self, sender: NodeId) -> usize {
        let sender = &self.senders[sender.index()];
        if sender.round == self.round { self.reach.min(sender.resume_at as usize) } else { 0 }
    }

    /// Whether `peer` can use a chunk from `from`, and would not end up waiting for it.
    #[inline(always)]
    fn is_worth_sending(&self, from: NodeId, peer: NodeId, context: &Context<'_>) -> bool {
        let target = &self.targets[peer.index()];
        (target.open > 0 && context.wants_more(peer) && context.has_room(from, peer))
            && self.is_in_time(from, context.missing(peer), target.downlink_ticks.max(self.swarm_ticks))
    }

    /// Whether a chunk from `from` is of use to a peer that gets its `missing` ones `ticks` apart.
    #[inline]
    fn is_in_time(&self, from: NodeId, missing: u32, ticks: Tick) -> bool {
        let own_ticks = self.senders[from.index()].uplink_ticks;
        own_ticks <= 2 * self.typical_ticks
            || own_ticks <= u64::from(missing).saturating_mul(ticks)
            || own_ticks <= self.senders[self.fastest_seed.index()].uplink_ticks
    }

    /// The peer that `from` should serve, among those for which it `has` something; and whether it
    /// is one of those that would take all the swarm's capacity.
    #[inline(always)]
    pub(super) fn choose(
        &mut self,
        from: NodeId,
        context: &Context<'_>,
        has: impl Fn(&Self, NodeId) -> bool,
    ) -> Option<(NodeId, bool)> {
        match self.soonest_room(context) {
            Some((room_at, peer)) if room_at <= context.now => {
                if has(self, peer) && self.is_worth_sending(from, peer, context) {
                    return Some((peer, true));
                }
                self.search(from, 0, context, has)
            }
            _ => self.search(from, self.filled_count, context, has),
        }
    }

    /// The first such peer with room, from the place `first` in the order on.
    #[inline(never)]
    fn search(
        &mut self,
        from: NodeId,
        first: usize,
        context: &Context<'_>,
        has: impl Fn(&Self, NodeId) -> bool,
    ) -> Option<(NodeId, bool)> {
        let mut start = self.resume_at(from);
        start += self.order.peers[start..self.reach]
            .iter()
            .take_while(|&&peer| !has(self, peer) || self.targets[peer.index()].open == 0)
            .count();
        let sender = &mut self.senders[from.index()];
        sender.resume_at = start as u32;
        sender.round = self.round;
        // With few chunks a slow sender is of use to nobody, which is known without asking each.
        if !self.is_in_time(from, context.swarm.chunks, self.slowest_ticks) {
            return None;
        }
        let suits = |&peer: &NodeId| {
            self.targets[peer.index()].room_at() <= context.now
                && has(self, peer)
                && self.is_worth_sending(from, peer, context)
        };
        let start = start.max(first);
        let position = start + self.order.peers[start..self.reach].iter().position(suits)?;
        Some((self.order.peers[position], position <= self.filled_count))
    }

    /// The filled peer whose downlink has room first, and when. Those that need no more drop out as they come on top.
    #[inline(always)]
    fn soonest_room(&mut self, context: &Context<'_>) -> Option<(Tick, NodeId)> {
        loop {
            let position = self.filled.winner()?;
            let peer = self.order.peers[position];
            let target = &self.targets[peer.index()];
            if target.open > 0 && context.wants_more(peer) {
                return Some((target.room_at(), peer));
            }
            self.filled.set(position, f64::INFINITY);
        }
    }

    /// Enters when `peer` has room, if it is one of the filled peers.
    #[inline(always)]
    fn enter_room(&mut self, peer: NodeId) {
        let target = &self.targets[peer.index()];
        if self.order.peers[..self.filled_count].get(target.position as usize) == Some(&peer) {
            // Ticks have 63 bits, and a signed number converts in one step.
            self.filled.set(target.position as usize, target.room_at() as i64 as f64);
        }
    }

    #[inline(always)]
    pub(super) fn book(&mut self, peer: NodeId, context: &mut Context<'_>) {
        let now = context.now;
        let target = &mut self.targets[peer.index()];
        target.booked_until = (target.booked_until.max(now) + target.downlink_ticks).min(NEVER);
        target.open -= u32::from(self.rationed);
        if let Some(wait) = self.verdict_ticks.filter(|_| target.open == 0) {
            let due = now.saturating_add(wait).saturating_add(self.typical_ticks.saturating_mul(2));
            context.set_alarm_for(peer.index() as u64, context.clock.seconds(due));
        }
        self.enter_room(peer);
    }

    /// Lets `peer` be sent `more` chunks. Says whether it had been closed.
    pub(super) fn reopen(&mut self, peer: NodeId, more: u32, context: &mut Context<'_>) -> bool {
        let target = &mut self.targets[peer.index()];
        target.open += more;
        if target.open > more {
            return false;
        }
        self.enter_room(peer);
        self.round = self.round.wrapping_add(1);
        context.wake(self.fastest_seed);
        true
    }

    /// Tries again when a downlink has room. All but the fastest seed wait twice as long each time,
    /// so that idle uplinks cost next to nothing.
    #[inline(never)]
    pub(super) fn retry_later(&mut self, node: NodeId, context: &mut Context<'_>) {
        let sender = &mut self.senders[node.index()];
        sender.refusals += 1;
        let patience = if node == self.fastest_seed && !context.is_congested(node) {
            1
        } else {
            sender.uplink_ticks.saturating_mul(1 << (sender.refusals - 1).min(60)).min(NEVER)
        };
        if self.resume_at(node) == self.reach {
            return;
        }
        let unfilled = self.order.peers[self.filled_count..self.reach]
            .iter()
            .filter(|peer| self.targets[peer.index()].open > 0 && context.wants_more(**peer));
        let mut soonest: Option<Tick> = None;
        for room_at in unfilled.map(|peer| self.targets[peer.index()].room_at()) {
            soonest = Some(soonest.map_or(room_at, |earlier| earlier.min(room_at)));
            if room_at <= context.now + patience {
                break;
            }
        }
        if let Some(room_at) = soonest.into_iter().chain(self.soonest_room(context).map(|entry| entry.0)).min() {
            context.wake_at_tick(node, room_at.max(context.now + patience));
        }
    }
}
