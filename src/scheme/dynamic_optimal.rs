//! `dynamic-optimal`: the best schedule of all, for small swarms in which nobody joins late or leaves (Wu et al.).
//!
//! An epoch is the time from one peer's finish to the next. Before the run, the time-expanded linear program gives the
//! length and the rates of every epoch. During the run, [`EpochPlayer`] hands those plans out one after another.

use super::assumptions::{pairs, require_at_most, require_fixed_population, require_reachable, too_few_chunks};
use super::capabilities::Capabilities;
use super::interface::{Driver, Scheme};
use super::mirrors;
use super::pooling::{serve, typical_plan};
use crate::entry::{Entry, Workload};
use crate::error::Result;
use crate::model::{NodeId, Plan, Seconds, Setup, Status};
use crate::plan::fallback::pool;
use crate::plan::{Planner, State};
use crate::scenario::Settings;
use crate::scenario::key::{Key, Shape, key};
use crate::theory::time_expanded::{self, Schedule};

/// An epoch is over when no more than this part of it is left, which allows for rounding in the time played.
const EPOCH_TOLERANCE: f64 = 1e-12;
/// The solver's rough memory in bytes, over the fourth power of the number of peers.
const MEMORY_FACTOR: f64 = 4e3;
/// The solver's rough time for one finishing order, however few the peers.
const LEAST_TIME: Seconds = 2e-3;
/// The solver's further time for one order in seconds, over the seventh power of the number of peers.
const TIME_FACTOR: f64 = 8e-9;

pub(crate) const KEYS: &[Key] = &[key("order", Shape::Free, "the receivers' numbers in finishing order")];

pub(super) fn entry() -> Entry<dyn Scheme> {
    let about = "The best schedule, from the time-expanded linear program (Wu et al.)";
    Entry::new("dynamic-optimal", about, |keys| Ok(Box::new(DynamicOptimal { order: finishing_order(keys)? }) as _))
        .with_keys(KEYS)
}

/// The finishing order that the scenario asks for, if any.
pub(crate) fn finishing_order(keys: &Settings<'_>) -> Result<Option<Vec<NodeId>>> {
    keys.optional("order", |keys, name| {
        let field = keys.field(name)?;
        let peers = 1..=keys.swarm().peer_count();
        let mut order = Vec::new();
        for peer in field.list()?.iter() {
            order.push(NodeId::new(peer.count(peers.clone())?));
        }
        let mut sorted = order.clone();
        sorted.sort_unstable();
        if sorted.into_iter().eq(keys.swarm().receivers()) {
            Ok(order)
        } else {
            Err(field.error("this must list every receiver's number once"))
        }
    })
}

struct DynamicOptimal {
    /// The finishing order that the scenario asks for. Without one, the solver chooses.
    order: Option<Vec<NodeId>>,
}

impl Scheme for DynamicOptimal {
    fn build(&self, setup: &Setup) -> Result<Driver<'static>> {
        let merged = mirrors::merged(setup);
        require_reachable(&merged)?;
        let mut planner = Box::new(EpochPlayer::new(&merged, self.order.as_deref())?);
        if setup.swarm.mirrors().next().is_some() {
            // The program saw one merged source. In each pool the real source and the mirrors take its place.
            for plan in &mut planner.schedule.epochs {
                let servers = mirrors::shares(&setup.swarm, merged.swarm.source_uplink());
                plan.seeds.retain(|&(seed, _)| !setup.swarm.has_file(seed));
                plan.seeds.splice(..0, servers);
            }
        }
        Ok(Driver::Planner(planner))
    }

    fn capabilities(&self) -> Capabilities {
        Capabilities::by_edges().with_mirrors().without_stock()
    }

    fn check(&self, setup: &Setup) -> Result<()> {
        require_at_most(time_expanded::PEERS, setup, "use `cascade`, `sequential` or `dynamic-rateless`")?;
        require_fixed_population(setup)
    }

    fn warnings(&self, setup: &Setup) -> Vec<String> {
        too_few_chunks(setup)
    }

    fn plan_without_topology(&self, setup: &Setup) -> Option<Plan> {
        Some(typical_plan(setup))
    }

    fn cost(&self, setup: &Setup) -> Workload {
        let orders = if self.order.is_some() { 1 } else { time_expanded::orders_to_try(&setup.swarm) };
        let time_per_order = LEAST_TIME + TIME_FACTOR * pairs(setup).powf(3.5);
        Workload::new(MEMORY_FACTOR * pairs(setup).powi(2), time_per_order * orders as f64)
    }
}

/// The planner that plays a solved schedule, epoch by epoch.
struct EpochPlayer {
    schedule: Schedule,
    /// The index of the present epoch.
    epoch: usize,
    /// How much of the present epoch has been played.
    played: Seconds,
    /// Whether the schedule is paused for peers that should have finished by now.
    catching_up: bool,
}

impl EpochPlayer {
    fn new(setup: &Setup, order: Option<&[NodeId]>) -> Result<Self> {
        let schedule = time_expanded::optimum(&setup.swarm, order)?;
        if !schedule.best_of_all_orders && order.is_none() {
            tracing::warn!(
                "there are more than {} finishing orders, so `dynamic-optimal` is the best schedule for one \
                 only: by weight, then by uplink; set `controller.order` for another",
                time_expanded::ORDERS
            );
        }
        Ok(Self { schedule, epoch: 0, played: 0.0, catching_up: false })
    }
}

impl Planner for EpochPlayer {
    fn plan(&mut self, state: &State<'_>) -> Plan {
        let length = |epoch: usize| self.schedule.epochs.get(epoch).and_then(|plan| plan.duration);
        if !self.catching_up {
            self.played += state.elapsed;
        }
        while length(self.epoch).is_some_and(|length| self.played >= length * (1.0 - EPOCH_TOLERANCE)) {
            self.epoch += 1;
            self.played = 0.0;
        }
        // Whole chunks leave a peer a little short when its epoch ends. The next epoch counts on it
        // as a seed and sends it nothing, so the schedule waits while it is topped up.
        let overdue = |id| self.schedule.order[..self.epoch].contains(&id) && state.is(id, Status::Downloading);
        self.catching_up = state.swarm.peers().any(overdue);
        match length(self.epoch) {
            Some(length) if !self.catching_up => {
                Plan { duration: Some(length - self.played), ..self.schedule.epochs[self.epoch].clone() }
            }
            _ => serve(state, pool(state, state.swarm.ids()), overdue),
        }
    }
}
