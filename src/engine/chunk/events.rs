//! The kinds of event, their order, and the chunks in flight that they refer to.
//!
//! The event queue stores nothing but keys. A key is one 128-bit number that holds the whole event, laid out so that
//! the order of the numbers is the order in which events happen. From the highest bits down:
//!
//! | event | 64 bits | 4 bits | 60 bits |
//! | --- | --- | --- | --- |
//! | an uplink's | time | rank | its node (28), and the receiver of its chunk (32) |
//! | a finish | time | rank | its node (28), and zero (32) |
//! | a chunk's | time | rank | a sequence number, which wraps around (30), and its slot in the slab (30) |
//! | a timer's | time | rank | its number, or zero if it has no token |

use crate::code::Symbol;
use crate::controller::{Alarm, Delivery, Transfer};
use crate::model::{LinkId, NodeId, Tick};
use crate::util::calendar::Key;

/// One copy of a chunk, from its sender to its receiver.
#[derive(Clone, Copy)]
pub(super) struct Transmission {
    pub transfer: Transfer,
    /// The number of the symbol that it carries. It is not kept up in a run that only counts chunks.
    pub symbol: u64,
    pub from: NodeId,
}

impl Transmission {
    /// The copy as the controller is told of it.
    pub(super) fn delivery(&self) -> Delivery {
        self.transfer.delivery(self.from)
    }

    /// The copy as the code is told of it.
    pub(super) fn symbol(&self) -> Symbol {
        Symbol { id: self.symbol, slot: self.transfer.chunk.slot() }
    }
}

/// A copy, with the tick at which its last bit leaves or has left its sender.
#[derive(Clone, Copy)]
pub(super) struct SentCopy {
    pub copy: Transmission,
    pub left_at: Tick,
}

/// Where a chunk in flight is, and so what its event means.
#[derive(Clone, Copy)]
pub(super) enum Stage {
    /// It waits to come through the downlink whose queue it `entered` at that tick. If it is already credited to its
    /// receiver, `was_useful` says with what result.
    Downlink { entered: Tick, was_useful: Option<bool> },
    /// It waits to be across this link of the core.
    Core(LinkId),
    /// It waits for its latency to pass, on the way to its receiver's downlink that it `entered` at that tick.
    Approaching { entered: Tick },
    /// It was lost or dropped, and waits for the controller to learn of that.
    Missed,
}

/// A chunk that waits for an event.
#[derive(Clone, Copy)]
pub(super) struct InFlight {
    pub copy: Transmission,
    /// When its last bit left its sender.
    pub left_at: Tick,
    pub stage: Stage,
}

/// An event, as unpacked from its key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Event {
    /// The wait of the chunk in this slot of the engine's slab is over.
    Chunk(usize),
    /// The chunk that lets this peer decode is through its downlink.
    Finished(NodeId),
    /// A timer without a token is due.
    Timer,
    /// A timer with a token is due, unless it has been cancelled.
    TokenTimer(Alarm),
    /// An uplink is through with its chunk, or has been woken.
    Uplink(NodeId),
}

/// Events at one tick happen in this order, after that tick's joins and departures. Within a rank, chunks go in the
/// order of scheduling, timers in the order of setting, and the others by node.
#[derive(Clone, Copy)]
enum Rank {
    Delivered,
    AtRouter,
    AtDownlink,
    Missed,
    Finished,
    Timer,
    TokenTimer,
    Uplink,
}

/// The nodes in the key of an uplink's event. Any other key gives two meaningless numbers, which only waste a prefetch.
#[derive(Clone, Copy)]
pub(super) struct KeyNodes {
    pub sender: NodeId,
    pub receiver: NodeId,
}

/// What a key holds where it has no node to name. Its bits are all zero, so they leave room for a longer number.
pub(super) const NO_NODE: NodeId = NodeId::SOURCE;

