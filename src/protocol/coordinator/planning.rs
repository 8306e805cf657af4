//! The coordinator: when it plans, and what it makes of a plan.

use std::cell::RefCell;
use std::rc::Rc;

use super::audiences::Catalogue;
use super::messages::{Host, Message, REPLAN, Report};
use super::orders::{self, Orders};
use super::roll::Roll;
use super::term::Term;
use super::timing::{Timing, time_for};
use super::watchdog::Watchdog;
use crate::code::Coding;
use crate::model::{Bits, NodeId, Plan, Rate, Seconds, Status, Swarm, Transport};
use crate::plan::fallback::{self, serve_directly};
use crate::plan::{Planner, State};
use crate::protocol::Timer;

/// Orders take at most this part of what the seeds can send together, and at most the next part of the coordinator's own
/// uplink. A new plan waits until both hold.
const ORDERS_SHARE: f64 = 0.1;
const ORDERS_OWN_SHARE: f64 = 0.5;
/// But it waits no more than so many beats.
const LONGEST_THROTTLE: f64 = 100.0;
/// A plan has failed if it brings nothing in the time that it gives to so many chunks.
const EXPECTED_CHUNKS: f64 = 20.0;
/// However little a plan gives them, they may take no more than this beyond what the links would need.
const LONGEST_TRICKLE: Seconds = 100.0;
/// A connection that is only waiting to send again may be quiet for its first timeout and the doubled one (RFC 6298).
const TCP_PATIENCE: Seconds = 3.0;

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

