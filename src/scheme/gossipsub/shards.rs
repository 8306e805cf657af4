//! The chunks of a fixed code over the mesh, after ethp2p's Reed-Solomon broadcast (its specification 003).
//!
//! A shard is one chunk of a set, data or parity, and any large enough part of a set rebuilds it. The items that nodes
//! announce are sets. A node relays each shard once it is validated, but only `sends_per_piece` times unless it is the
//! author or is asked for that shard. It chooses a shard only when a connection can take one, and never sends one that
//! it knows the peer to have. A node that can rebuild a set says so with IDONTWANT.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::ops::Range;

use fixedbitset::FixedBitSet;

use super::messages::{Host, Message};
use super::rules::GossipRules;
use super::spreading::Spreading;
use crate::code::Reception;
use crate::model::{Layout, NodeId, Transport};
use crate::protocol::{Arrival, Outlet, Payload};
use crate::util::log::log_decision;
use crate::util::random::mix;

/// What a node knows of one peer.
struct ShardPeer {
    /// The shards that either has sent the other.
    shared: FixedBitSet,
    /// For each set, the most shards that the peer can still need.
    lacking: Vec<u16>,
    /// The sets in which there may be something to send the peer.
    open_sets: BTreeSet<u32>,
    /// The shards that the peer has asked for with IWANT.
    requested: VecDeque<u32>,
}

impl ShardPeer {
    /// Records that the peer has `shard`, because one side has sent it to the other.
    fn mark_shared(&mut self, shard: u32, layout: Layout) {
        if !self.shared[shard as usize] {
            self.shared.insert(shard as usize);
            let lacking = &mut self.lacking[layout.set_of(shard) as usize];
            *lacking = lacking.saturating_sub(1);
        }
    }

    fn could_use(&self, shard: u32, layout: Layout) -> bool {
        self.lacking[layout.set_of(shard) as usize] > 0 && !self.shared[shard as usize]
    }
}

pub(super) struct Shards {
    rules: GossipRules,
    layout: Layout,
    /// The mesh peers and others with which the node has had dealings about shards.
    peers: BTreeMap<NodeId, ShardPeer>,
    /// The shards that the node may relay.
    validated: FixedBitSet,
    /// How often the node has sent each shard.
    sends: Vec<u32>,
    /// For each set, how many more shards must arrive before it can be rebuilt.
    lacking: Vec<u16>,
    /// For each set, how many more shards must be validated before it is announced.
    unvalidated: Vec<u16>,
    /// The node's own key for breaking ties, so that neighbours begin with different shards.
    salt: u64,
}

/// How many shards rebuild each set.
fn shards_needed(layout: Layout) -> Vec<u16> {
    (0..layout.sets()).map(|set| layout.needed(set) as u16).collect()
}

impl Shards {
    pub(super) fn new(rules: GossipRules, layout: Layout) -> Self {
        let count = layout.chunks() as usize;
        Self {
            rules,
            layout,
            peers: BTreeMap::new(),
            validated: FixedBitSet::with_capacity(count),
            sends: vec![0; count],
            lacking: shards_needed(layout),
            unvalidated: shards_needed(layout),
            salt: 0,
        }
    }

    /// The record of `peer`, which is made if there is none. A new peer lacks everything, unless it is the author.
    fn track(&mut self, peer: NodeId) -> &mut ShardPeer {
        self.peers.entry(peer).or_insert_with(|| ShardPeer {
            shared: FixedBitSet::with_capacity(self.layout.chunks() as usize),
            lacking: if peer == NodeId::SOURCE { vec![0; self.lacking.len()] } else { shards_needed(self.layout) },
            open_sets: BTreeSet::new(),
            requested: VecDeque::new(),
        })
    }

    /// Has the connections to `audience` look for something to send in `sets`.
    fn offer(&mut self, sets: Range<u32>, audience: &[NodeId], host: &mut Host<'_, '_>) {
        self.salt = mix(host.id().index() as u64);
        for &peer in audience {
            self.track(peer).open_sets.extend(sets.clone());
            host.when_ready(Outlet::Connection(peer));
        }
    }

    /// The next shard for `peer`: one that it has asked for, or else the least sent shard of the first set in which it
    /// could use one. Unasked, no shard is sent that has gone out `most_sends` times.
    fn choose(&mut self, peer: NodeId, most_sends: u32) -> Option<u32> {
        let layout = self.layout;
        let record = self.peers.get_mut(&peer)?;
        while let Some(shard) = record.requested.pop_front() {
            if record.could_use(shard, layout) {
                return Some(shard);
            }
        }
        let sends = |shard: u32| self.sends[shard as usize];
        let may_relay = |shard: u32| self.validated[shard as usize] && sends(shard) < most_sends;
        let tie_break = |shard: u32| mix(self.salt ^ u64::from(shard));
        while let Some(&set) = record.open_sets.first() {
            let candidates = layout.chunks_of(set).filter(|&shard| may_relay(shard) && record.could_use(shard, layout));
            if let Some(shard) = candidates.min_by_key(|&shard| (sends(shard), tie_break(shard))) {
                return Some(shard);
            }
            record.open_sets.pop_first();
        }
        None
    }

