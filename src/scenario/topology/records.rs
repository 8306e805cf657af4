//! The nodes and edges of GML and GraphML files, which are lists of named attributes, into a graph.

use std::collections::{BTreeSet, HashMap};

use super::attributes::{self, LinkValues, Options};
use super::graph::{Edge, Graph};
use crate::error::Result;
use crate::scenario::reading::{
    Decimal, Dimension, Quantity, Wanted, excerpt, is_missing, listing, parse_flag, parse_quantity, parse_unit,
};

/// Attributes that only hold a file together.
const STRUCTURE: [&str; 7] = ["id", "key", "source", "target", "directed", "edgedefault", "multigraph"];
const LOSS: [&str; 3] = ["packet_loss", "packetloss", "loss"];

/// A node, an edge or the graph itself.
#[derive(Default)]
pub(super) struct Record {
    pub line: usize,
    pub attributes: Vec<(String, String)>,
}

impl Record {
    pub(super) fn get(&self, name: &str) -> Option<&str> {
        let entry = self.attributes.iter().find(|entry| entry.0.eq_ignore_ascii_case(name))?;
        Some(entry.1.trim()).filter(|value| !value.is_empty())
    }

    pub(super) fn flag(&self, name: &str) -> std::result::Result<Option<bool>, String> {
        self.get(name).map(parse_flag).transpose().map_err(|cause| format!("`{name}`: {cause}"))
    }
}

/// All that a file holds.
#[derive(Default)]
pub(super) struct Records {
    pub graph: Record,
    pub nodes: Vec<Record>,
    pub edges: Vec<Record>,
    /// What a node or an edge has unless it says otherwise.
    pub node_defaults: Record,
    pub edge_defaults: Record,
    /// Whether an edge is one-way unless it says otherwise.
    pub directed: bool,
}

/// An attribute that is read.
#[derive(Clone)]
struct Value<'a> {
    name: &'a str,
    text: &'a str,
    meaning: Meaning,
}

#[derive(Clone)]
struct Meaning {
    key: &'static str,
    dimension: Option<Dimension>,
    /// The position of the attribute's name among the key's names.
    rank: usize,
    /// The unit in the attribute's name.
    unit: String,
}

/// Sorts attributes into those that are read and those that are not.
struct Vocabulary<'a> {
    wanted: Vec<Wanted>,
    meanings: HashMap<&'a str, Option<Meaning>>,
    unused: BTreeSet<&'a str>,
    defaults: Vec<Value<'a>>,
    states_loss: bool,
}

impl<'a> Vocabulary<'a> {
    fn new(wanted: Vec<Wanted>, defaults: &'a Record) -> Self {
        let mut vocabulary = Self {
            wanted,
            meanings: HashMap::new(),
            unused: BTreeSet::new(),
            defaults: Vec::new(),
            states_loss: false,
        };
        vocabulary.defaults = vocabulary.values(defaults);
        vocabulary
    }

    fn meaning(&mut self, name: &'a str) -> Option<Meaning> {
        let find = |wanted: &Wanted| {
            let unit = wanted.matches(name)?;
            let is_named = |one: &String| Wanted { names: vec![one.clone()], ..*wanted }.matches(name).is_some();
            let rank = wanted.names.iter().position(is_named)?;
            Some(Meaning { key: wanted.key, dimension: wanted.dimension, rank, unit })
        };
        self.meanings.entry(name).or_insert_with(|| self.wanted.iter().find_map(find)).clone()
    }

    /// At most one value for each key.
    fn values(&mut self, record: &'a Record) -> Vec<Value<'a>> {
        let mut values: Vec<Value<'a>> = Vec::new();
        for (name, text) in record.attributes.iter().map(|(name, text)| (name.as_str(), text.trim())) {
            let is_among = |names: &[&str]| names.iter().any(|known| known.eq_ignore_ascii_case(name));
            match self.meaning(name) {
                Some(meaning) if text.is_empty() || (meaning.dimension.is_some() && is_missing(text)) => {}
                Some(meaning) => values.push(Value { name, text, meaning }),
                None if is_among(&LOSS) => self.states_loss |= text.parse() != Ok(0.0) && !is_missing(text),
                None if is_among(&STRUCTURE) => {}
                None => _ = self.unused.insert(name),
            }
        }
        values.sort_by_key(|value| (value.meaning.key, value.meaning.rank));
        values.dedup_by(|later, first| {
            let is_rival = later.meaning.key == first.meaning.key;
            self.unused.extend((is_rival && later.text != first.text).then_some(later.name));
            is_rival
        });
        values.extend(self.defaults.iter().cloned());
        values
    }
}

struct Values<'a> {
    values: Vec<Value<'a>>,
    decimal: Decimal,
}

