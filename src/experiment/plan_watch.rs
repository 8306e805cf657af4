//! Looks over the plans of a user's planner, since the chunk and packet engines carry out what they can of any plan.

use std::cell::RefCell;

use crate::model::{Findings, Overload, Plan};
use crate::plan::{Planner, State};

/// The first warning of each kind.
#[derive(Default)]
pub(super) struct Objections {
    overdraft: Option<String>,
    overload: Option<String>,
}

impl Objections {
    pub(super) fn into_warnings(self) -> impl Iterator<Item = String> {
        self.overdraft.into_iter().chain(self.overload)
    }
}

/// A planner that notes where the plans of another exceed a capacity.
pub(super) struct Watched<'a> {
    pub name: &'a str,
    pub planner: Box<dyn Planner + 'a>,
    pub objections: &'a RefCell<Objections>,
}

impl Watched<'_> {
    fn look_over(&self, plan: &Plan, state: &State<'_>) {
        let (name, swarm, mut objections) = (self.name, state.swarm, self.objections.borrow_mut());
        if objections.overdraft.is_none() {
            objections.overdraft = plan.overdraft(&plan.rates(swarm.nodes.len()), swarm).map(|fault| {
                format!("a plan of `{name}` {fault}, so its rates were not kept; the fluid engine refuses such a plan")
            });
        }
        if let (None, Some(topology)) = (&objections.overload, &swarm.topology) {
            objections.overload = Overload::of(plan, swarm).map(|overload| overload.warning(name, topology));
        }
    }
}

impl Planner for Watched<'_> {
    fn plan(&mut self, state: &State<'_>) -> Plan {
        let plan = self.planner.plan(state);
        self.look_over(&plan, state);
        plan
    }

    fn is_static(&self) -> bool {
        self.planner.is_static()
    }

    fn fallback(&mut self, state: &State<'_>) -> Option<Plan> {
        self.planner.fallback(state).inspect(|plan| self.look_over(plan, state))
    }

    fn precision(&self) -> f64 {
        self.planner.precision()
    }

    fn report(&mut self, findings: &mut Findings) {
        self.planner.report(findings);
    }
}
