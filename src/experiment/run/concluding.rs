//! From what an engine counted to a run's outcome: the audit, the scenario's own units, the names of what ran, and warnings.

use super::plan_watch::Objections;
use crate::engine::{RunStatistics, audit};
use crate::error::Result;
use crate::experiment::Simulation;
use crate::model::{Engine, Findings, NodeId, Outcome, RunStatus, Setup};
use crate::scheme::Scheme;
use crate::theory::qiu_srikant;

/// What is known of a run beside the engine's statistics.
pub(super) struct Conclusion<'a> {
    pub simulation: &'a Simulation,
    /// The setup as it ran, which is scaled if a scenario without units ran in packets.
    pub setup: &'a Setup,
    /// The scenario's scheme, unless the caller has replaced it.
    pub scheme: Option<&'a dyn Scheme>,
    pub name: String,
    pub variant: Option<&'static str>,
    pub code_name: String,
    pub code_detail: Option<String>,
    /// A user's code may decode from less than the file, so only a built-in one is held to the bounds.
    pub has_built_in_code: bool,
    pub objections: Objections,
}

impl Conclusion<'_> {
    pub(super) fn into_outcome(self, mut statistics: RunStatistics, mut findings: Findings) -> Result<Outcome> {
        let Self { simulation, setup, .. } = self;
        let mut failed_checks = audit::check_physics(&statistics, setup);
        if self.has_built_in_code {
            failed_checks.extend(audit::check_decoding(&statistics, setup));
        }
        statistics.share_out_uplinks(&setup.swarm);
        if simulation.setup.needs_scaling() {
            statistics = statistics.normalised(setup.scale, simulation.swarm());
            for step in &mut findings.convergence {
                step.throughput /= setup.scale.rate;
                step.upper_bound /= setup.scale.rate;
            }
        }

        let mut outcome = statistics.into_outcome(&simulation.setup);
        if self.has_built_in_code {
            let total_weight = setup.swarm.nodes.iter().map(|node| node.weight).sum();
            let broken_bounds = audit::check_bounds(&outcome.summary, total_weight);
            // A fluid has no chunks by which to check what a node holds, so the engine takes the planner's word for it.
            if setup.engine == Engine::Fluid && self.objections.has_sent_from_stock {
                let warning = |bound: &String| format!("{bound}, so `{}` sent from stock that nodes lacked", self.name);
                outcome.warnings.extend(broken_bounds.iter().map(warning));
            } else {
                failed_checks.extend(broken_bounds);
            }
        }
        outcome.failed_checks = failed_checks;
        outcome.warnings.extend(self.objections.into_warnings());
        let summary = &mut outcome.summary;
        summary.controller = self.name;
        summary.variant = self.variant.map(String::from);
        summary.code = self.code_name;
        summary.code_detail = self.code_detail;
        // A warm-up says that the steady state is what counts.
        if let Some(time) = qiu_srikant::download_time(simulation.swarm()).filter(|_| setup.warmup > 0.0) {
            findings.set("qiu_srikant_time", time);
        }
        findings.add_to(&mut outcome)?;
        annotate(&mut outcome, simulation, self.scheme, setup);
        Ok(outcome)
    }
}

/// Adds the advice and the warnings that depend on how the run of `setup` went.
fn annotate(outcome: &mut Outcome, simulation: &Simulation, scheme: Option<&dyn Scheme>, setup: &Setup) {
    let (summary, name) = (&outcome.summary, &outcome.summary.controller);
    if let Some(diagnosis) = &mut outcome.diagnosis
        && scheme.is_some_and(|scheme| !scheme.sends_from_stock())
        && setup.engine != Engine::Fluid
        && summary.status == RunStatus::Stalled
        && summary.end_time >= simulation.swarm().node(NodeId::SOURCE).leave
    {
        *diagnosis +=
            &format!(". `{name}` relays a chunk only as it arrives; `cascade` and `bittorrent` also send from stock");
    }
    outcome.warnings.extend(summary.fallback_warning());
    // Under random loss this has been said before the run.
    if summary.packets_dropped > Some(0) && setup.loss.mean() == 0.0 {
        outcome.warnings.extend(simulation.fragmentation_warning(setup));
    }
}
