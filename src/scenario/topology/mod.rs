//! The `[topology]` table: a graph is read or generated, and stated rules make a network of it.

mod attach;
mod edge_lists;
mod generate;
mod gml;
mod graph;
mod graphml;

use std::collections::{BTreeMap, HashMap};

use attach::Attachments;
use graph::{Edge, Graph};

use super::keys::{self, GENERATORS, GRAPH_FORMATS, PLACEMENTS};
use super::reader::{Allow, Reader, decimal_of, unit_of};
use super::reading::{Dimension, Input, Quantity};
use super::section::{Field, Section};
use super::values::{self, Request};
use crate::error::Result;
use crate::limits;
use crate::model::{Link, LinkId, Rate, Router, Topology};

pub(super) fn read(reader: &Reader<'_>, field: &Field<'_>, attachments: &Attachments) -> Result<Topology> {
    let section = field.section(keys::TOPOLOGY)?;
    section.at_most_one(&["file", "generate"])?;
    let generator = section.optional("generate", |field| Ok(GENERATORS[field.one_of(GENERATORS)?]))?;
    let graph = match generator {
        Some("star") => generate::star()?,
        Some(_) => generate::cross_isp(&section, reader.seed)?,
        None => read_graph(reader, &section)?,
    };
    if graph.states_loss {
        reader.warn(format!("{}: the links' `packet_loss` is not used; set `network.loss`", graph.name));
    }
    let components = graph.components();
    let keep_largest = section.optional("component", |field| field.one_of(&["largest"]))?.is_some();
    let kept = match &components[..] {
        [] => return Err(graph.error(1, "the graph has no nodes")),
        [largest, ..] if keep_largest || components.len() == 1 => largest,
        [largest, ..] => {
            let (count, size, all) = (components.len(), largest.len(), graph.vertices.len());
            return Err(field.error(format!("the graph has {count} components that cannot all reach each other; set `component = \"largest\"` to keep {size} of its {all} nodes")));
        }
    };

    let links = links(reader, &section, &graph, kept)?;
    let placement = section.optional("placement", |field| Ok(PLACEMENTS[field.one_of(PLACEMENTS)?]))?;
    let placement = placement.unwrap_or(if generator.is_some() { "round-robin" } else { "random" });
    let attachment = attach::attach(reader, &graph, kept, attachments, placement)?;
    let sites = attachment.len().min(kept.len()) as f64;
    limits::require_memory(
        sites * (8.0 * kept.len() as f64 + 24.0 * sites),
        &field.key,
        "use a smaller graph or fewer peers",
    )
    .map_err(|error| error.at(&field.item.origin.place))?;
    let mut topology = Topology::new(routers(&graph, kept), links, &attachment, graph.counts(&components));
    topology.window = section.optional("window", |field| Ok(field.whole(1..=1_000_000)? as u32))?;
    if let Some(capacity) =
        section.optional("critical_capacity", |field| reader.quantity(field, Dimension::Rate, Allow::Neither))?
    {
        critical_links(&topology).into_iter().for_each(|link| topology.links[link].capacity = capacity);
    }
    Ok(topology)
}

fn read_graph(reader: &Reader<'_>, section: &Section<'_>) -> Result<Graph> {
    let field = section.get("file")?;
    let input = reader.file(&field, limits::GRAPH_FILE_BYTES)?;
    let format =
        section.optional("format", |field| Ok(GRAPH_FORMATS[field.one_of(GRAPH_FORMATS)?]))?.or(format_of(&input));
    let isp = section.optional("isp", Field::text)?;
    let isp_attribute = isp.as_deref().unwrap_or("AS");
    let mut graph = match format.ok_or_else(|| {
        field.error(format!("the name does not tell the format; set `format` to one of {}", GRAPH_FORMATS.join(", ")))
    })? {
        "graphml" => graphml::read(&input, isp_attribute)?,
        "gml" => gml::read(&input, isp_attribute)?,
        "csv" => {
            let directed = section.optional("directed", Field::flag)?.unwrap_or(false);
            edge_lists::read_csv(
                reader,
                &input,
                directed,
                unit_of(section, "unit", Dimension::Rate)?,
                decimal_of(section)?,
            )?
        }
        rocketfuel => edge_lists::read_rocketfuel(&input, rocketfuel == "rocketfuel-latencies")?,
    };
    if isp.is_some() && graph.vertices.iter().all(|vertex| vertex.isp.is_none()) {
        return Err(section.get("isp")?.error(format!("no node has the attribute `{isp_attribute}`")));
    }
    if let Some(field) = section.given("latencies") {
        edge_lists::add_latencies(
            &mut graph,
            &edge_lists::read_rocketfuel(&reader.file(&field, limits::GRAPH_FILE_BYTES)?, true)?,
        )?;
    }
    Ok(graph)
}

