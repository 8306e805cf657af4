//! The two convex programs for the best fixed allocation: Xie et al. (52) and Theorem 1.

use super::bounds::{bound_rates, rate_caps};
use super::conic::{Program, Terms, Variable, fit_to_links};
use crate::error::Result;
use crate::model::{Audience, Flow, NodeId, Plan, Rate, Swarm};

/// The most peers for which (52) is solved.
pub(crate) const DEPTH2_PEERS: usize = 200;
/// The most peers for which the program of Theorem 1 is solved.
pub(crate) const OPTIMAL_PEERS: usize = 20;

/// The solver's rates are right to about this part.
pub(crate) const PRECISION: f64 = 1e-6;

#[derive(Clone, Copy)]
struct Edge {
    from: NodeId,
    to: NodeId,
    rate: Variable,
}

/// A rate variable for each pair of nodes, within the links' capacities: (8) to (11).
struct Allocation<'a> {
    swarm: &'a Swarm,
    program: Program,
    edges: Vec<Edge>,
    /// Rates are solved for in multiples of this, so that any units solve alike.
    unit: Rate,
    /// By receiver, its rate in the bound, in that unit.
    scales: Vec<f64>,
}

impl<'a> Allocation<'a> {
    fn new(swarm: &'a Swarm, allowed: impl Fn(NodeId, NodeId) -> bool) -> Self {
        let caps = rate_caps(swarm);
        let rates = bound_rates(swarm, &caps);
        let unit = rates.iter().sum::<Rate>() / rates.len() as f64;
        let mut program = Program::default();
        let mut edges = Vec::new();
        let (mut sent, mut received) = (vec![Terms::new(); swarm.nodes.len()], vec![Terms::new(); swarm.nodes.len()]);
        for from in swarm.ids().filter(|&id| swarm.node(id).relay_uplink() > 0.0) {
            for to in swarm.peers().filter(|&to| to != from && swarm.node(to).downlink > 0.0 && allowed(from, to)) {
                let rate = program.variable(0.0);
                sent[from.index()].push((rate, 1.0));
                received[to.index()].push((rate, 1.0));
                edges.push(Edge { from, to, rate });
            }
        }
        // No edge needs more than the fastest receiver can take. The limit keeps huge links from spoiling the scale.
        let ample = caps.into_iter().fold(0.0, f64::max) * swarm.peer_count() as f64;
        for ((node, sent), received) in swarm.nodes.iter().zip(sent).zip(received) {
            program.at_most(sent, node.uplink.min(ample) / unit);
            program.at_most(received, if node.downlink < ample { node.downlink / unit } else { f64::INFINITY });
        }
        Self { swarm, program, edges, unit, scales: rates.iter().map(|rate| rate / unit).collect() }
    }

    /// Minimises Σ W / r, given the terms of each receiver's r, and returns all the variables as rates.
    fn minimise(&mut self, rates: &[Terms]) -> Result<Vec<Rate>> {
        let costs: Vec<f64> =
            self.swarm.receivers().zip(&self.scales).map(|(id, scale)| self.swarm.node(id).weight / scale).collect();
        let mean = costs.iter().sum::<f64>() / costs.len() as f64;
        for ((terms, scale), cost) in rates.iter().zip(&self.scales).zip(costs) {
            let scaled: Terms = terms.iter().map(|&(variable, factor)| (variable, factor / scale)).collect();
            self.program.add_reciprocal(&scaled, cost / mean);
        }
        Ok(self.program.solve()?.into_iter().map(|value| value * self.unit).collect())
    }

    fn flows(&self, solution: &[Rate]) -> Vec<Flow> {
        let flows = self.edges.iter().map(|edge| Flow { from: edge.from, to: edge.to, rate: solution[edge.rate] });
        // An interior-point solver leaves dust on unused edges, which must not pass for a way to finish.
        let dust = PRECISION / self.scales.len() as f64 * self.unit * self.scales.iter().copied().fold(1.0, f64::min);
        let mut flows: Vec<Flow> = flows.filter(|flow| flow.rate > dust).collect();
        fit_to_links(self.swarm, self.swarm.source_uplink(), &mut flows);
        flows
    }
}

/// The best allocation in which peers relay only what the source feeds them: (52).
pub(crate) fn depth2_optimal(swarm: &Swarm) -> Result<Plan> {
    let mut allocation = Allocation::new(swarm, |from, to| from == NodeId::SOURCE || swarm.node(to).is_receiver());
    let mut feed = vec![0; swarm.nodes.len()];
    let mut inflow = vec![Terms::new(); swarm.nodes.len()];
    for edge in &allocation.edges {
        inflow[edge.to.index()].push((edge.rate, 1.0));
        match edge.from {
            NodeId::SOURCE => feed[edge.to.index()] = edge.rate,
            relay => allocation.program.at_most(vec![(edge.rate, 1.0), (feed[relay.index()], -1.0)], 0.0),
        }
    }
    let rates: Vec<Terms> = swarm.receivers().map(|id| inflow[id.index()].clone()).collect();
    let solution = allocation.minimise(&rates)?;
    let flows = allocation.flows(&solution);

    let mut plan = Plan::default();
    for fed in flows.iter().filter(|flow| flow.from == NodeId::SOURCE) {
        let onward = || flows.iter().filter(|flow| flow.from == fed.to);
        let relayed = onward().map(|flow| flow.rate).fold(0.0, f64::max).min(fed.rate);
        plan.relay([(fed.to, relayed)], Audience::new(onward().map(|flow| (flow.to, flow.rate / relayed))));
        plan.send_direct(fed.to, fed.rate - relayed);
    }
    Ok(plan)
}

/// The best allocation when each peer's rate is its max-flow: Theorem 1, (8) to (15).
pub(crate) fn optimal(swarm: &Swarm) -> Result<Vec<Flow>> {
    let mut allocation = Allocation::new(swarm, |_, _| true);
    let mut rates = Vec::new();
    let mut carried: Vec<(Variable, Variable)> = Vec::new();
    for receiver in swarm.receivers() {
        let mut balance = vec![Terms::new(); swarm.nodes.len()];
        for edge in allocation.edges.iter().filter(|edge| edge.from != receiver) {
            let flow = allocation.program.variable(0.0);
            allocation.program.at_most(vec![(flow, 1.0), (edge.rate, -1.0)], 0.0);
            balance[edge.to.index()].push((flow, 1.0));
            balance[edge.from.index()].push((flow, -1.0));
            carried.push((edge.rate, flow));
        }
        rates.push(std::mem::take(&mut balance[receiver.index()]));
        balance.into_iter().skip(1).for_each(|terms| allocation.program.equal(terms, 0.0));
    }
    let mut solution = allocation.minimise(&rates)?;
    // Rate that no receiver's flow uses would only fill the downlinks with useless chunks.
    allocation.edges.iter().for_each(|edge| solution[edge.rate] = 0.0);
    for (rate, flow) in carried {
        solution[rate] = solution[rate].max(solution[flow]);
    }
    Ok(allocation.flows(&solution))
}
