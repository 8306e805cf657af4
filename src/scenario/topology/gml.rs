//! GML, as the Topology Zoo and Shadow write it.

use super::graph::{Graph, Record};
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

pub(super) fn read(input: &Input, isp: &str) -> Result<Graph> {
    let text = input.text()?;
    let mut graph = Graph::new(input.name(), false);
    let mut tokens = Tokens { rest: &text, line: 1 };
    let (mut nodes, mut edges) = (Vec::new(), Vec::new());
    // The lists that are open. Keeping them here, and not on the stack, makes depth harmless.
    let mut open: Vec<(String, Record)> = Vec::new();
    let mut graphs = 0;
    while let Some(token) = tokens.next() {
        let line = tokens.line;
        let key = match token {
            Token::Word(key) => key,
            Token::Close => {
                let (key, record) = open.pop().ok_or_else(|| graph.error(line, "this `]` closes nothing"))?;
                match (&open[..], key.as_str()) {
                    ([], "graph") => (graph.directed, graphs) = (record.get("directed") == Some("1"), graphs + 1),
                    ([(outer, _)], "node") if outer == "graph" => nodes.push(record),
                    ([(outer, _)], "edge") if outer == "graph" => edges.push(record),
                    _ => {}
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
            Some(Token::Word(value) | Token::Quoted(value)) => {
                let value = quick_xml::escape::unescape(value).map_or(value.into(), String::from);
                open.last_mut().into_iter().for_each(|list| list.1.attributes.push((key.into(), value.clone())));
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
    graph.add_records(&nodes, &edges, isp)?;
    Ok(graph)
}
