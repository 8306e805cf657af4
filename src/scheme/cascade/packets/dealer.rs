//! The source or a mirror as it deals stock to its relays.
//!
//! Every symbol is new, and goes to one *column*: the relays that hold the same stock, one in each cell. Where cells
//! are fed in turn, and for a newcomer, a column is a single relay. The relay that a symbol is sent to is a *head*, and
//! passes it on to the rest of its column. A column is dealt its part of the initial window and of the spare stock
//! unasked, and after that only what its relays request, so a silent relay wastes no more than that.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};

use super::layout::Feeding;
use super::members::{Members, STOCK_SHARE_OF_DOWNLINK};
use super::messages::{ForwardingMode, Header, Host, Speed, StockRequest, stamp};
use super::plan::InitialPlan;
use super::send_queue::{PacedStream, Priority, SendQueue};
use crate::model::{NodeId, Seconds, Transport};
use crate::util::log::log_decision;

/// Stock that a relay has not seen counts as lost after so many round trips and so many intervals of its pace. A
/// shorter timeout deals too much, and a longer one leaves the relay short. Both are tuned.
const LOSS_ROUND_TRIPS: f64 = 1.5;
const LOSS_INTERVALS: f64 = 4.0;
/// The priority class of stock that a relay has requested, which is the most urgent one.
const REQUESTED_CLASS: u32 = 0;
/// Each turn has two priority classes: one for its initial window, and the next for its spare stock.
const CLASSES_PER_TURN: u32 = 2;

/// The relays that hold the same stock, and what they have been dealt.
#[derive(Default)]
struct Column {
    /// The relays that are sent its symbols in rotation: at first all, the nearest first, and later those that ask.
    heads: Vec<NodeId>,
    has_requested: bool,
    /// The place of its cell among the cells that are fed in turn.
    turn: u32,
    /// The mean speed of its heads, as advertised and then as reported.
    speed: Speed,
    stream: PacedStream,
    /// Its part of the initial window.
    quota: u32,
    /// The count up to which it is dealt unasked, which is its quota and its spare stock.
    unasked_limit: u32,
    /// The count up to which its relays have requested stock.
    requested_limit: u32,
}

impl Column {
    /// The column of `relay`, which will be the dealer's column number `index`.
    fn new(relay: NodeId, index: usize, turn: u32, members: &Members, plan: &InitialPlan, host: &Host<'_, '_>) -> Self {
        let mut heads = plan.layout.column(relay);
        heads.retain(|&id| members.of(id).relay_speed() > 0.0);
        // Equally near heads take turns from column to column, so that no cell has all the work.
        let shift = index % heads.len();
        heads.rotate_left(shift);
        heads.sort_by(|&a, &b| host.round_trip(a).total_cmp(&host.round_trip(b)));
        let speed = heads.iter().map(|&id| members.of(id).relay_speed()).sum::<Speed>() / heads.len() as f64;
        let downlink = heads.iter().map(|&id| members.of(id).downlink).sum::<Speed>() / heads.len() as f64;
        let mut column = Self { heads, turn, speed, ..Self::default() };
        column.stream.set_pace(downlink * STOCK_SHARE_OF_DOWNLINK * members.initial_pacing_gain());
        column
    }
}

/// A server's columns, and the queue of those that are owed stock.
pub(super) struct StockDealer {
    columns: Vec<Column>,
    /// The index in `columns` of each relay's column.
    column_of: HashMap<NodeId, usize>,
    queue: SendQueue,
}

impl StockDealer {
    pub(super) fn new(members: &Members, plan: &InitialPlan, host: &Host<'_, '_>) -> Self {
        let mut dealer = Self { columns: Vec::new(), column_of: HashMap::new(), queue: SendQueue::default() };
        let layout = &plan.layout;
        let turns = if layout.feeding == Feeding::InTurn { layout.cells.len() } else { 1 };
        for turn in 0..turns {
            let first = dealer.columns.len();
            for &relay in layout.relays(turn).iter().filter(|&&id| members.of(id).relay_speed() > 0.0) {
                let index = dealer.columns.len();
                let column = Column::new(relay, index, turn as u32, members, plan, host);
                dealer.column_of.extend(column.heads.iter().map(|&id| (id, index)));
                dealer.columns.push(column);
            }
            share_initial_window(&mut dealer.columns[first..], members, plan, host);
        }
        // Every server works out the shares of all columns, and then deals only to its own.
        for column in &mut dealer.columns {
            column.heads.retain(|&head| layout.server_of(head, members) == host.id());
        }
        for index in 0..dealer.columns.len() {
            dealer.requeue(index, host.now());
        }
        dealer
    }

