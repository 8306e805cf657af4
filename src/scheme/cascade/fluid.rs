//! The variant `ordered-rates`, which shortens the weighted mean in the fluid engine.
//!
//! Each plan serves the peers in the [`Order`], from the seeds and from the relays' stock, and holds until about the
//! next finish. The rates come from one of two models. The *pairwise* model, [`Stocks`], records for every pair of
//! relays how much of one's stock the other has had. A large swarm begins under the cheaper [`Crowd`] model, and
//! changes to the pairwise one, for good, when few relays are left.

use super::crowd::Crowd;
use super::order::{Order, class_of};
use crate::controller::{NodeSlot, NodeSlots};
use crate::model::{Flow, NodeId, Plan, Rate, Setup, Status};
use crate::plan::fallback::pool;
use crate::plan::{Planner, State};
use crate::theory::stock_model::{Class, Step, Stocks};

/// With more peers than this, the [`Crowd`] model is used where it can be, since pairwise records grow with their
/// square.
const CROWD_PEERS: usize = 500;
/// The pairwise model takes over when only this many relays are left, since the crowd's error grows as it shrinks.
pub(super) const PAIRWISE_RELAYS: usize = 200;

/// The planner of the variant `ordered-rates`.
pub(super) struct FluidCascade {
    order: Order,
    /// The model of a large swarm. While there is one, `slots`, `stocks` and `step` are unused.
    crowd: Option<Crowd>,
    /// Each relay's slot, which is its index in the tables of `stocks` and `step`.
    slots: NodeSlots,
    stocks: Stocks,
    /// The rates of the last pairwise plan.
    step: Step,
    /// The nodes that were online when the order was last updated, and what each was doing.
    planned_for: Vec<(NodeId, Status)>,
    /// The first peers of the order, each with its rate, in the last plan that knew of every change.
    promised: Vec<(NodeId, Rate)>,
}

/// Whether the swarm starts under the [`Crowd`] model, which needs relays that all join together and never pause.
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
            slots: NodeSlots::new(swarm.nodes.len()),
            stocks: Stocks::new(Vec::new()),
            step: Step::default(),
            planned_for: Vec::new(),
            promised: Vec::new(),
        }
    }

    /// Frees the slots of relays that have finished or cannot return, and gives each new relay one with empty records.
    fn assign_slots(&mut self, state: &State<'_>) {
        for &(id, _) in &self.planned_for {
            let has_gone = state.is(id, Status::Offline) && state.swarm.node(id).absences.is_empty();
            if has_gone {
                self.slots.vacate(id);
            }
        }
        for id in state.nodes(Status::Seeding) {
            self.slots.vacate(id);
        }
        for id in state.relays() {
            if self.slots.of(id).is_none() {
                let slot = self.slots.take(id);
                self.stocks.reset(slot.index());
            }
        }
    }

    fn slot_of(&self, id: NodeId) -> usize {
        self.slots.of(id).expect("every relay has a slot").index()
    }

    fn relay_in(&self, slot: usize) -> NodeId {
        self.slots.occupant(NodeSlot::new(slot))
    }

    /// Ends the crowd model, and carries its stock over into the pairwise records.
    fn change_to_pairs(&mut self, state: &State<'_>) {
        let Some(crowd) = self.crowd.take() else { return };
        self.assign_slots(state);
        for peer in state.relays() {
            let slot = self.slot_of(peer);
            let mut used = vec![0.0; self.slots.len()];
            for relay in state.relays() {
                used[self.slot_of(relay)] = crowd.used(state.swarm, relay, peer);
            }
            self.stocks.restore(slot, crowd.stock(state.swarm, peer), used);
        }
    }

    /// Notes what the first peers of the order would get if all the capacity could be used.
    fn promise_rates(&mut self, state: &State<'_>) {
        let mut left: Rate = state.online.iter().map(|&id| state.swarm.node(id).uplink).sum();
        self.promised.clear();
        for &id in self.order.peers.iter() {
            let rate = state.swarm.node(id).downlink.min(left);
            if rate <= 0.0 {
                break;
            }
            left -= rate;
            self.promised.push((id, rate));
        }
    }

    /// The slots of the peers to serve while a change is still unknown. Each is held to its promised rate in `classes`,
    /// so the share of a peer that has just finished or left goes unused.
    fn keep_to_promises(&self, state: &State<'_>, classes: &mut [Class]) -> Vec<usize> {
        let mut order = Vec::new();
        for &(id, rate) in &self.promised {
            if state.is(id, Status::Downloading) {
                let slot = self.slot_of(id);
                classes[slot].downlink = rate;
                order.push(slot);
            }
        }
        order
    }

    /// Fills `plan`, which so far names only the seeds, with the rates of the pairwise model.
    fn plan_by_pairs(&mut self, state: &State<'_>, mut plan: Plan) -> Plan {
        let class_in = |slot: usize| class_of(self.relay_in(slot), 1.0, state);
        let mut classes: Vec<Class> = (0..self.slots.len()).map(class_in).collect();
        let relays: Vec<usize> = state.relays().map(|id| self.slot_of(id)).collect();
        let order: Vec<usize> = if state.has_unknown_changes {
            self.keep_to_promises(state, &mut classes)
        } else {
            self.promise_rates(state);
            self.order.peers.iter().map(|&id| self.slot_of(id)).collect()
        };
        self.step = self.stocks.step(&classes, plan.pool_uplink(), &relays, &order);

        plan.duration = self.step.length.is_finite().then_some(self.step.length);
        for &slot in &relays {
            plan.send_direct(self.relay_in(slot), self.step.fresh[slot]);
        }
        let flow =
            |&(from, to, rate): &(usize, usize, Rate)| Flow { from: self.relay_in(from), to: self.relay_in(to), rate };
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
        let has_swarm_changed = !present.clone().eq(self.planned_for.iter().copied());
        if has_swarm_changed {
            if self.crowd.is_none() {
                self.assign_slots(state);
            } else if (1..=PAIRWISE_RELAYS).contains(&state.relays().count()) {
                self.change_to_pairs(state);
            }
            self.planned_for = present.collect();
            self.order.update(state, |id| match &self.crowd {
                Some(crowd) => crowd.stock(state.swarm, id),
                None => self.slots.of(id).map_or(0.0, |slot| self.stocks.stock[slot.index()]),
            });
        }
        let seeds = pool(state, state.online.iter().copied());
        match &mut self.crowd {
            Some(crowd) => crowd.plan(state, &self.order.peers, seeds),
            None => self.plan_by_pairs(state, seeds),
        }
    }
}
