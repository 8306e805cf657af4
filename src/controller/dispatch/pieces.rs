//! The dispatcher for plans without a code.
//!
//! In each of its turns a seed sends one piece: directly to a peer, or as a *feed* to a relay, which copies it to a list of peers, its
//! *audience*. A peer is *owed* the pieces that it wants and that nobody has been assigned to send it. The first such peer of the audience
//! is the *leader*, and the feed carries a piece that it is owed, the "interesting chunk" of Xie et al. A lost piece
//! is sent again by the same sender.

use super::forwarding::ForwardingQueue;
use super::piece_records::PieceRecords;
use super::replanning::Replanning;
use super::schedule::Turn;
use crate::controller::{Chunk, Context, Controller, Delivery, NextSenders, Transfer};
use crate::model::{Findings, NodeId, Overload, Swarm, Tick};
use crate::plan::Route;

/// Behind a narrow core, the seeds try less and less often once they have wasted so many turns in a row, times the number of nodes.
const LONGEST_IDLING: usize = 1000;
/// A seed then waits for its time without work divided by this, so a long wait costs few events and little delay.
const IDLE_BACK_OFF: Tick = 64;

/// What a transfer is, as its tag says.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Hop {
    Last,
    Feed,
    /// A feed that its relay only passes on.
    PassingFeed,
}

impl Hop {
    fn of(tag: u16) -> Self {
        [Self::Last, Self::Feed, Self::PassingFeed][usize::from(tag)]
    }

    fn transfer(self, piece: u32, to: NodeId) -> Transfer {
        let transfer = Transfer::new(Chunk::piece(piece), to).tagged(self as u16);
        match self {
            Self::Last => transfer.last_hop(),
            Self::Feed => transfer,
            Self::PassingFeed => transfer.passing_through(),
        }
    }
}

/// A piece on its way to a relay, and the copies that the relay is to make of it.
#[derive(Clone)]
struct ExpectedFeed {
    piece: u32,
    copies: ForwardingQueue,
}

pub(super) struct PieceDispatcher<'a> {
    plans: Replanning<'a>,
    records: PieceRecords,
    /// The feeds on their way to each relay.
    expected: Vec<Vec<ExpectedFeed>>,
    feeds_under_way: usize,
    /// The feeds that each seed must send again.
    lost_feeds: Vec<Vec<Transfer>>,
    /// The last peer that was found to be owed a piece, where the next search for one begins.
    last_owed: Option<NodeId>,
    has_narrow_core: bool,
    /// Whether a seed takes its turn even if its window into the core is full, so that the piece waits in line. If it went on to other
    /// trees, those would carry more than their part of the file, and the scheme would be another one.
    keeps_turns: bool,
    are_seeds_asleep: bool,
    /// How many turns in a row have had nothing to send.
    wasted_turns: usize,
    /// When a turn last had something to send.
    last_used: Tick,
}

impl<'a> PieceDispatcher<'a> {
    pub(super) fn new(plans: Replanning<'a>, swarm: &Swarm) -> Self {
        let nodes = swarm.nodes.len();
        Self {
            plans,
            records: PieceRecords::new(swarm),
            expected: vec![Vec::new(); nodes],
            feeds_under_way: 0,
            lost_feeds: vec![Vec::new(); nodes],
            last_owed: None,
            has_narrow_core: swarm.has_narrow_core(),
            keeps_turns: false,
            are_seeds_asleep: false,
            wasted_turns: 0,
            last_used: 0,
        }
    }

    /// What `seed` sends in its next slot, if that is due: a lost piece again, or else what the plan's next turn is for.
    #[inline(never)]
    fn follow_plan(&mut self, seed: NodeId, context: &mut Context<'_>) -> Option<Transfer> {
        if !self.plans.schedule.pacers[seed.index()].take_slot(seed, context) {
            return None;
        }
        if let Some(repeated) = self.lost_feeds[seed.index()].pop().or_else(|| self.forward(seed, context)) {
            return Some(repeated);
        }
        let turn = self.next_turn(context)?;
        if !self.keeps_turns && !self.plans.has_room(seed, turn.peer(), context) {
            return None;
        }
        let rounding = self.plans.schedule.rounding(context);
        let transfer = match turn {
            _ if rounding.is_seed_too_slow(seed, turn.peer(), context.missing(turn.peer()), context.swarm) => None,
            Turn::Direct(peer) => self.send_directly(peer, context),
            Turn::Feed(relay) => self.feed(relay, context),
        };
        if transfer.is_some() {
            self.wasted_turns = 0;
            self.last_used = context.now;
        } else {
            self.waste_turn(seed, context);
        }
        transfer
    }

