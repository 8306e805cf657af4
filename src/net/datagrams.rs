//! The datagrams that are on their way.
//!
//! A datagram may take several packets, and is lost if any of them is. Its message waits here until the way of the last one has
//! ended, and is then either received or missed.

use super::event::Miss;
use super::pool::Pool;

#[repr(align(64))]
struct Datagram<M> {
    /// It is taken when the last packet's way ends.
    message: Option<M>,
    /// Its packets on their way, and one more while a part of it is still in the sender's socket.
    unsettled: u32,
    /// What befell the first of its packets that did not arrive.
    miss: Option<Miss>,
}

pub(super) struct Datagrams<M>(Pool<Datagram<M>>);

impl<M> Datagrams<M> {
    pub(super) fn new() -> Self {
        Self(Pool::new())
    }

    /// Returns the slot of a new datagram, which has one packet so far.
    #[inline(always)]
    pub(super) fn insert(&mut self, message: M) -> u32 {
        self.0.insert(Datagram { message: Some(message), unsettled: 1, miss: None }) as u32
    }

    pub(super) fn add_packet(&mut self, slot: u32) {
        self.0[slot as usize].unsettled += 1;
    }

    /// Notes the fate of one of a datagram's packets. After the last it says what became of the whole, whose message must then be
    /// taken.
    #[inline(always)]
    pub(super) fn settle(&mut self, slot: u32, fate: Result<(), Miss>) -> Option<Result<(), Miss>> {
        let datagram = &mut self.0[slot as usize];
        datagram.miss = datagram.miss.or(fate.err());
        datagram.unsettled -= 1;
        (datagram.unsettled == 0).then_some(datagram.miss.map_or(Ok(()), Err))
    }

    /// Takes the message of a datagram that is settled, and frees its slot.
    #[inline(always)]
    pub(super) fn take(&mut self, slot: u32) -> M {
        self.0.release(slot as usize);
        self.0[slot as usize].message.take().expect("a datagram is taken once")
    }

    pub(super) fn message(&self, slot: u32) -> Option<&M> {
        self.0[slot as usize].message.as_ref()
    }

    #[inline]
    pub(super) fn prefetch(&self, slot: u32) {
        self.0.prefetch(slot as usize);
    }
}
