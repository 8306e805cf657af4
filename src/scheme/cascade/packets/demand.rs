//! A node as a receiver: whom it asks, for how much, and when.

use std::collections::HashMap;
use std::rc::Rc;

use super::members::{FASTEST, Members};
use super::messages::{Duty, GRANT_BITS, Grant, Header, Host, LARGEST_QUOTA, Message, Speed};
use super::pace::{Pace, Path};
use super::plan::Plan;
use crate::code::Coding;
use crate::model::{NodeId, Seconds};

/// A peer is being served once this part of what it asked for has come. Less may be one supplier that is ahead.
const SERVED: f64 = 0.35;
/// Pace is shifted only while this part of it is in use.
const HELD_BACK: f64 = 0.4;
/// The most lost chunks that one grant names.
const MOST_LOST: usize = 500;
/// A peer that gets nothing asks again at least this often, unless its links are slower than that.
const LONGEST_PATIENCE: Seconds = 30.0;
/// After a long time without a chunk it waits this part of that time, so that an outage of days costs few events.
const IDLE_BACK_OFF: f64 = 1.0 / 16.0;
/// After so many calls without an answer the source may have left. A peer then calls others too, up to so many at a time.
const UNANSWERED_CALLS: u32 = 2;
const MOST_CALLED: usize = 256;
/// A peer that is called names as many suppliers as the source would seeds.
const MOST_NAMED: usize = 12;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Standing {
    /// It has not delivered yet, or not when it was last asked. It is asked, but not counted on.
    Doubted,
    Trusted,
    Gone,
}

struct Supplier {
    id: NodeId,
    standing: Standing,
    advertised: Speed,
    speed: Speed,
    path: Path,
    /// As its last header said: what it still means to send, and whether it could send more at once.
    quota: u32,
    has_more: bool,
    /// In this round: whether it was asked for anything, and what it has delivered.
    is_asked: bool,
    delivered: u32,
    /// How many of those had to wait for their pace, and the counts of those that did not come.
    paced: u32,
    lost: Vec<u32>,
    /// The part of its share of the downlink that is kept for it. What it leaves unused goes to the others.
    presence: f64,
    /// When it was last told that the file is complete.
    told_at: Option<Seconds>,
}

/// The time from one set of grants to the next.
#[derive(Default)]
struct Round {
    began: Seconds,
    asked: f64,
    arrived: f64,
    first_arrival: Seconds,
    /// Since the last look: the chunks, and those that were their supplier's first of the round.
    recent: u32,
    recent_firsts: u32,
}

pub(super) struct Demand {
    members: Rc<Members>,
    suppliers: Vec<Supplier>,
    places: HashMap<NodeId, usize>,
    /// The stock from the source.
    pub feed: Path,
    pub pace: Pace,
    round: Round,
    arrived: f64,
    lost: f64,
    /// Before this it is not surprised to get nothing.
    due: Seconds,
    /// Rounds in a row in which it was not served.
    stalls: i32,
    /// As advertised, until it proves to be far faster.
    downlink: Speed,
    /// When a chunk last came.
    last_arrival: Seconds,
    /// Calls of `Hello` since the last answer, and how many peers it has called in all.
    unanswered: u32,
    called: usize,
    /// The sum of the suppliers' speeds, and of each speed times the time that the supplier takes to answer.
    speeds: Speed,
    weighted_lags: f64,
}

impl Demand {
    pub(super) fn new(members: Rc<Members>, host: &Host<'_, '_>) -> Self {
        let own = *members.of(host.id());
        let capacity: Speed = members.server_speed * members.founders.len().min(1) as f64;
        let mut demand = Self {
            pace: Pace::new(own.downlink, members.first_gain()),
            // Until a chunk tells of the plan: the source must have had time to feed every cell.
            due: 8.0 * members.chunks / capacity,
            members,
            suppliers: Vec::new(),
            places: HashMap::new(),
            feed: Path::default(),
            round: Round::default(),
            arrived: 0.0,
            lost: 0.0,
            stalls: 0,
            downlink: own.downlink,
            last_arrival: host.now(),
            unanswered: 0,
            called: 0,
            speeds: 0.0,
            weighted_lags: 0.0,
        };
        let members = Rc::clone(&demand.members);
        for &id in [NodeId::SOURCE].iter().chain(&members.mirrors) {
            demand.meet(id, host);
        }
        demand
    }

