//! GML, as the Topology Zoo, Shadow, networkx, igraph and yEd write it.

use super::attributes::Options;
use super::entities::unescape_gml;
use super::graph::Graph;
use super::records::{Record, Records};
use crate::error::Result;
use crate::limits;
use crate::scenario::reading::{Input, excerpt};

#[derive(Clone, Copy, PartialEq)]
enum Token<'a> {
    Open,
    Close,
    Word(&'a str),
    Quoted(&'a str),
    Unterminated,
}

struct Tokens<'a> {
    rest: &'a str,
    line: usize,
}

impl<'a> Tokens<'a> {
    fn take(&mut self, length: usize) -> &'a str {
        let (taken, rest) = self.rest.split_at(length);
        self.line += taken.matches('\n').count();
        self.rest = rest;
        taken
    }

    fn next(&mut self) -> Option<Token<'a>> {
        loop {
            self.take(self.rest.len() - self.rest.trim_start().len());
            match self.rest.chars().next()? {
                '#' => self.take(self.rest.find('\n').unwrap_or(self.rest.len())),
                bracket @ ('[' | ']') => {
                    self.take(1);
                    return Some(if bracket == '[' { Token::Open } else { Token::Close });
                }
                '"' => {
                    return Some(
                        self.rest[1..]
                            .find('"')
                            .map_or(Token::Unterminated, |length| Token::Quoted(&self.take(length + 2)[1..=length])),
                    );
                }
                _ => {
                    let length =
                        self.rest.find(|letter: char| letter.is_whitespace() || matches!(letter, '[' | ']' | '"'));
                    return Some(Token::Word(self.take(length.unwrap_or(self.rest.len()))));
                }
            };
        }
    }
}

pub(super) fn read(input: &Input, options: &Options) -> Result<Graph> {
    let text = input.text()?;
    let mut graph = Graph::new(input.name());
    let mut tokens = Tokens { rest: &text, line: 1 };
    let mut records = Records::default();
    // The lists that are open. Keeping them here, and not on the stack, makes depth harmless.
    let mut open: Vec<(String, Record)> = Vec::new();
    let (mut graphs, mut quotes_latencies) = (0, false);
    while let Some(token) = tokens.next() {
        let line = tokens.line;
        let key = match token {
            Token::Word(key) => key,
            Token::Close => {
                let (key, record) = open.pop().ok_or_else(|| graph.error(line, "this `]` closes nothing"))?;
                match (&mut open[..], key.as_str()) {
                    ([], "graph") => (records.graph, graphs) = (record, graphs + 1),
                    ([(outer, _)], "node") if outer == "graph" => records.nodes.push(record),
                    ([(outer, _)], "edge") if outer == "graph" => records.edges.push(record),
                    // No list inside a record is read, but it is named among the unused attributes.
                    ([.., (_, outer)], _) => outer.attributes.push((format!("the list {key}"), String::new())),
                    ([], _) => {}
                }
                continue;
            }
            _ => return Err(graph.error(line, "expected a key here; a key is a word of ASCII letters and digits")),
        };
        match tokens.next() {
            Some(Token::Open) if open.len() == limits::NESTING => {
                return Err(graph.error(line, format!("lists are nested deeper than the limit of {}", limits::NESTING)));
            }
            Some(Token::Open) => open.push((key.to_lowercase(), Record { line, ..Record::default() })),
            Some(token @ (Token::Word(value) | Token::Quoted(value))) => {
                quotes_latencies |= key == "latency" && token == Token::Quoted(value);
                if let Some((_, record)) = open.last_mut() {
                    record.attributes.push((key.into(), unescape_gml(value)));
                }
            }
            Some(Token::Unterminated) => return Err(graph.error(line, "a quote opens here and never closes")),
            Some(Token::Close) | None => return Err(graph.error(line, format!("`{}` has no value", excerpt(key)))),
        }
    }
    if let Some((key, record)) = open.last() {
        return Err(graph.error(record.line, format!("the list `{}` never closes", excerpt(key))));
    }
    if graphs != 1 {
        return Err(graph.error(1, format!("expected one `graph [ ... ]`, found {graphs}")));
    }
    let directed = records.graph.flag("directed").map_err(|cause| graph.error(records.graph.line, cause))?;
    records.directed = directed.unwrap_or(false);
    records.add_to(&mut graph, options)?;
    if options.has_units && quotes_latencies && records.edges.iter().all(|edge| edge.get("packet_loss").is_some()) {
        read_bare_latencies_as_shadow_does(&mut graph);
    }
    Ok(graph)
}

/// In Shadow's files a latency is a string, in seconds unless it has a unit, and every edge has a `packet_loss`.
fn read_bare_latencies_as_shadow_does(graph: &mut Graph) {
    let mut any_bare = false;
    for latency in graph.edges.iter_mut().filter_map(|edge| edge.latency.as_mut()) {
        any_bare |= !latency.has_unit && latency.value > 0.0;
        *latency = latency.or_in(Some(1.0));
    }
    if any_bare {
        graph.warn("latencies without a unit are read as seconds, as in Shadow; `topology.time_unit` gives another");
    }
}
