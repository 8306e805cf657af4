//! One node under a coordinator: it reports, does as it is told, and may become the coordinator itself.
//!
//! This is where the engine's calls arrive. The node hands each to the part that it concerns: the `Reporter`, the `Uploader`, the
//! `Puller` or, while it leads, the `Coordinator`. What it decides itself is when its heartbeat falls, and when to take over.

use std::cell::RefCell;
use std::rc::Rc;

use fixedbitset::FixedBitSet;
use rustc_hash::FxHashMap;

use super::messages::{Host, Message, NodeTimer, Purpose};
use super::planning::{Coordinator, Strategy};
use super::pulling::{self, Puller};
use super::reporter::{Reporter, status};
use super::term::{Term, candidacy_delay};
use super::timing::Timing;
use super::uploader::Uploader;
use crate::code::{Coding, Reception};
use crate::model::{Findings, NodeId, Seconds, Setup, Status};
use crate::plan::Planner;
use crate::protocol::{Arrival, Outlet, Protocol, Protocols, Timer};
use crate::util::log::log_decision;

/// The bytes that say which chunk a packet holds, and where it is to go.
pub(crate) const HEADER: u32 = 12;
/// A node that has asked in vain for so many times as long as it takes to give the coordinator up, and has heard of no
/// other, drops its assignment. Its receivers may have left long ago.
const LAPSE: u32 = 20;
/// Where a round trip is far longer than the transfer, a seed would send without end before it heard of any finish. So it
/// pauses once it has sent so many times what the whole swarm needs, and at least so many chunks.
const UNHEARD_COPIES: u64 = 4;
const LEAST_ALLOWANCE: u64 = 10_000;

/// What all the nodes have in common.
pub(super) struct Shared<'a> {
    strategy: Rc<RefCell<Strategy<'a>>>,
    timing: Timing,
    mirrors: Vec<NodeId>,
    /// How many deliveries a seed may set off without hearing from anybody.
    allowance: u64,
}

impl<'a> Shared<'a> {
    pub(super) fn new(planner: Box<dyn Planner + 'a>, replans: bool, advertised: &Setup) -> Rc<Self> {
        let needed: u64 = advertised.swarm.nodes.iter().map(|node| u64::from(node.chunks_needed())).sum();
        Rc::new(Self {
            strategy: Rc::new(RefCell::new(Strategy::new(planner, replans, advertised.replan_delay))),
            timing: Timing::new(advertised),
            mirrors: advertised.swarm.mirrors().collect(),
            allowance: (UNHEARD_COPIES * needed).max(LEAST_ALLOWANCE),
        })
    }
}

/// Has a coordinator run `planner`. If the scheme `replans`, it does so from what nodes measure.
pub(crate) fn coordinate<'a>(planner: Box<dyn Planner + 'a>, replans: bool, advertised: &Setup) -> Protocols<'a> {
    let shared = Shared::new(planner, replans, advertised);
    Protocols::new(move |_: NodeId| CoordinatedNode::new(&shared)).with_header(HEADER)
}

/// What every packet touches comes first, where the engine prefetches.
#[repr(C, align(64))]
pub(super) struct CoordinatedNode<'a> {
    /// Its role as the coordinator, while it has that.
    coordinator: Option<Box<Coordinator<'a>>>,
    uploader: Uploader,
    reporter: Reporter,
    puller: Puller,
    shared: Rc<Shared<'a>>,
    /// The time and the timer of its next heartbeat.
    heartbeat: Option<(Seconds, Timer)>,
    /// When it will take over, unless it hears from a coordinator first.
    candidacy: Option<Seconds>,
    has_coordinated: bool,
    /// Who has sent it a chunk since it had the file, and when it last told each of them so.
    surplus_senders: FixedBitSet,
    told_done: FxHashMap<NodeId, Seconds>,
}

