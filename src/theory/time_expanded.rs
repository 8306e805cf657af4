//! The best schedule for a finishing order: Wu et al., Theorem 1, with weights and downlinks.

use rayon::prelude::*;

use super::bounds::multicast_rate;
use super::conic::{Program, Terms, Variable, fit_to_links};
use crate::error::Result;
use crate::model::{Flow, NodeId, Plan, Rate, Seconds, Swarm};

/// The most peers for which the program is solved.
pub(crate) const PEERS: usize = 16;
/// The most distinct finishing orders that are searched: all those of six unlike peers.
pub(crate) const ORDERS: usize = 720;

/// A solved program. Epoch k ends when `order[k]` finishes.
#[derive(Clone, Debug)]
pub(crate) struct Schedule {
    pub order: Vec<NodeId>,
    pub epochs: Vec<Plan>,
    pub weighted_sum: Seconds,
    /// Whether no other order can do better.
    pub best_of_all_orders: bool,
}

/// The optimum for `order`, or else over all orders if they are few, or else for a likely order.
pub(crate) fn optimum(swarm: &Swarm, order: Option<&[NodeId]>) -> Result<Schedule> {
    let solve = |order: &[NodeId]| {
        let weights: Vec<f64> = order.iter().map(|&id| swarm.node(id).weight).collect();
        solve_order(swarm, order, &weights, &[])
    };
    if let Some(order) = order {
        return solve(order);
    }
    let mut likely = swarm.fastest_first(swarm.receivers());
    likely.sort_by(|&a, &b| swarm.node(b).weight.total_cmp(&swarm.node(a).weight));
    let mut best = solve(&likely)?;
    let mut orders = Vec::new();
    if !distinct_orders(swarm, &mut Vec::new(), &likely, &mut orders) {
        return Ok(best);
    }
    let mut ranked: Vec<(Seconds, &Vec<NodeId>)> =
        orders[1..].iter().map(|order| (order_bound(swarm, order), order)).collect();
    ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
    // Batches of a fixed size keep the choice the same on any number of threads.
    for batch in ranked.chunks(8) {
        let to_beat = best.weighted_sum * (1.0 - 1e-7);
        let solved: Vec<Result<Schedule>> =
            batch.par_iter().filter(|entry| entry.0 < to_beat).map(|entry| solve(entry.1)).collect();
        for schedule in solved {
            let schedule = schedule?;
            if schedule.weighted_sum < best.weighted_sum * (1.0 - 1e-7) {
                best = schedule;
            }
        }
    }
    Ok(Schedule { best_of_all_orders: true, ..best })
}

/// The most programs that [`optimum`] solves when it is given no order.
pub(crate) fn orders_to_try(swarm: &Swarm) -> usize {
    let (receivers, mut orders) = (swarm.receivers().collect::<Vec<_>>(), Vec::new());
    if receivers.len() <= PEERS && distinct_orders(swarm, &mut Vec::new(), &receivers, &mut orders) {
        orders.len()
    } else {
        1
    }
}

/// Lists the orders that differ in more than swapping identical peers; false if they are too many.
fn distinct_orders(swarm: &Swarm, prefix: &mut Vec<NodeId>, rest: &[NodeId], found: &mut Vec<Vec<NodeId>>) -> bool {
    if rest.is_empty() {
        found.push(prefix.clone());
        return found.len() <= ORDERS;
    }
    let traits = |id: NodeId| (swarm.node(id).uplink, swarm.node(id).downlink, swarm.node(id).weight);
    (0..rest.len()).filter(|&at| rest[..at].iter().all(|&earlier| traits(earlier) != traits(rest[at]))).all(|at| {
        prefix.push(rest[at]);
        let few = distinct_orders(swarm, prefix, &[&rest[..at], &rest[at + 1..]].concat(), found);
        prefix.pop();
        few
    })
}

