//! A link with a drop-tail queue, whose rate may change in steps.
//!
//! The queue is first in, first out, so a packet's departure is known as it joins, and the link needs no events of its own. It
//! forgets the packets that have left whenever it is next used. Times are rounded up to whole nanoseconds, but the rounding is
//! carried from packet to packet, so a busy link keeps its rate exactly.

use std::collections::VecDeque;

use super::config::Capacity;
use super::time::{SECOND, ticks};
use crate::model::{NEVER, QueueLimit, Rate, Tick};

/// A packet that is waiting or being sent.
#[derive(Clone, Copy)]
pub(super) struct Queued {
    /// When its last bit has left.
    pub departure: Tick,
    /// Its slot in the fabric.
    pub packet: u32,
    pub bytes: u16,
}

/// The fields that a packet needs on an idle link come first, in one cache line.
#[repr(C)]
pub(super) struct Link {
    ticks_per_byte: f64,
    /// When the last packet in the queue will have left.
    free_at: Tick,
    /// By how much `free_at` was rounded up. The next packet gets it back, so that rounding does not add up.
    slack: f64,
    accepted_bytes: u64,
    /// How many packets are in the queue, which may begin with some that have left.
    length: usize,
    /// The slot and the length of the last packet. Keeping it here spares a lone packet the list.
    last_packet: u32,
    last_bytes: u16,
    has_steps: bool,
    is_always_instant: bool,
    rate: Rate,
    /// The packets before the last.
    earlier: VecDeque<Queued>,
    /// The changes of rate that are still to come, the last first.
    steps: Vec<(Tick, Rate)>,
}

fn ticks_per_byte(rate: Rate) -> f64 {
    if rate > 0.0 { 8.0 * SECOND as f64 / rate } else { f64::INFINITY }
}

/// A time that passes a whole tick by less than this does so only through a float's last digits.
const FLOAT_ERROR: f64 = 1e-6;
/// The carried rounding stays short of a tick by more than that error, so that no packet's time turns negative.
const MOST_SLACK: f64 = 0.999_99;

/// Rounds up, but not for a float's last digits.
fn whole_ticks(exact: f64) -> Tick {
    ((exact + (1.0 - FLOAT_ERROR)) as i64 as Tick).min(NEVER)
}

impl Link {
    pub(super) fn new(Capacity { initial, mut steps }: Capacity) -> Self {
        debug_assert!(steps.is_sorted_by_key(|step| step.0));
        steps.reverse();
        Self {
            is_always_instant: initial.is_infinite() && steps.is_empty(),
            rate: initial,
            ticks_per_byte: ticks_per_byte(initial),
            has_steps: !steps.is_empty(),
            steps,
            length: 0,
            last_packet: 0,
            last_bytes: 0,
            earlier: VecDeque::new(),
            free_at: 0,
            slack: 0.0,
            accepted_bytes: 0,
        }
    }

    /// Queues a packet and returns its departure, which may be `NEVER`; `None` if the queue is at its `limit`.
    #[inline(always)]
    pub(super) fn offer(&mut self, now: Tick, packet: usize, bytes: u16, limit: QueueLimit) -> Option<Tick> {
        self.catch_up(now);
        let is_full = match limit {
            QueueLimit::Packets(limit) => self.length > limit as usize,
            QueueLimit::Time(limit) => self.length > 1 && self.backlog(now) > ticks(limit),
            QueueLimit::Unlimited => false,
        };
        if is_full {
            return None;
        }
        if self.length > 0 {
            self.earlier.push_back(self.last());
        }
        if self.free_at < now {
            self.free_at = now;
            self.slack = 0.0;
        }
        let exact = if !self.has_steps {
            f64::from(bytes) * self.ticks_per_byte - self.slack
        } else {
            self.ticks_across_steps(self.free_at, self.slack, f64::from(bytes))
        };
        let whole = whole_ticks(exact);
        self.slack = (whole as i64 as f64 - exact).clamp(0.0, MOST_SLACK);
        self.free_at = (self.free_at + whole).min(NEVER);
        self.accepted_bytes += u64::from(bytes);
        self.length += 1;
        self.last_packet = packet as u32;
        self.last_bytes = bytes;
        Some(self.free_at)
    }

    fn last(&self) -> Queued {
        Queued { departure: self.free_at, packet: self.last_packet, bytes: self.last_bytes }
    }

