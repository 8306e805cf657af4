//! The clock, and the events that are due.
//!
//! Events run in the order of their time, then of the actor that scheduled them, and then of that actor's own counter. An actor
//! is a host or a link of the core. So the order of two events never depends on what a third actor has done, and hosts could be
//! run apart from each other with the same result. Shadow orders its events in the same way.
//!
//! An event is one key of 128 bits, with no record elsewhere: `time (64) | actor | counter | kind (3) | index (26)`. So sorting keys
//! sorts events. The lower half is an [`EventId`].

use crate::model::{NEVER, Tick};
use crate::util::calendar::{Calendar, Key, time_of};

/// From its low bits up, an [`EventId`] holds an index, a kind, a counter and an actor.
const INDEX_BITS: u32 = 26;
const KIND_BITS: u32 = 3;
const COUNTER_STEP: u64 = 1 << (INDEX_BITS + KIND_BITS);

/// The calendar is sized for so many pending events for each host, within these limits.
const EVENTS_PER_HOST: usize = 16;
const FEWEST_PENDING: usize = 1 << 11;
const MOST_PENDING: usize = 1 << 16;

/// How far ahead of the running event two others are, whose data is fetched into the cache in two steps.
const NEAR: usize = 4;
const FAR: usize = 9;

/// What an event is, and so what its index refers to.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum EventKind {
    /// The packet in this slot of the fabric reaches its next stage.
    Packet,
    /// The host's UDP socket may send again.
    Socket,
    /// The host's next connection may take its turn at the uplink.
    Turn,
    /// A timer of the host's connection in this slot is due.
    Connection,
    /// The application's timer in this slot of the host is due.
    Timer,
    /// The packet in this slot leaves a host whose traffic is being captured.
    Capture,
    /// A timer of the host's QUIC connection to this peer is due.
    Quic,
    /// A timer of the host's background flow in this place is due.
    Background,
}

/// What tells an event from the others of its time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct EventId(u64);

impl EventId {
    pub(super) fn kind(self) -> EventKind {
        match self.0 >> INDEX_BITS & ((1 << KIND_BITS) - 1) {
            0 => EventKind::Packet,
            1 => EventKind::Socket,
            2 => EventKind::Turn,
            3 => EventKind::Connection,
            4 => EventKind::Timer,
            5 => EventKind::Capture,
            6 => EventKind::Quic,
            _ => EventKind::Background,
        }
    }

    pub(super) fn index(self) -> usize {
        (self.0 & ((1 << INDEX_BITS) - 1)) as usize
    }
}

/// An event with its time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Scheduled {
    pub at: Tick,
    pub id: EventId,
}

/// An actor's number, and its count of the events that it has scheduled, both in their places in an [`EventId`].
///
/// The count has the 35 bits above the kind, less those of the actor's number, and then wraps round. That can only swap
/// events which one actor has scheduled for the same nanosecond.
pub(super) struct EventCounter(u64);

/// A timer that is cheap to put off, as TCP does with nearly every acknowledgement. Its event stays where it is in the queue,
/// and is scheduled again if it comes up too early.
pub(super) struct LazyTimer {
    /// `NEVER` while the timer is not set.
    due: Tick,
    /// Its event in the queue. The time is `NEVER` if it has none.
    event: Scheduled,
}

impl Default for LazyTimer {
    fn default() -> Self {
        Self { due: NEVER, event: Scheduled { at: NEVER, id: EventId::default() } }
    }
}

impl LazyTimer {
    pub(super) fn is_set(&self) -> bool {
        self.due < NEVER
    }
}

pub(super) struct EventQueue {
    pub now: Tick,
    calendar: Calendar,
    /// Where the actor's number begins in an [`EventId`].
    actor_shift: u32,
    counter_mask: u64,
    lazy_timers_set: usize,
}

impl EventQueue {
    /// The hosts are the first of the `actors`.
    pub(super) fn new(hosts: usize, actors: usize) -> Self {
        let actor_bits = actors.max(2).next_power_of_two().ilog2();
        let actor_shift = u64::BITS - actor_bits;
        Self {
            now: 0,
            calendar: Calendar::new((EVENTS_PER_HOST * hosts).clamp(FEWEST_PENDING, MOST_PENDING)),
            actor_shift,
            counter_mask: (1 << actor_shift) - COUNTER_STEP,
            lazy_timers_set: 0,
        }
    }

