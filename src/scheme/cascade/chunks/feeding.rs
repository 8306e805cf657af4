//! Keeping the relays stocked.

use std::cmp::Reverse;

use super::state::ChunkCascade;
use crate::controller::{Chunk, Context, Transfer};
use crate::model::{NodeId, Status};

impl ChunkCascade {
    /// Queues `relay` for the seeds if the `left` chunks for the peer that it serves are too few.
    #[inline(always)]
    pub(super) fn ask_for_stock(&mut self, relay: NodeId, left: usize) {
        let sender = &mut self.senders[relay.index()];
        if sender.should_ask(left, self.slowest_relay) {
            sender.asking = true;
            let level = (2 * (sender.stock.len() as u64 + u64::from(sender.expected)) + 1)
                .saturating_mul(sender.uplink_ticks / 2 + 1);
            self.asking.push(Reverse((level, relay)));
        }
    }

    /// The relay that `seed` should feed next, of those that it has room to send to.
    fn next_asking(&mut self, seed: NodeId, context: &Context<'_>) -> Option<NodeId> {
        if self.put_off.front().is_some_and(|&relay| context.has_room(seed, relay)) {
            return self.put_off.pop_front();
        }
        loop {
            let Reverse((_, relay)) = self.asking.pop()?;
            if context.has_room(seed, relay) {
                return Some(relay);
            }
            self.put_off.push_back(relay);
        }
    }

    #[inline(never)]
    pub(super) fn feed(&mut self, seed: NodeId, context: &mut Context<'_>) -> Option<Transfer> {
        while self.stocking {
            let relay = self.next_asking(seed, context)?;
            self.senders[relay.index()].asking = false;
            let helping = context.status(relay) == Status::Helping;
            if helping || (context.wants_more(relay) && self.targets[relay.index()].open > 0) {
                self.targets[relay.index()].open += u32::from(helping && self.rationed);
                self.book(relay, context);
                self.senders[relay.index()].expected += 1;
                self.ask_if_short(relay, context);
                return Some(Transfer::new(Chunk::FRESH, relay).tagged(1));
            }
        }
        None
    }

    /// Asks for stock if `relay` has too little for the foremost peer that it could serve.
    #[inline(never)]
    pub(super) fn ask_if_short(&mut self, relay: NodeId, context: &Context<'_>) {
        // One that would not ask with nothing left is spared the search.
        if !self.senders[relay.index()].should_ask(0, self.slowest_relay) {
            return;
        }
        let open = |&&peer: &&NodeId| peer != relay && self.targets[peer.index()].open > 0 && context.wants_more(peer);
        if let Some(&foremost) = self.order.peers[..self.reach].iter().find(open) {
            let left = self.senders[relay.index()].stock.unsent(&self.targets[foremost.index()].taken).len();
            self.ask_for_stock(relay, left);
        }
    }
}
