//! A plan in the form that dispatchers consult for every chunk.

use std::cell::OnceCell;
use std::sync::Arc;

use crate::controller::Context;
use crate::model::{NodeId, Plan, Rate, Relay, Tick};
use crate::plan::Rounding;
use crate::plan::{FairQueue, GOLDEN, rotate, staggered};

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
pub(super) struct Pace {
    rate: Rate,
    /// Time between chunks; 0 when the node has nothing to send.
    interval: Tick,
    last: Option<Tick>,
}

impl Pace {
    pub(super) fn set(&mut self, node: NodeId, rate: Rate, context: &mut Context<'_>) {
        if std::mem::replace(&mut self.rate, rate) == rate {
            return;
        }
        let uplink = context.swarm.node(node).uplink;
        let before = self.interval;
        self.interval = if rate > 0.0 {
            context.chunk_ticks(if rate < uplink * (1.0 - 1e-9) { rate } else { uplink }).max(1)
        } else {
            0
        };
        if self.interval != before && self.interval > 0 {
            context.wake(node);
        }
    }

    pub(super) fn is_set(&self) -> bool {
        self.interval > 0
    }

    /// Takes the node's next slot if it is due, and otherwise has the node woken for it.
    #[inline]
    pub(super) fn take_slot(&mut self, node: NodeId, context: &mut Context<'_>) -> bool {
        if self.interval == 0 {
            return false;
        }
        if self.last.is_some_and(|last| last + self.interval > context.now) {
            self.skip_slot(node, context);
            return false;
        }
        self.last = Some(context.now);
        true
    }

    /// Has the node woken for its next slot.
    pub(super) fn skip_slot(&self, node: NodeId, context: &mut Context<'_>) {
        context.wake_at_tick(node, self.last.unwrap_or(0) + self.interval);
    }
}

/// The receivers of one relayed chunk: the first `count` of `peers`.
pub(super) struct Fanout<'a> {
    pub peers: &'a Arc<[NodeId]>,
    pub count: usize,
    /// Where to begin, so that relays do not all hit one downlink together.
    pub start: usize,
    /// Whether the relay itself gains nothing from the chunk.
    pub passes_through: bool,
    /// Whether no peer is listed twice.
    pub is_distinct: bool,
}

#[derive(Clone, Copy)]
struct Role {
    /// Its entries in the plan's relays, and their total feed.
    first: u32,
    count: u32,
    feed: Rate,
    threshold: f64,
    direct_phase: f64,
    feed_phase: f64,
    /// As a seed, what it sends; set only while a plan is adopted.
    supply: Rate,
}

pub(super) struct Schedule {
    plan: Plan,
    queue: FairQueue<Turn>,
    roles: Vec<Role>,
    pub paces: Vec<Pace>,
    rotation: f64,
    has_distinct_audiences: bool,
    /// By node; all false between plans.
    is_listed: Vec<bool>,
    /// Worked out when it is first needed, since only uncoded plans have a use for it.
    rounding: OnceCell<Rounding>,
}

impl Schedule {
    pub(super) fn new(nodes: usize) -> Self {
        let role = |at: usize| {
            // Unrelated irrational steps keep a node's phases independent of each other.
            let threshold = (at as f64 * 3f64.sqrt()).fract();
            let direct_phase = (at as f64 * 2f64.sqrt()).fract();
            Role { first: 0, count: 0, feed: 0.0, threshold, direct_phase, feed_phase: staggered(at), supply: 0.0 }
        };
        Self {
            plan: Plan::default(),
            queue: FairQueue::new([]),
            roles: (0..nodes).map(role).collect(),
            paces: vec![Pace::default(); nodes],
            rotation: 0.0,
            has_distinct_audiences: true,
            is_listed: vec![false; nodes],
            rounding: OnceCell::new(),
        }
    }

