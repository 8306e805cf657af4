//! The dispatcher for rateless codes: every chunk from the pool is fresh, so any of them helps anybody.

use std::collections::VecDeque;
use std::sync::Arc;

use super::replanning::Replanning;
use super::schedule::Turn;
use crate::cache::Whereabouts;
use crate::controller::{Chunk, Context, Controller, Delivery, Transfer};
use crate::model::{Findings, NodeId, Status, Swarm};

/// A relay this far behind is held up by a congested core, and is given no more to pass on.
const LONGEST_BACKLOG: usize = 64;

/// The chunk that a relay is passing round.
#[repr(align(64))]
struct Round {
    peers: Arc<[NodeId]>,
    /// `Chunk::FRESH` between rounds.
    chunk: Chunk,
    count: u32,
    at: u32,
    left: u32,
    /// Whether no peer is listed twice.
    is_distinct: bool,
    /// Whether the relay has had a chunk since it was last found without any. If not, its backlog need not be looked at.
    is_fed: bool,
}

impl Round {
    fn idle() -> Self {
        Self { peers: Arc::default(), chunk: Chunk::FRESH, count: 0, at: 0, left: 0, is_distinct: true, is_fed: false }
    }
}

pub(super) struct SymbolDispatcher<'a> {
    plans: Replanning<'a>,
    rounds: Vec<Round>,
    backlogs: Vec<VecDeque<Chunk>>,
}

impl<'a> SymbolDispatcher<'a> {
    pub(super) fn new(plans: Replanning<'a>, swarm: &Swarm) -> Self {
        Self {
            plans,
            rounds: swarm.ids().map(|_| Round::idle()).collect(),
            backlogs: vec![VecDeque::new(); swarm.nodes.len()],
        }
    }

    #[inline(always)]
    fn continue_round(&mut self, node: NodeId, context: &Context<'_>) -> Option<Transfer> {
        let round = &mut self.rounds[node.index()];
        while round.left > 0 {
            let to = round.peers[round.at as usize];
            round.left -= 1;
            round.at = if round.at + 1 == round.count { 0 } else { round.at + 1 };
            if to != node && context.wants_more(to) && context.has_room(node, to) {
                let transfer = Transfer::new(round.chunk, to);
                return Some(if round.is_distinct { transfer.only_copy() } else { transfer.last_hop() });
            }
        }
        None
    }

    fn end_round(&mut self, node: NodeId, context: &mut Context<'_>) {
        let round = &mut self.rounds[node.index()];
        round.left = 0;
        context.release(std::mem::replace(&mut round.chunk, Chunk::FRESH));
    }

    /// The audience is chosen only now, so that a chunk that has waited follows the latest plan.
    #[inline(never)]
    fn begin_round(&mut self, node: NodeId, context: &mut Context<'_>) -> Option<Transfer> {
        loop {
            self.end_round(node, context);
            let round = &mut self.rounds[node.index()];
            let Some(chunk) = self.backlogs[node.index()].pop_front() else {
                round.is_fed = false;
                return self.send_fresh(node, context);
            };
            round.chunk = chunk;
            let Some(fanout) = self.plans.schedule.fanout(node) else { continue };
            let count = fanout.count as u32;
            (round.count, round.at, round.left) = (count, fanout.start as u32, count);
            round.is_distinct = fanout.is_distinct;
            // Counting references takes two atomic steps, and the audience seldom changes.
            if !Arc::ptr_eq(&round.peers, fanout.peers) {
                round.peers = Arc::clone(fanout.peers);
            }
            if let Some(transfer) = self.continue_round(node, context) {
                return Some(transfer);
            }
        }
    }

    #[inline(never)]
    fn send_fresh(&mut self, seed: NodeId, context: &mut Context<'_>) -> Option<Transfer> {
        if !self.plans.schedule.paces[seed.index()].take_slot(seed, context) {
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
                Some(Transfer::new(Chunk::FRESH, peer).last_hop())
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
        if !self.rounds[node.index()].is_fed {
            return self.send_fresh(node, context);
        }
        self.continue_round(node, context).or_else(|| self.begin_round(node, context))
    }

    fn start(&mut self, context: &mut Context<'_>) {
        context.senders = [Whereabouts::of(&self.rounds), Whereabouts::of(&self.plans.schedule.paces)];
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
            self.rounds[node.index()] = Round::idle();
            std::mem::take(&mut self.backlogs[node.index()]).into_iter().for_each(|chunk| context.release(chunk));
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
