//! A node as a supplier: its stock, and the peers that it may send to.

use std::collections::HashMap;
use std::rc::Rc;

use super::super::objective::Objective;
use super::members::Members;
use super::messages::{Duty, Grant, Header, Host, stamp};
use super::plan::Plan;
use super::schedule::{Priority, Schedule, Stream};
use crate::model::{NodeId, Seconds, Transport};
use crate::protocol::Payload;

/// A chunk beyond a limit may not be needed, and counts so many times less.
const SPARE_DISCOUNT: f64 = 8.0;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Terms {
    /// It is sent what the plan says.
    #[default]
    Planned,
    Granted {
        wants_stock: bool,
    },
    /// It has the file.
    Closed,
}

#[derive(Default)]
struct Customer {
    id: NodeId,
    terms: Terms,
    stream: Stream,
    /// Up to this count it is served in its turn, and up to the next at a discount.
    limit: u32,
    spare_limit: u32,
    missing: u32,
    is_starved: bool,
    /// The places in the stock of the symbols that it has missed.
    repairs: Vec<u32>,
    /// The count and the place of each symbol that was sent again, in order.
    repaired: Vec<(u32, u32)>,
}

impl Customer {
    /// How much of the stock it has been sent.
    fn taken(&self) -> usize {
        self.stream.sent as usize - self.repaired.len()
    }

    fn has_had(&self, stock: &[Payload]) -> bool {
        self.repairs.is_empty() && self.taken() >= stock.len()
    }

    /// The place in the stock of the symbol that it was sent with `count`.
    fn place_of(&self, count: u32) -> u32 {
        match self.repaired.binary_search_by_key(&count, |repair| repair.0) {
            Ok(at) => self.repaired[at].1,
            Err(earlier) => count - 1 - earlier as u32,
        }
    }

    /// Sending a lost symbol again costs the relay what a new one would, and spares the source.
    fn next_place(&mut self) -> usize {
        let repair = self.repairs.pop().inspect(|&place| self.repaired.push((self.stream.sent + 1, place)));
        repair.map_or_else(|| self.taken(), |place| place as usize)
    }
}

pub(super) struct Supply {
    members: Rc<Members>,
    /// Symbols that no other supplier of its customers has. Each customer gets them in this order.
    stock: Vec<Payload>,
    /// How much stock the grants call for.
    wanted: u32,
    customers: Vec<Customer>,
    places: HashMap<NodeId, usize>,
    schedule: Schedule,
    /// Those that have had all the stock.
    starved: Vec<usize>,
}

impl Supply {
    pub(super) fn new(members: Rc<Members>) -> Self {
        Self {
            members,
            stock: Vec::new(),
            wanted: 0,
            customers: Vec::new(),
            places: HashMap::new(),
            schedule: Schedule::default(),
            starved: Vec::new(),
        }
    }

    fn place_of(&mut self, id: NodeId) -> usize {
        *self.places.entry(id).or_insert_with(|| {
            self.customers.push(Customer { id, missing: self.members.chunks as u32, ..Customer::default() });
            self.customers.len() - 1
        })
    }

    /// At a server: takes on its own part of each founder's opening.
    pub(super) fn open_direct(&mut self, plan: &Plan, host: &mut Host<'_, '_>) {
        let members = Rc::clone(&self.members);
        let share = members.share_of(host.id());
        for &id in members.founders.iter().filter(|&&id| plan.turn(id).direct * share > 0.0) {
            let part = plan.turn(id).direct * share;
            let quota = part * plan.opening;
            self.open(id, quota.round(), (quota * plan.layout.feeding.redundancy()).round(), part, host);
        }
    }

    /// At a relay whose part of the stock is `quota`: takes on the peers of its cell.
    pub(super) fn open_cell(&mut self, quota: u32, plan: &Plan, host: &mut Host<'_, '_>) {
        let own = host.id();
        let quota = f64::from(quota);
        let Some(cell) = plan.layout.cell_of(own).filter(|_| plan.relayed > 0.0) else { return };
        self.customers.reserve_exact(plan.layout.cells[cell].len());
        for &id in &plan.layout.cells[cell] {
            if id != own && self.members.of(id).weight > 0.0 {
                let scale = (1.0 - plan.turn(id).direct) / plan.relayed;
                let limit = (quota * scale + host.random().fraction()).floor();
                self.open(id, limit, 2.0 * quota + 1.0, quota.max(1.0) * scale.max(0.25) / plan.opening, host);
            }
        }
    }

    /// `part` is this supplier's share of the peer's downlink.
    fn open(&mut self, id: NodeId, limit: f64, spare_limit: f64, part: f64, host: &mut Host<'_, '_>) {
        let place = self.place_of(id);
        let downlink = self.members.of(id).downlink;
        let customer = &mut self.customers[place];
        if customer.terms == Terms::Planned {
            customer.limit = limit as u32;
            customer.spare_limit = spare_limit as u32;
            customer.stream.interval = 1.0 / (part * downlink * self.members.first_gain());
            // Relays that get their stock faster than the peer can take it must not all begin at once.
            let lead =
                (1.0 - downlink / self.members.server_speed - self.members.burst() / self.members.chunks).max(0.0);
            let phase = if lead > 0.0 && host.id() != NodeId::SOURCE { host.random().fraction() } else { 0.0 };
            customer.stream.next_at = host.now() + lead * phase * customer.stream.interval;
            self.enlist(place, host);
        }
    }

