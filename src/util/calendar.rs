//! The event queue: a calendar (Brown, 1988) that tunes its own day, and grows its ring of days with the events that it holds.
//!
//! Events come out in the order of their keys, whatever the tuning.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// A time in the unit of whichever engine has the queue.
type Tick = u64;

/// An event's time above 64 bits that break ties.
pub(crate) type Key = u128;

/// Sorting a day of about this many events beats sifting each through a heap.
const EVENTS_PER_DAY: u64 = 96;

/// The ring has a day for so many of the events that are expected to be pending.
const EXPECTED_PER_DAY: usize = 8;
/// It grows when it has fewer days than one for so many pending events. It then still reaches several times as far as those lie
/// ahead on average. Events beyond its reach go through a heap, which is many times slower.
const MOST_PENDING_PER_DAY: usize = 16;
/// Tuning moves every pending event, so it must be rare. Before the next one, the calendar must have handed out or skipped this
/// many events and empty days for each day that its ring had at first.
const EFFORT_PER_DAY: u64 = 64;

/// A day with no more events than this that come before the one listed ahead of them is nearly in order.
const FEW_DESCENTS: usize = 4;

pub(crate) struct Calendar {
    /// A day is 2 to this power of ticks.
    day_bits: u32,
    day: u64,
    /// The current day's events, sorted, and how many of them are past.
    today: Vec<Key>,
    past: usize,
    /// Events for today that came after it was sorted.
    late: BinaryHeap<Reverse<Key>>,
    /// The coming days, unsorted, in a ring.
    days: Vec<Vec<Key>>,
    in_days: usize,
    /// The buffers of past days. Reusing the latest keeps the queue in the cache.
    spare: Vec<Vec<Key>>,
    /// Room for sorting a day.
    slices: Vec<u32>,
    /// Events beyond the ring.
    distant: BinaryHeap<Reverse<Key>>,
    /// Events and days gone by since the last tuning, and its time.
    effort: u64,
    events: u64,
    tuned_at: Tick,
    /// The effort at which it is tuned next, and the least that this ever is.
    tuning_effort: u64,
    least_tuning_effort: u64,
}

pub(crate) fn time_of(key: Key) -> Tick {
    (key >> 64) as Tick
}

/// Insertion sort, which gives up after about `moves` moves and then returns false.
fn mend(keys: &mut [Key], mut moves: usize) -> bool {
    for at in 1..keys.len() {
        let key = keys[at];
        if key < keys[at - 1] {
            let mut place = at;
            while place > 0 && key < keys[place - 1] {
                keys[place] = keys[place - 1];
                place -= 1;
            }
            keys[place] = key;
            let Some(left) = moves.checked_sub(at - place) else { return false };
            moves = left;
        }
    }
    true
}

#[inline(never)]
fn push_with_new_room(events: &mut Vec<Key>, spare: &mut Vec<Vec<Key>>, key: Key) {
    if events.is_empty() {
        *events = spare.pop().unwrap_or_default();
    }
    events.push(key);
}

impl Calendar {
    /// A queue for about `pending` events at a time.
    pub(crate) fn new(pending: usize) -> Self {
        let days = (pending / EXPECTED_PER_DAY).max(16).next_power_of_two();
        Self {
            day_bits: 0,
            day: 0,
            today: Vec::new(),
            past: 0,
            late: BinaryHeap::new(),
            days: vec![Vec::new(); days],
            in_days: 0,
            spare: Vec::new(),
            slices: Vec::new(),
            distant: BinaryHeap::new(),
            effort: 0,
            events: 0,
            tuned_at: 0,
            tuning_effort: EFFORT_PER_DAY * days as u64,
            least_tuning_effort: EFFORT_PER_DAY * days as u64,
        }
    }

    #[inline]
    pub(crate) fn push(&mut self, key: Key) {
        let day = time_of(key) >> self.day_bits;
        if day.wrapping_sub(self.day + 1) < self.days.len() as u64 - 1 {
            let mask = self.days.len() - 1;
            let events = &mut self.days[day as usize & mask];
            if events.len() < events.capacity() {
                events.push(key);
            } else {
                push_with_new_room(events, &mut self.spare, key);
            }
            self.in_days += 1;
        } else {
            self.push_outside_the_ring(key, day);
        }
    }

    #[inline(never)]
    fn push_outside_the_ring(&mut self, key: Key, day: u64) {
        if day <= self.day { self.late.push(Reverse(key)) } else { self.distant.push(Reverse(key)) }
    }

    /// Takes the first event, if its time is before `limit`.
    #[inline]
    pub(crate) fn pop_before(&mut self, limit: Tick) -> Option<Key> {
        match self.today.get(self.past) {
            Some(&key) if self.late.peek().is_none_or(|late| key <= late.0) && time_of(key) < limit => {
                self.past += 1;
                Some(key)
            }
            _ => self.pop_slowly(limit),
        }
    }

    #[inline(never)]
    fn pop_slowly(&mut self, limit: Tick) -> Option<Key> {
        if self.past == self.today.len() && self.effort > self.tuning_effort {
            self.tune();
        }
        if self.past == self.today.len() && self.late.is_empty() {
            self.next_day()?;
        }
        let (sorted, late) = (self.today.get(self.past).copied(), self.late.peek().map(|late| late.0));
        let key = sorted.into_iter().chain(late).min().filter(|&key| time_of(key) < limit)?;
        if Some(key) == sorted {
            self.past += 1;
        } else {
            self.late.pop();
            self.effort += 1;
            self.events += 1;
        }
        Some(key)
    }