pub(super) struct Coordinator<'a> {
    strategy: Rc<RefCell<Strategy<'a>>>,
    term: Term,
    timing: Timing,
    pub roll: Roll,
    watchdog: Watchdog,
    /// Of the plan in force: when it was made, what its orders took on the wire, what its seeds can send, and the rate
    /// that it is to bring.
    planned_at: Seconds,
    orders_size: Bits,
    seeds_uplink: Rate,
    expected_rate: Rate,
    is_falling_back: bool,
    /// Whether nobody was waiting when it was made.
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
            roll: Roll::new(term, timing, host),
            watchdog: Watchdog::new(host.now()),
            planned_at: host.now(),
            orders_size: 0.0,
            seeds_uplink: 0.0,
            expected_rate: 0.0,
            is_falling_back: false,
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
        for member in host.swarm().ids().filter(|&id| id != self.term.coordinator && !self.roll.is_in_contact(id)) {
            Message::Announce(self.term).send(member, host);
        }
    }

    pub(super) fn hear(&mut self, from: NodeId, report: Report, host: &mut Host<'_, '_>) {
        let news = self.roll.hear(from, report, host);
        if news.gains > 0 {
            self.watchdog.note_progress(host.now(), news.gains);
        }
        // A finish only prunes a static plan, and the source stops serving the peer meanwhile.
        let can_wait = report.status == Status::Seeding && self.strategy.borrow().fixed.is_some();
        if news.has_new_status || news.has_new_links {
            self.react(if can_wait { self.timing.beat } else { 0.0 }, host);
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
        // A new coordinator first lets the members report.
        let gathering =
            if self.term == Term::FIRST { 0.0 } else { self.began_at + 2.0 * self.timing.beat - host.now() };
        self.plan_within(wait.max(delay).max(gathering), host);
    }

    fn plan_within(&mut self, delay: Seconds, host: &mut Host<'_, '_>) {
        let uplink = if host.has_instant_messages() { f64::INFINITY } else { host.uplink_rate() };
        let allowance = (ORDERS_SHARE * self.seeds_uplink.max(uplink)).min(ORDERS_OWN_SHARE * uplink);
        let throttle = time_for(self.orders_size, allowance).min(LONGEST_THROTTLE * self.timing.beat);
        let at = (host.now() + delay).max(self.planned_at + throttle);
        if self.next.is_none_or(|(due, _)| at < due) {
            self.resign(host);
            self.next = Some((at, host.set_timer(at - host.now(), REPLAN)));
        }
    }

    /// Calls off the next plan.
    pub(super) fn resign(&mut self, host: &mut Host<'_, '_>) {
        if let Some((_, timer)) = self.next.take() {
            host.cancel_timer(timer);
        }
    }

    /// The time to its next beat.
    pub(super) fn beat(&self, host: &Host<'_, '_>) -> Seconds {
        self.timing.beat_after(self.watchdog.idle_time(host.now()))
    }

    /// At each beat, looks at its own `links`, at who has fallen silent, and at whether the plan brings anything.
    pub(super) fn watch(&mut self, links: [Rate; 2], host: &mut Host<'_, '_>) {
        let now = host.now();
        let has_new_links = self.roll.note_links(host.id(), links, host.swarm());
        if self.roll.give_up_on_the_silent(host) || has_new_links {
            self.react(0.0, host);
        }
        if !self.roll.can_speak(host) {
            // The plan is not to blame while the coordinator's own uplink is down.
            if host.uplink_rate() == 0.0 {
                self.watchdog.excuse(now);
            }
            return;
        }
        self.roll.repeat_overdue_orders(host);
        // Announcements may be lost, so they are repeated, each after twice as long.
        let since_announcing = now - self.announced_at;
        if self.term != Term::FIRST
            && since_announcing > self.timing.longest_quiet(host.id(), host).max(self.announced_at - self.began_at)
        {
            self.announce(host);
        }
        if self.roll.waiting().next().is_none() {
            return;
        }
        let patience = self.patience(host);
        let planned_chunks = 1.0 / host.chunk_time(host.transport(), self.expected_rate);
        if self.watchdog.slow_down_for_a_trickle(now, patience, planned_chunks)
            || self.watchdog.look(now, patience, self.is_falling_back)
        {
            self.plan_within(0.0, host);
        }
    }

    /// How long the plan in force may bring nothing.
    fn patience(&self, host: &Host<'_, '_>) -> Seconds {
        let chunks_at = |rate: Rate| EXPECTED_CHUNKS * time_for(host.chunk_time(host.transport(), 1.0), rate);
        let measured = self.roll.measured(host.swarm());
        let downlinks = self.roll.waiting().map(|id| measured.node(id).downlink);
        let directly = chunks_at(downlinks.fold(measured.node(host.id()).uplink, f64::min)) / self.watchdog.pace;
        let chunks = chunks_at(self.expected_rate).min(directly + LONGEST_TRICKLE);
        let resending = if host.transport() == Transport::Tcp { TCP_PATIENCE } else { 0.0 };
        let waits = self.strategy.borrow().delay + self.timing.processing + resending;
        2.0 * self.roll.longest_timeout(host) + chunks + waits
    }

    /// Plans, sends out the orders that change, and returns its own. It cannot while its uplink is down.
    pub(super) fn replan(&mut self, host: &mut Host<'_, '_>) -> Option<Rc<Orders>> {
        self.next = None;
        if host.uplink_rate() == 0.0 {
            // `watch` will see the link come up.
            self.roll.note_links(host.id(), [0.0, host.swarm().node(host.id()).downlink], host.swarm());
            return None;
        }
        // Headers make every plan take longer than it says.
        let stretch = host.chunk_time(host.transport(), host.swarm().chunk_size());
        if !self.is_falling_back {
            self.played += (host.now() - self.planned_at) / stretch;
        }
        let plan = self.choose_plan(host);
        self.planned_at = host.now();
        self.is_falling_back = plan.is_fallback;
        self.was_idle = self.roll.waiting().next().is_none();
        self.seeds_uplink = plan.pool_uplink();
        let own = self.issue(&plan, host);
        if let Some(duration) = plan.duration.filter(|_| self.roll.has_work()) {
            self.plan_within((duration * stretch).max(self.beat(host)), host);
        }
        Some(Rc::new(own))
    }

    /// The scheme's plan as far as those who are there can carry it out, or the fallback if that is not at all.
    fn choose_plan(&mut self, host: &mut Host<'_, '_>) -> Plan {
        let strategy = &mut *self.strategy.borrow_mut();
        let roll = &self.roll;
        let advertised = host.swarm();
        let status = &roll.status;
        let remaining = &roll.remaining;
        let measured = roll.measured(advertised);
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
        let rate_of = |plan: &Plan| fallback::rate_to(roll.waiting(), plan, precision, measured);
        if !self.watchdog.has_plan_failed() {
            let made = strategy.fixed.take().unwrap_or_else(|| {
                let swarm = if strategy.adapts { measured } else { advertised };
                let plan = strategy.planner.plan(&State { swarm, ..state });
                host.begin_epoch(|| plan.rates(status.len()).useful);
                plan
            });
            let plan = without_the_absent(&made, status, measured);
            strategy.fixed = strategy.planner.is_static().then_some(made);
            self.played = 0.0;
            self.expected_rate = rate_of(&plan);
            if self.expected_rate > 0.0 || roll.waiting().next().is_none() {
                return plan;
            }
        }
        let mut plan = fallback::of(strategy.planner.as_mut(), &state).unwrap_or_else(|| serve_directly(&state));
        for direct in &mut plan.direct {
            direct.1 *= self.watchdog.pace;
        }
        let plan = without_the_absent(&plan, status, measured);
        host.begin_epoch(|| plan.rates(status.len()).useful);
        self.expected_rate = rate_of(&plan);
        plan
    }

    /// Sends the others their orders, and returns its own.
    fn issue(&mut self, plan: &Plan, host: &mut Host<'_, '_>) -> Orders {
        let strategy = &mut *self.strategy.borrow_mut();
        let swarm = host.swarm();
        let listed = strategy.catalogue.list(&plan.audiences, strategy.fixed.is_some(), swarm);
        let mut orders = orders::split(plan, listed, host.coding(), swarm);
        for relay in plan.relays.iter().filter(|relay| self.roll.status[relay.node.index()] != Status::Downloading) {
            orders.entry(relay.node).or_default().is_helping = true;
        }
        let mut own = orders.remove(&host.id()).unwrap_or_default();
        own.is_repair_a_fallback = plan.is_fallback || !plan.relays.is_empty() || !plan.flows.is_empty();
        self.orders_size = self.roll.issue(orders, host);
        if plan.is_fallback && host.coding() == Coding::Pieces {
            let waiting: Vec<NodeId> = self.roll.waiting().collect();
            for peer in waiting {
                self.roll.note_dealt(peer, host);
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
