//! The coordinator: when it plans, and what it makes of a plan.
//!
//! It asks the scheme's planner again whenever a report shows a new status or a new capacity, but no faster than it can send the
//! assignments out. It cuts from each plan what the absent would do. If nothing is left, or if the `Watchdog` finds that the plan brings
//! nothing, it issues the fallback instead.

use std::cell::RefCell;
use std::rc::Rc;

use super::assignment::{self, Assignment};
use super::audiences::Catalogue;
use super::members::MemberTable;
use super::messages::{Host, Message, NodeTimer, Report};
use super::term::Term;
use super::timing::{Timing, time_for};
use super::watchdog::Watchdog;
use crate::code::Coding;
use crate::model::{Bits, NodeId, Plan, Rate, Seconds, Status, Swarm};
use crate::plan::fallback::{self, serve_directly};
use crate::plan::{Planner, State};
use crate::protocol::Timer;
use crate::util::log::log_decision;

/// A new plan waits until the last one's assignments have taken at most this part of what the seeds can send together.
const ASSIGNMENTS_SHARE: f64 = 0.1;
/// It also waits until they have taken at most this part of the coordinator's own uplink.
const ASSIGNMENTS_OWN_SHARE: f64 = 0.5;
/// A new plan waits for those shares no more than so many heartbeats, or a crawling uplink would put it off for good.
const LONGEST_THROTTLE: f64 = 100.0;
/// A plan has failed if it brings nothing in the time that it gives to so many chunks.
const EXPECTED_CHUNKS: f64 = 20.0;
/// A connection that is only waiting to send again may be quiet for its first timeout and the doubled one (RFC 6298).
const TCP_TIMEOUTS: Seconds = 3.0;
/// A new coordinator lets the members report for so many heartbeats: one for its announcement, and one for their reports.
const GATHERING_HEARTBEATS: f64 = 2.0;

/// The scheme, which every node that may become the coordinator has.
pub(super) struct Strategy<'a> {
    pub planner: Box<dyn Planner + 'a>,
    /// Whether it adapts to what happens, and so plans from measured capacities.
    adapts: bool,
    /// From hearing of a change to the plan that follows it.
    delay: Seconds,
    /// A static planner's one plan.
    fixed: Option<Plan>,
    catalogue: Catalogue,
}

impl<'a> Strategy<'a> {
    pub(super) fn new(planner: Box<dyn Planner + 'a>, replans: bool, delay: Seconds) -> Self {
        let adapts = replans && !planner.is_static();
        Self { planner, adapts, delay: if adapts { delay } else { 0.0 }, fixed: None, catalogue: Catalogue::default() }
    }
}

/// What a node keeps while it is the coordinator.
pub(super) struct Coordinator<'a> {
    strategy: Rc<RefCell<Strategy<'a>>>,
    term: Term,
    timing: Timing,
    pub members: MemberTable,
    watchdog: Watchdog,
    /// When the plan in force was made.
    planned_at: Seconds,
    /// What that plan's assignments took on the wire.
    assignments_size: Bits,
    /// What that plan's seeds can send together.
    seeds_uplink: Rate,
    /// What that plan is to bring the waiting peers together.
    expected_rate: Rate,
    is_falling_back: bool,
    /// Whether that plan sends nothing on purpose, until a time that it names.
    is_pausing: bool,
    /// Whether nobody was waiting when that plan was made.
    was_idle: bool,
    /// How long the scheme's last plan has been in force, up to `planned_at`.
    played: Seconds,
    /// The next plan's time and timer.
    next: Option<(Seconds, Timer)>,
    /// When it last announced its term, and when it took over.
    announced_at: Seconds,
    began_at: Seconds,
}