    /// What are probably the next `COUNT` events.
    #[inline(always)]
    pub(crate) fn upcoming<const COUNT: usize>(&self) -> Option<&[Key; COUNT]> {
        self.today.get(self.past..)?.first_chunk()
    }

    pub(crate) fn len(&self) -> usize {
        self.today.len() - self.past + self.late.len() + self.in_days + self.distant.len()
    }

    fn next_day(&mut self) -> Option<()> {
        self.today.clear();
        self.past = 0;
        while self.today.is_empty() {
            self.day = if self.in_days > 0 { self.day + 1 } else { time_of(self.distant.peek()?.0) >> self.day_bits };
            let mask = self.days.len() - 1;
            if !self.days[self.day as usize & mask].is_empty() {
                let events = std::mem::take(&mut self.days[self.day as usize & mask]);
                self.spare.push(std::mem::replace(&mut self.today, events));
            }
            self.in_days -= self.today.len();
            while self.distant.peek().is_some_and(|first| time_of(first.0) >> self.day_bits == self.day) {
                self.today.extend(self.distant.pop().map(|first| first.0));
            }
            self.effort += 1;
        }
        self.sort_today();
        self.effort += self.today.len() as u64;
        self.events += self.today.len() as u64;
        Some(())
    }

    /// Mends a day that came nearly in order. Any other is first dealt into slices of time, which
    /// takes about a third as long as a comparison sort.
    fn sort_today(&mut self) {
        let count = self.today.len();
        let descents = self.today.windows(2).filter(|pair| pair[1] < pair[0]).count();
        if descents == 0 || (descents <= FEW_DESCENTS && mend(&mut self.today, 4 * count)) {
            return;
        }
        let slice_bits = (count.ilog2() + 2).min(self.day_bits);
        let (shift, mask) = (self.day_bits - slice_bits, (1 << slice_bits) - 1);
        let slice = |key: Key| (time_of(key) >> shift) as usize & mask;
        self.slices.clear();
        self.slices.resize(mask + 1, 0);
        let ends = &mut self.slices[..=mask];
        self.today.iter().for_each(|&key| ends[slice(key)] += 1);
        ends.iter_mut().fold(0, |total, end| total + std::mem::replace(end, total));
        let mut dealt = self.spare.pop().unwrap_or_default();
        dealt.resize(count, 0);
        for key in self.today.drain(..) {
            dealt[ends[slice(key)] as usize] = key;
            ends[slice(key)] += 1;
        }
        if !mend(&mut dealt, 3 * count) {
            dealt.sort_unstable();
        }
        self.spare.push(std::mem::replace(&mut self.today, dealt));
    }

    /// Fits the day to the recent density of events, and the ring to their number. Today's sorted events must be past.
    fn tune(&mut self) {
        let now = self.late.peek().map(|late| late.0).or(self.today.last().copied()).map_or(self.tuned_at, time_of);
        let spacing = now.saturating_sub(self.tuned_at) / self.events.max(1);
        let days = (self.len() / MOST_PENDING_PER_DAY).next_power_of_two().max(self.days.len());
        let day_bits = spacing.saturating_mul(EVENTS_PER_DAY.min(days as u64)).max(1).ilog2();
        self.effort = 0;
        self.events = 0;
        self.tuned_at = now;
        // Tuning may move every pending event, so about as many must pass before the next.
        self.tuning_effort = self.least_tuning_effort.max(self.len() as u64);
        if day_bits == self.day_bits && days == self.days.len() {
            return;
        }
        let ring = std::mem::replace(&mut self.days, vec![Vec::new(); days]);
        let late = std::mem::take(&mut self.late);
        let distant = std::mem::take(&mut self.distant);
        self.day_bits = day_bits;
        self.day = now >> day_bits;
        self.in_days = 0;
        let outside_the_ring = late.into_iter().chain(distant).map(|Reverse(key)| key);
        for key in ring.into_iter().flatten().chain(outside_the_ring) {
            self.push(key);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::util::random::Keyed;

    #[test]
    fn events_come_out_as_from_a_binary_heap_at_every_density() {
        let mut rng = Keyed::new(1, 1);
        let (mut calendar, mut heap) = (Calendar::new(100), BinaryHeap::new());
        let mut now = 0;
        for step in 0..400_000u64 {
            let scale = [0, 3, 20, 40, 8][step as usize / 40_000 % 5];
            while heap.len() < 100 {
                let delay = (rng.next() >> 1) >> (63 - rng.below(scale + 1));
                let key = Key::from(now + delay) << 64 | Key::from(rng.below(50));
                calendar.push(key);
                heap.push(Reverse(key));
            }
            let Reverse(first) = heap.pop().unwrap();
            assert_eq!(calendar.pop_before(time_of(first)), None);
            assert_eq!(calendar.pop_before(Tick::MAX), Some(first));
            now = time_of(first);
        }
    }

    #[test]
    fn a_queue_that_outgrows_its_ring_keeps_its_order_and_leaves_the_heap() {
        let mut calendar = Calendar::new(100);
        calendar.push(0);
        // Each event is followed by the next, and by a packet that arrives 100,000 events later.
        for time in 0..500_000 {
            assert_eq!(calendar.pop_before(Tick::MAX), Some(Key::from(10 * time) << 64));
            if time >= 100_000 {
                assert_eq!(calendar.pop_before(Tick::MAX), Some(Key::from(10 * time) << 64 | 1));
            }
            calendar.push(Key::from(10 * (time + 1)) << 64);
            calendar.push(Key::from(10 * (time + 100_000u64)) << 64 | 1);
        }
        assert_eq!((calendar.len(), calendar.distant.len()), (100_001, 0));
    }
}
