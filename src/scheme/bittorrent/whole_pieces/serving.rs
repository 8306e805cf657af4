//! Which piece a free uplink sends, and to whom.

use rand::RngExt;

use super::neighbourhood::Slot;
use super::state::{Appetite, WholePieces};
use crate::controller::{Chunk, Context, Delivery, NodeSlot, Transfer};
use crate::model::NodeId;
use crate::scheme::bittorrent::bitfield::TieBreak;
use crate::scheme::bittorrent::counts;
use crate::scheme::bittorrent::rules::SHARE_RATIO;

impl WholePieces {
    /// Serves the next unchoked peer that can take a chunk.
    pub(super) fn serve(&mut self, node: NodeSlot, context: &mut Context<'_>) -> Option<Transfer> {
        let first = self.nodes[node.index()].next_slot();
        let slots = self.nodes[node.index()].slots.len();
        for turn in (first..first + slots).map(|turn| if turn < slots { turn } else { turn - slots }) {
            let Slot { peer, outflow } = self.nodes[node.index()].slots[turn];
            let client = &self.clients[peer.index()];
            let again = client.asks_again(peer, &self.settings, &self.pieces);
            if outflow.in_flight >= if again { 1 } else { outflow.pipeline } || !client.takes_pieces() {
                continue;
            }
            if context.windows.is_some() && !context.has_room(self.seats.occupant(node), self.seats.occupant(peer)) {
                continue;
            }
            let Some(piece) = self.choose(node, peer, again, context.swarm.chunks) else { continue };
            let around = &mut self.nodes[node.index()];
            let outflow = &mut around.slots[turn].outflow;
            outflow.in_flight += 1;
            outflow.given[0] = outflow.given[0].saturating_add(1);
            around.turn = turn + 1;
            self.pieces.ask(peer, piece);
            if !again && self.clients[peer.index()].asks_again(peer, &self.settings, &self.pieces) {
                self.wake_neighbours(peer, context);
            }
            match &mut self.clients[peer.index()].appetite {
                Appetite::Helper { credit } => *credit -= SHARE_RATIO,
                _ => self.credit(node, 1, context),
            }
            return Some(Transfer::new(Chunk::piece(piece), self.seats.occupant(peer)).held());
        }
        None
    }

    /// Adds to the credit of `seat`, if it is a helper.
    pub(super) fn credit(&mut self, seat: NodeSlot, earned: u32, context: &mut Context<'_>) {
        let Appetite::Helper { credit } = &mut self.clients[seat.index()].appetite else { return };
        let was_short = *credit < SHARE_RATIO;
        *credit = credit.saturating_add(earned);
        if was_short && *credit >= SHARE_RATIO {
            self.wake_neighbours(seat, context);
        }
    }

    /// The piece that is rarest around `peer`; from a smart seed, the one that it has served least.
    #[inline(always)]
    fn choose(&mut self, node: NodeSlot, peer: NodeSlot, again: bool, pieces: u32) -> Option<u32> {
        let ties = TieBreak::new(self.rng.random_range(0..pieces), pieces);
        if !self.clients[node.index()].is_smart {
            return self.pieces.rarest(node, peer, again, &self.nodes[peer.index()].peers, ties);
        }
        let served = self.served.get_mut(&node)?;
        self.pieces.lowest(node, peer, again, served, ties).inspect(|&piece| counts::raise_in_order(served, piece))
    }

    #[inline(always)]
    pub(super) fn end_transfer(&mut self, delivery: Delivery, context: &mut Context<'_>) {
        let Some(from) = self.seats.of(delivery.from) else { return };
        if let Some(outflow) = self.seats.of(delivery.to).and_then(|to| self.nodes[from.index()].outflow(to)) {
            outflow.in_flight = outflow.in_flight.saturating_sub(1);
        }
        self.wake(from, context);
    }

    /// The peer that `node` will probably serve next.
    #[inline]
    pub(super) fn next_served(&self, node: NodeId) -> Option<NodeSlot> {
        self.nodes[self.seats.get(node)?.index()].next_served()
    }
}
