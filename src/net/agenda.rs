//! The clock and what is due, in order of time and then of scheduling.

use crate::model::{NEVER, Tick};
use crate::util::calendar::{Calendar, Key, time_of};

const INDEX_BITS: u32 = 26;
const KIND_BITS: u32 = 3;

/// What an entry's index refers to.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Kind {
    /// A packet reaches its next stage.
    Packet,
    /// A host's UDP socket may send again.
    Socket,
    /// A host's next connection may take its turn at the uplink.
    Turn,
    Connection,
    Timer,
    /// A packet leaves a host that is being captured.
    Capture,
}

/// Tells an entry from every other: its serial number, kind and index.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Ticket(u64);

impl Ticket {
    pub(super) fn kind(self) -> Kind {
        match self.0 >> INDEX_BITS & ((1 << KIND_BITS) - 1) {
            0 => Kind::Packet,
            1 => Kind::Socket,
            2 => Kind::Turn,
            3 => Kind::Connection,
            4 => Kind::Timer,
            _ => Kind::Capture,
        }
    }

    pub(super) fn index(self) -> usize {
        (self.0 & ((1 << INDEX_BITS) - 1)) as usize
    }
}

/// A timer that is cheap to put off: its entry stays where it is, and is moved when it comes up.
pub(super) struct Alarm {
    due: Tick,
    entered_for: Tick,
    ticket: Ticket,
}

impl Default for Alarm {
    fn default() -> Self {
        Self { due: NEVER, entered_for: NEVER, ticket: Ticket::default() }
    }
}

pub(super) struct Agenda {
    pub now: Tick,
    calendar: Calendar,
    serial: u64,
    alarms_set: usize,
}

impl Agenda {
    pub(super) fn new(hosts: usize) -> Self {
        Self { now: 0, calendar: Calendar::new((16 * hosts).clamp(2048, 1 << 16)), serial: 0, alarms_set: 0 }
    }

    #[inline(always)]
    pub(super) fn push(&mut self, at: Tick, kind: Kind, index: usize) -> Ticket {
        debug_assert!(at >= self.now);
        assert!(index < 1 << INDEX_BITS, "more than 2^26 packets, connections or timers at once");
        self.serial = self.serial.wrapping_add(1 << (INDEX_BITS + KIND_BITS));
        let ticket = self.serial | (kind as u64) << INDEX_BITS | index as u64;
        self.calendar.push(Key::from(at) << 64 | Key::from(ticket));
        Ticket(ticket)
    }

    /// Leaves the clock alone, because the entry may have been cancelled.
    #[inline]
    pub(super) fn pop_before(&mut self, limit: Tick) -> Option<(Tick, Ticket)> {
        self.calendar.pop_before(limit).map(|key| (time_of(key), Ticket(key as u64)))
    }

    /// Two entries that will probably come up soon: a near one and a farther one.
    #[inline]
    pub(super) fn upcoming(&self) -> Option<(Ticket, Ticket)> {
        self.calendar.upcoming::<10>().map(|keys| (Ticket(keys[4] as u64), Ticket(keys[9] as u64)))
    }

    /// Sets `alarm` for `due`; `NEVER` clears it.
    #[inline(always)]
    pub(super) fn set(&mut self, alarm: &mut Alarm, due: Tick, kind: Kind, index: usize) {
        let due = due.clamp(self.now, NEVER);
        self.alarms_set = self.alarms_set + usize::from(due < NEVER) - usize::from(alarm.due < NEVER);
        alarm.due = due;
        if due < alarm.entered_for {
            alarm.entered_for = due;
            alarm.ticket = self.push(due, kind, index);
        }
    }

    /// Whether the entry just taken finds `alarm` due. If so, the clock moves and the alarm is cleared.
    #[inline]
    pub(super) fn rings(&mut self, alarm: &mut Alarm, ticket: Ticket) -> bool {
        if alarm.ticket != ticket {
            return false;
        }
        let is_due = std::mem::replace(&mut alarm.entered_for, NEVER) == alarm.due;
        if is_due {
            self.now = std::mem::replace(&mut alarm.due, NEVER);
            self.alarms_set -= 1;
        } else {
            self.enter_again(alarm, ticket);
        }
        is_due
    }

    #[inline(never)]
    fn enter_again(&mut self, alarm: &mut Alarm, ticket: Ticket) {
        self.set(alarm, alarm.due, ticket.kind(), ticket.index());
    }

    pub(super) fn has_alarms(&self) -> bool {
        self.alarms_set > 0
    }
}
