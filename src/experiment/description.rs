//! What `check` says of a scenario.

use serde_json::{Value, json};

use super::cost::Cost;
use super::simulation::Simulation;
use super::sweep::Sweep;
use crate::error::Result;
use crate::model::{Node, Rate};
use crate::scenario::grid::Grid;

impl Simulation {
    /// Checks the run and any sweep, and says what was understood and what it will cost.
    pub(crate) fn description(&self) -> Result<Value> {
        self.check()?;
        let sweep = Grid::read(&self.scenario, self.registry.vocabulary())?
            .map(|_| Sweep::with_registry(&self.scenario, &self.registry));
        let runs = sweep.transpose()?.map(|sweep| sweep.header.runs().len());
        let (setup, swarm, warnings) = (&self.setup, self.swarm(), self.warnings());
        let (cost, counts) = (Cost::of(self, false), swarm.topology.as_ref().map(|topology| topology.counts));
        let groups: Vec<&[Node]> = swarm.nodes[1..].chunk_by(|a, b| a.group == b.group).collect();
        let total = |group: &[Node], rate: fn(&Node) -> Rate| group.iter().map(rate).sum::<Rate>();
        let name = |group: &[Node]| &swarm.groups[group[0].group as usize].0;
        let described = |group: &&[Node]| json!({ "name": name(group), "peers": group.len(), "total_uplink": total(group, |node| node.uplink), "total_downlink": total(group, |node| node.downlink) });
        let mut answer = json!({
            "peers": swarm.peer_count(),
            "receivers": swarm.receivers().count(),
            "total_uplink": swarm.peer_uplink(),
            "source_uplink": swarm.source_uplink(),
            "file_size": swarm.size,
            "chunks": swarm.chunks,
            "units": swarm.units,
            "regions": setup.latency.regions,
            "groups": groups.iter().map(described).collect::<Vec<_>>(),
            "engine": setup.engine.to_string(),
            "controller": setup.controller,
            "code": setup.code,
            "sweep_runs": runs,
            "cost": cost,
            "warnings": warnings,
        });
        if let Some(counts) = counts {
            answer["topology"] = json!(counts);
        }
        Ok(answer)
    }
}
