//! One node: it hands what reaches it to its parts, and keeps its uplink busy.

use std::cell::OnceCell;
use std::collections::VecDeque;
use std::rc::Rc;

use super::super::objective::Objective;
use super::dealer::Dealer;
use super::demand::Demand;
use super::members::{Members, median};
use super::messages::{Ask, Duty, HEADER_BYTES, Header, Host, Message};
use super::plan::Plan;
use super::supply::Supply;
use super::tracker::Tracker;
use crate::code::Reception;
use crate::model::{Findings, NodeId, Seconds, Transport};
use crate::protocol::{Arrival, Outlet, Payload, Protocol, Protocols, Timer};

/// The timers' tokens.
const PACE: u32 = 0;
const LOOK: u32 = 1;
const ASK: u32 = 2;

pub(in super::super) fn protocols(objective: Objective) -> Protocols<'static> {
    Protocols::new(instances(objective)).with_header(HEADER_BYTES)
}

pub(super) fn instances(objective: Objective) -> impl FnMut(NodeId) -> Instance {
    let common = Rc::new(Common { objective, members: OnceCell::new(), plan: OnceCell::new() });
    move |_| Instance { common: Rc::clone(&common), node: None }
}

/// What every node would work out alike, kept once.
struct Common {
    objective: Objective,
    members: OnceCell<Rc<Members>>,
    /// The source's. A peer reads it only once a chunk has brought the latency that it follows from.
    plan: OnceCell<Rc<Plan>>,
}

/// A node needs its host to be made.
pub(super) struct Instance {
    common: Rc<Common>,
    node: Option<Node>,
}

enum Role {
    /// The source, or a mirror that was there at the start.
    Server(Box<Dealer>, Tracker),
    Peer(Box<Demand>),
}

/// Which look at its suppliers a peer is waiting for.
#[derive(Clone, Copy)]
enum Look {
    None,
    Beat,
    Deadline(Timer),
}

#[derive(Clone, Copy, PartialEq)]
enum Asking {
    NotBefore(Seconds),
    Waiting,
    Due,
}

struct Node {
    members: Rc<Members>,
    plan: Option<Rc<Plan>>,
    role: Role,
    supply: Supply,
    has_opened: bool,
    /// Copies for the rest of its column, with their tags.
    to_spread: VecDeque<(NodeId, Payload, u64)>,
    look: Look,
    asking: Asking,
    pace_timer: Option<(Seconds, Timer)>,
    /// When the chunk that is on the uplink was sent; the mean time that one takes; and how many were timed.
    sending_since: Option<Seconds>,
    chunk_time: Seconds,
    timed: f64,
}

impl Node {
    fn new(common: &Common, host: &mut Host<'_, '_>) -> Self {
        let members = Rc::clone(common.members.get_or_init(|| Rc::new(Members::new(common.objective, host))));
        let mut supply = Supply::new(Rc::clone(&members));
        let (role, plan) = if members.servers.contains(&host.id()) {
            let latency = median(members.founders.iter().map(|&id| host.round_trip(id) / 2.0).collect());
            let plan = common.plan.get_or_init(|| Rc::new(Plan::new(&members, latency.unwrap_or(0.0))));
            supply.open_direct(plan, host);
            (
                Role::Server(Box::new(Dealer::new(&members, plan, host)), Tracker::new(&plan.layout)),
                Some(Rc::clone(plan)),
            )
        } else {
            (Role::Peer(Box::new(Demand::new(Rc::clone(&members), host))), None)
        };
        Self {
            chunk_time: 1.0 / members.of(host.id()).uplink,
            members,
            plan,
            role,
            supply,
            has_opened: false,
            to_spread: VecDeque::new(),
            look: Look::None,
            asking: Asking::NotBefore(0.0),
            pace_timer: None,
            sending_since: None,
            timed: 0.0,
        }
    }

    fn is_downloading(&self, host: &Host<'_, '_>) -> bool {
        !host.has_file() && self.members.of(host.id()).weight > 0.0
    }

    fn start(&mut self, host: &mut Host<'_, '_>) {
        self.look = Look::None;
        self.asking = Asking::NotBefore(0.0);
        self.pace_timer = None;
        self.sending_since = None;
        let is_downloading = self.is_downloading(host);
        if let Role::Peer(demand) = &mut self.role {
            if host.now() > 0.0 {
                if host.has_file() { Message::Done } else { Message::Hello }.send(NodeId::SOURCE, host);
                if is_downloading {
                    demand.begin(host);
                }
            }
            self.await_deadline(host);
        }
        host.when_ready(Outlet::Uplink);
    }

