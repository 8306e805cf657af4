//! A plan in the form that dispatchers consult for every chunk.
//!
//! The seeds act as one pool. Each has slots, which its [`Pacer`] spaces at its planned rate. Whichever seed has a slot takes the
//! pool's next [`Turn`], and the turns go round the direct flows and the feeds in proportion to their rates.

use std::cell::OnceCell;
use std::f64::consts::FRAC_1_SQRT_2;
use std::sync::Arc;

use crate::controller::Context;
use crate::model::{NodeId, Plan, Rate, Relay, Tick};
use crate::plan::{FairQueue, FeedSplitter, Rotation, Rounding, rotate, staggered};

/// A rate within this part of the uplink is the uplink, so that rounding leaves no gaps between a seed's chunks.
const FULL_UPLINK_TOLERANCE: f64 = 1e-9;

/// What the pool's next chunk is for.
#[derive(Clone, Copy)]
pub(super) enum Turn {
    Direct(NodeId),
    Feed(NodeId),
}

impl Turn {
    pub(super) fn peer(self) -> NodeId {
        let (Turn::Direct(peer) | Turn::Feed(peer)) = self;
        peer
    }
}

/// Holds a node to a rate below its uplink's.
#[derive(Clone, Copy, Default)]
pub(super) struct Pacer {
    rate: Rate,
    /// The time between two slots, which is 0 while the node has nothing to send.
    interval: Tick,
    last_slot: Option<Tick>,
}

impl Pacer {
    pub(super) fn set(&mut self, node: NodeId, rate: Rate, context: &mut Context<'_>) {
        if self.rate == rate {
            return;
        }
        self.rate = rate;
        let uplink = context.swarm.node(node).uplink;
        let paced_rate = if rate < uplink * (1.0 - FULL_UPLINK_TOLERANCE) { rate } else { uplink };
        let interval = if rate > 0.0 { context.chunk_ticks(paced_rate).max(1) } else { 0 };
        if interval != self.interval && interval > 0 {
            context.wake(node);
        }
        self.interval = interval;
    }

    pub(super) fn is_set(&self) -> bool {
        self.interval > 0
    }

    /// Takes the node's next slot and says so, if that is due. Otherwise it has the node woken for it.
    #[inline]
    pub(super) fn take_slot(&mut self, node: NodeId, context: &mut Context<'_>) -> bool {
        if !self.is_set() {
            return false;
        }
        if self.last_slot.is_some_and(|last| last + self.interval > context.now) {
            self.skip_slot(node, context);
            return false;
        }
        self.last_slot = Some(context.now);
        true
    }

    /// Has the node woken for its next slot.
    pub(super) fn skip_slot(&self, node: NodeId, context: &mut Context<'_>) {
        context.wake_at_tick(node, self.last_slot.unwrap_or(0) + self.interval);
    }
}

/// The receivers of one relayed chunk.
pub(super) struct Fanout<'a> {
    /// The chunk goes to the first `members` of `peers`, in the order of `rotation`.
    pub peers: &'a Arc<[NodeId]>,
    pub members: usize,
    pub rotation: Rotation,
    /// Whether the relay itself gains nothing from the chunk.
    pub passes_through: bool,
    /// Whether no peer is listed twice.
    pub is_distinct: bool,
}

/// One node's part in the plan, and what it keeps from one plan to the next.
#[derive(Clone, Copy)]
struct NodePart {
    /// Where its entries begin among the plan's relays, and how many it has.
    first_entry: u32,
    entries: u32,
    splitter: FeedSplitter,
    /// How long its direct flow and its feed must still wait, as parts of their periods.
    direct_phase: f64,
    feed_phase: f64,
    /// What it sends as a seed. It is set only while a plan is being adopted.
    supply: Rate,
}

impl NodePart {
    /// Unrelated irrational steps keep a node's phases independent of each other.
    fn new(node: usize) -> Self {
        let direct_phase = (node as f64 * 2f64.sqrt()).fract();
        Self {
            first_entry: 0,
            entries: 0,
            splitter: FeedSplitter::new(node),
            direct_phase,
            feed_phase: staggered(node),
            supply: 0.0,
        }
    }

    fn entries_in<'p>(&self, plan: &'p Plan) -> Option<&'p [Relay]> {
        (self.entries > 0).then(|| &plan.relays[self.first_entry as usize..][..self.entries as usize])
    }
}

pub(super) struct TurnSchedule {
    plan: Plan,
    turns: FairQueue<Turn>,
    parts: Vec<NodePart>,
    /// Each node's pacer, which is set only for the plan's seeds.
    pub pacers: Vec<Pacer>,
    /// Where in its audience the last relayed chunk began, from 0 to 1.
    last_start: f64,
    has_distinct_audiences: bool,
    /// Room for marking the members of one audience. All are false between plans.
    is_listed: Vec<bool>,
    /// It is worked out when it is first needed, since only uncoded plans have a use for it.
    rounding: OnceCell<Rounding>,
}

