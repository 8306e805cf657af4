//! `cascade` in the fluid engine.

use super::order::Order;
use crate::controller::{Planner, State};
use crate::model::{Flow, NodeId, Plan, Status, Swarm};
use crate::scheme::pooling::pool;
use crate::theory::stock_model::{Class, Step, Stocks};

pub(super) struct FluidCascade {
    order: Order,
    stocks: Stocks,
    step: Step,
    planned_for: Vec<Status>,
}

impl FluidCascade {
    pub(super) fn new(swarm: &Swarm) -> Self {
        Self {
            order: Order::new(swarm),
            stocks: Stocks::new(vec![0.0; swarm.nodes.len()]),
            step: Step::default(),
            planned_for: Vec::new(),
        }
    }
}

impl Planner for FluidCascade {
    fn plan(&mut self, state: &State<'_>) -> Plan {
        let swarm = state.swarm;
        self.stocks.advance(&self.step, state.elapsed);
        if self.planned_for != state.status {
            self.planned_for = state.status.to_vec();
            self.order.update(state, |id| self.stocks.stock[id.index()]);
            state.nodes(Status::Seeding).for_each(|id| self.stocks.forget(id.index()));
        }
        let class = |(node, &remaining): (&crate::model::Node, &f64)| Class {
            count: 1.0,
            uplink: node.uplink,
            downlink: node.downlink,
            weight: node.weight,
            remaining,
            linger: node.linger,
        };
        let classes: Vec<Class> = swarm.nodes.iter().zip(state.remaining).map(class).collect();
        let relays: Vec<usize> =
            state.nodes(Status::Downloading).chain(state.nodes(Status::Helping)).map(NodeId::index).collect();
        let order: Vec<usize> = self.order.peers.iter().map(|id| id.index()).collect();
        let mut plan = pool(state, swarm.ids());
        self.step = self.stocks.step(&classes, plan.seeds.iter().map(|seed| seed.1).sum(), &relays, &order);

        plan.duration = self.step.length.is_finite().then_some(self.step.length);
        swarm.ids().zip(&self.step.fresh).for_each(|(peer, &rate)| plan.send_direct(peer, rate));
        plan.flows = self
            .step
            .relayed
            .iter()
            .map(|&(from, to, rate)| Flow { from: NodeId::new(from), to: NodeId::new(to), rate })
            .collect();
        plan
    }
}
