//! The dispatcher without coding: Xie et al., Algorithms 4 and 5.
//!
//! A tree carries a piece that its foremost unfinished member lacks, the papers' "interesting chunk".

use super::errands::Errands;
use super::ledger::Ledger;
use super::replanning::Replanning;
use super::schedule::Turn;
use crate::cache::Whereabouts;
use crate::controller::{Chunk, Context, Controller, Delivery, NextSenders, Transfer};
use crate::model::{Findings, NodeId, Overload, Status, Swarm, Tick};
use crate::theory::bounds;

const FEED: u16 = 1;
const FEED_NOT_KEPT: u16 = 2;
/// After this many wasted turns for each node, a seed tries less and less often.
const LONGEST_IDLING: usize = 1000;

pub(super) struct PieceDispatcher<'a> {
    plans: Replanning<'a>,
    ledger: Ledger,
    /// By relay, the pieces on their way to it, each with the peers to forward it to.
    expected: Vec<Vec<(u32, Errands)>>,
    /// By seed, the feeds to send again.
    lost_feeds: Vec<Vec<Transfer>>,
    /// By node. A relay that needs longer for one copy than the whole run should take leaves its pieces to be sent as
    /// stragglers.
    is_too_slow: Vec<bool>,
    has_narrow_core: bool,
    /// Whether a seed waits for a full window. If it went on to other trees, those would carry more than their part of
    /// the file, and the scheme would be another one.
    keeps_turns: bool,
    are_seeds_asleep: bool,
    feeds_under_way: usize,
    /// Turns in a row that had nothing to send, and when the last one had.
    wasted_turns: usize,
    last_used: Tick,
}

impl<'a> PieceDispatcher<'a> {
    pub(super) fn new(plans: Replanning<'a>, swarm: &Swarm) -> Self {
        let nodes = swarm.nodes.len();
        Self {
            plans,
            ledger: Ledger::new(swarm),
            expected: vec![Vec::new(); nodes],
            lost_feeds: vec![Vec::new(); nodes],
            is_too_slow: Vec::new(),
            has_narrow_core: swarm.has_narrow_core(),
            keeps_turns: false,
            are_seeds_asleep: false,
            feeds_under_way: 0,
            wasted_turns: 0,
            last_used: 0,
        }
    }

    fn direct(&mut self, peer: NodeId, context: &mut Context<'_>) -> Option<Transfer> {
        let piece =
            (context.wants_more(peer) && self.ledger.is_open(peer)).then(|| self.ledger.last_unpromised(peer))??;
        self.ledger.promise(piece, peer, context);
        self.ledger.mark_sent(piece, peer);
        Some(Transfer::new(Chunk::piece(piece), peer).last_hop().by_fallback(self.plans.is_falling_back()))
    }

    fn feed(&mut self, relay: NodeId, context: &mut Context<'_>) -> Option<Transfer> {
        let fanout = self.plans.schedule.fanout(relay).filter(|_| context.is_online(relay))?;
        let keeper = (!fanout.passes_through).then_some(relay);
        let member = self.ledger.first_taker(fanout.peers, fanout.count, context);
        let leader = member.or(keeper.filter(|&relay| context.wants_more(relay) && self.ledger.is_open(relay)))?;
        let piece = self.ledger.first_unpromised(leader)?;

        let onward = Errands::round(piece, fanout.peers, [fanout.start..fanout.count, 0..fanout.start], |peer| {
            peer != relay && context.wants_more(peer) && self.ledger.promise(piece, peer, context)
        });
        self.expected[relay.index()].push((piece, onward));
        self.feeds_under_way += 1;
        let transfer = Transfer::new(Chunk::piece(piece), relay);
        if keeper.is_none() && leader != relay {
            return Some(transfer.passing_through().tagged(FEED_NOT_KEPT));
        }
        self.ledger.promise(piece, relay, context);
        self.ledger.mark_sent(piece, relay);
        Some(transfer.tagged(FEED))
    }

    /// A feed has arrived or never will; returns where it was to go from there.
    fn take_expected(&mut self, relay: NodeId, piece: u32, context: &mut Context<'_>) -> Errands {
        self.feeds_under_way -= 1;
        if self.feeds_under_way == 0 {
            context.wake(NodeId::SOURCE);
        }
        let expected = &mut self.expected[relay.index()];
        expected.iter().position(|entry| entry.0 == piece).map_or_else(Errands::default, |at| expected.remove(at).1)
    }

    /// A straggler for `node` to send in its relay's place.
    fn rescue(&mut self, node: NodeId, context: &mut Context<'_>) -> Option<Transfer> {
        let straggler = self.ledger.rescue(node, context)?;
        Some(onward(straggler).by_fallback(true))
    }

    /// Whether the seeds have nothing to do until a promise is broken.
    fn has_dealt_all(&self, context: &Context<'_>) -> bool {
        let is_open = |peer: NodeId| context.wants_more(peer) && self.ledger.is_open(peer);
        self.ledger.holds_rescues() && !context.swarm.peers().any(is_open)
    }

    fn wake_seeds(&mut self, context: &mut Context<'_>) {
        if std::mem::take(&mut self.are_seeds_asleep) {
            self.plans.schedule.plan().seeds.iter().for_each(|seed| context.wake(seed.0));
        }
    }

