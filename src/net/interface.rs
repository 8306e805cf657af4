//! What a host's transports can do: send packets, set timers, and tell the application.
//!
//! An [`Interface`] joins one host's port to the fabric for the length of a call. The fabric holds no host's state, so code that is
//! given an interface cannot read or change any other host.

use super::event::Event;
use super::event_queue::{EventKind, LazyTimer, Scheduled};
use super::fabric::Fabric;
use super::observer::FlowSample;
use super::packet::{Admission, Packet};
use super::port::Port;
use super::time::seconds;
use super::turns::Waiter;
use crate::model::{NEVER, NodeId, Tick};
use crate::util::log::{is_on, log_at};

pub(super) struct Interface<'i, 'a, M> {
    pub port: &'i mut Port,
    pub fabric: &'i mut Fabric<'a, M>,
}

impl<M> Interface<'_, '_, M> {
    #[inline(always)]
    pub(super) fn host(&self) -> NodeId {
        self.port.id
    }

    #[inline(always)]
    pub(super) fn now(&self) -> Tick {
        self.fabric.queue.now
    }

    /// Puts a packet on the uplink, and returns when it will have left; `None` if it is dropped.
    #[inline(always)]
    pub(super) fn send(&mut self, packet: Packet, admission: Admission) -> Option<Tick> {
        self.fabric.send(self.port, packet, admission)
    }

    /// Sets `timer` for `due`, or with `NEVER` clears it.
    #[inline(always)]
    pub(super) fn set(&mut self, timer: &mut LazyTimer, due: Tick, kind: EventKind, index: usize) {
        self.fabric.queue.set(&mut self.port.counter, timer, due, kind, index);
    }

    /// Says whether `event` finds `timer` due. If so, the clock moves and the timer is cleared.
    #[inline(always)]
    pub(super) fn fire(&mut self, timer: &mut LazyTimer, event: Scheduled) -> bool {
        self.fabric.queue.fire(&mut self.port.counter, timer, event)
    }

    /// Does what [`Interface::set`] does for the background flow in `place`, whose timer keeps no run going.
    pub(super) fn set_in_background(&mut self, timer: &mut LazyTimer, due: Tick, place: usize) {
        self.fabric.background.timers -= usize::from(timer.is_set());
        self.set(timer, due, EventKind::Background, place);
        self.fabric.background.timers += usize::from(timer.is_set());
    }

    pub(super) fn fire_in_background(&mut self, timer: &mut LazyTimer, event: Scheduled) -> bool {
        let is_due = self.fire(timer, event);
        self.fabric.background.timers -= usize::from(is_due);
        is_due
    }

    #[inline(always)]
    pub(super) fn tell_application(&mut self, event: Event<M>) {
        self.fabric.ready_events.push_back(event);
    }
}

/// Taking turns at the uplink, as `turns` describes.
impl<M> Interface<'_, '_, M> {
    /// What a full uplink does with a connection's packet.
    #[inline(always)]
    pub(super) fn admission(&self) -> Admission {
        if self.fabric.transport.takes_turns { Admission::Always } else { Admission::DropTail }
    }

    /// Says whether `waiter` must wait with its packet, and if so puts it in line, unless it `is_in_line` already. One that
    /// `has_turn` goes before those that wait.
    #[inline(always)]
    pub(super) fn holds_back(&mut self, waiter: Waiter, has_turn: bool, is_in_line: &mut bool) -> bool {
        if !self.fabric.transport.takes_turns {
            return false;
        }
        let now = self.now();
        let turns = &mut self.port.turns;
        let must_wait = turns.next_at > now || !(has_turn || turns.waiting.is_empty());
        if must_wait && !*is_in_line {
            *is_in_line = true;
            turns.waiting.push_back(waiter);
            self.schedule_turn();
        }
        must_wait
    }

    /// Notes the `departure` of a packet that was not held back.
    #[inline(always)]
    pub(super) fn end_turn(&mut self, departure: Option<Tick>) {
        if let Some(departure) = departure.filter(|_| self.fabric.transport.takes_turns) {
            self.port.turns.next_at = departure;
        }
    }

    pub(super) fn fire_turn(&mut self, event: Scheduled) -> bool {
        self.fabric.queue.fire(&mut self.port.counter, &mut self.port.turns.timer, event)
    }

    /// Whose turn it is, if the uplink is free.
    pub(super) fn next_waiter(&mut self) -> Option<Waiter> {
        if self.port.turns.next_at <= self.now() { self.port.turns.waiting.pop_front() } else { None }
    }

    pub(super) fn schedule_turn(&mut self) {
        let Port { counter, turns, .. } = &mut *self.port;
        let due = if turns.waiting.is_empty() { NEVER } else { turns.next_at };
        self.fabric.queue.set(counter, &mut turns.timer, due, EventKind::Turn, 0);
        self.fabric.background.timers -= usize::from(turns.is_for_background);
        turns.is_for_background = turns.timer.is_set() && turns.waiting.iter().all(Waiter::is_background);
        self.fabric.background.timers += usize::from(turns.is_for_background);
    }
}

/// Showing congestion windows to the observer and the log.
impl<M> Interface<'_, '_, M> {
    #[inline(always)]
    pub(super) fn are_windows_watched(&self) -> bool {
        self.fabric.observer.is_some() || is_on!(DEBUG)
    }

    /// Reports any change in the window of the connection to `peer` over `transport`.
    #[cold]
    pub(super) fn report_window(&mut self, transport: &str, peer: NodeId, before: FlowSample, after: FlowSample) {
        let now = self.now();
        let time = seconds(now);
        let host = self.host();
        let FlowSample { cwnd, ssthresh, .. } = after;
        if ssthresh != before.ssthresh && cwnd < before.cwnd {
            let old = before.cwnd;
            log_at!(
                DEBUG,
                time,
                host,
                "{transport} finds a loss towards {peer}, and cuts its window from {old:.1} to {cwnd:.1} segments"
            );
        } else if ssthresh != before.ssthresh {
            log_at!(DEBUG, time, host, "{transport} sets its threshold towards {peer} to {ssthresh:.1} segments");
        } else if cwnd != before.cwnd {
            log_at!(TRACE, time, host, "{transport} sets its window towards {peer} to {cwnd:.1} segments");
        } else if after.srtt.is_some() == before.srtt.is_some() {
            return;
        }
        if let Some(observer) = &mut self.fabric.observer {
            observer.window(now, host, peer, after);
        }
    }
}
