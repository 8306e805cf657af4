//! The kinds of event, their order, and the chunks that they refer to.

use crate::calendar::Key;
use crate::controller::{Delivery, Transfer};
use crate::model::{NodeId, Tick};

/// Events at one tick happen in this order, and within a kind by node. Joins and departures come first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    /// A chunk has come through a downlink.
    Delivered,
    /// A chunk has reached a router of the core.
    Hop,
    /// A sender learns that a chunk did not arrive.
    Missed,
    Finished,
    Alarm,
    /// An uplink is through with its chunk, or has been woken.
    Uplink,
}

#[derive(Clone, Copy)]
pub(super) struct Event {
    pub kind: Kind,
    pub node: NodeId,
    /// Its chunk's place in [`Parked`], if it has one. For an uplink, the receiver, as a hint to the cache.
    pub parked: u32,
}

const NODE_BITS: u32 = 28;

impl Event {
    #[inline]
    pub(super) fn key(self, time: Tick) -> Key {
        Key::from(time) << 64
            | Key::from(((self.kind as u64) << NODE_BITS | self.node.index() as u64) << 32 | u64::from(self.parked))
    }

    #[inline]
    pub(super) fn of(key: Key) -> Self {
        let kind = match key as u64 >> (32 + NODE_BITS) {
            0 => Kind::Delivered,
            1 => Kind::Hop,
            2 => Kind::Missed,
            3 => Kind::Finished,
            4 => Kind::Alarm,
            _ => Kind::Uplink,
        };
        Self { kind, node: NodeId::new((key >> 32) as usize & ((1 << NODE_BITS) - 1)), parked: key as u32 }
    }
}

/// A chunk on its way.
#[derive(Clone, Copy)]
pub(super) struct Packet {
    pub transfer: Transfer,
    pub symbol: u64,
    pub from: NodeId,
}

impl Packet {
    pub(super) fn delivery(&self) -> Delivery {
        self.transfer.delivery(self.from)
    }
}

/// A packet that waits for an event.
#[derive(Clone, Copy)]
pub(super) struct Waiting {
    pub packet: Packet,
    /// When it had left its sender.
    pub left_at: Tick,
    /// When it entered the downlink; in the core, the router that it is heading for.
    pub mark: u64,
    /// Whether it was useful, if the receiver's books have it already.
    pub booked: Option<bool>,
}

#[derive(Default)]
pub(super) struct Parked {
    slots: Vec<Waiting>,
    free: Vec<u32>,
}

impl Parked {
    pub(super) fn put(&mut self, waiting: Waiting) -> u32 {
        let Some(slot) = self.free.pop() else {
            self.slots.push(waiting);
            return self.slots.len() as u32 - 1;
        };
        self.slots[slot as usize] = waiting;
        slot
    }

    pub(super) fn take(&mut self, slot: u32) -> Waiting {
        self.free.push(slot);
        self.slots[slot as usize]
    }

    pub(super) fn len(&self) -> usize {
        self.slots.len() - self.free.len()
    }
}
