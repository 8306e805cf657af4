//! What a tree search is given, and what it finds.

use crate::model::{Bits, Iteration, NodeId, Seconds, named};

/// Data that some nodes have and others want. Several holders act as one virtual source (IV-A).
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Session {
    pub size: Bits,
    pub holders: Vec<NodeId>,
    /// Neighbours in the network come together, so that consecutive runs make sensible parts.
    pub receivers: Vec<NodeId>,
    /// Nodes that a tree may pass through, though they have no use for the data.
    pub helpers: Vec<NodeId>,
}

impl Session {
    /// The edges, as (parent, child), of the tree with these [`Tree::parents`].
    pub(crate) fn edges(&self, parents: &[NodeId]) -> impl Iterator<Item = (NodeId, NodeId)> {
        let children = self.receivers.iter().chain(&self.helpers).copied();
        parents.iter().copied().zip(children).filter(|(parent, child)| parent != child)
    }

    /// The runs of receivers into which `parts` parts cut the session (IV-D).
    pub(super) fn parts(&self, parts: usize) -> std::slice::Chunks<'_, NodeId> {
        self.receivers.chunks(self.receivers.len().div_ceil(parts).max(1))
    }
}

/// A tree of a session, and the part of the session's data that takes it.
#[derive(Clone, Debug)]
pub(crate) struct Tree {
    /// The parent of each of the session's receivers, and then, if it uses any, of each helper. One that it leaves out is its own.
    pub parents: Vec<NodeId>,
    pub share: f64,
}

/// Trees that finish all sessions at the same time.
#[derive(Clone, Debug, Default)]
pub(crate) struct Packing {
    pub sessions: Vec<(Session, Vec<Tree>)>,
    pub duration: Seconds,
    /// No packing is faster than this one by more than this fraction.
    pub gap: f64,
    pub history: Vec<Iteration>,
}

named! {
    /// How overlay links get their bandwidth (IV-B).
    pub(crate) enum Bandwidth {
        Optimal = "optimal", "Every physical link sets a price";
        Fixed = "fixed", "Each pair of nodes has its max-min fair share";
        Mixed = "mixed", "Access and cross-ISP links set prices; the others are shared max-min";
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct PackingSettings {
    pub bandwidth: Bandwidth,
    pub parts: usize,
    /// By how many iterations link prices arrive late.
    pub price_delay: usize,
    /// The relative duality gap at which the search stops.
    pub gap: f64,
    pub iterations: usize,
}
