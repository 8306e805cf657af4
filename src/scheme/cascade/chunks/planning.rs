//! Whom the swarm serves and who is stocked, from one change to the next.

use super::state::{BOOKING_DEPTH, ChunkCascade};
use crate::controller::Context;
use crate::model::{NEVER, NodeId, Rate, Status, Tick};
use crate::util::tournament::Tournament;

/// How much more relaying capacity is enlisted than the seeds can feed.
const RELAY_RESERVE: f64 = 1.2;

impl ChunkCascade {
    pub(super) fn replan(&mut self, context: &mut Context<'_>) {
        let swarm = context.swarm;
        if let Some(peer) = self.paced.take() {
            let target = &mut self.targets[peer.index()];
            target.downlink_ticks = context.chunk_ticks(swarm.node(peer).downlink);
            let deepest = context.now.saturating_add(target.downlink_ticks.saturating_mul(BOOKING_DEPTH + 1));
            target.booked_until = target.booked_until.min(deepest);
        }
        let state = self.pending.state_of(context);
        self.order.update(&state, |id| self.senders[id.index()].stock.len() as f64 * swarm.chunk_size());
        let online = || state.online.iter().copied();
        // A node that has had chunks to send, and has sent none, is counted on no more.
        let has_had_chunks = |id: NodeId| state.is(id, Status::Seeding) || self.senders[id.index()].stock.len() > 0;
        let is_working = |id: &NodeId| !(context.is_silent(*id) && has_had_chunks(*id));
        let capacity: Rate = online().filter(is_working).map(|id| swarm.node(id).uplink).sum();
        self.swarm_ticks = context.chunk_ticks(capacity);
        self.typical_ticks = context.chunk_ticks(capacity / online().count().max(1) as f64);
        let downlinks = self.order.peers.iter().map(|id| self.targets[id.index()].downlink_ticks);
        self.slowest_ticks = downlinks.fold(self.swarm_ticks, Tick::max);
        let seeds: Rate = state.nodes(Status::Seeding).filter(is_working).map(|id| swarm.node(id).uplink).sum();
        self.fastest_seed = state
            .nodes(Status::Seeding)
            .filter(is_working)
            .min_by_key(|id| self.senders[id.index()].uplink_ticks)
            .unwrap_or(NodeId::SOURCE);
        let wanted: Rate = self.order.peers.iter().map(|&id| swarm.node(id).downlink).sum();
        self.stocking = self.order.peers.len() > 1 && wanted > seeds;
        let mut to_relay =
            RELAY_RESERVE * self.order.peers.iter().map(|&id| swarm.node(id).downlink.min(seeds)).sum::<Rate>();
        self.fastest_first
            .update_fastest_first(&state, |id| state.is(id, Status::Downloading) || state.is(id, Status::Helping));
        let last_needed = self.fastest_first.iter().filter(|id| is_working(id)).find(|&&id| {
            to_relay -= swarm.node(id).relay_uplink();
            to_relay < 0.0
        });
        self.slowest_relay = last_needed.map_or(NEVER, |id| self.senders[id.index()].uplink_ticks);

        let mut rates = vec![0.0; if context.traced { swarm.nodes.len() } else { 0 }];
        let mut left = capacity;
        let mut filled = Vec::new();
        for &id in self.order.peers.iter() {
            let downlink = swarm.node(id).downlink;
            if let Some(rate) = rates.get_mut(id.index()) {
                *rate = downlink.min(left);
            }
            if downlink > left {
                break;
            }
            left -= downlink;
            self.targets[id.index()].position = filled.len() as u32;
            filled.push(self.targets[id.index()].room_at() as f64);
        }
        self.filled_count = filled.len();
        self.filled = Tournament::new(filled.into_iter());
        context.begin_epoch(|| rates);

        self.reach = self.order.peers.len();
        self.planned_ticks = context.chunk_ticks(left);
        self.round = self.round.wrapping_add(1);
        for at in 0..self.pending.online().len() {
            let id = self.pending.online()[at];
            let sender = &mut self.senders[id.index()];
            let was_idle = std::mem::take(&mut sender.refusals) > 0;
            if was_idle {
                context.wake(id);
            }
            if sender.stock.len() == 0 && self.pending.known(id) != Status::Seeding {
                self.ask_for_stock(id, 0);
            }
        }
    }

    /// A peer has finished or left, and the controller does not know yet. If the plan served it, its share goes unused:
    /// the last peer that the plan serves is held to its rate, and those after it get nothing.
    pub(super) fn keep_to_the_plan(&mut self, gone: NodeId) {
        let served = &self.order.peers[..self.order.peers.len().min(self.filled_count + 1)];
        if !served.contains(&gone) {
            return;
        }
        self.reach = served.len();
        self.paced = served.get(self.filled_count).copied();
        if let Some(peer) = self.paced {
            let target = &mut self.targets[peer.index()];
            target.downlink_ticks = target.downlink_ticks.max(self.planned_ticks);
            self.slowest_ticks = self.slowest_ticks.max(self.planned_ticks);
        }
    }
}
