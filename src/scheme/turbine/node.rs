//! One node of Turbine: the leader or a validator.
//!
//! The leader sends every shred to the root of its tree. A validator passes each shred to its children at most once,
//! whether it received the shred or rebuilt it. Any node answers requests for repair.
//!
//! A shred first arrives, and is processed some time later. Arrival is enough to end its repair, but only processed
//! shreds are passed on or used to rebuild others. So a node counts both for each set.

use std::ops::Range;
use std::rc::Rc;

use fixedbitset::FixedBitSet;

use super::repair::{Host, Repair, RepairTimes};
use super::trees::{Children, Trees};
use crate::code::Reception;
use crate::model::{Findings, NodeId, Seconds, Transport};
use crate::protocol::{Arrival, Outlet, Payload, Protocol};
use crate::scheme::datagrams::{FanoutQueue, Pace};
use crate::util::log::log_decision;

/// The bytes of a signed request for repair.
const REQUEST_BYTES: u64 = 160;

/// The keys of `turbine`.
#[derive(Clone, Copy)]
pub(super) struct TurbineRules {
    /// The most children of a validator in a tree.
    pub fanout: usize,
    /// Whether a validator also passes on the shreds that it rebuilt.
    pub forwards_recovered: bool,
    /// The times of repair, or `None` if nodes ask for nothing.
    pub repair: Option<RepairTimes>,
}

/// The way by which a shred travels, which its tag tells the receiver.
#[derive(Clone, Copy, PartialEq, Eq)]
enum ShredPath {
    /// The shred goes down its tree.
    Tree,
    /// The shred answers a request, and is not passed on.
    Repair,
}

impl ShredPath {
    fn tag(self) -> u64 {
        self as u64
    }

    fn of(tag: u64) -> Self {
        if tag == Self::Repair.tag() { Self::Repair } else { Self::Tree }
    }
}

pub(super) struct TurbineNode {
    rules: TurbineRules,
    trees: Rc<Trees>,
    /// The shreds that the leader has yet to send. It is empty at a validator.
    unsent: Range<u32>,
    queue: FanoutQueue<Children>,
    /// The shreds that the node is done with: it has passed them on, or has had them by repair.
    settled: FixedBitSet,
    /// For each set, how many more shreds must arrive before it can be rebuilt.
    lacking: Vec<u16>,
    /// For each set, how many more shreds must be processed before it is rebuilt.
    unprocessed: Vec<u16>,
    repair: Option<Repair>,
    requests_sent: u64,
    /// A node that first starts before this time does not count in the results.
    warmup: Seconds,
    /// Whether the node counts in the results. It is `None` until its first start decides.
    is_measured: Option<bool>,
}

impl TurbineNode {
    pub(super) fn new(rules: TurbineRules, trees: Rc<Trees>, warmup: Seconds) -> Self {
        let layout = trees.layout;
        let lacking: Vec<u16> = (0..layout.sets()).map(|set| layout.needed(set) as u16).collect();
        Self {
            rules,
            trees,
            unsent: 0..0,
            queue: FanoutQueue::new(Pace::UNLIMITED),
            settled: FixedBitSet::with_capacity(layout.chunks() as usize),
            unprocessed: lacking.clone(),
            lacking,
            repair: rules.repair.map(|times| Repair::new(times, layout)),
            requests_sent: 0,
            warmup,
            is_measured: None,
        }
    }

    /// Queues `shred` for the node's children in its tree, unless the shred is settled.
    fn pass_on(&mut self, shred: u32, host: &mut Host<'_, '_>) {
        if self.settled[shred as usize] {
            return;
        }
        self.settled.insert(shred as usize);
        if let Some(children) = self.trees.children(shred, host.id()) {
            if host.forwards() {
                log_decision!(TRACE, host, "passes shred {shred} to its children");
            }
            self.queue.push(Payload::numbered(shred), children, host);
        }
    }

    /// Draws the node to ask for a shred, by stake. The leader, which has no stake here, counts as an average
    /// validator. It is also asked by a node that draws itself.
    fn draw_repair_peer(&self, host: &mut Host<'_, '_>) -> NodeId {
        let stakes = &self.trees.stakes;
        let asks_leader = host.random().below(stakes.validators.len() + 1) == 0;
        let drawn = stakes.draw(host.random());
        if asks_leader || drawn == host.id() { NodeId::SOURCE } else { drawn }
    }

    /// Whether the uplink is less than a timeout behind. Repair must not queue without end at an uplink that is too
    /// slow for it.
    fn has_room_for_repair(&self, host: &Host<'_, '_>) -> bool {
        self.rules.repair.is_some_and(|times| host.backlog() < times.timeout)
    }
}