impl<'a> CoordinatedNode<'a> {
    pub(super) fn new(shared: &Rc<Shared<'a>>) -> Self {
        Self {
            coordinator: None,
            uploader: Uploader::default(),
            reporter: Reporter::new(shared.timing),
            puller: Puller::default(),
            shared: Rc::clone(shared),
            heartbeat: None,
            candidacy: None,
            has_coordinated: false,
            surplus_senders: FixedBitSet::new(),
            told_done: FxHashMap::default(),
        }
    }

    fn report_now(&mut self, host: &mut Host<'_, '_>) {
        if self.coordinator.is_none() {
            self.reporter.report(status(host), self.uploader.has_proved_silent, host);
            self.schedule_heartbeat(host);
        }
    }

    fn schedule_heartbeat(&mut self, host: &mut Host<'_, '_>) {
        let wait = self.coordinator.as_ref().map_or_else(|| self.reporter.heartbeat(host), |own| own.heartbeat(host));
        self.heartbeat_within(wait, host);
    }

    fn heartbeat_within(&mut self, wait: Seconds, host: &mut Host<'_, '_>) {
        let at = host.now() + wait;
        if self.heartbeat.is_none_or(|(due, _)| at < due) {
            if let Some((_, timer)) = self.heartbeat {
                host.cancel_timer(timer);
            }
            self.heartbeat = Some((at, host.set_timer(wait, NodeTimer::Heartbeat.token())));
        }
    }

    fn heartbeat(&mut self, host: &mut Host<'_, '_>) {
        self.heartbeat = None;
        if let Some(coordinator) = &mut self.coordinator {
            coordinator.watch(self.reporter.measure(self.uploader.has_proved_silent, host), host);
            if coordinator.members.has_work() {
                self.schedule_heartbeat(host);
            }
            return;
        }
        if !self.reporter.must_report(self.uploader.has_a_part(), host) {
            return;
        }
        if self.reporter.is_report_due(host) {
            self.reporter.report(status(host), self.uploader.has_proved_silent, host);
            self.cope_without_coordinator(host);
        }
        if status(host) == Status::Downloading && host.coding() == Coding::Pieces {
            self.puller.poll_for_missing(&self.reporter, self.shared.timing, host);
        }
        self.schedule_heartbeat(host);
    }

    /// A node that has lost the coordinator asks other members who it is now. One with the file stands to take over once it has
    /// been asked itself, which shows that it is not deaf.
    fn cope_without_coordinator(&mut self, host: &mut Host<'_, '_>) {
        if !self.reporter.has_lost_coordinator(host) {
            self.candidacy = None;
            return;
        }
        if self.reporter.is_checking && status(host) == Status::Seeding && host.forwards() {
            let Shared { mirrors, timing, .. } = &*self.shared;
            let due = *self.candidacy.get_or_insert_with(|| host.now() + candidacy_delay(mirrors, *timing, host));
            if host.now() >= due {
                self.take_over(host);
            }
            return;
        }
        log_decision!(DEBUG, host, "has lost the coordinator, and asks other members for it");
        self.reporter.seek(&self.shared.mirrors, host);
        if self.reporter.has_asked_in_vain(LAPSE, host) && self.uploader.has_a_part() {
            log_decision!(DEBUG, host, "drops its assignment, since no coordinator answers");
            self.reporter.version = 0;
            self.uploader.follow(Rc::default(), host);
        }
    }

    fn take_over(&mut self, host: &mut Host<'_, '_>) {
        let term = self.reporter.term.next(host.id());
        log_decision!(DEBUG, host, "takes over as the coordinator");
        self.enter(term, host);
        self.coordinate(term, host).announce(host);
    }

