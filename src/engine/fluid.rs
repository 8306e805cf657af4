//! The fluid engine: data is infinitely divisible, and rates are constant between events.

use super::Observers;
use super::churn::ChurnSchedule;
use super::statistics::{Balance, NodeStatistics, RunStatistics, fallback_share};
use super::timeline::Timeline;
use crate::controller::PendingChanges;
use crate::error::{Error, ErrorKind, Result};
use crate::model::{Bits, NodeId, NodeRates, Plan, Rate, RunStatus, Seconds, Setup, Status, Summary, Swarm};
use crate::plan::fallback::{self, is_real};
use crate::plan::{Planner, State};

/// The plan as it is carried out.
struct Carried {
    rates: NodeRates,
    links: Vec<Rate>,
    /// The part of its rates at which the plan runs: below 1 when it overloads a link of the core.
    pace: f64,
    /// Whether a finish leaves everybody else's rate as it is.
    is_fixed: bool,
    is_fallback: bool,
}

struct Fluid<'a> {
    setup: &'a Setup,
    swarm: &'a Swarm,
    churn: ChurnSchedule<'a>,
    status: Vec<Status>,
    now: Seconds,
    remaining: Vec<Bits>,
    received: Vec<Bits>,
    sent: Vec<Bits>,
    /// All that has reached any peer, finished or not.
    arrived: Bits,
    /// The useful data that fallbacks have brought.
    by_fallback: Bits,
    finish: Vec<Option<Seconds>>,
    link_loads: Vec<Bits>,
    timeline: Timeline,
    pending: PendingChanges<Seconds>,
    delay: Seconds,
    precision: f64,
    plan: Plan,
    /// How much of the plan has been carried out, as a time at its full rates.
    played: Seconds,
    epochs: u64,
}

/// Runs `planner`, whose plans follow events after `delay`. `shortest` is a rough length of the run.
pub(crate) fn run(
    setup: &Setup,
    planner: &mut dyn Planner,
    delay: Seconds,
    shortest: Seconds,
    mut observers: Observers<'_>,
) -> Result<RunStatistics> {
    let swarm = &setup.swarm;
    let (churn, status) = ChurnSchedule::new(swarm, f64::to_bits);
    let nodes = swarm.nodes.len();
    let mut fluid = Fluid {
        setup,
        swarm,
        churn,
        status,
        now: 0.0,
        remaining: swarm.ids().map(|id| needed(swarm, id)).collect(),
        received: vec![0.0; nodes],
        sent: vec![0.0; nodes],
        arrived: 0.0,
        by_fallback: 0.0,
        finish: vec![None; nodes],
        link_loads: vec![0.0; swarm.topology.as_ref().map_or(0, |topology| topology.links.len())],
        timeline: Timeline::spanning(shortest, swarm, setup.stop_time),
        pending: PendingChanges::new(),
        delay: if planner.is_static() { 0.0 } else { delay },
        precision: planner.precision(),
        plan: Plan::default(),
        played: 0.0,
        epochs: 0,
    };
    let receivers = fluid.churn.unresolved() as f64;
    let mut carried =
        Carried { rates: NodeRates::new(nodes), links: Vec::new(), pace: 1.0, is_fixed: false, is_fallback: false };
    let ending = loop {
        while let Some(node) = fluid.churn.apply_next(fluid.now.to_bits(), &mut fluid.status) {
            fluid.pending.post(node, fluid.now + fluid.delay);
        }
        if fluid.churn.unresolved() == 0 {
            break RunStatus::Complete;
        }
        if fluid.now >= setup.stop_time {
            break RunStatus::Stopped;
        }
        fluid.carry_out(planner, &mut carried, &mut observers)?;
        if !fluid.step(&carried, setup.stop_time) {
            break RunStatus::Stalled;
        }
        observers.progress.map_or(Ok(()), |report| report(1.0 - fluid.churn.unresolved() as f64 / receivers))?;
    };
    Ok(fluid.finalise(ending))
}

fn needed(swarm: &Swarm, id: NodeId) -> Bits {
    swarm.size * (f64::from(swarm.node(id).chunks_needed()) / f64::from(swarm.chunks))
}

