//! The timers that one host's application has set.
//!
//! A cancelled timer's event stays in the queue, and finds nothing here when it comes up.

use slab::Slab;

use super::event_queue::{EventKind, Scheduled};
use super::fabric::Fabric;
use super::interface::Interface;
use crate::model::{NEVER, Tick};
use crate::util::prefetch::Address;

/// Names a timer, for cancelling it. Its serial number tells it from later timers in the same slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct TimerId {
    slot: u32,
    serial: u32,
}

impl TimerId {
    /// The name of a timer that will never fire. No host has so many slots.
    pub(super) const VOID: Self = Self { slot: u32::MAX, serial: 0 };
}

struct PendingTimer {
    event: Scheduled,
    serial: u32,
    token: u64,
}

#[derive(Default)]
pub(super) struct Timers {
    pending: Slab<PendingTimer>,
    serial: u32,
    /// Where the timer that was last set lies. Most often it is the next to fire.
    latest: Address,
}

impl Timers {
    /// Sets a timer for `at`. A time in the past means now.
    pub(super) fn set<M>(&mut self, interface: &mut Interface<'_, '_, M>, at: Tick, token: u64) -> TimerId {
        if at >= NEVER {
            return TimerId::VOID;
        }
        let at = at.max(interface.now());
        let slot = self.pending.vacant_key();
        let event = interface.fabric.queue.push(&mut interface.port.counter, at, EventKind::Timer, slot);
        self.serial = self.serial.wrapping_add(1);
        self.pending.insert(PendingTimer { event, serial: self.serial, token });
        self.latest = Address::of(&self.pending[slot]);
        interface.fabric.pending_timers += 1;
        TimerId { slot: slot as u32, serial: self.serial }
    }

    /// Does nothing if the timer has fired or has been cancelled.
    pub(super) fn cancel<M>(&mut self, fabric: &mut Fabric<'_, M>, id: TimerId) {
        if self.pending.get(id.slot as usize).is_some_and(|timer| timer.serial == id.serial) {
            self.pending.remove(id.slot as usize);
            fabric.pending_timers -= 1;
        }
    }

    pub(super) fn cancel_all<M>(&mut self, fabric: &mut Fabric<'_, M>) {
        fabric.pending_timers -= self.pending.len();
        self.pending = Slab::new();
    }

    #[inline(always)]
    pub(super) fn prefetch(&self) {
        self.latest.prefetch(size_of::<PendingTimer>());
    }

    /// Moves the clock to `event` and returns its timer's token, unless the timer was cancelled.
    pub(super) fn fire<M>(&mut self, fabric: &mut Fabric<'_, M>, event: Scheduled) -> Option<u64> {
        let slot = event.id.index();
        if self.pending.get(slot)?.event != event {
            return None;
        }
        fabric.pending_timers -= 1;
        fabric.queue.now = event.at;
        Some(self.pending.remove(slot).token)
    }
}