    fn coordinate(&mut self, term: Term, host: &Host<'_, '_>) -> &mut Coordinator<'a> {
        self.has_coordinated = true;
        let coordinator = Coordinator::new(Rc::clone(&self.shared.strategy), term, self.shared.timing, host);
        self.coordinator.insert(Box::new(coordinator))
    }

    /// Leaves behind all that belonged to the term before `term`.
    fn enter(&mut self, term: Term, host: &mut Host<'_, '_>) {
        if let Some(mut coordinator) = self.coordinator.take() {
            coordinator.resign(host);
        }
        self.reporter.begin_term(term, host);
        self.candidacy = None;
        self.puller.note_new_deal();
        self.uploader.follow(Rc::default(), host);
    }

    /// `from` has named `term`. Whichever of the two knows the later one tells the other. Says whether it is the present one.
    fn compare_terms(&mut self, from: NodeId, term: Term, host: &mut Host<'_, '_>) -> bool {
        let own = self.reporter.term;
        if own.supersedes(term) {
            Message::Announce(own).send(from, host);
        } else if term.supersedes(own) && term.coordinator != host.id() {
            log_decision!(DEBUG, host, "follows {} as the coordinator", term.coordinator);
            self.enter(term, host);
            self.report_now(host);
        }
        self.reporter.term == term
    }

    fn hear_seeker(&mut self, seeker: NodeId, term: Term, host: &mut Host<'_, '_>) {
        let is_present_term = self.compare_terms(seeker, term, host);
        if is_present_term && self.coordinator.is_none() && !self.reporter.is_checking {
            self.reporter.is_checking = true;
            self.reporter.note_change(host);
            self.schedule_heartbeat(host);
        }
    }

    fn replan(&mut self, host: &mut Host<'_, '_>) {
        if let Some(assignment) = self.coordinator.as_mut().and_then(|coordinator| coordinator.replan(host)) {
            self.uploader.follow(assignment, host);
        }
    }

    /// Relays get no assignment, so a peer with the file itself tells those who go on sending. It lets the first surplus chunk of each
    /// pass, or every finish would cost N messages. The message may be lost, so it is repeated while chunks keep coming.
    #[cold]
    fn decline(&mut self, sender: NodeId, host: &mut Host<'_, '_>) {
        self.surplus_senders.grow(sender.index() + 1);
        if !self.surplus_senders.put(sender.index()) {
            return;
        }
        let told = self.told_done.entry(sender).or_insert(f64::NEG_INFINITY);
        if host.now() - *told > host.round_trip(sender) + self.shared.timing.heartbeat {
            *told = host.now();
            Message::Done.send(sender, host);
        }
    }

    /// The coordinator tells the peers that it has dealt their last piece.
    #[inline]
    fn announce_dealt(&mut self, host: &mut Host<'_, '_>) {
        while let Some(coordinator) = &mut self.coordinator
            && let Some(peer) = self.uploader.dealer.fully_dealt.pop()
        {
            coordinator.members.note_dealt(peer, host);
        }
    }
}