    /// Answers an IHAVE of `sets`. It asks for as many shards as each set lacks, at random among those not held.
    fn request(&mut self, sets: Vec<u32>, from: NodeId, host: &mut Host<'_, '_>) {
        let mut wanted = Vec::new();
        for set in sets.into_iter().filter(|&set| self.lacking[set as usize] > 0) {
            let mut absent: Vec<u32> =
                self.layout.chunks_of(set).filter(|&shard| !host.holds(&Payload::numbered(shard))).collect();
            host.random().shuffle(&mut absent);
            wanted.extend(absent.into_iter().take(self.lacking[set as usize].into()));
        }
        if !wanted.is_empty() {
            log_decision!(DEBUG, host, "sends IWANT for shards {wanted:?} to {from}");
            // A tracked peer is sent IDONTWANT once a set is complete.
            self.track(from);
            Message::IWant(wanted).send(from, host);
        }
    }
}

fn send_idontwant(set: u32, to: NodeId, host: &mut Host<'_, '_>) {
    log_decision!(DEBUG, host, "sends IDONTWANT for set {set} to {to}");
    Message::IDontWant(set).send(to, host);
}

impl Spreading for Shards {
    fn publish(&mut self, audience: &[NodeId], host: &mut Host<'_, '_>) -> Range<u32> {
        self.validated.insert_range(..);
        self.lacking.fill(0);
        self.offer(0..self.layout.sets(), audience, host);
        0..self.layout.sets()
    }

    fn noticed(&mut self, arrival: &Arrival, mesh: &[NodeId], host: &mut Host<'_, '_>) {
        let Some(shard) = arrival.payload.index() else { return };
        let layout = self.layout;
        let set = layout.set_of(shard);
        let is_new_peer = !self.peers.contains_key(&arrival.from);
        self.track(arrival.from).mark_shared(shard, layout);
        let is_useful = arrival.reception != Reception::Redundant;
        if is_useful {
            self.lacking[set as usize] -= 1;
        }
        if !self.rules.sends_idontwant || self.lacking[set as usize] > 0 {
            return;
        }
        if is_useful {
            // This shard has completed the set, so everybody who might send more of it is told.
            for &peer in mesh {
                self.track(peer);
            }
            for &peer in self.peers.keys() {
                send_idontwant(set, peer, host);
            }
        } else if is_new_peer {
            // The sender was not tracked when the set was completed, so it has not been told.
            send_idontwant(set, arrival.from, host);
        }
    }

    fn validated(&mut self, arrival: Arrival, mesh: &[NodeId], host: &mut Host<'_, '_>) -> Option<u32> {
        let shard = arrival.payload.index().filter(|_| arrival.is_new)?;
        let set = self.layout.set_of(shard);
        self.validated.insert(shard as usize);
        self.offer(set..set + 1, mesh, host);
        if arrival.reception == Reception::Redundant {
            return None;
        }
        self.unvalidated[set as usize] -= 1;
        (self.unvalidated[set as usize] == 0).then_some(set)
    }

    fn message(&mut self, from: NodeId, message: Message, host: &mut Host<'_, '_>) {
        let layout = self.layout;
        match message {
            Message::IHave(sets) => self.request(sets, from, host),
            Message::IWant(shards) => {
                log_decision!(DEBUG, host, "queues shards {shards:?} for the IWANT of {from}");
                self.track(from).requested.extend(shards);
                host.when_ready(Outlet::Connection(from));
            }
            Message::IDontWant(set) => {
                log_decision!(DEBUG, host, "sends {from} no more of set {set}, after its IDONTWANT");
                self.track(from).lacking[set as usize] = 0;
                host.cancel_chunks(from, |payload, _| payload.index().is_some_and(|shard| layout.set_of(shard) == set));
            }
            _ => {}
        }
    }

    fn ready(&mut self, peer: NodeId, host: &mut Host<'_, '_>) {
        let layout = self.layout;
        // The author has no limit of sends.
        let most_sends = if host.id() == NodeId::SOURCE { u32::MAX } else { self.rules.sends_per_piece };
        let Some(shard) = self.choose(peer, most_sends) else { return };
        log_decision!(TRACE, host, "sends shard {shard} to {peer}");
        self.track(peer).mark_shared(shard, layout);
        self.sends[shard as usize] += 1;
        host.send_chunk(Transport::Tcp, peer, &Payload::numbered(shard), 0);
        host.when_ready(Outlet::Connection(peer));
    }

    fn forget(&mut self, peer: NodeId) {
        self.peers.remove(&peer);
    }

    fn restart(&mut self) {
        self.peers.clear();
        // What the node was validating when it left counts as validated by now.
        self.unvalidated.clone_from(&self.lacking);
    }
}
