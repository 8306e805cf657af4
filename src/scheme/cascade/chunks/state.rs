//! All that the variant `ordered-chunks` keeps: a record of each node as a sender, one as a receiver, and the plan.
//!
//! The records are read for every chunk, so each is aligned to a cache line. Fields that end in `_ticks` are the time
//! that one chunk takes at some rate, unless they say otherwise; a larger one means a slower link.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use super::stock::{Cursors, Stock, StockSlots};
use crate::controller::PendingChanges;
use crate::model::{NEVER, NodeId, Seconds, Setup, Tick};
use crate::plan::Lineup;
use crate::scheme::cascade::order::Order;
use crate::util::tournament::Tournament;

/// How many chunks a downlink may be booked ahead. It evens out the senders' irregular timing.
pub(super) const BOOKING_DEPTH: u64 = 12;

/// A peer as a receiver.
#[derive(Clone, Default)]
#[repr(align(64))]
pub(super) struct ChunkReceiver {
    /// How many more chunks it may be sent. It counts down only if [`ChunkCascade::counts_allowances`].
    pub allowance: u32,
    pub downlink_ticks: Tick,
    /// When its downlink will be through with all that it has been sent.
    pub booked_until: Tick,
    /// Its position in the order at the last plan that had it among the filled peers. It may be out of date.
    pub position: u32,
    pub cursors: Cursors,
}

impl ChunkReceiver {
    /// When its downlink has room for another chunk.
    pub(super) fn room_at(&self) -> Tick {
        self.booked_until.saturating_sub(self.downlink_ticks.saturating_mul(BOOKING_DEPTH))
    }
}

/// A node as a sender.
#[derive(Clone, Default)]
#[repr(align(64))]
pub(super) struct ChunkSender {
    pub uplink_ticks: Tick,
    pub stock: Stock,
    /// How many chunks of stock are on their way to it.
    pub expected: u32,
    /// It asks for more stock when fewer chunks than this are left for the peer that it serves.
    pub low_water: u32,
    /// Whether it is in one of the queues of relays that ask for stock.
    pub is_asking: bool,
    /// The position in the order at which its next search begins, since no earlier peer can use any of its stock.
    pub resume_at: u32,
    /// The [`ChunkCascade::generation`] for which `resume_at` holds.
    pub generation: u32,
    /// How many times in a row it found nobody to send to.
    pub refusals: u32,
}

impl ChunkSender {
    /// Whether it should ask for stock, with `left` chunks for the peer that it serves.
    #[inline(always)]
    pub(super) fn should_ask(&self, left: usize, slowest_relay_ticks: Tick) -> bool {
        !self.is_asking
            && self.uplink_ticks <= slowest_relay_ticks
            && left + (self.expected as usize) < self.low_water as usize
    }
}

/// The controller of the variant `ordered-chunks`.
pub(in crate::scheme::cascade) struct ChunkCascade {
    pub(super) order: Order,
    /// How long a change in the swarm takes to become known, and the changes that are not known yet.
    pub(super) replan_delay: Seconds,
    pub(super) pending: PendingChanges<Tick>,
    /// Each node's two records, at the node's index.
    pub(super) receivers: Vec<ChunkReceiver>,
    pub(super) senders: Vec<ChunkSender>,
    /// When the downlink of each filled peer has room, by position in the order. The soonest wins.
    pub(super) filled: Tournament,
    pub(super) filled_count: usize,
    /// How many peers of the order may be served: all, unless a change that is not known yet has overtaken the plan.
    pub(super) servable: usize,
    /// The time of a chunk at the rate that the plan gives the first peer after the filled ones.
    pub(super) leftover_ticks: Tick,
    /// The first peer after the filled ones, while it is held to its planned rate.
    pub(super) throttled: Option<NodeId>,
    /// A counter that rises whenever peers that a search has passed over may be able to use stock again.
    pub(super) generation: u32,
    pub(super) stock_slots: StockSlots,
    /// The relays that asked for stock when there was no room in the core.
    pub(super) deferred: VecDeque<NodeId>,
    /// The other relays that ask for stock, by how long their stock so far takes to upload.
    pub(super) asking: BinaryHeap<Reverse<(Tick, NodeId)>>,
    /// Whether stock is of any use. It is not when the seeds alone can fill every downlink.
    pub(super) uses_stock: bool,
    /// Relays slower than this are not fed, since the faster ones can pass on all that the seeds send.
    pub(super) slowest_relay_ticks: Tick,
    pub(super) relays_fastest_first: Lineup,
    /// The working seed with the fastest uplink. The source stands in while there is none.
    pub(super) fastest_seed: NodeId,
    /// The time of one chunk at the whole swarm's upload rate.
    pub(super) swarm_ticks: Tick,
    /// The time of one chunk at the mean uplink of the nodes that are online.
    pub(super) typical_ticks: Tick,
    /// An upper bound on `swarm_ticks` and on the time of a chunk at any downlink in the order.
    pub(super) slowest_ticks: Tick,
    /// Whether sending to a peer stops when its allowance is spent. Otherwise the engine says when to stop.
    pub(super) counts_allowances: bool,
    /// Under a code for which an allowance may prove too small, how long after its last chunk is sent that is known.
    pub(super) feedback_delay: Option<Tick>,
}

impl ChunkCascade {
    /// A controller without records. They are made when the run starts, since they need the engine's clock.
    pub(in crate::scheme::cascade) fn new(setup: &Setup) -> Self {
        Self {
            order: Order::new(&setup.swarm),
            replan_delay: setup.replan_delay,
            pending: PendingChanges::new(),
            receivers: Vec::new(),
            senders: Vec::new(),
            filled: Tournament::new(std::iter::empty()),
            filled_count: 0,
            servable: 0,
            leftover_ticks: 0,
            throttled: None,
            generation: 0,
            stock_slots: StockSlots::default(),
            deferred: VecDeque::new(),
            asking: BinaryHeap::new(),
            uses_stock: false,
            slowest_relay_ticks: NEVER,
            relays_fastest_first: Lineup::new(&setup.swarm),
            fastest_seed: NodeId::SOURCE,
            swarm_ticks: 0,
            typical_ticks: 0,
            slowest_ticks: 0,
            counts_allowances: false,
            feedback_delay: None,
        }
    }
}