impl TurnSchedule {
    pub(super) fn new(nodes: usize) -> Self {
        Self {
            plan: Plan::default(),
            turns: FairQueue::new([]),
            parts: (0..nodes).map(NodePart::new).collect(),
            pacers: vec![Pacer::default(); nodes],
            last_start: 0.0,
            has_distinct_audiences: true,
            is_listed: vec![false; nodes],
            rounding: OnceCell::new(),
        }
    }

    /// Switches to `plan`. Every flow keeps its phase, or short epochs would starve the slow ones.
    pub(super) fn adopt(&mut self, mut plan: Plan, context: &mut Context<'_>) {
        for (turn, phase) in self.turns.phases() {
            match turn {
                Turn::Direct(peer) => self.parts[peer.index()].direct_phase = phase,
                Turn::Feed(relay) => self.parts[relay.index()].feed_phase = phase,
            }
        }
        for relay in &self.plan.relays {
            self.parts[relay.node.index()].entries = 0;
        }
        if !plan.relays.is_sorted_by_key(|relay| relay.node) {
            plan.relays.sort_by_key(|relay| relay.node);
        }
        self.queue_turns(&plan);
        self.set_pacers(&plan, context);
        self.has_distinct_audiences = plan.audiences.iter().all(|audience| self.are_distinct(&audience.peers));
        self.plan = plan;
        self.rounding.take();
    }

    /// The relays of `plan` must be in the order of their nodes.
    fn queue_turns(&mut self, plan: &Plan) {
        let mut turns = Vec::with_capacity(plan.direct.len() + plan.relays.len());
        let direct_turn =
            |&(peer, rate): &(NodeId, Rate)| (Turn::Direct(peer), rate, self.parts[peer.index()].direct_phase);
        turns.extend(plan.direct.iter().map(direct_turn));
        let mut first_entry = 0;
        for entries in plan.relays.chunk_by(|a, b| a.node == b.node) {
            let relay = entries[0].node;
            let part = &mut self.parts[relay.index()];
            part.first_entry = first_entry;
            part.entries = entries.len() as u32;
            first_entry += part.entries;
            turns.push((Turn::Feed(relay), entries.iter().map(|entry| entry.feed).sum(), part.feed_phase));
        }
        self.turns = FairQueue::new(turns);
    }

    /// Gives the seeds of `plan` their rates, and stops those that only the last plan had.
    fn set_pacers(&mut self, plan: &Plan, context: &mut Context<'_>) {
        for (seed, rate) in plan.seed_rates() {
            self.parts[seed.index()].supply = rate;
        }
        for &(seed, _) in self.plan.seeds.iter().chain(&plan.seeds) {
            self.pacers[seed.index()].set(seed, self.parts[seed.index()].supply, context);
        }
        for &(seed, _) in &plan.seeds {
            self.parts[seed.index()].supply = 0.0;
        }
    }

    /// Whether `peers` are all different nodes of the swarm.
    fn are_distinct(&mut self, peers: &[NodeId]) -> bool {
        let mut are_distinct = true;
        for peer in peers {
            match self.is_listed.get_mut(peer.index()) {
                Some(is_listed @ false) => *is_listed = true,
                _ => are_distinct = false,
            }
        }
        for peer in peers {
            if let Some(is_listed) = self.is_listed.get_mut(peer.index()) {
                *is_listed = false;
            }
        }
        are_distinct
    }

    pub(super) fn plan(&self) -> &Plan {
        &self.plan
    }

    pub(super) fn rounding(&self, context: &Context<'_>) -> &Rounding {
        self.rounding.get_or_init(|| Rounding::new(&self.plan, context.swarm, context.wire_size))
    }

    /// How many direct flows and feeds there are.
    pub(super) fn flow_count(&self) -> usize {
        self.turns.len()
    }

    #[inline]
    pub(super) fn next_turn(&mut self) -> Option<Turn> {
        self.turns.next()
    }

    /// The audience of `relay`'s first entry in the plan, and how many of its members it serves.
    pub(super) fn audience(&self, relay: NodeId) -> Option<(&Arc<[NodeId]>, usize)> {
        let entry = self.parts[relay.index()].entries_in(&self.plan)?[0];
        Some((&self.plan.audiences[entry.audience].peers, entry.served))
    }

    /// Who gets `relay`'s next chunk; `None` if the plan has no use for the relay.
    pub(super) fn fanout(&mut self, relay: NodeId) -> Option<Fanout<'_>> {
        let part = &mut self.parts[relay.index()];
        let entries = part.entries_in(&self.plan)?;
        let reach = part.splitter.next(entries, |audience| &self.plan.audiences[audience])?;
        // The starts step by an irrational number that shares no rhythm with those of the phases.
        let start = (rotate(&mut self.last_start, FRAC_1_SQRT_2) * reach.members as f64) as usize;
        Some(Fanout {
            peers: &self.plan.audiences[reach.entry.audience].peers,
            members: reach.members,
            rotation: Rotation::new(0..reach.members, start),
            passes_through: reach.passes_through,
            is_distinct: self.has_distinct_audiences,
        })
    }
}
