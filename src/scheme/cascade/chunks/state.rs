//! All that `cascade` keeps at chunk level.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use super::stock::{Shelves, Stock, Taken};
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
pub(super) struct Target {
    /// Chunks that it may still be sent.
    pub open: u32,
    pub downlink_ticks: Tick,
    /// When its downlink will be through with all that it has been sent.
    pub booked_until: Tick,
    /// Its place in the order, if it was among the filled peers at any plan.
    pub position: u32,
    pub taken: Taken,
}

impl Target {
    pub(super) fn room_at(&self) -> Tick {
        self.booked_until.saturating_sub(self.downlink_ticks.saturating_mul(BOOKING_DEPTH))
    }
}

/// A node as a sender.
#[derive(Clone, Default)]
#[repr(align(64))]
pub(super) struct Sender {
    pub uplink_ticks: Tick,
    pub stock: Stock,
    /// Stock on its way to it.
    pub expected: u32,
    /// It asks for more when less than this is left for the peer that it serves.
    pub low_water: u32,
    pub asking: bool,
    /// No peer before this position in the order lacks any of its stock, if it was found in this round.
    pub resume_at: u32,
    pub round: u32,
    /// Times in a row that it found every downlink full.
    pub refusals: u32,
}

impl Sender {
    /// Whether it should ask for stock, with `left` chunks for the peer that it serves.
    #[inline(always)]
    pub(super) fn should_ask(&self, left: usize, slowest_relay: Tick) -> bool {
        !self.asking && self.uplink_ticks <= slowest_relay && left + (self.expected as usize) < self.low_water as usize
    }
}

pub(in crate::scheme::cascade) struct ChunkCascade {
    pub(super) order: Order,
    pub(super) delay: Seconds,
    pub(super) pending: PendingChanges<Tick>,
    pub(super) targets: Vec<Target>,
    pub(super) senders: Vec<Sender>,
    /// The first peers, whose downlinks the swarm can fill together, by when each has room.
    pub(super) filled: Tournament,
    pub(super) filled_count: usize,
    /// How many of the order may be served: all, unless the plan has been overtaken by a change that is not known yet.
    pub(super) reach: usize,
    /// The time of a chunk at the rate that the plan gives the first peer after the filled ones.
    pub(super) planned_ticks: Tick,
    /// That peer, while it is held to that rate.
    pub(super) paced: Option<NodeId>,
    /// Counts the times that earlier peers may have come to lack stock again.
    pub(super) round: u32,
    pub(super) shelves: Shelves,
    /// Relays that asked for stock when there was no room in the core.
    pub(super) put_off: VecDeque<NodeId>,
    /// Relays that ask for stock, by how long what they have had takes to upload.
    pub(super) asking: BinaryHeap<Reverse<(Tick, NodeId)>>,
    /// Whether stock is of any use: not when the seeds alone can fill every downlink.
    pub(super) stocking: bool,
    /// Relays slower than this are not stocked: the faster ones can pass on all that the seeds send.
    pub(super) slowest_relay: Tick,
    pub(super) fastest_first: Lineup,
    pub(super) fastest_seed: NodeId,
    /// The time of one chunk at the whole swarm's upload rate, and at a typical node's.
    pub(super) swarm_ticks: Tick,
    pub(super) typical_ticks: Tick,
    /// No less than the time of a chunk at any downlink in the order, nor than `swarm_ticks`.
    pub(super) slowest_ticks: Tick,
    /// Whether it stops sending to a peer after a set number of chunks. Otherwise the engine says when to stop.
    pub(super) rationed: bool,
    /// Under a code that may need more than its ration, how long after the last of it that is known.
    pub(super) verdict_ticks: Option<Tick>,
}

impl ChunkCascade {
    pub(in crate::scheme::cascade) fn new(setup: &Setup) -> Self {
        Self {
            order: Order::new(&setup.swarm),
            delay: setup.replan_delay,
            pending: PendingChanges::new(),
            targets: Vec::new(),
            senders: Vec::new(),
            filled: Tournament::new(std::iter::empty()),
            filled_count: 0,
            reach: 0,
            planned_ticks: 0,
            paced: None,
            round: 0,
            shelves: Shelves::default(),
            put_off: VecDeque::new(),
            asking: BinaryHeap::new(),
            stocking: false,
            slowest_relay: NEVER,
            fastest_first: Lineup::new(&setup.swarm),
            fastest_seed: NodeId::SOURCE,
            swarm_ticks: 0,
            typical_ticks: 0,
            slowest_ticks: 0,
            rationed: false,
            verdict_ticks: None,
        }
    }
}