    /// Switches to `plan`. Every flow keeps its credit, or short epochs would starve the slow ones.
    pub(super) fn adopt(&mut self, mut plan: Plan, context: &mut Context<'_>) {
        for (turn, phase) in self.queue.phases() {
            match turn {
                Turn::Direct(peer) => self.roles[peer.index()].direct_phase = phase,
                Turn::Feed(relay) => self.roles[relay.index()].feed_phase = phase,
            }
        }
        for relay in &self.plan.relays {
            self.roles[relay.node.index()].count = 0;
        }
        if !plan.relays.is_sorted_by_key(|relay| relay.node) {
            plan.relays.sort_by_key(|relay| relay.node);
        }
        let mut turns = Vec::with_capacity(plan.direct.len() + plan.relays.len());
        let direct = plan.direct.iter();
        turns.extend(direct.map(|&(peer, rate)| (Turn::Direct(peer), rate, self.roles[peer.index()].direct_phase)));
        let mut first = 0;
        for entries in plan.relays.chunk_by(|a, b| a.node == b.node) {
            let role = &mut self.roles[entries[0].node.index()];
            role.first = first;
            role.count = entries.len() as u32;
            role.feed = entries.iter().map(|entry| entry.feed).sum();
            first += role.count;
            turns.push((Turn::Feed(entries[0].node), role.feed, role.feed_phase));
        }
        self.queue = FairQueue::new(turns);

        for (seed, rate) in plan.seed_rates() {
            self.roles[seed.index()].supply = rate;
        }
        for &(seed, _) in self.plan.seeds.iter().chain(&plan.seeds) {
            self.paces[seed.index()].set(seed, self.roles[seed.index()].supply, context);
        }
        for (seed, _) in &plan.seeds {
            self.roles[seed.index()].supply = 0.0;
        }
        self.has_distinct_audiences = plan.audiences.iter().all(|audience| self.are_distinct(&audience.peers));
        self.plan = plan;
        self.rounding.take();
    }

    fn are_distinct(&mut self, peers: &[NodeId]) -> bool {
        let mut list = |peer: &NodeId, listed: bool| {
            self.is_listed.get_mut(peer.index()).is_some_and(|was| std::mem::replace(was, listed) != listed)
        };
        let are_distinct = peers.iter().all(|peer| list(peer, true));
        for peer in peers {
            list(peer, false);
        }
        are_distinct
    }

    pub(super) fn plan(&self) -> &Plan {
        &self.plan
    }

    pub(super) fn rounding(&self, context: &Context<'_>) -> &Rounding {
        self.rounding.get_or_init(|| Rounding::new(&self.plan, context.swarm, context.wire_size))
    }

    pub(super) fn flow_count(&self) -> usize {
        self.queue.len()
    }

    #[inline]
    pub(super) fn next_turn(&mut self) -> Option<Turn> {
        self.queue.next()
    }

    /// The audience of `relay`'s first entry in the plan, and how many of its members it serves.
    pub(super) fn audience(&self, relay: NodeId) -> Option<(&Arc<[NodeId]>, usize)> {
        let role = &self.roles[relay.index()];
        let entry = self.plan.relays.get(role.first as usize).filter(|_| role.count > 0)?;
        Some((&self.plan.audiences[entry.audience].peers, entry.served))
    }

    /// Who gets `relay`'s next chunk: every member whose share exceeds a threshold that steps by the
    /// golden ratio. `None` if the plan has no use for the relay.
    pub(super) fn fanout(&mut self, relay: NodeId) -> Option<Fanout<'_>> {
        let role = &mut self.roles[relay.index()];
        let entries =
            self.plan.relays.get(role.first as usize..(role.first + role.count) as usize).filter(|_| role.count > 0)?;
        let (entry, threshold) = Relay::pick(entries, rotate(&mut role.threshold, GOLDEN))?;
        let audience = &self.plan.audiences[entry.audience];
        let count = entry.reach(audience, threshold);
        let start = (rotate(&mut self.rotation, std::f64::consts::FRAC_1_SQRT_2) * count as f64) as usize;
        let passes_through = threshold >= entry.kept;
        let is_distinct = self.has_distinct_audiences;
        Some(Fanout { peers: &audience.peers, count, start, passes_through, is_distinct })
    }
}
