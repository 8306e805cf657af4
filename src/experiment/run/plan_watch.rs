//! Looks over the plans of a user's planner, since the chunk and packet engines carry out what they can of any plan.
//!
//! Whatever part of a plan is not carried out becomes a warning. A duration that would keep an engine going for ever is removed.

use std::cell::RefCell;
use std::collections::BTreeMap;

use crate::model::{Bits, Findings, Overload, Plan, Seconds};
use crate::plan::{Planner, State};

/// A planner may wait for a time of its choice with plans that bring nothing. After so many in a row, it is taken to wait for ever.
const MOST_IDLE_PLANS: u32 = 100_000;

#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Objection {
    Overdraft,
    Overload,
    Flows,
    Duration,
}

/// What a planner's plans have given cause to say.
#[derive(Default)]
pub(super) struct Objections {
    /// The first warning of each kind.
    warnings: BTreeMap<Objection, String>,
    pub has_sent_from_stock: bool,
}

impl Objections {
    pub(super) fn into_warnings(self) -> impl Iterator<Item = String> {
        self.warnings.into_values()
    }
}

/// A planner that notes where the plans of another cannot be carried out.
pub(super) struct Watched<'a> {
    name: &'a str,
    planner: Box<dyn Planner + 'a>,
    /// Whether the engine carries out only direct flows and relays, and plans anew only after a change.
    has_only_trees: bool,
    objections: &'a RefCell<Objections>,
    /// How many plans in a row have brought nothing.
    idle_plans: u32,
    /// What all the nodes together lacked at the last plan.
    remaining: Bits,
}

impl<'a> Watched<'a> {
    pub(super) fn new(
        name: &'a str,
        planner: Box<dyn Planner + 'a>,
        has_only_trees: bool,
        objections: &'a RefCell<Objections>,
    ) -> Self {
        Self { name, planner, has_only_trees, objections, idle_plans: 0, remaining: f64::INFINITY }
    }

    /// Notes the warning that `find` gives, unless there is one of that kind already.
    fn object(&self, kind: Objection, find: impl FnOnce() -> Option<String>) {
        let warnings = &mut self.objections.borrow_mut().warnings;
        if !warnings.contains_key(&kind)
            && let Some(warning) = find()
        {
            warnings.insert(kind, warning);
        }
    }

    fn look_over(&mut self, mut plan: Plan, state: &State<'_>) -> Plan {
        let name = self.name;
        let swarm = state.swarm;
        self.object(Objection::Overdraft, || {
            let fault = plan.overdraft(&plan.rates(swarm.nodes.len()), swarm)?;
            Some(format!(
                "a plan of `{name}` {fault}, so its rates were not kept; the fluid engine refuses such a plan"
            ))
        });
        self.object(Objection::Overload, || {
            let topology = swarm.topology.as_ref()?;
            Some(Overload::of(&plan, swarm)?.warning(name, topology))
        });
        if !plan.flows.is_empty() {
            self.objections.borrow_mut().has_sent_from_stock = true;
            let warning = || format!("`{name}` sends from stock, which is left out: {ONLY_BY_EDGES}");
            self.object(Objection::Flows, || self.has_only_trees.then(warning));
        }
        let remaining = state.remaining.iter().sum();
        self.idle_plans = if remaining < self.remaining { 0 } else { self.idle_plans.saturating_add(1) };
        self.remaining = remaining;
        plan.duration = plan.duration.filter(|&duration| duration != f64::INFINITY);
        if let Some(reason) = plan.duration.and_then(|duration| self.reason_to_ignore(duration)) {
            self.object(Objection::Duration, || {
                Some(format!("the duration of a plan of `{name}` is ignored: {reason}"))
            });
            plan.duration = None;
        }
        plan
    }

    fn reason_to_ignore(&self, duration: Seconds) -> Option<String> {
        if duration.is_nan() || duration <= 0.0 {
            Some(format!("{duration} is not a positive time"))
        } else if self.planner.is_static() {
            Some("a static planner is asked only once".into())
        } else if self.has_only_trees {
            Some(ONLY_BY_EDGES.into())
        } else if self.idle_plans > MOST_IDLE_PLANS {
            Some(format!("{MOST_IDLE_PLANS} plans in a row have brought nothing"))
        } else {
            None
        }
    }
}

const ONLY_BY_EDGES: &str = "the chunk engine carries that out only for a scheme with `Capabilities::by_edges`";

impl Planner for Watched<'_> {
    fn plan(&mut self, state: &State<'_>) -> Plan {
        let plan = self.planner.plan(state);
        self.look_over(plan, state)
    }

    fn is_static(&self) -> bool {
        self.planner.is_static()
    }

    fn fallback(&mut self, state: &State<'_>) -> Option<Plan> {
        let plan = self.planner.fallback(state)?;
        Some(self.look_over(plan, state))
    }

    fn precision(&self) -> f64 {
        self.planner.precision()
    }

    fn report(&mut self, findings: &mut Findings) {
        self.planner.report(findings);
    }
}
