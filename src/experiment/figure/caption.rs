//! What a figure says of itself. It is made from the runs, so that it cannot differ from them.

use std::collections::BTreeSet;

use super::definition::Definition;
use super::runs::{Cell, Runs};
use crate::model::{Engine, RunStatus, Summary, Units, significant};

impl Definition {
    fn summaries<'a>(
        &'a self,
        runs: &'a Runs,
        is_wanted: impl Fn(&Cell<'a>) -> bool,
    ) -> impl Iterator<Item = &'a Summary> {
        // Finding a cell's run builds its scenario, so the cells are chosen first.
        let cells = self.all_cells(runs.options()).filter(is_wanted);
        cells.filter_map(|cell| runs.get(self, cell)).flat_map(|run| &run.summaries)
    }

    /// Which engines drew what.
    pub(super) fn engines_caption(&self, runs: &Runs) -> String {
        let engines: Vec<Vec<Engine>> = (0..self.series.len()).map(|at| self.engines(runs.options(), at)).collect();
        let markers = engines.iter().find_map(|engines| engines.get(1).copied());
        let has_fluid = engines.iter().any(|engines| engines[0] == Engine::Fluid);
        let mut sentences = Vec::new();
        for engine in [Engine::Chunk, Engine::Packet] {
            let own = self.series.iter().zip(&engines).filter(|(_, engines)| **engines == [engine]);
            let labels: Vec<&str> = own.map(|(series, _)| series.label.as_str()).collect();
            let subject = if labels.len() == engines.len() { "All series".into() } else { labels.join("; ") };
            sentences.extend((!labels.is_empty()).then(|| format!("{subject}: {engine} engine.")));
        }
        let subject = match (sentences.is_empty(), markers.is_some()) {
            (true, true) => "Lines",
            (true, false) => "All series",
            (false, true) => "Other lines",
            (false, false) => "The others",
        };
        sentences.extend(has_fluid.then(|| format!("{subject}: fluid engine.")));
        sentences.extend(markers.map(|engine| format!("Markers: {engine} engine{}.", self.detail_of(engine, runs))));
        sentences.join(" ")
    }

    /// The chunks and the scale of the runs in `engine`, where they all have the same.
    fn detail_of(&self, engine: Engine, runs: &Runs) -> String {
        let detail = |summary: &Summary| {
            let scale = summary.scale_size.zip(summary.scale_rate).map_or(String::new(), |(size, rate)| {
                format!(", where 1 stands for {} and {}", Units::Physical.size(size), Units::Physical.rate(rate))
            });
            format!(" with {} chunks{scale}", with_commas(summary.chunks))
        };
        let mut details: BTreeSet<String> = self.summaries(runs, |cell| cell.engine == engine).map(detail).collect();
        details.pop_first().filter(|_| details.is_empty()).unwrap_or_default()
    }

    /// The largest notable `fallback_share` in any run of `series`.
    pub(super) fn fallback_of(&self, series: usize, runs: &Runs) -> Option<f64> {
        let own = self.summaries(runs, |cell| cell.series == series);
        own.filter_map(Summary::notable_fallback).reduce(f64::max)
    }

    /// What a reader must know of how the runs went.
    pub(super) fn caveats(&self, runs: &Runs) -> Vec<String> {
        let mut caveats = Vec::new();
        for (at, series) in self.series.iter().enumerate().filter(|(_, series)| !series.is_bound) {
            let label = &series.label;
            caveats.extend(self.fallback_of(at, runs).map(|share| {
                format!("In `{label}` a fallback sent up to {}% of the useful chunks.", significant(100.0 * share, 3))
            }));
            let mut own = self.summaries(runs, |cell| cell.series == at);
            if own.any(|summary| summary.status != RunStatus::Complete) {
                caveats
                    .push(format!("In `{label}` runs stalled or were stopped, and give no time for the whole swarm."));
            }
            let mut cells = self.all_cells(runs.options()).filter(|cell| cell.series == at);
            if cells.any(|cell| runs.get(self, cell).is_some_and(|run| run.ignores_topology)) {
                caveats.push(format!("`{label}` plans without regard to the topology, which limits it."));
            }
        }
        caveats
    }

    /// The first warning of any run.
    pub(super) fn first_warning(&self, runs: &Runs) -> Option<String> {
        self.all_cells(runs.options()).find_map(|cell| runs.get(self, cell)?.warnings.first().cloned())
    }
}

fn with_commas(count: u32) -> String {
    if count < 1000 { count.to_string() } else { format!("{},{:03}", with_commas(count / 1000), count % 1000) }
}
