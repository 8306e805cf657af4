//! What the sender knows of each unacknowledged segment, and which of them are lost (RACK, RFC 8985).
//!
//! A segment is lost if one that was sent later has arrived, and it has had its time as well. That holds for a repair too. First
//! transmissions are judged in the order of their numbers and repairs in the order of sending, so each is looked at about once.

use std::collections::VecDeque;

use crate::model::{NEVER, Tick};
use crate::net::event::Class;
use crate::net::flow::Stamp;
use crate::net::segment::{Feedback, Position};
use crate::net::tcp::sending::Cut;

/// An idle connection keeps room for this many segments.
const KEPT_ROOM: usize = 1;

#[derive(Clone, Copy, PartialEq)]
enum Status {
    InFlight,
    /// It waits to be sent again.
    Lost,
    /// Every segment from this one up to that one has arrived.
    Sacked {
        until: u32,
    },
}

struct Entry {
    /// That of its latest transmission.
    stamp: Stamp,
    status: Status,
    byte: u32,
    length: u16,
    class: Class,
    is_resent: bool,
}

/// One sending of a segment. These sort in the order of sending, since repairs go before new segments (section 6.2, step 2).
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Transmission {
    sent_at: Tick,
    segment: u32,
}

/// The segments that one acknowledgement newly tells of.
#[derive(Default)]
pub(super) struct Arrivals {
    pub count: u32,
    /// The stamp of the one that was sent last.
    pub newest: Option<Stamp>,
    /// Of those that were sent only once: the lowest number, and when the first and the last were sent.
    pub originals: Option<Originals>,
}

#[derive(Clone, Copy)]
pub(super) struct Originals {
    pub lowest: u32,
    pub first_sent_at: Tick,
    pub last_sent_at: Tick,
}

/// What a search for losses has found.
pub(super) struct Losses {
    pub count: u32,
    /// When the next segment that has been overtaken will have had its time; `NEVER` if there is none.
    pub next_due: Tick,
}

#[derive(Default)]
pub(super) struct Scoreboard {
    entries: VecDeque<Entry>,
    /// The number of the first entry.
    first: u32,
    next: Position,
    sacked: u32,
    lost: u32,
    /// The latest transmission that has arrived, and its round trip (RACK.xmit_ts, RACK.end_seq and RACK.rtt).
    latest_arrived: Transmission,
    latest_rtt: Tick,
    /// No first transmission below this is in flight.
    judged_below: u32,
    /// No segment below this is lost.
    repaired_below: u32,
    /// The repairs in the order of sending. Some may have arrived or been lost since.
    repairs: VecDeque<Transmission>,
}

impl Scoreboard {
    pub(super) fn first(&self) -> u32 {
        self.first
    }

    pub(super) fn next(&self) -> Position {
        self.next
    }

    pub(super) fn outstanding(&self) -> usize {
        self.entries.len()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub(super) fn in_flight(&self) -> u32 {
        self.entries.len() as u32 - self.sacked - self.lost
    }

    pub(super) fn sacked(&self) -> u32 {
        self.sacked
    }

    pub(super) fn has_losses(&self) -> bool {
        self.lost > 0
    }

    /// The bytes from the first unacknowledged to the last sent.
    pub(super) fn outstanding_bytes(&self) -> u64 {
        self.entries.front().map_or(0, |first| self.next.byte.wrapping_sub(first.byte).into())
    }

    /// When the first unacknowledged segment was last sent.
    pub(super) fn first_sent_at(&self) -> Option<Tick> {
        self.entries.front().map(|first| first.stamp.sent_at)
    }

    pub(super) fn length_of(&self, segment: u32) -> u16 {
        self.entry(segment).length
    }

    fn entry(&self, segment: u32) -> &Entry {
        &self.entries[(segment - self.first) as usize]
    }

    fn entry_mut(&mut self, segment: u32) -> &mut Entry {
        &mut self.entries[(segment - self.first) as usize]
    }

    fn is_in_flight(&self, repair: Transmission) -> bool {
        let is_this_copy = |entry: &Entry| entry.status == Status::InFlight && entry.stamp.sent_at == repair.sent_at;
        repair.segment >= self.first && is_this_copy(self.entry(repair.segment))
    }

    /// When each repair that is in flight was sent, the earliest first.
    pub(super) fn repairs_in_flight(&self) -> impl Iterator<Item = Tick> {
        self.repairs.iter().filter(|&&repair| self.is_in_flight(repair)).map(|repair| repair.sent_at)
    }
}

/// Sending.
impl Scoreboard {
    #[inline]
    pub(super) fn push(&mut self, stamp: Stamp, length: u16, class: Class) -> Cut {
        let start = self.next;
        if self.entries.capacity() == 0 {
            self.entries.reserve_exact(KEPT_ROOM);
        }
        let status = Status::InFlight;
        self.entries.push_back(Entry { stamp, status, byte: start.byte, length, class, is_resent: false });
        self.next = start.after(length);
        Cut { start, length, class }
    }

