//! The model that the variant `ordered-rates` uses for a large crowd that starts together, in memory linear in the
//! peers.
//!
//! Every relay is *fed* fresh data by the seeds, and is drawn on by each peer, in proportion to its uplink. Stock is
//! then measured in the time that it takes to upload: one number for all relays, and one for how much of it each peer
//! has had. The price is that a relay's own share is not given to another, about one part in N.

use crate::model::{Bits, Flow, NodeId, Plan, Rate, Seconds, Status, Swarm};
use crate::plan::State;

/// A relative difference below this is taken for a rounding error.
const ROUNDING: f64 = 1e-9;

/// The stock of all relays, and the rates that are changing it.
pub(super) struct Crowd {
    /// The time that any relay would take to upload its stock once.
    stock: Seconds,
    /// For each node, how much of `stock` it has had.
    used: Vec<Seconds>,
    step: CrowdStep,
}

/// The rates of one plan.
#[derive(Default)]
struct CrowdStep {
    /// The rate at which a relay is fed, over its uplink.
    feed: f64,
    /// What the first peers of the order get. The others get only their feed.
    served: Vec<Service>,
}

/// What one peer gets during a step.
struct Service {
    peer: NodeId,
    /// The part of every other relay's uplink that it gets.
    share: f64,
    /// Fresh data beyond its feed, which it does not pass on.
    direct: Rate,
    /// The sum of its feed, its direct data and what the relays send it.
    inflow: Rate,
}

/// The total uplinks of the seeds and of the relays.
#[derive(Clone, Copy)]
struct Uplinks {
    seeds: Rate,
    relays: Rate,
}

impl Crowd {
    pub(super) fn new(swarm: &Swarm) -> Self {
        Self { stock: 0.0, used: vec![0.0; swarm.nodes.len()], step: CrowdStep::default() }
    }

    /// How much stock `relay` holds.
    pub(super) fn stock(&self, swarm: &Swarm, relay: NodeId) -> Bits {
        self.stock * swarm.node(relay).relay_uplink()
    }

    /// How much of `relay`'s stock `peer` has had.
    pub(super) fn used(&self, swarm: &Swarm, relay: NodeId, peer: NodeId) -> Bits {
        if relay == peer { 0.0 } else { self.used[peer.index()] * swarm.node(relay).relay_uplink() }
    }

    /// Records that the last plan has run for `elapsed`, and ends it.
    pub(super) fn advance(&mut self, elapsed: Seconds) {
        self.stock += self.step.feed * elapsed;
        for service in self.step.served.drain(..) {
            self.used[service.peer.index()] += service.share * elapsed;
        }
        self.step.feed = 0.0;
    }

    /// Serves `order` from the seeds of `plan` and from the relays, until about the next finish.
    pub(super) fn plan(&mut self, state: &State<'_>, order: &[NodeId], mut plan: Plan) -> Plan {
        let uplink = |id: NodeId| state.swarm.node(id).relay_uplink();
        let uplinks = Uplinks { seeds: plan.pool_uplink(), relays: state.relays().map(uplink).sum() };
        let wanted = fill_downlinks(state.swarm, order, uplinks.seeds + uplinks.relays);
        let lacking = |id: NodeId| state.remaining[id.index()];
        let first_finish = |step: &CrowdStep| {
            let served = step.served.iter().map(|service| lacking(service.peer) / service.inflow);
            let only_fed = order[step.served.len()..].iter().map(|&id| lacking(id) / (step.feed * uplink(id)));
            served.chain(only_fed).fold(f64::INFINITY, f64::min)
        };

        // Stock is spread over the step, whose length depends on the rates. So the length is guessed, and corrected
        // once.
        let finishes_at_best = order.iter().zip(&wanted).map(|(&id, rate)| lacking(id) / rate);
        let mut length = finishes_at_best.fold(f64::INFINITY, f64::min);
        self.step = self.allocate(state.swarm, order, &wanted, uplinks, length);
        let finish = first_finish(&self.step);
        if finish.is_infinite() {
            self.step = CrowdStep::default();
            return plan;
        }
        if finish > length * (1.0 + ROUNDING) {
            length = finish;
            self.step = self.allocate(state.swarm, order, &wanted, uplinks, length);
        }
        plan.duration = Some(length.min(first_finish(&self.step)));
        for id in state.relays() {
            plan.send_direct(id, self.step.feed * uplink(id));
        }
        for service in &self.step.served {
            plan.send_direct(service.peer, service.direct);
        }
        plan.flows = self.flows(state, &order[self.step.served.len()..], uplinks.relays);
        plan
    }

