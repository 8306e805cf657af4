//! The coordinator: what it believes of each node, and when it plans.

use std::collections::BTreeMap;
use std::rc::Rc;

use super::messages::{Host, Message, REPLAN, Report};
use super::orders::{self, Orders};
use super::timing::Timing;
use crate::code::Coding;
use crate::controller::{Planner, State};
use crate::model::{Bits, NodeId, Plan, Seconds, Status};
use crate::protocol::Timer;

/// Orders take at most this part of the source's uplink: a new plan waits until that holds.
const ORDERS_SHARE: f64 = 0.1;

/// A peer that is believed to be online.
#[derive(Default)]
struct Contact {
    orders: Rc<Orders>,
    is_dealt: bool,
    /// When the latest orders left, until they are acknowledged.
    unacknowledged: Option<Seconds>,
    /// When it last reported, or was given a reason to.
    heard_at: Seconds,
    gains: u32,
}

pub(super) struct Coordinator<'a> {
    pub planner: Box<dyn Planner + 'a>,
    timing: Timing,
    delay: Seconds,
    /// By node, as reported.
    status: Vec<Status>,
    remaining: Vec<Bits>,
    /// By node, the number of its latest orders.
    versions: Vec<u32>,
    contacts: BTreeMap<NodeId, Contact>,
    /// A static planner's one plan.
    fixed: Option<Plan>,
    planned_at: Seconds,
    /// No plan before this, and the next one's time and timer.
    earliest: Seconds,
    next: Option<(Seconds, Timer)>,
    /// When a peer last reported a gain or a change.
    last_gain: Seconds,
}

impl<'a> Coordinator<'a> {
    pub(super) fn new(planner: Box<dyn Planner + 'a>, timing: Timing, delay: Seconds) -> Self {
        Self {
            delay: if planner.is_static() { 0.0 } else { delay },
            planner,
            timing,
            status: Vec::new(),
            remaining: Vec::new(),
            versions: Vec::new(),
            contacts: BTreeMap::new(),
            fixed: None,
            planned_at: 0.0,
            earliest: 0.0,
            next: None,
            last_gain: 0.0,
        }
    }

    /// Returns the source's own orders.
    pub(super) fn start(&mut self, host: &mut Host<'_, '_>) -> Rc<Orders> {
        let swarm = host.swarm();
        self.status =
            swarm.ids().map(|id| if host.is_founder(id) { swarm.first_status(id) } else { Status::Offline }).collect();
        self.remaining = swarm.nodes.iter().map(|node| f64::from(node.chunks_needed()) * swarm.chunk_size()).collect();
        self.versions = vec![0; swarm.nodes.len()];
        let founder = |id: NodeId| (id, Contact { heard_at: host.now(), ..Contact::default() });
        self.contacts = swarm.peers().filter(|&id| host.is_founder(id)).map(founder).collect();
        self.last_gain = host.now();
        self.replan(host)
    }

    pub(super) fn has_downloaders(&self) -> bool {
        self.contacts.keys().any(|id| self.status[id.index()] == Status::Downloading)
    }

    pub(super) fn hear(&mut self, from: NodeId, report: Report, host: &mut Host<'_, '_>) {
        if report.status != self.status[from.index()] {
            (self.status[from.index()], self.last_gain) = (report.status, host.now());
            // A finish only prunes a static plan, and the source stops serving the peer meanwhile.
            let can_wait = self.planner.is_static() && report.status == Status::Seeding;
            self.plan_within(if can_wait { self.timing.beat } else { self.delay }, host);
        }
        if host.swarm().node(from).is_receiver() {
            self.remaining[from.index()] = f64::from(report.missing) * host.swarm().chunk_size();
        }
        if report.status == Status::Offline {
            self.contacts.remove(&from);
            return;
        }
        let (now, version) = (host.now(), self.versions[from.index()]);
        let contact = self.contacts.entry(from).or_default();
        if report.gains != std::mem::replace(&mut contact.gains, report.gains) {
            self.last_gain = now;
        }
        contact.heard_at = now;
        // Orders that a node held and has lost, by going offline, are overdue at once.
        contact.unacknowledged =
            (report.version != version).then(|| contact.unacknowledged.unwrap_or(f64::NEG_INFINITY));
        // A peer with nothing to do falls silent once it has been heard.
        if report.status != Status::Downloading && contact.orders.bytes == 0 {
            Message::Heard(report.status).send(from, host);
        }
    }

    fn plan_within(&mut self, delay: Seconds, host: &mut Host<'_, '_>) {
        let at = (host.now() + delay).max(self.earliest);
        if self.next.is_none_or(|(due, _)| at < due) {
            self.next.into_iter().for_each(|(_, timer)| host.cancel_timer(timer));
            self.next = Some((at, host.set_timer(at - host.now(), REPLAN)));
        }
    }

    /// Gives up on silent nodes, and repeats orders that are overdue.
    pub(super) fn watch(&mut self, host: &mut Host<'_, '_>) {
        let (now, timing) = (host.now(), self.timing);
        let is_silent = |id: &NodeId, contact: &mut Contact| {
            let must_report = self.status[id.index()] == Status::Downloading
                || contact.orders.bytes > 0
                || contact.unacknowledged.is_some();
            must_report && now - contact.heard_at > timing.timeout(*id, host)
        };
        let gone: Vec<NodeId> =
            self.contacts.iter_mut().filter_map(|(id, contact)| is_silent(id, contact).then_some(*id)).collect();
        for id in gone {
            self.contacts.remove(&id);
            self.status[id.index()] = Status::Offline;
            self.plan_within(self.delay, host);
        }
        for (&id, contact) in &mut self.contacts {
            if contact.unacknowledged.is_some_and(|sent| now - sent > timing.answer_time(id, host)) {
                send_orders(id, contact, self.versions[id.index()], host);
            }
        }
    }

