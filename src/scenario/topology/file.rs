//! `topology.file` into a graph, by the reader for its format.

use super::attributes::Options;
use super::graph::Graph;
use super::{edge_lists, gml, graphml};
use crate::error::Result;
use crate::limits;
use crate::model::Units;
use crate::scenario::keys::GRAPH_FORMATS;
use crate::scenario::reader::{Reader, decimal_of, unit_of};
use crate::scenario::reading::{Dimension, Input};
use crate::scenario::section::{Field, Section};

pub(super) fn read(reader: &Reader<'_>, section: &Section<'_>) -> Result<Graph> {
    let field = section.get("file")?;
    let input = reader.file(&field, limits::GRAPH_FILE_BYTES)?;
    let format = section.optional("format", |field| Ok(GRAPH_FORMATS[field.one_of(GRAPH_FORMATS)?]))?;
    let format = format.or(format_of(&input)).ok_or_else(|| {
        field.error(format!("the name does not tell the format; set `format` to one of {}", GRAPH_FORMATS.join(", ")))
    })?;
    let isp = section.optional("isp", Field::text)?;
    let options = Options {
        rate_unit: unit_of(section, "unit", Dimension::Rate)?,
        time_unit: unit_of(section, "time_unit", Dimension::Time)?,
        decimal: decimal_of(section)?,
        isp: isp.clone().map_or_else(|| vec!["AS".into(), "isp".into()], |isp| vec![isp]),
        has_units: reader.units() == Units::Physical,
    };
    let mut graph = match format {
        "graphml" => graphml::read(&input, &options)?,
        "gml" => gml::read(&input, &options)?,
        "csv" => edge_lists::read_csv(&input, &options)?,
        rocketfuel => edge_lists::read_rocketfuel(&input, rocketfuel == "rocketfuel-latencies", &options)?,
    };
    if let Some(isp) = isp.filter(|_| graph.vertices.iter().all(|vertex| vertex.isp.is_none())) {
        return Err(section.get("isp")?.error(format!("no node has the attribute `{isp}`")));
    }
    if let Some(field) = section.given("latencies") {
        let latencies = edge_lists::read_rocketfuel(&reader.file(&field, limits::GRAPH_FILE_BYTES)?, true, &options)?;
        edge_lists::add_latencies(&mut graph, &latencies)?;
    }
    set_directions(&mut graph, section.optional("directed", Field::flag)?);
    if graph.edges.iter().all(|edge| edge.capacity.is_none()) {
        reader.warn_of_idle_keys(section, &["unit"], "on a file that states no capacity");
    }
    if graph.edges.iter().all(|edge| edge.latency.is_none()) {
        reader.warn_of_idle_keys(section, &["time_unit"], "on a file that states no latency");
    }
    graph.warnings.drain(..).for_each(|warning| reader.warn(warning));
    Ok(graph)
}

/// The scenario's `directed` overrules the file.
fn set_directions(graph: &mut Graph, directed: Option<bool>) {
    let is_confirmed = directed == Some(false) && graph.edges.iter().all(|edge| !edge.one_way);
    // Rocketfuel's two lines are a two-way link already.
    if let Some(directed) = directed.filter(|_| !graph.lists_both_ways) {
        graph.edges.iter_mut().for_each(|edge| edge.one_way = directed);
    }
    if !is_confirmed && graph.repeats_edges_backwards() {
        graph.warn(
            "links are listed from both ends and each is read as two-way, so their capacities add up; \
             if each is one direction, set `topology.directed = true`",
        );
    }
}

fn format_of(input: &Input) -> Option<&'static str> {
    let is_latencies = input.path.file_name()?.to_string_lossy().to_lowercase().contains("latenc");
    Some(match input.extension().as_str() {
        "graphml" | "xml" => "graphml",
        "gml" => "gml",
        "csv" | "tsv" | "txt" | "xlsx" => "csv",
        "intra" if is_latencies => "rocketfuel-latencies",
        "intra" => "rocketfuel-weights",
        _ => return None,
    })
}