    /// Takes the relays of its cell as suppliers, and expects its opening.
    pub(super) fn adopt(&mut self, plan: &Plan, host: &Host<'_, '_>) {
        let Some(cell) = plan.layout.cell_of(host.id()) else { return };
        let turn = plan.turn(host.id());
        // The source divides its time among the cells, and has little for those that it is not meant to serve.
        let part = if turn.direct > 0.0 { 1.0 } else { 0.1 } / plan.layout.cells.len() as f64;
        self.speeds *= part;
        self.weighted_lags *= part;
        for known in &mut self.suppliers {
            (known.advertised, known.speed) = (part * known.advertised, part * known.speed);
        }
        self.suppliers.reserve_exact(plan.layout.relays(cell).len());
        for &id in plan.layout.relays(cell) {
            self.meet(id, host);
        }
        if self.round.asked == 0.0 {
            self.round.asked = plan.opening;
            self.due = 1.25 * turn.due;
        }
    }

    /// `id`'s place among the suppliers, unless it cannot be one.
    pub(super) fn meet(&mut self, id: NodeId, host: &Host<'_, '_>) -> Option<usize> {
        if let Some(&place) = self.places.get(&id) {
            return Some(place);
        }
        let speed = self.members.of(id).relay_speed();
        if id == host.id() || speed == 0.0 {
            return None;
        }
        self.speeds += speed;
        self.weighted_lags += speed * host.round_trip(id) + 2.0;
        self.places.insert(id, self.suppliers.len());
        self.suppliers.push(Supplier {
            id,
            standing: Standing::Doubted,
            advertised: speed,
            speed,
            path: Path::default(),
            quota: 0,
            has_more: false,
            is_asked: false,
            delivered: 0,
            paced: 0,
            lost: Vec::new(),
            presence: 1.0,
            told_at: None,
        });
        Some(self.suppliers.len() - 1)
    }

    pub(super) fn note_seed(&mut self, id: NodeId) {
        self.places.get(&id).inspect(|&&place| self.suppliers[place].has_more = true);
    }

    pub(super) fn note_gone(&mut self, id: NodeId) {
        self.places.get(&id).inspect(|&&place| self.suppliers[place].standing = Standing::Gone);
    }

    /// From sending grants to seeing their effect.
    fn lag(&self, host: &Host<'_, '_>) -> Seconds {
        let own = self.members.of(host.id());
        let messages = self.suppliers.len() as f64 * GRANT_BITS / self.members.chunk_bits;
        let sending = if own.uplink > 0.0 { (messages + 1.0) / own.uplink } else { 0.0 };
        (self.weighted_lags / self.speeds.max(f64::MIN_POSITIVE) + sending + 2.0 / self.downlink).max(1e-6)
    }

    pub(super) fn arrive(&mut self, from: NodeId, header: Header, host: &Host<'_, '_>) {
        let now = host.now();
        self.last_arrival = now;
        let seen = if matches!(header.duty, Duty::Stock | Duty::Spread) {
            self.feed.observe_stock(header, now)
        } else {
            let Some(place) = self.meet(from, host) else { return };
            let supplier = &mut self.suppliers[place];
            let seen = supplier.path.observe(header, now);
            supplier.quota = header.quota;
            supplier.has_more = header.has_more;
            supplier.speed = supplier.advertised * header.speed_ratio;
            if supplier.standing == Standing::Doubted {
                supplier.standing = Standing::Trusted;
            }
            supplier.delivered += 1;
            supplier.paced += u32::from(header.was_paced);
            let lost = supplier.path.seen - seen.lost_before..supplier.path.seen;
            supplier.lost.extend(lost.take(MOST_LOST - supplier.lost.len()));
            let round = &mut self.round;
            round.first_arrival = if round.arrived == 0.0 { now } else { round.first_arrival };
            round.arrived += 1.0;
            round.recent += 1;
            round.recent_firsts += u32::from(supplier.delivered == 1);
            self.arrived += 1.0;
            self.lost += f64::from(seen.lost_before);
            seen
        };
        self.pace.observe(&seen, now);
    }

