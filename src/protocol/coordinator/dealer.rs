//! Without a code, a seed's record of which pieces it has sent towards whom: Xie et al., Algorithms 4 and 5.

use std::collections::BTreeMap;
use std::ops::Range;

use fixedbitset::FixedBitSet;

use crate::model::{NodeId, Swarm};
use crate::plan::GOLDEN;

/// The pieces that a peer is still to be dealt.
#[derive(Default)]
struct Hand {
    due: FixedBitSet,
    /// From the first of them to the last.
    open: Range<u32>,
}

impl Hand {
    fn new(due: FixedBitSet) -> Self {
        let open = due.minimum().zip(due.maximum()).map_or(0..0, |(first, last)| first as u32..last as u32 + 1);
        Self { due, open }
    }
}

#[derive(Default)]
pub(super) struct Dealer {
    slice: Option<Range<f64>>,
    /// The pieces of that slice.
    own: FixedBitSet,
    /// Whether others may have dealt some of them, so that a peer is dealt nothing until it has said what it lacks.
    has_taken_over: bool,
    hands: BTreeMap<NodeId, Hand>,
    /// Peers that have been dealt their last piece, and have yet to be told.
    pub served: Vec<NodeId>,
}

impl Dealer {
    /// Makes `slice` its part of the file. Says whether the peers must be asked what they lack.
    pub(super) fn assign(&mut self, slice: &Range<f64>, swarm: &Swarm) -> bool {
        if self.slice.as_ref() == Some(slice) {
            return false;
        }
        self.has_taken_over = self.slice.replace(slice.clone()).is_some();
        // Each slice is spread over the whole file, so that what is left of it can be shared out evenly at any time.
        self.own = FixedBitSet::with_capacity(swarm.chunks as usize);
        self.own.extend((0..swarm.chunks as usize).filter(|&piece| slice.contains(&(piece as f64 * GOLDEN).fract())));
        self.hands.clear();
        self.has_taken_over
    }

    pub(super) fn note_lacking(&mut self, peer: NodeId, mut pieces: FixedBitSet) {
        pieces.intersect_with(&self.own);
        let hand = Hand::new(pieces);
        self.served.extend(hand.open.is_empty().then_some(peer));
        self.hands.insert(peer, hand);
    }

    fn hand(&mut self, peer: NodeId, swarm: &Swarm) -> &mut Hand {
        self.hands.entry(peer).or_insert_with(|| {
            let node = swarm.node(peer);
            if self.has_taken_over || !node.is_receiver() {
                return Hand::default();
            }
            let mut due = FixedBitSet::with_capacity(swarm.chunks as usize);
            due.insert_range(node.wants.start as usize..node.wants.end as usize);
            due.intersect_with(&self.own);
            self.served.extend(due.is_clear().then_some(peer));
            Hand::new(due)
        })
    }

    /// The pieces from `peer`'s first undealt one to its last. Trees take from the front and direct lanes from the
    /// back, so that what a slower peer has stays within what the faster ones have.
    pub(super) fn open(&mut self, peer: NodeId, swarm: &Swarm) -> Range<u32> {
        self.hand(peer, swarm).open.clone()
    }

    pub(super) fn deal(&mut self, piece: u32, peer: NodeId, swarm: &Swarm) {
        let Hand { due, open } = self.hand(peer, swarm);
        if !open.contains(&piece) {
            return;
        }
        due.remove(piece as usize);
        let is_due = |piece: &u32| due.contains(*piece as usize);
        let ends = open.clone().find(is_due).zip(open.clone().rfind(is_due));
        *open = ends.map_or(0..0, |(first, last)| first..last + 1);
        if ends.is_none() {
            *due = FixedBitSet::new();
            self.served.push(peer);
        }
    }
}
