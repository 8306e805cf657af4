//! Which piece a seed sends next, in a plan without a code: Xie et al., Algorithms 4 and 5.
//!
//! A piece is dealt to a peer once it has been sent towards it, directly or down a tree. Trees take a peer's first undealt piece
//! and direct flows its last. So what a slower peer has stays within what the faster ones have, and a piece that a tree's foremost
//! member lacks is lacked by all behind it too.

use std::ops::Range;

use fixedbitset::FixedBitSet;

use crate::model::NodeId;

/// How a piece gets to a peer.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Route {
    Tree,
    Direct,
}

/// What dealing a piece to a peer did.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Deal {
    /// The peer was not owed that piece.
    Needless,
    Dealt,
    /// It was the last piece that the peer was owed.
    Last,
}

/// What one peer is owed. A peer that has no row is owed nothing.
#[derive(Clone, Copy, Default)]
struct Debt {
    /// Where its row begins in the table. The row at 0 belongs to no peer.
    row: usize,
    pieces: u32,
    /// No piece outside `lowest..highest` is owed.
    lowest: u32,
    highest: u32,
}

pub(crate) struct PieceDealer {
    debts: Vec<Debt>,
    /// A row for each peer, with a bit for each piece that it is owed. One table stays in the cache better than many sets.
    owed: FixedBitSet,
    row_length: usize,
    free_rows: Vec<usize>,
}

impl PieceDealer {
    pub(crate) fn new(nodes: usize, pieces: u32) -> Self {
        let row_length = pieces as usize;
        Self {
            debts: vec![Debt::default(); nodes],
            owed: FixedBitSet::with_capacity(row_length),
            row_length,
            free_rows: Vec::new(),
        }
    }

    pub(crate) fn has_row(&self, peer: NodeId) -> bool {
        self.debts[peer.index()].row > 0
    }

    /// Gives `peer` a row in which it is owed nothing.
    pub(crate) fn open(&mut self, peer: NodeId) {
        self.close(peer);
        let row = self.free_rows.pop().unwrap_or(self.owed.len());
        self.owed.grow(row + self.row_length);
        self.owed.remove_range(row..row + self.row_length);
        self.debts[peer.index()] = Debt { row, pieces: 0, lowest: u32::MAX, highest: 0 };
    }

    /// Frees the row of `peer`, if it has one.
    pub(crate) fn close(&mut self, peer: NodeId) {
        if self.has_row(peer) {
            self.free_rows.push(self.debts[peer.index()].row);
            self.debts[peer.index()] = Debt::default();
        }
    }

    /// The place of a peer's piece in the table, for a caller that keeps a table of the same shape.
    #[inline]
    pub(crate) fn place(&self, piece: u32, peer: NodeId) -> usize {
        self.debts[peer.index()].row + piece as usize
    }

    /// Makes `peer` owed `pieces`, none of which it is owed yet. It must have a row.
    pub(crate) fn owe(&mut self, pieces: Range<u32>, peer: NodeId) {
        if pieces.is_empty() {
            return;
        }
        let debt = &mut self.debts[peer.index()];
        self.owed.insert_range(debt.row + pieces.start as usize..debt.row + pieces.end as usize);
        debt.pieces += pieces.len() as u32;
        debt.lowest = debt.lowest.min(pieces.start);
        debt.highest = debt.highest.max(pieces.end);
    }

    pub(crate) fn is_owed(&self, piece: u32, peer: NodeId) -> bool {
        self.owed.contains(self.place(piece, peer))
    }

    /// How many pieces `peer` is owed.
    #[inline]
    pub(crate) fn debt(&self, peer: NodeId) -> u32 {
        self.debts[peer.index()].pieces
    }

    /// The piece that `peer` should be sent next by `route`.
    pub(crate) fn next_piece(&mut self, peer: NodeId, route: Route) -> Option<u32> {
        let debt = &mut self.debts[peer.index()];
        let row = debt.row;
        let is_owed = |&piece: &u32| self.owed.contains(row + piece as usize);
        let mut candidates = debt.lowest..debt.highest;
        match route {
            Route::Tree => {
                debt.lowest = candidates.find(is_owed)?;
                Some(debt.lowest)
            }
            Route::Direct => {
                let last = candidates.rfind(is_owed)?;
                debt.highest = last + 1;
                Some(last)
            }
        }
    }

    #[inline]
    pub(crate) fn deal(&mut self, piece: u32, peer: NodeId) -> Deal {
        let debt = &mut self.debts[peer.index()];
        let place = debt.row + piece as usize;
        if debt.pieces == 0 || !self.owed.contains(place) {
            return Deal::Needless;
        }
        self.owed.remove(place);
        debt.pieces -= 1;
        if debt.pieces == 0 { Deal::Last } else { Deal::Dealt }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn trees_take_from_the_front_and_direct_flows_from_the_back() {
        let (mut dealer, peer) = (PieceDealer::new(2, 9), NodeId::new(1));
        dealer.open(peer);
        dealer.owe(2..6, peer);
        let mut deal =
            |route| dealer.next_piece(peer, route).map(|piece| (piece, dealer.deal(piece, peer) == Deal::Last));
        let dealt = [Route::Tree, Route::Direct, Route::Direct, Route::Tree, Route::Tree].map(&mut deal);
        assert_eq!(dealt, [Some((2, false)), Some((5, false)), Some((4, false)), Some((3, true)), None]);
        dealer.owe(5..6, peer);
        assert!(dealer.next_piece(peer, Route::Tree) == Some(5) && dealer.deal(2, peer) == Deal::Needless);
    }
}