    /// The first segment that waits to be sent again.
    pub(super) fn first_lost(&mut self) -> Option<u32> {
        self.repaired_below = self.repaired_below.max(self.first);
        while self.lost > 0 {
            self.repaired_below = match self.entry(self.repaired_below).status {
                Status::Lost => return Some(self.repaired_below),
                Status::InFlight => self.repaired_below + 1,
                Status::Sacked { until } => until,
            };
        }
        None
    }

    /// Sends `segment` again, which has not arrived.
    pub(super) fn resend(&mut self, segment: u32, stamp: Stamp) -> Cut {
        let entry = self.entry_mut(segment);
        let was_lost = std::mem::replace(&mut entry.status, Status::InFlight) == Status::Lost;
        entry.stamp = stamp;
        entry.is_resent = true;
        let cut = Cut { start: Position { segment, byte: entry.byte }, length: entry.length, class: entry.class };
        self.lost -= u32::from(was_lost);
        self.repairs.push_back(Transmission { sent_at: stamp.sent_at, segment });
        cut
    }
}

/// Arrivals.
impl Scoreboard {
    /// Marks what `feedback` tells of. No repair can arrive sooner than `min_rtt` after it was sent.
    #[inline]
    pub(super) fn update(&mut self, now: Tick, feedback: &Feedback, min_rtt: Tick) -> Arrivals {
        let mut arrivals = Arrivals::default();
        while self.first < feedback.next.segment && !self.entries.is_empty() {
            if matches!(self.entries[0].status, Status::Sacked { .. }) {
                self.sacked -= 1;
            } else {
                self.note_arrival(self.first, now, min_rtt, &mut arrivals);
            }
            self.entries.pop_front();
            self.first += 1;
        }
        if self.entries.is_empty() && self.entries.capacity() > KEPT_ROOM {
            self.entries = VecDeque::new();
            self.repairs = VecDeque::new();
        }
        for block in feedback.sacks() {
            let end = block.end.segment;
            let mut segment = block.start.segment.max(self.first);
            while segment < end {
                if let Status::Sacked { until } = &mut self.entry_mut(segment).status {
                    segment = std::mem::replace(until, end.max(*until));
                    continue;
                }
                self.note_arrival(segment, now, min_rtt, &mut arrivals);
                self.entry_mut(segment).status = Status::Sacked { until: end };
                self.sacked += 1;
                segment += 1;
            }
        }
        arrivals
    }