/// Wu et al., Lemma 1, for each prefix of `order`, with the downlinks.
fn order_bound(swarm: &Swarm, order: &[NodeId]) -> Seconds {
    let (mut served, mut time, mut sum) = (0.0, 0f64, 0.0);
    for (at, node) in order.iter().map(|&id| swarm.node(id)).enumerate() {
        served += node.uplink;
        let rate = multicast_rate(swarm.source_uplink(), served, (swarm.peer_uplink() - served).max(0.0), at + 1);
        time = time.max(swarm.size / rate.min(node.downlink));
        sum += node.weight * time;
    }
    sum
}

/// The data sent between two nodes in one epoch. Finished peers are pooled with the source, as node 0.
struct Edge {
    from: NodeId,
    to: NodeId,
    amount: Variable,
    /// Each receiver's flow over it.
    flows: Vec<(NodeId, Variable)>,
}

struct Epoch {
    length: Variable,
    pool: Vec<(NodeId, Rate)>,
    edges: Vec<Edge>,
}

/// Minimises Σ `weights[k]` · T(k), with the first finish times at most `deadlines`.
pub(super) fn solve_order(swarm: &Swarm, order: &[NodeId], weights: &[f64], deadlines: &[Seconds]) -> Result<Schedule> {
    // The file is 1, and times are in units of a typical finish time, so that any units solve alike.
    let total_weight: f64 = order.iter().map(|&id| swarm.node(id).weight).sum();
    let time_unit = order_bound(swarm, order) / total_weight;
    let mut program = Program::default();
    let mean_weight = weights.iter().sum::<f64>() / weights.len() as f64;
    let mut epochs: Vec<Epoch> = (0..order.len())
        .map(|at| {
            add_epoch(
                &mut program,
                swarm,
                &order[..at],
                weights[at..].iter().sum::<f64>() / mean_weight,
                swarm.size / time_unit,
            )
        })
        .collect();
    for (at, &receiver) in order.iter().enumerate() {
        add_flow(&mut program, swarm, receiver, &mut epochs[..=at]);
    }
    for (at, deadline) in deadlines.iter().enumerate() {
        program.at_most(epochs[..=at].iter().map(|epoch| (epoch.length, 1.0)).collect(), deadline / time_unit);
    }
    let solution = program.solve()?;

    let lengths: Vec<Seconds> = epochs.iter().map(|epoch| solution[epoch.length] * time_unit).collect();
    let finish_times: Vec<Seconds> = (1..=order.len()).map(|count| lengths[..count].iter().sum()).collect();
    let mut plans: Vec<Plan> = (0..order.len())
        .map(|at| {
            // An interior-point solver leaves a trace of length in epochs that have none.
            let length = if lengths[at] > 1e-7 * finish_times[order.len() - 1] { lengths[at] } else { 0.0 };
            epoch_plan(swarm, &epochs[at], &solution, length)
        })
        .collect();
    complete_each_file(swarm, order, &mut plans);
    let weighted_sum = weights.iter().zip(&finish_times).map(|(weight, time)| weight * time).sum();
    Ok(Schedule { order: order.to_vec(), epochs: plans, weighted_sum, best_of_all_orders: false })
}

