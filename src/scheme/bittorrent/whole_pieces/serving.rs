//! The choice of the peer that a free uplink serves, and of the piece that it sends.
//!
//! A node serves its upload slots in turn. It skips a peer whose pipeline is full, which takes no pieces just now, or
//! for which it has nothing.

use rand::RngExt;

use super::neighbourhood::UploadSlot;
use super::pieces::Wanted;
use super::state::{PeerRole, WholePieces};
use crate::controller::{Chunk, Context, Delivery, NodeSlot, Transfer};
use crate::model::NodeId;
use crate::scheme::bittorrent::bitfield::TieBreak;
use crate::scheme::bittorrent::counts;
use crate::scheme::bittorrent::rules::SHARE_RATIO;

/// In the end game any chunk may be a duplicate, so a connection has only one in flight.
const END_GAME_PIPELINE_DEPTH: u32 = 1;

impl WholePieces {
    /// Serves the next unchoked peer of `node` that can take a chunk.
    pub(super) fn serve(&mut self, node: NodeSlot, context: &mut Context<'_>) -> Option<Transfer> {
        let first = self.neighbourhoods[node.index()].next_turn();
        let turns = self.neighbourhoods[node.index()].upload_slots.len();
        for turn in first..first + turns {
            let turn = if turn < turns { turn } else { turn - turns };
            let UploadSlot { peer, outflow } = self.neighbourhoods[node.index()].upload_slots[turn];
            let state = &self.states[peer.index()];
            let wanted = state.wanted(peer, &self.rules, &self.pieces);
            let depth = match wanted {
                Wanted::Unasked => outflow.pipeline_depth,
                Wanted::Lacking => END_GAME_PIPELINE_DEPTH,
            };
            if outflow.in_flight >= depth || !state.takes_pieces() {
                continue;
            }
            // Without windows there is always room, and testing for them first spares two look-ups.
            let slots = &self.membership.slots;
            if context.windows.is_some() && !context.has_room(slots.occupant(node), slots.occupant(peer)) {
                continue;
            }
            let Some(piece) = self.choose_piece(node, peer, wanted, context.swarm.chunks) else { continue };
            self.neighbourhoods[node.index()].count_chunk_sent(turn);
            self.pieces.ask(peer, piece);
            let has_begun_end_game = wanted == Wanted::Unasked
                && self.states[peer.index()].wanted(peer, &self.rules, &self.pieces) == Wanted::Lacking;
            if has_begun_end_game {
                self.wake_neighbours(peer, context);
            }
            match &mut self.states[peer.index()].role {
                PeerRole::Helper { credit } => *credit -= SHARE_RATIO,
                _ => self.add_credit(node, 1, context),
            }
            return Some(Transfer::new(Chunk::piece(piece), self.membership.slots.occupant(peer)).held());
        }
        None
    }

    /// Adds to the credit of `node`, if it is a helper. Its neighbours are woken once it can afford a piece again.
    pub(super) fn add_credit(&mut self, node: NodeSlot, earned: u32, context: &mut Context<'_>) {
        let PeerRole::Helper { credit } = &mut self.states[node.index()].role else { return };
        let was_short = *credit < SHARE_RATIO;
        *credit = credit.saturating_add(earned);
        if was_short && *credit >= SHARE_RATIO {
            self.wake_neighbours(node, context);
        }
    }

    /// Chooses the piece that is rarest among the neighbours of `peer`. A smart seed chooses the one that it has served
    /// least instead.
    #[inline(always)]
    fn choose_piece(&mut self, node: NodeSlot, peer: NodeSlot, wanted: Wanted, pieces: u32) -> Option<u32> {
        let start = self.membership.rng.random_range(0..pieces);
        let ties = TieBreak::new(start, pieces);
        if !self.states[node.index()].is_smart_seed {
            return self.pieces.rarest(node, peer, wanted, &self.neighbourhoods[peer.index()].peers, ties);
        }
        let served = self.served.get_mut(&node)?;
        let piece = self.pieces.lowest(node, peer, wanted, served, ties)?;
        counts::raise_in_order(served, piece);
        Some(piece)
    }

    /// Frees the place in its sender's pipeline of a chunk that has arrived or been lost.
    #[inline(always)]
    pub(super) fn end_transfer(&mut self, delivery: Delivery, context: &mut Context<'_>) {
        let Some(from) = self.membership.slots.of(delivery.from) else { return };
        if let Some(to) = self.membership.slots.of(delivery.to)
            && let Some(outflow) = self.neighbourhoods[from.index()].outflow(to)
        {
            outflow.in_flight = outflow.in_flight.saturating_sub(1);
        }
        self.wake(from, context);
    }

    /// The peer that the node `id` will probably serve next.
    #[inline]
    pub(super) fn next_served(&self, id: NodeId) -> Option<NodeSlot> {
        let node = self.membership.slots.get(id)?;
        self.neighbourhoods[node.index()].next_served()
    }
}