impl<'a> Coordinator<'a> {
    pub(super) fn new(strategy: Rc<RefCell<Strategy<'a>>>, term: Term, timing: Timing, host: &Host<'_, '_>) -> Self {
        Self {
            strategy,
            term,
            timing,
            members: MemberTable::new(term, timing, host),
            watchdog: Watchdog::new(host.now()),
            planned_at: host.now(),
            assignments_size: 0.0,
            seeds_uplink: 0.0,
            expected_rate: 0.0,
            is_falling_back: false,
            is_pausing: false,
            was_idle: true,
            played: 0.0,
            next: None,
            announced_at: host.now(),
            began_at: host.now(),
        }
    }

    /// Tells the members that have not reported who the coordinator is.
    pub(super) fn announce(&mut self, host: &mut Host<'_, '_>) {
        self.announced_at = host.now();
        for member in host.swarm().ids().filter(|&id| id != self.term.coordinator && !self.members.is_in_contact(id)) {
            Message::Announce(self.term).send(member, host);
        }
    }

    pub(super) fn hear(&mut self, from: NodeId, report: Report, host: &mut Host<'_, '_>) {
        let effect = self.members.hear(from, report, host);
        if effect.useful_chunks > 0 {
            self.watchdog.note_progress(host.now(), effect.useful_chunks);
        }
        // A finish only prunes a static plan, and the source stops serving the peer meanwhile.
        let can_wait = report.status == Status::Seeding && self.strategy.borrow().fixed.is_some();
        if effect.has_new_status || effect.has_new_links {
            self.react(if can_wait { self.timing.heartbeat } else { 0.0 }, host);
        }
    }

    /// Has a change followed by a new plan, after `wait` and the scheme's own delay.
    fn react(&mut self, wait: Seconds, host: &mut Host<'_, '_>) {
        // The time in which nobody waited counts against no plan.
        if self.was_idle {
            self.watchdog = Watchdog::new(host.now());
        }
        self.watchdog.note_change(host.now());
        let delay = self.strategy.borrow().delay;
        let gathered_at = self.began_at + GATHERING_HEARTBEATS * self.timing.heartbeat;
        let gathering = if self.term == Term::FIRST { 0.0 } else { gathered_at - host.now() };
        self.plan_within(wait.max(delay).max(gathering), host);
    }

    fn plan_within(&mut self, delay: Seconds, host: &mut Host<'_, '_>) {
        let uplink = if host.has_instant_messages() { f64::INFINITY } else { host.uplink_rate() };
        let allowance = (ASSIGNMENTS_SHARE * self.seeds_uplink.max(uplink)).min(ASSIGNMENTS_OWN_SHARE * uplink);
        let throttle = time_for(self.assignments_size, allowance).min(LONGEST_THROTTLE * self.timing.heartbeat);
        let at = (host.now() + delay).max(self.planned_at + throttle);
        if self.next.is_none_or(|(due, _)| at < due) {
            self.resign(host);
            self.next = Some((at, host.set_timer(at - host.now(), NodeTimer::Replan.token())));
        }
    }

    /// Calls off the next plan.
    pub(super) fn resign(&mut self, host: &mut Host<'_, '_>) {
        if let Some((_, timer)) = self.next.take() {
            host.cancel_timer(timer);
        }
    }

    /// The time to its next heartbeat.
    pub(super) fn heartbeat(&self, host: &Host<'_, '_>) -> Seconds {
        self.timing.heartbeat_after(self.watchdog.idle_time(host.now()))
    }

