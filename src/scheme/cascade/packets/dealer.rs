//! The source or a mirror as it deals stock to its relays.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};

use super::layout::Feeding;
use super::members::Members;
use super::messages::{Ask, Duty, Header, Host, Speed, stamp};
use super::plan::Plan;
use super::schedule::{Priority, Schedule, Stream};
use crate::model::{NodeId, Seconds, Transport};

/// Relays that hold the same stock. Where cells are fed in turn, it is one relay.
#[derive(Default)]
struct Column {
    /// Those that are sent its symbols in rotation: at first all, the nearest first, and later those that ask.
    heads: Vec<NodeId>,
    has_asked: bool,
    /// Its place among the cells that are fed in turn.
    turn: u32,
    speed: Speed,
    stream: Stream,
    /// Its part of the opening; the count up to which it is fed unasked; and that which it has asked for.
    quota: u32,
    unasked: u32,
    asked: u32,
}

pub(super) struct Dealer {
    columns: Vec<Column>,
    places: HashMap<NodeId, usize>,
    schedule: Schedule,
}

impl Dealer {
    pub(super) fn new(members: &Members, plan: &Plan, host: &Host<'_, '_>) -> Self {
        let mut dealer = Self { columns: Vec::new(), places: HashMap::new(), schedule: Schedule::default() };
        let layout = &plan.layout;
        let turns = if layout.feeding == Feeding::InTurn { layout.cells.len() } else { 1 };
        for turn in 0..turns {
            let first = dealer.columns.len();
            for &relay in layout.relays(turn).iter().filter(|&&id| members.of(id).relay_speed() > 0.0) {
                let mut heads = layout.column(relay);
                heads.retain(|&id| members.of(id).relay_speed() > 0.0);
                // Equally near heads take turns from column to column, so that no cell has all the work.
                let shift = dealer.columns.len() % heads.len();
                heads.rotate_left(shift);
                heads.sort_by(|&a, &b| host.round_trip(a).total_cmp(&host.round_trip(b)));
                let sum =
                    |speed: fn(&Members, NodeId) -> Speed| heads.iter().map(|&id| speed(members, id)).sum::<Speed>();
                let speed = sum(|members, id| members.of(id).relay_speed()) / heads.len() as f64;
                let pace = sum(|members, id| members.of(id).downlink) / heads.len() as f64 / 2.0;
                let mut column = Column { heads, turn: turn as u32, speed, ..Column::default() };
                column.stream.set_pace(pace * members.first_gain());
                dealer.places.extend(column.heads.iter().map(|&id| (id, dealer.columns.len())));
                dealer.columns.push(column);
            }
            share_opening(&mut dealer.columns[first..], members, plan, host);
        }
        for column in &mut dealer.columns {
            column.heads.retain(|&head| layout.server_of(head, members) == host.id());
        }
        for place in 0..dealer.columns.len() {
            dealer.enlist(place, host.now());
        }
        dealer
    }

    pub(super) fn ask(&mut self, from: NodeId, ask: Ask, host: &Host<'_, '_>) {
        let place = *self.places.entry(from).or_insert_with(|| {
            self.columns.push(Column::default());
            self.columns.len() - 1
        });
        let column = &mut self.columns[place];
        // Only a relay that is there and passes things on will ask.
        if !std::mem::replace(&mut column.has_asked, true) || column.stream.sent >= column.asked {
            column.heads.clear();
        }
        if !column.heads.contains(&from) {
            column.heads.push(from);
        }
        column.speed += (ask.speed - column.speed) / column.heads.len() as f64;
        column.stream.set_pace(ask.pace);
        let settled = column.stream.settled(ask.seen, 1.5 * host.round_trip(from) + 4.0 / ask.pace, host.now());
        column.asked = column.asked.max(settled + ask.more);
        self.enlist(place, host.now());
    }

    /// `id` needs no more stock.
    pub(super) fn drop_head(&mut self, id: NodeId) {
        if let Some(&place) = self.places.get(&id) {
            self.columns[place].heads.retain(|&head| head != id);
        }
    }

    fn enlist(&mut self, place: usize, now: Seconds) {
        let column = &self.columns[place];
        let sent = column.stream.sent;
        let class = match sent {
            _ if sent < column.asked => 0,
            _ if sent < column.quota => 2 * column.turn,
            _ if sent < column.unasked => 2 * column.turn + 1,
            _ => return self.schedule.remove(place),
        };
        // Each gets stock in proportion to its speed, and a slow relay must start first.
        let priority = Priority::new(class, f64::from(sent) / column.speed, u32::MAX - place as u32);
        self.schedule.put(place, priority, column.stream.next_at, now);
    }

    /// Sends one symbol if any column is due one, and says whether it did.
    pub(super) fn send(&mut self, host: &mut Host<'_, '_>) -> bool {
        let now = host.now();
        while let Some(place) = self.schedule.pop(now) {
            let column = &mut self.columns[place];
            let Some(&head) = column.heads.get(column.stream.sent as usize % column.heads.len().max(1)) else {
                continue;
            };
            let Some(symbol) = host.encode() else { return false };
            let was_paced = column.stream.send(now);
            let count = column.stream.sent as u16;
            let stamp = stamp(now);
            let quota = column.quota;
            let header =
                Header { duty: Duty::Spread, count, stamp, quota, speed_ratio: 1.0, was_paced, has_more: true };
            host.send_chunk(Transport::Udp, head, &symbol, header.tag());
            self.enlist(place, now);
            return true;
        }
        false
    }

    pub(super) fn next_due(&mut self) -> Option<Seconds> {
        self.schedule.next_due()
    }
}

/// Gives each symbol of the opening to the column that would be through with it first.
fn share_opening(columns: &mut [Column], members: &Members, plan: &Plan, host: &Host<'_, '_>) {
    let through_at = |column: &Column| {
        // In a long transfer the way to the relay is soon made up for.
        let is_near_better = plan.opening >= members.chunks && column.heads.len() == 1;
        // With mirrors, each server knows only its own ways, and all must come to the same shares.
        let way =
            if is_near_better && members.servers.len() == 1 { host.round_trip(column.heads[0]) / 2.0 } else { 0.0 };
        let sends = f64::from(column.unasked + 1) * plan.layout.cell_size() + (column.heads.len() - 1) as f64;
        (way + sends / column.speed).to_bits()
    };
    let mut queue: BinaryHeap<_> = columns.iter().map(through_at).zip(0..).map(Reverse).collect();
    let needed = plan.opening * plan.relayed;
    for dealt in 0..(needed + plan.spare * plan.relayed).ceil() as u32 {
        let Some(Reverse((_, place))): Option<Reverse<(u64, usize)>> = queue.pop() else { return };
        let column = &mut columns[place];
        column.unasked += 1;
        column.quota += u32::from(f64::from(dealt) < needed);
        queue.push(Reverse((through_at(column), place)));
    }
}
