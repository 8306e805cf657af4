//! Which of a sender's receivers is next: the most urgent among those whose pace allows it.
//!
//! A [`PacedStream`] says when one receiver may next be sent a chunk. A [`SendQueue`] keeps the receivers that must
//! wait for that time in one heap, and the others in a second, by priority. An entry is never searched for. It is
//! replaced by raising the version of its index, and outdated entries are dropped when they come to the top.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::messages::Speed;
use crate::model::Seconds;

/// Timers fire on whole nanoseconds, so an entry that is due within this time counts as due now.
const TIMER_SLACK: Seconds = 2e-9;
/// A chunk that leaves within this part of an interval after its pace allowed it counts as having waited for the pace.
/// A later one was held up by something else. It is tuned.
const PACED_WITHIN: f64 = 0.5;

/// How urgent a receiver is. The fields are compared in order, and the lowest goes first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Priority {
    class: u32,
    level: u32,
    rank: u32,
}

impl Priority {
    /// `level` must not be negative, so that its bits sort as it does.
    pub(super) fn new(class: u32, level: f64, rank: u32) -> Self {
        Self { class, level: (level as f32).to_bits(), rank }
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Queued {
    priority: Priority,
    index: u32,
    version: u32,
}

/// A queue of indices into the owner's table of receivers. Each index is in it at most once.
#[derive(Default)]
pub(super) struct SendQueue {
    ready: BinaryHeap<Reverse<Queued>>,
    /// The entries that wait for their pace, each with the bits of the time from which it may go.
    waiting: BinaryHeap<Reverse<(u64, Queued)>>,
    /// For each index, the version of the one entry that counts.
    versions: Vec<u32>,
}

impl SendQueue {
    pub(super) fn remove(&mut self, index: usize) {
        self.versions.resize(self.versions.len().max(index + 1), 0);
        self.versions[index] = self.versions[index].wrapping_add(1);
    }

    /// Queues `index` in place of any earlier entry for it.
    pub(super) fn put(&mut self, index: usize, priority: Priority, not_before: Seconds, now: Seconds) {
        self.remove(index);
        let entry = Queued { priority, index: index as u32, version: self.versions[index] };
        if not_before <= now + TIMER_SLACK {
            self.ready.push(Reverse(entry));
        } else {
            self.waiting.push(Reverse((not_before.to_bits(), entry)));
        }
    }

    /// Takes out the most urgent index that may go now.
    pub(super) fn pop(&mut self, now: Seconds) -> Option<usize> {
        while self.next_due().is_some_and(|due| due <= now + TIMER_SLACK) {
            let Reverse((_, entry)) = self.waiting.pop()?;
            self.ready.push(Reverse(entry));
        }
        loop {
            let Reverse(entry) = self.ready.pop()?;
            if self.is_current(entry) {
                return Some(entry.index as usize);
            }
        }
    }

    /// When the first of the entries that wait for their pace may go.
    pub(super) fn next_due(&mut self) -> Option<Seconds> {
        loop {
            let &Reverse((due, entry)) = self.waiting.peek()?;
            if self.is_current(entry) {
                return Some(f64::from_bits(due));
            }
            self.waiting.pop();
        }
    }

    fn is_current(&self, entry: Queued) -> bool {
        self.versions[entry.index as usize] == entry.version
    }
}

/// A paced stream of counted chunks to one receiver or column.
#[derive(Clone, Copy, Default)]
pub(super) struct PacedStream {
    /// How many chunks have been sent, which is the count of the last one.
    pub sent: u32,
    /// The time between two chunks at the pace.
    pub interval: Seconds,
    /// When the next chunk may be sent.
    pub next_at: Seconds,
    last_sent_at: Seconds,
}

impl PacedStream {
    /// Counts a chunk, and says whether it had to wait for its pace. A stream that is late may catch up by one chunk.
    pub(super) fn send(&mut self, now: Seconds) -> bool {
        let was_paced = self.sent > 0 && now - self.next_at < self.interval * PACED_WITHIN;
        let earliest = if self.sent == 0 { now } else { now - self.interval };
        self.sent += 1;
        self.last_sent_at = now;
        self.next_at = self.next_at.max(earliest) + self.interval;
        was_paced
    }

    /// Changes the pace. A faster one brings the next chunk forward, but a slower one does not put it off.
    pub(super) fn set_pace(&mut self, pace: Speed) {
        let interval = 1.0 / pace;
        self.next_at = self.next_at.min(self.last_sent_at + interval);
        self.interval = interval;
    }

    /// The count from which a request for more runs: what the receiver has `seen`, unless the rest must be lost by now.
    pub(super) fn settled(&self, seen: u32, loss_timeout: Seconds, now: Seconds) -> u32 {
        if now - self.last_sent_at > loss_timeout { self.sent } else { seen.min(self.sent) }
    }
}
