//! The networks of Zheng et al. V: a star, and ISPs joined by cross-ISP links.

use rand::seq::SliceRandom;

use super::graph::{Edge, Graph};
use crate::error::Result;
use crate::scenario::section::Section;
use crate::util::random;

const MOST_ISPS: usize = 1000;

/// One hub, so that only access links limit the rate.
pub(super) fn star() -> Result<Graph> {
    let mut graph = Graph::new("the generated star".into());
    graph.vertex("hub", 0)?;
    Ok(graph)
}

/// A node for each ISP, all joined; or with `links`, a ring and random chords.
pub(super) fn cross_isp(section: &Section<'_>, seed: u64) -> Result<Graph> {
    let isps = section.get("isps")?.count(2..=MOST_ISPS)?;
    let mut graph = Graph::new("the generated cross-isp network".into());
    for number in 1..=isps {
        let at = graph.vertex(&format!("isp{number}"), 0)?;
        graph.vertices[at].isp = Some(graph.vertices[at].id.clone());
    }
    let mut pairs: Vec<(usize, usize)> =
        (0..isps).flat_map(|from| (from + 1..isps).map(move |to| (from, to))).collect();
    if let Some(links) = section.optional("links", |field| field.count(isps.min(pairs.len())..=pairs.len()))? {
        pairs.shuffle(&mut random::stream(seed, "topology.links"));
        pairs.sort_by_key(|&(from, to)| to - from != 1 && to - from != isps - 1);
        pairs.truncate(links);
        pairs.sort_unstable();
    }
    pairs.into_iter().try_for_each(|(from, to)| graph.add_edge(Edge { from, to, ..Edge::default() }))?;
    Ok(graph)
}