fn format_of(input: &Input) -> Option<&'static str> {
    let is_latencies = input.path.file_name()?.to_string_lossy().to_lowercase().contains("latenc");
    Some(match input.extension().as_str() {
        "graphml" | "xml" => "graphml",
        "gml" => "gml",
        "csv" | "tsv" | "txt" => "csv",
        "intra" if is_latencies => "rocketfuel-latencies",
        "intra" => "rocketfuel-weights",
        _ => return None,
    })
}

/// A router's name is its label; one that is missing or repeated gives way to the id, or is told apart by it.
fn routers(graph: &Graph, kept: &[usize]) -> Vec<Router> {
    let mut uses: HashMap<&String, usize> = HashMap::new();
    graph
        .vertices
        .iter()
        .filter_map(|vertex| vertex.label.as_ref())
        .for_each(|label| *uses.entry(label).or_default() += 1);
    let router = |vertex: &graph::Vertex| {
        let name = match &vertex.label {
            Some(label) if uses[label] > 1 => format!("{label} #{}", vertex.id),
            label => label.clone().unwrap_or(vertex.id.clone()),
        };
        Router { name, isp: vertex.isp.clone() }
    };
    kept.iter().map(|&at| router(&graph.vertices[at])).collect()
}

/// Self-loops are dropped. Parallel links become one, with their capacities added and the least of
/// their latencies and weights. A link's length is its weight, or else its latency, or else 1.
fn links(reader: &Reader<'_>, section: &Section<'_>, graph: &Graph, kept: &[usize]) -> Result<Vec<Link>> {
    let router = |vertex: usize| kept.binary_search(&vertex).ok();
    let edges: Vec<(&Edge, usize, usize)> = graph
        .edges
        .iter()
        .filter(|edge| edge.from != edge.to)
        .filter_map(|edge| Some((edge, router(edge.from)?, router(edge.to)?)))
        .collect();
    let mut defaults = default_capacities(reader, section, graph, edges.iter().map(|entry| entry.0))?.into_iter();
    let (all_weighted, all_timed) =
        (edges.iter().all(|entry| entry.0.weight.is_some()), edges.iter().all(|entry| entry.0.latency.is_some()));
    let mut links: BTreeMap<(usize, usize), Link> = BTreeMap::new();
    for (edge, from, to) in edges {
        let accept = |quantity: Quantity, what: &str, dimension: Dimension, allow: Allow| {
            reader
                .accept(quantity, dimension, allow, || format!("the {what} in `topology.file`"))
                .map_err(|cause| graph.error(edge.line, format!("{what}: {cause}")))
        };
        let capacity =
            edge.capacity.map(|capacity| accept(capacity, "capacity", Dimension::Rate, Allow::Infinity)).transpose()?;
        let capacity = capacity.or_else(|| defaults.next()).unwrap_or(f64::INFINITY);
        let latency = accept(edge.latency.unwrap_or(Quantity::bare(0.0)), "latency", Dimension::Time, Allow::Zero)?;
        let weight = accept(Quantity::bare(edge.weight.unwrap_or(1.0)), "weight", Dimension::Plain, Allow::Zero)?;
        let weight = if all_weighted {
            weight
        } else if all_timed {
            latency
        } else {
            1.0
        };
        for (from, to) in [(from, to), (to, from)].into_iter().take(if graph.directed { 1 } else { 2 }) {
            let link = links.entry((from, to)).or_insert(Link { from, to, capacity: 0.0, latency, weight });
            *link = Link {
                capacity: link.capacity + capacity,
                latency: link.latency.min(latency),
                weight: link.weight.min(weight),
                ..*link
            };
        }
    }
    Ok(links.into_values().collect())
}

/// A capacity for each of `edges` that states none.
fn default_capacities<'a>(
    reader: &Reader<'_>,
    section: &Section<'_>,
    graph: &Graph,
    edges: impl Iterator<Item = &'a Edge>,
) -> Result<Vec<Rate>> {
    let lacking: Vec<&Edge> = edges.filter(|edge| edge.capacity.is_none()).collect();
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

/// The links that lie on all routes from some site, or on all routes to it (Zheng et al. V-C).
fn critical_links(topology: &Topology) -> Vec<LinkId> {
    let sites = topology.sites.len();
    let mut critical = Vec::new();
    for (site, outward) in (0..sites).flat_map(|site| [(site, true), (site, false)]) {
        let mut uses: BTreeMap<LinkId, usize> = BTreeMap::new();
        for (from, to) in (0..sites).map(|other| if outward { (site, other) } else { (other, site) }) {
            topology.path_between_sites(from, to).for_each(|link| *uses.entry(link).or_default() += 1);
        }
        critical.extend(uses.into_iter().filter(|entry| entry.1 == sites - 1).map(|entry| entry.0));
    }
    critical
}