    /// The next turn, passing over the relays that are too slow.
    fn next_turn(&mut self, context: &mut Context<'_>) -> Option<Turn> {
        for _ in 0..self.plans.schedule.flow_count() {
            match self.plans.next_turn(context)? {
                Turn::Feed(relay) if self.is_relay_too_slow(relay, context) => {}
                turn => return Some(turn),
            }
        }
        self.plans.next_turn(context)
    }

    /// Whether a piece that is fed to `relay` now would hold up those that it is for.
    fn is_relay_too_slow(&mut self, relay: NodeId, context: &Context<'_>) -> bool {
        let schedule = &self.plans.schedule;
        let Some((audience, served)) = schedule.audience(relay) else { return false };
        let Some(leader) = self.records.first_owed(audience, served, context) else { return false };
        schedule.rounding(context).is_relay_too_slow(relay, leader, self.records.unassigned(leader))
    }

    /// A direct flow keeps to its rate until its peer has everything. So its last pieces are ones that still wait at relays, which
    /// then leave those copies out.
    fn send_directly(&mut self, peer: NodeId, context: &mut Context<'_>) -> Option<Transfer> {
        if !context.wants_more(peer) {
            return None;
        }
        let piece = if self.records.unassigned(peer) > 0 {
            self.records.next_piece(peer, Route::Direct)?
        } else {
            self.records.oldest_straggler(peer, context.swarm)?
        };
        self.records.assign(piece, peer, context);
        self.records.mark_sent(piece, peer);
        Some(Hop::Last.transfer(piece, peer).by_fallback(self.plans.is_falling_back()))
    }

    fn feed(&mut self, relay: NodeId, context: &mut Context<'_>) -> Option<Transfer> {
        let fanout = self.plans.schedule.fanout(relay).filter(|_| context.is_online(relay))?;
        let is_relay_owed = !fanout.passes_through && context.wants_more(relay) && self.records.unassigned(relay) > 0;
        let first_member = self.records.first_owed(fanout.peers, fanout.members, context);
        let leader = first_member.or(is_relay_owed.then_some(relay))?;
        let piece = self.records.next_piece(leader, Route::Tree)?;

        // This assigns the piece too. Only members that had not been assigned it get a copy.
        let copies = ForwardingQueue::round(piece, fanout.peers, &fanout.rotation, |peer| {
            peer != relay && context.wants_more(peer) && self.records.assign(piece, peer, context)
        });
        self.expected[relay.index()].push(ExpectedFeed { piece, copies });
        self.feeds_under_way += 1;
        if fanout.passes_through && leader != relay {
            return Some(Hop::PassingFeed.transfer(piece, relay));
        }
        self.records.assign(piece, relay, context);
        self.records.mark_sent(piece, relay);
        Some(Hop::Feed.transfer(piece, relay))
    }

    /// Decides when `seed`, whose turn had nothing to send, tries again.
    fn waste_turn(&mut self, seed: NodeId, context: &mut Context<'_>) {
        if self.has_dealt_all(context) {
            // Trying every slot would keep the swarm from falling quiet, and so hold the rescues for ever.
            self.are_seeds_asleep = true;
        } else if !self.has_narrow_core || self.wasted_turns < LONGEST_IDLING * context.swarm.nodes.len() {
            self.wasted_turns += 1;
            self.plans.waste_turn(seed, context);
        } else {
            // Everything is stuck in a slow core, and trying every slot meanwhile could take for ever.
            let wait = (context.now - self.last_used) / IDLE_BACK_OFF + 1;
            context.wake_at_tick(seed, context.now + wait);
        }
    }

    /// Whether the seeds have nothing to do until an assignment is withdrawn.
    fn has_dealt_all(&mut self, context: &Context<'_>) -> bool {
        if !self.records.holds_rescues() || self.wasted_turns < self.plans.schedule.flow_count() {
            return false;
        }
        let is_owed = |&peer: &NodeId| context.wants_more(peer) && self.records.unassigned(peer) > 0;
        self.last_owed = self.last_owed.into_iter().chain(context.swarm.peers()).find(is_owed);
        self.last_owed.is_none()
    }

    fn wake_seeds(&mut self, context: &mut Context<'_>) {
        if !self.are_seeds_asleep {
            return;
        }
        self.are_seeds_asleep = false;
        self.wasted_turns = 0;
        for &(seed, _) in &self.plans.schedule.plan().seeds {
            context.wake(seed);
        }
    }

    /// The next copy in `node`'s forwarding queue.
    #[inline]
    fn forward(&mut self, node: NodeId, context: &Context<'_>) -> Option<Transfer> {
        let (piece, to) = self.records.dequeue(node, context)?;
        Some(Hop::Last.transfer(piece, to))
    }