    /// Tells `peer` that the source will push it no more pieces.
    pub(super) fn note_dealt(&mut self, peer: NodeId, host: &mut Host<'_, '_>) {
        if let Some(contact) = self.contacts.get_mut(&peer).filter(|contact| !contact.is_dealt) {
            contact.is_dealt = true;
            self.versions[peer.index()] += 1;
            send_orders(peer, contact, self.versions[peer.index()], host);
        }
    }

    /// Plans, sends out the orders that change, and returns the source's own.
    pub(super) fn replan(&mut self, host: &mut Host<'_, '_>) -> Rc<Orders> {
        self.next = None;
        let (swarm, now) = (host.swarm(), host.now());
        // Headers make every plan take longer than it says.
        let stretch = host.chunk_time(host.transport(), swarm.chunk_size());
        let mut plan = || {
            let elapsed = (now - self.planned_at) / stretch;
            let online: Vec<NodeId> = swarm.ids().filter(|id| self.status[id.index()] != Status::Offline).collect();
            let (status, remaining) = (&self.status, &self.remaining);
            let plan =
                self.planner.plan(&State { swarm, status, online: &online, remaining, elapsed, awaits_news: false });
            host.begin_epoch(|| plan.rates(swarm.nodes.len()).useful);
            self.planned_at = now;
            plan
        };
        let plan = self.fixed.take().unwrap_or_else(&mut plan);
        let mut orders = orders::split(&plan.restricted_to(&self.status), host.coding());
        let own = orders.remove(&NodeId::SOURCE).unwrap_or_default();
        if self.planner.is_static() {
            // Relays hear from a finished peer itself, which saves sending them all new audiences.
            let as_if_waiting = |id: NodeId| match self.status[id.index()] {
                _ if swarm.node(id).is_receiver() && self.remaining[id.index()] == 0.0 => Status::Downloading,
                status => status,
            };
            orders =
                orders::split(&plan.restricted_to(&swarm.ids().map(as_if_waiting).collect::<Vec<_>>()), host.coding());
        }
        let before = host.backlog();
        self.issue(orders, host);
        self.earliest = now + ((host.backlog() - before) / ORDERS_SHARE).min(100.0 * self.timing.beat);
        if self.planner.is_static() {
            self.fixed = Some(plan);
        } else if let Some(duration) = plan.duration.filter(|_| self.has_downloaders()) {
            self.plan_within((duration * stretch).max(self.timing.beat), host);
        }
        Rc::new(own)
    }

    fn issue(&mut self, mut orders: BTreeMap<NodeId, Orders>, host: &mut Host<'_, '_>) {
        // Comparing the audiences once, and not for each relay, keeps this linear.
        let mut same_audiences: Option<(Rc<[_]>, Rc<[_]>, bool)> = None;
        for (&id, contact) in &mut self.contacts {
            let (old, new) = (&contact.orders, orders.remove(&id).unwrap_or_default());
            let known = same_audiences
                .take()
                .filter(|(a, b, _)| Rc::ptr_eq(a, &old.audiences) && Rc::ptr_eq(b, &new.audiences));
            let (.., is_same) = same_audiences.insert(known.unwrap_or_else(|| {
                (Rc::clone(&old.audiences), Rc::clone(&new.audiences), old.audiences == new.audiences)
            }));
            if !*is_same || old.lanes != new.lanes {
                let was_silent = old.bytes == 0
                    && contact.unacknowledged.is_none()
                    && self.status[id.index()] != Status::Downloading;
                contact.orders = Rc::new(new);
                self.versions[id.index()] += 1;
                send_orders(id, contact, self.versions[id.index()], host);
                if was_silent {
                    contact.heard_at = host.now() + host.backlog();
                }
            }
        }
    }

    /// New orders for the source, if it has been idle since `last_sent` and the plan has long brought nobody anything.
    pub(super) fn rescue(&mut self, last_sent: Seconds, host: &mut Host<'_, '_>) -> Option<Rc<Orders>> {
        let waiting = || self.contacts.keys().copied().filter(|id| self.status[id.index()] == Status::Downloading);
        let idle = host.now() - self.last_gain.max(last_sent);
        let slowest = || self.contacts.keys().map(|&id| self.timing.timeout(id, host)).fold(0.0, f64::max);
        if idle < 10.0 * self.timing.beat || idle < 2.0 * slowest() + self.delay {
            return None;
        }
        let (waiting, swarm): (Vec<NodeId>, _) = (waiting().collect(), host.swarm());
        self.last_gain = host.now();
        if host.coding() == Coding::Pieces {
            waiting.into_iter().for_each(|peer| self.note_dealt(peer, host));
            return None;
        }
        let mut plan = Plan::new([(NodeId::SOURCE, swarm.source_uplink())]);
        waiting.iter().for_each(|&peer| {
            plan.send_direct(peer, swarm.node(peer).downlink.min(swarm.source_uplink() / waiting.len() as f64))
        });
        orders::split(&plan, host.coding()).remove(&NodeId::SOURCE).map(Rc::new)
    }
}

fn send_orders(to: NodeId, contact: &mut Contact, version: u32, host: &mut Host<'_, '_>) {
    Message::Orders { orders: Rc::clone(&contact.orders), version, is_dealt: contact.is_dealt }.send(to, host);
    contact.unacknowledged = Some(host.now() + host.backlog());
}
