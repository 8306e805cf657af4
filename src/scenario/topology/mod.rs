//! The `[topology]` table: a graph is read or generated, and stated rules make a network of it.

mod attach;
mod attributes;
mod edge_lists;
mod entities;
mod file;
mod generate;
mod gml;
mod graph;
mod graphml;
mod links;
mod records;

use std::collections::{BTreeMap, HashMap};

use attach::Attachments;
use graph::Graph;

use super::keys::{self, GENERATORS, PLACEMENTS};
use super::reader::{Allow, Reader};
use super::reading::Dimension;
use super::section::{Field, Section};
use crate::error::Result;
use crate::model::{LinkId, NodeId, PairDelays, Router, Seconds, Topology};
use crate::util::memory;

/// The network, and the delays between nodes on one router if the graph gives any.
pub(super) fn read(
    reader: &Reader<'_>,
    field: &Field<'_>,
    attachments: &Attachments,
) -> Result<(Topology, Option<PairDelays>)> {
    let section = field.section(keys::TOPOLOGY)?;
    section.at_most_one(&["file", "generate"])?;
    let generator = section.optional("generate", |field| Ok(GENERATORS[field.one_of(GENERATORS)?]))?;
    if generator.is_some() {
        let of_files = ["format", "latencies", "directed", "unit", "time_unit", "decimal", "isp"];
        reader.warn_of_idle_keys(&section, &of_files, "without `topology.file`");
    }
    if generator != Some("cross-isp") {
        reader.warn_of_idle_keys(&section, &["isps", "links"], "unless `topology.generate` is `cross-isp`");
    }
    let graph = match generator {
        Some("star") => generate::star()?,
        Some(_) => generate::cross_isp(&section, reader.seed)?,
        None => file::read(reader, &section)?,
    };
    let components = graph.components();
    let kept = kept_component(reader, &section, &graph, &components)?;

    let links = links::links(reader, &section, &graph, kept)?;
    let local = links::local_latencies(reader, &graph, kept)?;
    let placement = section.optional("placement", |field| Ok(PLACEMENTS[field.one_of(PLACEMENTS)?]))?;
    let placement = placement.unwrap_or(if generator.is_some() { "round-robin" } else { "random" });
    let attachment = attach::attach(reader, &graph, kept, attachments, placement)?;
    let sites = attachment.len().min(kept.len()) as f64;
    memory::require(sites * (8.0 * kept.len() as f64 + 24.0 * sites), &field.key, "use a smaller graph or fewer peers")
        .map_err(|error| error.at(&field.item.origin.place))?;
    let mut topology = Topology::new(routers(&graph, kept), links, &attachment, graph.counts(&components));
    topology.window = section.optional("window", |field| Ok(field.whole(1..=1_000_000)? as u32))?;
    if let Some(capacity) =
        section.optional("critical_capacity", |field| reader.quantity(field, Dimension::Rate, Allow::Neither))?
    {
        critical_links(&topology).into_iter().for_each(|link| topology.links[link].capacity = capacity);
    }
    let within_sites = within_sites(&topology, attachment.len(), &local);
    Ok((topology, within_sites))
}

/// `local` has each router's delay between its own nodes.
fn within_sites(topology: &Topology, nodes: usize, local: &[Seconds]) -> Option<PairDelays> {
    let sites = &topology.sites;
    sites.iter().any(|&site| local[site] > 0.0).then(|| {
        let delays =
            sites.iter().flat_map(|&from| sites.iter().map(move |&to| if from == to { local[to] } else { 0.0 }));
        PairDelays::new((0..nodes).map(|node| topology.site(NodeId::new(node)) as u32).collect(), delays.collect())
    })
}

/// The only component, or the largest if the scenario asks for that.
fn kept_component<'a>(
    reader: &Reader<'_>,
    section: &Section<'_>,
    graph: &Graph,
    components: &'a [Vec<usize>],
) -> Result<&'a [usize]> {
    let keep_largest = section.optional("component", |field| field.one_of(&["largest"]))?.is_some();
    let largest = components.first().ok_or_else(|| graph.error(1, "the graph has no nodes"))?;
    let (count, size, all) = (components.len(), largest.len(), graph.vertices.len());
    if count == 1 {
        return Ok(largest);
    }
    let apart = format!("the graph has {count} components that cannot all reach each other");
    let keeping = format!("set `component = \"largest\"` to keep {size} of its {all} nodes");
    let one_way = format!("{apart}, as its edges are one-way; set `directed = false` to make them two-way");
    match (keep_largest, graph.components_if_two_way() < count) {
        (false, false) => return Err(section.table.error(format!("{apart}; {keeping}"))),
        (false, true) => return Err(section.table.error(format!("{one_way}, or {keeping}"))),
        (true, true) => reader.warn(format!("{}: only {size} of {all} nodes are kept: {one_way}", graph.name)),
        (true, false) => {}
    }
    Ok(largest)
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