/// The edges of one layer of the time-expanded graph, and its capacities (11).
fn add_epoch(program: &mut Program, swarm: &Swarm, finished: &[NodeId], cost: f64, rate_unit: Rate) -> Epoch {
    let length = program.variable(cost);
    let seeds = std::iter::once(NodeId::SOURCE).chain(finished.iter().copied());
    let pool: Vec<(NodeId, Rate)> = seeds.map(|seed| (seed, swarm.node(seed).uplink)).collect();
    let active: Vec<NodeId> =
        swarm.peers().filter(|id| !finished.contains(id) && swarm.node(*id).downlink > 0.0).collect();
    let senders = active.iter().map(|&id| (id, swarm.node(id).uplink));
    let mut edges = Vec::new();
    let within = |program: &mut Program, edges: &mut dyn Iterator<Item = &Edge>, capacity: Rate| {
        program.at_most(edges.map(|edge| (edge.amount, 1.0)).chain([(length, -capacity / rate_unit)]).collect(), 0.0);
    };
    for (from, uplink) in [(NodeId::SOURCE, pool.iter().map(|seed| seed.1).sum())].into_iter().chain(senders) {
        if uplink > 0.0 {
            let others = active.iter().filter(|&&to| to != from);
            edges.extend(others.map(|&to| Edge { from, to, amount: program.variable(0.0), flows: Vec::new() }));
            within(program, &mut edges.iter().filter(|edge| edge.from == from), uplink);
        }
    }
    for &to in active.iter().filter(|&&id| swarm.node(id).downlink < swarm.total_uplink()) {
        within(program, &mut edges.iter().filter(|edge| edge.to == to), swarm.node(to).downlink);
    }
    Epoch { length, pool, edges }
}

/// A flow of one file to `receiver` within `epochs`: (9), (10).
fn add_flow(program: &mut Program, swarm: &Swarm, receiver: NodeId, epochs: &mut [Epoch]) {
    let mut arriving = Terms::new();
    let mut memory: Vec<Option<Variable>> = vec![None; swarm.nodes.len()];
    for epoch in epochs {
        let mut balance = vec![Terms::new(); swarm.nodes.len()];
        for edge in epoch.edges.iter_mut().filter(|edge| edge.from != receiver) {
            let flow = program.variable(0.0);
            program.at_most(vec![(flow, 1.0), (edge.amount, -1.0)], 0.0);
            balance[edge.to.index()].push((flow, 1.0));
            balance[edge.from.index()].push((flow, -1.0));
            edge.flows.push((receiver, flow));
        }
        arriving.append(&mut balance[receiver.index()]);
        for (mut terms, kept) in balance.into_iter().zip(&mut memory).skip(1).filter(|(terms, _)| !terms.is_empty()) {
            let onward = program.variable(0.0);
            terms.extend(kept.replace(onward).map(|earlier| (earlier, 1.0)));
            terms.push((onward, -1.0));
            program.equal(terms, 0.0);
        }
    }
    program.equal(arriving, 1.0);
}

fn epoch_plan(swarm: &Swarm, epoch: &Epoch, solution: &[f64], length: Seconds) -> Plan {
    let mut plan = Plan::new(epoch.pool.iter().copied());
    plan.duration = Some(length);
    let mut useful = vec![0.0; swarm.nodes.len()];
    let mut flows = Vec::new();
    for edge in epoch.edges.iter().filter(|_| length > 0.0) {
        let rates = edge.flows.iter().map(|&(receiver, flow)| (receiver, solution[flow] * swarm.size / length));
        useful[edge.to.index()] += rates.clone().filter(|flow| flow.0 == edge.to).map(|flow| flow.1).sum::<Rate>();
        flows.push(Flow { from: edge.from, to: edge.to, rate: rates.map(|flow| flow.1).fold(0.0, f64::max) });
    }
    flows.retain(|flow| flow.rate > 0.0);
    fit_to_links(swarm, epoch.pool.iter().map(|seed| seed.1).sum(), &mut flows);
    for flow in flows {
        if flow.from == NodeId::SOURCE { plan.send_direct(flow.to, flow.rate) } else { plan.flows.push(flow) }
    }
    plan.useful = Some(useful);
    plan
}

/// Spreads the solver's residual, so that each receiver's useful data adds up to exactly the file.
fn complete_each_file(swarm: &Swarm, order: &[NodeId], plans: &mut [Plan]) {
    for at in order.iter().map(|id| id.index()) {
        let total: f64 = plans.iter().filter_map(|plan| Some(plan.useful.as_ref()?[at] * plan.duration?)).sum();
        for useful in plans.iter_mut().filter_map(|plan| plan.useful.as_mut()) {
            useful[at] *= swarm.size / total;
        }
    }
}
