//! A small builder of linear and second-order cone programs over `clarabel`.

use clarabel::algebra::CscMatrix;
use clarabel::solver::{DefaultSettings, DefaultSolver, IPSolver, SolverStatus, SupportedConeT};

use crate::error::{Error, ErrorKind, Result};
use crate::model::{Flow, Swarm};

pub(super) type Variable = usize;
pub(super) type Terms = Vec<(Variable, f64)>;

/// A minimisation over non-negative variables.
#[derive(Default)]
pub(super) struct Program {
    costs: Vec<f64>,
    equalities: Vec<(Terms, f64)>,
    limits: Vec<(Terms, f64)>,
    cones: Vec<(Terms, f64)>,
}

impl Program {
    pub(super) fn variable(&mut self, cost: f64) -> Variable {
        self.costs.push(cost);
        self.limits.push((vec![(self.costs.len() - 1, -1.0)], 0.0));
        self.costs.len() - 1
    }

    pub(super) fn equal(&mut self, terms: Terms, value: f64) {
        if !terms.is_empty() || value != 0.0 {
            self.equalities.push((terms, value));
        }
    }

    /// An infinite limit is no constraint.
    pub(super) fn at_most(&mut self, terms: Terms, limit: f64) {
        if limit.is_finite() && !terms.is_empty() {
            self.limits.push((terms, limit));
        }
    }

    /// Adds `cost / x` to the objective, x being the sum of `terms`: t·x ≥ 1 is ‖(2, t − x)‖ ≤ t + x.
    pub(super) fn add_reciprocal(&mut self, terms: &[(Variable, f64)], cost: f64) {
        let bound = self.variable(cost);
        let row = |sign: f64| {
            terms.iter().map(|&(variable, factor)| (variable, sign * factor)).chain([(bound, -1.0)]).collect()
        };
        self.cones.extend([(row(-1.0), 0.0), (Vec::new(), 2.0), (row(1.0), 0.0)]);
    }

    /// The optimal variables. Anything short of the solver's full accuracy is an error.
    pub(super) fn solve(&self) -> Result<Vec<f64>> {
        let rows = || self.equalities.iter().chain(&self.limits).chain(&self.cones);
        let (mut row_of, mut column_of, mut values) = (Vec::new(), Vec::new(), Vec::new());
        for (row, (terms, _)) in rows().enumerate() {
            for &(variable, factor) in terms {
                row_of.push(row);
                column_of.push(variable);
                values.push(factor);
            }
        }
        let sides: Vec<f64> = rows().map(|row| row.1).collect();
        let size = self.costs.len();
        let matrix = CscMatrix::new_from_triplets(sides.len(), size, row_of, column_of, values);
        let mut cones =
            vec![SupportedConeT::ZeroConeT(self.equalities.len()), SupportedConeT::NonnegativeConeT(self.limits.len())];
        cones.extend(std::iter::repeat_n(SupportedConeT::SecondOrderConeT(3), self.cones.len() / 3));

        let failure = |cause: String| {
            let advice = "capacities or weights many orders of magnitude apart cause this";
            Error::new(ErrorKind::Solver, format!("the solver did not reach an optimum ({cause}); {advice}"))
        };
        let mut status = SolverStatus::Unsolved;
        // These programs have many optima. When the last steps falter, shorter ones or another
        // regularisation usually reach the same tolerance.
        for (max_step_fraction, static_regularization_constant) in
            [(0.99, 1e-8), (0.9, 1e-10), (0.8, 1e-7), (0.7, 1e-12)]
        {
            let settings = DefaultSettings {
                verbose: false,
                max_step_fraction,
                static_regularization_constant,
                ..DefaultSettings::default()
            };
            let mut solver =
                DefaultSolver::new(&CscMatrix::zeros((size, size)), &self.costs, &matrix, &sides, &cones, settings)
                    .map_err(|cause| failure(cause.to_string()))?;
            solver.solve();
            status = solver.solution.status;
            if status == SolverStatus::Solved {
                return Ok(solver.solution.x.iter().map(|value| value.max(0.0)).collect());
            }
        }
        Err(failure(format!("{status:?}")))
    }
}

/// Scales `flows` down where the solver's last digits overdraw a link. Node 0 sends at most `source`.
pub(super) fn fit_to_links(swarm: &Swarm, source: f64, flows: &mut [Flow]) {
    let (mut sent, mut received) = (vec![0.0; swarm.nodes.len()], vec![0.0; swarm.nodes.len()]);
    for flow in flows.iter() {
        sent[flow.from.index()] += flow.rate;
        received[flow.to.index()] += flow.rate;
    }
    for flow in flows {
        let uplink = if flow.from.index() == 0 { source } else { swarm.node(flow.from).uplink };
        flow.rate *=
            (uplink / sent[flow.from.index()]).min(swarm.node(flow.to).downlink / received[flow.to.index()]).min(1.0);
    }
}
