//! GraphML, as the Topology Zoo writes it.

use std::collections::HashMap;

use quick_xml::XmlVersion;
use quick_xml::events::{BytesStart, Event};

use super::graph::{Graph, Record};
use crate::error::Result;
use crate::limits;
use crate::scenario::reading::{Input, Lines};

/// An element that is open: its name, its attributes and data, and its text.
struct Element {
    name: String,
    record: Record,
    text: String,
}

#[derive(Default)]
struct Contents {
    /// Each `<key>`'s attribute name by its id.
    names: HashMap<String, String>,
    /// What each `<key>` with a default is for, its name and that default.
    defaults: Vec<(String, String, String)>,
    nodes: Vec<Record>,
    edges: Vec<Record>,
    directed: Option<bool>,
}

impl Contents {
    fn close(
        &mut self,
        Element { name, record, text }: Element,
        parent: Option<&mut Element>,
    ) -> std::result::Result<(), String> {
        let get = |name: &str| record.get(name).unwrap_or_default().to_owned();
        match (name.as_str(), parent) {
            ("key", _) => {
                self.names.insert(get("id"), get("attr.name"));
                self.defaults
                    .extend(record.get("default").map(|default| (get("for"), get("attr.name"), default.into())));
            }
            ("default", Some(key)) => key.record.attributes.push((name, text)),
            ("data", Some(owner)) => {
                owner.record.attributes.push((self.names.get(&get("key")).cloned().unwrap_or(get("key")), text))
            }
            ("node", _) => self.nodes.push(record),
            ("edge", _) => self.edges.push(record),
            ("hyperedge", _) => return Err("hyperedges are not supported".into()),
            ("graph", _) if self.directed.replace(get("edgedefault") == "directed").is_some() => {
                return Err("the file has more than one graph".into());
            }
            _ => {}
        }
        Ok(())
    }
}

fn open(tag: &BytesStart<'_>, line: usize) -> std::result::Result<Element, String> {
    let mut record = Record { line, ..Record::default() };
    for attribute in tag.attributes() {
        let attribute = attribute.map_err(|cause| cause.to_string())?;
        let value = attribute.normalized_value(XmlVersion::Implicit1_0).map_err(|cause| cause.to_string())?;
        record.attributes.push((attribute.key.local_name().as_ref().to_owned(), value.into_owned()));
    }
    Ok(Element { name: tag.local_name().as_ref().to_owned(), record, text: String::new() })
}

pub(super) fn read(input: &Input, isp: &str) -> Result<Graph> {
    let text = input.text()?;
    let (lines, mut graph) = (Lines::new(&text), Graph::new(input.name(), false));
    let mut reader = quick_xml::Reader::from_str(&text);
    reader.config_mut().expand_empty_elements = true;
    let (mut contents, mut stack) = (Contents::default(), Vec::<Element>::new());
    loop {
        let line = lines.of(reader.buffer_position() as usize);
        let fault = |cause: String| graph.error(line, cause);
        let piece = match reader.read_event().map_err(|cause| fault(format!("this is not well-formed XML: {cause}")))? {
            Event::Eof => break,
            Event::Start(_) if stack.len() == limits::NESTING => {
                return Err(fault(format!("elements are nested deeper than the limit of {}", limits::NESTING)));
            }
            Event::Start(tag) => {
                stack.push(open(&tag, line).map_err(fault)?);
                continue;
            }
            Event::End(_) => {
                stack.pop().map_or(Ok(()), |element| contents.close(element, stack.last_mut())).map_err(fault)?;
                continue;
            }
            Event::Text(piece) => piece.into_inner().into_owned(),
            Event::CData(piece) => piece.into_inner().into_owned(),
            // Only XML's own entities are expanded, so a file cannot grow by declaring more.
            Event::GeneralRef(entity) => quick_xml::escape::unescape(&format!("&{};", entity.into_inner()))
                .map_err(|cause| fault(cause.to_string()))?
                .into_owned(),
            _ => continue,
        };
        stack.last_mut().into_iter().for_each(|element| element.text.push_str(&piece));
    }
    if let Some(element) = stack.last() {
        return Err(graph.error(element.record.line, format!("<{}> never closes", element.name)));
    }
    graph.directed = contents.directed.ok_or_else(|| graph.error(1, "there is no <graph>"))?;
    for (kind, records) in [("node", &mut contents.nodes), ("edge", &mut contents.edges)] {
        // A record's own value comes first, and so wins.
        let read = ["label", isp, "LinkSpeedRaw", "bandwidth", "capacity", "latency", "weight"];
        let defaults = read.iter().filter_map(|name| {
            contents
                .defaults
                .iter()
                .find(|default| default.1 == *name && [kind, "all", ""].contains(&default.0.as_str()))
        });
        let defaults: Vec<(String, String)> =
            defaults.map(|default| (default.1.clone(), default.2.chars().take(256).collect())).collect();
        records.iter_mut().for_each(|record| record.attributes.extend(defaults.iter().cloned()));
    }
    if let Some(edge) =
        contents.edges.iter().find(|edge| edge.get("directed").is_some_and(|own| (own == "true") != graph.directed))
    {
        return Err(graph.error(edge.line, "the graph mixes directed and undirected edges"));
    }
    graph.add_records(&contents.nodes, &contents.edges, isp)?;
    Ok(graph)
}