    /// If its downlink has more than doubled, starts again from the new rate, and says so. Raising the pace step by step
    /// would take many rounds at the old one.
    pub(super) fn follow_downlink(&mut self, host: &mut Host<'_, '_>) -> bool {
        let speed = host.time_downlink(&mut 0).map(|rate| (host.offered(rate) / self.members.chunk_bits).min(FASTEST));
        let Some(speed) = speed.filter(|&speed| speed > 2.0 * self.downlink) else { return false };
        self.downlink = speed;
        self.pace = Pace::new(speed, self.members.first_gain());
        self.begin(host);
        true
    }

    /// The time between two looks while chunks are coming. It is long enough for several.
    pub(super) fn beat(&self, host: &Host<'_, '_>) -> Seconds {
        let gap = (host.now() - self.round.first_arrival) / self.round.arrived.max(1.0);
        let gap = if self.round.arrived > 1.0 { gap.min(self.patience(host) / 6.0) } else { 0.0 };
        (self.lag(host) / 4.0).max(6.0 * gap.max(1.0 / self.pace.target))
    }

    fn patience(&self, host: &Host<'_, '_>) -> Seconds {
        let typical_speed = self.speeds / self.suppliers.len() as f64;
        let least = 2.0 * self.lag(host) + 8.0 / typical_speed.min(self.pace.target);
        let longest = LONGEST_PATIENCE.max(IDLE_BACK_OFF * (self.round.began - self.last_arrival));
        (least * 2f64.powi(self.stalls)).min(longest).max(least)
    }

    /// When it will ask again if it has not been served.
    pub(super) fn deadline(&self, host: &Host<'_, '_>) -> Seconds {
        self.due.max(self.round.began) + self.patience(host)
    }

    /// The part of the chunks sent to it that arrive.
    fn survival(&self) -> f64 {
        (self.arrived + 4.0) / (self.arrived + self.lost + 4.0)
    }

    /// How many more chunks must be sent to it.
    fn need(&self, host: &Host<'_, '_>) -> f64 {
        // Other codes say only how many it needs at least.
        let overhead = (0.01 * self.members.chunks).max((self.arrived - self.members.chunks) / 2.0);
        let least = if host.coding() == Coding::Ideal { 0.0 } else { overhead };
        f64::from(host.missing()).max(least) / self.survival()
    }

    /// Sends grants if it is time to. Says whether it should look again after a beat, and not only at the deadline.
    pub(super) fn look(&mut self, wants_stock: bool, host: &mut Host<'_, '_>) -> bool {
        let now = host.now();
        let lag = self.lag(host);
        let recent = std::mem::take(&mut self.round.recent);
        let firsts = std::mem::take(&mut self.round.recent_firsts);
        let is_served = self.round.arrived > 0.0 && self.round.arrived >= SERVED * self.round.asked;
        if now < self.round.began + lag {
            return true;
        }
        let pace_has_changed = self.pace.review(24f64.max(4.0 * self.suppliers.len() as f64), lag, now);
        if is_served && (recent == 0 || (4 * firsts <= recent && self.is_running_out(host))) {
            self.stalls = 0;
            self.grant(0.0, wants_stock, host);
        } else if !is_served && now + 1e-8 >= self.deadline(host) && (recent == 0 || self.is_running_out(host)) {
            self.grant(0.5f64.powi(self.stalls + i32::from(self.round.arrived > 0.0)), wants_stock, host);
            self.stalls = (self.stalls + 1).min(30);
            if self.stalls > 1 {
                self.call(host);
            }
        } else if pace_has_changed {
            self.grant(if is_served { 0.0 } else { 0.7 }, wants_stock, host);
        }
        recent > 0
    }

