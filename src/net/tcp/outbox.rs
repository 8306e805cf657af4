//! The messages of one direction of a connection, and how they are cut into segments.
//!
//! A message waits here until its last byte has been sent. It then goes into that segment's bundle, which the outbox keeps a share
//! in until it is acknowledged, in case the segment must be sent again.

use std::collections::VecDeque;

use super::bundle::{Bundle, Messages};
use crate::net::event::Class;

/// A message of which some bytes have yet to be sent.
struct Unsent<M> {
    message: M,
    bytes_left: u64,
    class: Class,
    is_begun: bool,
}

pub(super) struct Outbox<M> {
    unsent: VecDeque<Unsent<M>>,
    unsent_bytes: u64,
    /// The bundles that have been sent, each with the number of its segment, in order.
    unacknowledged: VecDeque<(u32, Bundle<M>)>,
}

/// Most connections are idle most of the time, and most of the others hold one message. So a queue starts with room for one.
fn push_sparingly<T>(queue: &mut VecDeque<T>, item: T) {
    if queue.capacity() == 0 {
        queue.reserve_exact(1);
    }
    queue.push_back(item);
}

impl<M> Outbox<M> {
    pub(super) fn new() -> Self {
        Self { unsent: VecDeque::new(), unsent_bytes: 0, unacknowledged: VecDeque::new() }
    }

    pub(super) fn push(&mut self, bytes: u64, class: Class, message: M) {
        push_sparingly(&mut self.unsent, Unsent { message, bytes_left: bytes, class, is_begun: false });
        self.unsent_bytes += bytes;
    }

    pub(super) fn unsent_bytes(&self) -> u64 {
        self.unsent_bytes
    }

    /// Puts the next `length` bytes in the segment numbered `segment`. It counts as data if any of those bytes is.
    pub(super) fn cut(&mut self, segment: u32, length: u16) -> Class {
        let mut room = u64::from(length);
        let mut class = Class::Control;
        let mut ended = Messages::new();
        self.unsent_bytes -= room;
        while room > 0 {
            let first = &mut self.unsent[0];
            let part = room.min(first.bytes_left);
            room -= part;
            first.bytes_left -= part;
            first.is_begun = true;
            if first.class == Class::Data {
                class = Class::Data;
            }
            if first.bytes_left == 0
                && let Some(first) = self.unsent.pop_front()
            {
                ended.push(first.message);
            }
        }
        if !ended.is_empty() {
            push_sparingly(&mut self.unacknowledged, (segment, Bundle::new(ended)));
        }
        if self.unsent.is_empty() {
            self.unsent = VecDeque::new();
        }
        class
    }

    /// A share in the bundle of the segment numbered `segment`, if any message ends in it.
    #[inline]
    pub(super) fn bundle_of(&self, segment: u32) -> Option<Bundle<M>> {
        let (newest, bundle) = self.unacknowledged.back()?;
        if segment >= *newest {
            return (segment == *newest).then(|| bundle.clone());
        }
        let at = self.unacknowledged.binary_search_by_key(&segment, |&(number, _)| number).ok()?;
        Some(self.unacknowledged[at].1.clone())
    }

    /// Forgets the bundles of the segments before `first_unacknowledged`, which the receiver has unpacked.
    #[inline]
    pub(super) fn acknowledge(&mut self, first_unacknowledged: u32) {
        while self.unacknowledged.front().is_some_and(|&(number, _)| number < first_unacknowledged) {
            self.unacknowledged.pop_front();
            if self.unacknowledged.is_empty() {
                self.unacknowledged.shrink_to(1);
            }
        }
    }

    /// Cancels the messages of which no byte has been sent, and which `keep` refuses.
    pub(super) fn retain_unsent(&mut self, mut keep: impl FnMut(&M) -> bool) {
        self.unsent.retain(|unsent| {
            let is_kept = unsent.is_begun || keep(&unsent.message);
            if !is_kept {
                self.unsent_bytes -= unsent.bytes_left;
            }
            is_kept
        });
    }

    pub(super) fn unsent_messages(&self) -> impl Iterator<Item = &M> {
        self.unsent.iter().map(|unsent| &unsent.message)
    }

    pub(super) fn bundles(&self) -> impl Iterator<Item = &Bundle<M>> {
        self.unacknowledged.iter().map(|(_, bundle)| bundle)
    }

    /// The messages that can no longer arrive once the connection has ended, in order. Others may still be in segments under way.
    pub(super) fn into_stranded_messages(self) -> impl Iterator<Item = M> {
        let sent = self.unacknowledged.into_iter().flat_map(|(_, bundle)| bundle.release());
        sent.chain(self.unsent.into_iter().map(|unsent| unsent.message))
    }
}
