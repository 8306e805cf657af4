//! The trees that a search starts from.

use super::overlay::Overlay;
use super::{Packing, Session, Tree};
use crate::model::NodeId;

/// One tree grown greedily: each receiver, fastest first, joins where it adds least to the worst load.
pub(super) fn greedy_tree(overlay: &Overlay<'_>, session: &Session, parts: usize) -> Tree {
    let mut crossings = vec![0.0; overlay.capacities.len()];
    let mut parent_of = vec![NodeId::SOURCE; overlay.swarm().nodes.len()];
    let mut previous: &[NodeId] = &[];
    for part in session.parts(parts) {
        let mut attached: Vec<NodeId> = session.holders.iter().chain(previous).copied().collect();
        for to in overlay.swarm().fastest_first(part.iter().copied()) {
            let loads = |from: NodeId| {
                let onward = overlay.under(from, to).filter(|&resource| resource != overlay.downlink(to));
                onward.map(|resource| (crossings[resource] + 1.0) / overlay.capacities[resource]).fold(0.0, f64::max)
            };
            let candidates = attached.iter().filter(|&&from| overlay.can_send(from)).map(|&from| (from, loads(from)));
            let (from, _) =
                candidates.min_by(|a, b| a.1.total_cmp(&b.1)).expect("a session has a holder that can send");
            overlay.under(from, to).for_each(|resource| crossings[resource] += 1.0);
            parent_of[to.index()] = from;
            attached.push(to);
        }
        previous = part;
    }
    Tree { parents: session.receivers.iter().map(|node| parent_of[node.index()]).collect(), share: 1.0 }
}

/// The trees of the most similar earlier session, mended for the peers that came and went (IV-C).
pub(super) fn inherited_trees(overlay: &Overlay<'_>, session: &Session, earlier: &Packing) -> Vec<Tree> {
    let nodes = overlay.swarm().nodes.len();
    let mut receives = vec![false; nodes];
    session.receivers.iter().for_each(|node| receives[node.index()] = true);
    let overlap = |old: &Session| old.receivers.iter().filter(|node| receives[node.index()]).count();
    let Some((old, trees)) =
        earlier.sessions.iter().filter(|entry| overlap(&entry.0) > 0).max_by_key(|entry| overlap(&entry.0))
    else {
        return Vec::new();
    };
    let mend = |(number, tree): (usize, &Tree)| {
        let mut parent_of: Vec<Option<NodeId>> = vec![None; nodes];
        old.receivers.iter().zip(&tree.parents).for_each(|(child, &parent)| parent_of[child.index()] = Some(parent));
        let old_hands =
            session.receivers.iter().filter(|node| parent_of[node.index()].is_some() && overlay.can_send(**node));
        let mut adopters = old_hands.chain(&session.holders).copied().cycle().skip(number);
        let parents = session.receivers.iter().map(|child| match parent_of[child.index()] {
            // An orphan climbs to its nearest ancestor that is still there.
            Some(parent) => std::iter::successors(Some(parent), |node| parent_of[node.index()])
                .find(|node| {
                    session.holders.contains(node) || (receives[node.index()] && parent_of[node.index()].is_some())
                })
                .unwrap_or(session.holders[number % session.holders.len()]),
            None => adopters.next().unwrap_or(session.holders[0]),
        });
        Tree { parents: parents.collect(), share: tree.share }
    };
    trees.iter().enumerate().map(mend).collect()
}