    /// Says `Hello` to the source. If that seems to have left, it does so to twice as many peers as the time before.
    fn call(&mut self, host: &mut Host<'_, '_>) {
        Message::Hello.send(NodeId::SOURCE, host);
        self.unanswered += 1;
        if self.unanswered <= UNANSWERED_CALLS {
            return;
        }
        let count = 2usize.saturating_pow(self.unanswered).min(MOST_CALLED).min(host.swarm().peer_count());
        for attempt in self.called..self.called + count {
            let peer = host.swarm().peer_before(host.id(), attempt);
            if peer != host.id() {
                Message::Hello.send(peer, host);
            }
        }
        self.called += count;
    }

    /// Whether the suppliers will stop before new grants could reach them, or leave the rest to a slow few.
    fn is_running_out(&self, host: &Host<'_, '_>) -> bool {
        let rounds_ahead = self.horizon(host) / (host.now() - self.round.first_arrival).max(1e-9);
        let mut left = 0.0;
        let mut soon = 0.0;
        for supplier in self.suppliers.iter().filter(|supplier| supplier.delivered > 0) {
            let quota = if supplier.quota == LARGEST_QUOTA { f64::INFINITY } else { supplier.quota.into() };
            left += quota;
            soon += quota.min(f64::from(supplier.delivered) * rounds_ahead);
        }
        let need = self.need(host);
        let at_this_rate = self.round.arrived * rounds_ahead;
        if left < need { soon < 0.85 * at_this_rate } else { soon < 0.4 * at_this_rate.min(need) }
    }

    fn horizon(&self, host: &Host<'_, '_>) -> Seconds {
        1.25 * self.lag(host) + self.beat(host)
    }

    /// It has just come, and asks everybody.
    pub(super) fn begin(&mut self, host: &mut Host<'_, '_>) {
        self.due = 0.0;
        self.stalls = 0;
        self.grant(1.0, false, host);
    }

    pub(super) fn is_being_served(&self) -> bool {
        self.stalls == 0 && self.arrived > 0.0
    }

    /// Those to name to a peer that calls it: the latest that it has met, of those that deliver.
    pub(super) fn best_suppliers(&self) -> impl Iterator<Item = NodeId> {
        let trusted = self.suppliers.iter().rev().filter(|supplier| supplier.standing == Standing::Trusted);
        trusted.map(|supplier| supplier.id).take(MOST_NAMED)
    }

    /// It has been told of `mates`. If they are the first peers that it knows of, or it has been calling in vain, it asks
    /// them at once.
    pub(super) fn introduce(&mut self, mates: &[NodeId], host: &mut Host<'_, '_>) {
        let known = self.suppliers.len();
        let was_alone = known <= 1 + self.members.mirrors.len();
        let was_lost = std::mem::take(&mut self.unanswered) > UNANSWERED_CALLS;
        for &id in mates {
            self.meet(id, host);
        }
        if (was_alone || was_lost) && self.suppliers.len() > known {
            self.begin(host);
        }
    }