    #[inline(never)]
    fn follow_plan(&mut self, seed: NodeId, context: &mut Context<'_>) -> Option<Transfer> {
        if !self.plans.schedule.paces[seed.index()].take_slot(seed, context) {
            return None;
        }
        let repeated = self.lost_feeds[seed.index()].pop().or_else(|| self.ledger.dequeue(seed, context).map(onward));
        if repeated.is_some() {
            return repeated;
        }
        let turn = self.plans.next_turn(context)?;
        if !self.keeps_turns && !self.plans.has_room(seed, turn.peer(), context) {
            return None;
        }
        let transfer = match turn {
            Turn::Direct(peer) => self.direct(peer, context),
            Turn::Feed(relay) => self.feed(relay, context),
        };
        if transfer.is_some() {
            (self.wasted_turns, self.last_used) = (0, context.now);
        } else if self.has_dealt_all(context) {
            // Trying every slot would keep the swarm from falling quiet, and so hold the rescues for ever.
            self.are_seeds_asleep = true;
        } else if self.wasted_turns < LONGEST_IDLING * self.expected.len() || !self.has_narrow_core {
            self.wasted_turns += 1;
            self.plans.waste_turn(seed, context);
        } else {
            // Everything is stuck in a slow core, and trying every slot meanwhile could take for ever.
            context.wake_at_tick(seed, context.now + (context.now - self.last_used) / 64 + 1);
        }
        transfer
    }
}

fn onward((piece, to): (u32, NodeId)) -> Transfer {
    Transfer::new(Chunk::piece(piece), to).last_hop()
}

impl Controller for PieceDispatcher<'_> {
    fn next(&mut self, node: NodeId, context: &mut Context<'_>) -> Option<Transfer> {
        if self.plans.schedule.paces[node.index()].is_set() {
            return self.follow_plan(node, context).or_else(|| self.rescue(node, context));
        }
        let in_time = !self.is_too_slow[node.index()] || context.status(node) == Status::Seeding;
        let queued = if in_time { self.ledger.dequeue(node, context) } else { None };
        queued.map(onward).or_else(|| self.rescue(node, context))
    }

    fn start(&mut self, context: &mut Context<'_>) {
        let swarm = context.swarm;
        let patience = bounds::kth_finish_bounds(swarm, &bounds::rate_caps(swarm)).pop().unwrap_or(f64::INFINITY);
        self.is_too_slow = swarm.nodes.iter().map(|node| context.wire_size / node.uplink > patience).collect();
        context.senders = [Whereabouts::of(&self.plans.schedule.paces), self.ledger.queues()];
        context.takes_hints = true;
        self.ledger.admit_all(context);
        self.plans.replan(context);
        if Overload::of(self.plans.schedule.plan(), swarm).is_some() {
            self.ledger.hold_rescues();
            self.keeps_turns = !self.plans.schedule.plan().relays.is_empty();
        }
    }

    fn delivered(&mut self, delivery: Delivery, context: &mut Context<'_>) {
        let errands = self.take_expected(delivery.to, delivery.chunk.slot(), context);
        self.ledger.enqueue_all(delivery.to, errands);
    }

    fn lost(&mut self, Delivery { chunk, from, to, tag }: Delivery, context: &mut Context<'_>) {
        let can_repeat = context.is_online(from) && context.is_online(to);
        if can_repeat && tag != 0 {
            let transfer = Transfer::new(chunk, to).tagged(tag);
            self.lost_feeds[from.index()].push(if tag == FEED { transfer } else { transfer.passing_through() });
        } else {
            if tag != FEED_NOT_KEPT {
                self.ledger.mark_unsent(chunk.slot(), to);
            }
            if can_repeat {
                self.ledger.enqueue_first(from, chunk.slot(), to);
            } else {
                let let_down =
                    if tag == 0 { Errands::default() } else { self.take_expected(to, chunk.slot(), context) };
                let_down
                    .chain([(chunk.slot(), to)])
                    .for_each(|(piece, peer)| self.ledger.withdraw(piece, peer, context.swarm));
            }
        }
        context.wake(from);
        self.wake_seeds(context);
    }

    fn changed(&mut self, node: NodeId, context: &mut Context<'_>) {
        if !context.is_online(node) {
            for feed in std::mem::take(&mut self.lost_feeds[node.index()]) {
                self.lost(feed.delivery(node), context);
            }
            self.ledger.cancel_queue(node, context.swarm);
            for (piece, peer) in std::mem::take(&mut self.expected[node.index()]).into_iter().flat_map(|entry| entry.1)
            {
                self.ledger.withdraw(piece, peer, context.swarm);
            }
        }
        self.ledger.changed(node, context);
        self.plans.changed(node, context);
        self.wake_seeds(context);
    }

    fn alarm(&mut self, context: &mut Context<'_>) {
        self.plans.alarm(context);
    }

    fn quiet(&mut self, context: &mut Context<'_>) {
        self.plans.fall_back(context);
        self.ledger.begin_rescues(context);
    }

    fn prefetch(&self, senders: NextSenders) {
        self.ledger.prefetch(senders);
    }

    fn report(&mut self, findings: &mut Findings) {
        self.plans.planner.report(findings);
    }
}
