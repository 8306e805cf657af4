//! What the sender knows of each unacknowledged segment (RFC 6675).
//!
//! Selective acknowledgements mark segments as arrived. A segment counts as lost once three later ones have. From those marks the
//! scoreboard keeps the pipe and finds the next segment to resend, at a constant amortised cost for each segment.

use std::collections::VecDeque;

use crate::net::event::Class;
use crate::net::segment::{Feedback, Position};
use crate::net::tcp::sending::Cut;

/// A segment is lost when this many later ones have arrived.
const DUP_THRESH: usize = 3;
/// An idle connection keeps room for this many segments.
const KEPT_ROOM: usize = 4;

struct Entry {
    byte: u32,
    /// Every segment from this one up to that one has arrived; 0 if this one has not.
    sacked_until: u32,
    length: u16,
    class: Class,
    /// How many of its transmissions are taken to be in the network.
    copies: u8,
}

#[derive(Default)]
pub(super) struct Scoreboard {
    entries: VecDeque<Entry>,
    /// The number of the first entry.
    first: u32,
    next: Position,
    /// The bytes taken to be in the network.
    pipe: u64,
    /// One more than each of the highest segments that have arrived, the highest first.
    highest: [u32; DUP_THRESH],
    /// The first transmission of every missing segment below this is lost.
    lost_below: u32,
    /// Every missing segment below this has been sent again (HighRxt).
    resent_below: u32,
}

impl Scoreboard {
    pub(super) fn first(&self) -> u32 {
        self.first
    }

    pub(super) fn next(&self) -> Position {
        self.next
    }

    pub(super) fn pipe(&self) -> u64 {
        self.pipe
    }

    pub(super) fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// The bytes from the first unacknowledged to the last sent (FlightSize).
    pub(super) fn flight(&self) -> u64 {
        self.entries.front().map_or(0, |first| self.next.byte.wrapping_sub(first.byte).into())
    }

    pub(super) fn first_is_lost(&self) -> bool {
        self.first < self.lost_below
    }

    fn entry(&mut self, segment: u32) -> &mut Entry {
        &mut self.entries[(segment - self.first) as usize]
    }

    pub(super) fn push(&mut self, length: u16, class: Class) -> Cut {
        let start = self.next;
        self.entries.push_back(Entry { byte: start.byte, sacked_until: 0, length, class, copies: 1 });
        self.next = start.after(length);
        self.pipe += u64::from(length);
        Cut { start, length, class }
    }

    /// Returns the bytes that are newly known to have arrived.
    #[inline]
    pub(super) fn update(&mut self, feedback: &Feedback) -> u64 {
        let mut delivered = 0;
        while self.first < feedback.next.segment
            && let Some(entry) = self.entries.pop_front()
        {
            self.first += 1;
            self.pipe -= u64::from(entry.length) * u64::from(entry.copies);
            delivered += if entry.sacked_until == 0 { u64::from(entry.length) } else { 0 };
        }
        if self.entries.is_empty() && self.entries.capacity() > KEPT_ROOM {
            self.entries = VecDeque::new();
        }
        if feedback.block_count > 0 {
            for block in feedback.sacks() {
                delivered += self.sack(block.start.segment.max(self.first), block.end.segment);
            }
            self.mark_lost_below(self.highest[DUP_THRESH - 1].saturating_sub(1));
        }
        delivered
    }

    fn sack(&mut self, start: u32, end: u32) -> u64 {
        let mut at = start;
        let mut delivered = 0;
        while at < end {
            let entry = self.entry(at);
            let known_until = entry.sacked_until;
            entry.sacked_until = known_until.max(end);
            if known_until > 0 {
                at = known_until;
                continue;
            }
            let length = u64::from(entry.length);
            self.pipe -= length * u64::from(std::mem::take(&mut self.entry(at).copies));
            delivered += length;
            at += 1;
            let mut rank = at;
            for high in &mut self.highest {
                (*high, rank) = (rank.max(*high), rank.min(*high));
            }
        }
        delivered
    }

    fn mark_lost_below(&mut self, limit: u32) {
        for segment in self.lost_below.max(self.first)..limit {
            let entry = self.entry(segment);
            if entry.sacked_until == 0 {
                entry.copies -= 1;
                self.pipe -= u64::from(entry.length);
            }
        }
        self.lost_below = self.lost_below.max(limit);
    }

    /// After a timeout, nothing is taken to be in the network.
    pub(super) fn mark_all_lost(&mut self) {
        for entry in &mut self.entries {
            entry.copies = 0;
        }
        self.pipe = 0;
        self.lost_below = self.next.segment;
        self.resent_below = self.first;
    }

    /// The length of the first lost segment that has not been sent again (rule 1 of NextSeg). With `or_overtaken`,
    /// it is enough that one later segment has arrived (rule 3).
    #[inline]
    pub(super) fn hole(&mut self, or_overtaken: bool) -> Option<u16> {
        let limit = if or_overtaken { self.lost_below.max(self.highest[0]) } else { self.lost_below };
        self.resent_below = self.resent_below.max(self.first);
        while self.resent_below < limit {
            match *self.entry(self.resent_below) {
                Entry { sacked_until: 0, length, .. } => return Some(length),
                Entry { sacked_until, .. } => self.resent_below = sacked_until,
            }
        }
        None
    }

    /// Sends the segment that `hole` has just found.
    pub(super) fn resend(&mut self) -> Cut {
        let segment = self.resent_below;
        let entry = self.entry(segment);
        entry.copies += 1;
        let cut = Cut { start: Position { segment, byte: entry.byte }, length: entry.length, class: entry.class };
        self.resent_below += 1;
        self.pipe += u64::from(cut.length);
        cut
    }
}
