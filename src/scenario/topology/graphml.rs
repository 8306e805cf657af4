//! GraphML, as the Topology Zoo, networkx, igraph, Gephi and yEd write it.

use std::collections::{HashMap, HashSet};

use quick_xml::events::{BytesStart, Event};

use super::attributes::Options;
use super::entities::Entities;
use super::graph::Graph;
use super::records::{Record, Records};
use crate::error::Result;
use crate::limits;
use crate::scenario::reading::{Input, Lines, excerpt};

/// A key's name and default are copied for each node or edge, so they are cut to this many characters.
const KEY_LENGTH: usize = 256;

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
    records: Records,
    /// The ids of the nodes that have a graph inside.
    groups: HashSet<String>,
    has_graph: bool,
}

impl Contents {
    /// `outer` are the elements around this one, the nearest last.
    fn close(&mut self, element: Element, outer: &mut [Element]) -> std::result::Result<(), String> {
        let Element { name, mut record, text } = element;
        let short = |name: &str| Some(record.get(name)?.chars().take(KEY_LENGTH).collect::<String>());
        match (name.as_str(), outer) {
            ("key", _) => {
                let id = record.get("id").unwrap_or_default().to_owned();
                let title = short("attr.name").or(short("yfiles.type")).or(short("id")).unwrap_or_default();
                let Records { node_defaults, edge_defaults, .. } = &mut self.records;
                for (kind, defaults) in [("node", node_defaults), ("edge", edge_defaults)] {
                    let applies = [kind, "all"].contains(&record.get("for").unwrap_or("all"));
                    defaults
                        .attributes
                        .extend(short("default").filter(|_| applies).map(|value| (title.clone(), value)));
                }
                self.names.insert(id, title);
            }
            ("default", [.., key]) => key.record.attributes.push((name, text)),
            ("data", [.., owner]) => {
                let key = record.get("key").unwrap_or_default();
                owner.record.attributes.push((self.names.get(key).map_or(key, String::as_str).into(), text));
            }
            // yEd keeps labels among the graphics.
            ("NodeLabel" | "EdgeLabel", outer) => {
                if let Some(owner) = outer.iter_mut().rfind(|element| ["node", "edge"].contains(&element.name.as_str()))
                {
                    let name = if owner.name == "node" { "name" } else { "label" };
                    owner.record.attributes.push((name.into(), text));
                }
            }
            ("node", _) => self.records.nodes.push(record),
            ("edge", [.., graph]) => {
                let default = graph.record.get("edgedefault").unwrap_or("undirected").to_lowercase();
                if !["directed", "undirected"].contains(&default.as_str()) {
                    return Err(format!("`edgedefault` is `{}`; expected directed or undirected", excerpt(&default)));
                }
                record.attributes.push(("directed".into(), (default == "directed").to_string()));
                self.records.edges.push(record);
            }
            ("hyperedge", _) => return Err("hyperedges are not supported".into()),
            ("graph", [.., group]) if group.name == "node" => {
                self.groups.extend(group.record.get("id").map(Into::into))
            }
            ("graph", _) if std::mem::replace(&mut self.has_graph, true) => {
                return Err("the file has more than one graph".into());
            }
            ("graph", _) => self.records.graph = record,
            _ => {}
        }
        Ok(())
    }

    /// Drops the groups that only frame their nodes, and says how many.
    fn drop_frames(&mut self) -> usize {
        for end in self.records.edges.iter().flat_map(|edge| [edge.get("source"), edge.get("target")]).flatten() {
            self.groups.remove(end);
        }
        self.records.nodes.retain(|node| node.get("id").is_none_or(|id| !self.groups.contains(id)));
        self.groups.len()
    }
}

fn open(tag: &BytesStart<'_>, line: usize, entities: &mut Entities) -> std::result::Result<Element, String> {
    let mut record = Record { line, ..Record::default() };
    for attribute in tag.attributes() {
        let attribute = attribute.map_err(|cause| cause.to_string())?;
        let value = entities.unescape(&attribute.value.replace(['\n', '\t'], " "))?;
        record.attributes.push((attribute.key.local_name().as_ref().to_owned(), value));
    }
    Ok(Element { name: tag.local_name().as_ref().to_owned(), record, text: String::new() })
}

pub(super) fn read(input: &Input, options: &Options) -> Result<Graph> {
    let text = input.text()?;
    let (lines, mut graph) = (Lines::new(&text), Graph::new(input.name()));
    let mut reader = quick_xml::Reader::from_str(&text);
    reader.config_mut().expand_empty_elements = true;
    let (mut contents, mut entities, mut stack) = (Contents::default(), Entities::default(), Vec::<Element>::new());
    loop {
        let line = lines.of(reader.buffer_position() as usize);
        let fault = |cause: String| graph.error(line, cause);
        let piece = match reader.read_event().map_err(|cause| fault(format!("this is not well-formed XML: {cause}")))? {
            Event::Eof => break,
            Event::Start(_) if stack.len() == limits::NESTING => {
                return Err(fault(format!("elements are nested deeper than the limit of {}", limits::NESTING)));
            }
            Event::Start(tag) => {
                stack.push(open(&tag, line, &mut entities).map_err(fault)?);
                continue;
            }
            Event::End(_) => {
                stack.pop().map_or(Ok(()), |element| contents.close(element, &mut stack)).map_err(fault)?;
                continue;
            }
            Event::DocType(doctype) => {
                entities.declare(&doctype.into_inner()).map_err(fault)?;
                continue;
            }
            Event::Text(piece) => piece.into_inner().into_owned(),
            Event::CData(piece) => piece.into_inner().into_owned(),
            Event::GeneralRef(entity) => entities.resolve(&entity.into_inner()).map_err(fault)?,
            _ => continue,
        };
        stack.last_mut().into_iter().for_each(|element| element.text.push_str(&piece));
    }
    if let Some(element) = stack.last() {
        return Err(graph.error(element.record.line, format!("<{}> never closes", excerpt(&element.name))));
    }
    if !contents.has_graph {
        return Err(graph.error(1, "there is no <graph>"));
    }
    if let frames @ 1.. = contents.drop_frames() {
        graph.warn(format!("{frames} group nodes have no edges and are not routers; the nodes inside them are"));
    }
    contents.records.add_to(&mut graph, options)?;
    Ok(graph)
}