impl Protocol for CoordinatedNode<'_> {
    type Message = Message;

    fn start(&mut self, host: &mut Host<'_, '_>) {
        self.uploader.restart(self.shared.allowance, host);
        self.puller = Puller::new(host);
        self.heartbeat = None;
        let is_known = self.reporter.restart(host);
        if self.reporter.term.coordinator != host.id() {
            // Founders spread their reports over the heartbeat, or they would all reach the coordinator at once.
            let wait = self.shared.timing.heartbeat * host.random().fraction();
            if is_known {
                self.heartbeat_within(wait, host);
            } else {
                self.report_now(host);
            }
            return;
        }
        // A coordinator that comes back from an absence has lost its table of members, and must begin a new term.
        if is_known {
            self.coordinate(Term::FIRST, host);
            self.replan(host);
            self.announce_dealt(host);
        } else {
            self.take_over(host);
        }
        self.schedule_heartbeat(host);
    }

    #[inline]
    fn noticed(&mut self, arrival: &Arrival, host: &mut Host<'_, '_>) {
        if arrival.reception != Reception::Redundant && self.reporter.note_useful_chunk(host) {
            self.report_now(host);
        }
        if arrival.reception == Reception::Decoded {
            self.puller = Puller::default();
            self.report_now(host);
        } else if host.has_file() && !matches!(Purpose::of(arrival.tag), Purpose::Relay { .. }) {
            self.decline(arrival.from, host);
        } else if let Some(piece) = arrival.payload.index() {
            self.puller.note_arrival(arrival.from, piece, host);
        }
    }

    #[inline]
    fn chunk(&mut self, arrival: Arrival, host: &mut Host<'_, '_>) {
        self.uploader.note_arrival(arrival, host);
    }

    fn message(&mut self, from: NodeId, message: Message, host: &mut Host<'_, '_>) {
        match message {
            Message::Report(report) => {
                let Some(coordinator) = &mut self.coordinator else {
                    return Message::Announce(self.reporter.term).send(from, host);
                };
                coordinator.hear(from, report, host);
                if report.missing == 0 {
                    self.uploader.note_done(from, host);
                }
                self.schedule_heartbeat(host);
            }
            Message::Answer(confirmed) if from == self.reporter.term.coordinator => {
                // The coordinator may have taken it for deaf, and should hear at once that it is not.
                if self.reporter.note_message(Some(confirmed), host) {
                    self.reporter.note_change(host);
                    self.report_now(host);
                }
            }
            Message::Assignment { assignment, term, version, is_dealt } if self.compare_terms(from, term, host) => {
                self.reporter.note_message(None, host);
                if version > self.reporter.version {
                    self.reporter.version = version;
                    self.reporter.note_change(host);
                    self.puller.is_dealt = is_dealt;
                    self.uploader.follow(assignment, host);
                }
                self.report_now(host);
            }
            Message::Answer(_) | Message::Assignment { .. } => {}
            Message::Seek(term) => self.hear_seeker(from, term, host),
            Message::Announce(term) => _ = self.compare_terms(from, term, host),
            Message::Audience(listing) => self.uploader.note_listing(&listing, host),
            Message::WhichAudience(audience) => self.uploader.repeat_listing(from, audience, host),
            Message::Done => self.uploader.note_done(from, host),
            Message::Offer { .. } if host.has_file() => Message::Done.send(from, host),
            Message::Offer { pieces, window } => self.puller.note_offer(from, pieces, window, host),
            Message::Withdraw => self.puller.note_withdrawal(from),
            Message::Request { pieces, is_repair } => self.uploader.note_request(from, pieces, is_repair, host),
            Message::Survey => {
                if from == self.reporter.term.coordinator {
                    self.puller.note_new_deal();
                }
                Message::Lacking(pulling::lacking(host)).send(from, host);
            }
            Message::Lacking(pieces) => {
                if let Some(coordinator) = &mut self.coordinator {
                    coordinator.members.note_new_deal(from);
                }
                self.uploader.note_lacking(from, &pieces, host);
            }
        }
        self.uploader.note_message(self.shared.timing, host);
        self.announce_dealt(host);
    }

    fn timer(&mut self, token: u32, host: &mut Host<'_, '_>) {
        match NodeTimer::of(token) {
            NodeTimer::Heartbeat => self.heartbeat(host),
            NodeTimer::Replan => self.replan(host),
            NodeTimer::TurnDue => self.uploader.note_due_turn(host),
            NodeTimer::UplinkFree => self.uploader.note_free_uplink(host),
        }
        self.announce_dealt(host);
    }

    #[inline]
    fn ready(&mut self, _outlet: Outlet, host: &mut Host<'_, '_>) {
        self.uploader.note_free_uplink(host);
        self.announce_dealt(host);
    }

    fn closed(&mut self, peer: NodeId, host: &mut Host<'_, '_>) {
        self.reporter.is_reset |= peer == self.reporter.term.coordinator;
        self.puller.note_closing(peer);
        self.puller.ask_all(host);
        self.uploader.note_closing(peer, host);
    }

    fn farewell(&mut self, host: &mut Host<'_, '_>) {
        if self.coordinator.is_none() {
            self.reporter.report(Status::Offline, self.uploader.has_proved_silent, host);
        }
    }

    fn report(&mut self, findings: &mut Findings) {
        if self.has_coordinated {
            // The last coordinator's figures cover those of the earlier ones.
            *findings = Findings::default();
            self.shared.strategy.borrow_mut().planner.report(findings);
        }
    }
}
