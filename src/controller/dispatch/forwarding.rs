//! The pieces that a node is to forward, and to whom.
//!
//! A relayed piece goes to nearly all of an audience. So the queue holds runs of that audience, which all relays share, and takes
//! memory for each piece and not for each copy.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use crate::model::NodeId;
use crate::plan::Rotation;
use crate::util::prefetch::prefetch;

/// Those to whom one entry of the queue goes.
#[derive(Clone)]
enum Receivers {
    One(NodeId),
    /// The members at these positions of an audience. There is always at least one.
    Run(Arc<[NodeId]>, Range<u32>),
}

/// A queue of pieces, each with a receiver. Iterating takes them from the front.
#[derive(Clone, Default)]
pub(super) struct ForwardingQueue(VecDeque<(u32, Receivers)>);

impl ForwardingQueue {
    /// The copies of `piece` for those of `audience` that are `chosen`, in the order of `rotation`. Each member is asked about once.
    pub(super) fn round(
        piece: u32,
        audience: &Arc<[NodeId]>,
        rotation: &Rotation,
        mut chosen: impl FnMut(NodeId) -> bool,
    ) -> Self {
        let mut runs = VecDeque::new();
        for Range { mut start, end } in rotation.runs() {
            while start < end {
                let after = start + audience[start..end].iter().take_while(|&&peer| chosen(peer)).count();
                if after > start {
                    runs.push_back((piece, Receivers::Run(Arc::clone(audience), start as u32..after as u32)));
                }
                start = after + 1;
            }
        }
        Self(runs)
    }

    pub(super) fn push_back(&mut self, piece: u32, to: NodeId) {
        self.0.push_back((piece, Receivers::One(to)));
    }

    pub(super) fn push_front(&mut self, piece: u32, to: NodeId) {
        self.0.push_front((piece, Receivers::One(to)));
    }

    /// Has the cache fetch the first copy.
    #[inline]
    pub(super) fn prefetch(&self) {
        prefetch(self.0.front());
    }

    #[inline]
    pub(super) fn peek(&self) -> Option<(u32, NodeId)> {
        match self.0.front()? {
            (piece, Receivers::One(to)) => Some((*piece, *to)),
            (piece, Receivers::Run(audience, run)) => Some((*piece, audience[run.start as usize])),
        }
    }

    pub(super) fn append(&mut self, mut later: Self) {
        self.0.append(&mut later.0);
    }
}

impl Iterator for ForwardingQueue {
    type Item = (u32, NodeId);

    #[inline]
    fn next(&mut self) -> Option<(u32, NodeId)> {
        let (piece, receivers) = self.0.front_mut()?;
        let (copy, is_last) = match receivers {
            Receivers::One(to) => ((*piece, *to), true),
            Receivers::Run(audience, run) => ((*piece, audience[run.next()? as usize]), run.start == run.end),
        };
        if is_last {
            self.0.pop_front();
        }
        Some(copy)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_round_is_what_a_plain_filter_gives_and_asks_about_each_peer_once() {
        let audience: Arc<[NodeId]> = (1..=8).map(NodeId::new).collect();
        for (mask, start) in (0..512).flat_map(|mask| (0..7).map(move |start| (mask, start))) {
            let is_chosen = |peer: &NodeId| mask >> peer.index() & 1 == 1;
            let in_turn: Vec<NodeId> = (start..7).chain(0..start).map(|at| audience[at]).collect();
            let mut asked = Vec::new();
            let round = ForwardingQueue::round(3, &audience, &Rotation::new(0..7, start), |peer| {
                asked.push(peer);
                is_chosen(&peer)
            });
            assert!(round.eq(in_turn.iter().copied().filter(is_chosen).map(|peer| (3, peer))));
            assert_eq!(asked, in_turn);
        }
    }
}
