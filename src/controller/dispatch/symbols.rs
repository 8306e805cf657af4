//! The dispatcher for rateless codes.
//!
//! Every chunk from the pool is fresh, so any of them helps anybody, and nothing need be recorded of who has what. A seed sends one
//! in each of its turns. A relay queues the chunks that it is fed, and passes them round its audience one after another.

use std::collections::VecDeque;
use std::sync::Arc;

use super::gaps::Gaps;
use super::replanning::Replanning;
use super::schedule::Turn;
use crate::controller::{Chunk, Context, Controller, Delivery, Transfer};
use crate::model::{Findings, NodeId, Status, Swarm};
use crate::plan::Rotation;

/// A relay this far behind is held up by a congested core, and is given no more to pass on.
const LONGEST_BACKLOG: usize = 64;

/// After passing over so many peers, a round looks up how long the gap is.
const LONG_GAP: u32 = 32;

/// The chunk that a relay is passing round. It fills one cache line, which is all that most copies touch.
#[repr(align(64))]
struct RelayRound {
    peers: Arc<[NodeId]>,
    /// Between rounds this is `Chunk::FRESH`, whose release does nothing.
    chunk: Chunk,
    rotation: Rotation,
    /// Whether no peer is listed twice.
    is_distinct: bool,
    /// Whether the relay has had a chunk since it was last found without any. If not, its backlog need not be looked at.
    is_fed: bool,
}

impl RelayRound {
    fn idle() -> Self {
        Self {
            peers: Arc::default(),
            chunk: Chunk::FRESH,
            rotation: Rotation::default(),
            is_distinct: true,
            is_fed: false,
        }
    }

    /// Moves on by one peer, and gives the copy for it if it takes one.
    #[inline(always)]
    fn step(&mut self, from: NodeId, context: &Context<'_>) -> Option<Transfer> {
        let to = self.peers[self.rotation.next()?];
        if to == from || !context.wants_more(to) || !context.has_room(from, to) {
            return None;
        }
        let transfer = Transfer::new(self.chunk, to);
        Some(if self.is_distinct { transfer.only_copy() } else { transfer.last_hop() })
    }

    fn jump_gap(&mut self, gaps: &mut Gaps, context: &Context<'_>) {
        let length = gaps.length(&self.peers, self.rotation.upcoming(), |peer| context.wants_more(peer));
        self.rotation.pass_over(length);
    }
}

pub(super) struct SymbolDispatcher<'a> {
    plans: Replanning<'a>,
    /// Each node's present round.
    rounds: Vec<RelayRound>,
    /// The chunks that each relay has been fed and has not begun to pass on.
    backlogs: Vec<VecDeque<Chunk>>,
    gaps: Gaps,
}

impl<'a> SymbolDispatcher<'a> {
    pub(super) fn new(plans: Replanning<'a>, swarm: &Swarm) -> Self {
        Self {
            plans,
            rounds: swarm.ids().map(|_| RelayRound::idle()).collect(),
            backlogs: vec![VecDeque::new(); swarm.nodes.len()],
            gaps: Gaps::default(),
        }
    }

    fn continue_round(&mut self, node: NodeId, context: &Context<'_>) -> Option<Transfer> {
        let round = &mut self.rounds[node.index()];
        let mut passed = 0;
        while !round.rotation.is_over() {
            if let Some(transfer) = round.step(node, context) {
                return Some(transfer);
            }
            passed += 1;
            if passed % LONG_GAP == 0 {
                round.jump_gap(&mut self.gaps, context);
            }
        }
        None
    }

    fn end_round(&mut self, node: NodeId, context: &mut Context<'_>) {
        let round = &mut self.rounds[node.index()];
        round.rotation = Rotation::default();
        context.release(std::mem::replace(&mut round.chunk, Chunk::FRESH));
    }

    /// The next copy of this round or a later one. An audience is chosen only as its round begins,
    /// so that a chunk that has waited follows the latest plan.
    #[inline(never)]
    fn search_rounds(&mut self, node: NodeId, context: &mut Context<'_>) -> Option<Transfer> {
        loop {
            if let Some(transfer) = self.continue_round(node, context) {
                return Some(transfer);
            }
            self.end_round(node, context);
            let round = &mut self.rounds[node.index()];
            let Some(chunk) = self.backlogs[node.index()].pop_front() else {
                round.is_fed = false;
                return self.send_fresh(node, context);
            };
            round.chunk = chunk;
            let Some(fanout) = self.plans.schedule.fanout(node) else { continue };
            round.rotation = fanout.rotation;
            round.is_distinct = fanout.is_distinct;
            // Counting references takes two atomic steps, and the audience seldom changes.
            if !Arc::ptr_eq(&round.peers, fanout.peers) {
                round.peers = Arc::clone(fanout.peers);
            }
        }
    }

    /// What `seed` sends in its next slot, if that is due. A relay that is too far behind keeps its feed for itself.
    #[inline(never)]
    fn send_fresh(&mut self, seed: NodeId, context: &mut Context<'_>) -> Option<Transfer> {
        if !self.plans.schedule.pacers[seed.index()].take_slot(seed, context) {
            return None;
        }
        let turn = self.plans.next_turn(context)?;
        if !self.plans.has_room(seed, turn.peer(), context) {
            return None;
        }
        match turn {
            Turn::Feed(relay) if context.is_online(relay) && self.backlogs[relay.index()].len() < LONGEST_BACKLOG => {
                Some(Transfer::new(Chunk::FRESH, relay))
            }
            Turn::Direct(peer) | Turn::Feed(peer) if context.wants_more(peer) => {
                Some(Transfer::new(Chunk::FRESH, peer).last_hop().by_fallback(self.plans.is_falling_back()))
            }
            _ => {
                self.plans.waste_turn(seed, context);
                None
            }
        }
    }
}

impl Controller for SymbolDispatcher<'_> {
    fn next(&mut self, node: NodeId, context: &mut Context<'_>) -> Option<Transfer> {
        let round = &mut self.rounds[node.index()];
        if !round.is_fed {
            return self.send_fresh(node, context);
        }
        round.step(node, context).or_else(|| self.search_rounds(node, context))
    }

    fn start(&mut self, context: &mut Context<'_>) {
        context.prefetch_by_sender(&self.rounds);
        context.also_prefetch_by_sender(&self.plans.schedule.pacers);
        self.plans.replan(context);
    }

    fn delivered(&mut self, delivery: Delivery, _context: &mut Context<'_>) {
        self.backlogs[delivery.to.index()].push_back(delivery.chunk);
        self.rounds[delivery.to.index()].is_fed = true;
    }

    fn changed(&mut self, node: NodeId, context: &mut Context<'_>) {
        // In a fixed allocation a finished peer goes on relaying; otherwise it joins the pool.
        let joins_pool = context.status(node) == Status::Seeding && !self.plans.is_static();
        if joins_pool || !context.is_online(node) {
            self.end_round(node, context);
            self.rounds[node.index()] = RelayRound::idle();
            for chunk in std::mem::take(&mut self.backlogs[node.index()]) {
                context.release(chunk);
            }
        }
        if context.wants_more(node) {
            self.gaps.forget();
        }
        self.plans.changed(node, context);
    }

    fn alarm(&mut self, context: &mut Context<'_>) {
        self.plans.alarm(context);
    }

    fn quiet(&mut self, context: &mut Context<'_>) {
        self.plans.fall_back(context);
    }

    fn report(&mut self, findings: &mut Findings) {
        self.plans.planner.report(findings);
    }
}
