//! A graph's edges into the links of the network. `docs/topologies.md` states the rules.

use std::collections::BTreeMap;

use super::graph::{Edge, Graph};
use crate::error::Result;
use crate::model::{CoreLink, Rate, Seconds};
use crate::scenario::keys::METRICS;
use crate::scenario::reader::{Allow, Reader};
use crate::scenario::reading::{Dimension, Quantity};
use crate::scenario::section::Section;
use crate::scenario::values::{self, Request};

/// What makes a route short.
#[derive(Clone, Copy, PartialEq)]
enum Metric {
    Weight,
    Latency,
    Hops,
}

fn accept(reader: &Reader<'_>, graph: &Graph, edge: &Edge, quantity: Quantity, dimension: Dimension) -> Result<f64> {
    let (what, allow, unit_key) = match dimension {
        Dimension::Rate => ("capacity", Allow::Infinity, "unit"),
        Dimension::Time => ("latency", Allow::Zero, "time_unit"),
        _ => ("weight", Allow::Zero, ""),
    };
    let name = || format!("the {what} in `topology.file` (`topology.{unit_key}` would give it one)");
    let name = || if quantity.has_unit { format!("the {what} in `topology.file`") } else { name() };
    let accept = || reader.accept(quantity, dimension, allow, name);
    let accepted = if dimension == Dimension::Time { reader.through_scale(accept) } else { accept() };
    accepted.map_err(|cause| graph.error(edge.line, format!("{what}: {cause}")))
}

/// The links between the vertices `kept`. Parallel ones become one, with their capacities added and the least of
/// their latencies and weights.
pub(super) fn links(
    reader: &Reader<'_>,
    section: &Section<'_>,
    graph: &Graph,
    kept: &[usize],
) -> Result<Vec<CoreLink>> {
    let router = |vertex: usize| kept.binary_search(&vertex).ok();
    let (edges, ends): (Vec<&Edge>, Vec<(usize, usize)>) = graph
        .edges
        .iter()
        .filter(|edge| edge.from != edge.to)
        .filter_map(|edge| Some((edge, (router(edge.from)?, router(edge.to)?))))
        .unzip();
    let mut defaults = default_capacities(reader, section, graph, &edges)?.into_iter();
    let metric = metric(reader, section, graph, &edges)?;
    let mut links: BTreeMap<(usize, usize), CoreLink> = BTreeMap::new();
    for (edge, (from, to)) in edges.into_iter().zip(ends) {
        let accept = |quantity: Quantity, dimension: Dimension| accept(reader, graph, edge, quantity, dimension);
        let capacity = edge.capacity.map(|capacity| accept(capacity, Dimension::Rate)).transpose()?;
        let capacity = capacity.or_else(|| defaults.next()).unwrap_or(f64::INFINITY);
        let latency = accept(edge.latency.unwrap_or(Quantity::bare(0.0)), Dimension::Time)?;
        let weight = accept(Quantity::bare(edge.weight.unwrap_or(1.0)), Dimension::Plain)?;
        let weight = match metric {
            Metric::Weight => weight,
            Metric::Latency => latency,
            Metric::Hops => 1.0,
        };
        for (from, to) in [(from, to), (to, from)].into_iter().take(if edge.one_way { 1 } else { 2 }) {
            let link = links.entry((from, to)).or_insert(CoreLink { from, to, capacity: 0.0, latency, weight });
            *link = CoreLink {
                capacity: link.capacity + capacity,
                latency: link.latency.min(latency),
                weight: link.weight.min(weight),
                ..*link
            };
        }
    }
    Ok(links.into_values().collect())
}

/// By router, the delay between two nodes that attach to it: the least latency of its self-loops, as in Shadow.
pub(super) fn local_latencies(reader: &Reader<'_>, graph: &Graph, kept: &[usize]) -> Result<Vec<Seconds>> {
    let mut latencies: Vec<Option<Seconds>> = vec![None; kept.len()];
    let loops = graph.edges.iter().filter(|edge| edge.from == edge.to);
    for edge in loops.clone() {
        if let (Ok(router), Some(latency)) = (kept.binary_search(&edge.from), edge.latency) {
            let latency = accept(reader, graph, edge, latency, Dimension::Time)?;
            latencies[router] = Some(latencies[router].map_or(latency, |least| least.min(latency)));
        }
    }
    if let Some(edge) = loops.into_iter().find(|edge| edge.capacity.is_some() || edge.latency.is_none()) {
        reader.warn(format!("{}:{}: of a self-loop only the latency is used", graph.name, edge.line));
    }
    Ok(latencies.into_iter().map(Option::unwrap_or_default).collect())
}

/// Weights that are all alike say nothing: Gephi writes 1 where none was given.
fn metric(reader: &Reader<'_>, section: &Section<'_>, graph: &Graph, edges: &[&Edge]) -> Result<Metric> {
    let lacking = |metric: Metric| {
        edges.iter().find(|edge| match metric {
            Metric::Weight => edge.weight.is_none(),
            Metric::Latency => edge.latency.is_none(),
            Metric::Hops => false,
        })
    };
    let warn_if_partial = |metric: Metric, is_stated: fn(&&Edge) -> bool, consequence: &str| {
        if let Some(edge) = lacking(metric).filter(|_| edges.iter().any(is_stated)) {
            reader.warn(format!("{}:{}: unlike others, this link has no {consequence}", graph.name, edge.line));
        }
    };
    warn_if_partial(Metric::Latency, |edge| edge.latency.is_some(), "latency, which counts as 0");
    if let Some(field) = section.given("metric") {
        let at = field.one_of(METRICS)?;
        let metric = [Metric::Weight, Metric::Latency, Metric::Hops][at];
        return match lacking(metric) {
            Some(edge) => Err(field.error(format!("the link at {}:{} has no {}", graph.name, edge.line, METRICS[at]))),
            None => Ok(metric),
        };
    }
    warn_if_partial(Metric::Weight, |edge| edge.weight.is_some(), "weight, so no weight is used");
    let are_alike = edges.windows(2).all(|pair| pair[0].weight == pair[1].weight);
    Ok(match (lacking(Metric::Weight), lacking(Metric::Latency)) {
        (None, Some(_)) => Metric::Weight,
        (None, None) if !are_alike => Metric::Weight,
        (_, None) => Metric::Latency,
        (Some(_), Some(_)) => Metric::Hops,
    })
}

/// A capacity for each of `edges` that states none.
fn default_capacities(reader: &Reader<'_>, section: &Section<'_>, graph: &Graph, edges: &[&Edge]) -> Result<Vec<Rate>> {
    let lacking: Vec<&Edge> = edges.iter().copied().filter(|edge| edge.capacity.is_none()).collect();
    match (section.given("default_capacity"), lacking.first()) {
        (Some(field), _) => values::read(
            reader,
            &field,
            Request { count: lacking.len(), dimension: Dimension::Rate, allow: Allow::Infinity, uplinks: None },
        ),
        (None, None) => Ok(Vec::new()),
        (None, Some(first)) => {
            let example = if first.line > 0 { format!(" (the first at line {})", first.line) } else { String::new() };
            Err(section.table.error(format!(
                "{} links of {} state no capacity{example}; set `default_capacity`",
                lacking.len(),
                graph.name
            )))
        }
    }
}
