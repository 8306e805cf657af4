//! How the variant `ordered-chunks` keeps the relays stocked.
//!
//! A relay that is running out for the peer at the front of the order joins a queue, and is in it at most once. A free
//! seed sends a fresh chunk to the relay whose stock so far takes the least time to upload, so stocks grow in
//! proportion to the uplinks.

use std::cmp::Reverse;

use super::state::ChunkCascade;
use crate::controller::{Chunk, Context, Transfer};
use crate::model::{NodeId, Status};

/// The tag of a chunk that a seed sends as stock. The engine carries tags as numbers, and other chunks have none.
pub(super) const STOCK_TAG: u16 = 1;

impl ChunkCascade {
    /// Queues `relay` for the seeds if the `left` chunks for the peer that it serves are too few.
    #[inline(always)]
    pub(super) fn ask_for_stock(&mut self, relay: NodeId, left: usize) {
        let sender = &mut self.senders[relay.index()];
        if sender.should_ask(left, self.slowest_relay_ticks) {
            sender.is_asking = true;
            // The stock counts with half of the chunk that is asked for, so that among empty relays the fastest is
            // first.
            let half_chunks = 2 * (sender.stock.len() as u64 + u64::from(sender.expected)) + 1;
            let upload_time = half_chunks.saturating_mul(sender.uplink_ticks / 2 + 1);
            self.asking.push(Reverse((upload_time, relay)));
        }
    }

    /// Takes from the queues the relay that `seed` should feed next, of those that it has room to send to.
    fn next_asking(&mut self, seed: NodeId, context: &Context<'_>) -> Option<NodeId> {
        if self.deferred.front().is_some_and(|&relay| context.has_room(seed, relay)) {
            return self.deferred.pop_front();
        }
        loop {
            let Reverse((_, relay)) = self.asking.pop()?;
            if context.has_room(seed, relay) {
                return Some(relay);
            }
            self.deferred.push_back(relay);
        }
    }

    /// A chunk of stock from `seed` for the next relay that asks and can still use one.
    #[inline(never)]
    pub(super) fn feed(&mut self, seed: NodeId, context: &mut Context<'_>) -> Option<Transfer> {
        if !self.uses_stock {
            return None;
        }
        loop {
            let relay = self.next_asking(seed, context)?;
            self.senders[relay.index()].is_asking = false;
            let is_helper = context.status(relay) == Status::Helping;
            if is_helper || self.is_open(relay, context) {
                // A helper is fed without limit, so it gets back what booking takes from its allowance.
                self.receivers[relay.index()].allowance += u32::from(is_helper && self.counts_allowances);
                self.book(relay, context);
                self.senders[relay.index()].expected += 1;
                self.ask_if_short(relay, context);
                return Some(Transfer::new(Chunk::FRESH, relay).tagged(STOCK_TAG));
            }
        }
    }

    /// Asks for stock if `relay` has too little for the first peer that it could serve.
    #[inline(never)]
    pub(super) fn ask_if_short(&mut self, relay: NodeId, context: &Context<'_>) {
        // A relay that would not ask even with nothing left is spared the search.
        if !self.senders[relay.index()].should_ask(0, self.slowest_relay_ticks) {
            return;
        }
        let could_serve = |&&peer: &&NodeId| peer != relay && self.is_open(peer, context);
        if let Some(&first) = self.order.peers[..self.servable].iter().find(could_serve) {
            let left = self.senders[relay.index()].stock.unsent(&self.receivers[first.index()].cursors).len();
            self.ask_for_stock(relay, left);
        }
    }
}
