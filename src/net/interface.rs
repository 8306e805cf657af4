//! What a host's transports can do: send packets, set timers, and tell the application.
//!
//! An [`Interface`] joins one host's port to the fabric for the length of a call. The fabric holds no host's state, so code that is
//! given an interface cannot read or change any other host.

use super::event::Event;
use super::event_queue::{EventKind, LazyTimer, Scheduled};
use super::fabric::Fabric;
use super::packet::{Admission, Packet};
use super::port::Port;
use crate::model::{NodeId, Tick};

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

    #[inline(always)]
    pub(super) fn tell_application(&mut self, event: Event<M>) {
        self.fabric.ready_events.push_back(event);
    }
}
