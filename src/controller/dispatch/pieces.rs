//! The dispatcher without coding: Xie et al., Algorithms 4 and 5.
//!
//! A tree carries a piece that its foremost unfinished member lacks, the papers' "interesting chunk".

use super::forwarding::ForwardingQueue;
use super::ledger::Ledger;
use super::replanning::Replanning;
use super::schedule::Turn;
use crate::controller::{Chunk, Context, Controller, Delivery, NextSenders, Transfer};
use crate::model::{Findings, NodeId, Overload, Swarm, Tick};

const FEED: u16 = 1;
const FEED_NOT_KEPT: u16 = 2;
/// After this many wasted turns for each node, a seed tries less and less often.
const LONGEST_IDLING: usize = 1000;

pub(super) struct PieceDispatcher<'a> {
    plans: Replanning<'a>,
    ledger: Ledger,
    /// By relay, the pieces on their way to it, each with the peers to forward it to.
    expected: Vec<Vec<(u32, ForwardingQueue)>>,
    /// By seed, the feeds to send again.
    lost_feeds: Vec<Vec<Transfer>>,
    /// The last peer that was found to take promises, where the search for one begins.
    open_peer: NodeId,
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
            open_peer: NodeId::SOURCE,
            has_narrow_core: swarm.has_narrow_core(),
            keeps_turns: false,
            are_seeds_asleep: false,
            feeds_under_way: 0,
            wasted_turns: 0,
            last_used: 0,
        }
    }

    /// A direct flow keeps to its rate until its peer has everything. So its last pieces are ones that still wait at
    /// relays, which then leave those copies out.
    fn direct(&mut self, peer: NodeId, context: &mut Context<'_>) -> Option<Transfer> {
        if !context.wants_more(peer) {
            return None;
        }
        let piece = if self.ledger.is_open(peer) {
            self.ledger.last_unpromised(peer)
        } else {
            self.ledger.oldest_unsent(peer, context.swarm)
        }?;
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

        let onward =
            ForwardingQueue::round(piece, fanout.peers, [fanout.start..fanout.count, 0..fanout.start], |peer| {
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
    fn take_expected(&mut self, relay: NodeId, piece: u32, context: &mut Context<'_>) -> ForwardingQueue {
        self.feeds_under_way -= 1;
        if self.feeds_under_way == 0 {
            context.wake(NodeId::SOURCE);
        }
        let expected = &mut self.expected[relay.index()];
        expected
            .iter()
            .position(|entry| entry.0 == piece)
            .map_or_else(ForwardingQueue::default, |at| expected.remove(at).1)
    }

    /// A straggler for `node` to send in its relay's place.
    fn rescue(&mut self, node: NodeId, context: &mut Context<'_>) -> Option<Transfer> {
        let straggler = self.ledger.rescue(node, context)?;
        Some(onward(straggler).by_fallback(true))
    }

    /// Whether the seeds have nothing to do until a promise is broken.
    fn has_dealt_all(&mut self, context: &Context<'_>) -> bool {
        if !self.ledger.holds_rescues() || self.wasted_turns < self.plans.schedule.flow_count() {
            return false;
        }
        let is_open = |&peer: &NodeId| context.wants_more(peer) && self.ledger.is_open(peer);
        let found = std::iter::once(self.open_peer).chain(context.swarm.peers()).find(is_open);
        self.open_peer = found.unwrap_or(self.open_peer);
        found.is_none()
    }

    /// Whether a piece that is fed to `relay` now would hold up those that it is for.
    fn is_too_slow(&mut self, relay: NodeId, context: &Context<'_>) -> bool {
        let schedule = &self.plans.schedule;
        let leader = schedule.audience(relay).and_then(|(peers, count)| self.ledger.first_taker(peers, count, context));
        leader.is_some_and(|peer| schedule.rounding(context).is_too_slow(relay, peer, self.ledger.unpromised(peer)))
    }

    /// The next turn, passing over the relays that are too slow.
    fn next_turn(&mut self, context: &mut Context<'_>) -> Option<Turn> {
        for _ in 0..self.plans.schedule.flow_count() {
            match self.plans.next_turn(context)? {
                Turn::Feed(relay) if self.is_too_slow(relay, context) => {}
                turn => return Some(turn),
            }
        }
        self.plans.next_turn(context)
    }

    fn wake_seeds(&mut self, context: &mut Context<'_>) {
        if std::mem::take(&mut self.are_seeds_asleep) {
            self.wasted_turns = 0;
            for seed in &self.plans.schedule.plan().seeds {
                context.wake(seed.0);
            }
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
        let turn = self.next_turn(context)?;
        if !self.keeps_turns && !self.plans.has_room(seed, turn.peer(), context) {
            return None;
        }
        let transfer = match turn {
            Turn::Direct(peer) => self.direct(peer, context),
            Turn::Feed(relay) => self.feed(relay, context),
        };
        if transfer.is_some() {
            self.wasted_turns = 0;
            self.last_used = context.now;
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
        self.ledger.dequeue(node, context).map(onward).or_else(|| self.rescue(node, context))
    }

    fn start(&mut self, context: &mut Context<'_>) {
        context.prefetch_by_sender(&self.plans.schedule.paces);
        self.ledger.prefetch_queues(context);
        context.announce_next_senders();
        self.ledger.admit_all(context);
        self.plans.replan(context);
        let plan = self.plans.schedule.plan();
        self.keeps_turns = !plan.relays.is_empty() && Overload::of(plan, context.swarm).is_some();
    }

    fn delivered(&mut self, delivery: Delivery, context: &mut Context<'_>) {
        let errands = self.take_expected(delivery.to, delivery.chunk.slot(), context);
        self.ledger.enqueue_all(delivery.to, errands);
        if !self.keeps_turns {
            self.ledger.note_relay(delivery.to, context);
        }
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
                    if tag == 0 { ForwardingQueue::default() } else { self.take_expected(to, chunk.slot(), context) };
                for (piece, peer) in let_down.chain([(chunk.slot(), to)]) {
                    self.ledger.withdraw(piece, peer, context.swarm);
                }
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
        self.ledger.hold_rescues();
        self.wake_seeds(context);
    }

    fn quiet(&mut self, context: &mut Context<'_>) {
        self.plans.fall_back(context);
        self.wake_seeds(context);
        self.ledger.begin_rescues(context);
    }

    fn prefetch(&self, senders: NextSenders) {
        self.ledger.prefetch(senders);
    }

    fn report(&mut self, findings: &mut Findings) {
        self.plans.planner.report(findings);
    }
}
