//! The fluid model of `cascade` for a large crowd that starts together, in memory linear in the peers.
//!
//! Every relay is fed, and is drawn on by each peer, in proportion to its uplink. Stock is then measured in the time
//! that it takes to upload: one number for all relays, and one for how much of it each peer has had. The price is that a
//! relay's own share is not given to another, about one part in N.

use crate::model::{Bits, Flow, NodeId, Plan, Rate, Seconds, Swarm};
use crate::plan::State;

pub(super) struct Crowd {
    stock: Seconds,
    /// By node.
    used: Vec<Seconds>,
    step: Step,
}

#[derive(Default)]
struct Step {
    /// Fresh data for each unit of uplink.
    feed: f64,
    /// For the first peers of the order.
    served: Vec<Service>,
}

struct Service {
    peer: NodeId,
    /// The part of every other relay's uplink that it gets.
    share: f64,
    /// Fresh data beyond its feed, which it does not pass on.
    direct: Rate,
    inflow: Rate,
}

/// What the swarm can send.
#[derive(Clone, Copy)]
struct Supply {
    seeds: Rate,
    relays: Rate,
}

impl Crowd {
    pub(super) fn new(swarm: &Swarm) -> Self {
        Self { stock: 0.0, used: vec![0.0; swarm.nodes.len()], step: Step::default() }
    }

    pub(super) fn stock(&self, swarm: &Swarm, relay: NodeId) -> Bits {
        self.stock * swarm.node(relay).relay_uplink()
    }

    /// How much of `relay`'s stock `peer` has had.
    pub(super) fn used(&self, swarm: &Swarm, relay: NodeId, peer: NodeId) -> Bits {
        if relay == peer { 0.0 } else { self.used[peer.index()] * swarm.node(relay).relay_uplink() }
    }

    /// Books `elapsed` of the last plan.
    pub(super) fn advance(&mut self, elapsed: Seconds) {
        self.stock += self.step.feed * elapsed;
        for service in self.step.served.drain(..) {
            self.used[service.peer.index()] += service.share * elapsed;
        }
        self.step.feed = 0.0;
    }

    /// Serves `order` from the seeds of `plan` and from the relays, until the next finish or so.
    pub(super) fn plan(&mut self, state: &State<'_>, order: &[NodeId], mut plan: Plan) -> Plan {
        let uplink = |id: NodeId| state.swarm.node(id).relay_uplink();
        let supply = Supply { seeds: plan.pool_uplink(), relays: state.relays().map(uplink).sum() };
        let mut left = supply.seeds + supply.relays;
        let fills = order.iter().map_while(|&id| {
            let rate = state.swarm.node(id).downlink.min(left);
            left -= rate;
            (rate > 0.0).then_some(rate)
        });
        let wanted: Vec<Rate> = fills.collect();
        let lacking = |id: NodeId| state.remaining[id.index()];
        let first_finish = |step: &Step| {
            let served = step.served.iter().map(|service| lacking(service.peer) / service.inflow);
            let only_fed = order[step.served.len()..].iter().map(|&id| lacking(id) / (step.feed * uplink(id)));
            served.chain(only_fed).fold(f64::INFINITY, f64::min)
        };

        // Stock is spread over the step, whose length depends on the rates: guess, then correct once.
        let mut length = order.iter().zip(&wanted).map(|(&id, rate)| lacking(id) / rate).fold(f64::INFINITY, f64::min);
        self.step = self.allocate(state.swarm, order, &wanted, supply, length);
        let finish = first_finish(&self.step);
        if finish.is_infinite() {
            self.step = Step::default();
            return plan;
        }
        if finish > length * (1.0 + 1e-9) {
            length = finish;
            self.step = self.allocate(state.swarm, order, &wanted, supply, length);
        }
        plan.duration = Some(length.min(first_finish(&self.step)));
        for id in state.relays() {
            plan.send_direct(id, self.step.feed * uplink(id));
        }
        for service in &self.step.served {
            plan.send_direct(service.peer, service.direct);
        }
        plan.flows = self.flows(state, &order[self.step.served.len()..], supply.relays);
        plan
    }

    /// `wanted` is what the first peers would get if all the capacity could be used.
    fn allocate(&self, swarm: &Swarm, order: &[NodeId], wanted: &[Rate], supply: Supply, length: Seconds) -> Step {
        let capacity = supply.seeds + supply.relays;
        let from_stock = |id: NodeId| (self.stock - self.used[id.index()]).max(0.0) / length;
        let needs = order.iter().zip(wanted).map(|(&id, rate)| rate / capacity - from_stock(id));
        let needs_relays = wanted.iter().sum::<Rate>() > supply.seeds && supply.relays > 0.0;
        let feed = if needs_relays { needs.fold(0.0, f64::max).min(supply.seeds / supply.relays) } else { 0.0 };

        let mut spare = (supply.seeds - feed * supply.relays).max(0.0);
        let mut free = 1.0;
        let to_share = spare;
        let mut served = Vec::new();
        for (&peer, rate) in order.iter().zip(wanted) {
            let node = swarm.node(peer);
            let fed = feed * swarm.node(peer).relay_uplink();
            let direct = (to_share * rate / capacity).min(node.downlink - fed).min(spare);
            spare -= direct;
            served.push(Service { peer, share: 0.0, direct, inflow: fed + direct });
        }
        for (at, &peer) in order.iter().enumerate() {
            let node = swarm.node(peer);
            if free < 1e-9 && spare == 0.0 {
                break;
            } else if at == served.len() {
                served.push(Service { peer, share: 0.0, direct: 0.0, inflow: feed * node.relay_uplink() });
            }
            let service = &mut served[at];
            let others = supply.relays - node.relay_uplink();
            let room = (node.downlink - service.inflow).max(0.0);
            service.share = if others > 0.0 { (feed + from_stock(peer)).min(free).min(room / others) } else { 0.0 };
            let direct = spare.min(room - service.share * others).max(0.0);
            free -= service.share;
            spare -= direct;
            service.direct += direct;
            service.inflow += service.share * others + direct;
        }
        Step { feed, served }
    }

    /// A list of flows with each node's true totals. Without a core, who sends to whom does not matter to the links.
    fn flows(&self, state: &State<'_>, unserved: &[NodeId], all: Rate) -> Vec<Flow> {
        let uplink = |id: NodeId| state.swarm.node(id).relay_uplink();
        let busy: f64 = self.step.served.iter().map(|service| service.share).sum();
        let others = unserved.iter().copied().chain(state.nodes(crate::model::Status::Helping)).map(|id| (id, 0.0));
        let own_shares = self.step.served.iter().map(|service| (service.peer, service.share)).chain(others);
        let mut senders = own_shares.map(|(id, own)| (id, uplink(id) * (busy - own))).filter(|sender| sender.1 > 0.0);
        let mut flows = Vec::new();
        let mut sender = senders.next();
        for service in &self.step.served {
            let mut due = service.share * (all - uplink(service.peer));
            while let Some((from, left)) = sender.as_mut().filter(|_| due > 0.0) {
                let rate = due.min(*left);
                flows.push(Flow { from: *from, to: service.peer, rate });
                due -= rate;
                *left -= rate;
                if *left <= 0.0 {
                    sender = senders.next();
                }
            }
        }
        flows
    }
}
