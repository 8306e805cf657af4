//! The kinds of event, their order, and the chunks in flight that they refer to.

use crate::code::Symbol;
use crate::controller::{Alarm, Delivery, Transfer};
use crate::model::{LinkId, NodeId, Tick};
use crate::util::calendar::Key;

/// One copy of a chunk, from its sender to its receiver.
#[derive(Clone, Copy)]
pub(super) struct Transmission {
    pub transfer: Transfer,
    pub symbol: u64,
    pub from: NodeId,
}

impl Transmission {
    pub(super) fn delivery(&self) -> Delivery {
        self.transfer.delivery(self.from)
    }

    pub(super) fn symbol(&self) -> Symbol {
        Symbol { id: self.symbol, slot: self.transfer.chunk.slot() }
    }
}

/// What a chunk in flight waits for.
#[derive(Clone, Copy)]
pub(super) enum Stage {
    /// To come through the downlink that it `entered`. If the receiver's books have it already,
    /// `was_useful` is what they say.
    Downlink { entered: Tick, was_useful: Option<bool> },
    /// To be across this link of the core.
    Core(LinkId),
    /// To reach its receiver's downlink, on a way that it `entered` then.
    Approaching { entered: Tick },
    /// For its sender to learn that it did not arrive.
    Missed,
}

#[derive(Clone, Copy)]
pub(super) struct InFlight {
    pub copy: Transmission,
    /// When it had left its sender.
    pub left_at: Tick,
    pub stage: Stage,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Event {
    /// The wait of the chunk in this slot of the engine's slab is over.
    Chunk(usize),
    Finished(NodeId),
    Alarm,
    AlarmFor(Alarm),
    /// An uplink is through with its chunk, or has been woken.
    Uplink(NodeId),
}

/// Events at one tick happen in this order, and within a rank by node, or if they
/// are of chunks in the order of scheduling. Joins and departures come first.
#[derive(Clone, Copy)]
enum Rank {
    Delivered,
    AtRouter,
    AtDownlink,
    Missed,
    Finished,
    Alarm,
    AlarmFor,
    Uplink,
}

/// Below its time, a key holds a rank in 4 bits, a node in 28 and a number in 32.
const RANK_SHIFT: u32 = 60;
const BELOW_RANK: u64 = (1 << RANK_SHIFT) - 1;
/// A chunk's key has instead its turn, which wraps around, and its slot, in this many bits each.
const SLOT_BITS: u32 = RANK_SHIFT / 2;

#[inline(always)]
fn key(time: Tick, rank: Rank, node: NodeId, number: u64) -> Key {
    debug_assert!(node.index() < 1 << (RANK_SHIFT - 32) && number <= BELOW_RANK);
    Key::from(time) << 64 | Key::from((rank as u64) << RANK_SHIFT | (node.index() as u64) << 32 | number)
}

impl Event {
    pub(super) fn chunk_key(time: Tick, chunk: &InFlight, turn: u64, slot: usize) -> Key {
        let rank = match chunk.stage {
            Stage::Downlink { .. } => Rank::Delivered,
            Stage::Core(_) => Rank::AtRouter,
            Stage::Approaching { .. } => Rank::AtDownlink,
            Stage::Missed => Rank::Missed,
        };
        debug_assert!(slot < 1 << SLOT_BITS);
        key(time, rank, NodeId::SOURCE, (turn << SLOT_BITS | slot as u64) & BELOW_RANK)
    }

    pub(super) fn finish_key(time: Tick, peer: NodeId) -> Key {
        key(time, Rank::Finished, peer, 0)
    }

    pub(super) fn alarm_key(time: Tick, alarm: Option<Alarm>) -> Key {
        match alarm {
            Some(alarm) => key(time, Rank::AlarmFor, NodeId::SOURCE, alarm.0),
            None => key(time, Rank::Alarm, NodeId::SOURCE, 0),
        }
    }

    /// `receiver` is only a hint to the cache.
    #[inline(always)]
    pub(super) fn uplink_key(time: Tick, node: NodeId, receiver: NodeId) -> Key {
        key(time, Rank::Uplink, node, receiver.index() as u64)
    }

    /// For an uplink's event its sender and its receiver, and for any other two harmless numbers.
    #[inline(always)]
    pub(super) fn hint(key: Key) -> (NodeId, NodeId) {
        (NodeId::new(((key as u64 & BELOW_RANK) >> 32) as usize), NodeId::new(key as u32 as usize))
    }

    #[inline(always)]
    pub(super) fn of(key: Key) -> Self {
        let (node, _) = Self::hint(key);
        match key as u64 >> RANK_SHIFT {
            rank if rank == Rank::Uplink as u64 => Event::Uplink(node),
            rank if rank <= Rank::Missed as u64 => Event::Chunk(key as usize & ((1 << SLOT_BITS) - 1)),
            rank if rank == Rank::Finished as u64 => Event::Finished(node),
            rank if rank == Rank::Alarm as u64 => Event::Alarm,
            _ => Event::AlarmFor(Alarm(key as u64 & BELOW_RANK)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::controller::Chunk;

    #[test]
    fn keys_order_events_as_documented_and_give_them_back() {
        let (low, high) = (NodeId::new(1), NodeId::new(9_999_999));
        let copy = Transmission { transfer: Transfer::new(Chunk::FRESH, high), symbol: 0, from: low };
        let chunk = |stage: Stage, slot: usize| {
            (Event::chunk_key(5, &InFlight { copy, left_at: 0, stage }, 20 - slot as u64, slot), Event::Chunk(slot))
        };
        let events = [
            (Event::uplink_key(4, high, low), Event::Uplink(high)),
            chunk(Stage::Downlink { entered: 0, was_useful: None }, 9),
            chunk(Stage::Core(3), 9),
            chunk(Stage::Core(3), 8),
            chunk(Stage::Approaching { entered: 0 }, 6),
            chunk(Stage::Missed, 7),
            (Event::finish_key(5, low), Event::Finished(low)),
            (Event::finish_key(5, high), Event::Finished(high)),
            (Event::alarm_key(5, None), Event::Alarm),
            (Event::alarm_key(5, Some(Alarm(2))), Event::AlarmFor(Alarm(2))),
            (Event::alarm_key(5, Some(Alarm(1 << 40))), Event::AlarmFor(Alarm(1 << 40))),
            (Event::uplink_key(5, low, high), Event::Uplink(low)),
        ];
        assert!(events.is_sorted_by_key(|event| event.0));
        assert!(events.iter().all(|&(key, event)| Event::of(key) == event));
    }
}
