//! `cascade` in the fluid engine.

use super::crowd::Crowd;
use super::order::Order;
use crate::controller::{NodeSlot, NodeSlots};
use crate::model::{Flow, NodeId, Plan, Rate, Setup, Status};
use crate::plan::fallback::pool;
use crate::plan::{Planner, State};
use crate::theory::stock_model::{Class, Step, Stocks};

/// With more peers than this, a [`Crowd`] stands in for the books of every pair, where it can.
const CROWD_PEERS: usize = 500;
/// It does so until only this many relays are left.
pub(super) const PAIRWISE_RELAYS: usize = 200;

pub(super) struct FluidCascade {
    order: Order,
    crowd: Option<Crowd>,
    /// The relays, which are the classes of `stocks` and `step`.
    seats: NodeSlots,
    stocks: Stocks,
    step: Step,
    planned_for: Vec<(NodeId, Status)>,
    /// The first peers of the order as of the last news, each with the rate that it was to get.
    promised: Vec<(NodeId, Rate)>,
}

/// Whether the swarm starts as a [`Crowd`].
pub(super) fn is_a_crowd(setup: &Setup) -> bool {
    let swarm = &setup.swarm;
    let mut relays = swarm.peers().filter(|&id| !swarm.has_file(id)).map(|id| swarm.node(id)).peekable();
    let start = relays.peek().map(|first| first.join);
    swarm.topology.is_none()
        && setup.replan_delay == 0.0
        && swarm.peer_count() > CROWD_PEERS
        && relays.all(|relay| Some(relay.join) == start && relay.absences.is_empty())
}

impl FluidCascade {
    pub(super) fn new(setup: &Setup) -> Self {
        let swarm = &setup.swarm;
        Self {
            order: Order::new(swarm),
            crowd: is_a_crowd(setup).then(|| Crowd::new(swarm)),
            seats: NodeSlots::new(swarm.nodes.len()),
            stocks: Stocks::new(Vec::new()),
            step: Step::default(),
            planned_for: Vec::new(),
            promised: Vec::new(),
        }
    }

    /// Opens books for the new relays, and closes those of the ones that have finished or cannot return.
    fn seat_relays(&mut self, state: &State<'_>) {
        for &(id, _) in &self.planned_for {
            let has_gone = state.is(id, Status::Offline) && state.swarm.node(id).absences.is_empty();
            if has_gone {
                self.seats.vacate(id);
            }
        }
        for id in state.nodes(Status::Seeding) {
            self.seats.vacate(id);
        }
        for id in state.relays() {
            if self.seats.of(id).is_none() {
                self.stocks.reset(self.seats.take(id).index());
            }
        }
    }

    fn seat(&self, id: NodeId) -> usize {
        self.seats.of(id).expect("every relay has a seat").index()
    }

    /// Carries the stock of a crowd that has grown small into the books of every pair.
    fn disband(&mut self, crowd: &Crowd, state: &State<'_>) {
        self.seat_relays(state);
        for peer in state.relays() {
            let at = self.seat(peer);
            let mut used = vec![0.0; self.seats.len()];
            for relay in state.relays() {
                used[self.seat(relay)] = crowd.used(state.swarm, relay, peer);
            }
            self.stocks.restore(at, crowd.stock(state.swarm, peer), used);
        }
    }

    fn plan_by_pairs(&mut self, state: &State<'_>, mut plan: Plan) -> Plan {
        let occupant = |at: usize| self.seats.occupant(NodeSlot::new(at));
        let class = |at: usize| {
            let node = state.swarm.node(occupant(at));
            Class {
                count: 1.0,
                uplink: node.uplink,
                downlink: node.downlink,
                weight: node.weight,
                remaining: state.remaining[occupant(at).index()],
                linger: node.linger,
            }
        };
        let mut classes: Vec<Class> = (0..self.seats.len()).map(class).collect();
        let relays: Vec<usize> = state.relays().map(|id| self.seat(id)).collect();
        let order: Vec<usize> = if state.has_unknown_changes {
            // The share of a peer that has just finished or left goes unused.
            let waiting = self.promised.iter().filter(|entry| state.is(entry.0, Status::Downloading));
            for &(id, rate) in waiting.clone() {
                classes[self.seat(id)].downlink = rate;
            }
            waiting.map(|entry| self.seat(entry.0)).collect()
        } else {
            let mut left: Rate = state.online.iter().map(|&id| state.swarm.node(id).uplink).sum();
            let promise = |&id: &NodeId| {
                let rate = state.swarm.node(id).downlink.min(left);
                left -= rate;
                (rate > 0.0).then_some((id, rate))
            };
            self.promised = self.order.peers.iter().map_while(promise).collect();
            self.order.peers.iter().map(|&id| self.seat(id)).collect()
        };
        self.step = self.stocks.step(&classes, plan.pool_uplink(), &relays, &order);

        plan.duration = self.step.length.is_finite().then_some(self.step.length);
        for &at in &relays {
            plan.send_direct(occupant(at), self.step.fresh[at]);
        }
        let flow = |&(from, to, rate): &(usize, usize, f64)| Flow { from: occupant(from), to: occupant(to), rate };
        plan.flows = self.step.relayed.iter().map(flow).collect();
        plan
    }
}

impl Planner for FluidCascade {
    fn plan(&mut self, state: &State<'_>) -> Plan {
        match &mut self.crowd {
            Some(crowd) => crowd.advance(state.elapsed),
            None => self.stocks.advance(&self.step, state.elapsed),
        }
        let present = state.online.iter().map(|&id| (id, state.status[id.index()]));
        if !present.clone().eq(self.planned_for.iter().copied()) {
            if let Some(crowd) = self.crowd.take_if(|_| (1..=PAIRWISE_RELAYS).contains(&state.relays().count())) {
                self.disband(&crowd, state);
            } else if self.crowd.is_none() {
                self.seat_relays(state);
            }
            self.planned_for = present.collect();
            self.order.update(state, |id| match &self.crowd {
                Some(crowd) => crowd.stock(state.swarm, id),
                None => self.seats.of(id).map_or(0.0, |seat| self.stocks.stock[seat.index()]),
            });
        }
        let seeds = pool(state, state.online.iter().copied());
        match &mut self.crowd {
            Some(crowd) => crowd.plan(state, &self.order.peers, seeds),
            None => self.plan_by_pairs(state, seeds),
        }
    }
}
