//! Which of a sender's receivers is next: the most urgent among those whose pace allows it.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::model::Seconds;

/// Timers ring on whole nanoseconds.
const TICK: Seconds = 2e-9;

/// The lowest goes first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Priority {
    class: u32,
    level: u32,
    rank: u32,
}

impl Priority {
    /// `level` is not negative, so that its bits sort as it does.
    pub(super) fn new(class: u32, level: f64, rank: u32) -> Self {
        Self { class, level: (level as f32).to_bits(), rank }
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Entry {
    priority: Priority,
    index: u32,
    version: u32,
}

/// Holds each index at most once.
#[derive(Default)]
pub(super) struct Schedule {
    ready: BinaryHeap<Reverse<Entry>>,
    /// With the bits of the time from which each may go.
    waiting: BinaryHeap<Reverse<(u64, Entry)>>,
    /// By index, which of its entries counts.
    versions: Vec<u32>,
}

impl Schedule {
    pub(super) fn remove(&mut self, index: usize) {
        self.versions.resize(self.versions.len().max(index + 1), 0);
        self.versions[index] = self.versions[index].wrapping_add(1);
    }

    pub(super) fn put(&mut self, index: usize, priority: Priority, not_before: Seconds, now: Seconds) {
        self.remove(index);
        let entry = Entry { priority, index: index as u32, version: self.versions[index] };
        if not_before <= now + TICK {
            self.ready.push(Reverse(entry));
        } else {
            self.waiting.push(Reverse((not_before.to_bits(), entry)));
        }
    }

    pub(super) fn pop(&mut self, now: Seconds) -> Option<usize> {
        while self.next_due().is_some_and(|due| due <= now + TICK) {
            self.ready.extend(self.waiting.pop().map(|waiting| Reverse(waiting.0.1)));
        }
        let entries = std::iter::from_fn(|| self.ready.pop());
        entries
            .map(|entry| entry.0)
            .find(|entry| self.versions[entry.index as usize] == entry.version)
            .map(|entry| entry.index as usize)
    }

    /// When the first of those that wait for their pace may go.
    pub(super) fn next_due(&mut self) -> Option<Seconds> {
        loop {
            let &Reverse((due, entry)) = self.waiting.peek()?;
            if self.versions[entry.index as usize] == entry.version {
                return Some(f64::from_bits(due));
            }
            self.waiting.pop();
        }
    }
}

/// A paced stream of numbered chunks to one receiver or column.
#[derive(Clone, Copy, Default)]
pub(super) struct Stream {
    pub sent: u32,
    pub interval: Seconds,
    pub next_at: Seconds,
    last_sent_at: Seconds,
}

impl Stream {
    /// Counts a chunk, and says whether it had to wait for its turn. A stream that is late may catch up by one.
    pub(super) fn send(&mut self, now: Seconds) -> bool {
        let was_paced = self.sent > 0 && now - self.next_at < self.interval / 2.0;
        let earliest = if self.sent == 0 { now } else { now - self.interval };
        self.sent += 1;
        self.last_sent_at = now;
        self.next_at = self.next_at.max(earliest) + self.interval;
        was_paced
    }

    pub(super) fn set_pace(&mut self, pace: f64) {
        let interval = 1.0 / pace;
        self.next_at = self.next_at.min(self.last_sent_at + interval);
        self.interval = interval;
    }

    /// The count from which a request for more runs: what the receiver has `seen`, unless the rest must be lost by now.
    pub(super) fn settled(&self, seen: u32, round_trip: Seconds, now: Seconds) -> u32 {
        if now - self.last_sent_at > round_trip { self.sent } else { seen.min(self.sent) }
    }
}
