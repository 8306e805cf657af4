//! One node of Turbine: the leader or a validator.

use std::ops::Range;
use std::rc::Rc;

use fixedbitset::FixedBitSet;

use super::repair::{Host, Repair, Waits};
use super::trees::{Children, Trees};
use crate::code::Reception;
use crate::model::{Findings, NodeId, Seconds, Transport};
use crate::protocol::{Arrival, Outlet, Payload, Protocol};
use crate::scheme::datagrams::Outbox;

/// A signed request, in bytes.
const REQUEST: u64 = 160;
/// The tag of a shred that answers one. Such a shred is not passed on.
const REPAIRED: u64 = 1;

#[derive(Clone, Copy)]
pub(super) struct Rules {
    pub fanout: usize,
    pub forwards_recovered: bool,
    pub repair: Option<Waits>,
}

pub(super) struct Validator {
    rules: Rules,
    trees: Rc<Trees>,
    /// At the leader, the shreds still to send.
    unsent: Range<u32>,
    outbox: Outbox<Children>,
    /// The shreds that it has passed on, or has had by repair.
    settled: FixedBitSet,
    /// By set, the shreds that it needs: to arrive, and to be processed.
    lacking: Vec<u16>,
    unprocessed: Vec<u16>,
    repair: Option<Repair>,
    requests: u64,
    warmup: Seconds,
    /// Whether it counts in the results, which its first start decides.
    is_measured: Option<bool>,
}

impl Validator {
    pub(super) fn new(rules: Rules, trees: Rc<Trees>, warmup: Seconds) -> Self {
        let layout = trees.layout;
        let lacking: Vec<u16> = (0..layout.sets()).map(|set| layout.needed(set) as u16).collect();
        Self {
            rules,
            trees,
            unsent: 0..0,
            outbox: Outbox::new(),
            settled: FixedBitSet::with_capacity(layout.chunks() as usize),
            unprocessed: lacking.clone(),
            lacking,
            repair: rules.repair.map(|waits| Repair::new(waits, layout)),
            requests: 0,
            warmup,
            is_measured: None,
        }
    }

    fn pass_on(&mut self, shred: u32, host: &mut Host<'_, '_>) {
        if !self.settled.put(shred as usize)
            && let Some(children) = self.trees.children(shred, host.id())
        {
            self.outbox.push(Payload::numbered(shred), children, host);
        }
    }

    /// By stake. The leader, which has none here, counts as an average validator.
    fn server(&self, host: &mut Host<'_, '_>) -> NodeId {
        let stakes = &self.trees.stakes;
        let own = host.id();
        let is_leader = host.random().below(stakes.validators.len() + 1) == 0;
        Some(stakes.draw(host.random())).filter(|&drawn| drawn != own && !is_leader).unwrap_or(NodeId::SOURCE)
    }

    /// Repair must not queue without end at an uplink that is too slow for it.
    fn has_room_for_repair(&self, host: &Host<'_, '_>) -> bool {
        self.rules.repair.is_some_and(|waits| host.backlog() < waits.again)
    }
}

impl Protocol for Validator {
    type Message = u32;

    fn start(&mut self, host: &mut Host<'_, '_>) {
        self.is_measured.get_or_insert(host.swarm().node(host.id()).is_receiver() && host.now() >= self.warmup);
        self.outbox = Outbox::new();
        // What it was processing when it left is processed by now.
        self.unprocessed.clone_from(&self.lacking);
        if host.id() == NodeId::SOURCE {
            self.unsent = 0..self.trees.layout.chunks() as u32;
            host.when_ready(Outlet::Uplink);
        } else if let Some(repair) = self.repair.as_mut().filter(|_| host.swarm().node(host.id()).is_receiver()) {
            repair.start(host);
        }
    }

    fn noticed(&mut self, arrival: &Arrival, host: &mut Host<'_, '_>) {
        let Some(shred) = arrival.payload.index().filter(|_| arrival.reception != Reception::Redundant) else { return };
        let set = self.trees.layout.set_of(shred);
        self.lacking[set as usize] -= 1;
        if let Some(repair) = &mut self.repair {
            repair.progress(set, host);
        }
    }

    fn chunk(&mut self, arrival: Arrival, host: &mut Host<'_, '_>) {
        let Some(shred) = arrival.payload.index() else { return };
        if arrival.tag == REPAIRED {
            self.settled.insert(shred as usize);
        }
        self.pass_on(shred, host);
        if arrival.reception != Reception::Redundant {
            let set = self.trees.layout.set_of(shred);
            self.unprocessed[set as usize] -= 1;
            if self.unprocessed[set as usize] == 0 && self.rules.forwards_recovered {
                for recovered in self.trees.layout.chunks_of(set) {
                    self.pass_on(recovered, host);
                }
            }
        }
    }

    fn ready(&mut self, outlet: Outlet, host: &mut Host<'_, '_>) {
        let Some(shred) = self.unsent.next() else { return self.outbox.send_next(host) };
        host.send_chunk(Transport::Udp, self.trees.root(shred), &Payload::numbered(shred), 0);
        host.when_ready(outlet);
    }

    fn timer(&mut self, _token: u32, host: &mut Host<'_, '_>) {
        let Some(repair) = &mut self.repair else { return };
        for shred in repair.requests(&self.lacking, host) {
            if self.has_room_for_repair(host) {
                let server = self.server(host);
                host.send(Transport::Udp, server, REQUEST, shred);
                self.requests += 1;
            }
        }
    }

    fn message(&mut self, from: NodeId, shred: u32, host: &mut Host<'_, '_>) {
        let payload = Payload::numbered(shred);
        let set = self.trees.layout.set_of(shred);
        let is_ready =
            host.id() == NodeId::SOURCE || self.settled[shred as usize] || self.unprocessed[set as usize] == 0;
        if is_ready && host.holds(&payload) && self.has_room_for_repair(host) {
            host.send_chunk(Transport::Udp, from, &payload, REPAIRED);
        }
    }

    fn report(&mut self, findings: &mut Findings) {
        let sets = if self.is_measured == Some(true) { &self.lacking[..] } else { &[] };
        findings.add("sets_wanted", sets.len() as f64);
        findings.add("sets_missed", sets.iter().filter(|&&lacking| lacking > 0).count() as f64);
        findings.add("repair_requests", self.requests as f64);
    }
}