    /// The rates for a step of `length`. `wanted` is what the first peers would get if all the capacity could be used.
    fn allocate(
        &self,
        swarm: &Swarm,
        order: &[NodeId],
        wanted: &[Rate],
        uplinks: Uplinks,
        length: Seconds,
    ) -> CrowdStep {
        // The relays are fed enough for the peer whose unused stock falls furthest short of its share.
        let capacity = uplinks.seeds + uplinks.relays;
        let from_stock = |id: NodeId| (self.stock - self.used[id.index()]).max(0.0) / length;
        let shortfalls = order.iter().zip(wanted).map(|(&id, rate)| rate / capacity - from_stock(id));
        let needs_relays = wanted.iter().sum::<Rate>() > uplinks.seeds && uplinks.relays > 0.0;
        let feed = if needs_relays { shortfalls.fold(0.0, f64::max).min(uplinks.seeds / uplinks.relays) } else { 0.0 };

        // What the seeds have left goes straight to the first peers, in proportion to their wanted rates.
        let after_feeding = (uplinks.seeds - feed * uplinks.relays).max(0.0);
        let mut seeds_left = after_feeding;
        let mut served = Vec::new();
        for (&peer, rate) in order.iter().zip(wanted) {
            let node = swarm.node(peer);
            let fed = feed * node.relay_uplink();
            let direct = (after_feeding * rate / capacity).min(node.downlink - fed).min(seeds_left);
            seeds_left -= direct;
            served.push(Service { peer, share: 0.0, direct, inflow: fed + direct });
        }

        // The relays' uplinks, and the rest of the seeds', go down the order until they run out.
        let mut share_left = 1.0;
        for (position, &peer) in order.iter().enumerate() {
            if share_left < ROUNDING && seeds_left == 0.0 {
                break;
            }
            let node = swarm.node(peer);
            if position == served.len() {
                served.push(Service { peer, share: 0.0, direct: 0.0, inflow: feed * node.relay_uplink() });
            }
            let service = &mut served[position];
            let other_relays = uplinks.relays - node.relay_uplink();
            let room = (node.downlink - service.inflow).max(0.0);
            if other_relays > 0.0 {
                service.share = (feed + from_stock(peer)).min(share_left).min(room / other_relays);
            }
            let direct = seeds_left.min(room - service.share * other_relays).max(0.0);
            share_left -= service.share;
            seeds_left -= direct;
            service.direct += direct;
            service.inflow += service.share * other_relays + direct;
        }
        CrowdStep { feed, served }
    }

    /// A short list of flows that gives each node its true totals, in place of one flow for every pair. Without a core,
    /// who sends to whom does not matter to the links.
    fn flows(&self, state: &State<'_>, unserved: &[NodeId], relay_uplink: Rate) -> Vec<Flow> {
        let uplink = |id: NodeId| state.swarm.node(id).relay_uplink();
        let all_shares: f64 = self.step.served.iter().map(|service| service.share).sum();
        let with_shares = self.step.served.iter().map(|service| (service.peer, service.share));
        let without_shares = unserved.iter().copied().chain(state.nodes(Status::Helping)).map(|id| (id, 0.0));
        // A relay sends every share but its own.
        let outflows = with_shares.chain(without_shares).map(|(id, own)| (id, uplink(id) * (all_shares - own)));
        let mut senders = outflows.filter(|&(_, outflow)| outflow > 0.0);

        let mut flows = Vec::new();
        let mut sender = senders.next();
        for service in &self.step.served {
            let mut due = service.share * (relay_uplink - uplink(service.peer));
            while due > 0.0
                && let Some((from, left)) = &mut sender
            {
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

/// The rates of the first peers of `order`, if `capacity` fills one downlink after another.
fn fill_downlinks(swarm: &Swarm, order: &[NodeId], capacity: Rate) -> Vec<Rate> {
    let mut left = capacity;
    let mut rates = Vec::new();
    for &id in order {
        let rate = swarm.node(id).downlink.min(left);
        if rate <= 0.0 {
            break;
        }
        left -= rate;
        rates.push(rate);
    }
    rates
}