    #[inline]
    fn note_arrival(&mut self, segment: u32, now: Tick, min_rtt: Tick, arrivals: &mut Arrivals) {
        let &Entry { stamp, status, is_resent, .. } = self.entry(segment);
        let sent_at = stamp.sent_at;
        self.lost -= u32::from(status == Status::Lost);
        arrivals.count += 1;
        if arrivals.newest.is_none_or(|newest| newest.sent_at <= sent_at) {
            arrivals.newest = Some(stamp);
        }
        if !is_resent {
            let this = Originals { lowest: segment, first_sent_at: sent_at, last_sent_at: sent_at };
            let originals = arrivals.originals.get_or_insert(this);
            originals.lowest = originals.lowest.min(segment);
            originals.first_sent_at = originals.first_sent_at.min(sent_at);
            originals.last_sent_at = originals.last_sent_at.max(sent_at);
        }
        let rtt = now - sent_at;
        let is_an_earlier_copy = is_resent && rtt < min_rtt;
        let transmission = Transmission { sent_at, segment };
        if !is_an_earlier_copy && transmission >= self.latest_arrived {
            self.latest_arrived = transmission;
            self.latest_rtt = rtt;
        }
    }
}

/// Losses.
impl Scoreboard {
    fn mark_lost(&mut self, segment: u32) {
        self.entry_mut(segment).status = Status::Lost;
        self.lost += 1;
        self.repaired_below = self.repaired_below.min(segment);
    }

    /// Marks the segments that have been overtaken, and are later than `reordering_window` allows (section 6.2, step 5).
    #[inline]
    pub(super) fn find_losses(&mut self, now: Tick, reordering_window: Tick) -> Losses {
        if self.sacked == 0 && self.repairs.is_empty() {
            return Losses { count: 0, next_due: NEVER };
        }
        let lost_before = self.lost;
        let latest = self.latest_arrived;
        let patience = self.latest_rtt + reordering_window;
        let due = |sent: Transmission| if sent < latest { sent.sent_at + patience } else { NEVER };
        let next_due = self.judge_originals(now, due).min(self.judge_repairs(now, due));
        Losses { count: self.lost - lost_before, next_due }
    }

    /// Marks the first transmissions that are `due` by `now`, and returns when the next is.
    fn judge_originals(&mut self, now: Tick, due: impl Fn(Transmission) -> Tick) -> Tick {
        self.judged_below = self.judged_below.max(self.first);
        while self.judged_below < self.next.segment {
            let segment = self.judged_below;
            let entry = self.entry(segment);
            if entry.status == Status::InFlight && !entry.is_resent {
                let due = due(Transmission { sent_at: entry.stamp.sent_at, segment });
                if due > now {
                    return due;
                }
                self.mark_lost(segment);
            }
            self.judged_below += 1;
        }
        NEVER
    }

    /// Marks the repairs that are `due` by `now`, and returns when the next is.
    fn judge_repairs(&mut self, now: Tick, due: impl Fn(Transmission) -> Tick) -> Tick {
        while let Some(&repair) = self.repairs.front() {
            if self.is_in_flight(repair) {
                if due(repair) > now {
                    return due(repair);
                }
                self.mark_lost(repair.segment);
            }
            self.repairs.pop_front();
        }
        NEVER
    }

    /// After a timeout, marks the first segment and all that have had a round trip's time (section 6.3). Returns how many.
    pub(super) fn mark_losses_on_timeout(&mut self, now: Tick) -> u32 {
        let lost_before = self.lost;
        for segment in self.first..self.next.segment {
            let entry = self.entry(segment);
            let is_overdue = segment == self.first || entry.stamp.sent_at + self.latest_rtt <= now;
            if entry.status == Status::InFlight && is_overdue {
                self.mark_lost(segment);
            }
        }
        self.lost - lost_before
    }

    /// Takes every segment that is marked as lost to be in flight after all.
    pub(super) fn unmark_losses(&mut self) {
        self.repairs.clear();
        for (entry, segment) in self.entries.iter_mut().zip(self.first..) {
            if entry.status == Status::Lost {
                entry.status = Status::InFlight;
            }
            if entry.status == Status::InFlight && entry.is_resent {
                self.repairs.push_back(Transmission { sent_at: entry.stamp.sent_at, segment });
            }
        }
        self.repairs.make_contiguous().sort_unstable();
        self.lost = 0;
        self.judged_below = self.first;
    }
}
