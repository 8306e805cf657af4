//! Without a code, a seed's slice of the file, and its record of which pieces it has sent towards whom.
//!
//! The source and each mirror deal a slice of their own, so that no two of them push the same piece. Which piece goes next is the
//! rule of [`PieceDealer`]. A seed that takes over another slice cannot know what the peers have had of it, and must ask them.

use std::ops::Range;

use fixedbitset::FixedBitSet;

use crate::model::{NodeId, Swarm};
use crate::plan::{Deal, GOLDEN, PieceDealer, Route};

#[derive(Default)]
pub(super) struct SliceDealer {
    slice: Option<Box<Slice>>,
    /// The peers that have been dealt their last piece, and have yet to be told.
    pub fully_dealt: Vec<NodeId>,
}

struct Slice {
    /// The stretch of [0, 1) that the seed's assignment names.
    stretch: Range<f64>,
    pieces: FixedBitSet,
    /// Whether others may have dealt some of those pieces, so that a peer is owed nothing until it has said what it lacks.
    is_taken_over: bool,
    dealer: PieceDealer,
    /// The peers whose debts have been worked out.
    known: FixedBitSet,
}

impl SliceDealer {
    /// Makes `stretch` its part of the file. Says whether the peers must be asked what they lack.
    pub(super) fn assign(&mut self, stretch: &Range<f64>, swarm: &Swarm) -> bool {
        if self.slice.as_ref().is_some_and(|slice| slice.stretch == *stretch) {
            return false;
        }
        // Each slice is spread over the whole file, so that what is left of it can be shared out evenly at any time.
        let is_in_slice = |&piece: &usize| stretch.contains(&(piece as f64 * GOLDEN).fract());
        let is_taken_over = self.slice.is_some();
        self.slice = Some(Box::new(Slice {
            stretch: stretch.clone(),
            pieces: (0..swarm.chunks as usize).filter(is_in_slice).collect(),
            is_taken_over,
            dealer: PieceDealer::new(swarm.nodes.len(), swarm.chunks),
            known: FixedBitSet::with_capacity(swarm.nodes.len()),
        }));
        is_taken_over
    }

    /// From now on it owes `peer` those pieces of its slice that are `lacking`.
    pub(super) fn note_lacking(&mut self, peer: NodeId, lacking: impl Iterator<Item = usize>) {
        let Some(slice) = &mut self.slice else { return self.fully_dealt.push(peer) };
        slice.known.insert(peer.index());
        slice.dealer.open(peer);
        for piece in lacking.filter(|&piece| slice.pieces.contains(piece)) {
            slice.dealer.owe(piece as u32..piece as u32 + 1, peer);
        }
        if slice.dealer.debt(peer) == 0 {
            slice.dealer.close(peer);
            self.fully_dealt.push(peer);
        }
    }

    /// The dealer of its slice, with the debt to `peer` worked out.
    fn dealer_for(&mut self, peer: NodeId, swarm: &Swarm) -> Option<&mut PieceDealer> {
        let slice = self.slice.as_ref()?;
        let node = swarm.node(peer);
        if !slice.known.contains(peer.index()) && !slice.is_taken_over && node.is_receiver() {
            self.note_lacking(peer, node.wants.start as usize..node.wants.end as usize);
        }
        self.slice.as_mut().map(|slice| &mut slice.dealer)
    }

    pub(super) fn owes(&mut self, peer: NodeId, swarm: &Swarm) -> bool {
        self.dealer_for(peer, swarm).is_some_and(|dealer| dealer.debt(peer) > 0)
    }

    /// The piece that `peer` should be sent next by `route`.
    pub(super) fn next_piece(&mut self, peer: NodeId, route: Route, swarm: &Swarm) -> Option<u32> {
        self.dealer_for(peer, swarm)?.next_piece(peer, route)
    }

    pub(super) fn deal(&mut self, piece: u32, peer: NodeId, swarm: &Swarm) {
        let Some(dealer) = self.dealer_for(peer, swarm) else { return };
        if dealer.deal(piece, peer) == Deal::Last {
            dealer.close(peer);
            self.fully_dealt.push(peer);
        }
    }
}
