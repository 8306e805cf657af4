//! A graph as its file states it.

use std::collections::{BTreeSet, HashMap};

use petgraph::algo::{connected_components, kosaraju_scc};
use petgraph::graph::{DiGraph, NodeIndex};

use crate::error::{Error, Result};
use crate::limits;
use crate::model::GraphCounts;
use crate::scenario::reading::Quantity;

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
    pub one_way: bool,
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
    /// Whether the format writes a two-way link as two lines.
    pub lists_both_ways: bool,
    /// What the file has and the graph leaves out.
    pub warnings: Vec<String>,
    index: HashMap<String, usize>,
}

impl Graph {
    pub(super) fn new(name: String) -> Self {
        Self { name, ..Self::default() }
    }

    pub(super) fn warn(&mut self, message: impl std::fmt::Display) {
        self.warnings.push(format!("{}: {message}", self.name));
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

    fn arcs(&self) -> DiGraph<(), ()> {
        let mut graph: DiGraph<(), ()> = DiGraph::new();
        self.vertices.iter().for_each(|_| _ = graph.add_node(()));
        let arcs = self.edges.iter().flat_map(|edge| {
            [(edge.from, edge.to), (edge.to, edge.from)].into_iter().take(if edge.one_way { 1 } else { 2 })
        });
        graph.extend_with_edges(arcs.map(|(from, to)| (NodeIndex::new(from), NodeIndex::new(to))));
        graph
    }

    pub(super) fn components_if_two_way(&self) -> usize {
        connected_components(&self.arcs())
    }

    /// Whether most of its two-way edges are listed from the other end as well.
    pub(super) fn repeats_edges_backwards(&self) -> bool {
        let two_way = self.edges.iter().filter(|edge| !edge.one_way && edge.from != edge.to);
        let pairs: BTreeSet<(usize, usize)> = two_way.map(|edge| (edge.from, edge.to)).collect();
        2 * pairs.iter().filter(|&&(from, to)| pairs.contains(&(to, from))).count() > pairs.len()
    }

    /// The sets of vertices that all reach each other, the largest first, each in the file's order.
    pub(super) fn components(&self) -> Vec<Vec<usize>> {
        let sorted = |component: Vec<NodeIndex>| {
            component.into_iter().map(NodeIndex::index).collect::<BTreeSet<_>>().into_iter().collect()
        };
        let mut components: Vec<Vec<usize>> = kosaraju_scc(&self.arcs()).into_iter().map(sorted).collect();
        components.sort_by_key(|component| (std::cmp::Reverse(component.len()), component[0]));
        components
    }

    pub(super) fn counts(&self, components: &[Vec<usize>]) -> GraphCounts {
        let pairs = |by_direction: bool| {
            let pair = |edge: &Edge| {
                if by_direction && edge.one_way {
                    (edge.from, edge.to)
                } else {
                    (edge.from.min(edge.to), edge.from.max(edge.to))
                }
            };
            self.edges.iter().map(pair).collect::<BTreeSet<_>>().len()
        };
        let parallel = self.edges.len() - pairs(true);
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