    /// Takes in a relay's request for stock. A relay that is in no column gets one of its own.
    pub(super) fn on_request(&mut self, from: NodeId, request: StockRequest, host: &Host<'_, '_>) {
        let index = *self.column_of.entry(from).or_insert(self.columns.len());
        if index == self.columns.len() {
            self.columns.push(Column::default());
        }
        let column = &mut self.columns[index];
        // Only a relay that is there and passes things on will ask, so those that ask replace the earlier heads.
        if !column.has_requested || column.stream.sent >= column.requested_limit {
            column.heads.clear();
        }
        column.has_requested = true;
        if !column.heads.contains(&from) {
            column.heads.push(from);
        }
        column.speed += (request.speed - column.speed) / column.heads.len() as f64;
        column.stream.set_pace(request.pace);
        let loss_timeout = LOSS_ROUND_TRIPS * host.round_trip(from) + LOSS_INTERVALS / request.pace;
        let settled = column.stream.settled(request.seen, loss_timeout, host.now());
        column.requested_limit = column.requested_limit.max(settled + request.more);
        let owed = column.requested_limit.saturating_sub(column.stream.sent);
        log_decision!(DEBUG, host, "will deal {owed} more symbols of stock to the column of {from}");
        self.requeue(index, host.now());
    }

    /// Deals no more to `id`, which has the file.
    pub(super) fn drop_head(&mut self, id: NodeId) {
        if let Some(&index) = self.column_of.get(&id) {
            self.columns[index].heads.retain(|&head| head != id);
        }
    }

    /// Queues a column for its next symbol, or takes it out of the queue if it is owed none.
    fn requeue(&mut self, index: usize, now: Seconds) {
        let column = &self.columns[index];
        let sent = column.stream.sent;
        let class = if sent < column.requested_limit {
            REQUESTED_CLASS
        } else if sent < column.quota {
            CLASSES_PER_TURN * column.turn
        } else if sent < column.unasked_limit {
            CLASSES_PER_TURN * column.turn + 1
        } else {
            self.queue.remove(index);
            return;
        };
        // Each column gets stock in proportion to its speed. A slow relay must start first, so ties go to the last.
        let priority = Priority::new(class, f64::from(sent) / column.speed, u32::MAX - index as u32);
        self.queue.put(index, priority, column.stream.next_at, now);
    }

    /// Sends one symbol if any column is due one, and says whether it did.
    pub(super) fn send(&mut self, host: &mut Host<'_, '_>) -> bool {
        let now = host.now();
        while let Some(index) = self.queue.pop(now) {
            let column = &mut self.columns[index];
            if column.heads.is_empty() {
                continue;
            }
            let head = column.heads[column.stream.sent as usize % column.heads.len()];
            let Some(symbol) = host.encode() else { return false };
            let was_paced = column.stream.send(now);
            let header = Header {
                mode: ForwardingMode::Spread,
                count: column.stream.sent as u16,
                stamp: stamp(now),
                quota: column.quota,
                speed_ratio: 1.0,
                was_paced,
                has_more: true,
            };
            log_decision!(TRACE, host, "deals symbol {} of its column's stock to {head}", header.count);
            host.send_chunk(Transport::Udp, head, &symbol, header.tag());
            self.requeue(index, now);
            return true;
        }
        false
    }

    /// When the first column that waits for its pace may be dealt a symbol.
    pub(super) fn next_due(&mut self) -> Option<Seconds> {
        self.queue.next_due()
    }
}

/// Gives each symbol of the initial window, and then of the spare stock, to the column that would be through with it
/// first.
fn share_initial_window(columns: &mut [Column], members: &Members, plan: &InitialPlan, host: &Host<'_, '_>) {
    // The time is returned as its bits, which sort as it does and can be a heap's key.
    let through_at = |column: &Column| {
        // In a long transfer the way to the relay is soon made up for.
        let is_near_better = plan.initial_window >= members.chunks && column.heads.len() == 1;
        // With mirrors, each server knows only its own delays, and all must come to the same shares.
        let counts_delay = is_near_better && members.servers.len() == 1;
        let delay = if counts_delay { host.round_trip(column.heads[0]) / 2.0 } else { 0.0 };
        let sends = f64::from(column.unasked_limit + 1) * plan.layout.cell_size() + (column.heads.len() - 1) as f64;
        (delay + sends / column.speed).to_bits()
    };
    let mut soonest: BinaryHeap<Reverse<(u64, usize)>> = columns.iter().map(through_at).zip(0..).map(Reverse).collect();
    let needed = plan.initial_window * plan.relayed_part;
    let with_spare = needed + plan.spare_stock * plan.relayed_part;
    for dealt in 0..with_spare.ceil() as u32 {
        let Some(Reverse((_, index))) = soonest.pop() else { return };
        let column = &mut columns[index];
        column.unasked_limit += 1;
        if f64::from(dealt) < needed {
            column.quota += 1;
        }
        soonest.push(Reverse((through_at(column), index)));
    }
}
