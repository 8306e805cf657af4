//! The segments that are on their way: each one's header, and the messages that travel with it.

use super::bundle::Bundle;
use crate::net::pool::Pool;
use crate::net::segment::Segment;
use crate::util::prefetch::prefetch;

struct InFlight<M> {
    header: Segment,
    bundle: Option<Bundle<M>>,
}

pub(in crate::net) struct Segments<M>(Pool<InFlight<M>>);

impl<M> Segments<M> {
    pub(in crate::net) fn new() -> Self {
        Self(Pool::new())
    }

    /// Where the next segment will go.
    #[inline]
    pub(super) fn vacant_slot(&self) -> u32 {
        self.0.vacant_slot() as u32
    }

    #[inline]
    pub(super) fn insert(&mut self, header: Segment, bundle: Option<Bundle<M>>) {
        self.0.insert(InFlight { header, bundle });
    }

    /// Frees the slot of a segment whose way has ended, and returns its messages.
    #[inline]
    pub(in crate::net) fn remove(&mut self, slot: u32) -> Option<Bundle<M>> {
        self.0.release(slot as usize);
        self.0[slot as usize].bundle.take()
    }

    #[inline]
    pub(in crate::net) fn header(&self, slot: u32) -> &Segment {
        &self.0[slot as usize].header
    }

    pub(in crate::net) fn bundle(&self, slot: u32) -> Option<&Bundle<M>> {
        self.0[slot as usize].bundle.as_ref()
    }

    #[inline]
    pub(in crate::net) fn prefetch(&self, slot: u32) {
        let segment = &self.0[slot as usize];
        prefetch(Some(&segment.header.source));
        prefetch(Some(&segment.header.feedback));
        prefetch(Some(&segment.bundle));
    }
}