    /// Divides the next part of the file among the suppliers by their speeds, and begins a round.
    /// It counts on those that it trusts, but on no less than the part `assumed` of all.
    fn grant(&mut self, assumed: f64, wants_stock: bool, host: &mut Host<'_, '_>) {
        let now = host.now();
        let need = self.need(host);
        let rate = self.round.arrived / (now - self.round.first_arrival).max(self.beat(host));
        // A peer that leaves unannounced wastes no more than one lease.
        let lease =
            (self.members.chunks / 8.0).max(12.0 * self.suppliers.len() as f64).max(4.0 * rate * self.horizon(host));
        let is_last = lease > 0.7 * need;
        let amount = if is_last { 1.01 * need + 1.0 + 2.0 * (need * (1.0 - self.survival())).sqrt() } else { lease };

        self.share_downlink();
        for supplier in &mut self.suppliers {
            if supplier.standing == Standing::Trusted && supplier.is_asked && supplier.delivered == 0 {
                supplier.standing = Standing::Doubted;
            }
        }
        let present = || self.suppliers.iter().filter(|supplier| supplier.standing != Standing::Gone);
        // One that has run out of stock would have to ask the source first.
        let weight = |supplier: &Supplier| {
            supplier.speed * if is_last && supplier.quota == 0 && !supplier.has_more { 0.1 } else { 1.0 }
        };
        let trusted: f64 = present().filter(|supplier| supplier.standing == Standing::Trusted).map(weight).sum();
        let counted = trusted.max(assumed * present().map(weight).sum::<f64>());
        let pace_per_speed =
            self.pace.announce() / present().map(|supplier| supplier.presence * supplier.speed).sum::<Speed>();

        let mut carry = host.random().fraction();
        for supplier in self.suppliers.iter_mut().filter(|supplier| supplier.standing != Standing::Gone) {
            let share = (amount * weight(supplier) / counted).min(amount);
            let mut more = share.floor();
            if supplier.standing == Standing::Trusted || assumed > 0.0 {
                carry += share.fract();
                more += carry.floor();
                carry = carry.fract();
            }
            let mut pace = pace_per_speed * supplier.presence * supplier.speed;
            // The source and the mirrors are the only suppliers that are sure to have something.
            if host.swarm().has_file(supplier.id) && self.stalls > 0 {
                more = more.max(amount.min(2f64.powi(self.stalls)));
                pace = pace.max(self.pace.target / 2.0);
            }
            supplier.is_asked = more >= 1.0;
            supplier.delivered = 0;
            supplier.paced = 0;
            if supplier.is_asked {
                // A few chunks fit in the downlink's queue, however they come.
                let pace = pace.max(more / amount * self.pace.target * (self.members.burst() / amount).min(1.0));
                let lost = std::mem::take(&mut supplier.lost);
                let seen = supplier.path.seen;
                let missing = host.missing();
                Message::Grant(Grant { seen, more: more as u32, pace, missing, wants_stock, lost })
                    .send(supplier.id, host);
            }
        }
        self.round = Round { began: now, asked: amount, ..Round::default() };
        self.due = 0.0;
    }

    /// If its pace holds most suppliers back, shifts it from those that leave theirs unused. The sum stays the same,
    /// so the downlink does not overflow when they come back.
    fn share_downlink(&mut self) {
        let present = || self.suppliers.iter().filter(|supplier| supplier.standing != Standing::Gone);
        let weight = |supplier: &Supplier| supplier.presence * supplier.speed;
        let is_held_back = |supplier: &Supplier| supplier.paced > 0 && 2 * supplier.paced >= supplier.delivered;
        let held_back: f64 = present().filter(|supplier| is_held_back(supplier)).map(weight).sum();
        let all: f64 = present().map(weight).sum();
        let least = if self.stalls > 0 { 0.0 } else { HELD_BACK };
        for supplier in &mut self.suppliers {
            if is_held_back(supplier) {
                supplier.presence = 1.0;
            } else if held_back > least * all {
                let expected = self.round.arrived * weight(supplier) / held_back;
                let used = (f64::from(supplier.delivered) + 2.0) / (expected + 2.0);
                supplier.presence = (supplier.presence * (1.1 * used).clamp(0.4, 1.0)).max(0.02);
            }
        }
    }

    /// Tells every supplier that it has the file, or that it `is_leaving` with it.
    pub(super) fn finish(&mut self, is_leaving: bool, host: &mut Host<'_, '_>) {
        for supplier in self.suppliers.iter_mut().filter(|supplier| supplier.standing != Standing::Gone) {
            supplier.told_at = Some(host.now());
            if is_leaving { Message::Gone } else { Message::Done }.send(supplier.id, host);
        }
    }

    /// A chunk has come after the file was complete. If its sender should have heard by now, it is told again.
    pub(super) fn refuse(&mut self, from: NodeId, host: &mut Host<'_, '_>) {
        let (Some(place), now) = (self.meet(from, host), host.now()) else { return };
        let wait = host.round_trip(from) + self.lag(host) / 2.0;
        if self.suppliers[place].told_at.is_none_or(|told_at| now > told_at + wait) {
            self.suppliers[place].told_at = Some(now);
            Message::Done.send(from, host);
        }
    }
}
