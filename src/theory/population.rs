//! How many peers a run will have online at once, estimated before it starts.
//!
//! The swarm is taken for a queue in which all who are downloading share the uplinks that are online equally. A peer
//! counts as online from its first join until it has gone for good.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use crate::model::{Bits, NodeId, Rate, Seconds, Status, Swarm};

/// Whose uplinks carry the file.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Uploaders {
    Everybody,
    /// Only the nodes that start with the file.
    Servers,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Population {
    /// The most peers online at once.
    pub online: usize,
    /// The most peers downloading or helping at once.
    pub active: usize,
    /// Joins after the start, finishes and departures.
    pub changes: f64,
    /// The mean over those changes of the peers online, and of those downloading or helping.
    pub mean_online: f64,
    pub mean_active: f64,
}

impl Population {
    /// Roughly how many times as long a delivery takes as in a swarm that fits the processor's cache.
    pub(crate) fn cache_penalty(&self) -> f64 {
        (self.online as f64 / 1000.0).sqrt().clamp(1.0, 15.0)
    }

    pub(crate) fn of(swarm: &Swarm, uploaders: Uploaders) -> Self {
        let mut arrivals: Vec<(Seconds, NodeId)> = swarm.ids().map(|id| (swarm.node(id).join, id)).collect();
        arrivals.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut queue = Queue {
            swarm,
            uploaders,
            status: vec![Status::Offline; swarm.nodes.len()],
            now: 0.0,
            served: 0.0,
            finishes: VecDeque::new(),
            departures: BinaryHeap::new(),
            present: Present::default(),
            seen: Self::default(),
        };
        for (join, node) in arrivals {
            queue.run_until(join);
            queue.join(node);
        }
        queue.run_until(f64::INFINITY);
        let Self { changes, mean_online, mean_active, .. } = queue.seen;
        let returns: usize = swarm.nodes.iter().map(|node| node.absences.len()).sum();
        Self {
            changes: changes + 2.0 * returns as f64,
            mean_online: mean_online / changes.max(1.0),
            mean_active: mean_active / changes.max(1.0),
            ..queue.seen
        }
    }
}

/// Sums over the nodes online.
#[derive(Default)]
struct Present {
    peers: isize,
    downloading: isize,
    helping: isize,
    uplink: Rate,
    /// That of the nodes with the file.
    seed_uplink: Rate,
    /// The time of one bit through each waiting downlink.
    slowness: f64,
}

struct Queue<'a> {
    swarm: &'a Swarm,
    uploaders: Uploaders,
    status: Vec<Status>,
    now: Seconds,
    /// What a peer that had been downloading from the start would have had by now.
    served: Bits,
    /// What `served` will be when each peer finishes.
    finishes: VecDeque<(Bits, NodeId)>,
    /// By time, as bits.
    departures: BinaryHeap<Reverse<(u64, NodeId)>>,
    present: Present,
    /// With sums in place of the means.
    seen: Population,
}

impl Queue<'_> {
    fn join(&mut self, id: NodeId) {
        self.set_status(id, self.swarm.first_status(id));
        self.leave_at(id, self.swarm.node(id).leave);
        if self.swarm.node(id).is_receiver() {
            self.finishes.push_back((self.served + self.swarm.size, id));
        }
    }

    fn leave_at(&mut self, id: NodeId, time: Seconds) {
        self.departures.extend(time.is_finite().then_some(Reverse((time.to_bits(), id))));
    }

    /// Each waiting peer's rate: its share of the uplinks, within its downlink and what the seeds can send.
    fn rate(&self) -> Rate {
        let Present { downloading, uplink, seed_uplink, slowness, .. } = self.present;
        let waiting = downloading.max(1) as f64;
        (uplink / waiting).min(waiting / slowness.max(0.0)).min(seed_uplink).max(0.0)
    }

    fn run_until(&mut self, end: Seconds) {
        loop {
            while self.finishes.front().is_some_and(|first| self.status[first.1.index()] == Status::Offline) {
                self.finishes.pop_front();
            }
            if self.finishes.is_empty() && end.is_infinite() {
                return;
            }
            let rate = self.rate();
            let lacking = self.finishes.front().map_or(f64::INFINITY, |first| first.0 - self.served);
            let finish = if lacking <= 0.0 { self.now } else { self.now + lacking / rate };
            let departure = self.departures.peek().map_or(f64::INFINITY, |first| f64::from_bits(first.0.0));
            let next = finish.min(departure).min(end);
            if next.is_infinite() {
                return;
            }
            self.served += if self.finishes.is_empty() || next == self.now { 0.0 } else { rate * (next - self.now) };
            self.now = next;
            if next == finish
                && let Some((_, id)) = self.finishes.pop_front()
            {
                self.set_status(id, Status::Seeding);
                self.leave_at(id, next + self.swarm.node(id).linger);
            } else if next == departure
                && let Some(Reverse((_, id))) = self.departures.pop()
            {
                self.set_status(id, Status::Offline);
            } else {
                return;
            }
        }
    }

    fn set_status(&mut self, id: NodeId, status: Status) {
        let before = std::mem::replace(&mut self.status[id.index()], status);
        let node = self.swarm.node(id);
        let uplink = if self.uploaders == Uploaders::Everybody || !node.holds.is_empty() { node.uplink } else { 0.0 };
        let present = &mut self.present;
        for (status, sign) in [(before, -1), (status, 1)].into_iter().filter(|entry| entry.0 != Status::Offline) {
            present.peers += sign * isize::from(id != NodeId::SOURCE);
            present.helping += sign * isize::from(status == Status::Helping);
            present.uplink += sign as f64 * uplink;
            if status == Status::Seeding || !node.holds.is_empty() {
                present.seed_uplink += sign as f64 * uplink;
            }
            if status == Status::Downloading {
                present.downloading += sign;
                present.slowness += if node.downlink > 0.0 { sign as f64 / node.downlink } else { 0.0 };
            }
        }
        let (online, active) = (present.peers as usize, (present.downloading + present.helping) as usize);
        let seen = &mut self.seen;
        (seen.online, seen.active) = (seen.online.max(online), seen.active.max(active));
        if self.now > 0.0 && before != status {
            seen.changes += 1.0;
            seen.mean_online += online as f64;
            seen.mean_active += active as f64;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn evenly_spaced_arrivals_follow_littles_law() {
        // One arrival in each time unit; each downloads for 9.5 at its downlink's rate, and lingers for 20.
        let mut swarm = Swarm::of(100.0, &[(1.0, 1.0 / 9.5, 1.0); 5000]);
        for (at, peer) in swarm.nodes.iter_mut().enumerate().skip(1) {
            (peer.join, peer.linger) = (at as f64, 20.0);
        }
        let population = Population::of(&swarm, Uploaders::Everybody);
        assert_eq!((population.online, population.active), (30, 10));
        assert!((population.mean_online - 29.5).abs() < 0.5, "{population:?}");

        // A server that takes 2 for each has served half of them when the last one comes.
        swarm.nodes[0].uplink = 0.5;
        assert!((2500..5000).contains(&Population::of(&swarm, Uploaders::Servers).active));
    }
}