    /// A straggler for `node` to send in its relay's place.
    fn rescue(&mut self, node: NodeId, context: &mut Context<'_>) -> Option<Transfer> {
        let (piece, to) = self.records.rescue(node, context)?;
        Some(Hop::Last.transfer(piece, to).by_fallback(true))
    }

    /// A feed has arrived or never will. Returns the copies that its relay was to make.
    fn take_expected(&mut self, relay: NodeId, piece: u32, context: &mut Context<'_>) -> ForwardingQueue {
        self.feeds_under_way -= 1;
        if self.feeds_under_way == 0 {
            // With no feed under way the swarm may be about to fall quiet, so the source is asked once more for what is unsent.
            context.wake(NodeId::SOURCE);
        }
        let expected = &mut self.expected[relay.index()];
        let at = expected.iter().position(|feed| feed.piece == piece);
        at.map(|at| expected.remove(at).copies).unwrap_or_default()
    }

    /// Withdraws a piece whose sender or receiver has left, and the copies that were to be made of it.
    fn give_up(&mut self, hop: Hop, piece: u32, to: NodeId, context: &mut Context<'_>) {
        if hop != Hop::PassingFeed {
            self.records.mark_unsent(piece, to);
        }
        if hop != Hop::Last {
            for (piece, peer) in self.take_expected(to, piece, context) {
                self.records.withdraw(piece, peer, context.swarm);
            }
        }
        self.records.withdraw(piece, to, context.swarm);
    }
}

impl Controller for PieceDispatcher<'_> {
    fn next(&mut self, node: NodeId, context: &mut Context<'_>) -> Option<Transfer> {
        let is_seed_of_the_plan = self.plans.schedule.pacers[node.index()].is_set();
        let planned = if is_seed_of_the_plan {
            self.follow_plan(node, context)
        } else {
            // A seed that a later plan leaves out still owes the feeds that it lost.
            self.forward(node, context).or_else(|| self.lost_feeds[node.index()].pop())
        };
        planned.or_else(|| self.rescue(node, context))
    }

    fn start(&mut self, context: &mut Context<'_>) {
        context.prefetch_by_sender(&self.plans.schedule.pacers);
        self.records.prefetch_queues(context);
        context.announce_next_senders();
        self.records.admit_all(context);
        self.plans.replan(context);
        let plan = self.plans.schedule.plan();
        self.keeps_turns = !plan.relays.is_empty() && Overload::of(plan, context.swarm).is_some();
    }

    fn delivered(&mut self, delivery: Delivery, context: &mut Context<'_>) {
        let copies = self.take_expected(delivery.to, delivery.chunk.slot(), context);
        self.records.enqueue_all(delivery.to, copies);
        self.records.note_relay(delivery.to, context);
    }

    fn lost(&mut self, Delivery { chunk, from, to, tag }: Delivery, context: &mut Context<'_>) {
        let piece = chunk.slot();
        let can_repeat = context.is_online(from) && context.is_online(to);
        match Hop::of(tag) {
            hop if !can_repeat => self.give_up(hop, piece, to, context),
            Hop::Last => {
                self.records.mark_unsent(piece, to);
                self.records.enqueue_first(from, piece, to);
            }
            feed => self.lost_feeds[from.index()].push(feed.transfer(piece, to)),
        }
        context.wake(from);
        self.wake_seeds(context);
    }

    fn changed(&mut self, node: NodeId, context: &mut Context<'_>) {
        if !context.is_online(node) {
            for feed in std::mem::take(&mut self.lost_feeds[node.index()]) {
                self.lost(feed.delivery(node), context);
            }
            self.records.cancel_queue(node, context.swarm);
            let expected = std::mem::take(&mut self.expected[node.index()]);
            for (piece, peer) in expected.into_iter().flat_map(|feed| feed.copies) {
                self.records.withdraw(piece, peer, context.swarm);
            }
        }
        self.records.changed(node, context);
        self.plans.changed(node, context);
        self.wake_seeds(context);
    }

    fn alarm(&mut self, context: &mut Context<'_>) {
        self.plans.alarm(context);
        self.records.hold_rescues();
        self.wake_seeds(context);
    }

    fn quiet(&mut self, context: &mut Context<'_>) {
        self.plans.fall_back(context);
        self.wake_seeds(context);
        self.records.begin_rescues(context);
    }

    fn prefetch(&self, senders: NextSenders) {
        self.records.prefetch(senders);
    }

    fn report(&mut self, findings: &mut Findings) {
        self.plans.planner.report(findings);
    }
}
