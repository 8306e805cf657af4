//! The plan of the variant `ordered-chunks`: whom the swarm serves and who is fed, from one change to the next.
//!
//! A plan is made when a join, a finish or a departure becomes known, which is `replan_delay` after it happens. Until
//! then the old plan holds, and capacity that the change has freed goes unused.

use super::state::{BOOKING_DEPTH, ChunkCascade};
use crate::controller::Context;
use crate::model::{NEVER, NodeId, Rate, Status, Tick};
use crate::util::tournament::Tournament;

/// The relays that are fed have together this many times the uplink that is needed to pass on what the seeds send.
const RELAY_RESERVE: f64 = 1.2;

impl ChunkCascade {
    /// Makes a new plan for the swarm as it is known now.
    pub(super) fn replan(&mut self, context: &mut Context<'_>) {
        self.end_throttling(context);
        let capacity = self.survey_swarm(context);
        self.fill_downlinks(capacity, context);
        self.servable = self.order.peers.len();
        self.generation = self.generation.wrapping_add(1);
        self.restart_senders(context);
    }

    /// Gives the peer that was held to its planned rate its whole downlink back.
    fn end_throttling(&mut self, context: &Context<'_>) {
        let Some(peer) = self.throttled.take() else { return };
        let receiver = &mut self.receivers[peer.index()];
        receiver.downlink_ticks = context.chunk_ticks(context.swarm.node(peer).downlink);
        let deepest = context.now.saturating_add(receiver.downlink_ticks.saturating_mul(BOOKING_DEPTH + 1));
        receiver.booked_until = receiver.booked_until.min(deepest);
    }

    /// Updates the order, the typical times and the choice of relays to feed. Returns the swarm's working uplink.
    fn survey_swarm(&mut self, context: &Context<'_>) -> Rate {
        let swarm = context.swarm;
        let state = self.pending.state_of(context);
        self.order.update(&state, |id| self.senders[id.index()].stock.len() as f64 * swarm.chunk_size());

        // A node that has had chunks to send, and has sent none, is counted on no more.
        let has_had_chunks = |id: NodeId| state.is(id, Status::Seeding) || self.senders[id.index()].stock.len() > 0;
        let is_working = |id: &NodeId| !(context.is_silent(*id) && has_had_chunks(*id));
        let uplink = |id: NodeId| swarm.node(id).uplink;
        let capacity: Rate = state.online.iter().copied().filter(is_working).map(uplink).sum();
        self.swarm_ticks = context.chunk_ticks(capacity);
        self.typical_ticks = context.chunk_ticks(capacity / state.online.len().max(1) as f64);
        let downlink_ticks = self.order.peers.iter().map(|id| self.receivers[id.index()].downlink_ticks);
        self.slowest_ticks = downlink_ticks.fold(self.swarm_ticks, Tick::max);

        let seeds = || state.nodes(Status::Seeding).filter(is_working);
        let seed_uplink: Rate = seeds().map(uplink).sum();
        self.fastest_seed = seeds().min_by_key(|id| self.senders[id.index()].uplink_ticks).unwrap_or(NodeId::SOURCE);
        let downlinks = || self.order.peers.iter().map(|&id| swarm.node(id).downlink);
        self.uses_stock = self.order.peers.len() > 1 && downlinks().sum::<Rate>() > seed_uplink;

        // No peer can be relayed more than the seeds put in. The fastest relays are enlisted until they cover that.
        let mut to_relay = RELAY_RESERVE * downlinks().map(|downlink| downlink.min(seed_uplink)).sum::<Rate>();
        let is_relay = |id: NodeId| state.is(id, Status::Downloading) || state.is(id, Status::Helping);
        self.relays_fastest_first.update_fastest_first(&state, is_relay);
        self.slowest_relay_ticks = NEVER;
        for id in self.relays_fastest_first.iter().copied().filter(is_working) {
            to_relay -= swarm.node(id).relay_uplink();
            if to_relay < 0.0 {
                self.slowest_relay_ticks = self.senders[id.index()].uplink_ticks;
                break;
            }
        }
        capacity
    }

    /// Finds the filled peers, whose downlinks `capacity` covers, and tells the engine the planned rates.
    fn fill_downlinks(&mut self, capacity: Rate, context: &mut Context<'_>) {
        let swarm = context.swarm;
        // Only a trace reads the rates, so without one the table stays empty.
        let mut rates = vec![0.0; if context.traced { swarm.nodes.len() } else { 0 }];
        let mut left = capacity;
        let mut room_times = Vec::new();
        for &id in self.order.peers.iter() {
            let downlink = swarm.node(id).downlink;
            if let Some(rate) = rates.get_mut(id.index()) {
                *rate = downlink.min(left);
            }
            if downlink > left {
                break;
            }
            left -= downlink;
            self.receivers[id.index()].position = room_times.len() as u32;
            room_times.push(self.receivers[id.index()].room_at() as f64);
        }
        self.filled_count = room_times.len();
        self.filled = Tournament::new(room_times.into_iter());
        context.begin_epoch(|| rates);
        self.leftover_ticks = context.chunk_ticks(left);
    }

    /// Wakes the idle uplinks, and has the relays without stock ask for some.
    fn restart_senders(&mut self, context: &mut Context<'_>) {
        for at in 0..self.pending.online().len() {
            let id = self.pending.online()[at];
            let sender = &mut self.senders[id.index()];
            if sender.refusals > 0 {
                sender.refusals = 0;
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
        self.servable = served.len();
        self.throttled = served.get(self.filled_count).copied();
        if let Some(peer) = self.throttled {
            let receiver = &mut self.receivers[peer.index()];
            receiver.downlink_ticks = receiver.downlink_ticks.max(self.leftover_ticks);
            self.slowest_ticks = self.slowest_ticks.max(self.leftover_ticks);
        }
    }
}
