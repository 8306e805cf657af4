//! Counts the traffic, and can tell what the counts were at an earlier moment.
//!
//! A run ends when its last chunk moves, but that is known only later, after timers have sent more packets in vain. So
//! the engine marks each moment that may prove to be the end, and the log keeps what happens after the latest mark.

use rustc_hash::FxHashMap;

use super::event::Class;
use crate::model::{LinkId, NodeId, Tick};

/// The log is shortened when it has this many entries, which fit the processor's first cache.
const SHORTEST_LOG: usize = 1024;

/// A packet counts as sent once it has left its uplink, or been dropped there.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Counters {
    pub packets: u64,
    /// Packets dropped at a full queue.
    pub packets_dropped: u64,
    /// Packets lost at random.
    pub packets_lost: u64,
    pub retransmissions: u64,
    /// What has left the uplinks, with headers.
    pub bytes_sent: u64,
    /// The part of `bytes_sent` in packets without data.
    pub control_bytes: u64,
    /// The payload that has reached the ends of background flows. No other counter includes their packets.
    pub background_payload: u64,
}

/// The traffic up to some moment.
pub(crate) struct Traffic {
    pub counters: Counters,
    /// The bytes that have left each host's uplink.
    pub uplink_bytes: Vec<u64>,
    /// The bytes that have crossed each link of the topology.
    pub link_bytes: Vec<u64>,
}

/// Something that happens to a packet and is counted.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Passage {
    /// It leaves an uplink. One that is dropped there does so with no bytes.
    Sent {
        from: NodeId,
        class: Class,
        is_resent: bool,
    },
    /// It is across a link of the topology.
    Crossed(u32),
    Dropped,
    Lost,
    /// Its payload is new to the receiver of a background flow.
    ReachedInBackground,
}

#[derive(Clone, Copy)]
struct Entry {
    at: Tick,
    passage: Passage,
    bytes: u16,
}

/// A number of packets with one passage.
#[derive(Clone, Copy, Default)]
struct Amount {
    packets: u64,
    bytes: u64,
}

impl Counters {
    /// Applies `change`, which adds or subtracts, to each counter that `passage` counts in.
    #[inline(always)]
    fn count(&mut self, passage: Passage, amount: Amount, change: impl Fn(&mut u64, u64)) {
        match passage {
            Passage::Sent { class, is_resent, .. } => {
                change(&mut self.packets, amount.packets);
                change(&mut self.retransmissions, if is_resent { amount.packets } else { 0 });
                change(&mut self.bytes_sent, amount.bytes);
                change(&mut self.control_bytes, if class == Class::Control { amount.bytes } else { 0 });
            }
            Passage::Dropped => change(&mut self.packets_dropped, amount.packets),
            Passage::Lost => change(&mut self.packets_lost, amount.packets),
            Passage::ReachedInBackground => change(&mut self.background_payload, amount.bytes),
            Passage::Crossed(_) => {}
        }
    }
}

impl Entry {
    fn amount(&self) -> Amount {
        Amount { packets: 1, bytes: self.bytes.into() }
    }
}

#[derive(Default)]
pub(super) struct TrafficLog {
    /// All that has been recorded, with the packets that are still in queues.
    totals: Counters,
    mark: Tick,
    /// Passages that may lie after the mark. They are in `totals` already.
    recent: Vec<Entry>,
    shorten_at: usize,
    /// Older passages that lie after `summed_since`, which was the mark when they were taken out of `recent`.
    summed: FxHashMap<Passage, Amount>,
    summed_since: Tick,
}

impl TrafficLog {
    pub(super) fn mark(&mut self, now: Tick) {
        self.mark = now;
    }

    pub(super) fn latest_mark(&self) -> Tick {
        self.mark
    }

    /// The bytes of the file's packets that uplinks have taken so far.
    pub(super) fn data_bytes(&self) -> u64 {
        self.totals.bytes_sent - self.totals.control_bytes
    }

    /// Counts a passage that takes place `at` some time from `now` on.
    #[inline(always)]
    pub(super) fn record(&mut self, passage: Passage, bytes: u16, at: Tick, now: Tick) {
        let entry = Entry { at, passage, bytes };
        self.totals.count(passage, entry.amount(), |counter, amount| *counter += amount);
        self.recent.push(entry);
        if self.recent.len() > self.shorten_at {
            self.shorten(now);
        }
    }

    pub(super) fn record_background_payload(&mut self, bytes: u16, now: Tick) {
        self.record(Passage::ReachedInBackground, bytes, now, now);
    }

    #[inline(never)]
    fn shorten(&mut self, now: Tick) {
        if self.summed_since != self.mark {
            self.summed_since = self.mark;
            self.summed = FxHashMap::default();
        }
        self.recent.retain(|entry| {
            if entry.at > self.mark && entry.at <= now {
                let sum = self.summed.entry(entry.passage).or_default();
                sum.packets += 1;
                sum.bytes += u64::from(entry.bytes);
            }
            entry.at > now
        });
        self.shorten_at = (4 * self.recent.len()).max(SHORTEST_LOG);
    }

    /// Takes back the packets that `node`, which goes offline `now`, had yet to send.
    pub(super) fn withdraw(&mut self, node: NodeId, now: Tick) {
        let is_unsent =
            |entry: &mut Entry| entry.at > now && matches!(entry.passage, Passage::Sent { from, .. } if from == node);
        for entry in self.recent.extract_if(.., is_unsent) {
            self.totals.count(entry.passage, entry.amount(), |counter, amount| *counter -= amount);
        }
    }

    /// The traffic up to `end`, which is the latest mark or the present. The links have accepted so many bytes in all.
    pub(super) fn until(&self, end: Tick, uplink_bytes: Vec<u64>, link_bytes: Vec<u64>) -> Traffic {
        let mut traffic = Traffic { counters: self.totals, uplink_bytes, link_bytes };
        let recent = self.recent.iter().filter(|entry| entry.at > end).map(|entry| (entry.passage, entry.amount()));
        let summed = self.summed.iter().filter(|_| self.summed_since == end);
        for (passage, amount) in recent.chain(summed.map(|(&passage, &amount)| (passage, amount))) {
            traffic.counters.count(passage, amount, |counter, amount| *counter -= amount);
            match passage {
                Passage::Sent { from, .. } => traffic.uplink_bytes[from.index()] -= amount.bytes,
                Passage::Crossed(link) => traffic.link_bytes[link as LinkId] -= amount.bytes,
                Passage::Dropped | Passage::Lost | Passage::ReachedInBackground => {}
            }
        }
        traffic
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_counts_at_the_mark_leave_out_all_that_came_later() {
        let sent = Passage::Sent { from: NodeId::SOURCE, class: Class::Control, is_resent: false };
        let mut log = TrafficLog::default();
        // A packet joins the uplink at every tick and leaves three ticks later, and the last mark is at 5000.
        for now in 0..9000 {
            if now <= 5000 {
                log.mark(now);
            }
            log.record(sent, 10, now + 3, now);
        }
        for (end, packets) in [(5000, 4998), (8999, 8997)] {
            let traffic = log.until(end, vec![90_000], Vec::new());
            assert_eq!((traffic.counters.packets, traffic.counters.control_bytes), (packets, 10 * packets));
            assert_eq!(traffic.uplink_bytes, [10 * packets]);
        }
    }
}
