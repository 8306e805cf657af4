//! Graphs with a link on each line: CSV, and Rocketfuel's `.intra` files.

use std::collections::HashMap;

use super::attributes::{self, LinkValues, Options};
use super::graph::{Edge, Graph};
use crate::error::Result;
use crate::scenario::reading::{
    Decimal, Input, Quantity, Row, Table, Wanted, data_lines, excerpt, parse_flag, parse_number,
};

impl LinkValues for (&Table, &Row) {
    fn text(&self, key: &str) -> Option<&str> {
        self.0.text(self.1, key)
    }

    fn quantity(&self, key: &str) -> std::result::Result<Option<Quantity>, String> {
        self.0.quantity(self.1, key).map_err(|error| error.message().into())
    }
}

pub(super) fn read_csv(input: &Input, options: &Options) -> Result<Graph> {
    let isp_of = |key: &'static str, end: &str| {
        let names = options.isp.iter().map(|isp| format!("{end}_{isp}"));
        Wanted { names: names.chain([key.into()]).collect(), ..Wanted::optional(&[key], None) }
    };
    let mut wanted = vec![
        Wanted::required(&["from", "source"], None),
        Wanted::required(&["to", "target"], None),
        isp_of("from_isp", "from"),
        isp_of("to_isp", "to"),
        // Gephi's tables have `Type`, which is Directed or Undirected.
        Wanted::optional(&["directed"], None),
        Wanted::optional(&["type"], None),
    ];
    wanted.extend(attributes::of_links());
    let table = Table::read(input, &wanted, options.decimal)?;
    let mut graph = Graph::new(input.name());
    graph.warnings.clone_from(&table.warnings);
    let (mut has_other_types, mut two_isps) = (false, None);
    for row in &table.rows {
        let mut end = |key: &str, isp: &str| -> Result<usize> {
            let at = graph.vertex(table.text(row, key).ok_or_else(|| table.empty_cell(row, key))?, row.line)?;
            if let Some(isp) = table.text(row, isp)
                && graph.vertices[at].isp.replace(isp.into()).is_some_and(|earlier| earlier != isp)
            {
                two_isps.get_or_insert((at, row.line));
            }
            Ok(at)
        };
        let (from, to) = (end("from", "from_isp")?, end("to", "to_isp")?);
        let kind = table.text(row, "type").map(str::to_lowercase);
        has_other_types |= !matches!(kind.as_deref(), None | Some("directed" | "undirected"));
        let edge = table.text(row, "directed").map(parse_flag).transpose().and_then(|directed| {
            let one_way = directed.unwrap_or(kind.as_deref() == Some("directed"));
            attributes::describe(Edge { from, to, one_way, line: row.line, ..Edge::default() }, &(&table, row), options)
        });
        graph.add_edge(edge.map_err(|cause| table.error(row, cause))?)?;
    }
    if has_other_types {
        graph.warn("the column `type` is used only where it says Directed or Undirected");
    }
    if let Some((at, line)) = two_isps {
        let id = excerpt(&graph.vertices[at].id);
        graph.warn(format!("line {line} puts `{id}` in another ISP than a line before it; the last one counts"));
    }
    Ok(graph)
}

/// Lines of `from to value`, one for each direction. The value is a latency in ms, or else a routing weight.
pub(super) fn read_rocketfuel(input: &Input, is_latency: bool, options: &Options) -> Result<Graph> {
    let mut graph = Graph::new(input.name());
    graph.lists_both_ways = true;
    for (line, text) in data_lines(&input.text()?) {
        let [from, to, value] = text.split_whitespace().collect::<Vec<_>>()[..] else {
            return Err(graph.error(line, format!("expected `from to value`, found `{}`", excerpt(text))));
        };
        let value = parse_number(value, options.decimal.unwrap_or(Decimal::ProbablyPoint))
            .map_err(|cause| graph.error(line, cause))?;
        let latency = is_latency.then(|| Quantity::bare(value).or_in(options.time_unit.or(Some(1e-3))));
        let edge = Edge {
            from: graph.vertex(from, line)?,
            to: graph.vertex(to, line)?,
            one_way: true,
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
    if let extra @ 1.. = latencies.edges.len().saturating_sub(graph.edges.len()) {
        graph.warn(format!("{} has {extra} more links, which are not used", latencies.name));
    }
    Ok(())
}