    pub(super) fn new_counter(&self, actor: usize) -> EventCounter {
        EventCounter((actor as u64) << self.actor_shift)
    }

    /// The actor that scheduled the event.
    #[inline(always)]
    pub(super) fn actor(&self, id: EventId) -> usize {
        (id.0 >> self.actor_shift) as usize
    }

    /// Schedules an event of the actor whose `counter` this is.
    #[inline(always)]
    pub(super) fn push(&mut self, counter: &mut EventCounter, at: Tick, kind: EventKind, index: usize) -> Scheduled {
        debug_assert!(at >= self.now);
        assert!(index < 1 << INDEX_BITS, "more than 2^26 packets, connections or timers at once");
        let count = counter.0.wrapping_add(COUNTER_STEP) & self.counter_mask;
        counter.0 = counter.0 & !self.counter_mask | count;
        let id = counter.0 | (kind as u64) << INDEX_BITS | index as u64;
        self.calendar.push(Key::from(at) << u64::BITS | Key::from(id));
        Scheduled { at, id: EventId(id) }
    }

    /// Takes the first event, if it is before `limit`. The clock stays as it is, because the event may have been cancelled.
    #[inline]
    pub(super) fn pop_before(&mut self, limit: Tick) -> Option<Scheduled> {
        let key = self.calendar.pop_before(limit)?;
        Some(Scheduled { at: time_of(key), id: EventId(key as u64) })
    }

    /// Two events that will probably come up soon: a near one and a farther one.
    #[inline]
    pub(super) fn upcoming(&self) -> Option<(EventId, EventId)> {
        let keys = self.calendar.upcoming::<{ FAR + 1 }>()?;
        Some((EventId(keys[NEAR] as u64), EventId(keys[FAR] as u64)))
    }

    /// Sets `timer` for `due`, or with `NEVER` clears it.
    #[inline(always)]
    pub(super) fn set(
        &mut self,
        counter: &mut EventCounter,
        timer: &mut LazyTimer,
        due: Tick,
        kind: EventKind,
        index: usize,
    ) {
        let due = due.clamp(self.now, NEVER);
        self.lazy_timers_set += usize::from(due < NEVER);
        self.lazy_timers_set -= usize::from(timer.due < NEVER);
        timer.due = due;
        if due < timer.event.at {
            timer.event = self.push(counter, due, kind, index);
        }
    }

    /// Says whether `event`, which has just been taken, finds `timer` due. If so, the clock moves and the timer is cleared.
    #[inline]
    pub(super) fn fire(&mut self, counter: &mut EventCounter, timer: &mut LazyTimer, event: Scheduled) -> bool {
        if timer.event != event {
            return false;
        }
        timer.event.at = NEVER;
        if event.at != timer.due {
            self.schedule_again(counter, timer, event.id);
            return false;
        }
        self.now = event.at;
        timer.due = NEVER;
        self.lazy_timers_set -= 1;
        true
    }

    #[inline(never)]
    fn schedule_again(&mut self, counter: &mut EventCounter, timer: &mut LazyTimer, id: EventId) {
        self.set(counter, timer, timer.due, id.kind(), id.index());
    }

    pub(super) fn lazy_timers_set(&self) -> usize {
        self.lazy_timers_set
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ties_go_by_the_actor_and_then_by_its_own_count() {
        let mut queue = EventQueue::new(3, 3);
        let mut counters = [0, 1, 2].map(|actor| queue.new_counter(actor));
        for (at, actor, index) in [(5, 2, 9), (5, 1, 8), (4, 2, 7), (5, 1, 6), (5, 0, 5)] {
            queue.push(&mut counters[actor], at, EventKind::Timer, index);
        }
        let order: Vec<usize> = std::iter::from_fn(|| queue.pop_before(NEVER)).map(|event| event.id.index()).collect();
        assert_eq!(order, [7, 5, 8, 6, 9]);
    }

    #[test]
    fn a_counter_that_wraps_round_keeps_its_actor() {
        let mut queue = EventQueue::new(1, 1 << 24);
        let mut counter = queue.new_counter(77);
        for at in 0..5000 {
            let event = queue.push(&mut counter, at, EventKind::Capture, 3);
            assert_eq!((queue.actor(event.id), event.id.kind(), event.id.index()), (77, EventKind::Capture, 3));
        }
    }
}
