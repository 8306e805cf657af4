//! A graph as its file states it, and the attributes that GML and GraphML share.

use std::collections::{BTreeSet, HashMap};

use petgraph::algo::kosaraju_scc;
use petgraph::graph::{DiGraph, NodeIndex};

use crate::error::{Error, Result};
use crate::limits;
use crate::model::GraphCounts;
use crate::scenario::reading::{Decimal, Dimension, Quantity, excerpt, parse_quantity};

#[derive(Clone, Debug)]
pub(super) struct Vertex {
    pub id: String,
    pub label: Option<String>,
    pub isp: Option<String>,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Edge {
    pub from: usize,
    pub to: usize,
    pub capacity: Option<Quantity>,
    pub latency: Option<Quantity>,
    pub weight: Option<f64>,
    pub line: usize,
}

#[derive(Debug, Default)]
pub(super) struct Graph {
    /// The file's name.
    pub name: String,
    pub vertices: Vec<Vertex>,
    pub edges: Vec<Edge>,
    pub directed: bool,
    /// Whether the format writes a two-way link as two lines.
    pub lists_both_ways: bool,
    pub states_loss: bool,
    index: HashMap<String, usize>,
}

/// A node or an edge of a GML or GraphML file.
#[derive(Default)]
pub(super) struct Record {
    pub line: usize,
    pub attributes: Vec<(String, String)>,
}

impl Record {
    pub(super) fn get(&self, name: &str) -> Option<&str> {
        self.attributes
            .iter()
            .find(|entry| entry.0.eq_ignore_ascii_case(name))
            .map(|entry| entry.1.trim())
            .filter(|value| !value.is_empty())
    }
}

impl Graph {
    pub(super) fn new(name: String, directed: bool) -> Self {
        Self { name, directed, ..Self::default() }
    }

    pub(super) fn error(&self, line: usize, message: impl Into<String>) -> Error {
        Error::input(message).at(format!("{}:{line}", self.name))
    }

    pub(super) fn find(&self, id: &str) -> Option<usize> {
        self.index.get(id).copied()
    }

    /// The vertex `id`, which is added if it is new.
    pub(super) fn vertex(&mut self, id: &str, line: usize) -> Result<usize> {
        if let Some(at) = self.find(id) {
            return Ok(at);
        }
        if self.vertices.len() == limits::ROUTERS {
            return Err(self.error(line, format!("the graph has more than the limit of {} nodes", limits::ROUTERS)));
        }
        self.index.insert(id.into(), self.vertices.len());
        self.vertices.push(Vertex { id: id.into(), label: None, isp: None });
        Ok(self.vertices.len() - 1)
    }

    pub(super) fn add_edge(&mut self, edge: Edge) -> Result<()> {
        if self.edges.len() == limits::LINKS {
            return Err(self.error(edge.line, format!("the graph has more than the limit of {} links", limits::LINKS)));
        }
        self.edges.push(edge);
        Ok(())
    }

    /// Adds the records of a file. `isp` is the node attribute that names the ISP.
    pub(super) fn add_records(&mut self, nodes: &[Record], edges: &[Record], isp: &str) -> Result<()> {
        for node in nodes {
            let id = node.get("id").ok_or_else(|| self.error(node.line, "this node has no id"))?;
            if self.find(id).is_some() {
                return Err(self.error(node.line, format!("two nodes have the id `{}`", excerpt(id))));
            }
            let at = self.vertex(id, node.line)?;
            (self.vertices[at].label, self.vertices[at].isp) =
                (node.get("label").map(Into::into), node.get(isp).map(Into::into));
        }
        edges.iter().try_for_each(|record| {
            self.states_loss |= record.get("packet_loss").is_some_and(|loss| loss.parse() != Ok(0.0));
            let edge = self.edge_of(record).map_err(|cause| self.error(record.line, cause))?;
            self.add_edge(edge)
        })
    }

    fn edge_of(&self, record: &Record) -> std::result::Result<Edge, String> {
        let end = |name: &str| {
            let id = record.get(name).ok_or(format!("this edge has no {name}"))?;
            self.find(id).ok_or(format!("the edge's {name} `{}` is not a node", excerpt(id)))
        };
        let quantity = |name: &str, dimension: Dimension| {
            // Shadow writes a rate as a size: "1 Gbit".
            let read = |text: &str| {
                parse_quantity(text, dimension, Decimal::ProbablyPoint).or_else(|cause| {
                    parse_quantity(&format!("{text}/s"), dimension, Decimal::ProbablyPoint)
                        .map_err(|_| format!("`{name}`: {cause}"))
                })
            };
            record.get(name).map(read).transpose()
        };
        let in_bits = quantity("LinkSpeedRaw", Dimension::Rate)?.map(|speed| speed.or_in(Some(1.0)));
        Ok(Edge {
            from: end("source")?,
            to: end("target")?,
            capacity: in_bits.or(quantity("bandwidth", Dimension::Rate)?).or(quantity("capacity", Dimension::Rate)?),
            latency: quantity("latency", Dimension::Time)?,
            weight: quantity("weight", Dimension::Plain)?.map(|weight| weight.value),
            line: record.line,
        })
    }

    /// The sets of vertices that all reach each other, the largest first, each in the file's order.
    pub(super) fn components(&self) -> Vec<Vec<usize>> {
        let mut graph: DiGraph<(), ()> = DiGraph::new();
        self.vertices.iter().for_each(|_| _ = graph.add_node(()));
        let arcs = self.edges.iter().flat_map(|edge| {
            [(edge.from, edge.to), (edge.to, edge.from)].into_iter().take(if self.directed { 1 } else { 2 })
        });
        graph.extend_with_edges(arcs.map(|(from, to)| (NodeIndex::new(from), NodeIndex::new(to))));
        let sorted = |component: Vec<NodeIndex>| {
            component.into_iter().map(NodeIndex::index).collect::<BTreeSet<_>>().into_iter().collect()
        };
        let mut components: Vec<Vec<usize>> = kosaraju_scc(&graph).into_iter().map(sorted).collect();
        components.sort_by_key(|component| (std::cmp::Reverse(component.len()), component[0]));
        components
    }

    pub(super) fn counts(&self, components: &[Vec<usize>]) -> GraphCounts {
        let pairs = |ordered: bool| {
            let pair = |edge: &Edge| {
                if ordered { (edge.from, edge.to) } else { (edge.from.min(edge.to), edge.from.max(edge.to)) }
            };
            self.edges.iter().map(pair).collect::<BTreeSet<_>>().len()
        };
        let parallel = self.edges.len() - pairs(self.directed);
        let labels: Vec<&String> = self.vertices.iter().filter_map(|vertex| vertex.label.as_ref()).collect();
        GraphCounts {
            nodes: self.vertices.len(),
            links: if self.lists_both_ways { pairs(false) + parallel / 2 } else { self.edges.len() },
            parallel,
            self_loops: self.edges.iter().filter(|edge| edge.from == edge.to).count(),
            components: components.len(),
            largest_component: components.first().map_or(0, Vec::len),
            links_with_capacity: self.edges.iter().filter(|edge| edge.capacity.is_some()).count(),
            repeated_labels: labels.len() - labels.iter().collect::<BTreeSet<_>>().len(),
        }
    }
}
