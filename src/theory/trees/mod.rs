//! Packing multicast trees into a network: Zheng et al.

mod arborescence;
mod overlay;
mod search;
mod starts;

#[cfg(test)]
mod tests;

pub(crate) use search::pack;

use crate::model::{Bits, Iteration, NodeId, Seconds};

/// Data that some nodes have and others want. Several holders act as one virtual source (IV-A).
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Session {
    pub size: Bits,
    pub holders: Vec<NodeId>,
    /// Neighbours in the network come together, so that consecutive runs make sensible parts.
    pub receivers: Vec<NodeId>,
}

impl Session {
    /// The runs of receivers into which `parts` parts cut the session (IV-D).
    fn parts(&self, parts: usize) -> std::slice::Chunks<'_, NodeId> {
        self.receivers.chunks(self.receivers.len().div_ceil(parts).max(1))
    }
}

/// A tree of a session, and the part of the session's data that takes it.
#[derive(Clone, Debug)]
pub(crate) struct Tree {
    /// The parent of each of the session's receivers.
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