    fn await_deadline(&mut self, host: &mut Host<'_, '_>) {
        if let Look::Deadline(timer) = std::mem::replace(&mut self.look, Look::None) {
            host.cancel_timer(timer);
        }
        if let (Role::Peer(demand), true) = (&self.role, self.is_downloading(host)) {
            let wait = (demand.deadline(host) - host.now()).max(demand.beat(host));
            self.look = if wait.is_finite() { Look::Deadline(host.set_timer(wait, LOOK)) } else { Look::None };
        }
    }

    fn noticed(&mut self, arrival: &Arrival, common: &Common, host: &mut Host<'_, '_>) {
        let header = Header::of(arrival.tag);
        let is_downloading = self.is_downloading(host);
        let Role::Peer(demand) = &mut self.role else { return };
        if self.plan.is_none() {
            self.plan = common.plan.get().cloned();
            if let Some(plan) = &self.plan {
                demand.adopt(plan, host);
            }
        }
        if !host.has_file() {
            demand.arrive(arrival.from, header, host);
            // The look that is due was timed for the slower link.
            if is_downloading && demand.follow_downlink(host) && matches!(self.look, Look::Beat) {
                self.look = Look::None;
            }
        } else if arrival.reception == Reception::Decoded {
            demand.finish(false, host);
            self.supply.become_seed(matches!(header.duty, Duty::Stock | Duty::Spread), host);
            host.when_ready(Outlet::Uplink);
        } else if header.duty != Duty::Stock {
            demand.refuse(arrival.from, host);
        }
        if !matches!(self.look, Look::Beat) {
            if let Look::Deadline(timer) = std::mem::replace(&mut self.look, Look::None) {
                host.cancel_timer(timer);
            }
            if is_downloading {
                host.set_timer(demand.beat(host), LOOK);
                self.look = Look::Beat;
            }
        }
    }

    fn take_stock(&mut self, arrival: Arrival, host: &mut Host<'_, '_>) {
        let header = Header::of(arrival.tag);
        let Some(plan) = self.plan.as_ref().filter(|_| header.duty != Duty::Keep) else { return };
        if header.duty == Duty::Spread {
            let own = host.id();
            let tag = Header { duty: Duty::Stock, ..header }.tag();
            let mut column = plan.layout.column(own);
            let place = column.iter().position(|&id| id == own).unwrap_or(0);
            column.rotate_left(place);
            self.to_spread.extend(column[1..].iter().map(|&id| (id, arrival.payload.clone(), tag)));
        }
        if header.duty != Duty::Share && !std::mem::replace(&mut self.has_opened, true) {
            self.supply.open_cell(header.quota, plan, host);
        }
        self.supply.add_stock(arrival.payload, host);
        host.when_ready(Outlet::Uplink);
    }

    fn message(&mut self, from: NodeId, message: Message, host: &mut Host<'_, '_>) {
        match (message, &mut self.role) {
            (Message::Grant(grant), role) => {
                if let Role::Peer(demand) = role {
                    demand.meet(from, host);
                }
                self.supply.grant(from, grant, host);
                if let (Asking::NotBefore(time), 1..) = (self.asking, self.supply.shortage(host)) {
                    host.set_timer((time - host.now()).max(0.0), ASK);
                    self.asking = Asking::Waiting;
                }
                host.when_ready(Outlet::Uplink);
            }
            (message @ (Message::Done | Message::Gone), role) => {
                self.supply.close(from);
                match (role, message) {
                    (Role::Peer(demand), Message::Done) => demand.note_seed(from),
                    (Role::Peer(demand), _) => demand.note_gone(from),
                    (Role::Server(dealer, tracker), message) => {
                        dealer.drop_head(from);
                        if matches!(message, Message::Done) { tracker.note_seed(from) } else { tracker.note_gone(from) }
                    }
                }
            }
            (Message::Ask(ask), Role::Server(dealer, _)) => {
                dealer.ask(from, ask, host);
                host.when_ready(Outlet::Uplink);
            }
            (Message::Hello, Role::Server(_, tracker)) => {
                let mates = self.plan.as_ref().map(|plan| tracker.mates(from, &plan.layout, host));
                Message::Mates(mates.unwrap_or_default()).send(from, host);
            }
            (Message::Mates(mates), Role::Peer(demand)) => {
                if !host.has_file() && self.members.of(host.id()).weight > 0.0 {
                    demand.introduce(&mates, host);
                }
            }
            (Message::Hello, Role::Peer(demand))
                if host.forwards() && (host.has_file() || demand.is_being_served()) =>
            {
                Message::Mates(std::iter::once(host.id()).chain(demand.best_suppliers()).collect()).send(from, host);
            }
            (Message::Ask(_) | Message::Hello | Message::Mates(_), _) => {}
        }
    }

