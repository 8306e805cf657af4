//! A planner written in Python.

use fountainsim::{Audience, Findings, NodeId, Plan, Planner, State, Status};
use pyo3::prelude::*;

use crate::callbacks::Callbacks;

/// Nodes with rates or shares.
type Pairs = Vec<(usize, f64)>;

pub(crate) struct PythonPlanner {
    /// A `_adapters.PlannerAdapter`, which has checked the plans that it returns.
    pub adapter: Py<PyAny>,
    pub callbacks: Callbacks,
    pub is_static: bool,
}

fn nodes(pairs: Pairs) -> impl Iterator<Item = (NodeId, f64)> {
    pairs.into_iter().map(|(node, value)| (NodeId::new(node), value))
}

impl Planner for PythonPlanner {
    fn plan(&mut self, state: &State<'_>) -> Plan {
        // In the order of `_adapters.STATUSES`.
        let code = |status: &Status| match status {
            Status::Downloading => 1u8,
            Status::Helping => 2,
            Status::Seeding => 3,
            _ => 0,
        };
        let status: Vec<u8> = state.status.iter().map(code).collect();
        let parts = self.callbacks.call(|py| {
            self.adapter.bind(py).call_method1("plan", (state.now, status, state.remaining))?.extract::<(
                Pairs,
                Pairs,
                Vec<(Pairs, Pairs)>,
            )>()
        });
        let (seeds, direct, trees) = parts.unwrap_or_default();
        let mut plan = Plan::new(nodes(seeds));
        nodes(direct).for_each(|(peer, rate)| plan.send_direct(peer, rate));
        trees.into_iter().for_each(|(relays, audience)| plan.relay(nodes(relays), Audience::new(nodes(audience))));
        plan
    }

    fn is_static(&self) -> bool {
        self.is_static
    }

    fn report(&mut self, findings: &mut Findings) {
        self.callbacks.report(&self.adapter, findings);
    }
}