    /// At each heartbeat, looks at its own `links`, at who has fallen silent, and at whether the plan brings anything.
    pub(super) fn watch(&mut self, links: [Rate; 2], host: &mut Host<'_, '_>) {
        let now = host.now();
        let has_new_links = self.members.note_links(host.id(), links, host.swarm());
        if self.members.give_up_on_the_silent(host) || has_new_links {
            self.react(0.0, host);
        }
        if !self.members.can_speak(host) {
            // The plan is not to blame while the coordinator's own uplink is down.
            if host.uplink_rate() == 0.0 {
                self.watchdog.excuse(now);
            }
            return;
        }
        self.members.repeat_overdue_assignments(host);
        // Announcements may be lost, so they are repeated, each after twice as long.
        let since_announcing = now - self.announced_at;
        if self.term != Term::FIRST
            && since_announcing > self.timing.longest_quiet(host.id(), host).max(self.announced_at - self.began_at)
        {
            self.announce(host);
        }
        if self.is_pausing || self.waits_for_its_connections(host) {
            self.watchdog.excuse(now);
        }
        if self.is_pausing || self.members.waiting().next().is_none() {
            return;
        }
        let timeout = self.timeout(host);
        let planned_chunks = 1.0 / host.chunk_time(host.transport(), self.expected_rate);
        if self.watchdog.slow_down_for_a_trickle(now, timeout, planned_chunks)
            || self.watchdog.poll(now, timeout, self.is_falling_back)
        {
            self.plan_within(0.0, host);
        }
    }

    /// Whether it has chunks queued for every waiting peer, which its connections hold back. A fallback could do no better.
    fn waits_for_its_connections(&self, host: &Host<'_, '_>) -> bool {
        let is_held_back = |peer: NodeId| 8.0 * host.unsent_bytes(peer) as f64 >= host.swarm().chunk_size();
        host.transport().has_congestion_control() && self.members.waiting().all(is_held_back)
    }

    /// The time in which the plan in force should surely bring a chunk.
    fn time_for_chunks(&self, host: &Host<'_, '_>) -> Seconds {
        EXPECTED_CHUNKS * time_for(host.chunk_time(host.transport(), 1.0), self.expected_rate)
    }

    /// How long the plan in force may bring nothing.
    fn timeout(&self, host: &Host<'_, '_>) -> Seconds {
        let chunks = self.time_for_chunks(host);
        let resending = if host.transport().has_congestion_control() { TCP_TIMEOUTS } else { 0.0 };
        let waits = self.strategy.borrow().delay + self.timing.processing + resending;
        2.0 * self.members.longest_timeout(host) + chunks + waits
    }

    /// Plans, sends out the assignments that change, and returns its own. It cannot while its uplink is down.
    pub(super) fn replan(&mut self, host: &mut Host<'_, '_>) -> Option<Rc<Assignment>> {
        self.next = None;
        if host.uplink_rate() == 0.0 {
            // `watch` will see the link come up.
            self.members.note_links(host.id(), [0.0, host.swarm().node(host.id()).downlink], host.swarm());
            return None;
        }
        // Headers make every plan take longer than it says.
        let stretch = host.chunk_time(host.transport(), host.swarm().chunk_size());
        if !self.is_falling_back {
            self.played += (host.now() - self.planned_at) / stretch;
        }
        let plan = self.choose_plan(host);
        self.planned_at = host.now();
        if self.is_pausing {
            self.watchdog.excuse(host.now());
        }
        self.is_falling_back = plan.is_fallback;
        self.is_pausing = plan.is_a_pause();
        match plan.duration.filter(|_| self.is_pausing) {
            // A fallback that brings nothing must not put off the end of the run, so it asks for no more patience.
            _ if plan.is_fallback => host.expect_pause(0.0),
            Some(pause) => host.expect_pause(pause * stretch),
            None => host.expect_quiet(self.time_for_chunks(host)),
        }
        self.was_idle = self.members.waiting().next().is_none();
        self.seeds_uplink = plan.pool_uplink();
        let waiting = || self.members.waiting().count();
        log_decision!(DEBUG, host, "plans {:.0} bit/s for {} waiting peers", self.expected_rate.abs(), waiting());
        let own = self.issue(&plan, host);
        if let Some(duration) = plan.duration.filter(|_| self.members.has_work()) {
            self.plan_within((duration * stretch).max(self.heartbeat(host)), host);
        }
        Some(Rc::new(own))
    }