    fn timer(&mut self, token: u32, host: &mut Host<'_, '_>) {
        match token {
            PACE => self.pace_timer = None,
            ASK => self.asking = Asking::Due,
            _ => {
                self.look = Look::None;
                let is_downloading = self.is_downloading(host);
                let wants_stock = self.supply.shortage(host) > 0;
                let (Role::Peer(demand), true) = (&mut self.role, is_downloading) else { return };
                if demand.look(wants_stock, host) {
                    host.set_timer(demand.beat(host), LOOK);
                    self.look = Look::Beat;
                } else {
                    self.await_deadline(host);
                }
                return;
            }
        }
        host.when_ready(Outlet::Uplink);
    }

    /// The uplink is free.
    fn ready(&mut self, host: &mut Host<'_, '_>) {
        let now = host.now();
        let own = *self.members.of(host.id());
        if let Some(since) = self.sending_since.take() {
            self.timed = (self.timed + 1.0).min(32.0);
            self.chunk_time += ((now - since).min(3.0 * self.chunk_time) - self.chunk_time) / self.timed;
            self.chunk_time = self.chunk_time.max(0.1 / own.uplink);
        }
        let speed = if host.has_file() { 1.0 / self.chunk_time } else { own.most_relayed.min(1.0 / self.chunk_time) };
        let has_sent = if let Some((to, symbol, tag)) = self.to_spread.pop_front() {
            host.send_chunk(Transport::Udp, to, &symbol, tag);
            true
        } else {
            let has_dealt = if let Role::Server(dealer, _) = &mut self.role { dealer.send(host) } else { false };
            has_dealt || self.supply.send(speed / own.relay_speed(), host)
        };
        if let (Asking::Due, Role::Peer(demand)) = (self.asking, &self.role) {
            let more = self.supply.shortage(host);
            let server =
                self.plan.as_ref().map_or(NodeId::SOURCE, |plan| plan.layout.server_of(host.id(), &self.members));
            if more > 0 {
                let seen = demand.feed.seen;
                let pace = demand.pace.target / 2.0;
                Message::Ask(Ask { seen, more, pace, speed }).send(server, host);
            }
            self.asking = Asking::NotBefore(now + (host.round_trip(server) / 2.0).max(32.0 * self.chunk_time));
        }
        if has_sent {
            self.sending_since = Some(now);
            host.when_ready(Outlet::Uplink);
        } else {
            self.await_pace(host);
        }
    }

    fn await_pace(&mut self, host: &mut Host<'_, '_>) {
        let feed = if let Role::Server(dealer, _) = &mut self.role { dealer.next_due() } else { None };
        let due = feed.into_iter().chain(self.supply.next_due()).fold(f64::INFINITY, f64::min);
        if due < self.pace_timer.map_or(f64::INFINITY, |timer| timer.0) {
            self.pace_timer.inspect(|timer| host.cancel_timer(timer.1));
            self.pace_timer = Some((due, host.set_timer(due - host.now(), PACE)));
        }
    }
}

impl Protocol for Instance {
    type Message = Message;

    fn start(&mut self, host: &mut Host<'_, '_>) {
        self.node.get_or_insert_with(|| Node::new(&self.common, host)).start(host);
    }

    fn noticed(&mut self, arrival: &Arrival, host: &mut Host<'_, '_>) {
        if let Some(node) = &mut self.node {
            node.noticed(arrival, &self.common, host);
        }
    }

    fn chunk(&mut self, arrival: Arrival, host: &mut Host<'_, '_>) {
        if let Some(node) = &mut self.node {
            node.take_stock(arrival, host);
        }
    }

    fn message(&mut self, from: NodeId, message: Message, host: &mut Host<'_, '_>) {
        if let Some(node) = &mut self.node {
            node.message(from, message, host);
        }
    }

    fn timer(&mut self, token: u32, host: &mut Host<'_, '_>) {
        if let Some(node) = &mut self.node {
            node.timer(token, host);
        }
    }

    fn ready(&mut self, _outlet: Outlet, host: &mut Host<'_, '_>) {
        if let Some(node) = &mut self.node {
            node.ready(host);
        }
    }

    fn farewell(&mut self, host: &mut Host<'_, '_>) {
        if let Some(Node { role: Role::Peer(demand), .. }) = &mut self.node {
            demand.finish(true, host);
        }
    }

    fn report(&mut self, findings: &mut Findings) {
        if let Some(Node { role: Role::Server(..), plan: Some(plan), .. }) = &self.node {
            findings.set("cells", plan.layout.cells.len() as f64);
            findings.set("planned_hops", if plan.relayed > 0.0 { plan.layout.feeding.hops() } else { 1.0 });
        }
    }
}