/// Where the fields of a key begin, counted from its lowest bit.
const TIME_SHIFT: u32 = 64;
const RANK_SHIFT: u32 = 60;
const NODE_SHIFT: u32 = 32;
/// The mask of all the bits below the rank.
const BELOW_RANK: u64 = (1 << RANK_SHIFT) - 1;
/// The width of the slot in a chunk's key, which is also that of the sequence number above it.
const SLOT_BITS: u32 = RANK_SHIFT / 2;

#[inline(always)]
fn key(time: Tick, rank: Rank, node: NodeId, number: u64) -> Key {
    debug_assert!(node.index() < 1 << (RANK_SHIFT - NODE_SHIFT) && number <= BELOW_RANK);
    let below_time = (rank as u64) << RANK_SHIFT | (node.index() as u64) << NODE_SHIFT | number;
    Key::from(time) << TIME_SHIFT | Key::from(below_time)
}

impl Event {
    /// The key of the event of `chunk`, which lies in `slot`. `sequence` counts the events of chunks scheduled so far.
    pub(super) fn chunk_key(time: Tick, chunk: &InFlight, sequence: u64, slot: usize) -> Key {
        let rank = match chunk.stage {
            Stage::Downlink { .. } => Rank::Delivered,
            Stage::Core(_) => Rank::AtRouter,
            Stage::Approaching { .. } => Rank::AtDownlink,
            Stage::Missed => Rank::Missed,
        };
        debug_assert!(slot < 1 << SLOT_BITS);
        key(time, rank, NO_NODE, (sequence << SLOT_BITS | slot as u64) & BELOW_RANK)
    }

    pub(super) fn finish_key(time: Tick, peer: NodeId) -> Key {
        key(time, Rank::Finished, peer, 0)
    }

    /// The key of a timer's event. `None` is a timer without a token.
    pub(super) fn timer_key(time: Tick, timer: Option<Alarm>) -> Key {
        match timer {
            Some(Alarm(number)) => key(time, Rank::TokenTimer, NO_NODE, number),
            None => key(time, Rank::Timer, NO_NODE, 0),
        }
    }

    /// The key of an event at the uplink of `node`. `receiver` serves only for prefetching, and may be [`NO_NODE`].
    #[inline(always)]
    pub(super) fn uplink_key(time: Tick, node: NodeId, receiver: NodeId) -> Key {
        key(time, Rank::Uplink, node, receiver.index() as u64)
    }

    /// Reads `key` as that of an uplink's event, without checking that it is one.
    #[inline(always)]
    pub(super) fn nodes(key: Key) -> KeyNodes {
        let sender = (key as u64 & BELOW_RANK) >> NODE_SHIFT;
        KeyNodes { sender: NodeId::new(sender as usize), receiver: NodeId::new(key as u32 as usize) }
    }

    /// The event that `key` holds.
    #[inline(always)]
    pub(super) fn of(key: Key) -> Self {
        let node = Self::nodes(key).sender;
        match key as u64 >> RANK_SHIFT {
            rank if rank == Rank::Uplink as u64 => Event::Uplink(node),
            rank if rank <= Rank::Missed as u64 => Event::Chunk(key as usize & ((1 << SLOT_BITS) - 1)),
            rank if rank == Rank::Finished as u64 => Event::Finished(node),
            rank if rank == Rank::Timer as u64 => Event::Timer,
            _ => Event::TokenTimer(Alarm(key as u64 & BELOW_RANK)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::controller::Chunk;

    #[test]
    fn keys_order_events_as_documented_and_give_them_back() {
        let low = NodeId::new(1);
        let high = NodeId::new(9_999_999);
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
            (Event::timer_key(5, None), Event::Timer),
            (Event::timer_key(5, Some(Alarm(2))), Event::TokenTimer(Alarm(2))),
            (Event::timer_key(5, Some(Alarm(1 << 40))), Event::TokenTimer(Alarm(1 << 40))),
            (Event::uplink_key(5, low, high), Event::Uplink(low)),
        ];
        assert!(events.is_sorted_by_key(|&(key, _)| key));
        assert!(events.iter().all(|&(key, event)| Event::of(key) == event));
    }
}
