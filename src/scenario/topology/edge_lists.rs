//! Graphs with a link on each line: CSV, and Rocketfuel's `.intra` files.

use std::collections::HashMap;

use super::graph::{Edge, Graph};
use crate::error::Result;
use crate::scenario::reader::Reader;
use crate::scenario::reading::{Decimal, Dimension, Input, Quantity, Table, Wanted, data_lines, excerpt, parse_number};

/// Bare capacities are in the unit worth `unit`.
pub(super) fn read_csv(
    reader: &Reader<'_>,
    input: &Input,
    directed: bool,
    unit: Option<f64>,
    decimal: Option<Decimal>,
) -> Result<Graph> {
    let wanted = [
        Wanted::required(&["from", "source"], None),
        Wanted::required(&["to", "target"], None),
        Wanted::optional(&["capacity", "bandwidth"], Some(Dimension::Rate)),
        Wanted::optional(&["latency", "delay"], Some(Dimension::Time)),
        Wanted::optional(&["weight"], Some(Dimension::Plain)),
        Wanted::optional(&["from_isp"], None),
        Wanted::optional(&["to_isp"], None),
    ];
    let table = Table::read(input, &wanted, decimal)?;
    reader.warn_of_unused_columns(&table, input);
    let mut graph = Graph::new(input.name(), directed);
    for row in &table.rows {
        let mut end = |key: &str, isp: &str| -> Result<usize> {
            let at = graph.vertex(table.text(row, key).ok_or_else(|| table.empty_cell(row, key))?, row.line)?;
            graph.vertices[at].isp = table.text(row, isp).map(Into::into).or(graph.vertices[at].isp.take());
            Ok(at)
        };
        let (from, to) = (end("from", "from_isp")?, end("to", "to_isp")?);
        let capacity = table.quantity(row, "capacity")?.map(|capacity| capacity.or_in(unit));
        let weight = table.quantity(row, "weight")?.map(|weight| weight.value);
        graph.add_edge(Edge {
            from,
            to,
            capacity,
            latency: table.quantity(row, "latency")?,
            weight,
            line: row.line,
        })?;
    }
    Ok(graph)
}

/// Lines of `from to value`, one for each direction. The value is a latency in ms, or else a routing weight.
pub(super) fn read_rocketfuel(input: &Input, is_latency: bool) -> Result<Graph> {
    let mut graph = Graph::new(input.name(), true);
    graph.lists_both_ways = true;
    for (line, text) in data_lines(&input.text()?) {
        let [from, to, value] = text.split_whitespace().collect::<Vec<_>>()[..] else {
            return Err(graph.error(line, format!("expected `from to value`, found `{}`", excerpt(text))));
        };
        let value = parse_number(value, Decimal::ProbablyPoint).map_err(|cause| graph.error(line, cause))?;
        let latency = is_latency.then(|| Quantity::bare(value).or_in(Some(1e-3)));
        let edge = Edge {
            from: graph.vertex(from, line)?,
            to: graph.vertex(to, line)?,
            capacity: None,
            latency,
            weight: Some(value),
            line,
        };
        graph.add_edge(edge)?;
    }
    Ok(graph)
}

/// Gives each link of `graph` its latency in `latencies`.
pub(super) fn add_latencies(graph: &mut Graph, latencies: &Graph) -> Result<()> {
    let ends =
        |edge: &Edge| graph.find(&latencies.vertices[edge.from].id).zip(graph.find(&latencies.vertices[edge.to].id));
    let known: HashMap<(usize, usize), Option<Quantity>> =
        latencies.edges.iter().filter_map(|edge| Some((ends(edge)?, edge.latency))).collect();
    for at in 0..graph.edges.len() {
        let Edge { from, to, line, .. } = graph.edges[at];
        graph.edges[at].latency = *known
            .get(&(from, to))
            .ok_or_else(|| graph.error(line, format!("this link is not in {}", latencies.name)))?;
    }
    Ok(())
}