    /// The scheme's plan as far as those who are there can carry it out, or the fallback if that is not at all.
    fn choose_plan(&mut self, host: &mut Host<'_, '_>) -> Plan {
        let strategy = &mut *self.strategy.borrow_mut();
        let members = &self.members;
        let advertised = host.swarm();
        let status = &members.status;
        let remaining = &members.remaining;
        let measured = members.measured(advertised);
        let online: Vec<NodeId> = advertised.ids().filter(|id| status[id.index()] != Status::Offline).collect();
        let state = State {
            now: host.now(),
            setup: host.setup(),
            swarm: measured,
            status,
            online: &online,
            remaining,
            elapsed: self.played,
            has_unknown_changes: false,
        };
        let precision = strategy.planner.precision();
        let rate_of = |plan: &Plan| fallback::rate_to(members.waiting(), plan, precision, measured);
        if !self.watchdog.has_plan_failed() {
            let made = strategy.fixed.take().unwrap_or_else(|| {
                let swarm = if strategy.adapts { measured } else { advertised };
                let plan = strategy.planner.plan(&State { swarm, ..state });
                host.begin_epoch(|| plan.rates(status.len()).useful);
                plan
            });
            let plan = without_the_absent(&made, status, measured);
            let is_a_pause = made.is_a_pause();
            strategy.fixed = strategy.planner.is_static().then_some(made);
            self.played = 0.0;
            self.expected_rate = rate_of(&plan);
            if self.expected_rate > 0.0 || is_a_pause || members.waiting().next().is_none() {
                return plan;
            }
        }
        let mut plan = fallback::of(strategy.planner.as_mut(), &state).unwrap_or_else(|| serve_directly(&state));
        let cause = if self.watchdog.has_plan_failed() { "has brought nothing" } else { "serves no waiting peer" };
        log_decision!(DEBUG, host, "falls back, at {} of full speed, since the plan {cause}", self.watchdog.pace);
        for (_, rate) in &mut plan.direct {
            *rate *= self.watchdog.pace;
        }
        let plan = without_the_absent(&plan, status, measured);
        host.begin_epoch(|| plan.rates(status.len()).useful);
        self.expected_rate = rate_of(&plan);
        plan
    }

    /// Sends the others their assignments, and returns its own.
    fn issue(&mut self, plan: &Plan, host: &mut Host<'_, '_>) -> Assignment {
        let strategy = &mut *self.strategy.borrow_mut();
        let swarm = host.swarm();
        let listed = strategy.catalogue.list(&plan.audiences, strategy.fixed.is_some(), swarm);
        let mut assignments = assignment::split(plan, listed, host.coding(), swarm);
        for relay in plan.relays.iter().filter(|relay| self.members.status[relay.node.index()] != Status::Downloading) {
            assignments.entry(relay.node).or_default().is_helping = true;
        }
        let mut own = assignments.remove(&host.id()).unwrap_or_default();
        own.is_repair_a_fallback = plan.is_fallback || !plan.relays.is_empty() || !plan.flows.is_empty();
        self.assignments_size = self.members.issue(assignments, host);
        if plan.is_fallback && host.coding() == Coding::Pieces {
            let waiting: Vec<NodeId> = self.members.waiting().collect();
            for peer in waiting {
                self.members.note_dealt(peer, host);
            }
        }
        own
    }
}

/// `plan` without what the absent would send, what the silent would, and what nobody needs.
fn without_the_absent(plan: &Plan, status: &[Status], measured: &Swarm) -> Plan {
    let is_silent = |id: NodeId| measured.node(id).uplink == 0.0;
    let mut plan = plan.clone();
    // A silent relay still keeps its feed.
    for relay in plan.relays.iter_mut().filter(|relay| is_silent(relay.node)) {
        relay.served = 0;
    }
    // Even a static plan has no reason to send more than a downlink has proved to take.
    for (peer, rate) in &mut plan.direct {
        *rate = rate.min(measured.node(*peer).downlink);
    }
    plan.restricted_by(|id| match status[id.index()] {
        Status::Seeding | Status::Helping if is_silent(id) => Status::Offline,
        status => status,
    })
}