impl Values<'_> {
    fn find(&self, key: &str) -> Option<&Value<'_>> {
        self.values.iter().find(|value| value.meaning.key == key)
    }
}

impl LinkValues for Values<'_> {
    fn text(&self, key: &str) -> Option<&str> {
        self.find(key).map(|value| value.text)
    }

    fn quantity(&self, key: &str) -> std::result::Result<Option<Quantity>, String> {
        let Some(Value { name, text, meaning }) = self.find(key) else { return Ok(None) };
        let dimension = meaning.dimension.unwrap_or(Dimension::Plain);
        let read = || {
            let unit = (!meaning.unit.is_empty() && dimension != Dimension::Plain)
                .then(|| parse_unit(&meaning.unit, dimension))
                .transpose()?;
            // Shadow writes a rate as a size: "1 Gbit".
            let quantity = parse_quantity(text, dimension, self.decimal)
                .or_else(|cause| parse_quantity(&format!("{text}/s"), dimension, self.decimal).map_err(|_| cause))?;
            Ok(Some(quantity.or_in(unit)))
        };
        read().map_err(|cause: String| format!("`{}`: {cause}", excerpt(name)))
    }
}

impl Records {
    pub(super) fn add_to(&self, graph: &mut Graph, options: &Options) -> Result<()> {
        let decimal = options.decimal.unwrap_or(Decimal::ProbablyPoint);
        let isp = Wanted { names: options.isp.clone(), ..Wanted::optional(&["isp"], None) };
        let mut of_nodes = Vocabulary::new(vec![isp, Wanted::optional(&["label", "name"], None)], &self.node_defaults);
        for node in &self.nodes {
            let id = node.get("id").ok_or_else(|| graph.error(node.line, "this node has no id"))?;
            if graph.find(id).is_some() {
                return Err(graph.error(node.line, format!("two nodes have the id `{}`", excerpt(id))));
            }
            let (at, values) = (graph.vertex(id, node.line)?, Values { values: of_nodes.values(node), decimal });
            // One attribute may be both the label and the ISP.
            graph.vertices[at].label = values.text("label").or(node.get("label")).map(Into::into);
            graph.vertices[at].isp = values.text("isp").map(Into::into);
        }
        let mut of_links = Vocabulary::new(attributes::of_links_by_precedence(), &self.edge_defaults);
        for record in &self.edges {
            let values = Values { values: of_links.values(record), decimal };
            let edge = self.ends(graph, record).and_then(|edge| attributes::describe(edge, &values, options));
            graph.add_edge(edge.map_err(|cause| graph.error(record.line, cause))?)?;
        }

        if of_links.states_loss {
            graph.warn("the links' `packet_loss` is not used; set `network.loss`");
        }
        let of_graph = Vocabulary::new(Vec::new(), &self.graph);
        let unused: Vec<String> = [("links", of_links), ("nodes", of_nodes), ("graph", of_graph)]
            .into_iter()
            .filter(|(_, vocabulary)| !vocabulary.unused.is_empty())
            .map(|(owner, vocabulary)| format!("{} (of the {owner})", listing(&Vec::from_iter(vocabulary.unused))))
            .collect();
        if !unused.is_empty() {
            graph.warn(format!("these attributes are not used: {}", unused.join("; ")));
        }
        Ok(())
    }

    fn ends(&self, graph: &Graph, record: &Record) -> std::result::Result<Edge, String> {
        let end = |name: &str| {
            let id = record.get(name).ok_or_else(|| format!("this edge has no {name}"))?;
            graph.find(id).ok_or_else(|| format!("the edge's {name} `{}` is not a node", excerpt(id)))
        };
        let one_way = record.flag("directed")?.unwrap_or(self.directed);
        Ok(Edge { from: end("source")?, to: end("target")?, one_way, line: record.line, ..Edge::default() })
    }
}