    /// Forgets the packets that have left by `now`, and takes up the changes of rate that are past.
    #[inline(always)]
    fn catch_up(&mut self, now: Tick) {
        if self.length > 1 {
            while self.earlier.front().is_some_and(|first| first.departure <= now) {
                self.earlier.pop_front();
            }
            self.length = self.earlier.len() + 1;
        }
        if self.free_at <= now {
            self.length = 0;
        }
        while self.has_steps
            && let Some((_, rate)) = self.steps.pop_if(|&mut (start, _)| start <= now)
        {
            (self.rate, self.ticks_per_byte, self.has_steps) = (rate, ticks_per_byte(rate), !self.steps.is_empty());
        }
    }

    /// The periods of constant rate from `start` on: each one's length and rate.
    fn periods(&self, start: Tick) -> impl Iterator<Item = (Tick, Rate)> + '_ {
        let (ahead, behind) = self.steps.split_at(self.steps.partition_point(|step| step.0 > start));
        let first = (start, behind.first().map_or(self.rate, |step| step.1));
        ahead.iter().rev().chain(&[(NEVER, 0.0)]).scan(first, |current, &next| {
            let (since, rate) = std::mem::replace(current, next);
            Some((next.0.saturating_sub(since), rate))
        })
    }

    /// How long after `start` another `bytes` have left, if `start` was rounded up by `slack`.
    #[cold]
    fn ticks_across_steps(&self, start: Tick, mut slack: f64, mut bytes: f64) -> f64 {
        let mut elapsed = 0.0;
        for (length, rate) in self.periods(start).filter(|period| period.0 > 0) {
            let needed = bytes * ticks_per_byte(rate) - slack;
            if needed <= length as f64 + FLOAT_ERROR {
                return elapsed + needed;
            }
            bytes -= (length as f64 + slack) / ticks_per_byte(rate);
            elapsed += length as f64;
            slack = 0.0;
        }
        f64::INFINITY
    }

    pub(super) fn is_always_instant(&self) -> bool {
        self.is_always_instant
    }

    pub(super) fn rate(&self, now: Tick) -> Rate {
        self.periods(now).next().map_or(self.rate, |period| period.1)
    }

    /// How long `bytes` take at the rate that the latest packet found.
    pub(super) fn sending_time(&self, bytes: u16) -> Tick {
        whole_ticks(f64::from(bytes) * self.ticks_per_byte)
    }

    /// When `bytes` would have left an empty queue that they joined `now`.
    pub(super) fn time_after_sending(&self, now: Tick, bytes: u16) -> Tick {
        (now + whole_ticks(self.ticks_across_steps(now, 0.0, bytes.into()))).min(NEVER)
    }

    /// How long the queue would take at the present rate: a host cannot foresee a step.
    pub(super) fn backlog(&self, now: Tick) -> Tick {
        let mut left = self.free_at.saturating_sub(now);
        if left == 0 || (!self.has_steps && self.free_at < NEVER) {
            return left;
        }
        if self.free_at == NEVER {
            let bytes: f64 = self.unsent(now).map(|queued| f64::from(queued.bytes)).sum();
            return whole_ticks(bytes * ticks_per_byte(self.rate(now)));
        }
        let mut bytes = 0.0;
        for (length, rate) in self.periods(now) {
            if left == 0 || rate.is_infinite() {
                break;
            }
            bytes += length.min(left) as f64 / ticks_per_byte(rate);
            left -= length.min(left);
        }
        if self.rate(now) > 0.0 { whole_ticks(bytes * ticks_per_byte(self.rate(now))) } else { NEVER }
    }

    /// How many packets wait behind the one being sent, as of the latest offer.
    pub(super) fn depth(&self) -> usize {
        self.length.saturating_sub(1)
    }

    /// The packets that have not wholly left, the last first.
    pub(super) fn unsent(&self, now: Tick) -> impl Iterator<Item = Queued> + '_ {
        let last = (self.length > 0).then(|| self.last());
        last.into_iter().chain(self.earlier.iter().rev().copied()).take_while(move |queued| queued.departure > now)
    }

    /// The bytes that the link has taken, with the packets that have yet to leave.
    pub(super) fn accepted_bytes(&self) -> u64 {
        self.accepted_bytes
    }

    pub(super) fn bytes_carried(&self, now: Tick) -> u64 {
        self.accepted_bytes - self.unsent(now).map(|queued| u64::from(queued.bytes)).sum::<u64>()
    }

    /// Empties the queue, and returns the packets that had not left.
    pub(super) fn clear(&mut self, now: Tick) -> VecDeque<Queued> {
        self.catch_up(now);
        self.accepted_bytes = self.bytes_carried(now);
        let mut unsent = std::mem::take(&mut self.earlier);
        unsent.extend((self.length > 0).then(|| self.last()));
        self.length = 0;
        self.free_at = now;
        self.slack = 0.0;
        unsent
    }
}