    pub(super) fn grant(&mut self, from: NodeId, grant: Grant, host: &mut Host<'_, '_>) {
        let place = self.place_of(from);
        let members = &self.members;
        let queues = (4.0 / members.of(from).downlink).max(1e-6) + 2.0 / members.of(host.id()).uplink;
        let customer = &mut self.customers[place];
        if customer.terms == Terms::Closed {
            return;
        }
        let settled = customer.stream.settled(grant.seen, 1.2 * host.round_trip(from) + queues, host.now());
        customer.limit = settled + grant.more;
        customer.spare_limit = customer.limit + grant.more.div_ceil(2);
        customer.terms = Terms::Granted { wants_stock: grant.wants_stock };
        customer.missing = grant.missing;
        customer.stream.set_pace(grant.pace);
        if !host.has_file() {
            let lost: Vec<u32> = grant.lost.iter().map(|&count| customer.place_of(count)).collect();
            customer.repairs.extend(lost);
            let repeats = (customer.repaired.len() + customer.repairs.len()) as u32;
            self.wanted = self.wanted.max((customer.limit + grant.more / 10).saturating_sub(repeats));
        }
        self.enlist(place, host);
    }

    /// `id` needs nothing more.
    pub(super) fn close(&mut self, id: NodeId) {
        let place = self.place_of(id);
        let customer = &mut self.customers[place];
        customer.terms = Terms::Closed;
        customer.limit = 0;
        customer.spare_limit = 0;
        customer.repairs = Vec::new();
        customer.repaired = Vec::new();
        self.schedule.remove(place);
    }

    pub(super) fn add_stock(&mut self, symbol: Payload, host: &mut Host<'_, '_>) {
        if !host.has_file() {
            self.stock.push(symbol);
            self.wake_starved(host);
        }
    }

    /// The node can now make its own symbols. That is no reason to send more of them unasked.
    pub(super) fn become_seed(&mut self, last_stock: bool, host: &mut Host<'_, '_>) {
        let stock = std::mem::take(&mut self.stock).len() as u32 + u32::from(last_stock);
        for customer in self.customers.iter_mut().filter(|customer| customer.terms == Terms::Planned) {
            customer.spare_limit = customer.spare_limit.min(stock).max(customer.limit);
        }
        self.wake_starved(host);
    }

    fn wake_starved(&mut self, host: &mut Host<'_, '_>) {
        for place in std::mem::take(&mut self.starved) {
            self.customers[place].is_starved = false;
            self.enlist(place, host);
        }
    }

    /// How much more stock the grants call for.
    pub(super) fn shortage(&self, host: &Host<'_, '_>) -> u32 {
        if host.has_file() { 0 } else { self.wanted.saturating_sub(self.stock.len() as u32) }
    }

    fn enlist(&mut self, place: usize, host: &Host<'_, '_>) {
        let customer = &mut self.customers[place];
        let sent = customer.stream.sent;
        let member = self.members.of(customer.id);
        if sent >= customer.spare_limit {
            self.schedule.remove(place);
        } else if !host.has_file() && customer.has_had(&self.stock) {
            self.schedule.remove(place);
            if !std::mem::replace(&mut customer.is_starved, true) {
                self.starved.push(place);
            }
        } else {
            let is_spare = sent >= customer.limit;
            let priority = match self.members.objective {
                Objective::Mean => {
                    let doubt = if is_spare { SPARE_DISCOUNT } else { 1.0 };
                    Priority::new(0, doubt * f64::from(customer.missing) / member.weight, member.rank)
                }
                Objective::Last => Priority::new(is_spare.into(), sent.into(), member.rank),
            };
            self.schedule.put(place, priority, customer.stream.next_at, host.now());
        }
    }

    /// Sends one chunk if anybody may be sent one now, and says whether it did.
    pub(super) fn send(&mut self, speed_ratio: f64, host: &mut Host<'_, '_>) -> bool {
        let now = host.now();
        while let Some(place) = self.schedule.pop(now) {
            let customer = &mut self.customers[place];
            let (symbol, duty) = match customer.terms {
                _ if customer.stream.sent >= customer.spare_limit => continue,
                _ if !host.has_file() => (self.stock[customer.next_place()].clone(), Duty::Keep),
                Terms::Granted { wants_stock: true } => (host.encode().unwrap_or(Payload::FRESH), Duty::Share),
                _ => (Payload::FRESH, Duty::Keep),
            };
            let was_paced = customer.stream.send(now);
            let sent = customer.stream.sent;
            let header = Header {
                duty,
                count: sent as u16,
                stamp: stamp(now),
                quota: customer.limit.saturating_sub(sent),
                speed_ratio,
                was_paced,
                has_more: host.has_file() || !customer.has_had(&self.stock),
            };
            host.send_chunk(Transport::Udp, customer.id, &symbol, header.tag());
            self.enlist(place, host);
            return true;
        }
        false
    }

    pub(super) fn next_due(&mut self) -> Option<Seconds> {
        self.schedule.next_due()
    }
}