impl Fluid<'_> {
    /// Plans anew if that is due.
    fn carry_out(
        &mut self,
        planner: &mut dyn Planner,
        carried: &mut Carried,
        observers: &mut Observers<'_>,
    ) -> Result<()> {
        let has_news = self.pending.take(self.now);
        let expired = self.plan.duration.is_some_and(|duration| self.played >= duration);
        let mut is_new = self.epochs == 0 || (!planner.is_static() && (has_news || expired));
        if is_new {
            let has_unknown_changes = !has_news && self.pending.next_due().is_some();
            let state = self.pending.state(self.setup, self.now, &self.status, &self.remaining, self.played);
            self.plan = planner.plan(&State { has_unknown_changes, ..state });
            self.played = 0.0;
            self.epochs += 1;
        }
        let mut changed = (!is_new || planner.is_static()).then(|| self.plan.restricted_to(&self.status));
        let rates = &mut carried.rates;
        changed.as_ref().unwrap_or(&self.plan).write_rates(rates);
        let is_absent = |id: &NodeId| self.status[id.index()] == Status::Offline;
        if changed.is_none() && rates.nodes.iter().any(is_absent) {
            self.check(&self.plan, rates)?;
            changed.insert(self.plan.restricted_to(&self.status)).write_rates(rates);
        }
        carried.is_fixed = planner.is_static();
        let is_served = |id: NodeId| is_real(rates.useful[id.index()], id, self.precision, self.swarm);
        let gains = |id: &NodeId| self.status[id.index()] == Status::Downloading && is_served(*id);
        if planner.is_static() && !rates.nodes.iter().any(gains) {
            let state = self.pending.state(self.setup, self.now, &self.status, &self.remaining, 0.0);
            if let Some(fallback) = state.nodes(Status::Downloading).next().and_then(|_| fallback::of(planner, &state))
            {
                fallback.write_rates(rates);
                changed = Some(fallback);
                is_new = true;
                carried.is_fixed = false;
                self.epochs += 1;
            }
        }
        let plan = changed.as_ref().unwrap_or(&self.plan);
        self.check(plan, rates)?;
        carried.is_fallback = plan.is_fallback;
        if let Some(trace) = observers.trace.as_mut().filter(|_| is_new) {
            trace.epoch(self.now, &rates.useful);
            trace.check()?;
        }
        let Some(topology) = &self.swarm.topology else { return Ok(()) };
        carried.links = plan.link_rates(topology);
        let loads = carried.links.iter().zip(&topology.links).map(|(rate, link)| rate / link.capacity);
        let overload = loads.fold(1.0, f64::max);
        carried.pace = if overload > 1.0 + 1e-12 { 1.0 / overload } else { 1.0 };
        Ok(())
    }

    /// The engine trusts no planner with the access links.
    fn check(&self, plan: &Plan, rates: &NodeRates) -> Result<()> {
        let fault = |message: String| {
            Err(Error::new(ErrorKind::Controller, format!("at {} the plan {message}", self.swarm.units.time(self.now))))
        };
        if let Some((seed, _)) = plan.seed_rates().find(|seed| self.status[seed.0.index()] != Status::Seeding) {
            return fault(format!("takes fresh data from {seed}, which does not have the file or is offline"));
        }
        plan.overdraft(rates, self.swarm).map_or(Ok(()), fault)
    }

    /// Advances to the next event; false if there is none.
    fn step(&mut self, carried: &Carried, stop_time: Seconds) -> bool {
        let useful = |at: usize| {
            if self.status[at] == Status::Downloading { carried.rates.useful[at] * carried.pace } else { 0.0 }
        };
        let waits: Vec<Seconds> = carried
            .rates
            .nodes
            .iter()
            .map(|id| id.index())
            .map(|at| if useful(at) > 0.0 { self.remaining[at] / useful(at) } else { f64::INFINITY })
            .collect();
        let finishing = if carried.is_fixed && self.swarm.topology.is_none() {
            self.batch_of_finishes(&carried.rates.nodes, &waits)
        } else {
            waits.iter().copied().fold(f64::INFINITY, f64::min)
        };
        let plan_left = self.plan.duration.map_or(f64::INFINITY, |duration| (duration - self.played) / carried.pace);
        let scheduled = self
            .churn
            .next_change()
            .map(f64::from_bits)
            .into_iter()
            .chain(self.pending.next_due())
            .fold(f64::INFINITY, f64::min);
        if finishing.min(plan_left).min(scheduled).is_infinite() {
            return false;
        }
        let scheduled = scheduled.min(stop_time);
        let length = finishing.min(plan_left).min(scheduled - self.now);
        let end = if length == scheduled - self.now { scheduled } else { self.now + length };

        while self.timeline.next_time() < end {
            let since = (self.timeline.next_time() - self.now).max(0.0);
            let lacking = |id: NodeId| (self.remaining[id.index()] - useful(id.index()) * since).max(0.0);
            self.timeline.record(&self.status, self.swarm.receivers(), |id| 1.0 - lacking(id) / needed(self.swarm, id));
        }
        for (load, rate) in self.link_loads.iter_mut().zip(&carried.links) {
            *load += rate * carried.pace * length;
        }
        for (at, &wait) in carried.rates.nodes.iter().map(|id| id.index()).zip(&waits) {
            self.sent[at] += carried.rates.outflow[at] * carried.pace * length;
            self.arrived += carried.rates.inflow[at] * carried.pace * length;
            if self.finish[at].is_none() {
                self.received[at] += carried.rates.inflow[at] * carried.pace * length.min(wait);
            }
            if wait.is_finite() {
                if carried.is_fallback {
                    self.by_fallback += carried.rates.useful[at] * carried.pace * length.min(wait);
                }
                self.remaining[at] -= carried.rates.useful[at] * carried.pace * length;
                if self.remaining[at] <= self.precision * self.swarm.size {
                    self.finish_peer(
                        NodeId::new(at),
                        if wait < length * (1.0 - Plan::ROUNDING) { self.now + wait } else { end },
                        end,
                    );
                }
            }
        }
        self.played =
            if length == plan_left { self.plan.duration.unwrap_or(0.0) } else { self.played + length * carried.pace };
        self.now = end;
        true
    }

    /// Under a fixed plan a finish changes nobody's rate until the peer leaves. Taking a thirty-second
    /// of the peers in one step makes a run O(N log N).
    fn batch_of_finishes(&self, nodes: &[NodeId], waits: &[Seconds]) -> Seconds {
        let first_departure =
            waits.iter().zip(nodes).map(|(wait, &id)| wait + self.swarm.node(id).linger).fold(f64::INFINITY, f64::min);
        let mut waits: Vec<Seconds> = waits.iter().copied().filter(|wait| wait.is_finite()).collect();
        let batch = waits.len() / 32;
        if waits.is_empty() {
            f64::INFINITY
        } else {
            waits.select_nth_unstable_by(batch, f64::total_cmp).1.min(first_departure)
        }
    }

    fn finish_peer(&mut self, peer: NodeId, time: Seconds, step_end: Seconds) {
        self.remaining[peer.index()] = 0.0;
        self.finish[peer.index()] = Some(time);
        self.status[peer.index()] = Status::Seeding;
        self.churn.finish(peer, (time + self.swarm.node(peer).linger).to_bits());
        self.pending.post(peer, step_end + self.delay);
    }

    fn finalise(self, ending: RunStatus) -> RunStatistics {
        let swarm = self.swarm;
        let chunks = |bits: Bits| (bits / swarm.chunk_size()).round() as u64;
        let progress = |id: NodeId| 1.0 - self.remaining[id.index()] / needed(swarm, id);
        let node = |id: NodeId| {
            let at = id.index();
            let useful =
                if swarm.node(id).is_receiver() { needed(swarm, id) - self.remaining[at] } else { self.received[at] };
            NodeStatistics {
                finish: self.finish[at],
                progress: progress(id),
                received: chunks(self.received[at].max(useful)),
                useful: chunks(useful),
                sent: chunks(self.sent[at]),
                bytes_sent: None,
                uploaded: self.sent[at],
                downloaded: self.received[at],
            }
        };
        let nodes: Vec<NodeStatistics> = swarm.ids().map(node).collect();
        let deliveries = nodes.iter().map(|node| node.received).sum();
        let useful = swarm.receivers().map(|id| needed(swarm, id) - self.remaining[id.index()]).sum();
        // In files, and not in bits, the audit's allowance for rounding does not depend on the units.
        let sent = self.sent.iter().sum::<Bits>() / swarm.size;
        RunStatistics {
            balances: vec![Balance { unit: "files", sent, accounted_for: self.arrived / swarm.size }],
            summary: Summary {
                status: ending,
                end_time: self.now,
                deliveries,
                epochs: self.epochs,
                wire_size: swarm.chunk_size(),
                fallback_share: fallback_share(self.by_fallback, useful),
                ..Summary::default()
            },
            timeline: self.timeline.close(self.now, swarm, &self.status, progress),
            nodes,
            status: self.status,
            gone: self.churn.into_gone(),
            link_loads: self.link_loads,
            cause: None,
        }
    }
}