impl Protocol for TurbineNode {
    type Message = u32;

    fn start(&mut self, host: &mut Host<'_, '_>) {
        let is_receiver = host.swarm().node(host.id()).is_receiver();
        if self.is_measured.is_none() {
            self.is_measured = Some(is_receiver && host.now() >= self.warmup);
        }
        self.queue.clear();
        // What the node was processing when it left is processed by now.
        self.unprocessed.clone_from(&self.lacking);
        if host.id() == NodeId::SOURCE {
            self.unsent = 0..self.trees.layout.chunks() as u32;
            host.when_ready(Outlet::Uplink);
        } else if is_receiver && let Some(repair) = &mut self.repair {
            repair.start(host);
        }
    }

    fn noticed(&mut self, arrival: &Arrival, host: &mut Host<'_, '_>) {
        let Some(shred) = arrival.payload.index() else { return };
        if arrival.reception == Reception::Redundant {
            return;
        }
        let set = self.trees.layout.set_of(shred);
        self.lacking[set as usize] -= 1;
        if let Some(repair) = &mut self.repair {
            repair.progress(set, host);
        }
    }

    fn chunk(&mut self, arrival: Arrival, host: &mut Host<'_, '_>) {
        let Some(shred) = arrival.payload.index() else { return };
        match ShredPath::of(arrival.tag) {
            ShredPath::Tree => self.pass_on(shred, host),
            ShredPath::Repair => self.settled.insert(shred as usize),
        }
        if arrival.reception == Reception::Redundant {
            return;
        }
        let set = self.trees.layout.set_of(shred);
        self.unprocessed[set as usize] -= 1;
        if self.unprocessed[set as usize] == 0 && self.rules.forwards_recovered {
            log_decision!(TRACE, host, "recovers the other shreds of set {set}");
            for recovered in self.trees.layout.chunks_of(set) {
                self.pass_on(recovered, host);
            }
        }
    }

    fn ready(&mut self, outlet: Outlet, host: &mut Host<'_, '_>) {
        match self.unsent.next() {
            Some(shred) => {
                let root = self.trees.root(shred);
                log_decision!(TRACE, host, "sends shred {shred} to its root, {root}");
                host.send_chunk(Transport::Udp, root, &Payload::numbered(shred), ShredPath::Tree.tag());
                host.when_ready(outlet);
            }
            None => self.queue.send_next(host),
        }
    }

    fn timer(&mut self, _token: u32, host: &mut Host<'_, '_>) {
        let Some(repair) = &mut self.repair else { return };
        for shred in repair.on_timer(&self.lacking, host) {
            if self.has_room_for_repair(host) {
                let peer = self.draw_repair_peer(host);
                log_decision!(TRACE, host, "asks {peer} for shred {shred}");
                host.send(Transport::Udp, peer, REQUEST_BYTES, shred);
                self.requests_sent += 1;
            } else {
                log_decision!(TRACE, host, "does not ask for shred {shred}: its uplink is a timeout behind");
            }
        }
    }

    /// Answers a request for repair, if the node has the shred and its uplink has room.
    fn message(&mut self, from: NodeId, shred: u32, host: &mut Host<'_, '_>) {
        let payload = Payload::numbered(shred);
        let set = self.trees.layout.set_of(shred);
        let is_processed =
            host.id() == NodeId::SOURCE || self.settled[shred as usize] || self.unprocessed[set as usize] == 0;
        if !is_processed || !host.holds(&payload) {
            log_decision!(TRACE, host, "ignores the request of {from} for shred {shred}: it does not have it yet");
        } else if !self.has_room_for_repair(host) {
            log_decision!(
                TRACE,
                host,
                "ignores the request of {from} for shred {shred}: its uplink is a timeout behind"
            );
        } else {
            if host.forwards() {
                log_decision!(TRACE, host, "answers the request of {from} for shred {shred}");
            }
            host.send_chunk(Transport::Udp, from, &payload, ShredPath::Repair.tag());
        }
    }

    fn report(&mut self, findings: &mut Findings) {
        let measured_sets = if self.is_measured == Some(true) { &self.lacking[..] } else { &[] };
        let missed = measured_sets.iter().filter(|&&lacking| lacking > 0).count();
        findings.add("sets_wanted", measured_sets.len() as f64);
        findings.add("sets_missed", missed as f64);
        findings.add("repair_requests", self.requests_sent as f64);
    }
}
