//! Which router each node attaches to.

use rand::RngExt;
use rand::seq::SliceRandom;

use super::graph::Graph;
use crate::error::{Error, Result};
use crate::model::RouterId;
use crate::scenario::mention::{Mention, Turns};
use crate::scenario::reader::Reader;
use crate::util::random;
use crate::util::spelling::suggest;

/// Runs of nodes, each with its length and the routers that it takes in turn.
pub(in crate::scenario) type Attachments = [(usize, Turns)];

/// By node, its position in `kept`, the vertices that stay. Unnamed ones follow `placement`.
pub(super) fn attach(
    reader: &Reader<'_>,
    graph: &Graph,
    kept: &[usize],
    runs: &Attachments,
    placement: &str,
) -> Result<Vec<RouterId>> {
    let mut rng = random::stream(reader.seed, "topology.placement");
    let mut turns: Vec<RouterId> = (0..kept.len()).collect();
    if placement == "distinct" {
        turns.shuffle(&mut rng);
    }
    let (mut turns, mut unnamed) = (turns.into_iter().cycle(), 0);
    let mut routers = Vec::new();
    for (count, names) in runs {
        let named: Vec<Option<RouterId>> = names
            .iter()
            .map(|name| name.as_ref().map(|name| find(graph, kept, name)).transpose())
            .collect::<Result<_>>()?;
        for at in 0..*count {
            let placed = || {
                unnamed += 1;
                if placement == "random" { Some(rng.random_range(0..kept.len())) } else { turns.next() }
            };
            routers.extend(named.get(at % named.len().max(1)).copied().flatten().or_else(placed));
        }
    }
    if placement == "distinct" && unnamed > kept.len() {
        reader.warn(format!("{unnamed} nodes cannot have distinct routers among {}, so some share one", kept.len()));
    }
    Ok(routers)
}

/// A name is a label that one node has, or else an id; `#` before it asks for the id.
fn find(graph: &Graph, kept: &[usize], Mention { name, place }: &Mention) -> Result<RouterId> {
    let fault = |message: String| Error::input(message).at(place);
    let labelled: Vec<usize> =
        (0..graph.vertices.len()).filter(|&at| graph.vertices[at].label.as_ref() == Some(name)).collect();
    let vertex = match labelled[..] {
        [only] => only,
        [] => graph.find(name).or_else(|| graph.find(name.strip_prefix('#')?)).ok_or_else(|| {
            let names: Vec<&str> =
                graph.vertices.iter().map(|vertex| vertex.label.as_deref().unwrap_or(&vertex.id)).collect();
            fault(format!("the topology has no node `{name}`; {}", suggest(name, &names)))
        })?,
        _ => {
            let ids: Vec<String> =
                labelled.iter().take(10).map(|&at| format!("\"#{}\"", graph.vertices[at].id)).collect();
            return Err(fault(format!(
                "{} nodes are labelled `{name}`; name one by its id: {}",
                labelled.len(),
                ids.join(", ")
            )));
        }
    };
    kept.binary_search(&vertex).map_err(|_| fault(format!("`{name}` is outside the largest component")))
}
