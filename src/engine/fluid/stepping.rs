//! Moving the fluid engine from one event to the next.
//!
//! A step is a stretch of time with constant rates. It ends when a peer finishes, the plan runs out, a node joins or
//! leaves, the planner learns of a change, or `stop_time` comes. Apart from the timeline's samples, a step visits only
//! the nodes that the plan names.

use super::state::{Flows, FluidEngine, needed};
use crate::model::{NodeId, Plan, Seconds, Status};

/// Under a fixed plan one step takes in the finishes of one in this many of the peers being served. Taking a constant
/// fraction makes a run O(N log N).
const PEERS_PER_BATCHED_FINISH: usize = 32;

/// The stretch of time up to the next event.
pub(super) struct Step {
    length: Seconds,
    /// When it ends. A scheduled event keeps its exact time, which adding `length` to the present could miss.
    end: Seconds,
    /// Whether the plan runs out at its end.
    exhausts_plan: bool,
    /// For each node that the plan names, in the plan's order, how long it would take to finish at its present rate.
    /// The time is infinite for a node that gets nothing useful.
    times_to_finish: Vec<Seconds>,
}

impl FluidEngine<'_> {
    /// The step to the next event, or `None` if nothing will ever happen again.
    pub(super) fn next_step(&self, flows: &Flows) -> Option<Step> {
        let time_to_finish = |&node: &NodeId| {
            let rate = flows.download_rate(node, &self.status);
            if rate > 0.0 { self.remaining[node.index()] / rate } else { f64::INFINITY }
        };
        let times_to_finish: Vec<Seconds> = flows.rates.nodes.iter().map(time_to_finish).collect();
        let until_finish = if flows.is_fixed && self.swarm.topology.is_none() {
            self.until_batch_finishes(&flows.rates.nodes, &times_to_finish)
        } else {
            times_to_finish.iter().copied().fold(f64::INFINITY, f64::min)
        };
        let until_plan_ends =
            self.plan.duration.map_or(f64::INFINITY, |duration| (duration - self.plan_elapsed) / flows.pace);
        let until_either = until_finish.min(until_plan_ends);

        let next_churn = self.churn.next_change().map_or(f64::INFINITY, f64::from_bits);
        let next_change = next_churn.min(self.pending.next_due().unwrap_or(f64::INFINITY));
        if until_either.min(next_change).is_infinite() {
            return None;
        }
        let scheduled = next_change.min(self.setup.stop_time);
        let length = until_either.min(scheduled - self.now);
        let end = if length == scheduled - self.now { scheduled } else { self.now + length };
        Some(Step { length, end, exhausts_plan: length == until_plan_ends, times_to_finish })
    }

    /// How long it takes a batch of `nodes` to finish, or the first of them to leave if that comes sooner.
    ///
    /// Under a fixed plan a finish changes nobody's rate until the peer leaves, so one step can take in many finishes.
    fn until_batch_finishes(&self, nodes: &[NodeId], times_to_finish: &[Seconds]) -> Seconds {
        let departures = times_to_finish.iter().zip(nodes).map(|(time, &id)| time + self.swarm.node(id).linger);
        let first_departure = departures.fold(f64::INFINITY, f64::min);
        let mut finishes: Vec<Seconds> = times_to_finish.iter().copied().filter(|time| time.is_finite()).collect();
        if finishes.is_empty() {
            return f64::INFINITY;
        }
        let batch = finishes.len() / PEERS_PER_BATCHED_FINISH;
        let (_, last_of_batch, _) = finishes.select_nth_unstable_by(batch, f64::total_cmp);
        last_of_batch.min(first_departure)
    }

    /// Moves the data that flows during `step`, and the clock to its end.
    pub(super) fn advance(&mut self, flows: &Flows, step: &Step) {
        self.sample_until(step.end, flows);
        for (load, rate) in self.link_loads.iter_mut().zip(&flows.link_rates) {
            *load += rate * flows.pace * step.length;
        }
        for (&node, &time_to_finish) in flows.rates.nodes.iter().zip(&step.times_to_finish) {
            self.advance_node(node, time_to_finish, flows, step);
        }
        if step.exhausts_plan {
            // A sum could fall short of the duration by rounding, and the plan would not count as expired.
            self.plan_elapsed = self.plan.duration.unwrap_or(0.0);
        } else {
            self.plan_elapsed += step.length * flows.pace;
        }
        self.now = step.end;
    }

    /// Takes the timeline's samples that are due before `end`, by extrapolating from the present.
    fn sample_until(&mut self, end: Seconds, flows: &Flows) {
        while self.timeline.next_time() < end {
            let ahead = (self.timeline.next_time() - self.now).max(0.0);
            let progress = |id: NodeId| {
                let lacking = (self.remaining[id.index()] - flows.download_rate(id, &self.status) * ahead).max(0.0);
                1.0 - lacking / needed(self.swarm, id)
            };
            self.timeline.record(&self.status, self.swarm.receivers(), progress);
        }
    }

    /// Adds what `node` sends and receives during `step` to the totals, and has it finish if it then has enough.
    fn advance_node(&mut self, node: NodeId, time_to_finish: Seconds, flows: &Flows, step: &Step) {
        let at = node.index();
        let inflow = flows.rates.inflow[at] * flows.pace;
        let time_downloading = step.length.min(time_to_finish);
        self.sent[at] += flows.rates.outflow[at] * flows.pace * step.length;
        self.arrived += inflow * step.length;
        if self.finish[at].is_none() {
            self.received[at] += inflow * time_downloading;
        }
        if !time_to_finish.is_finite() {
            return;
        }

        let useful = flows.rates.useful[at] * flows.pace;
        if flows.is_fallback {
            self.by_fallback += useful * time_downloading;
        }
        self.remaining[at] -= useful * step.length;
        if self.remaining[at] <= self.precision * self.swarm.size {
            // A peer of a batch finishes in the middle of the step. One within rounding of the end finishes there.
            let is_early = time_to_finish < step.length * (1.0 - Plan::ROUNDING);
            let time = if is_early { self.now + time_to_finish } else { step.end };
            self.finish_peer(node, time, step.end);
        }
    }

    /// Makes a seed of `peer`, which finishes at `time`. The planner's delay runs from the `step_end`.
    fn finish_peer(&mut self, peer: NodeId, time: Seconds, step_end: Seconds) {
        self.remaining[peer.index()] = 0.0;
        self.finish[peer.index()] = Some(time);
        self.status[peer.index()] = Status::Seeding;
        let departure = time + self.swarm.node(peer).linger;
        self.churn.finish(peer, departure.to_bits());
        self.pending.post(peer, step_end + self.replan_delay);
    }
}
