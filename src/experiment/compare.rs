//! Every controller that applies to a swarm, side by side.

use rayon::prelude::*;
use serde::Serialize;

use super::Simulation;
use crate::controller::requirements;
use crate::error::{ErrorKind, Result};
use crate::model::{Bounds, ControllerKind, Summary};

#[derive(Debug, Serialize)]
pub(crate) struct Row {
    #[serde(flatten)]
    pub summary: Summary,
    pub static_ratio: Option<f64>,
    pub dynamic_ratio: Option<f64>,
    pub last_finish_ratio: Option<f64>,
}

#[derive(Debug, Serialize)]
pub(crate) struct Skipped {
    pub controller: String,
    pub reason: String,
}

#[derive(Debug, Serialize)]
pub(crate) struct Comparison {
    #[serde(flatten)]
    pub bounds: Bounds,
    /// The fewest unfinished first, and among equals the best weighted sum.
    pub controllers: Vec<Row>,
    pub skipped: Vec<Skipped>,
}

/// Runs each of `kinds` on the same peers, with the scenario's code if it can use it and else with its own.
pub(crate) fn compare(
    simulation: &Simulation,
    kinds: &[ControllerKind],
    done: &(dyn Fn() + Sync),
) -> Result<Comparison> {
    let run = |&kind: &ControllerKind| {
        let mut variant = simulation.clone();
        variant.setup.controller.kind = kind;
        variant.setup.code.kind = simulation.setup.code.kind.filter(|code| requirements::codes(kind).contains(code));
        let summary = variant.run().map(|outcome| outcome.summary);
        done();
        (kind, summary)
    };
    let mut comparison = Comparison { bounds: simulation.bounds(), controllers: Vec::new(), skipped: Vec::new() };
    for (kind, result) in kinds.par_iter().with_max_len(1).map(run).collect::<Vec<_>>() {
        match result {
            Ok(summary) => comparison.controllers.push(Row {
                static_ratio: summary.bounds.static_bound.map(|bound| summary.weighted_sum_time / bound),
                dynamic_ratio: summary.bounds.dynamic_bound.map(|bound| summary.weighted_sum_time / bound),
                last_finish_ratio: summary
                    .bounds
                    .last_finish_bound
                    .zip(summary.last_finish)
                    .map(|(bound, last)| last / bound),
                summary,
            }),
            Err(error) if kinds.len() > 1 && matches!(error.kind(), ErrorKind::Input | ErrorKind::Solver) => {
                comparison.skipped.push(Skipped { controller: kind.to_string(), reason: error.message().into() })
            }
            Err(error) => return Err(error),
        }
    }
    comparison.controllers.sort_by(|a, b| {
        b.summary
            .finished
            .cmp(&a.summary.finished)
            .then(a.summary.weighted_sum_time.total_cmp(&b.summary.weighted_sum_time))
    });
    Ok(comparison)
}
